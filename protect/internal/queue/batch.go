package queue

import (
	"cmp"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

const (
	// BatchLimit caps the drafts in a batch, and so the memory it takes and the
	// time to rebuild its tree for one status.
	BatchLimit = 1 << 13
	// elementLimit caps those of one directory, since a status checks the whole
	// element that gave the file its name.
	elementLimit = 1 << 11

	// linger is how long a settled draft waits for a busy store to fall quiet,
	// so that a long copy takes few attestations.
	linger = 5 * time.Second
	// problemPause is the least time before a file that could not be read is
	// tried again.
	problemPause = 30 * time.Second
)

// A Pick is a draft that a batch means to attest.
type Pick struct {
	Slot  ledger.Slot
	Draft *drafts.Draft
	Next  *drafts.Draft // what signing has made of it, if anything
	// Checkpoint is set if Draft is that of a copy, and not the name's own.
	Checkpoint *Checkpoint
}

// A Selection is those drafts at or below a slot that a function accepts. The
// zero Selection has none.
type Selection struct {
	Top    ledger.Slot
	Accept func(*drafts.Draft) bool
}

func (q *Queue) selects(s Selection, slot ledger.Slot, d *drafts.Draft) bool {
	return s.Accept != nil && s.Accept(d) && q.table.Under(slot, s.Top)
}

// Select returns the drafts of a selection.
func (q *Queue) Select(s Selection) (picks []Pick) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	for slot, d := range q.table.All() {
		if q.selects(s, slot, d) {
			picks = append(picks, Pick{Slot: slot, Draft: d})
		}
	}
	return picks
}

// Count returns the number of drafts of a selection in memory.
func (q *Queue) Count(s Selection) int {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.count(s)
}

func (q *Queue) count(s Selection) (n int) {
	for slot, d := range q.table.All() {
		if q.selects(s, slot, d) {
			n++
		}
	}
	return n
}

// Pending returns the number of drafts.
func (q *Queue) Pending() int {
	q.mu.RLock()
	defer q.mu.RUnlock()
	return q.table.Count() + q.table.Shelved()
}

// Wake holds a token when there is a new draft.
func (q *Queue) Wake() <-chan struct{} { return q.table.Wake }

// settled reports whether a draft has been left alone for long enough.
func (q *Queue) settled(slot ledger.Slot, d *drafts.Draft, now time.Time) bool {
	quiet := now.Sub(d.Touched)
	if d.Open || quiet < q.settle || d.Problem != nil && quiet < problemPause && !errors.Is(d.Problem, drafts.ErrStillChanging) {
		return false
	}
	// A browser keeps an empty file beside an unfinished download.
	return d.Written == nil || d.Written.Size != 0 || !slices.ContainsFunc([]string{".part", ".crdownload"}, func(suffix string) bool {
		_, err := q.table.Stat(ledger.Slot{Dir: slot.Dir, Name: slot.Name + suffix})
		return err == nil
	})
}

// Due reports whether a batch should go now, and whether anything waits at all.
func (q *Queue) Due() (due, waiting bool) {
	q.mu.RLock()
	defer q.mu.RUnlock()
	now, settled := time.Now(), 0
	if q.checkpointDue(now) {
		return true, true
	}
	quiet := now.Sub(q.table.Activity) >= q.settle
	for slot, d := range q.table.All() {
		if !q.settled(slot, d, now) || q.postponed.drafts[d] > 0 || len(q.postponed.drafts) > 0 && justPrepared(d, now) {
			continue
		}
		settled++
		if quiet || settled >= BatchLimit || now.Sub(d.Touched) >= q.settle+linger {
			return true, true
		}
	}
	waiting = q.table.Count()+q.table.Shelved() > 0 || !q.objects.Idle() || q.table.Undecided
	if settled > 0 {
		return q.table.Count()+q.table.Shelved() > 2*BatchLimit, true
	}
	leftOver := q.objects.Waiting(1, func(k objects.Staged) bool { return q.goesWith(nil, k) })
	return len(leftOver) > 0 || q.table.Count() == 0 && q.table.Undecided, waiting
}

// Pick returns, in order, the closed drafts for a kind of attester that have
// settled or are urgent, and whether any is urgent.
func (q *Queue) Pick(by ledger.Attester, urgent Selection) (picks []Pick, hurried bool) {
	q.dropCheckpoints()
	q.mu.RLock()
	defer q.mu.RUnlock()
	var directories []Pick
	now, wanted := time.Now(), false
	for slot, d := range q.table.All() {
		copied, hasCopy := q.readyCheckpoint(slot)
		if d.Open && !hasCopy || q.postponed.drafts[d] > 0 || q.guard.Scheme(slot.Dir).Attester != by {
			continue
		}
		isUrgent := q.selects(urgent, slot, d)
		if hasCopy { // which is older than the draft, and so goes first
			picks, hurried, wanted = append(picks, copied), hurried || isUrgent, true
			continue
		}
		ready := isUrgent || q.settled(slot, d, now)
		hurried, wanted = hurried || isUrgent, wanted || ready
		if d.Kind == evidence.KindDirectory || slot.Name == "" {
			directories = append(directories, Pick{Slot: slot, Draft: d})
		} else if ready {
			picks = append(picks, Pick{Slot: slot, Draft: d})
		}
	}
	if !wanted {
		return nil, false
	}
	// Every directory goes along, so that nothing is attested in one that is not.
	picks = append(oldest(picks), directories...)
	slices.SortFunc(picks, func(a, b Pick) int { return ledger.CompareSlots(a.Slot, b.Slot) })
	return picks, hurried
}

// oldest returns as many picks as the limits allow. What an import or an
// adoption has brought in bulk gives way to what users have saved.
func oldest(picks []Pick) []Pick {
	if len(picks) <= elementLimit {
		return picks
	}
	rank := func(p Pick) int {
		if p.Draft.Cause == evidence.Imported || p.Draft.Cause == evidence.Found {
			return 1
		}
		return 0
	}
	slices.SortFunc(picks, func(a, b Pick) int { return cmp.Or(rank(a)-rank(b), a.Draft.Touched.Compare(b.Draft.Touched)) })
	taken := map[ledger.DirID]int{}
	picks = slices.DeleteFunc(picks, func(p Pick) bool {
		taken[p.Slot.Dir]++
		return taken[p.Slot.Dir] > elementLimit
	})
	return picks[:min(len(picks), BatchLimit)]
}

// Freeze returns the picks that were not changed while they were signed, and the
// displaced bytes that go with them. From here on those count as attested: a
// change first sets their bytes aside.
func (q *Queue) Freeze(picks []Pick) (frozen []Pick, displaced []objects.Staged, err error) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if err := q.decide(); err != nil {
		return nil, nil, err
	}
	q.table.InFlight = make(map[ledger.Slot]bool, len(picks))
	for _, p := range picks {
		switch {
		case p.Checkpoint != nil && q.wanted(p.Checkpoint):
			p.Draft = cmp.Or(p.Next, p.Draft)
		case q.table.Get(p.Slot) != p.Draft:
			continue
		case p.Next != nil:
			p.Draft = p.Next
			q.table.Set(p.Slot, p.Next)
		}
		if p.Draft.Problem == nil {
			frozen, q.table.InFlight[p.Slot] = append(frozen, p), true
		}
	}
	// What is in a directory waits if the directory itself has slipped away.
	frozen = slices.DeleteFunc(frozen, func(p Pick) bool {
		above, _ := q.table.Ancestors(p.Slot.Dir)
		return slices.ContainsFunc(above, func(slot ledger.Slot) bool {
			d := q.table.Get(slot)
			if d == nil || q.table.InFlight[slot] || d.Kind != evidence.KindDirectory {
				return false
			}
			_, attested := q.ledger.Folder(d.Dir)
			return !attested
		})
	})
	if err := q.keepCheckpoints(frozen); err != nil {
		q.table.InFlight = nil
		return nil, nil, err
	}
	return frozen, q.displaced(q.table.InFlight), nil
}

// Thaw ends what Freeze began.
func (q *Queue) Thaw() {
	q.mu.Lock()
	defer q.mu.Unlock()
	q.table.InFlight = nil
}

// Finish drops the drafts that are now attested, and clears up after them: the
// displaced bytes go where their verdicts say, and the intents are replaced.
func (q *Queue) Finish(picks []Pick, displaced []objects.Staged, verdicts []objects.Verdict) error {
	q.mu.Lock()
	defer q.mu.Unlock()
	resaved := map[ledger.Slot]ledger.DocID{} // whose bytes this batch has read and synced
	for _, p := range picks {
		q.finishCheckpoint(p)
		d := q.table.Get(p.Slot)
		if d == p.Draft {
			q.table.Set(p.Slot, nil)
			if d.Written != nil && !d.Doc.IsZero() {
				q.objects.Offer(d.Doc, d.Written.Size)
			}
			if p.Next != nil && len(displaced) > 0 {
				resaved[p.Slot] = d.Doc
			}
		} else if d != nil && d.Finding.Text != "" && d.Finding == p.Draft.Finding {
			next := *d
			next.Finding = drafts.Finding{} // it is in the history now
			q.table.Set(p.Slot, &next)
		}
	}
	for i, k := range displaced {
		if verdicts[i] == objects.Genuine && resaved[k.Slot] == k.Doc {
			verdicts[i] = objects.Unneeded
		}
	}
	return errors.Join(q.objects.Dispose(displaced, verdicts), q.replaceIntents())
}

func (q *Queue) replaceIntents() error {
	err := q.table.RewriteIntents()
	q.oldIntents = err != nil
	return err
}

// Tidy makes durable what no draft stands for: the removal of names that were
// never attested, and new intents if the last batch has failed to write them.
func (q *Queue) Tidy() (err error) {
	q.mu.Lock()
	dirs := q.table.Emptied
	q.table.Emptied = map[ledger.DirID]bool{}
	q.mu.Unlock()
	for id := range dirs {
		syncErr := q.syncFolder(id)
		if syncErr == nil || disk.Absent(syncErr) || errors.Is(syncErr, unix.EACCES) {
			delete(dirs, id)
		} else {
			err = syncErr
		}
	}
	q.mu.Lock()
	defer q.mu.Unlock()
	maps.Copy(q.table.Emptied, dirs)
	if err != nil || !q.oldIntents {
		return err
	}
	err = q.replaceIntents()
	if !disk.Full(err) { // the old ones only make names pending again
		return err
	}
	return nil
}
