package past

import (
	"encoding/hex"
	"math"
	"path"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// History returns the events of a name. Before each one that has brought a file
// from another name come the events of that file there. Version numbers count
// along that list, which only ever grows at its end, so a number keeps its meaning.
func (a *Archive) History(slot ledger.Slot) []ledger.Line {
	return a.follow(slot, a.ledger.History(slot))
}

// FolderHistory returns the events of all names in a directory, with the version
// numbers that History gives them.
func (a *Archive) FolderHistory(dir ledger.DirID) (lines []ledger.Line) {
	for events := a.ledger.Events(dir); len(events) > 0; {
		slot, n := ledger.Slot{Dir: dir, Name: events[0].Name}, 1
		for n < len(events) && events[n].Name == slot.Name {
			n++
		}
		version := 0
		for _, line := range a.follow(slot, events[:n]) {
			version = max(version, line.Version)
			if line.Slot() != slot {
				continue
			}
			if line.Followed { // the event that has made this version is not in the list
				line.Version = version
			}
			lines = append(lines, line)
		}
		events = events[n:]
	}
	return lines
}

// A follower puts together the history of one name.
type follower struct {
	ledger *ledger.Ledger
	names  map[ledger.Slot]*nameHistory
	lines  []ledger.Line
	last   ledger.Target // the last version
	count  int
}

// A nameHistory is what has happened to one name.
type nameHistory struct {
	slot    ledger.Slot
	events  []ledger.Event
	version []bool // the event has given the name something else
	listed  []bool
}

// A stay is the time for which a file had a name.
type stay struct {
	*nameHistory
	begin int // the event that gave it the name
	end   int // the one that took it, or the number of events
}

func (a *Archive) follow(slot ledger.Slot, events []ledger.Event) []ledger.Line {
	own := newNameHistory(slot, events)
	f := &follower{ledger: a.ledger, names: map[ledger.Slot]*nameHistory{slot: own}}
	f.add(own, 0, len(events))
	return f.lines
}

func newNameHistory(slot ledger.Slot, events []ledger.Event) *nameHistory {
	h := &nameHistory{slot: slot, events: events, listed: make([]bool, len(events))}
	ledger.Versions(events, func(_ ledger.Event, version int) { h.version = append(h.version, version > 0) })
	return h
}

// otherNames returns the histories of the names that a document has had, but for one.
func (f *follower) otherNames(doc ledger.DocID, but ledger.Slot) (list []*nameHistory) {
	for _, slot := range f.ledger.Places(doc) {
		if f.names[slot] == nil {
			f.names[slot] = newNameHistory(slot, f.ledger.History(slot))
		}
		if slot != but {
			list = append(list, f.names[slot])
		}
	}
	return list
}

// add lists the events from…to-1 of a name, each after those that it brings along.
func (f *follower) add(h *nameHistory, from, to int) {
	for i := from; i < to; i++ {
		if h.listed[i] || h.events[i].Cause == ledger.CauseFollows {
			continue
		}
		h.listed[i] = true
		line := ledger.Line{In: h.slot.Dir, Event: h.events[i]}
		source, ok := f.origin(h, i)
		if ok && (line.Op != evidence.Replaced || !f.isSave(source, h.slot)) {
			f.add(source.nameHistory, f.beginning(source), source.through(line.Event))
			line.Followed = line.Target == f.last
		}
		if h.version[i] && !line.Followed {
			f.count++
			line.Version, f.last = f.count, line.Target
		}
		f.lines = append(f.lines, line)
	}
}

// through returns the end of the events that an arrival brings along from a stay.
func (s stay) through(arrival ledger.Event) int {
	switch {
	case arrival.Cause == evidence.Restored:
		return s.begin + 1
	case s.end < len(s.events) && s.events[s.end].Op == evidence.Removed:
		return s.end + 1
	}
	return s.end
}

// origin returns where the file that an event has brought came from.
func (f *follower) origin(h *nameHistory, i int) (best stay, ok bool) {
	e, doc := h.events[i], h.carried(i)
	if doc.IsZero() {
		return best, false
	}
	nearest := uint64(math.MaxUint64)
	for _, other := range f.otherNames(doc, h.slot) {
		s, had := other.lastStay(doc, e.Batch)
		if !had {
			continue
		}
		// Of hard links, the one that was moved has lost its name at about that time.
		distance := uint64(math.MaxUint64)
		if e.Cause == evidence.Restored {
			distance = uint64(e.Batch - s.events[s.begin].Batch)
		} else if s.end < len(s.events) {
			left := s.events[s.end].Batch
			distance = uint64(max(left, e.Batch) - min(left, e.Batch))
		}
		if !ok || distance < nearest {
			best, nearest, ok = s, distance, true
		}
	}
	return best, ok
}

// carried returns the document that an event's file was under another name, or zero.
func (h *nameHistory) carried(i int) ledger.DocID {
	e := h.events[i]
	if e.Kind != evidence.KindFile || !h.version[i] {
		return ledger.DocID{}
	}
	if i > 0 && h.events[i-1].Cause == ledger.CauseFollows {
		id, _ := hex.DecodeString(h.events[i-1].Detail) // anything else names no document
		return ledger.DocOf(id)
	}
	copied := e.Cause == evidence.Restored && strings.HasPrefix(e.Detail, restoredDetail) &&
		!slices.ContainsFunc(h.events[:i], func(earlier ledger.Event) bool { return earlier.Doc == e.Doc })
	if copied || e.Cause == evidence.Renamed {
		return e.Doc
	}
	return ledger.DocID{}
}

// lastStay returns a document's last stay at the name that began before a batch.
func (h *nameHistory) lastStay(doc ledger.DocID, before ledger.BatchID) (stay, bool) {
	for i, e := range slices.Backward(h.events) {
		if e.Batch >= before || e.Doc != doc || !h.version[i] {
			continue
		}
		end := i + 1
		for end < len(h.events) && !h.version[end] && h.events[end].Op != evidence.Removed {
			end++
		}
		return stay{h, i, end}, true
	}
	return stay{}, false
}

// beginning returns the first event at a name that is about the file of a stay, and
// not about another that had the name before it.
func (f *follower) beginning(s stay) int {
	first := s.begin
	for i := first - 1; i >= 0 && !s.listed[i]; i-- {
		later := s.events[first]
		switch {
		case !s.version[i]:
		case later.Op == evidence.Added && later.Cause != evidence.Restored && later.Cause != evidence.Recovered:
			return first
		case s.events[i].Kind != evidence.KindFile || f.movedAway(s.slot, s.events[i], later.Batch):
			return first
		default:
			first = i
		}
	}
	return first
}

// movedAway reports whether the file that an event brought to a name had left by
// some batch, for a name other than that of a backup.
func (f *follower) movedAway(slot ledger.Slot, came ledger.Event, by ledger.BatchID) bool {
	for _, other := range f.otherNames(came.Doc, slot) {
		for _, e := range other.events {
			if e.Doc == came.Doc && e.Cause == evidence.Renamed && e.Batch > came.Batch && e.Batch <= by && !companion(other.slot, slot) {
				return true
			}
		}
	}
	return false
}

// isSave reports whether a file that was renamed over another is how an editor
// saves that one, and so has no history of its own.
func (f *follower) isSave(source stay, to ledger.Slot) bool {
	return companion(source.slot, to) || f.beginning(source) == source.begin && source.carried(source.begin).IsZero()
}

// companion reports whether a name looks like one that programs give to the backup
// or the new copy of a file: a.txt.bak, a.bak or .a.txt.4711 for a.txt.
func companion(name, of ledger.Slot) bool {
	stem := func(s string) string { return strings.TrimSuffix(s, path.Ext(s)) }
	rest, extends := strings.CutPrefix(strings.TrimLeft(name.Name, ".#"), strings.TrimLeft(of.Name, "."))
	return name.Dir == of.Dir && (extends && strings.IndexAny(rest, ".~#-_") == 0 || stem(of.Name) != "" && stem(name.Name) == stem(of.Name))
}
