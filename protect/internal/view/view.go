// Package view answers questions about a store while it is being changed: what a
// name should hold, what a directory has in it, who may read it, and where the
// bytes of a version are. It changes no name.
//
// The drafts and the disk disagree while a change is half made, so each answer is
// worked out between two changes. It is true of that moment, and two answers may
// be of different moments. A [Reader] lasts longer: it follows its version when a
// change sets the bytes aside.
//
// Package tree makes the [View], and offers its methods as its own.
package view

import (
	"slices"
	"strings"
	"sync"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// A View is safe for concurrent use. Its methods must not be called with the
// tree's lock held.
type View struct {
	reading sync.Locker
	table   *drafts.Table
	disk    *disk.Store
	ledger  *ledger.Ledger
	objects *objects.Objects
	rootID  ledger.DirID
}

// New returns the view of a table. While reading is locked, neither the table nor
// the names on the disk may change.
func New(table *drafts.Table, reading sync.Locker) *View {
	return &View{reading: reading, table: table, disk: table.Disk, ledger: table.Ledger, objects: table.Objects, rootID: table.Ledger.Root()}
}

// Top returns the slot that stands for the top directory.
func (v *View) Top() ledger.Slot { return ledger.Slot{Dir: v.rootID} }

// Path returns the path of a slot from the top, which is ".".
func (v *View) Path(slot ledger.Slot) string {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Path(slot)
}

// PathOfDocument returns a path that a document has had.
func (v *View) PathOfDocument(doc ledger.DocID) string {
	var slot ledger.Slot
	if owner, isData := v.ledger.GatheredFor(doc); isData {
		doc = owner
	}
	if places := v.ledger.Places(doc); len(places) > 0 {
		slot = places[0]
	}
	return v.Path(slot)
}

// Current returns what a name should hold now.
func (v *View) Current(slot ledger.Slot) ledger.Target {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Current(slot)
}

// Attested returns what a name is attested to hold, or will be by the batch under
// way. It is nothing if the name waits for a later batch.
func (v *View) Attested(slot ledger.Slot) ledger.Target {
	v.reading.Lock()
	defer v.reading.Unlock()
	d := v.table.Get(slot)
	switch {
	case d != nil && (!v.table.InFlight[slot] || d.Target == drafts.NewBytes):
		return ledger.Target{}
	case slot.Name == "":
		return ledger.Target{Kind: evidence.KindDirectory, Dir: slot.Dir}
	}
	return v.table.Current(slot)
}

// Under reports whether a slot is top, or lies below it.
func (v *View) Under(slot, top ledger.Slot) bool {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Under(slot, top)
}

// Temporary reports whether a file at slot goes unprotected.
func (v *View) Temporary(slot ledger.Slot) bool {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Temporary(slot, evidence.KindFile)
}

// IgnoredBy returns the pattern by which a file at slot goes unprotected, or "".
func (v *View) IgnoredBy(slot ledger.Slot) string {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.IgnoredBy(slot)
}

// Stat describes what is on disk at slot.
func (v *View) Stat(slot ledger.Slot) (unix.Stat_t, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Stat(slot)
}

// Spellable returns an error if the disk would take a name for another that is there.
func (v *View) Spellable(slot ledger.Slot) error {
	if !v.disk.FoldsNames {
		return nil
	}
	v.reading.Lock()
	defer v.reading.Unlock()
	_, err := v.table.StatDestination(slot)
	return err
}

// OpenToRead opens what is on disk at slot.
func (v *View) OpenToRead(slot ledger.Slot) (disk.File, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.OpenToRead(slot)
}

// OpenHandle returns a handle on what is on disk at slot.
func (v *View) OpenHandle(slot ledger.Slot) (disk.File, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	if v.table.Removed(slot.Dir) { // another may have its path
		return nil, unix.ENOENT
	}
	return disk.OpenHandle(v.disk.Top, v.table.Path(slot))
}

// List returns what a directory holds on disk. One that is not there holds nothing.
func (v *View) List(dir ledger.DirID) ([]disk.Entry, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	entries, err := v.table.List(dir)
	if disk.Absent(err) {
		err = nil
	}
	return entries, err
}

// Removed reports whether a directory is no longer part of the tree.
func (v *View) Removed(dir ledger.DirID) bool {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Removed(dir)
}

// Ancestors returns the slots from a directory's own up to one in the top, and
// whether they get there.
func (v *View) Ancestors(dir ledger.DirID) (slots []ledger.Slot, rooted bool) {
	v.reading.Lock()
	defer v.reading.Unlock()
	return v.table.Ancestors(dir)
}

// SlotOf returns the name that a directory has, or had last.
func (v *View) SlotOf(dir ledger.DirID) ledger.Slot {
	if dir == v.rootID {
		return v.Top()
	}
	v.reading.Lock()
	defer v.reading.Unlock()
	slot, _ := v.table.SlotOf(dir)
	return slot
}

// Folder returns the directory that is, or should be, at slot.
func (v *View) Folder(slot ledger.Slot) (ledger.DirID, bool) {
	if slot.Name == "" {
		return slot.Dir, true
	}
	v.reading.Lock()
	defer v.reading.Unlock()
	if target := v.table.Current(slot); target.Kind == evidence.KindDirectory {
		return target.Dir, true
	}
	if st, err := v.table.Stat(slot); err == nil && disk.IsDir(&st) && !rules.Reserved(slot.Name) && !v.table.Removed(slot.Dir) {
		return v.table.DirAt(slot, &st), true
	}
	return ledger.DirID{}, false
}

// A Child is a name in a directory.
type Child struct {
	Name      string
	Directory bool // it is one, or should be
}

// Children returns, in order, the names that a directory holds or should hold.
func (v *View) Children(dir ledger.DirID) ([]Child, error) {
	v.reading.Lock()
	defer v.reading.Unlock()
	if v.table.Removed(dir) {
		return nil, nil
	}
	kinds := v.table.Expected(dir)
	entries, err := v.table.List(dir)
	if disk.Absent(err) {
		err = nil
	}
	for _, e := range entries {
		if kinds[e.Name] != evidence.KindDirectory {
			kinds[e.Name] = drafts.KindOf(e.Type)
		}
	}
	children := make([]Child, 0, len(kinds))
	for name, kind := range kinds {
		children = append(children, Child{name, kind == evidence.KindDirectory})
	}
	slices.SortFunc(children, func(a, b Child) int { return strings.Compare(a.Name, b.Name) })
	return children, err
}
