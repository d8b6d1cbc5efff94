package rules

import (
	"fmt"

	"mopsfs/protect/internal/ledger"
)

// A Thinning is protect.Thinning.
type Thinning struct {
	Keep  int
	After Period
}

func (t Thinning) String() string {
	if t.Keep == 0 {
		return "keep=all"
	}
	return fmt.Sprintf("keep=%d after=%v", t.Keep, t.After)
}

func parseThinning(detail string) Thinning {
	var keep int
	var text string
	_, scanErr := fmt.Sscanf(detail, "keep=%d after=%s", &keep, &text)
	after, err := ParsePeriod(text)
	if err != nil || scanErr != nil || keep < 1 {
		return Thinning{}
	}
	return Thinning{keep, after}
}

// keepsLess reports whether t lets go of any version that another rule keeps.
func (t Thinning) keepsLess(other Thinning) bool {
	return t.Keep > 0 && (other.Keep == 0 || t.Keep < other.Keep || t.After.Shorter(other.After))
}

// moveGrace is the least time for which a directory that is moved under a
// thinning keeps its versions, so that a slip of the mouse can be taken back.
var moveGrace = Period{30, 'd'}

// MayThin reports whether thinning lets a version go: under every name that it
// has had, and wherever its file has gone since.
func (j *Judge) MayThin(doc ledger.DocID) bool {
	named := false
	for p := range j.trail(doc) {
		if !j.letsGo(p) {
			return false
		}
		named = true
	}
	return named && j.MayErase(doc) == nil
}

func (j *Judge) letsGo(p place) bool {
	locations := j.locationsOf(p.slot.Dir, p.came)
	now := len(locations) - 1
	governor, rule := j.thinningAt(locations[now])
	if p.from.Name != "" {
		origin := j.locationsOf(p.from.Dir, unattested)
		if same, _ := j.thinningAt(origin[len(origin)-1]); same.dir == governor.dir {
			return true // it has been asked already
		}
	}
	if rule == nil || !j.allows(*rule, p) || j.rulesAt(p.slot).Scheme.Closed || j.isLeaving(p.slot) {
		return false
	}
	if now == 0 {
		return true
	}
	// A rule that is laid down after a move is meant for what is there then.
	laid, _ := j.lastNote(ledger.Slot{Dir: governor.dir}, CauseThin, unattested)
	for _, l := range locations[:now] {
		if l.left < laid.Batch {
			continue
		}
		former, promise := j.thinningAt(l)
		if former.dir == governor.dir {
			continue
		}
		if !j.passed(rule.After, l.left) || !j.passed(moveGrace, l.left) || promise != nil && !j.allows(*promise, p) {
			return false
		}
	}
	return true
}

// isLeaving reports whether a name has lost its file since the last batch. Where
// that has gone is not attested yet.
func (j *Judge) isLeaving(slot ledger.Slot) bool {
	versions := j.lineage(slot).versions
	return len(versions) > 0 && versions[len(versions)-1].removed == 0 && j.Present.Name(slot).Kind == ""
}

// thinningAt returns the nearest thinning over a location, and whose it is. For
// one that was left, it is the rule as it was then.
func (j *Judge) thinningAt(l location) (ancestor, *Thinning) {
	for _, a := range l.under {
		on := ledger.Slot{Dir: a.dir}
		rule := j.Book[on].Thin
		if rule == nil {
			continue
		}
		if l.left == 0 {
			return a, rule
		}
		if note, ok := j.lastNote(on, CauseThin, l.left); ok {
			return a, new(parseThinning(note.Detail))
		}
	}
	return ancestor{}, nil
}

func (j *Judge) allows(t Thinning, p place) bool {
	return t.Keep > 0 && p.newer >= t.Keep && j.passed(t.After, p.replaced)
}

// passed reports whether a period has passed since a batch. A lost date is not long ago.
func (j *Judge) passed(p Period, since ledger.BatchID) bool {
	start := j.Past.Time(since)
	return !start.IsZero() && !j.Now.Before(p.After(start))
}
