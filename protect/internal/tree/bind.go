package tree

import (
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// Bind loads the rules, among which is a new hold or retention on all at or below
// top. When it returns that binds what is there, attested or not, and the programs
// that were writing it can do so no more. Only retention lets them finish a new file.
//
// It reports whether the rules now bind a version that is being erased.
func (t *Tree) Bind(top ledger.Slot, cause evidence.Cause) (erasing bool) {
	for _, n := range t.finish(top, cause) {
		n.interrupt()
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	judge := t.guard.Judge()
	for doc := range t.erasing {
		if judge.MayErase(doc) != nil {
			return true
		}
	}
	return false
}

// finish marks the drafts that a new rule binds, and returns the nodes of those
// that are open. It takes the lock.
func (t *Tree) finish(top ledger.Slot, cause evidence.Cause) (open []*Node) {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.uncover(top)
	for _, slot := range t.guard.Bind(top, cause) {
		st, _ := t.table.Stat(slot) // a name that is gone has no node
		if n := t.knownNode(slot, &st); n != nil {
			open = append(open, n)
		}
	}
	return open
}

// interrupt ends the change to a file as if its writers had closed it, so that
// their next write has to pass the gate. It takes the locks.
func (n *Node) interrupt() {
	n.content.Lock()
	defer n.content.Unlock()
	n.tree.mu.Lock()
	defer n.tree.mu.Unlock()
	if i := slices.IndexFunc(n.files, func(f *File) bool { return f.writable }); i >= 0 && n.changing {
		n.files[i].endChange()
	}
}

// Writing returns the names at or below top whose files are open for writing.
func (t *Tree) Writing(top ledger.Slot) (slots []ledger.Slot) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	t.cacheMu.Lock()
	for _, pointer := range t.nodes {
		if n := pointer.Value(); n != nil && n.writers > 0 {
			slots = append(slots, n.names...)
		}
	}
	t.cacheMu.Unlock()
	return slices.DeleteFunc(slots, func(slot ledger.Slot) bool { return !t.table.Under(slot, top) })
}
