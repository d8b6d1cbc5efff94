package protect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"time"

	"mopsfs/info/typed"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/past"
	"mopsfs/protect/status"
)

// ParseTime reads a time as people write it: RFC 3339; a date, which stands for
// its start, or a date and a time of day; "yesterday", which is this time
// yesterday; "14:30", "yesterday 14:30" or "friday 5pm"; "2 hours ago". Without an
// offset it is in the zone of now. What could mean two instants is refused.
func ParseTime(text string, now time.Time) (time.Time, error) { return typed.Time(text, now) }

// RestoreOptions say how RestoreAt goes about its work.
type RestoreOptions struct {
	// To is another path in the store to restore to. Nothing there is removed.
	To string
	// Outside is, in place of To, an absolute path outside any store. Nothing there
	// is replaced, each file gets its proof beside it, and Each is passed the changes
	// as they are made, with paths from there.
	Outside string
	// DryRun changes nothing.
	DryRun bool
	// Each, if not nil, is passed every change before the first is made, and then
	// each one that has failed.
	Each func(status.Change)
	SyncOptions

	unmarked bool // do not wait for a time of its own to undo it by
}

// Restored sums up a restore.
type Restored struct {
	Changes map[status.Action]int
	// Attested is the time of the last attestation that the tree is taken from.
	Attested time.Time
	// Undo is the time to restore to in order to take this one back. It is zero if
	// nothing has changed, or nothing was there before.
	Undo time.Time
}

// RestoreAt makes a path hold what it was attested to hold at a time: a file, a
// link, or a directory with all below it, each with its proof and attributes. What it
// replaces or removes stays in the history, and what is in no history stays where
// it is. A name that fails holds up no other, and is counted in the error. Unless
// that wraps ErrPending, the changes are attested when it returns.
func (s *Store) RestoreAt(ctx context.Context, path string, at time.Time, o RestoreOptions) (out Restored, err error) {
	r, err := s.newRestore(path, at, o)
	if err != nil {
		return out, err
	}
	if o.Outside != "" {
		err = r.CopyOut(ctx, filepath.Clean(o.Outside), o.DryRun)
	} else {
		err = r.Plan(ctx)
	}
	if err != nil {
		return out, err
	}
	out = Restored{Changes: r.Tally, Attested: s.ledger.Time(r.Batch)}
	if o.DryRun || o.Outside != "" {
		return out, restoreFailures(r)
	}
	// What is there now must be in the history before it is replaced. What cannot be
	// attested is refused by itself.
	scope, there := r.Scope()
	_, _ = Name{s, scope}.attest(ctx, SyncOptions{Progress: o.Progress})
	if err := s.attrs.Record(ctx, scope); err != nil {
		return Restored{}, err
	}
	if there && !o.unmarked && r.HasWork() {
		before := s.past.Mark(ctx)
		defer func() { out.Undo = before.MarkedTime() }()
	}
	err = r.Run(ctx, attest.Options(o.SyncOptions))
	out.Changes = r.Tally
	if err != nil {
		return out, err
	}
	_, err = Name{s, scope}.Sync(ctx, o.SyncOptions)
	return out, errors.Join(restoreFailures(r), err)
}

func (s *Store) newRestore(path string, at time.Time, o RestoreOptions) (*past.Restore, error) {
	if o.Outside != "" {
		if _, inStore := Enclosing(o.Outside); inStore || o.To != "" || !filepath.IsAbs(o.Outside) {
			return nil, fmt.Errorf("%q must be the only destination, and an absolute path outside any store", o.Outside)
		}
	} else if s.disk.ReadOnly && !o.DryRun {
		return nil, disk.ErrReadOnly
	}
	s.used.raise()
	if err := cmp.Or(s.tree.Refresh(false), s.inOrder()); err != nil {
		return nil, err
	}
	moment, err := s.past.At(at)
	if err != nil {
		return nil, err
	}
	r, err := moment.NewRestore(path, cmp.Or(o.To, path))
	if err != nil {
		return nil, err
	}
	r.Changed, r.Tell = s.announce, func(status.Change) {}
	if o.Each != nil {
		r.Tell = o.Each
	}
	return r, nil
}

func restoreFailures(r *past.Restore) error {
	failed := r.Tally[status.Fail]
	if failed == 0 {
		return nil
	}
	err := fmt.Errorf("%d of its names cannot be made as they were", failed)
	if r.Damaged {
		return fmt.Errorf(`%w: %w; if there is a replica, run "mopsfs fsck --repair" and restore again`, ErrTampered, err)
	}
	return err
}
