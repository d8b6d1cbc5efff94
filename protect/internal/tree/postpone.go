package tree

import (
	"time"

	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// This file lets long work on a draft or on displaced bytes go on beside the
// batches, which leave those out meanwhile.

// gathering is how long what is ready waits for others that are being made ready.
const gathering = 2 * time.Second

// postponed is what batches leave out for now.
type postponed struct {
	drafts    map[*drafts.Draft]int // how many jobs each waits for
	displaced map[objects.Staged]bool
}

// Postpone keeps a draft out of batches until Resume has been called as often.
func (t *Tree) Postpone(d *drafts.Draft) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.postponed.drafts[d]++
}

// Resume ends a Postpone. The pick's Next, if any, takes the place of its draft,
// unless the name has changed since.
func (t *Tree) Resume(p Pick) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.postponed.drafts[p.Draft]--
	if t.postponed.drafts[p.Draft] == 0 {
		delete(t.postponed.drafts, p.Draft)
	}
	if p.Next != nil && t.table.Get(p.Slot) == p.Draft {
		t.table.Set(p.Slot, p.Next)
	}
}

// Outdated reports whether a pick's name has been changed since it was picked.
func (t *Tree) Outdated(p Pick) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Get(p.Slot) != p.Draft
}

// PostponeDisplaced says whether batches are to leave displaced bytes out.
func (t *Tree) PostponeDisplaced(k objects.Staged, postpone bool) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if postpone {
		t.postponed.displaced[k] = true
	} else {
		delete(t.postponed.displaced, k)
	}
}

// Displaced returns the displaced bytes that would go with a batch of picks.
func (t *Tree) Displaced(picks []Pick) []objects.Staged {
	if t.Objects.Idle() {
		return nil
	}
	picked := make(map[ledger.Slot]bool, len(picks))
	for _, p := range picks {
		picked[p.Slot] = true
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.displaced(picked)
}

// displaced returns the displaced bytes whose name is picked or has no draft.
func (t *Tree) displaced(picked map[ledger.Slot]bool) []objects.Staged {
	if t.Objects.Idle() {
		return nil
	}
	unattested := map[ledger.DocID]bool{}
	for _, d := range t.table.All() {
		if d.Signed != nil && !t.Ledger.Has(d.Doc) {
			unattested[d.Doc] = true
		}
	}
	for _, c := range t.checkpoints {
		if c.draft != nil && !t.Ledger.Has(c.draft.Doc) {
			unattested[c.draft.Doc] = true
		}
	}
	return t.Objects.Waiting(BatchLimit, func(k objects.Staged) bool { return t.goesWith(picked, k) && !unattested[k.Doc] })
}

func (t *Tree) goesWith(picked map[ledger.Slot]bool, k objects.Staged) bool {
	return (picked[k.Slot] || t.table.Get(k.Slot) == nil) && !t.postponed.displaced[k]
}

// Waits reports whether a batch for a selection is better put off: some of it is
// postponed, and all the rest has only just been prepared.
func (t *Tree) Waits(s Selection) (waits bool) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if len(t.postponed.drafts) == 0 {
		return false
	}
	now := time.Now()
	for slot, d := range t.table.All() {
		switch {
		case !t.selects(s, slot, d):
		case t.postponed.drafts[d] > 0:
			waits = true
		case !justPrepared(d, now):
			return false
		}
	}
	return waits
}

// justPrepared reports whether a draft may wait for others that are being
// prepared, so that many large files take few attestations.
func justPrepared(d *drafts.Draft, now time.Time) bool {
	return d.Prepared != nil && now.Sub(d.Prepared.At) < gathering
}
