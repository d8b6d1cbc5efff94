// Package guard applies a store's rules to the store as it is now.
//
// Package rules decides, but does no I/O and has to be given the facts. A [Guard]
// keeps the rules that the ledger has, and gathers those facts from the ledger, the
// drafts and the disk. The hard one is whether a file that is not attested yet is
// finished, and so is bound already (present.go).
//
// A guard only answers. It has no lock: package tree asks it under the lock that
// it then makes the change under, so that the answer still holds.
package guard

import (
	"cmp"
	"fmt"
	"maps"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// A Guard has the rules of a store. Any number may ask it at a time, while nobody
// changes it or its table.
type Guard struct {
	table  *drafts.Table
	ledger *ledger.Ledger
	now    func() time.Time

	book     rules.Book
	findings ledger.Findings // about the journal that the book was read from
	bookFrom int             // the ledger's generation then

	finished map[ledger.Slot]bool      // drafts that were there when a rule came to bind them
	boundAt  map[ledger.Slot]time.Time // when rules came that bind shelved drafts
}

// New returns the guard of a table, with its rules loaded. Now is the home's clock.
func New(table *drafts.Table, now func() time.Time) *Guard {
	g := &Guard{table: table, ledger: table.Ledger, now: now, finished: map[ledger.Slot]bool{}, boundAt: map[ledger.Slot]time.Time{}}
	g.Load()
	return g
}

// Load reads the rules anew. If the ledger cannot say, the old ones stay.
func (g *Guard) Load() {
	generation := g.ledger.Generation()
	pending := g.ledger.PendingRules() // first, as a rule leaves these once it is attested
	book := rules.NewBook(g.ledger.Rules(), pending...)
	if g.ledger.Err() == nil {
		g.book, g.findings, g.bookFrom = book, g.ledger.Findings(), generation
	}
	maps.DeleteFunc(g.finished, func(slot ledger.Slot, _ bool) bool { return g.table.Get(slot) == nil })
}

// Outdated reports whether the ledger has been read anew since the rules were loaded.
func (g *Guard) Outdated() bool { return g.bookFrom != g.ledger.Generation() }

// Book returns all the rules. It must not be changed.
func (g *Guard) Book() rules.Book { return g.book }

// PermitsAll reports whether there is nothing that could forbid a change.
func (g *Guard) PermitsAll() bool { return len(g.book) == 0 && g.findings.Whole == "" }

// At returns the rules for a name, or with an empty name for its directory.
func (g *Guard) At(slot ledger.Slot) rules.Set {
	if len(g.book) == 0 {
		return rules.Set{}
	}
	above, _ := g.table.Ancestors(slot.Dir)
	return g.book.At(slot, above)
}

// Scheme returns the scheme that holds in a directory.
func (g *Guard) Scheme(dir ledger.DirID) rules.Scheme {
	if c := g.At(ledger.Slot{Dir: dir}).Scheme; c != (rules.Scheme{}) {
		return c
	}
	return rules.Scheme{Folders: cmp.Or(g.ledger.Settings().Folders, evidence.SLS), Attester: rules.TSA}
}

// Judge returns a judge, which is good while nothing changes.
func (g *Guard) Judge() *rules.Judge {
	return &rules.Judge{Book: g.book, Past: g.ledger, Present: present{g.table, g}, Now: g.now()}
}

// Permit refuses a change to names that the rules forbid.
func (g *Guard) Permit(slots ...ledger.Slot) error {
	if g.PermitsAll() {
		return nil
	}
	judge := g.Judge()
	for _, slot := range slots {
		if err := cmp.Or(judge.MayChange(slot), g.bindsUnknown(slot)); err != nil {
			return err
		}
	}
	return nil
}

// bindsUnknown is for a journal that may lack something. What is on disk then,
// and was not just saved, may be attested and bound although nothing says so.
func (g *Guard) bindsUnknown(slot ledger.Slot) error {
	d := g.table.Get(slot)
	if g.findings.Whole == "" || d != nil && d.Cause == evidence.Saved || g.table.Temporary(slot, evidence.KindFile) {
		return nil
	}
	if _, err := g.table.Stat(slot); disk.Absent(err) {
		return nil
	}
	if g.findings.Grave {
		return fmt.Errorf(`the journal is damaged, and may have lost a rule for it: run "mopsfs fsck --repair" or "mopsfs accept": %w`, unix.EPERM)
	}
	return g.At(slot).Binding()
}

// MayMove refuses to move a directory from under the rules that bind it.
func (g *Guard) MayMove(from, to ledger.Slot, st *unix.Stat_t) error {
	if len(g.book) == 0 || !disk.IsDir(st) {
		return nil
	}
	return g.Judge().MayMove(from, to)
}

// CloseFolder keeps changes out of a directory until the rules are next loaded.
func (g *Guard) CloseFolder(dir ledger.DirID) {
	own := g.book[ledger.Slot{Dir: dir}]
	own.Scheme = g.Scheme(dir)
	own.Scheme.Closed = true
	g.book = maps.Clone(g.book)
	g.book[ledger.Slot{Dir: dir}] = own
}
