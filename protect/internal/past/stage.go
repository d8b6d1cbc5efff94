package past

import (
	"cmp"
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
	"mopsfs/protect/status"
)

// syncEach is the most files that are synced one by one. For more, the whole
// filesystem is synced once, where that can be done.
const syncEach = 16

// putFiles brings files and links back, and then their further hard links.
func (r *Restore) putFiles(ctx context.Context, steps []*step) {
	var first, further []*step
	for _, s := range r.ready(steps) {
		switch {
		case s.Action == status.Reset:
			r.end(s, r.resetAttributes(s.slot(), s.want))
		case s.linkTo == nil:
			first = append(first, s)
		default:
			further = append(further, s)
		}
	}
	for _, list := range [][]*step{first, further} {
		for group := range slices.Chunk(list, groupSize) {
			r.putGroup(ctx, group)
		}
	}
}

// putGroup makes verified and durable copies in staging, and gives them their names.
func (r *Restore) putGroup(ctx context.Context, steps []*step) {
	errs := r.stageAll(ctx, steps)
	var staged []*step
	for i, s := range steps {
		if errs[i] == nil && ctx.Err() == nil {
			staged = append(staged, s)
			continue
		}
		if s.staged != "" {
			r.tree.Objects.Discard(s.staged)
		}
		if ctx.Err() == nil {
			r.end(s, errs[i])
		}
	}
	r.commit(ctx, staged)
}

func (r *Restore) stageAll(ctx context.Context, steps []*step) []error {
	errs := make([]error, len(steps))
	together := len(steps) > syncEach && r.tree.Disk.SyncsEverything
	err := r.tree.Objects.InStaging(func(dir disk.File) error { // opened first, so that its sync tells of all failures
		attest.InParallel(ctx, len(steps), func(i int) {
			s := steps[i]
			if s.linkTo == nil || !r.stageLink(ctx, dir, s) {
				s.staged, errs[i] = r.stage(ctx, s.want.Target, func(f disk.File) { s.lacking = r.giveAttributes(f, s.want) }, !together)
			}
		})
		if together && ctx.Err() == nil {
			return dir.Sync(disk.Everything)
		}
		return nil
	})
	for i := range errs {
		errs[i] = cmp.Or(errs[i], err)
	}
	return errs
}

// stageLink stages a hard link to a name that is back, and reports whether it could.
func (r *Restore) stageLink(ctx context.Context, staging disk.File, s *step) bool {
	doc, err := r.ledger.Document(s.want.Doc)
	if err != nil || s.linkTo.in.failed || r.tree.Current(s.linkTo.slot()) != s.linkTo.want.Target {
		return false
	}
	f, err := r.tree.OpenToRead(s.linkTo.slot())
	if err != nil {
		return false
	}
	defer disk.Drop(f)
	name := disk.TemporaryName()
	if staging.Link(name, f) != nil || doc.Matches(objects.Content(ctx, f)) != nil {
		r.tree.Objects.Discard(name)
		return false
	}
	s.staged = name
	return true
}

// Stage puts a verified, durable copy of a file or link in staging.
func (a *Archive) Stage(ctx context.Context, t ledger.Target) (string, error) {
	return a.stage(ctx, t, func(disk.File) {}, true)
}

// stage is Stage, and passes the copy to finish before any sync.
func (a *Archive) stage(ctx context.Context, t ledger.Target, finish func(disk.File), sync bool) (string, error) {
	if t.Kind == evidence.KindSymlink {
		return a.stageSymlink(t.Link, finish)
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
		if err := source.CopyTo(unsynced{f}); err != nil {
			return err
		}
		err := doc.Matches(objects.Content(ctx, f))
		if errors.Is(err, evidence.ErrChanged) {
			return fmt.Errorf("the store has no other copy of it, and %w", err)
		} else if err != nil {
			return err
		}
		finish(f)
		if !sync {
			return nil
		}
		return f.Sync(disk.Contents)
	})
}

func (a *Archive) stageSymlink(target string, finish func(disk.File)) (string, error) {
	name := disk.TemporaryName()
	return name, a.tree.Objects.InStaging(func(dir disk.File) error {
		if err := dir.Make(name, disk.New{Mode: unix.S_IFLNK, Target: target}); err != nil {
			return err
		}
		link, err := disk.OpenHandle(dir, name)
		if err == nil {
			finish(link)
			disk.Drop(link)
		}
		return err
	})
}

// unsynced is a file whose sync is left for later.
type unsynced struct{ disk.File }

func (unsynced) Sync(disk.Scope) error { return nil }

// Lost reports whether an error says that a version's bytes or proof are gone, as
// opposed to purged or out of reach.
func Lost(err error) bool {
	return errors.Is(err, ledger.ErrLost) || errors.Is(err, evidence.ErrChanged) || errors.Is(err, objects.ErrNoBytes) && !errors.Is(err, objects.ErrPurged)
}
