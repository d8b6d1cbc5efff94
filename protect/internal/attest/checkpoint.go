package attest

import (
	"bytes"
	"context"
	"errors"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/sqlite"
)

// This file starts the checkpoints of files in use, and signs their copies.

// Checkpoint attests a copy of each file that is in use now, and returns when that
// is done. It is what Run does at each interval.
func (b *Batcher) Checkpoint(ctx context.Context) (err error) {
	for _, p := range b.Tree.Queue.InUse(time.Now()) {
		if !b.Tree.Queue.HasCheckpoint(p.Slot) {
			err = errors.Join(err, b.checkpoints.Take(ctx, b.Tree.Queue.BeginCheckpoint(p.Slot), p.Draft))
		}
	}
	return errors.Join(err, b.flush(ctx, queue.Selection{}), b.Trouble())
}

// startCheckpoints starts those that are due.
func (b *Batcher) startCheckpoints() {
	if b.Interval > 0 {
		for _, p := range b.checkpoints.Due(b.Interval) {
			b.startCheckpoint(p, func() {})
		}
	}
}

func (b *Batcher) startCheckpoint(p queue.Pick, done func()) {
	c := b.Tree.Queue.BeginCheckpoint(p.Slot)
	st, _ := b.Tree.Stat(p.Slot) // the size only picks the lane
	b.background.start(st.Size, func() bool { return b.Tree.Queue.Wanted(c) }, func(ctx context.Context) {
		defer done()
		err := b.checkpoints.Take(ctx, c, p.Draft)
		if err != nil && ctx.Err() == nil && !c.Again {
			b.log.Warn("a file in use could not be copied", "path", b.Tree.Path(p.Slot), "reason", err.Error())
		}
	})
}

// checkpointDatabase reports whether a pick is a database that was closed without
// its log being worked in, as when its program was killed. Its draft then waits for
// a checkpoint, so that one version has all its rows.
func (b *Batcher) checkpointDatabase(p queue.Pick) bool {
	d := p.Draft
	mayBe := d.Recovered || d.Written != nil && !d.Written.Read && sqlite.MayBeDatabase(d.Written.Size)
	if !mayBe || d.Checkpointed || d.Target != drafts.NewBytes || !b.Tree.HasHotLog(p.Slot) {
		return false
	}
	p.Next = new(*d)
	p.Next.Checkpointed = true
	b.Tree.Queue.Postpone(d)
	b.startCheckpoint(p, func() { b.Tree.Queue.Resume(p) })
	return true
}

// signCheckpoint gives a pick a Next that is the document of its copy, unless it is
// one already. It reports false for a copy that is not to be attested.
func (b *batch) signCheckpoint(p *queue.Pick, signer evidence.Signer) bool {
	w := p.Draft.Written
	attested, err := b.ledger.Document(b.ledger.Entry(p.Slot).Doc)
	same := err == nil && bytes.Equal(attested.Digests()[w.Hash], w.Digest) && !b.ledger.Lost(attested.ID)
	switch {
	case same:
		b.tree.Queue.EndCheckpoint(p.Checkpoint, nil)
		return false
	case w.Hash != b.Hash():
		b.tree.Queue.EndCheckpoint(p.Checkpoint, errors.New("the store's hash was changed meanwhile"))
		return false
	case p.Draft.Signed != nil:
		return true
	}
	p.Next = new(*p.Draft)
	if err := b.signBytes(p.Next, signer, evidence.Saved); err != nil {
		b.tree.Queue.EndCheckpoint(p.Checkpoint, err)
		return false
	}
	return true
}

// afterCheckpoint reports whether a name was last attested to hold a checkpoint.
func (b *batch) afterCheckpoint(slot ledger.Slot) bool {
	_, is := b.ledger.Checkpoint(slot)
	return is
}
