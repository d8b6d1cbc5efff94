package layout

var Salvage = salvage
