package replica

import (
	"bytes"
	"context"
	"maps"
	"math/rand/v2"
	"slices"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
)

// A rereading takes the packs in parts, by the first bits of their names, which
// bounds its memory and lets it go on after a restart. The journal is the last part.
const (
	packParts = 16
	allParts  = packParts + 1
)

// scrubState is how far the rereading of a replica has got.
type scrubState struct {
	Started time.Time `json:"started"`
	Part    int       `json:"part"` // the next; allParts between two rereadings
}

// reread reads all that a replica holds, from a given part on, and notes what is
// damaged. It calls step after each object and part, and keeps nobody waiting.
func (c *Copier) reread(ctx context.Context, r *replica, at scrubState, step func(at scrubState, pieces int)) error {
	for at.Part < allParts {
		var err error
		if at.Part < packParts {
			err = c.rereadPacks(ctx, r, at.Part, func(pieces int) { step(at, pieces) })
		} else {
			err = c.rereadJournal(ctx, r, func() { step(at, 0) })
		}
		if err != nil {
			return err
		}
		at.Part++
		step(at, 0)
	}
	if err := c.look(ctx, r); err != nil {
		return err
	}
	return c.update(r, func(s *state) { s.Reread, s.Scrub = at.Started, at })
}

func (c *Copier) rereadPacks(ctx context.Context, r *replica, part int, step func(pieces int)) error {
	in, err := c.catalog(r).Inventory()
	if err != nil {
		return err
	}
	packs, err := in.Packs(func(id ledger.PackID) bool { return int(id[0])*packParts/256 == part })
	if err != nil {
		return err
	}
	for _, pieces := range packs {
		if err := c.readPack(ctx, r, pieces, nil); err != nil {
			return err
		}
		step(len(pieces))
	}
	return ctx.Err()
}

// readPack checks pieces of one pack, and notes those that are damaged. Visit, if
// not nil, gets each one's bytes as stored, and the loss that it has suffered, if any.
func (c *Copier) readPack(ctx context.Context, r *replica, pieces []packed.Piece, visit func(p packed.Piece, stored []byte, loss error) error) error {
	reader, known := packed.NewReader(ctx, r.bucket), r.current().Damage
	defer reader.Close()
	var bad []int64
	for i, p := range pieces {
		stored, err := []byte(nil), packed.ErrCutShort
		if !known.CutsOff(p) {
			stored, err = c.catalog(r).ReadChecked(reader, pieces[i:])
			if layout.IsLoss(err) {
				bad = append(bad, p.Offset)
			} else if err != nil {
				return err
			}
		}
		if visit != nil {
			if err := visit(p, stored, err); err != nil {
				return err
			}
		}
	}
	if len(bad) > 0 { // unless the whole disk has been taken away
		if err := c.recognise(ctx, r); err != nil {
			return err
		}
	}
	return c.markPieces(r, pieces[0].Pack, pieces, bad)
}

// rereadJournal holds every copy of the journal that counts as good against ours.
func (c *Copier) rereadJournal(ctx context.Context, r *replica, step func()) error {
	stretches, err := c.shippedStretches(ctx, r)
	if err != nil {
		return err
	}
	return c.readStretches(ctx, r, stretches, step)
}

func (c *Copier) readStretches(ctx context.Context, r *replica, stretches []layout.Stretch, step func()) error {
	var bad []string
	for _, s := range stretches {
		ours, _, err := c.ledger.Journal().Bytes(s.Extent)
		if err != nil {
			return err
		} else if !c.clean(s.At, ours) {
			continue // the replica's may be the better one
		}
		for _, o := range s.Copies {
			theirs, err := layout.ReadRange(ctx, r.bucket, o.Key, 0, s.Size)
			if err != nil && !layout.IsLoss(err) {
				return err
			} else if !bytes.Equal(ours, theirs) {
				bad = append(bad, o.Key)
			}
		}
		step()
	}
	if len(bad) == 0 {
		return ctx.Err()
	}
	if err := c.recognise(ctx, r); err != nil {
		return err
	}
	return c.setDamage(r, func(d *damage) { d.Objects = slices.Concat(d.Objects, bad) })
}

// A spot check stops at these limits, for the packs and again for the journal.
const (
	spotBytes   = 32 << 20
	spotObjects = 32
)

// spotCheck reads objects that are picked at random, which for a small replica is all.
// A listing cannot tell that an object was overwritten, or that a disk returns noise.
func (p *shipping) spotCheck() error {
	in, err := p.catalog(p.to).Inventory()
	if err != nil {
		return err
	}
	sizes := map[ledger.PackID]int64{}
	if _, err := in.Walk(func(k packed.Piece) { sizes[k.Pack] += k.Length }); err != nil {
		return err
	}
	picked := pick(slices.Collect(maps.Keys(sizes)), func(id ledger.PackID) int64 { return sizes[id] })
	packs, err := in.Packs(func(id ledger.PackID) bool { return slices.Contains(picked, id) })
	if err != nil {
		return err
	}
	for _, pieces := range packs {
		if pieces[0].Length > chunkPackSize { // a document of format 1, which may have any size
			continue
		}
		if err := p.readPack(p.ctx, p.to, pieces, nil); err != nil {
			return err
		}
	}
	stretches, err := p.shippedStretches(p.ctx, p.to)
	if err != nil {
		return err
	}
	return p.readStretches(p.ctx, p.to, pick(stretches, func(s layout.Stretch) int64 { return wantedCopies * s.Size }), func() {})
}

// pick returns some of all at random, until they fill a spot check.
func pick[T any](all []T, size func(T) int64) []T {
	rand.Shuffle(len(all), func(i, j int) { all[i], all[j] = all[j], all[i] })
	n := 0
	for total := int64(0); n < min(len(all), spotObjects) && total < spotBytes; n++ {
		total += size(all[n])
	}
	return all[:n]
}

// scrubRest is how much longer than it has worked a mount's rereading then rests.
const scrubRest = 9

// keepRereading rereads a replica, slowly, once in each period, until ctx ends.
func (c *Copier) keepRereading(ctx context.Context, r *replica, period time.Duration) {
	remember := func(at scrubState) {
		if err := c.update(r, func(s *state) { s.Scrub = at }); err != nil {
			c.tree.Log.Warn(err.Error())
		}
	}
	if r.current().Scrub.Started.IsZero() {
		remember(scrubState{c.home.Now(), allParts})
	}
	for ctx.Err() == nil {
		at := r.current().Scrub
		if at.Part == allParts {
			if wait := at.Started.Add(period).Sub(c.home.Now()); wait > 0 {
				attest.Sleep(ctx, min(wait, time.Hour)) // a sleeping machine's timers stand still
				continue
			}
			at = scrubState{Started: c.home.Now()}
		}
		err := c.rereadSlowly(ctx, r, at, remember)
		raise(r.news)
		if err != nil && ctx.Err() == nil {
			c.tree.Log.Warn("rereading "+c.title(r)+" failed, and will be tried again", "reason", err.Error())
			attest.Sleep(ctx, min(max(period, time.Second), time.Hour))
		}
	}
}

func (c *Copier) rereadSlowly(ctx context.Context, r *replica, from scrubState, remember func(scrubState)) error {
	err := c.look(ctx, r)
	if err != nil {
		return err
	}
	_ = r.alone(ctx, func(context.Context) error { // else rereading fails too
		clear(r.tried)
		return nil
	})
	rested, saved := time.Now(), time.Now()
	return c.reread(ctx, r, from, func(at scrubState, _ int) {
		if r.current().Damage.InPacks() {
			raise(r.news)
		}
		if at.Part < allParts && time.Since(saved) > time.Minute {
			saved = time.Now()
			remember(at)
		}
		if worked := time.Since(rested); worked > 20*time.Millisecond {
			attest.Sleep(ctx, min(scrubRest*worked, time.Minute))
			rested = time.Now()
		}
	})
}
