package rules

import (
	"fmt"
	"math"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A Past is what is attested. A *ledger.Ledger is one.
type Past interface {
	History(ledger.Slot) []ledger.Event
	Places(ledger.DocID) []ledger.Slot
	Stays(ledger.DirID) []ledger.Stay
	Time(ledger.BatchID) time.Time
	Size(ledger.DocID) (int64, error)
}

// A Present is the tree as it is now, attested or not.
type Present interface {
	Name(ledger.Slot) Name
	// Expected returns the names in a directory.
	Expected(ledger.DirID) map[string]evidence.Kind
	// Ancestors returns the slots from a directory's own up to one in the top.
	Ancestors(ledger.DirID) (slots []ledger.Slot, rooted bool)
	Path(ledger.Slot) string
}

// A Name is what a name holds now.
type Name struct {
	ledger.Target
	Stage Stage
	Empty bool // it is a file without bytes
}

// A Stage says how far something has come on its way to being protected.
type Stage int

// The stages. Rules bind all but the first.
const (
	// Unfinished is what a program may still be saving, in as many steps as it likes.
	Unfinished Stage = iota
	// Finished is not attested yet, but was there when a rule came or the store was
	// opened, or has come from behind the mount.
	Finished
	Attested
)

// unattested stands for the batch of something that has none yet.
const unattested ledger.BatchID = math.MaxUint64

// A Judge decides what retention, holds and thinning allow at one moment. Every
// refusal wraps unix.EPERM. It keeps what it has looked up, so it is good only
// while nothing changes, and is not safe for concurrent use.
type Judge struct {
	Book    Book
	Past    Past
	Present Present
	Now     time.Time

	// Expired is set once a decision has rested on Now being past the end of a retention.
	Expired bool

	locations map[ledger.DirID][]location
	lineages  map[ledger.Slot]*lineage
}

var (
	errHeld     = fmt.Errorf("it is under a legal hold: %w", unix.EPERM)
	errRetained = fmt.Errorf("it is in a directory with retention: %w", unix.EPERM)
)

// MayChange returns why what has a name may not be written, replaced, renamed or
// removed, if it may not. A directory may not while anything in it is bound, since
// the path of that could then be given to something else.
func (j *Judge) MayChange(slot ledger.Slot) error {
	set := j.rulesAt(slot)
	if err := set.Open(); err != nil {
		return err
	}
	name := j.Present.Name(slot)
	switch {
	case name.Kind == evidence.KindDirectory && j.Book[slot].Hold != "":
		return errHeld
	case name.Kind == evidence.KindDirectory:
		return j.bindsBelow(name.Dir)
	case set.Binding() == nil:
		return nil
	}
	return j.bindsName(slot, name)
}

// MayMove returns what else than MayChange keeps something from moving to another
// name. A directory stays under a hold, and for its period under retention.
func (j *Judge) MayMove(from, to ledger.Slot) error {
	set := j.rulesAt(from)
	if set.Binding() == nil {
		return nil
	}
	name := j.Present.Name(from)
	switch {
	case name.Kind != evidence.KindDirectory || name.Stage == Unfinished && len(j.Past.Stays(name.Dir)) == 0:
		return nil
	case set.Hold != "":
		return errHeld
	case from.Dir == to.Dir:
		return nil
	}
	return j.retained(from.Dir, j.arrival(from, name))
}

// MayErase returns why a version may not be purged, if it may not. It is bound
// under every name that it has had, and wherever its file has gone since.
func (j *Judge) MayErase(doc ledger.DocID) error {
	if len(j.Book) == 0 {
		return nil
	}
	size, err := j.Past.Size(doc)
	empty := err == nil && size == 0
	for p := range j.trail(doc) {
		if err := j.binds(p.slot, p.came, empty); err != nil {
			return j.about(p.slot, err)
		}
	}
	return nil
}

func (j *Judge) about(slot ledger.Slot, err error) error {
	return fmt.Errorf("%s: %w", j.Present.Path(slot), err)
}

func (j *Judge) rulesAt(slot ledger.Slot) Set {
	above, _ := j.Present.Ancestors(slot.Dir)
	return j.Book.At(slot, above)
}

// bindsName is for anything but a directory.
func (j *Judge) bindsName(slot ledger.Slot, name Name) error {
	if name.Kind == "" || name.Stage == Unfinished {
		return nil
	}
	return j.binds(slot, j.arrival(slot, name), name.Empty)
}

// arrival returns the batch in which a name came to hold what it does.
func (j *Judge) arrival(slot ledger.Slot, name Name) ledger.BatchID {
	if name.Stage == Attested {
		for _, e := range slices.Backward(j.Past.History(slot)) {
			if e.Op != evidence.Noted {
				return e.Batch
			}
		}
	}
	return unattested
}

// binds is for something that came to a name with a batch. Programs make an empty
// file to reserve a name or to lock something, so that is never retained, and held
// only if it was there first.
func (j *Judge) binds(slot ledger.Slot, came ledger.BatchID, empty bool) error {
	above, _ := j.Present.Ancestors(slot.Dir)
	for on, set := range j.Book.over(slot, above) {
		if set.Hold == "" {
			continue
		}
		if !empty || set.Pending || came == unattested {
			return errHeld
		}
		if placed, ok := j.lastNote(on, CauseHold, unattested); !ok || placed.Batch >= came {
			return errHeld
		}
	}
	if empty {
		return nil
	}
	return j.retained(slot.Dir, came)
}

// retained is for something that came into a directory with a batch. Each period
// runs from when it came under that rule, and goes on wherever the directory goes.
func (j *Judge) retained(dir ledger.DirID, came ledger.BatchID) error {
	var until time.Time
	for _, l := range j.locationsOf(dir, came) {
		for _, a := range l.under {
			period := j.Book[ledger.Slot{Dir: a.dir}].Retain
			if period.IsZero() {
				continue
			}
			if l.left != 0 {
				note, _ := j.lastNote(ledger.Slot{Dir: a.dir}, CauseRetain, l.left)
				period, _ = ParsePeriod(note.Detail) // none, if the rule came later
			}
			start := j.Past.Time(max(came, a.since))
			if start.IsZero() { // a date that is lost must not count as long ago
				start = j.Now
			}
			if end := period.After(start); !period.IsZero() && end.After(until) {
				until = end
			}
		}
	}
	if j.Now.Before(until) {
		return fmt.Errorf("it is retained until %s: %w", until.Format(time.DateOnly), unix.EPERM)
	}
	j.Expired = j.Expired || !until.IsZero()
	return nil
}

// lastNote returns the last rule of a kind that was attested before a batch.
func (j *Judge) lastNote(on ledger.Slot, cause evidence.Cause, before ledger.BatchID) (ledger.Event, bool) {
	for _, e := range slices.Backward(j.Past.History(on)) {
		if e.Op == evidence.Noted && e.Cause == cause && e.Batch < before {
			return e, true
		}
	}
	return ledger.Event{}, false
}

// bindsBelow returns what is bound in a directory, at any depth. It looks only
// where a rule holds.
func (j *Judge) bindsBelow(dir ledger.DirID) error {
	var retained []ledger.DirID
	for on, set := range j.Book {
		switch {
		case set.Binding() == nil || !j.within(on.Dir, dir):
		case set.Hold != "" && on == ledger.Slot{Dir: dir}:
			return errHeld
		case set.Hold != "":
			return j.about(on, errHeld)
		default:
			retained = append(retained, on.Dir)
		}
	}
	if j.rulesAt(ledger.Slot{Dir: dir}).Binding() != nil {
		retained = []ledger.DirID{dir}
	}
	for seen := map[ledger.DirID]bool{}; len(retained) > 0; retained = retained[1:] {
		if seen[retained[0]] {
			continue
		}
		seen[retained[0]] = true
		for child := range j.Present.Expected(retained[0]) {
			slot := ledger.Slot{Dir: retained[0], Name: child}
			name := j.Present.Name(slot)
			if name.Kind == evidence.KindDirectory {
				retained = append(retained, name.Dir)
			} else if err := j.bindsName(slot, name); err != nil {
				return j.about(slot, err)
			}
		}
	}
	return nil
}

// within reports whether a directory is the outer one, or lies below it.
func (j *Judge) within(dir, outer ledger.DirID) bool {
	above, _ := j.Present.Ancestors(dir)
	return dir == outer || slices.ContainsFunc(above, func(s ledger.Slot) bool { return s.Dir == outer })
}
