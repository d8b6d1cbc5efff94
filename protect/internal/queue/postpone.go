package queue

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
func (q *Queue) Postpone(d *drafts.Draft) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.postponed.drafts[d]++
}

// Resume ends a Postpone. The pick's Next, if any, takes the place of its draft,
// unless the name has changed since.
func (q *Queue) Resume(p Pick) {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.postponed.drafts[p.Draft]--
	if q.postponed.drafts[p.Draft] == 0 {
		delete(q.postponed.drafts, p.Draft)
	}
	if p.Next != nil && q.table.Get(p.Slot) == p.Draft {
		q.table.Set(p.Slot, p.Next)
	}
}

// Outdated reports whether a pick's name has been changed since it was picked.
func (q *Queue) Outdated(p Pick) bool {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.table.Get(p.Slot) != p.Draft
}

// PostponeDisplaced says whether batches are to leave displaced bytes out.
func (q *Queue) PostponeDisplaced(k objects.Staged, postpone bool) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if postpone {
		q.postponed.displaced[k] = true
	} else {
		delete(q.postponed.displaced, k)
	}
}

// Displaced returns the displaced bytes that would go with a batch of picks.
func (q *Queue) Displaced(picks []Pick) []objects.Staged {
	if q.objects.Idle() {
		return nil
	}
	picked := make(map[ledger.Slot]bool, len(picks))
	for _, p := range picks {
		picked[p.Slot] = true
	}
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.displaced(picked)
}

// displaced returns the displaced bytes whose name is picked or has no draft.
func (q *Queue) displaced(picked map[ledger.Slot]bool) []objects.Staged {
	if q.objects.Idle() {
		return nil
	}
	unattested := map[ledger.DocID]bool{}
	for _, d := range q.table.All() {
		if d.Signed != nil && !q.ledger.Has(d.Doc) {
			unattested[d.Doc] = true
		}
	}
	for _, c := range q.checkpoints {
		if c.draft != nil && !q.ledger.Has(c.draft.Doc) {
			unattested[c.draft.Doc] = true
		}
	}
	return q.objects.Waiting(BatchLimit, func(k objects.Staged) bool { return q.goesWith(picked, k) && !unattested[k.Doc] })
}

func (q *Queue) goesWith(picked map[ledger.Slot]bool, k objects.Staged) bool {
	return (picked[k.Slot] || q.table.Get(k.Slot) == nil) && !q.postponed.displaced[k]
}

// Waits reports whether a batch for a selection is better put off: some of it is
// postponed, and all the rest has only just been prepared.
func (q *Queue) Waits(s Selection) (waits bool) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	if len(q.postponed.drafts) == 0 {
		return false
	}
	now := time.Now()
	for slot, d := range q.table.All() {
		switch {
		case !q.selects(s, slot, d):
		case q.postponed.drafts[d] > 0:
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
