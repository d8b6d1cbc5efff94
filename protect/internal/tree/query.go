package tree

import (
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// Path returns the path of a slot from the top, which is ".".
func (t *Tree) Path(slot ledger.Slot) string {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Path(slot)
}

// PathOfDocument returns a path that a document has had.
func (t *Tree) PathOfDocument(doc ledger.DocID) string {
	var slot ledger.Slot
	if places := t.Ledger.Places(doc); len(places) > 0 {
		slot = places[0]
	}
	return t.Path(slot)
}

// Current returns what a name should hold now.
func (t *Tree) Current(slot ledger.Slot) ledger.Target {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Current(slot)
}

// Under reports whether a slot is top, or lies below it.
func (t *Tree) Under(slot, top ledger.Slot) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Under(slot, top)
}

// Temporary reports whether a file at slot goes unprotected.
func (t *Tree) Temporary(slot ledger.Slot) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Temporary(slot, evidence.KindFile)
}

// Stat describes what is on disk at slot.
func (t *Tree) Stat(slot ledger.Slot) (unix.Stat_t, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Stat(slot)
}

// Spellable returns an error if the disk would take a name for another that is there.
func (t *Tree) Spellable(slot ledger.Slot) error {
	if !t.Disk.FoldsNames {
		return nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	_, err := t.table.StatDestination(slot)
	return err
}

// OpenToRead opens what is on disk at slot.
func (t *Tree) OpenToRead(slot ledger.Slot) (disk.File, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.OpenToRead(slot)
}

// List returns what a directory holds on disk. One that is not there holds nothing.
func (t *Tree) List(dir ledger.DirID) ([]disk.Entry, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	entries, err := t.table.List(dir)
	if disk.Absent(err) {
		err = nil
	}
	return entries, err
}

// Removed reports whether a directory is no longer part of the tree.
func (t *Tree) Removed(dir ledger.DirID) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Removed(dir)
}

// Ancestors returns the slots from a directory's own up to one in the top, and
// whether they get there.
func (t *Tree) Ancestors(dir ledger.DirID) (slots []ledger.Slot, rooted bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Ancestors(dir)
}

// SlotOf returns the name that a directory has, or had last.
func (t *Tree) SlotOf(dir ledger.DirID) ledger.Slot {
	if dir == t.rootID {
		return t.Top()
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	slot, _ := t.table.SlotOf(dir)
	return slot
}

// Folder returns the directory that is, or should be, at slot.
func (t *Tree) Folder(slot ledger.Slot) (ledger.DirID, bool) {
	if slot.Name == "" {
		return slot.Dir, true
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	if target := t.table.Current(slot); target.Kind == evidence.KindDirectory {
		return target.Dir, true
	}
	if st, err := t.table.Stat(slot); err == nil && disk.IsDir(&st) && !rules.Reserved(slot.Name) && !t.table.Removed(slot.Dir) {
		return t.table.DirAt(slot, &st), true
	}
	return ledger.DirID{}, false
}

// A Child is a name in a directory.
type Child struct {
	Name      string
	Directory bool // it is one, or should be
}

// Children returns, in order, the names that a directory holds or should hold.
func (t *Tree) Children(dir ledger.DirID) ([]Child, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.table.Removed(dir) {
		return nil, nil
	}
	kinds := t.table.Expected(dir)
	entries, err := t.table.List(dir)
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

// Access returns who may read what has a name, and false if nothing has it or
// should have it.
func (t *Tree) Access(slot ledger.Slot) (Access, bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if rules.Reserved(slot.Name) || t.table.Removed(slot.Dir) {
		return Access{}, false
	}
	if f, err := disk.OpenHandle(t.Disk.Top, t.table.Path(slot)); err == nil {
		defer disk.Drop(f)
		if st, err := f.Stat(""); err == nil && t.table.CheckSpelling(slot) == nil {
			return accessOf(f, &st), true
		}
	}
	kind := t.table.Current(slot).Kind
	return OwnAccess(kind), kind != ""
}

// A Snapshot is all that is known of a name at one moment.
type Snapshot struct {
	Path  string
	Draft *drafts.Draft
	Entry ledger.Entry

	Stat unix.Stat_t
	Err  error     // of looking at the disk
	File disk.File // of a document, if that was asked for; the caller closes it
	Link string

	Writers   int
	Temporary bool
	Removals  bool      // a directory has removals or notes that are not attested
	Closed    bool      // the name's directory is
	Rules     rules.Set // that hold for it

	Log string // the name of the log that a database needs, if that is not attested
	// CheckpointProblem is why the last copy of a file in use has failed, if it has.
	CheckpointProblem error

	slot  ledger.Slot
	keeps uint64
}

// Expected returns what the name should hold.
func (v *Snapshot) Expected() ledger.Target {
	if v.Draft != nil {
		return v.Draft.Target
	}
	return v.Entry.Target
}

// Look returns a snapshot of a name. With open, a document's file is opened.
func (t *Tree) Look(slot ledger.Slot, open bool) *Snapshot {
	t.mu.RLock()
	defer t.mu.RUnlock()
	v := &Snapshot{Path: t.table.Path(slot), Err: unix.ENOENT, slot: slot, keeps: t.keeps.Load()}
	switch {
	case slot.Name == "":
		v.Entry.Target = ledger.Target{Kind: evidence.KindDirectory, Dir: slot.Dir}
	case t.undecided != nil:
		v.Err = drafts.ErrUndecided
		return v
	case t.table.Removed(slot.Dir):
		return v
	default:
		v.Draft, v.Entry = t.table.Get(slot), t.Ledger.Entry(slot)
	}
	v.Stat, v.Err = t.table.Stat(slot)
	if v.Err != nil {
		return v
	}
	set := t.rulesAt(slot)
	switch drafts.KindOf(v.Stat.Mode) {
	case evidence.KindFile:
		v.Rules = rules.Set{Retain: set.Retain, Hold: set.Hold, Pending: set.Pending}
		if n := t.knownNode(slot, &v.Stat); n != nil {
			v.Writers = n.writers
		}
		if c := t.checkpoints[slot]; c != nil {
			v.CheckpointProblem = c.problem
		}
		v.Log = t.unprotectedLog(slot, v.Stat.Size)
		if open && !v.Expected().Doc.IsZero() {
			v.File, v.Err = disk.OpenToRead(t.Disk.Top, v.Path)
		}
	case evidence.KindSymlink:
		var target ledger.Target
		target, v.Err = t.table.Found(slot, &v.Stat)
		v.Link = target.Link
	case evidence.KindDirectory:
		v.Rules = t.rulesAt(ledger.Slot{Dir: v.Expected().Dir})
		for _, d := range t.table.In(v.Expected().Dir) {
			v.Removals = v.Removals || d.Kind == ""
		}
	}
	v.Closed = set.Scheme.Closed
	v.Temporary = v.Expected().Kind == "" && t.table.Temporary(slot, drafts.KindOf(v.Stat.Mode))
	return v
}

// Since reports what the archive has done since a snapshot: whether it has touched
// the name, and whether it has set any bytes aside, as before a write to a hard link.
func (t *Tree) Since(v *Snapshot) (touched, kept bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	touched = v.slot.Name != "" && (t.table.Get(v.slot) != v.Draft || t.Ledger.Entry(v.slot) != v.Entry)
	return touched, t.keeps.Load() != v.keeps
}
