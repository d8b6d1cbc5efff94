package attest

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/tree"
)

// closeGrace is how long Attest waits for open files. A FUSE daemon hears of a
// close only after close(2) has returned.
const closeGrace = 300 * time.Millisecond

// Options are protect.SyncOptions.
type Options struct {
	Patience time.Duration
	Progress func(left int)
}

// Tell tells Progress, if there is one.
func (o Options) Tell(left int) {
	if o.Progress != nil {
		o.Progress(left)
	}
}

// Persist repeats work until it succeeds or has failed for longer than Patience.
func (o Options) Persist(ctx context.Context, work func() error) error {
	var last error
	for deadline := time.Now().Add(o.Patience); ; {
		err := work()
		switch {
		case err != nil && ctx.Err() != nil && last != nil:
			return last // it says more than that time ran out
		case err == nil || ctx.Err() != nil || !time.Now().Before(deadline) || errors.Is(err, disk.ErrMoved):
			return err
		}
		last = err
		Sleep(ctx, 250*time.Millisecond)
	}
}

func isOpen(d *drafts.Draft) bool { return d.Open }

func isReady(d *drafts.Draft) bool { return !d.Open && d.Problem == nil }

// Attest attests the drafts at or below top that are closed now. It returns the
// number of those that are open.
func (b *Batcher) Attest(ctx context.Context, top ledger.Slot, o Options) (open int, err error) {
	count := func(accept func(*drafts.Draft) bool) int {
		return b.Tree.Queue.Count(queue.Selection{Top: top, Accept: accept})
	}
	for start := time.Now(); count(isOpen) > 0 && time.Since(start) < closeGrace && ctx.Err() == nil; {
		time.Sleep(2 * time.Millisecond)
	}
	if err := o.Persist(ctx, b.Tree.Certain); err != nil {
		return 0, err
	}
	// A change that only renames or reopens a file must not hide it from us,
	// but a writer that never stops must not keep us for ever.
	for round := 0; round == 0 || round < 3 && count(isReady) > 0; round++ {
		start := time.Now()
		owed := func(d *drafts.Draft) bool { return !d.Open && !d.Touched.After(start) }
		for recalled := new(drafts.Cursor); ; {
			left, err := b.recall(queue.Selection{Top: top, Accept: owed}, recalled)
			if err != nil {
				return 0, err
			} else if left == 0 {
				break
			}
			if top.Name == "" {
				left += b.Tree.Queue.Shelved()
			}
			o.Tell(left)
			if err := o.Persist(ctx, func() error { return b.hurry(ctx, queue.Selection{Top: top, Accept: owed}) }); err != nil {
				return 0, err
			}
		}
	}
	for _, p := range b.Tree.Queue.Select(queue.Selection{Top: top, Accept: func(d *drafts.Draft) bool { return !d.Open && d.Problem != nil }}) {
		return count(isOpen), fmt.Errorf("%s cannot be attested: %w", b.Tree.Path(p.Slot), p.Draft.Problem)
	}
	return count(isOpen), nil
}

// recall is queue.Queue.Recall, and has the files adopted whose drafts it has lost.
func (b *Batcher) recall(s queue.Selection, c *drafts.Cursor) (int, error) {
	count, err := b.Tree.Queue.Recall(s, c)
	if err != nil {
		b.log.Warn("pending files will be attested as found", "reason", err.Error())
		b.background.running.Go(func() { _ = b.Adopt(b.background.ctx, b.Tree.Top(), nil) }) // or the next sync does
	}
	return count, err
}

// Adopt drafts whatever is at or below top that the archive does not know. So
// that memory stays bounded it stops for full batches, which it makes itself if
// it is given options. What the disk fails to show does not hold up the rest.
func (b *Batcher) Adopt(ctx context.Context, top ledger.Slot, o *Options) (failed error) {
	var stack []ledger.DirID
	adopt := func(slot ledger.Slot) {
		b.Met(slot)
		dir, isDir, err := b.Tree.Adopt(slot)
		if isDir {
			stack = append(stack, dir)
		} else if err != nil && failed == nil {
			failed = fmt.Errorf("%s: %w", b.Tree.Path(slot), err)
		}
	}
	if top.Name == "" {
		stack = append(stack, top.Dir)
	} else {
		adopt(top)
	}
	for len(stack) > 0 {
		dir := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		entries, err := b.Tree.List(dir)
		if errors.Is(err, unix.EACCES) {
			b.log.Warn("a directory cannot be read, so nothing in it is adopted", "path", b.Tree.Path(ledger.Slot{Dir: dir}), "reason", err.Error())
		} else if err != nil && failed == nil {
			failed = fmt.Errorf("listing %s: %w", b.Tree.Path(ledger.Slot{Dir: dir}), err)
		}
		attested := b.ledger.Entries(dir)
		slices.SortFunc(entries, func(a, b disk.Entry) int { return strings.Compare(a.Name, b.Name) })
		for _, e := range entries {
			if e.Type == unix.S_IFDIR || attested[e.Name].Kind == "" {
				adopt(ledger.Slot{Dir: dir, Name: e.Name})
				if err := b.drain(ctx, o); err != nil {
					return err
				}
			}
		}
	}
	return cmp.Or(ctx.Err(), failed)
}

// KeepAdopting adopts the files that cease to be ignored, until ctx ends.
func (b *Batcher) KeepAdopting(ctx context.Context) {
	for ctx.Err() == nil {
		for top := range b.Tree.AwaitUncovered(ctx) {
			_ = b.Adopt(ctx, top, nil) // or the next status or sync does
		}
	}
}

// drain returns once fewer than a full batch of drafts are waiting.
func (b *Batcher) drain(ctx context.Context, o *Options) error {
	ready := queue.Selection{Top: b.Tree.Top(), Accept: isReady}
	for ctx.Err() == nil {
		count := b.Tree.Queue.Pending() - b.Tree.Queue.Shelved()
		if count < tree.BatchLimit || count%64 != 0 && count < 2*tree.BatchLimit || b.Tree.Queue.Count(ready) < tree.BatchLimit {
			return nil
		}
		if o == nil {
			time.Sleep(50 * time.Millisecond)
			continue
		}
		o.Tell(count)
		if err := o.Persist(ctx, func() error { return b.hurry(ctx, ready) }); err != nil {
			return err
		}
	}
	return ctx.Err()
}
