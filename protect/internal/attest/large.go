package attest

import (
	"context"
	"crypto"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/queue"
)

// This file keeps batches short. A batch reads and syncs only so many bytes. The
// rest is done in the background, and a later batch finds the result.

const (
	smallFile   = 64 << 10  // what a batch takes on in any number
	largeFile   = 32 << 20  // what it never takes on
	batchBudget = 128 << 20 // for all those in between
)

// A budget is the bytes that a batch has taken on.
type budget struct{ spent atomic.Int64 }

// take reports whether the batch can take on a file, and if so counts it.
func (b *budget) take(size int64) bool {
	return size <= smallFile || size <= largeFile && b.spent.Add(size) <= batchBudget
}

// laneLimits are the largest sizes in each lane but the last. A job waits only
// for those in its own lane.
var laneLimits = [...]int64{16 << 20, 256 << 20, 4 << 30, 64 << 30}

// background runs long jobs.
type background struct {
	ctx     context.Context
	cancel  context.CancelFunc
	running sync.WaitGroup
	lanes   [len(laneLimits) + 1]chan struct{}

	mu       sync.Mutex
	verdicts map[objects.Staged]objects.Verdict // that no batch has used yet
}

func newBackground() *background {
	g := &background{verdicts: map[objects.Staged]objects.Verdict{}}
	g.ctx, g.cancel = context.WithCancel(context.Background())
	for i := range g.lanes {
		g.lanes[i] = make(chan struct{}, runtime.GOMAXPROCS(0))
	}
	return g
}

// start runs a job on so many bytes once its lane has room. The job's context
// ends when it is no longer wanted.
func (g *background) start(size int64, wanted func() bool, job func(context.Context)) {
	i, _ := slices.BinarySearch(laneLimits[:], size)
	g.running.Go(func() {
		g.lanes[i] <- struct{}{}
		defer func() { <-g.lanes[i] }()
		ctx, cancel := context.WithCancel(g.ctx)
		defer cancel()
		g.running.Go(func() {
			for ctx.Err() == nil && wanted() {
				Sleep(ctx, 250*time.Millisecond)
			}
			cancel()
		})
		job(ctx)
	})
}

// Stop ends the work in the background. No batch may be made during or after it.
func (b *Batcher) Stop() {
	b.background.cancel()
	b.background.running.Wait()
}

// prepare has a pick's file synced and read in the background.
func (b *Batcher) prepare(p queue.Pick, size int64, h crypto.Hash) {
	b.Tree.Queue.Postpone(p.Draft)
	b.background.start(size, func() bool { return !b.Tree.Queue.Outdated(p) }, func(ctx context.Context) {
		p := p
		p.Next = unsigned(p.Draft)
		p.Next.Problem = b.Tree.Queue.Prepare(ctx, &p, h)
		if ctx.Err() != nil {
			p.Next = nil
		} else if p.Next.Problem != nil {
			p.Next.Touched = time.Now()
		}
		b.Tree.Queue.Resume(p)
	})
}

// postponeDisplaced has the displaced bytes that are too much for the batch
// checked in the background. Their names wait with them, so that a finding is
// attested with the change that brought it to light.
func (b *batch) postponeDisplaced() {
	large := map[ledger.Slot][]objects.Staged{}
	for _, k := range b.tree.Queue.Displaced(b.picks) {
		_, judged := b.batcher.background.verdict(k)
		if !judged && !b.budget.take(k.Size) {
			large[k.Slot] = append(large[k.Slot], k)
		}
	}
	b.picks = slices.DeleteFunc(b.picks, func(p queue.Pick) bool {
		list := large[p.Slot]
		delete(large, p.Slot)
		for _, k := range list {
			b.batcher.judgeLater(k, p)
		}
		return len(list) > 0
	})
	for _, list := range large {
		for _, k := range list {
			b.batcher.judgeLater(k, queue.Pick{})
		}
	}
}

// judgeLater checks displaced bytes in the background, while a pick waits, if any.
func (b *Batcher) judgeLater(k objects.Staged, waiting queue.Pick) {
	g := b.background
	b.Tree.Queue.Postpone(waiting.Draft)
	b.Tree.Queue.PostponeDisplaced(k, true)
	g.start(k.Size, func() bool { return true }, func(ctx context.Context) {
		defer b.Tree.Queue.Resume(waiting)
		defer b.Tree.Queue.PostponeDisplaced(k, false)
		verdict := b.judge(ctx, k)
		if ctx.Err() == nil {
			g.mu.Lock()
			defer g.mu.Unlock()
			g.verdicts[k] = verdict
		}
	})
}

// judge returns the verdict on displaced bytes, and reads them unless it is known.
func (b *Batcher) judge(ctx context.Context, k objects.Staged) objects.Verdict {
	verdict, judged := b.background.verdict(k)
	if judged {
		return verdict
	}
	verdict, err := b.Tree.Objects.Judge(ctx, k)
	if err != nil && !errors.Is(err, context.Canceled) {
		b.log.Warn("an old version is kept unchecked", "reason", err.Error())
	}
	return verdict
}

func (g *background) verdict(k objects.Staged) (v objects.Verdict, known bool) {
	g.mu.Lock()
	defer g.mu.Unlock()
	v, known = g.verdicts[k]
	return v, known
}

// forget drops the verdicts that a batch has used.
func (g *background) forget(used []objects.Staged) {
	g.mu.Lock()
	defer g.mu.Unlock()
	for _, k := range used {
		delete(g.verdicts, k)
	}
}

// hurry makes a batch for a selection, as soon as that is of any use.
func (b *Batcher) hurry(ctx context.Context, s queue.Selection) error {
	for b.Tree.Queue.Waits(s) && ctx.Err() == nil {
		Sleep(ctx, 20*time.Millisecond)
	}
	return b.flush(ctx, s)
}
