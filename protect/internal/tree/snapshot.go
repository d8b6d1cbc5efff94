package tree

import (
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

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
	Gathers   bool      // the name's directory asks for signers' data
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
	v := &Snapshot{Path: t.table.Path(slot), Err: unix.ENOENT, slot: slot, keeps: t.table.Keeps.Load()}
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
	v.Stat, v.Err = t.table.Stat(slot) // before any open, which could set off a pipe or a device
	if v.Err != nil {
		return v
	}
	set := t.guard.At(slot)
	switch drafts.KindOf(v.Stat.Mode) {
	case evidence.KindFile:
		v.Rules = rules.Set{Retain: set.Retain, Hold: set.Hold, Pending: set.Pending}
		if n := t.knownNode(slot, &v.Stat); n != nil {
			v.Writers = n.writers
		}
		v.CheckpointProblem = t.Queue.CheckpointProblem(slot)
		v.Log = t.unprotectedLog(slot, v.Stat.Size)
		if open && !v.Expected().Doc.IsZero() {
			v.File, v.Err = disk.OpenToRead(t.Disk.Top, v.Path)
		}
	case evidence.KindSymlink:
		var target ledger.Target
		target, v.Err = t.table.Found(slot, &v.Stat)
		v.Link = target.Link
	case evidence.KindDirectory:
		v.Rules = t.guard.At(ledger.Slot{Dir: v.Expected().Dir})
		for _, d := range t.table.In(v.Expected().Dir) {
			v.Removals = v.Removals || d.Kind == ""
		}
	}
	v.Closed, v.Gathers = set.Scheme.Closed, set.Scheme.Signatures
	v.Temporary = v.Expected().Kind == "" && t.table.Temporary(slot, drafts.KindOf(v.Stat.Mode))
	return v
}

// Since reports what the archive has done since a snapshot: whether it has touched
// the name, and whether it has set any bytes aside, as before a write to a hard link.
func (t *Tree) Since(v *Snapshot) (touched, kept bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	touched = v.slot.Name != "" && (t.table.Get(v.slot) != v.Draft || t.Ledger.Entry(v.slot) != v.Entry)
	return touched, t.table.Keeps.Load() != v.keeps
}
