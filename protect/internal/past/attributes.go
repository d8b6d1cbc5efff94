package past

import (
	"bytes"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// attributes returns those that a thing had.
func (m Moment) attributes(t Thing) (ledger.Attributes, error) {
	return m.ledger.AttributesAt(ledger.SubjectOf(t.Slot, t.Target), m.Time)
}

// giveAttributes gives f the attributes that a thing had. If none were recorded, as in a
// store of format 1, it keeps its own. The error says what it lacks.
func (m Moment) giveAttributes(f disk.File, t Thing) error {
	a, err := m.attributes(t)
	if errors.Is(err, ledger.ErrNoAttributes) || !settable(f) {
		return nil
	} else if err != nil {
		return errors.Join(fmt.Errorf("it is left to its owner alone: %w", err), attrs.Restrict(f))
	}
	err = attrs.Apply(f, a)
	if err == nil {
		return nil
	}
	st, _ := f.Stat("")
	a.Modified = time.Unix(st.Mtim.Unix()) // which not every disk lets anyone set
	if differ, _ := attrs.Differ(f, a); !differ {
		return nil
	}
	return fmt.Errorf("its attributes are not all as they were: %w", err)
}

// settable reports whether the disk has any calls on attributes.
func settable(f disk.File) bool { return !disk.Unsupported(disk.Permits(f, unix.F_OK)) }

// resetAttributes gives what has a name in the store the attributes that a thing had.
func (m Moment) resetAttributes(slot ledger.Slot, t Thing) error {
	f, err := m.tree.OpenHandle(slot)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	defer m.recorder.Changed(slot)
	return m.giveAttributes(f, t)
}

// differs reports whether what has a name has other attributes than a thing had.
func (m Moment) differs(slot ledger.Slot, t Thing) bool {
	a, err := m.attributes(t)
	if err != nil {
		return false
	}
	f, err := m.tree.OpenHandle(slot)
	if err != nil {
		return false
	}
	defer disk.Drop(f)
	differ, err := attrs.Differ(f, a)
	return differ && err == nil && settable(f)
}

// findHardLinks chooses, of the names that were one file, one that the others are
// to be linked to.
func (p *planner) findHardLinks() {
	byInode := map[ledger.InodeID][]*step{}
	for _, s := range slices.Concat(p.files, p.late) {
		if s.err == nil && s.inode != 0 {
			byInode[s.inode] = append(byInode[s.inode], s)
		}
	}
	for _, names := range byInode {
		first := names[max(0, slices.IndexFunc(names, (*step).inPlace))]
		for _, s := range names {
			switch {
			case s == first || !p.sameBytes(s.want.Doc, first.want.Doc):
			case !s.inPlace():
				s.linkTo = first
			case !p.linked(s, first):
				s.Action, s.Reason, s.linkTo = status.Replace, "it was a hard link", first
			}
		}
	}
}

func (p *planner) linked(a, b *step) bool {
	first, firstErr := p.tree.Stat(a.slot())
	second, err := p.tree.Stat(b.slot())
	return firstErr != nil || err != nil || first.Ino == second.Ino
}

// sameBytes reports whether two documents have one digest. The names of a file
// may be attested in different batches.
func (a *Archive) sameBytes(x, y ledger.DocID) bool {
	first, firstErr := a.ledger.Document(x)
	second, err := a.ledger.Document(y)
	return firstErr == nil && err == nil && bytes.Equal(first.Digests()[first.Hash], second.Digests()[first.Hash])
}

// prepareDirectory readies one that is there for what is to come back into it: it is
// no more open to others than it was, and this user can write it.
func (r *Restore) prepareDirectory(s *step) {
	own := ledger.Slot{Dir: s.own.id}
	if s.want.IsDir() && !s.keepsAttributes && r.differs(own, s.want) {
		_ = r.resetAttributes(own, s.want) // finishDirectories tells of a failure
	}
	st, err := r.tree.Stat(own)
	if err == nil && st.Mode&0o700 != 0o700 && unix.Geteuid() != 0 && r.chmod(own, st.Mode&0o7777|0o700) == nil {
		s.own.modeToRestore = new(st.Mode & 0o7777)
	}
}

func (r *Restore) chmod(slot ledger.Slot, mode uint32) error {
	f, err := r.tree.OpenHandle(slot)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	defer r.recorder.Changed(slot)
	return disk.Chmod(f, mode)
}

// finishDirectories gives directories their attributes, now that nothing changes in
// them any more, each before the one that it is in.
func (r *Restore) finishDirectories() {
	defer r.closeDirectories()
	for _, s := range slices.Backward(r.plan.dirs) {
		if s.err != nil || s.own.failed || !s.own.known || s.keepsAttributes {
			continue
		}
		own := ledger.Slot{Dir: s.own.id}
		a, err := r.attributes(s.want)
		if err == nil {
			s.own.modeToRestore = nil
		}
		var lacking error
		if err != nil && s.Action == status.Add || r.differs(own, s.want) {
			lacking = r.resetAttributes(own, s.want)
		} else if err == nil {
			r.setModified(own, a.Modified)
		}
		if s.Action == status.Reset {
			r.end(s, lacking)
		} else {
			r.lacks(s, lacking)
		}
		if s.Action == status.Add {
			r.Changed(s.Path)
		}
	}
}

// closeDirectories gives their modes back to those that prepareDirectory has opened,
// and that have not got a recorded one since.
func (r *Restore) closeDirectories() {
	for _, s := range slices.Backward(slices.Concat(r.plan.removals, r.plan.dirs)) {
		if s.own != nil && s.own.modeToRestore != nil && !r.tree.Removed(s.own.id) {
			_ = r.chmod(ledger.Slot{Dir: s.own.id}, *s.own.modeToRestore) // or the next restore does
		}
	}
}

func (r *Restore) setModified(slot ledger.Slot, modified time.Time) {
	f, err := r.tree.OpenHandle(slot)
	if err != nil {
		return
	}
	defer disk.Drop(f)
	want, _ := unix.TimeToTimespec(modified) // it came from a disk
	if st, err := f.Stat(""); err == nil && st.Mtim != want {
		disk.SetModified(f, want)
		r.recorder.Changed(slot)
	}
}

// lacks tells of attributes that could not be given to what a step has brought back.
func (r *Restore) lacks(s *step, err error) {
	if err != nil {
		r.tell(&step{Change: s.Change, err: err})
	}
}

// examineAttributes plans a reset of what is there, if it needs one.
func (p *planner) examineAttributes(s *step) {
	if s.want.Kind == evidence.KindFile && p.tree.Disk.Inodes {
		a, _ := p.attributes(s.want) // without a record it has no other name
		s.inode = a.Inode
	}
	slot := s.slot()
	if s.want.IsDir() {
		slot = ledger.Slot{Dir: s.own.id}
	}
	if s.Action == "" && !s.keepsAttributes && p.differs(slot, s.want) {
		s.Action = status.Reset
	}
}
