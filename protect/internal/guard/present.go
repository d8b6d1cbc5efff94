package guard

import (
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// present is the rules.Present of a guard.
type present struct {
	*drafts.Table
	guard *Guard
}

func (p present) Name(slot ledger.Slot) rules.Name {
	d, name := p.Get(slot), p.guard.attestedName(slot)
	if name.Kind != "" && (d == nil || d.Target == name.Target) {
		return name
	}
	if d != nil && d.Kind == "" {
		return rules.Name{}
	}
	st, err := p.Stat(slot)
	name = rules.Name{Stage: rules.Finished, Empty: err == nil && st.Size == 0 && drafts.KindOf(st.Mode) == evidence.KindFile}
	switch {
	case d != nil:
		name.Target = d.Target
		if !d.Recovered && d.Cause != evidence.Found && !p.guard.finished[slot] && !p.guard.boundOnShelf(slot, d) {
			name.Stage = rules.Unfinished
		}
	case err == nil && !p.Temporary(slot, drafts.KindOf(st.Mode)): // it is yet to be adopted
		name.Target, _ = p.Found(slot, &st) // which fails only to tell where a link leads
	}
	return name
}

// attestedName returns what a name is attested to hold, whatever its draft says.
func (g *Guard) attestedName(slot ledger.Slot) rules.Name {
	name := rules.Name{Target: g.ledger.Entry(slot).Target, Stage: rules.Attested}
	if name.Kind == evidence.KindFile {
		size, err := g.ledger.Size(name.Doc)
		name.Empty = err == nil && size == 0
	}
	if d := g.table.Get(slot); d != nil && d.Target == drafts.NewBytes && name.Kind == evidence.KindFile {
		if _, inUse := g.ledger.Checkpoint(slot); inUse {
			name.Stage = rules.Unfinished // only a copy of it is attested
		}
	}
	return name
}

// Bind loads the rules, among which is a new hold or retention on all at or below
// top, and marks the drafts that it binds. It returns the names of those that are open.
func (g *Guard) Bind(top ledger.Slot, cause evidence.Cause) (open []ledger.Slot) {
	g.Load()
	if g.table.Shelved() > 0 {
		g.boundAt[top] = time.Now()
	}
	for slot, d := range g.table.All() {
		if d.Kind == "" || !g.table.Under(slot, top) {
			continue
		}
		if cause == rules.CauseRetain && d.Open {
			old := g.attestedName(slot)
			if old.Kind == "" || old.Empty || old.Stage == rules.Unfinished {
				continue
			}
		}
		g.finished[slot] = true
		if d.Open {
			open = append(open, slot)
		}
	}
	return open
}

// boundOnShelf reports whether a rule came to bind a draft while it was in the backlog.
func (g *Guard) boundOnShelf(slot ledger.Slot, d *drafts.Draft) bool {
	for top, at := range g.boundAt {
		if !d.Open && d.Touched.Before(at) && g.table.Under(slot, top) {
			return true
		}
	}
	return false
}
