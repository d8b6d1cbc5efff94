package tree

import (
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
)

// Names returns the names by which the node has been reached. A hard link may
// have others.
func (n *Node) Names() []ledger.Slot {
	if n == n.tree.top {
		return []ledger.Slot{n.tree.Top()}
	}
	return n.knownNames()
}

// Attested returns what a name is attested to hold, or will be by the batch under
// way. It is nothing if the name waits for a later batch.
func (t *Tree) Attested(slot ledger.Slot) ledger.Target {
	t.mu.RLock()
	defer t.mu.RUnlock()
	d := t.table.Get(slot)
	switch {
	case d != nil && (!t.table.InFlight[slot] || d.Target == drafts.NewBytes):
		return ledger.Target{}
	case slot.Name == "":
		return ledger.Target{Kind: evidence.KindDirectory, Dir: slot.Dir}
	}
	return t.table.Current(slot)
}

// OpenHandle returns a handle on what is on disk at slot.
func (t *Tree) OpenHandle(slot ledger.Slot) (disk.File, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	if t.table.Removed(slot.Dir) { // another may have its path
		return nil, unix.ENOENT
	}
	return disk.OpenHandle(t.Disk.Top, t.table.Path(slot))
}
