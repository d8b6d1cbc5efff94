package tree

import (
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// A Reversal gives a name back what it once held, which may be nothing. A
// directory is made empty, and carries on its history if this was its last name.
type Reversal struct {
	Slot ledger.Slot
	ledger.Target
	Staged string // the name in staging of a file or link
	Detail string // for the history
	User   ledger.Users
}

// Reverse makes changes to different names, none of which lies below another, and
// returns how each has ended. What they replace or remove stays in the history.
func (t *Tree) Reverse(list []Reversal) []error {
	return t.changeAll(len(list), func(i int, p *plan) error {
		r := list[i]
		d := drafts.Draft{Target: r.Target, Cause: evidence.Restored, Detail: r.Detail, User: r.User}
		p.by = r.User
		switch r.Kind {
		case "":
			return t.planClear(p, r.Slot, d)
		case evidence.KindDirectory:
			return t.planRestoreDir(p, r.Slot, t.dirFor(r.Slot, r.Dir))
		}
		d.Force = true
		return t.planRestore(p, r.Staged, r.Slot, d, false)
	})
}

// dirFor returns the ID for a directory that is to come back at slot.
func (t *Tree) dirFor(slot ledger.Slot, was ledger.DirID) ledger.DirID {
	if current := t.table.Current(slot); current.Kind == evidence.KindDirectory {
		return current.Dir // it is missing, or has been made meanwhile
	}
	if last, _ := t.table.SlotOf(was); last == slot {
		return was
	}
	return t.table.NewDirID(slot, uint32(unix.Geteuid()))
}

// planClear plans to remove what has a name, unless that would lose something.
func (t *Tree) planClear(p *plan, slot ledger.Slot, d drafts.Draft) error {
	found, err := t.table.Stat(slot)
	st, flags := &found, 0
	switch {
	case disk.Absent(err) && t.table.Current(slot).Kind == "":
		return nil
	case disk.Absent(err):
		st = nil
	case err != nil:
		return err
	case disk.IsDir(st):
		flags = unix.AT_REMOVEDIR
	}
	if err := t.wouldLose(slot, st); err != nil {
		return err
	}
	e, err := t.end(p, slot, st)
	p.names = []ledger.Slot{slot}
	p.do = func() error {
		if st == nil {
			return nil
		}
		e.before()
		return t.table.InDir(slot.Dir, func(dir disk.File) error { return dir.Remove(slot.Name, flags) })
	}
	p.took = func() (bool, error) { return t.table.Left(slot, found.Ino) }
	p.record = func() {
		e.after()
		d.Finding = e.found
		t.table.Put(slot, d)
	}
	return err
}

// changeAll is the gate for n changes that do not depend on each other. They
// share one sync of their intents, and one of the bytes that they set aside.
// Those that cannot, because bytes have to be copied, then pass one by one.
func (t *Tree) changeAll(n int, prepare func(i int, p *plan) error) []error {
	errs, settled := make([]error, n), make([]bool, n)
	if !t.Disk.ReadOnly && t.Ledger.Err() == nil {
		t.mu.Lock()
		var plans []*plan
		var places []int
		for i := range n {
			p, err := t.prepare(func(p *plan) error { return prepare(i, p) })
			errs[i], settled[i] = err, err != nil || p.do == nil
			if !settled[i] && !slices.ContainsFunc(p.keep, func(k keeping) bool { return !k.whole }) {
				plans, places = append(plans, p), append(places, i)
			}
		}
		for j, err := range t.carryOutAll(plans) {
			errs[places[j]], settled[places[j]] = err, true
		}
		t.mu.Unlock()
	}
	for i := range n {
		if !settled[i] {
			errs[i] = t.change(func(p *plan) error { return prepare(i, p) })
		}
	}
	return errs
}

// carryOutAll is carryOut for several plans. It stops at the first that fails,
// and returns how those up to there have ended.
func (t *Tree) carryOutAll(plans []*plan) (errs []error) {
	all := new(plan)
	for _, p := range plans {
		all.intents, all.keep = append(all.intents, p.intents...), append(all.keep, p.keep...)
	}
	var kept []objects.Staged
	err := t.table.Intend(all.intents...)
	if err == nil {
		kept, err = t.keep(all, nil)
	}
	if err != nil {
		t.undo(all, nil)
		if errors.Is(err, objects.ErrNoLink) {
			return nil
		}
		return slices.Repeat([]error{err}, len(plans))
	}
	for _, p := range plans {
		own := kept[:len(p.keep)]
		kept = kept[len(own):]
		err := t.attempt(p, own)
		errs = append(errs, err)
		if err != nil { // which may have taken the intents of the others back too
			t.undo(all, kept)
			break
		}
	}
	return errs
}
