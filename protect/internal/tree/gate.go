package tree

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// A plan is one change to names or bytes, worked out under the lock.
type plan struct {
	names   []ledger.Slot // that the rules must let it change
	by      ledger.Users
	intents []drafts.Intent
	keep    []keeping
	// spare means that what it replaces is kept already, and need not be again
	// if it cannot be read.
	spare bool
	// sameBytes means that what it keeps is not overwritten, and so is worth no alert.
	sameBytes bool
	// special means that it makes a directory or a link, whose draft stays in memory.
	special bool

	do     func() error // makes the change on the disk; nil if there is none to make
	record func()       // makes the drafts, once it is done
	// took reports whether do took effect despite its error. It is nil where
	// that would leave no more than a stray name, to be adopted.
	took func() (bool, error)
}

// A keeping is a document whose bytes a plan would destroy.
type keeping struct {
	slot ledger.Slot
	doc  ledger.DocID
	st   unix.Stat_t
	// whole means that the plan takes the file's only name and nobody has it
	// open, so that the file itself can be kept and no copy is needed.
	whole bool
}

// A copyKey says of which bytes a copy was made. Any write changes it.
type copyKey struct {
	doc   ledger.DocID
	inode uint64
	size  int64
	mtime unix.Timespec
}

func (k keeping) key() copyKey { return copyKey{k.doc, k.st.Ino, k.st.Size, k.st.Mtim} }

// change is the gate. It takes the lock, and carries out a plan in the order that
// survives a crash at any point: the intents, then the bytes to keep, both
// durably, and only then the change. Copying takes long, so it is done without
// the lock, and the plan is then made again.
func (t *Tree) change(prepare func(*plan) error) error {
	if t.Disk.ReadOnly {
		return unix.EROFS
	}
	if t.Ledger.Err() != nil {
		_ = t.Refresh(false) // if that does not mend it, the change is refused below
	}
	var copies map[copyKey]string
	defer func() {
		for _, name := range copies {
			t.Objects.Discard(name)
		}
	}()
	for mayLink, readable := true, true; ; {
		t.mu.Lock()
		p, err := t.prepare(prepare)
		if err != nil || p.do == nil {
			t.mu.Unlock()
			return err
		}
		if !readable {
			p.keep = nil
		}
		i := slices.IndexFunc(p.keep, func(k keeping) bool { return (!k.whole || !mayLink) && copies[k.key()] == "" })
		if i < 0 {
			err = t.carryOut(p, copies)
			t.mu.Unlock()
			if !errors.Is(err, objects.ErrNoLink) {
				return err
			}
			mayLink = false
			continue
		}
		if len(copies) > len(p.keep)+2 {
			t.mu.Unlock()
			return fmt.Errorf("%w: %w", drafts.ErrStillChanging, unix.EBUSY)
		}
		k := p.keep[i]
		source, err := t.table.OpenToRead(k.slot)
		t.mu.Unlock()
		if err != nil {
			return err
		}
		name, err := t.Objects.StageCopy(source, k.st.Blocks*512)
		disk.Drop(source)
		if p.spare && disk.Unreadable(err) {
			readable = false
			continue
		} else if err != nil {
			return fmt.Errorf("keeping the attested version: %w", err)
		}
		if copies == nil {
			copies = map[copyKey]string{}
		}
		copies[k.key()] = name
	}
}

// prepare makes a plan, and asks whether it may be carried out.
func (t *Tree) prepare(prepare func(*plan) error) (*plan, error) {
	if err := t.decide(); err != nil {
		return nil, err
	}
	p := new(plan)
	if err := prepare(p); err != nil || p.do == nil {
		return p, err
	}
	if err := t.guard.Permit(p.names...); err != nil {
		return nil, err
	}
	if err := t.Queue.Admit(p.names, p.special); err != nil {
		return nil, err
	}
	// This comes last, since the plan rests on what the ledger has said.
	if err := t.Ledger.Certain(); err != nil {
		t.Log.Warn(err.Error())
		return nil, unix.EIO
	}
	return p, nil
}

func (t *Tree) carryOut(p *plan, copies map[copyKey]string) error {
	if err := t.table.Intend(p.intents...); err != nil {
		t.undo(p, nil)
		return err
	}
	kept, err := t.keep(p, copies)
	if err != nil {
		t.undo(p, nil)
		return err
	}
	for _, k := range p.keep {
		if t.Replacing != nil && !p.sameBytes {
			t.Replacing(k.slot)
		}
	}
	return t.attempt(p, kept)
}

// attempt makes a change whose intents are written and whose old bytes are kept.
func (t *Tree) attempt(p *plan, kept []objects.Staged) error {
	err := p.do()
	switch {
	case err == nil:
		if p.record != nil {
			p.record()
		}
	case p.took == nil || disk.Refused(err):
		t.undo(p, kept)
	default:
		t.undecided, t.table.Undecided = &undecided{p, kept}, true
		_ = t.decide() // or whoever comes next does
	}
	return err
}

// keep hands the bytes that a plan would destroy to package objects.
func (t *Tree) keep(p *plan, copies map[copyKey]string) ([]objects.Staged, error) {
	if len(p.keep) == 0 {
		return nil, nil
	}
	sources := make([]objects.Source, len(p.keep))
	for i, k := range p.keep {
		s := objects.Source{Staged: objects.Staged{Doc: k.doc, Slot: k.slot, Size: k.st.Size}, Copy: copies[k.key()]}
		if s.Copy == "" {
			var err error
			s.File, err = disk.OpenHandle(t.Disk.Top, t.table.Path(k.slot))
			if err != nil {
				return nil, err
			}
			defer disk.Drop(s.File)
		}
		sources[i] = s
	}
	kept, err := t.Objects.Keep(sources)
	if err == nil {
		for _, k := range p.keep {
			delete(copies, k.key())
		}
		t.table.Keeps.Add(1)
	}
	return kept, err
}

// undo takes back what was prepared for a change that did not happen.
func (t *Tree) undo(p *plan, kept []objects.Staged) {
	t.Objects.Unkeep(kept)
	if len(p.intents) > 0 {
		_ = t.table.RewriteIntents() // left standing, they would excuse tampering; Close tries again
	}
}

// An undecided change has failed, and the disk has not yet said whether it took
// effect all the same. Until it does, nothing else is changed or attested.
type undecided struct {
	*plan
	kept []objects.Staged
}

func (t *Tree) decide() error {
	u := t.undecided
	if u == nil {
		return nil
	}
	took, err := u.took()
	if err != nil {
		return fmt.Errorf("finding out whether a failed change took effect: %w", err)
	}
	t.undecided, t.table.Undecided = nil, false
	if took {
		u.record()
	} else {
		t.undo(u.plan, u.kept)
	}
	return nil
}

// Certain returns nil once the drafts and the ledger account for all that the
// archive has done to the disk.
func (t *Tree) Certain() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return errors.Join(t.decide(), t.Ledger.Certain())
}

// displace adds to p what it takes to end the life of the thing at slot, and
// returns the finding if the disk does not show what should be there. A nil st
// means that nothing is there.
func (t *Tree) displace(p *plan, slot ledger.Slot, st *unix.Stat_t) (found drafts.Finding) {
	expected := t.table.Current(slot)
	switch {
	case st == nil:
		found = drafts.Vanished(expected, "")
	case drafts.KindOf(st.Mode) != expected.Kind:
		found = drafts.Vanished(expected, drafts.KindOf(st.Mode))
	case expected.Kind != "":
		// The inode may be used again, so it stops standing for the document.
		released := drafts.Intent{Slot: slot, Target: expected, Inode: st.Ino, Basis: expected.Doc, User: p.by, Leaves: true}
		released.Doc = ledger.DocID{}
		p.intents = append(p.intents, released)
		if !expected.Doc.IsZero() {
			n := t.knownNode(slot, st)
			alone := st.Ino != 0 && st.Nlink == 1 && (n == nil || len(n.files) == 0)
			p.keep = append(p.keep, keeping{slot, expected.Doc, *st, alone})
		}
		if actual, err := t.table.Found(slot, st); err == nil && actual.Link != expected.Link {
			found.Text = "tampered: the link had been changed behind the mount"
		}
	}
	if found.Text != "" {
		p.intents = append(p.intents, drafts.Intent{Slot: slot, Finding: found})
	}
	return found
}
