package check

import (
	"cmp"
	"path"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// Events returns the lines of a history for people, oldest first.
func (c *Checker) Events(lines []ledger.Line) []status.Event {
	slices.SortStableFunc(lines, func(a, b ledger.Line) int { return cmp.Compare(a.Batch, b.Batch) })
	events, bases, times := make([]status.Event, len(lines)), map[ledger.DirID]string{}, map[ledger.BatchID]time.Time{}
	for i, e := range lines {
		if _, ok := bases[e.In]; !ok {
			bases[e.In] = c.tree.Path(ledger.Slot{Dir: e.In})
		}
		if _, ok := times[e.Batch]; !ok {
			times[e.Batch] = c.ledger.Time(e.Batch)
		}
		events[i] = status.Event{
			Path: path.Join(bases[e.In], e.Name), Time: times[e.Batch], Op: e.Op, Kind: e.Kind, Cause: e.Cause, Detail: e.Detail, User: e.User, Version: e.Version,
		}
	}
	return events
}

// Attested returns the time of the last attestation in the proof of something in
// a directory, or of the directory itself if t is nothing. It is zero if there is none.
func (c *Checker) Attested(t ledger.Target, dir ledger.DirID) time.Time {
	switch t.Kind {
	case evidence.KindFile:
		doc, err := c.ledger.Document(t.Doc)
		if err != nil {
			return time.Time{}
		}
		return c.ledger.Time(doc.Last)
	case evidence.KindDirectory:
		dir = t.Dir
	}
	f := c.ledger.Sequence(dir)
	if last := len(f.Elements) - 1; last >= 0 && f.LoadSteps(last) == nil {
		return c.ledger.Time(f.Last[last])
	}
	return time.Time{}
}
