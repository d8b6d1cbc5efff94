package protect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/retention"
	"mopsfs/protect/internal/rules"
)

// A Period is a span of calendar time. The zero Period is none.
type Period struct{ period rules.Period }

// ParsePeriod reads a number of days, months or years: 90d, 18m or 10y.
func ParsePeriod(text string) (Period, error) {
	p, err := rules.ParsePeriod(text)
	return Period{p}, err
}

func (p Period) String() string { return p.period.String() }

// Retain makes each file in a directory, and below it, unchangeable for a period
// from when it was attested there. The period can only grow.
//
// It binds at once. If it cannot be attested now, the error wraps ErrPending, and
// Run or a later Sync attests it.
func (n Name) Retain(ctx context.Context, p Period, o SyncOptions) error {
	return n.bind(ctx, rules.CauseRetain, p.String(), o)
}

// Hold makes a file, or all in a directory, unchangeable and keeps its versions
// from being purged, until it is released. It binds at once, as Retain does, and
// also for the programs that have a file open.
func (n Name) Hold(ctx context.Context, reason string, o SyncOptions) error {
	detail := "placed"
	if reason != "" {
		detail += ": " + reason
	}
	return n.bind(ctx, rules.CauseHold, detail, o)
}

// Release ends the hold that was placed on the name itself, once that is attested.
func (n Name) Release(ctx context.Context, o SyncOptions) error {
	return n.loosen(ctx, rules.Note(rules.CauseHold, rules.Released), o)
}

// A Rule is the retention, thinning and hold that were laid down for one file or
// directory. Those of the directories above it apply as well.
type Rule struct {
	Path    string
	Retain  Period
	Thin    *Thinning // nil if it has no such rule of its own
	Held    bool
	Reason  string // for the hold
	Pending bool   // it binds, and is not attested yet
}

// Rules returns the rules at and below the name, in the order of their paths.
func (n Name) Rules() (list []Rule) {
	top := n.Path()
	for slot, set := range n.store.tree.Book() {
		r := Rule{Path: n.store.tree.Path(slot), Held: set.Hold != "", Pending: set.Pending}
		_, r.Reason, _ = strings.Cut(set.Hold, ": ")
		if !set.Retain.IsZero() {
			r.Retain = Period{set.Retain}
		}
		if set.Thin != nil {
			r.Thin = &Thinning{Keep: set.Thin.Keep, After: Period{set.Thin.After}}
		}
		keeps := r.Held || r.Thin != nil || !set.Retain.IsZero()
		if keeps && (top == "." || strings.HasPrefix(r.Path+"/", top+"/")) && !n.store.tree.Removed(slot.Dir) {
			list = append(list, r)
		}
	}
	slices.SortFunc(list, func(a, b Rule) int { return strings.Compare(a.Path, b.Path) })
	return list
}

// ruleSlot returns what a rule for the name is laid on: the directory that it is,
// or for a hold on anything else the name itself.
func (n Name) ruleSlot(cause evidence.Cause) (ledger.Slot, error) {
	s := n.store
	if _, present := n.Access(); !present && (cause != rules.CauseHold || len(n.Versions()) == 0) {
		return n.slot, unix.ENOENT
	}
	if err := cmp.Or(s.tree.Refresh(false), s.inOrder()); err != nil {
		return n.slot, err
	}
	// A name that was held while it was empty may have become a directory.
	_, own := s.tree.Rules(n.slot)
	if dir, isDir := s.tree.Folder(n.slot); isDir && (cause != rules.CauseHold || own.Hold == "") {
		return ledger.Slot{Dir: dir}, nil
	} else if cause != rules.CauseHold {
		return n.slot, errors.New("it is not a directory")
	}
	if _, err := s.tree.Stat(n.slot); err != nil && !disk.Absent(err) {
		return n.slot, err // it may be a directory after all
	}
	return n.slot, s.ledger.Err()
}

// bind lays down a rule that keeps more than before.
func (n Name) bind(ctx context.Context, cause evidence.Cause, detail string, o SyncOptions) error {
	s := n.store
	on, err := n.ruleSlot(cause)
	if err != nil {
		return err
	}
	// This has a mount write out what programs have put in shared mappings until now.
	for _, slot := range s.tree.Writing(n.slot) {
		Name{s, slot}.announce()
	}
	bindErr := s.keeper.Bind(on, cause, detail, ledger.UserOf(ctx))
	if bindErr != nil && !errors.Is(bindErr, retention.ErrNotStored) {
		return bindErr
	}
	err = s.keeper.Attest(ctx, n.slot, attest.Options(o))
	if _, own := s.tree.Rules(on); err == nil && own.Pending {
		err = errors.New(`its directory's history is damaged: see "mopsfs fsck"`)
	}
	switch {
	case err == nil:
		return s.ledger.Err()
	case bindErr != nil:
		return fmt.Errorf("%w; nor can it be attested: %s", bindErr, err.Error())
	}
	return fmt.Errorf("it binds from now on, but its attestation is %w: %w", ErrPending, err)
}

// loosen attests a rule that may let something go, which counts only from then on.
func (n Name) loosen(ctx context.Context, note evidence.Change, o SyncOptions) error {
	s := n.store
	on, err := n.ruleSlot(note.Cause)
	if err != nil {
		return err
	}
	if _, err := n.attest(ctx, o); err != nil {
		return err
	}
	if err := s.keeper.Attest(ctx, n.slot, attest.Options(o)); err != nil {
		return err
	}
	return s.batcher.Exclusively(ctx, func() error {
		if _, own := s.tree.Rules(on); note.Cause == rules.CauseHold && own.Hold == "" {
			return errors.New("no hold was placed on it; one on a directory above is released there")
		}
		note.Name = on.Name
		return s.batcher.NoteOne(ctx, s.tree.Scheme(on.Dir), on.Dir, note)
	})
}
