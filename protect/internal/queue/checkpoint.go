package queue

import (
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// This file takes the copy of a file in use to its batch. The batch attests the
// copy as what the name holds, and leaves the name's draft: the file goes on being
// a change that is not attested, and its intent keeps it from passing for tampering.

// A Checkpoint is a copy of a file in use, from its start until it is attested.
type Checkpoint struct {
	Slot  ledger.Slot
	Again bool // it takes the place of one that was not attested

	// Guarded by the queue's mu:
	draft    *drafts.Draft // of the copy, once that is whole
	copy     string        // its temporary name in staging, until package objects has it
	problem  error         // why it has failed
	finished bool          // its name has been attested since it began
}

// InUse returns the files that have had unattested bytes since before a time, and
// are open or have not settled.
func (q *Queue) InUse(before time.Time) (picks []Pick) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	now := time.Now()
	for slot, d := range q.table.All() {
		if d.Target == drafts.NewBytes && d.Cause != evidence.Found && !d.Since.After(before) && (d.Open || now.Sub(d.Touched) < q.settle) {
			picks = append(picks, Pick{Slot: slot, Draft: d})
		}
	}
	return picks
}

// HasCheckpoint reports whether a name has one that is on its way.
func (q *Queue) HasCheckpoint(slot ledger.Slot) bool {
	q.mu.RLock()
	defer q.mu.RUnlock()
	c := q.checkpoints[slot]
	return c != nil && c.problem == nil && q.wanted(c)
}

// CheckpointProblem returns why the last copy of a name has failed, if it has. The
// caller holds the lock.
func (q *Queue) CheckpointProblem(slot ledger.Slot) error {
	if c := q.checkpoints[slot]; c != nil {
		return c.problem
	}
	return nil
}

// BeginCheckpoint starts one for a name, in place of any that it has.
func (q *Queue) BeginCheckpoint(slot ledger.Slot) *Checkpoint {
	q.mu.Lock()
	old := q.checkpoints[slot]
	c := &Checkpoint{Slot: slot, Again: old != nil && !old.finished}
	q.checkpoints[slot] = c
	q.mu.Unlock()
	q.discard(old)
	return c
}

// Wanted reports whether a checkpoint is still of use.
func (q *Queue) Wanted(c *Checkpoint) bool {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.wanted(c)
}

func (q *Queue) wanted(c *Checkpoint) bool {
	d := q.table.Get(c.Slot)
	return q.checkpoints[c.Slot] == c && !c.finished && d != nil && (d.Target == drafts.NewBytes || d.Signed != nil)
}

// OfferCheckpoint hands over a durable copy in staging, which has what w says and
// is of the file as it was at a time.
func (q *Queue) OfferCheckpoint(c *Checkpoint, copy string, w *drafts.Written, at time.Time) {
	q.mu.Lock()
	wanted := q.wanted(c)
	if wanted {
		c.copy, c.draft = copy, &drafts.Draft{
			Target: drafts.NewBytes, Cause: ledger.CauseCheckpoint, Detail: ledger.CheckpointDetail(at), Written: w, Touched: time.Now(),
		}
		own := q.table.Get(c.Slot)
		c.draft.Follows, c.draft.User, c.draft.Inode = own.Follows, own.User, own.Inode
	}
	q.mu.Unlock()
	if !wanted {
		q.objects.Discard(copy)
	}
}

// EndCheckpoint ends one that is not to be attested, and says why if it has failed.
func (q *Queue) EndCheckpoint(c *Checkpoint, problem error) {
	q.mu.Lock()
	c.draft, c.problem = nil, problem
	if problem == nil && q.checkpoints[c.Slot] == c {
		delete(q.checkpoints, c.Slot)
	}
	q.mu.Unlock()
	q.discard(c)
}

// dropCheckpoints drops those that are of no use any more. It takes the lock.
func (q *Queue) dropCheckpoints() {
	var dropped []*Checkpoint
	q.mu.Lock()
	for slot, c := range q.checkpoints {
		if !q.wanted(c) {
			delete(q.checkpoints, slot)
			dropped = append(dropped, c)
		}
	}
	q.mu.Unlock()
	for _, c := range dropped {
		q.discard(c)
	}
}

// discard removes the copy of a checkpoint that has ended, if any. One that package
// objects has already is judged to be unneeded. It takes the lock.
func (q *Queue) discard(c *Checkpoint) {
	if c == nil {
		return
	}
	q.mu.Lock()
	name := c.copy
	c.copy = ""
	q.mu.Unlock()
	if name != "" {
		q.objects.Discard(name)
	}
}

// finishCheckpoint is told of each pick that has been attested. No copy from before
// then may follow it.
func (q *Queue) finishCheckpoint(p Pick) {
	c := q.checkpoints[p.Slot]
	if c != nil && (p.Checkpoint == nil || p.Checkpoint == c) {
		c.finished = true
	}
	if d := q.table.Get(p.Slot); p.Checkpoint != nil && d != nil && !d.Follows.IsZero() && d.Follows == p.Draft.Follows {
		next := *d
		next.Follows = ledger.DocID{} // it is in the history now
		q.table.Set(p.Slot, &next)
	}
}

// checkpointDue reports whether a copy is ready, and has waited long enough for others.
func (q *Queue) checkpointDue(now time.Time) bool {
	ready, copying := false, false
	for _, c := range q.checkpoints {
		if !q.wanted(c) || c.draft != nil && now.Sub(c.draft.Touched) >= gathering {
			return true
		}
		ready, copying = ready || c.draft != nil, copying || c.draft == nil && c.problem == nil
	}
	return ready && !copying
}

// readyCheckpoint returns the pick for a name's copy, if one is ready.
func (q *Queue) readyCheckpoint(slot ledger.Slot) (p Pick, ready bool) {
	c := q.checkpoints[slot]
	if c == nil || c.draft == nil || !q.wanted(c) {
		return p, false
	}
	return Pick{Slot: slot, Draft: c.draft, Checkpoint: c}, true
}

// keepCheckpoints makes all stable that must be before the frozen picks' copies
// are attested: the intents of their names, and their place with package objects.
func (q *Queue) keepCheckpoints(frozen []Pick) error {
	var intents []drafts.Intent
	var sources []objects.Source
	frozen = slices.DeleteFunc(slices.Clone(frozen), func(p Pick) bool { return p.Checkpoint == nil })
	for _, p := range frozen {
		intents = append(intents, q.table.Get(p.Slot).Intent(p.Slot))
		if p.Checkpoint.copy != "" {
			sources = append(sources, objects.Source{Staged: objects.Staged{Doc: p.Draft.Doc, Size: p.Draft.Written.Size}, Copy: p.Checkpoint.copy})
		}
	}
	if len(frozen) == 0 {
		return nil
	}
	err := q.table.Intend(intents...)
	if err == nil {
		_, err = q.objects.Keep(sources)
	}
	for _, p := range frozen {
		p.Checkpoint.draft = p.Draft
		if err == nil {
			p.Checkpoint.copy = ""
		} else {
			p.Checkpoint.draft, p.Checkpoint.problem = nil, err
		}
	}
	return err
}
