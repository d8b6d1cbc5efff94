package past

import (
	"context"
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// syncEach is the most files that are synced one by one. For more, the whole
// filesystem is synced once, where that can be done.
const syncEach = 16

// putFiles brings files and links back, a group at a time: first verified and
// durable copies in staging, and then their names.
func (r *Restore) putFiles(ctx context.Context, steps []*step) {
	for group := range slices.Chunk(r.ready(steps), groupSize) {
		names, errs := r.stageAll(ctx, group)
		var staged []*step
		for i, s := range group {
			if errs[i] == nil && ctx.Err() == nil {
				names[len(staged)], staged = names[i], append(staged, s)
				continue
			}
			if names[i] != "" {
				r.tree.Objects.Discard(names[i])
			}
			if ctx.Err() == nil {
				r.end(s, errs[i])
			}
		}
		if ctx.Err() != nil {
			for _, name := range names[:len(staged)] {
				r.tree.Objects.Discard(name)
			}
			return
		}
		r.commit(ctx, staged, names)
	}
}

func (r *Restore) stageAll(ctx context.Context, steps []*step) (names []string, errs []error) {
	names, errs = make([]string, len(steps)), make([]error, len(steps))
	together := len(steps) > syncEach && r.tree.Disk.SyncsEverything
	err := r.tree.Objects.InStaging(func(dir disk.File) error { // opened first, so that its sync tells of all failures
		attest.InParallel(ctx, len(steps), func(i int) { names[i], errs[i] = r.stage(ctx, steps[i].want.Target, !together) })
		if together {
			return dir.Sync(disk.Everything)
		}
		return nil
	})
	for i := range errs {
		if errs[i] == nil {
			errs[i] = err
		}
	}
	return names, errs
}

// Stage puts a verified, durable copy of a file or link in staging.
func (a *Archive) Stage(ctx context.Context, t ledger.Target) (string, error) {
	return a.stage(ctx, t, true)
}

func (a *Archive) stage(ctx context.Context, t ledger.Target, sync bool) (string, error) {
	if t.Kind == evidence.KindSymlink {
		name := disk.TemporaryName()
		return name, a.tree.Objects.InStaging(func(dir disk.File) error {
			return dir.Make(name, disk.New{Mode: unix.S_IFLNK, Target: t.Link})
		})
	}
	doc, err := a.ledger.Document(t.Doc)
	if err != nil {
		return "", err
	}
	source, err := a.tree.OpenVersion(ctx, doc.ID)
	if err != nil {
		return "", err
	}
	defer func() { _ = source.Close() }()
	return a.tree.Objects.Stage(doc.Size, func(f disk.File) error {
		if !sync {
			f = unsynced{f}
		}
		if err := source.CopyTo(f); err != nil {
			return err
		}
		err := doc.Matches(objects.Content(ctx, f))
		if errors.Is(err, evidence.ErrChanged) {
			err = fmt.Errorf("the store has no other copy of it, and %w", err)
		}
		return err
	})
}

// unsynced is a file whose sync is left to one of the whole filesystem.
type unsynced struct{ disk.File }

func (unsynced) Sync(disk.Scope) error { return nil }

// Lost reports whether an error says that a version's bytes or proof are gone, as
// opposed to purged or out of reach.
func Lost(err error) bool {
	return errors.Is(err, ledger.ErrLost) || errors.Is(err, evidence.ErrChanged) || errors.Is(err, objects.ErrNoBytes) && !errors.Is(err, objects.ErrPurged)
}
