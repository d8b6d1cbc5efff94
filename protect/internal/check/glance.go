package check

import (
	"errors"
	"slices"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

// Glance is protect.Name.Glance. The inspection's depth must be Predict.
func (in *Inspection) Glance(slot ledger.Slot) (evidence.State, error) {
	before := in.tree.Look(slot, false)
	if before.Err == nil && drafts.KindOf(before.Stat.Mode) != evidence.KindFile {
		return "", nil
	}
	st, err := in.Name(slot)
	if err != nil {
		return "", err
	}
	if st.State == evidence.Tampered && in.findings.Whole == "" {
		in.observe(slot, true, st.Reason)
	}
	if st.State != evidence.Protected {
		return st.State, nil
	}
	if touched, _ := in.tree.Since(before); touched || before.Draft != nil {
		return evidence.Pending, nil // as it was a moment ago
	}
	if before.Err != nil || !in.looksUnchanged(slot, before) {
		return status.Unchecked, nil
	}
	return evidence.Protected, nil
}

// looksUnchanged reports whether a file's times are those of its last reading, or
// else fit its history. Once they have not, only a reading counts: a rename must
// not explain away an earlier change.
func (in *Inspection) looksUnchanged(slot ledger.Slot, v *tree.Snapshot) bool {
	key := readingKey{v.Entry.Doc, v.Stat.Ino}
	last, known := in.stamps.get(key)
	switch {
	case known && last == stampOf(&v.Stat):
		return true
	case known && last == suspect:
		return false
	case in.changeTimeFits(slot, v) && in.modificationTimeFits(v):
		return true
	}
	in.stamps.replace(key, last, suspect)
	return false
}

// changeTimeFits reports whether the inode was last changed before the batch that
// gave the document this name.
func (in *Inspection) changeTimeFits(slot ledger.Slot, v *tree.Snapshot) bool {
	var named ledger.BatchID
	for _, e := range slices.Backward(in.ledger.History(slot)) {
		if e.Op == evidence.Noted {
			continue
		} else if e.Op == evidence.Removed || e.Doc != v.Entry.Doc {
			break
		}
		named = e.Batch
	}
	limit, exact := in.stamps.batchStart(named)
	if !exact {
		limit = in.ledger.Time(named).Add(time.Second) // an attestation has whole seconds
	}
	return !time.Unix(v.Stat.Ctim.Unix()).After(limit)
}

// modificationTimeFits reports whether the file has the time that was first recorded
// of its document, under whichever name.
func (in *Inspection) modificationTimeFits(v *tree.Snapshot) bool {
	var first ledger.BatchID
	var subject ledger.Subject
	for _, place := range in.ledger.Places(v.Entry.Doc) {
		for _, e := range in.ledger.History(place) {
			if e.Op != evidence.Noted && e.Doc == v.Entry.Doc && (first == 0 || e.Batch < first) {
				first, subject = e.Batch, ledger.SubjectOf(place, v.Entry.Target)
			}
		}
	}
	recorded, err := in.ledger.AttributesAt(subject, time.Unix(0, 0))
	return errors.Is(err, ledger.ErrNoAttributes) || err == nil && recorded.Modified.Equal(time.Unix(v.Stat.Mtim.Unix()))
}

// A stamp is what stat showed of a file whose bytes were right.
type stamp struct{ size, modified, changed int64 }

// suspect stands for a file whose bytes were wrong, or may be.
var suspect = stamp{size: -1}

func stampOf(st *unix.Stat_t) stamp { return stamp{st.Size, st.Mtim.Nano(), st.Ctim.Nano()} }

// maxStamps bounds each table of stamps.
const maxStamps = 1 << 16

// stamps are what a glance knows beyond the journal, since the store was opened.
type stamps struct {
	mu      sync.Mutex
	files   map[readingKey]stamp
	batches map[ledger.BatchID]time.Time // when each began, by the clock that files' times come from
}

func (s *stamps) get(key readingKey) (stamp, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	last, known := s.files[key]
	return last, known
}

// replace sets a stamp, unless a reading has done so since it was old.
func (s *stamps) replace(key readingKey, old, next stamp) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.files[key] == old {
		s.set(key, next)
	}
}

func (s *stamps) set(key readingKey, next stamp) {
	if s.files == nil || len(s.files) >= maxStamps {
		s.files = map[readingKey]stamp{}
	}
	s.files[key] = next
}

// noteReading keeps the outcome of reading a file, unless the journal tells as much.
func (s *stamps) noteReading(doc ledger.DocID, st *unix.Stat_t, r evidence.Result) {
	key := readingKey{doc, st.Ino}
	s.mu.Lock()
	defer s.mu.Unlock()
	_, known := s.files[key]
	if !r.Intact {
		s.set(key, suspect)
	} else if known || time.Unix(st.Ctim.Unix()).Sub(r.FirstAttested) >= time.Second {
		s.set(key, stampOf(st))
	}
}

func (s *stamps) noteBatch(id ledger.BatchID, began time.Time) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.batches == nil || len(s.batches) >= maxStamps {
		s.batches = map[ledger.BatchID]time.Time{}
	}
	s.batches[id] = began
}

func (s *stamps) batchStart(id ledger.BatchID) (time.Time, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	began, known := s.batches[id]
	return began, known
}
