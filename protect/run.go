package protect

import (
	"context"
	"runtime"
	"runtime/debug"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/watch"
)

// Run adopts what the store holds, attests files as they settle, and renews
// proofs when they are due, until ctx ends. Failures are logged, shown in the
// status of pending files, and tried again.
func (s *Store) Run(ctx context.Context) {
	var wg sync.WaitGroup
	defer wg.Wait()
	idle := &idleness{ended: newSignal()}
	wg.Go(func() { s.keepIdling(ctx, idle) })
	if s.disk.ReadOnly {
		return
	}
	wg.Go(func() { s.batcher.Run(ctx) })
	wg.Go(func() { s.batcher.KeepAdopting(ctx) })
	wg.Go(func() { s.attrs.Run(ctx) })
	wg.Go(func() { s.priors.Run(ctx) })
	wg.Go(func() { s.compact.Run(ctx) })
	wg.Go(func() { s.maintain(ctx) })
	wg.Go(func() { s.dater.Run(ctx) })
	wg.Go(func() { s.signers.Run(ctx) })
	wg.Go(func() { s.keeper.Run(ctx) })
	wg.Go(func() { s.copier.Run(ctx, s.options.Scrub) })
	wg.Go(func() { keepWatch(ctx, s, idle) })
	if s.options.Scrub > 0 {
		wg.Go(func() { s.checker.KeepScrubbing(ctx, s.options.Scrub, mender{s}) })
	}
}

// maintain renews what is due, at the start and then every hour, and adopts
// once what was put in the store while it was not running.
func (s *Store) maintain(ctx context.Context) {
	adopted, failing := false, false
	var expiry watch.Alarm[string]
	for pause := time.Second; ctx.Err() == nil; {
		var done Renewed
		var err error
		if s.renewer.TryLock() { // else someone is at it
			done, err = s.renew(ctx, Renewal{}, true)
			s.renewer.Unlock()
		}
		reason := strings.Join(done.Behind, "; ")
		if err != nil {
			reason = err.Error()
		}
		if reason != "" && !failing && ctx.Err() == nil {
			s.options.alert(Alert{AlertRenewalFailed, ".", reason})
		}
		failing = reason != ""
		nextExpiry, _ := s.renewer.NextExpiry() // the renewal has told of any error
		for _, soon := range expiry.Update(time.Now(), map[string]time.Duration{expiring(s, nextExpiry): 0}) {
			if soon != "" {
				s.options.alert(Alert{AlertExpiring, ".", soon})
			}
		}
		adopted = adopted || s.batcher.Adopt(ctx, s.tree.Top(), nil) == nil
		s.disk.KeepReserve()
		next := time.Hour
		if err != nil {
			next, pause = pause, min(2*pause, time.Hour)
		}
		attest.Sleep(ctx, next)
	}
}

// A signal holds a token once it has been raised.
type signal chan struct{}

func newSignal() signal { return make(signal, 1) }

func (s signal) raise() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// idleAfter is when a store that nobody uses gives back its caches.
const idleAfter = 20 * time.Second

// An idleness lets one goroutine sleep while the store is idle.
type idleness struct {
	on    atomic.Bool
	ended signal
}

// wait returns once the store is not idle, and at the latest after a while.
func (i *idleness) wait(ctx context.Context, longest time.Duration) {
	if !i.on.Load() {
		return
	}
	select {
	case <-ctx.Done():
	case <-i.ended:
	case <-time.After(longest):
	}
}

// keepIdling gives back the caches whenever the store has fallen idle.
func (s *Store) keepIdling(ctx context.Context, idle *idleness) {
	for timer := time.NewTimer(idleAfter); ; {
		select {
		case <-ctx.Done():
			return
		case <-s.used:
			timer.Reset(idleAfter)
			if idle.on.Swap(false) {
				idle.ended.raise()
			}
			attest.Sleep(ctx, time.Second) // so that not every use wakes this
		case <-timer.C:
			idle.on.Store(true)
			if err := s.ledger.Rest(); err != nil {
				s.options.Log.Warn(err.Error())
			}
			s.checker.Forget()
			s.copier.Forget()
			s.signers.Forget()
			runtime.GC()
			s.tree.Shrink()
			debug.FreeOSMemory()
		}
	}
}
