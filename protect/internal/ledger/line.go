package ledger

import "mopsfs/evidence"

// CauseFollows is the cause of a note on a file that was both moved and changed
// before either was attested. It comes just before the file's event, and has in
// hexadecimal the ID of the document that the file was.
const CauseFollows evidence.Cause = "follows"

// A Line is an event in a history that may lead through several names.
type Line struct {
	Event
	In      DirID
	Version int // that it makes, or zero
	// Followed means that it brings the version before it from another name.
	Followed bool
}

// Slot returns the name that the event is about.
func (l Line) Slot() Slot { return Slot{Dir: l.In, Name: l.Name} }
