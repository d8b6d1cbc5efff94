package protect

import (
	"context"
	"errors"
	"strings"
	"sync"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/tsa"
)

const (
	// linger is how long a settled draft waits for a busy store to fall quiet,
	// so that a long copy takes few attestations.
	linger = 5 * time.Second
	// problemPause is the least time before a file that could not be read is
	// tried again.
	problemPause = 30 * time.Second
)

// trouble is why batches are failing.
type trouble struct {
	err     error
	retryAt time.Time
	pause   time.Duration
}

func (s *Store) setTrouble(err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	old := s.trouble
	if err == nil {
		if s.trouble = (trouble{}); old.err != nil {
			s.options.Log.Info("batches go through again")
		}
		return
	}
	pause := min(max(2*old.pause, 250*time.Millisecond), 5*time.Second)
	if retry, ok := errors.AsType[tsa.RetryError](err); ok {
		pause = max(retry.RetryAt.Sub(s.options.Home.Now()), 50*time.Millisecond)
	}
	if len(s.rules) > 0 {
		pause = min(pause, 5*time.Second) // other directories may have other attesters
	}
	if s.trouble = (trouble{err, time.Now().Add(pause), pause}); old.err == nil {
		s.options.Log.Warn("a batch failed, and its files stay pending", "reason", err.Error())
	}
}

// settled reports whether a draft has been left alone for long enough.
func (s *Store) settled(d *draft, now time.Time) bool {
	quiet := now.Sub(d.touched)
	return !d.open && quiet >= s.options.Settle && (d.problem == nil || quiet >= problemPause || errors.Is(d.problem, errStillChanging))
}

// placeholder reports whether a draft is the empty file that a browser keeps
// beside an unfinished download. The caller holds mu.
func (s *Store) placeholder(slot ledger.Slot, d *draft) bool {
	if d.digest == nil || d.digest.size > 0 {
		return false
	}
	for _, suffix := range []string{".part", ".crdownload"} {
		if _, err := s.stat(ledger.Slot{Dir: slot.Dir, Name: slot.Name + suffix}); err == nil {
			return true
		}
	}
	return false
}

// due reports whether a batch should go now, and whether anything waits at all.
func (s *Store) due() (due, waiting bool) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	now := time.Now()
	waiting = s.drafts.count > 0 || len(s.staged) > 0 || s.trouble.err != nil
	if now.Before(s.trouble.retryAt) {
		return false, waiting
	}
	quiet, settled := now.Sub(s.activity) >= s.options.Settle, 0
	for slot, d := range s.drafts.all() {
		if s.settled(d, now) && (d.Kind != evidence.KindFile || !s.placeholder(slot, d)) {
			if settled++; quiet || settled >= batchLimit || now.Sub(d.touched) >= s.options.Settle+linger {
				return true, true
			}
		}
	}
	return s.drafts.count > 2*batchLimit && settled > 0 || s.drafts.count == 0 && waiting, waiting
}

// Run adopts what the store holds, attests files as they settle, and renews
// proofs when they are due, until ctx ends. Failures are logged, shown in the
// status of pending files, and tried again.
func (s *Store) Run(ctx context.Context) {
	if s.options.ReadOnly {
		s.keepIdling(ctx)
		return
	}
	var wg sync.WaitGroup
	defer wg.Wait()
	wg.Go(func() { s.maintain(ctx) })
	wg.Go(func() { s.keepIdling(ctx) })
	wg.Go(func() { s.keepReplicating(ctx) })
	if s.options.Scrub > 0 {
		wg.Go(func() { s.keepScrubbing(ctx) })
	}
	tick := min(max(s.options.Settle/4, 10*time.Millisecond), 250*time.Millisecond)
	for ctx.Err() == nil {
		due, waiting := s.due()
		if due {
			_ = s.flush(ctx, func(ledger.Slot, *draft) bool { return false }) // it is in s.trouble
		}
		var timer <-chan time.Time
		wake := s.wake
		if waiting {
			timer, wake = time.After(tick), nil
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-timer:
		}
	}
}

// maintain renews what is due, at the start and then every hour, and adopts
// once what was put in the store while it was not running.
func (s *Store) maintain(ctx context.Context) {
	adopted, failing := false, false
	for pause := time.Second; ctx.Err() == nil; {
		done, err := s.renew(ctx, Renewal{}, true)
		reason := strings.Join(done.Behind, "; ")
		if err != nil {
			reason = err.Error()
		}
		if reason != "" && !failing && ctx.Err() == nil {
			s.alert(Alert{AlertRenewalFailed, ".", reason})
		}
		if failing = reason != ""; !adopted {
			adopted = s.adopt(ctx, s.Top().slot, nil) == nil
		}
		next := time.Hour
		if err != nil {
			next, pause = pause, min(2*pause, 5*time.Minute)
		}
		rest(ctx, next)
	}
}
