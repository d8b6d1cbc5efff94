package check

import (
	"context"
	"encoding/json"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// A Mender puts right what a scrub finds.
type Mender interface {
	// Ready reports whether there is anything to mend from.
	Ready() bool
	Journal(context.Context) error
	Name(context.Context, ledger.Slot) error
	Version(context.Context, ledger.DocID) error
}

// NeedsMending reports whether a status is one that a good copy would put right.
func NeedsMending(st status.Status) bool {
	return Violated(st.State) || st.Unreadable && st.Kind == evidence.KindFile
}

// scrubState is how far the rereading of a store has got. It is in the home.
type scrubState struct {
	Started time.Time        `json:"started"`
	At      journal.Position `json:"at"` // zero between two rounds
}

// scrubRest is how much longer than it has worked a scrub then rests.
const scrubRest = 9

// A scrubber rereads a store.
type scrubber struct {
	*Checker
	ctx    context.Context
	mender Mender
	state  scrubState
}

// KeepScrubbing rereads the store, slowly, once in each period, until ctx ends.
func (c *Checker) KeepScrubbing(ctx context.Context, period time.Duration, m Mender) {
	s := &scrubber{Checker: c, ctx: ctx, mender: m}
	if b, _ := c.home.ReadFile(s.file()); json.Unmarshal(b, &s.state) != nil {
		s.state.Started = c.home.Now()
		s.save()
	}
	for ctx.Err() == nil {
		last := s.state.Started
		if s.state.At == 0 {
			if wait := s.state.Started.Add(period).Sub(c.home.Now()); wait > 0 {
				attest.Sleep(ctx, min(wait, time.Hour)) // a sleeping machine's timers stand still
				continue
			}
			s.state.Started = c.home.Now()
		}
		err := s.scrub()
		if err != nil && s.state.At == 0 {
			s.state.Started = last // the round has not begun, and is still due
		}
		if err == nil {
			s.state.At = 0
		} else if ctx.Err() == nil {
			c.tree.Log.Warn("rereading the store failed, and will be tried again", "reason", err.Error())
			attest.Sleep(ctx, time.Hour)
		}
		s.save()
	}
}

func (s *scrubber) file() string { return "scrubs/" + s.ledger.Name() + ".json" }

func (s *scrubber) save() {
	if err := s.home.UpdateFile(s.file(), func([]byte) ([]byte, error) { return json.Marshal(s.state) }); err != nil {
		s.tree.Log.Warn(err.Error())
	}
}

// scrub goes on from where its state says, and saves that now and then.
func (s *scrubber) scrub() error {
	if err := s.tree.Refresh(s.state.At == 0); err != nil {
		return err
	}
	if findings := s.ledger.Findings(); len(findings.List()) > 0 {
		if findings.Unreadable {
			s.tree.Log.Warn("the journal cannot be read", "reason", findings.List()[0])
		} else {
			s.observe(s.tree.Top(), true, findings.List()[0])
		}
		if s.mender.Ready() && (findings.Whole == "" || findings.Unreadable) { // a rollback is for a person to judge
			s.logRepair("the journal", s.mender.Journal(s.ctx))
		}
	}
	var in *Inspection
	var worked time.Duration
	saved := time.Now()
	return s.ledger.Documents(s.state.At, func(doc ledger.DocID, position journal.Position) (err error) {
		start := time.Now()
		if in == nil {
			in, err = s.Inspect(s.ctx, Options{Depth: Read})
			if err != nil {
				return err
			}
			in.Depth = Reread
		}
		s.state.At = position
		if s.tree.Gone(doc) {
			s.observeVersion(doc, false)
		} else if in.findings.Whole == "" {
			s.document(in, doc)
		}
		worked += time.Since(start)
		if worked > 20*time.Millisecond {
			attest.Sleep(s.ctx, min(scrubRest*worked, time.Minute))
			worked, in = 0, nil
		}
		if time.Since(saved) > 10*time.Minute {
			saved = time.Now()
			s.save()
		}
		return s.ctx.Err()
	})
}

func (s *scrubber) document(in *Inspection, doc ledger.DocID) {
	places := s.ledger.Places(doc)
	for _, slot := range places {
		if s.ledger.Entry(slot).Doc != doc {
			continue
		}
		st, err := in.Name(slot)
		if err != nil || !NeedsMending(st) {
			continue
		}
		if s.mender.Ready() {
			s.logRepair(st.Path, s.mender.Name(s.ctx, slot))
		} else if st.Unreadable {
			s.tree.Log.Warn("a file cannot be read", "path", st.Path, "reason", st.Reason)
		}
	}
	_, isData := s.ledger.GatheredFor(doc)
	if at, _ := s.tree.Locate(doc); at.Where == drafts.Away || len(places) == 0 && !isData || s.tree.OnlyLive(doc) {
		return
	}
	st, _ := in.Kept(doc)
	if s.ctx.Err() != nil {
		return
	}
	if !NeedsMending(st) {
		s.observeVersion(doc, false)
		return
	}
	path := s.tree.PathOfDocument(doc)
	if st.Unreadable {
		s.tree.Log.Warn("an old version cannot be read", "path", path, "reason", st.Reason)
	} else {
		known := s.observeVersion(doc, true)
		if !known {
			s.alert(path, "an old version: "+st.Reason)
		}
	}
	if s.mender.Ready() {
		err := s.mender.Version(s.ctx, doc)
		s.logRepair(path, err)
		if err == nil {
			s.observeVersion(doc, false)
		}
	}
}

func (s *scrubber) logRepair(path string, err error) {
	if err != nil {
		s.tree.Log.Warn("it could not be repaired", "path", path, "reason", err.Error())
	} else {
		s.tree.Log.Info("repaired", "path", path)
	}
}
