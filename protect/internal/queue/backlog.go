package queue

import (
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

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
	// maxDrafts caps those that the backlog cannot take.
	maxDrafts = 32 * BatchLimit
)

// Admit refuses a change to names if that would add to the drafts which have to stay
// in memory, while there are too many of those and no batch takes them. They are the
// drafts of attested names and, as special says, of new directories and links. New
// files are always admitted. The caller holds the lock for writing.
func (q *Queue) Admit(names []ledger.Slot, special bool) error {
	if q.table.Count() < q.maxDrafts || !q.Stalled.Load() {
		q.refusing = false
		return nil
	}
	adds := func(slot ledger.Slot) bool { return q.table.Get(slot) == nil && (special || q.table.Attested(slot)) }
	if !slices.ContainsFunc(names, adds) {
		return nil
	}
	err := fmt.Errorf("%d changes wait to be attested, and until they are only new files can be saved: %w", q.table.Count(), unix.EDQUOT)
	if !q.refusing {
		q.log.Warn(err.Error())
	}
	q.refusing = true
	return err
}

// Shelve moves new files' drafts to the backlog if there are too many, but for
// those of the next batch. The caller holds the lock for writing.
func (q *Queue) Shelve() {
	q.afterShelving = min(q.afterShelving, q.table.Count())
	if q.table.Count() < max(shelveEvery, q.afterShelving+BatchLimit) {
		return
	}
	var picks []Pick
	for slot, d := range q.table.All() {
		if q.postponed.drafts[d] == 0 && q.checkpoints[slot] == nil && q.table.Shelvable(slot, d) {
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
		if err := q.table.Shelve(slots); err != nil {
			q.log.Warn("pending files could not be listed on disk", "reason", err.Error())
		}
	}
	q.afterShelving = q.table.Count()
}

// Recall brings drafts of a selection back from the backlog, from a cursor on, until
// a batch's worth of them is in memory. It returns the number in memory, which is
// zero only if there is none at all. With an error, the files whose drafts were
// still in the backlog have to be adopted.
func (q *Queue) Recall(s Selection, c *drafts.Cursor) (count int, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if d := q.table.Get(s.Top); d != nil && d.Kind == evidence.KindFile {
		q.table.Set(s.Top, d)
		return q.count(s), nil
	}
	for count = q.count(s); count < BatchLimit && err == nil && q.table.Ahead(c); count = q.count(s) {
		for taken := 0; count < BatchLimit && err == nil && q.table.Ahead(c); count += taken {
			q.mu.Unlock() // others' turn
			q.mu.Lock()
			taken, err = q.table.Unshelve(c, recallStep, func(slot ledger.Slot, d *drafts.Draft) bool { return q.selects(s, slot, d) })
		}
	}
	return count, err
}

// Shelved returns the number of drafts in the backlog.
func (q *Queue) Shelved() int {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.table.Shelved()
}
