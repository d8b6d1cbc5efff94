package replica

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// A Backlog is protect.Backlog.
type Backlog struct {
	Place
	Documents, Erasures int
	JournalBytes        int64
	Skipped             []string
	Since               time.Time
	Err                 error

	Lock            remote.Lock
	Checked, Reread time.Time
	Unconfirmed     string
	Damaged         int
	Damage          []string
	DamageFound     int
}

// Backlogs returns how the replica with a name stands, or for no name each, as far
// as is known here.
func (c *Copier) Backlogs(name string) (backlogs []Backlog, err error) {
	chosen, err := c.named(name)
	for _, r := range chosen {
		b, backlogErr := c.backlog(r)
		backlogs, err = append(backlogs, b), errors.Join(err, backlogErr)
	}
	return backlogs, err
}

func (c *Copier) backlog(r *replica) (Backlog, error) {
	r.mu.Lock()
	s, failure, started, found := r.state, r.err, r.started, r.damageFound
	r.mu.Unlock()
	b := Backlog{Place: s.Place, Err: failure, Lock: s.Lock, Checked: s.Checked, Reread: s.Reread, Unconfirmed: c.unconfirmed(s)}
	if failure == nil && s.Failure != "" {
		b.Err = errors.New(s.Failure)
	}
	b.Damaged, b.Damage = c.damageReport(r)
	b.DamageFound = found
	for _, doc := range c.skipped(r) {
		b.Skipped = append(b.Skipped, c.tree.PathOfDocument(doc))
	}
	b.Erasures = len(c.ledger.ToErase(r.id))
	extents, err := c.ledger.Journal().Extents(s.Shipped.End(), c.ledger.End())
	for _, e := range extents {
		b.JournalBytes += e.Size
	}
	if !c.upToDate(r) {
		err = errors.Join(err, c.ledger.Documents(min(c.ledger.Through(r.id), s.Shipped.End()), func(doc ledger.DocID, _ journal.Position) error {
			if !c.sent(r, doc) && !c.tree.Gone(doc) {
				b.Documents++
			}
			return nil
		}))
	}
	if b.Documents+b.Erasures+b.Damaged+len(b.Skipped) > 0 || b.JournalBytes > 0 {
		b.Since = cmp.Or(s.Behind, started, c.ledger.Time(c.ledger.Last()))
	}
	return b, err
}

// unconfirmed says why nothing is known of what a replica holds now, if that is so.
func (c *Copier) unconfirmed(s state) string {
	const advice = `: run "mopsfs replica verify"`
	switch {
	case s.Unconfirmed != "":
		return s.Unconfirmed
	case s.Checked.IsZero():
		return "it has not been checked" + advice
	case c.home.Now().Sub(s.Checked) > staleAfter:
		return "it was last checked on " + s.Checked.UTC().Format(time.DateOnly) + advice
	}
	return ""
}

// upToDate reports whether all has had its turn to go to a replica.
func (c *Copier) upToDate(r *replica) bool {
	return r.current().Shipped.End() >= c.ledger.End() && c.ledger.Through(r.id) >= c.ledger.LastDocument()
}

// lacks reports whether a round is known to have work to do.
func (c *Copier) lacks(r *replica) bool { return !c.upToDate(r) || len(c.ledger.ToErase(r.id)) > 0 }

// skipped returns the documents that were passed over, and whose bytes are wanted.
func (c *Copier) skipped(r *replica) []ledger.DocID {
	return slices.DeleteFunc(c.ledger.Skipped(r.id), c.tree.Gone)
}

// sent reports whether a document has gone to a replica, and the journal that says so.
func (c *Copier) sent(r *replica, doc ledger.DocID) bool {
	copy, ok := c.ledger.Copy(r.id, doc)
	return ok && copy.Recorded < r.current().Shipped.End()
}

// copied reports whether, for all that is known, a clone of a replica would have a
// document, or for zero the whole store.
func (c *Copier) copied(r *replica, doc ledger.DocID) bool {
	damaged, err := c.damagedDocuments(r)
	if err != nil || r.current().Damage.Gap != 0 {
		return false
	} else if !doc.IsZero() {
		return c.sent(r, doc) && !damaged[doc]
	}
	for doc := range damaged {
		if !c.tree.Gone(doc) {
			return false
		}
	}
	return c.upToDate(r) && len(c.skipped(r)) == 0
}

// Copied says for a status whether a document, or else the store, is copied. It
// starts with "copied" only if every replica has it.
func (c *Copier) Copied(doc ledger.DocID) string {
	all := c.replicas()
	if len(all) == 0 && c.ledger.IsDrill() {
		return "none: this store is a restore drill"
	}
	var have []*replica
	var parts []string
	for _, r := range all {
		verdict, why := c.shortfall(r, doc)
		if verdict == "" {
			have = append(have, r)
			continue
		}
		if len(all) > 1 {
			verdict += " (" + r.name + ")"
		}
		if why != "" {
			verdict += ": " + why
		}
		parts = append(parts, verdict)
	}
	switch {
	case len(have) == 0:
	case len(parts) == 0:
		return "copied"
	default:
		parts = append(parts, "it is in "+names(have))
	}
	return strings.Join(parts, "; ")
}

// shortfall says what keeps a document from counting as copied to a replica.
func (c *Copier) shortfall(r *replica, doc ledger.DocID) (verdict, why string) {
	s := r.current()
	if c.copied(r, doc) {
		if why = c.unconfirmed(s); why != "" {
			return "not confirmed", why
		}
		return "", ""
	}
	damaged, _ := c.damagedDocuments(r)
	if s.Damage.Gap != 0 || damaged[doc] || doc.IsZero() && len(damaged) > 0 {
		return "not yet copied", `the replica is damaged, and "mopsfs replica sync" mends it`
	}
	return "not yet copied", cmp.Or(s.Failure, s.Unconfirmed)
}
