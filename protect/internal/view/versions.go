package view

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// Holders returns the names that hold a document now, or may turn out to.
func (v *View) Holders(doc ledger.DocID) []ledger.Slot {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.MayHold(doc)
}

// A Location is where a document's bytes are, and what their file is like.
type Location struct {
	drafts.Where
	Chunked bool // they are kept, and as chunks
	Stat    unix.Stat_t
	Access  Access
}

// Locate returns where a document's bytes should be. It reads none of them. The
// error wraps objects.ErrNoBytes if they are nowhere.
func (v *View) Locate(doc ledger.DocID) (l Location, err error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	f, where, err := v.table.Locate(doc, disk.OpenHandle)
	if err != nil {
		return l, err
	}
	defer disk.Drop(f)
	l.Where = where
	_, l.Chunked = f.(*objects.Chunked)
	l.Stat, err = v.table.StatFile(f)
	if where == drafts.Away {
		if d, err := v.ledger.Document(doc); err == nil {
			l.Stat.Size = d.Size
		}
	}
	l.Access = accessOf(f, &l.Stat)
	return l, err
}

// OpenLive opens the file of a name that should hold a document. The error wraps
// objects.ErrNoBytes if there is none.
func (v *View) OpenLive(doc ledger.DocID) (disk.File, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	for slot := range v.table.Holders(doc) {
		f, err := v.table.OpenToRead(slot)
		if !disk.Absent(err) {
			return f, err
		}
	}
	return nil, objects.ErrNoBytes
}

// OnlyLive reports whether a document has no bytes but those of a name, which a
// walk through the tree checks.
func (v *View) OnlyLive(doc ledger.DocID) bool {
	l, err := v.Locate(doc)
	if !errors.Is(err, objects.ErrNoBytes) {
		return l.Where == drafts.Live && !v.objects.IsChunked(doc)
	}
	v.reading.Lock()
	defer v.reading.Unlock()
	return slices.ContainsFunc(v.ledger.Places(doc), func(slot ledger.Slot) bool { return v.table.Current(slot).Doc == doc && !v.table.Removed(slot.Dir) })
}

// Gone reports whether nothing is expected of a document's bytes: they were
// purged, their loss is accepted, or its import never took place.
func (v *View) Gone(doc ledger.DocID) bool {
	if v.ledger.Purged(doc) {
		return true
	}
	if !v.ledger.Lost(doc) && len(v.ledger.Places(doc)) > 0 {
		return false
	}
	if owner, isData := v.ledger.GatheredFor(doc); isData && !v.ledger.Lost(owner) {
		return false
	}
	_, err := v.Locate(doc)
	return errors.Is(err, objects.ErrNoBytes)
}

// Vanished reports whether a document's bytes are nowhere, and no draft outside
// the batch under way may yet turn out to have them.
func (v *View) Vanished(doc ledger.DocID) (bool, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	f, _, err := v.table.Locate(doc, disk.OpenHandle)
	disk.Drop(f)
	if !errors.Is(err, objects.ErrNoBytes) {
		return false, err
	}
	for slot, d := range v.table.All() {
		if d.Basis == doc && d.Target == drafts.NewBytes && !v.table.InFlight[slot] {
			return false, nil
		}
	}
	return true, nil
}
