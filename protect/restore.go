package protect

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/past"
	"mopsfs/protect/internal/rules"
)

// sameRemoval is how long before a directory its contents may have been
// removed, and still come back with it.
const sameRemoval = 10 * time.Minute

// Restore brings the version back under the name to, with its original proof
// and attributes, and drafts that; Sync attests it. What has that name now stays in its history.
// For a directory it brings back what was removed together with it, or what is
// missing from it. It returns how many names it brought back.
func (v Version) Restore(ctx context.Context, to Name) (int, error) { return v.restore(ctx, to, false) }

// restore is Restore. When mending, it gives way to any change to the name.
func (v Version) restore(ctx context.Context, to Name, mending bool) (int, error) {
	s, guest := to.store, GuestOf(ctx)
	if !guest.MayRestore(v, to) {
		return 0, ErrNotPermitted
	}
	if to.slot.Name == "" || rules.Reserved(to.slot.Name) {
		return 0, fmt.Errorf("nothing can be restored as %s", to.Path())
	}
	if guest == nil { // a guest restores only into a directory that is there
		if err := (Folder{s, to.slot.Dir}).restorePath(ctx); err != nil {
			return 0, err
		}
	}
	if v.Kind == evidence.KindDirectory {
		return Folder{s, v.target.Dir}.restore(ctx, to, mending)
	}
	// What is there now must be in the history before it is replaced.
	if _, err := to.attest(ctx, SyncOptions{}); err != nil {
		return 0, fmt.Errorf("%s has changes that cannot be attested now, and would be lost: %w", to.Path(), guest.conceal(err))
	}
	name, err := s.past.Stage(ctx, v.target)
	if err != nil {
		return 0, fmt.Errorf("version %d of %s cannot be restored: %w", v.Number, v.name.Path(), blame(err))
	}
	defer s.objects.Discard(name)
	to.warn(ctx, v.giveAttributes(name))
	if err := guest.readyToRestore(name, to); err != nil {
		return 0, err
	}
	defer to.announce()
	d := drafts.Draft{Target: v.target, Cause: evidence.Restored, User: ledger.UserOf(ctx), Force: true}
	if to == v.name {
		d.Detail = fmt.Sprintf("version %d", v.Number)
	}
	if err := s.tree.Restore(name, to.slot, d, mending); err != nil {
		return 0, fmt.Errorf("%s: %w", to.Path(), err)
	}
	return 1, nil
}

// blame wraps ErrTampered around an error that says that bytes or evidence are
// gone, as opposed to purged or out of reach.
func blame(err error) error {
	if past.Lost(err) {
		return fmt.Errorf("%w: %w", ErrTampered, err)
	}
	return err
}

// restorePath brings back, empty, the folder and those above it that are gone.
func (f Folder) restorePath(ctx context.Context) error {
	above, rooted := f.store.tree.Ancestors(f.id)
	if !rooted {
		return unix.ENOENT
	}
	for i, slot := range slices.Backward(above) {
		dir := f
		if i > 0 {
			dir.id = above[i-1].Dir
		}
		giveAttributes, to := dir.lastAttributes(), Name{f.store, slot}
		made, err := dir.restoreEmpty(ctx, to)
		if err != nil {
			return err
		} else if made > 0 {
			to.warn(ctx, giveAttributes(0o700)) // something is about to be put in it
		}
	}
	return nil
}

// restoreEmpty makes the folder at a name, unless it is there, and counts that.
func (f Folder) restoreEmpty(ctx context.Context, to Name) (int, error) {
	made, err := f.store.tree.RestoreDir(to.slot, f.id, ledger.UserOf(ctx))
	if err != nil {
		return 0, fmt.Errorf("the directory %s cannot be restored: %w", to.Path(), err)
	} else if !made {
		return 0, nil
	}
	to.announce()
	return 1, nil
}

// lastRemoval returns when the folder was removed, if it is gone or is back: by a
// restore that may have stopped half way or, unless mending, by being made again.
func (f Folder) lastRemoval(mending bool) (at time.Time, back bool) {
	back = !f.Removed()
	for _, e := range slices.Backward(f.Name().History()) {
		madeAgain := !mending && e.Kind == evidence.KindDirectory && e.Cause == evidence.Saved
		if !back || e.Op == evidence.Removed && e.Cause != evidence.Renamed || e.Op == evidence.Replaced && madeAgain {
			return e.Time, back
		} else if e.Op != evidence.Noted && e.Cause != evidence.Restored && !madeAgain {
			break
		}
	}
	return time.Time{}, back
}

// restore is Version.Restore for a directory.
func (f Folder) restore(ctx context.Context, to Name, mending bool) (count int, failed error) {
	s := f.store
	removed, back := f.lastRemoval(mending)
	giveAttributes := f.lastAttributes()
	count, err := f.restoreEmpty(ctx, to)
	if err != nil {
		return 0, err
	} else if count > 0 {
		_ = giveAttributes(0o700) // now, in case it is stopped half way; the second time tells
		defer func() { to.warn(ctx, giveAttributes(0)) }()
	}
	last := map[string]ledger.Event{}
	for _, e := range s.ledger.Events(f.id) {
		if e.Op != evidence.Noted {
			last[e.Name] = e
		}
	}
	var left []string
	for _, name := range slices.Sorted(maps.Keys(last)) {
		child, e := f.Child(name), last[name]
		earlier := removed.Sub(s.ledger.Time(e.Batch))
		wentAlong := !removed.IsZero() && e.Cause != evidence.Renamed && earlier < sameRemoval && (earlier >= 0 || !back)
		_, err := s.tree.Stat(child.slot)
		versions := child.Versions()
		switch {
		case len(versions) == 0:
		case e.Op == evidence.Removed && !wentAlong:
			if e.Cause != evidence.Renamed && err != nil {
				left = append(left, name)
			}
		case err == nil && versions[len(versions)-1].Kind != evidence.KindDirectory:
			if replaced(versions, removed) {
				to.warn(ctx, fmt.Errorf("%q has been saved again since, and stays as it is: for the one before, restore it with --version", name))
			}
		case err != nil && !disk.Absent(err):
			failed = errors.Join(failed, fmt.Errorf("%s: %w", child.Path(), err))
		default:
			n, err := versions[len(versions)-1].restore(ctx, child, mending && versions[len(versions)-1].Kind == evidence.KindDirectory)
			count, failed = count+n, errors.Join(failed, err)
		}
	}
	if len(left) > 0 && !mending {
		to.warn(ctx, fmt.Errorf("what was deleted from it at another time stays deleted (%d, such as %q): restore that by name, or with --at", len(left), left[0]))
	}
	return count, errors.Join(failed, ctx.Err())
}

// replaced reports whether a name that was there before its folder's removal has
// been given other bytes since.
func replaced(versions []Version, removed time.Time) bool {
	last := len(versions) - 1
	return !removed.IsZero() && last > 0 && !versions[last].Time.Before(removed) && !versions[0].Time.After(removed) &&
		!slices.ContainsFunc(versions[:last], func(v Version) bool { return v.target == versions[last].target })
}
