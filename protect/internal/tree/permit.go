package tree

import (
	"cmp"
	"fmt"
	"maps"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// This file gathers the facts that package rules decides on.

// LoadRules reads the rules anew. If the ledger cannot say, the old ones stay.
func (t *Tree) LoadRules() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.loadRules()
}

func (t *Tree) loadRules() {
	generation := t.Ledger.Generation()
	pending := t.Ledger.PendingRules() // first, as a rule leaves these once it is attested
	book := rules.NewBook(t.Ledger.Rules(), pending...)
	if t.Ledger.Err() == nil {
		t.book, t.findings, t.bookFrom = book, t.Ledger.Findings(), generation
	}
	maps.DeleteFunc(t.finished, func(slot ledger.Slot, _ bool) bool { return t.table.Get(slot) == nil })
}

// rulesAt returns the rules for a name, or with an empty name for its directory.
func (t *Tree) rulesAt(slot ledger.Slot) rules.Set {
	if len(t.book) == 0 {
		return rules.Set{}
	}
	above, _ := t.table.Ancestors(slot.Dir)
	return t.book.At(slot, above)
}

func (t *Tree) scheme(dir ledger.DirID) rules.Scheme {
	if c := t.rulesAt(ledger.Slot{Dir: dir}).Scheme; c != (rules.Scheme{}) {
		return c
	}
	return rules.Scheme{Folders: cmp.Or(t.Ledger.Settings().Folders, evidence.SLS), Attester: rules.TSA}
}

// present is the rules.Present of a tree whose lock is held.
type present struct {
	*drafts.Table
	tree *Tree
}

func (p present) Name(slot ledger.Slot) rules.Name {
	d, name := p.Get(slot), p.tree.attestedName(slot)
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
		if !d.Recovered && d.Cause != evidence.Found && !p.tree.finished[slot] && !p.tree.boundOnShelf(slot, d) {
			name.Stage = rules.Unfinished
		}
	case err == nil && !p.Temporary(slot, drafts.KindOf(st.Mode)): // it is yet to be adopted
		name.Target, _ = p.Found(slot, &st) // which fails only to tell where a link leads
	}
	return name
}

// attestedName returns what a name is attested to hold, whatever its draft says.
func (t *Tree) attestedName(slot ledger.Slot) rules.Name {
	name := rules.Name{Target: t.Ledger.Entry(slot).Target, Stage: rules.Attested}
	if name.Kind == evidence.KindFile {
		size, err := t.Ledger.Size(name.Doc)
		name.Empty = err == nil && size == 0
	}
	if d := t.table.Get(slot); d != nil && d.Target == drafts.NewBytes && name.Kind == evidence.KindFile {
		if _, inUse := t.Ledger.Checkpoint(slot); inUse {
			name.Stage = rules.Unfinished // only a copy of it is attested
		}
	}
	return name
}

func (t *Tree) judge() *rules.Judge {
	return &rules.Judge{Book: t.book, Past: t.Ledger, Present: present{t.table, t}, Now: t.Now()}
}

// Ask lends out a judge, and keeps the tree as it is meanwhile.
func (t *Tree) Ask(ask func(*rules.Judge)) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	ask(t.judge())
}

// permit refuses a change to names that the rules forbid.
func (t *Tree) permit(slots ...ledger.Slot) error {
	if len(t.book) == 0 && t.findings.Whole == "" {
		return nil
	}
	judge := t.judge()
	for _, slot := range slots {
		if err := cmp.Or(judge.MayChange(slot), t.bindsUnknown(slot)); err != nil {
			return err
		}
	}
	return nil
}

// bindsUnknown is for a journal that may lack something. What is on disk then,
// and was not just saved, may be attested and bound although nothing says so.
func (t *Tree) bindsUnknown(slot ledger.Slot) error {
	d := t.table.Get(slot)
	if t.findings.Whole == "" || d != nil && d.Cause == evidence.Saved || t.table.Temporary(slot, evidence.KindFile) {
		return nil
	}
	if _, err := t.table.Stat(slot); disk.Absent(err) {
		return nil
	}
	if t.findings.Grave {
		return fmt.Errorf(`the journal is damaged, and may have lost a rule for it: run "mopsfs fsck --repair" or "mopsfs accept": %w`, unix.EPERM)
	}
	return t.rulesAt(slot).Binding()
}

// mayMove refuses to move a directory from under the rules that bind it.
func (t *Tree) mayMove(from, to ledger.Slot, st *unix.Stat_t) error {
	if len(t.book) == 0 || !disk.IsDir(st) {
		return nil
	}
	return t.judge().MayMove(from, to)
}

// Rules returns the rules for a name, or with an empty name for its directory,
// and those among them that were laid down for it alone.
func (t *Tree) Rules(slot ledger.Slot) (all, own rules.Set) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.rulesAt(slot), t.book[slot]
}

// Book returns all the rules. It must not be changed.
func (t *Tree) Book() rules.Book {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.book
}

// Scheme returns the scheme that holds in a directory.
func (t *Tree) Scheme(dir ledger.DirID) rules.Scheme {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.scheme(dir)
}

// Permit returns why the rules forbid a change to a name, if they do.
func (t *Tree) Permit(slot ledger.Slot) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.permit(slot)
}

// CloseFolder keeps changes out of a directory until the rules are next loaded.
func (t *Tree) CloseFolder(dir ledger.DirID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	own := t.book[ledger.Slot{Dir: dir}]
	own.Scheme = t.scheme(dir)
	own.Scheme.Closed = true
	t.book = maps.Clone(t.book)
	t.book[ledger.Slot{Dir: dir}] = own
}
