package replica

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/packed"
)

const (
	// checkEvery is how often all objects of a replica are looked for unasked.
	checkEvery = 24 * time.Hour
	// staleAfter is when the last such check no longer lets anything count as copied.
	staleAfter = 30 * checkEvery
)

func (c *Copier) checkDue(r *replica) bool {
	return c.home.Now().Sub(r.current().Checked).Abs() > checkEvery
}

// Verify looks for all that the replica with a name should hold, or for no name all
// replicas, and with deep reads it too. It writes nothing there, and returns what
// is known afterwards. A replica that could not be checked is Unconfirmed.
func (c *Copier) Verify(ctx context.Context, name string, deep bool, progress func(done int)) ([]Backlog, error) {
	chosen, err := c.named(name)
	if err != nil {
		return nil, err
	}
	count, backlogs := counter(progress), make([]Backlog, len(chosen))
	errs := each(chosen, func(i int, r *replica) (err error) {
		r.verifying.Add(1)
		defer raise(r.news)
		defer r.verifying.Add(-1)
		failure := c.look(ctx, r)
		if failure == nil && deep {
			failure = c.reread(ctx, r, scrubState{Started: c.home.Now()}, func(_ scrubState, pieces int) { count(pieces) })
		}
		backlogs[i], err = c.backlog(r)
		if failure != nil {
			backlogs[i].Unconfirmed = failure.Error()
		}
		return err
	})
	if errors.Is(ctx.Err(), context.Canceled) {
		return nil, ctx.Err()
	}
	return backlogs, errors.Join(errs...)
}

// look finds the replica in its place, and sees which of its objects are there.
func (c *Copier) look(ctx context.Context, r *replica) error {
	return r.alone(ctx, func(ctx context.Context) error {
		p := &shipping{Copier: c, to: r, ctx: ctx}
		if err := p.confirm(); err != nil {
			return err
		}
		return p.survey()
	})
}

// survey holds the listings of a replica against what the journal says is there.
func (p *shipping) survey() error {
	r, now := p.to, p.home.Now()
	if err := p.surveyPacks(p.ctx, r); err != nil {
		return err
	}
	stretches, err := p.shippedStretches(p.ctx, r)
	if err != nil {
		return err
	}
	identities, err := p.goodIdentities(p.ctx, r)
	if err != nil {
		return err
	}
	thin, gap := 0, journal.Position(0)
	if identities < wantedCopies {
		thin++
	}
	for _, s := range stretches {
		if len(s.Copies) < wantedCopies {
			thin++
		}
		if len(s.Copies) == 0 {
			gap = cmp.Or(gap, s.At)
		}
	}
	r.recheck = false
	return p.update(r, func(s *state) {
		if s.Failure == s.Unconfirmed {
			s.Failure, r.err = "", nil
		}
		s.Damage.Thin, s.Damage.Gap, s.Spared = thin, gap, s.Spared || thin == 0
		s.Checked, s.Unconfirmed = now, ""
	})
}

// surveyPacks notes which packs are missing or cut short, and forgets rot that hits
// nothing any more.
func (c *Copier) surveyPacks(ctx context.Context, r *replica) error {
	sizes, err := layout.ListPacks(ctx, r.bucket)
	if err != nil {
		return err
	}
	in, err := c.catalog(r).Inventory()
	if err != nil {
		return err
	}
	before := r.current().Damage.Rotten
	short, stillRotten := map[string]int64{}, map[string]bool{}
	_, err = in.Walk(func(p packed.Piece) {
		if p.End() > sizes[p.Pack] {
			short[p.Pack.String()] = sizes[p.Pack]
		}
		if (packed.Damage{Rotten: before}).Hits(p) {
			stillRotten[p.Pack.String()] = true
		}
	})
	if err != nil {
		return err
	}
	return c.setDamage(r, func(d *damage) {
		rotten := map[string][]int64{}
		for pack, offsets := range d.Rotten {
			if stillRotten[pack] || !slices.Equal(offsets, before[pack]) { // or found meanwhile
				rotten[pack] = offsets
			}
		}
		d.Short, d.Rotten = short, rotten
	})
}
