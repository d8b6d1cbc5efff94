package drafts

import (
	"crypto"
	"errors"
	"iter"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A Draft is what a name has come to hold through the archive since it was last
// attested. It is never changed, only replaced, so that whoever has worked on
// one without the lock can tell by its address whether it is still the name's.
type Draft struct {
	ledger.Target // nothing, for a removal
	Cause         evidence.Cause
	Detail        string
	User          ledger.Users
	Finding       Finding
	Recovered     bool // it comes from the intents of an earlier run
	Force         bool // attest it even if the name is attested to hold the same
	// Follows is the document that a file was under the name it was moved from.
	Follows ledger.DocID

	Needed bool // attest it even if its name is that of a temporary file

	Touched time.Time
	Open    bool   // a writer has changed the file and not closed it
	Inode   uint64 // zero if it is not known

	// Of bytes that are not attested:
	Basis   ledger.DocID   // the document they were, and may turn out still to be
	Written *Written       // what is known without reading them
	Signed  *ledger.Signed // once they are; Target.Doc is then its ID
	Problem error          // why they could not be signed

	Since        time.Time // from when the name has had some, without a break
	Checkpointed bool      // they are a closed database, which was copied with its log
	Prepared     *Prepared // once they have been synced and read ahead of their batch
}

// Prepared says when a large file was made ready for its batch.
type Prepared struct {
	At  time.Time
	Era uint64 // the tree's, before it was synced
}

// A Finding is tampering that the history is to keep.
type Finding struct {
	Text string
	Lost ledger.DocID // the version whose bytes it cost, if any
}

// Written is the size at which a file was closed and, if it was written from
// start to end, its digest.
type Written struct {
	Hash   crypto.Hash
	Digest []byte
	Size   int64

	Began uint64 // the table's Era when the oldest of its unsynced bytes were written
	Read  bool   // nobody wrote it through the mount: this is from reading it

	Modified unix.Timespec // of the file, when it was read
}

// NewBytes is a file that is no document yet.
var NewBytes = ledger.Target{Kind: evidence.KindFile}

// KindOf returns what something with a mode is to the archive.
func KindOf(mode uint32) evidence.Kind {
	switch mode & unix.S_IFMT {
	case unix.S_IFREG:
		return evidence.KindFile
	case unix.S_IFDIR:
		return evidence.KindDirectory
	case unix.S_IFLNK:
		return evidence.KindSymlink
	}
	return "" // devices, pipes and sockets hold nothing to attest
}

// Get returns the draft of a name, or nil.
func (t *Table) Get(slot ledger.Slot) *Draft {
	d := t.byDir[slot.Dir][slot.Name]
	if d == nil {
		d, _ = t.backlog.find(slot)
	}
	return d
}

// Set replaces a draft, or with nil removes it.
func (t *Table) Set(slot ledger.Slot, d *Draft) {
	if t.backlog != nil && t.byDir[slot.Dir][slot.Name] == nil {
		t.backlog.remove(slot)
	}
	t.set(slot, d)
	if t.Changed != nil {
		t.Changed()
	}
}

func (t *Table) set(slot ledger.Slot, d *Draft) {
	names := t.byDir[slot.Dir]
	t.count -= len(names)
	switch {
	case d == nil:
		delete(names, slot.Name)
		if len(names) == 0 {
			delete(t.byDir, slot.Dir)
		}
	case names == nil:
		names = map[string]*Draft{slot.Name: d}
		t.byDir[slot.Dir] = names
	default:
		names[slot.Name] = d
	}
	t.count += len(names)
}

// Count returns the number of drafts in memory.
func (t *Table) Count() int { return t.count }

// In returns the drafts in a directory. It must not be changed.
func (t *Table) In(dir ledger.DirID) map[string]*Draft { return t.byDir[dir] }

// All yields every draft in memory.
func (t *Table) All() iter.Seq2[ledger.Slot, *Draft] {
	return func(yield func(ledger.Slot, *Draft) bool) {
		for dir, names := range t.byDir {
			for name, d := range names {
				if !yield(ledger.Slot{Dir: dir, Name: name}, d) {
					return
				}
			}
		}
	}
}

// Current returns what a name should hold now.
func (t *Table) Current(slot ledger.Slot) ledger.Target {
	if d := t.Get(slot); d != nil {
		return d.Target
	}
	return t.Ledger.Entry(slot).Target
}

// Expected returns the names that a directory should hold now, and their kinds.
func (t *Table) Expected(dir ledger.DirID) map[string]evidence.Kind {
	entries := t.Ledger.Entries(dir)
	kinds := make(map[string]evidence.Kind, len(entries))
	for name, e := range entries {
		kinds[name] = e.Kind
	}
	for name, d := range t.byDir[dir] {
		if d.Kind == "" {
			delete(kinds, name)
		} else {
			kinds[name] = d.Kind
		}
	}
	return kinds
}

// Attested reports whether a name is attested or about to be, so that a change
// to it could later pass for tampering.
func (t *Table) Attested(slot ledger.Slot) bool {
	return t.InFlight[slot] || t.Ledger.Entry(slot).Kind != ""
}

// Put gives a name a new draft, which keeps any finding of the one before.
func (t *Table) Put(slot ledger.Slot, d Draft) {
	t.edits++
	old := t.Get(slot)
	if old != nil && d.Finding.Text == "" {
		d.Finding = old.Finding
	}
	if old != nil && d.Follows.IsZero() && d.Kind == evidence.KindFile && d.Cause != evidence.Restored {
		d.Follows = old.Follows // it is changed after its move
	}
	d.Since = time.Now()
	if old != nil && old.Target == NewBytes {
		d.Since = old.Since
	}
	if slot.Name != "" && !d.Needed && t.Drops(slot, &d) {
		d = Draft{Cause: d.Cause, Detail: d.Detail, User: d.User, Finding: d.Finding, Recovered: d.Recovered, Basis: d.Basis}
		if d.Finding.Text == "" && !t.Attested(slot) {
			if d.Recovered || t.Get(slot) != nil {
				t.Emptied[slot.Dir] = true
			}
			t.Set(slot, nil)
			return
		}
	}
	if d.Touched.IsZero() {
		d.Touched = time.Now()
		t.Activity = d.Touched
	}
	t.Set(slot, &d)
	if d.Kind == evidence.KindDirectory {
		t.setFolder(d.Dir, folder{slot: slot})
	}
	t.enter(slot.Dir)
	select {
	case t.Wake <- struct{}{}:
	default:
	}
	t.Used()
}

// Vanished returns the finding for a name that should hold something, and that
// the archive is about to change although the disk shows otherwise.
func Vanished(expected ledger.Target, found evidence.Kind) Finding {
	switch {
	case expected.Kind == "" || expected.Kind == found:
		return Finding{}
	case found == "":
		return Finding{"missing: it had been deleted behind the mount", expected.Doc}
	}
	return Finding{"tampered: it had been replaced by a " + string(found) + " behind the mount", expected.Doc}
}

// ErrStillChanging means that a file would not keep still to be read.
var ErrStillChanging = errors.New("it is being changed behind the mount")

// UnknownSize is the Size of a [Written] whose file could not be asked for it.
const UnknownSize = -1
