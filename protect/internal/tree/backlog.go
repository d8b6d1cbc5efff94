package tree

import (
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
)

// This file keeps the drafts in memory to a few batches' worth, when files come
// faster than an attester takes them. The others wait in the table's backlog.

const (
	// shelveEvery is by how many the drafts in memory may grow.
	shelveEvery = 3 * BatchLimit
	// recallStep is how many records are gone through with the lock held.
	recallStep = 512
)

// shelve moves new files' drafts to the backlog if there are too many, but for
// those of the next batch.
func (t *Tree) shelve() {
	t.afterShelving = min(t.afterShelving, t.table.Count())
	if t.table.Count() < max(shelveEvery, t.afterShelving+BatchLimit) {
		return
	}
	var picks []Pick
	for slot, d := range t.table.All() {
		if t.postponed.drafts[d] == 0 && t.checkpoints[slot] == nil && t.table.Shelvable(slot, d) {
			picks = append(picks, Pick{Slot: slot, Draft: d})
		}
	}
	next := map[*drafts.Draft]bool{}
	for _, p := range oldest(slices.Clone(picks)) {
		next[p.Draft] = true
	}
	slices.SortFunc(picks, func(a, b Pick) int { return a.Draft.Touched.Compare(b.Draft.Touched) })
	var slots []ledger.Slot
	for _, p := range picks {
		if !next[p.Draft] {
			slots = append(slots, p.Slot)
		}
	}
	if len(slots) > 0 {
		if err := t.table.Shelve(slots); err != nil {
			t.Log.Warn("pending files could not be listed on disk", "reason", err.Error())
		}
	}
	t.afterShelving = t.table.Count()
}

// Recall brings drafts of a selection back from the backlog, from a cursor on, until
// a batch's worth of them is in memory. It returns the number in memory, which is
// zero only if there is none at all. With an error, the files whose drafts were
// still in the backlog have to be adopted.
func (t *Tree) Recall(s Selection, c *drafts.Cursor) (count int, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if d := t.table.Get(s.Top); d != nil && d.Kind == evidence.KindFile {
		t.table.Set(s.Top, d)
		return t.count(s), nil
	}
	for count = t.count(s); count < BatchLimit && err == nil && t.table.Ahead(c); count = t.count(s) {
		for taken := 0; count < BatchLimit && err == nil && t.table.Ahead(c); count += taken {
			t.mu.Unlock() // others' turn
			t.mu.Lock()
			taken, err = t.table.Unshelve(c, recallStep, func(slot ledger.Slot, d *drafts.Draft) bool { return t.selects(s, slot, d) })
		}
	}
	return count, err
}

// Shelved returns the number of drafts in the backlog.
func (t *Tree) Shelved() int {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.Shelved()
}

// boundOnShelf reports whether a rule came to bind a draft while it was in the backlog.
func (t *Tree) boundOnShelf(slot ledger.Slot, d *drafts.Draft) bool {
	for top, at := range t.boundAt {
		if !d.Open && d.Touched.Before(at) && t.table.Under(slot, top) {
			return true
		}
	}
	return false
}
