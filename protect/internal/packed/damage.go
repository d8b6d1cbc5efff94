package packed

import (
	"maps"
	"slices"

	"mopsfs/protect/internal/ledger"
)

// Damage is what has been found wrong in packs. Its maps are replaced, never changed.
type Damage struct {
	Short  map[string]int64   `json:"short,omitempty"`  // what is left of each pack that is missing or cut short
	Rotten map[string][]int64 `json:"rotten,omitempty"` // the offsets, in order, of each pack's pieces that are not what they were
}

// InPacks reports whether there is any.
func (d Damage) InPacks() bool { return len(d.Short)+len(d.Rotten) > 0 }

// CutsOff reports whether a piece ends beyond what is left of its pack.
func (d Damage) CutsOff(p Piece) bool {
	left, short := d.Short[p.Pack.String()]
	return short && p.End() > left
}

// Hits reports whether a piece is cut off or rotten.
func (d Damage) Hits(p Piece) bool {
	if !d.InPacks() {
		return false
	}
	_, rotten := slices.BinarySearch(d.Rotten[p.Pack.String()], p.Offset)
	return rotten || d.CutsOff(p)
}

// Mark notes that, of the pieces of a pack which were read, those at the offsets in
// bad are rotten.
func (d *Damage) Mark(pack ledger.PackID, read []Piece, bad []int64) {
	name := pack.String()
	offsets := map[int64]bool{}
	for _, offset := range d.Rotten[name] {
		offsets[offset] = true
	}
	for _, p := range read {
		delete(offsets, p.Offset)
	}
	all := slices.AppendSeq(slices.Clone(bad), maps.Keys(offsets))
	slices.Sort(all)
	rotten := map[string][]int64{}
	maps.Copy(rotten, d.Rotten)
	rotten[name] = slices.Compact(all)
	if len(all) == 0 {
		delete(rotten, name)
	}
	d.Rotten = rotten
}
