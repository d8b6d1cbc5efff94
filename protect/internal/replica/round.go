package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/remote"
)

// A reason is why a round takes place.
type reason int

const (
	background reason = iota // there is news
	closing                  // the store is about to be closed
	asked                    // someone waits for the result, so nothing is taken on trust
)

// Sync brings the replica with a name up to date, or for no name all of them. It
// looks for every object there, reads some, and fails if a version stays damaged.
func (c *Copier) Sync(ctx context.Context, name string, progress func(done int)) error {
	chosen, err := c.named(name)
	if err != nil {
		return err
	}
	err = c.rounds(ctx, chosen, asked, counter(progress))
	for _, r := range chosen {
		if count, paths := c.damageReport(r); err == nil && count > 0 {
			err = fmt.Errorf("%w: %s has lost what the store cannot give it again: %s", attest.ErrPending, c.title(r), firstOf(paths, count))
		}
	}
	return err
}

func firstOf(list []string, count int) string {
	if count == 1 {
		return list[0]
	}
	return fmt.Sprintf("%s, and %d more", list[0], count-1)
}

// CatchUp sends the replicas what they are known to lack. It passes over one that
// Sync has just failed on, and fails only for one that is still behind.
func (c *Copier) CatchUp(ctx context.Context) error {
	all := c.replicas()
	if !slices.ContainsFunc(all, c.lacks) {
		return nil
	}
	err := c.rounds(ctx, all, closing, func(int) {})
	if !slices.ContainsFunc(all, c.lacks) {
		return nil
	}
	return err
}

// counter returns a function that adds up counts from several goroutines for progress.
func counter(progress func(done int)) func(more int) {
	var mu sync.Mutex
	done := 0
	return func(more int) {
		mu.Lock()
		defer mu.Unlock()
		done += more
		if progress != nil {
			progress(done)
		}
	}
}

// each runs work for every replica at the same time, so that none waits for another.
func each(replicas []*replica, work func(i int, r *replica) error) []error {
	var wg sync.WaitGroup
	errs := make([]error, len(replicas))
	for i, r := range replicas {
		wg.Go(func() { errs[i] = work(i, r) })
	}
	wg.Wait()
	return errs
}

// rounds gives each of the chosen a round. What goes to one replica is noted in the
// journal, which all have, so with several a short second round follows.
func (c *Copier) rounds(ctx context.Context, chosen []*replica, why reason, progress func(int)) error {
	errs := each(chosen, func(_ int, r *replica) error { return c.round(ctx, r, why, progress) })
	if len(chosen) > 1 && ctx.Err() == nil {
		first := errs
		if why == asked {
			why = background
		}
		errs = each(chosen, func(i int, r *replica) error {
			if first[i] != nil {
				return first[i]
			}
			return c.round(ctx, r, why, progress)
		})
	}
	return errors.Join(errs...)
}

// round brings one replica up to date, and notes how that went.
func (c *Copier) round(ctx context.Context, r *replica, why reason, progress func(int)) error {
	if c.tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	err := r.alone(ctx, func(ctx context.Context) error {
		if why == closing && (r.gaveUp || !c.lacks(r)) {
			return nil
		} else if why == asked {
			clear(r.tried)
			r.recheck = true
		}
		r.mu.Lock()
		r.started = c.home.Now()
		r.mu.Unlock()
		err := (&shipping{Copier: c, to: r, ctx: ctx, asked: why == asked, progress: progress}).run()
		r.gaveUp = err != nil && why == asked
		if errors.Is(ctx.Err(), context.Canceled) {
			return err
		}
		return cmp.Or(err, c.noteOutcome(r, err))
	})
	if err != nil {
		return fmt.Errorf("%w: %s: %w", attest.ErrPending, c.title(r), err)
	}
	return nil
}

func (c *Copier) noteOutcome(r *replica, failure error) error {
	damaged, _ := c.damageReport(r)
	complete := failure == nil && damaged == 0 && len(c.skipped(r)) == 0
	return c.update(r, func(s *state) {
		r.err, s.Failure, s.Behind = failure, "", cmp.Or(s.Behind, r.started)
		if failure != nil {
			s.Failure = failure.Error()
		} else if complete {
			s.Behind = time.Time{}
		}
		r.started = time.Time{}
	})
}

func (p *shipping) run() error {
	for _, step := range []func() error{p.confirm, p.unrecorded, p.documents, p.journal} {
		if err := step(); err != nil {
			return err
		}
	}
	// An erasure that the service refuses must not let the disk fill up.
	var failure error
	for _, step := range []func() error{p.erasePurged, p.checkAndMend, p.evict, p.journal, p.noteLock} {
		failure, p.next = cmp.Or(failure, step()), load{}
	}
	return failure
}

// confirm finds the replica in its place, with our journal and no other.
func (p *shipping) confirm() error {
	if err := p.tree.Refresh(false); err != nil {
		return err
	}
	if findings := p.ledger.Findings().List(); len(findings) > 0 {
		return fmt.Errorf(`nothing is copied until "mopsfs fsck --repair" or "mopsfs accept" has dealt with this: %s`, findings[0])
	}
	r, before := p.to, p.to.current()
	shipped, err := before.Shipped, p.recognise(p.ctx, r)
	if err == nil {
		shipped, err = p.catchUp(p.ctx, r, before.Shipped)
	}
	if errors.Is(p.ctx.Err(), context.Canceled) {
		return p.ctx.Err()
	} else if err != nil {
		return errors.Join(err, p.update(r, func(s *state) { s.Unconfirmed = err.Error() }))
	}
	// What was in doubt stays so until all has been looked for.
	r.recheck = r.recheck || before.Unconfirmed != ""
	return p.update(r, func(s *state) { s.Shipped = shipped })
}

// noteLock finds out how the replica locks its objects.
func (p *shipping) noteLock() error {
	lock, err := p.to.bucket.Locking(p.ctx)
	if err != nil {
		return err
	}
	if lock == remote.LockUnknown && p.to.current().Lock != lock {
		p.tree.Log.Warn("in " + p.title(p.to) + ", " + remote.LockUnknownAdvice)
	}
	return p.update(p.to, func(s *state) { s.Lock = lock })
}

// Run copies whatever is new, a moment after it comes, until ctx ends. Unless scrub
// is zero, it also rereads each replica that often.
func (c *Copier) Run(ctx context.Context, scrub time.Duration) {
	var wg sync.WaitGroup
	defer wg.Wait()
	for started := map[*replica]bool{}; ctx.Err() == nil; {
		for _, r := range c.replicas() {
			raise(r.news)
			if started[r] {
				continue
			}
			started[r] = true
			ctx, cancel := context.WithCancel(ctx)
			context.AfterFunc(r.life, cancel)
			wg.Go(func() { c.follow(ctx, r) })
			if scrub > 0 {
				wg.Go(func() { c.keepRereading(ctx, r, scrub) })
			}
		}
		select {
		case <-ctx.Done():
		case <-c.news:
		}
	}
}

// follow keeps one replica up to date.
func (c *Copier) follow(ctx context.Context, r *replica) {
	_ = r.alone(ctx, func(context.Context) error { // else there is nothing to follow
		r.recheck = true
		return nil
	})
	for pause := time.Second; ctx.Err() == nil; attest.Sleep(ctx, pause) {
		before := r.current().Shipped
		err := c.round(ctx, r, background, func(int) {})
		for _, other := range c.replicas() {
			if other != r && other.current().Limit > 0 && r.current().Shipped != before {
				raise(other.news) // more versions may leave the store now
			}
		}
		if err != nil {
			if pause == time.Second && ctx.Err() == nil {
				c.tree.Log.Warn(c.title(r)+" is behind, and will be tried again", "reason", err.Error())
			}
			pause = min(2*pause, 30*time.Second)
			continue
		}
		pause = time.Second
		c.await(ctx, r)
	}
}

// await returns when a replica has news, or is due to be checked.
func (c *Copier) await(ctx context.Context, r *replica) {
	for !c.checkDue(r) {
		select {
		case <-ctx.Done():
			return
		case <-r.news:
			return
		case <-time.After(time.Hour): // a sleeping machine's timers stand still
		}
	}
}
