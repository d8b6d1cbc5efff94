package tree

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

	// Guarded by the tree's mu:
	draft    *drafts.Draft // of the copy, once that is whole
	copy     string        // its temporary name in staging, until package objects has it
	problem  error         // why it has failed
	finished bool          // its name has been attested since it began
}

// InUse returns the files that have had unattested bytes since before a time, and
// are open or have not settled.
func (t *Tree) InUse(before time.Time) (picks []Pick) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	now := time.Now()
	for slot, d := range t.table.All() {
		if d.Target == drafts.NewBytes && d.Cause != evidence.Found && !d.Since.After(before) && (d.Open || now.Sub(d.Touched) < t.Settle) {
			picks = append(picks, Pick{Slot: slot, Draft: d})
		}
	}
	return picks
}

// HasCheckpoint reports whether a name has one that is on its way.
func (t *Tree) HasCheckpoint(slot ledger.Slot) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	c := t.checkpoints[slot]
	return c != nil && c.problem == nil && t.wanted(c)
}

// BeginCheckpoint starts one for a name, in place of any that it has.
func (t *Tree) BeginCheckpoint(slot ledger.Slot) *Checkpoint {
	t.mu.Lock()
	old := t.checkpoints[slot]
	c := &Checkpoint{Slot: slot, Again: old != nil && !old.finished}
	t.checkpoints[slot] = c
	t.mu.Unlock()
	t.discard(old)
	return c
}

// Wanted reports whether a checkpoint is still of use.
func (t *Tree) Wanted(c *Checkpoint) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.wanted(c)
}

func (t *Tree) wanted(c *Checkpoint) bool {
	d := t.table.Get(c.Slot)
	return t.checkpoints[c.Slot] == c && !c.finished && d != nil && (d.Target == drafts.NewBytes || d.Signed != nil)
}

// OfferCheckpoint hands over a durable copy in staging, which has what w says and
// is of the file as it was at a time.
func (t *Tree) OfferCheckpoint(c *Checkpoint, copy string, w *drafts.Written, at time.Time) {
	t.mu.Lock()
	wanted := t.wanted(c)
	if wanted {
		c.copy, c.draft = copy, &drafts.Draft{
			Target: drafts.NewBytes, Cause: ledger.CauseCheckpoint, Detail: ledger.CheckpointDetail(at), Written: w, Touched: time.Now(),
		}
		own := t.table.Get(c.Slot)
		c.draft.Follows, c.draft.User, c.draft.Inode = own.Follows, own.User, own.Inode
	}
	t.mu.Unlock()
	if !wanted {
		t.Objects.Discard(copy)
	}
}

// EndCheckpoint ends one that is not to be attested, and says why if it has failed.
func (t *Tree) EndCheckpoint(c *Checkpoint, problem error) {
	t.mu.Lock()
	c.draft, c.problem = nil, problem
	if problem == nil && t.checkpoints[c.Slot] == c {
		delete(t.checkpoints, c.Slot)
	}
	t.mu.Unlock()
	t.discard(c)
}

// dropCheckpoints drops those that are of no use any more. It takes the lock.
func (t *Tree) dropCheckpoints() {
	var dropped []*Checkpoint
	t.mu.Lock()
	for slot, c := range t.checkpoints {
		if !t.wanted(c) {
			delete(t.checkpoints, slot)
			dropped = append(dropped, c)
		}
	}
	t.mu.Unlock()
	for _, c := range dropped {
		t.discard(c)
	}
}

// discard removes the copy of a checkpoint that has ended, if any. One that package
// objects has already is judged to be unneeded. It takes the lock.
func (t *Tree) discard(c *Checkpoint) {
	if c == nil {
		return
	}
	t.mu.Lock()
	name := c.copy
	c.copy = ""
	t.mu.Unlock()
	if name != "" {
		t.Objects.Discard(name)
	}
}

// finishCheckpoint is told of each pick that has been attested. No copy from before
// then may follow it.
func (t *Tree) finishCheckpoint(p Pick) {
	c := t.checkpoints[p.Slot]
	if c != nil && (p.Checkpoint == nil || p.Checkpoint == c) {
		c.finished = true
	}
	if d := t.table.Get(p.Slot); p.Checkpoint != nil && d != nil && !d.Follows.IsZero() && d.Follows == p.Draft.Follows {
		next := *d
		next.Follows = ledger.DocID{} // it is in the history now
		t.table.Set(p.Slot, &next)
	}
}

// checkpointDue reports whether a copy is ready, and has waited long enough for others.
func (t *Tree) checkpointDue(now time.Time) bool {
	ready, copying := false, false
	for _, c := range t.checkpoints {
		if !t.wanted(c) || c.draft != nil && now.Sub(c.draft.Touched) >= gathering {
			return true
		}
		ready, copying = ready || c.draft != nil, copying || c.draft == nil && c.problem == nil
	}
	return ready && !copying
}

// readyCheckpoint returns the pick for a name's copy, if one is ready.
func (t *Tree) readyCheckpoint(slot ledger.Slot) (p Pick, ready bool) {
	c := t.checkpoints[slot]
	if c == nil || c.draft == nil || !t.wanted(c) {
		return p, false
	}
	return Pick{Slot: slot, Draft: c.draft, Checkpoint: c}, true
}

// keepCheckpoints makes all stable that must be before the frozen picks' copies
// are attested: the intents of their names, and their place with package objects.
func (t *Tree) keepCheckpoints(frozen []Pick) error {
	var intents []drafts.Intent
	var sources []objects.Source
	frozen = slices.DeleteFunc(slices.Clone(frozen), func(p Pick) bool { return p.Checkpoint == nil })
	for _, p := range frozen {
		intents = append(intents, t.table.Get(p.Slot).Intent(p.Slot))
		if p.Checkpoint.copy != "" {
			sources = append(sources, objects.Source{Staged: objects.Staged{Doc: p.Draft.Doc, Size: p.Draft.Written.Size}, Copy: p.Checkpoint.copy})
		}
	}
	if len(frozen) == 0 {
		return nil
	}
	err := t.table.Intend(intents...)
	if err == nil {
		_, err = t.Objects.Keep(sources)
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
