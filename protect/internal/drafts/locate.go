package drafts

import (
	"errors"
	"fmt"
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// Where says where a document's bytes are.
type Where int

// The places of a document.
const (
	Kept Where = iota + 1 // with package objects
	Live                  // under a name
	Away                  // in the replica alone
)

// Locate opens the file that should have a document's bytes, or for one that is
// away a handle on its marker. The error wraps objects.ErrNoBytes if there is none.
// A live file comes before the chunks of the same version.
func (t *Table) Locate(doc ledger.DocID, open func(disk.File, string) (disk.File, error)) (disk.File, Where, error) {
	f, err := t.Objects.Open(doc, open)
	if !errors.Is(err, objects.ErrNoBytes) {
		return f, Kept, err
	}
	for slot := range t.Holders(doc) {
		st, err := t.Stat(slot)
		if disk.Absent(err) || err == nil && KindOf(st.Mode) != evidence.KindFile {
			continue
		} else if err != nil {
			return nil, 0, err
		}
		f, err := open(t.Disk.Top, t.Path(slot))
		return f, Live, err
	}
	if t.Ledger.Purged(doc) {
		return nil, 0, objects.ErrPurged
	}
	chunked, err := t.Objects.OpenChunked(doc, open)
	if err == nil {
		return chunked, Kept, nil
	} else if !errors.Is(err, objects.ErrNoBytes) {
		return nil, 0, err
	}
	f, err = t.Objects.Marker(doc)
	if errors.Is(err, objects.ErrNoBytes) && (t.Undecided || t.Ledger.Err() != nil) {
		return nil, 0, ErrUndecided
	}
	return f, Away, err
}

// ErrUndecided is the answer to what cannot be known while the table is Undecided.
var ErrUndecided = fmt.Errorf("the disk has failed in the middle of a change: %w", unix.EIO)

// Holders yields the names that should hold a document now.
func (t *Table) Holders(doc ledger.DocID) iter.Seq[ledger.Slot] {
	return func(yield func(ledger.Slot) bool) {
		for _, slot := range t.Ledger.Places(doc) {
			if t.Get(slot) == nil && t.Current(slot).Doc == doc && !t.Removed(slot.Dir) && !yield(slot) {
				return
			}
		}
		for slot, d := range t.All() {
			if d.Doc == doc && !t.Removed(slot.Dir) && !yield(slot) {
				return
			}
		}
	}
}

// MayHold returns the holders of a document, and the names whose new bytes may
// turn out still to be it.
func (t *Table) MayHold(doc ledger.DocID) []ledger.Slot {
	slots := slices.Collect(t.Holders(doc))
	for slot, d := range t.All() {
		if d.Basis == doc && d.Target == NewBytes {
			slots = append(slots, slot)
		}
	}
	return slots
}
