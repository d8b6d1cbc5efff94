package tree

import (
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// This file lets others ask package guard, and change what it knows, under the lock.

// LoadRules reads the rules anew. If the ledger cannot say, the old ones stay.
func (t *Tree) LoadRules() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.guard.Load()
}

// Ask lends out a judge, and keeps the tree as it is meanwhile.
func (t *Tree) Ask(ask func(*rules.Judge)) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	ask(t.guard.Judge())
}

// Rules returns the rules for a name, or with an empty name for its directory,
// and those among them that were laid down for it alone.
func (t *Tree) Rules(slot ledger.Slot) (all, own rules.Set) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.guard.At(slot), t.guard.Book()[slot]
}

// Book returns all the rules. It must not be changed.
func (t *Tree) Book() rules.Book {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.guard.Book()
}

// Scheme returns the scheme that holds in a directory.
func (t *Tree) Scheme(dir ledger.DirID) rules.Scheme {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.guard.Scheme(dir)
}

// Permit returns why the rules forbid a change to a name, if they do.
func (t *Tree) Permit(slot ledger.Slot) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.guard.Permit(slot)
}

// CloseFolder keeps changes out of a directory until the rules are next loaded.
func (t *Tree) CloseFolder(dir ledger.DirID) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.guard.CloseFolder(dir)
}

// BeginErasing returns those of docs that no name holds and that may go, and keeps
// them from being restored until EndErasing.
func (t *Tree) BeginErasing(docs map[ledger.DocID]ledger.Slot, mayGo func(*rules.Judge, ledger.DocID) bool) map[ledger.DocID]bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.erasing = map[ledger.DocID]bool{}
	judge := t.guard.Judge()
	for doc := range docs {
		if len(t.table.MayHold(doc)) == 0 && mayGo(judge, doc) {
			t.erasing[doc] = true
		}
	}
	return t.erasing
}

// EndErasing ends what BeginErasing began.
func (t *Tree) EndErasing() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.erasing = nil
}
