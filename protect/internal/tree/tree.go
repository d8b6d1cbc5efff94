// Package tree is the live names of a store: the files and directories as
// programs see them, and the changes to them that are not yet attested.
//
// A name is in one of three conditions. It is attested: the ledger says what it
// holds. Or it has a draft: it was changed through this package since. Or the
// disk shows something else, which is tampering. The package exists to keep the
// second from ever being taken for the third, or the third for the second.
//
// So every change, whether by a [Node], a [File] or a restore, passes one gate
// (gate.go). That asks package guard whether it may happen, writes down an intent
// to touch the name, hands any attested bytes that would be destroyed to package
// objects, and only then lets it go ahead. After a crash, the intents become
// drafts again; package drafts keeps both.
//
// Questions that change nothing are answered by package view, and drafts leave for
// their batches through package queue. Both work under this package's lock.
package tree

import (
	"crypto"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"
	"weak"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/guard"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/view"
)

// BatchLimit is the most drafts in a batch, and the measure for other work in bulk.
const BatchLimit = queue.BatchLimit

// Options are what a tree works with.
type Options struct {
	drafts.Options
	Now  func() time.Time   // the home's clock
	Hash func() crypto.Hash // of new evidence
	Log  *slog.Logger
	// Replacing, unless nil, is told under the lock of each name whose attested bytes
	// are about to be overwritten or deleted, other than by the restore of a tree.
	Replacing func(ledger.Slot)
	// MaxDrafts is queue.Options.MaxDrafts.
	MaxDrafts int
}

// A Tree is safe for concurrent use. Its exported methods take its lock; the
// others expect it to be held, unless they say otherwise.
type Tree struct {
	Options
	*view.View
	Queue *queue.Queue

	rootID ledger.DirID
	top    *Node

	// mu is held for writing by whatever changes a name, on disk or in drafts,
	// and for reading by whatever needs the two to agree.
	mu        sync.RWMutex
	table     *drafts.Table
	guard     *guard.Guard
	undecided *undecided
	erasing   map[ledger.DocID]bool // being purged, and so not to be restored
	searches  map[*search]bool      // under way
	uncovered uncovered

	// cacheMu guards what lookups learn while they only read-hold mu.
	cacheMu sync.Mutex
	nodes   map[nodeKey]weak.Pointer[Node]
	serial  uint64

	written atomic.Int64 // bytes since the disk's room was last checked
}

// Open returns a store's tree, and takes up whatever an earlier run left undone.
func Open(o Options) (*Tree, error) {
	table, err := drafts.Open(o.Options)
	if err != nil {
		return nil, err
	}
	t := &Tree{Options: o, rootID: o.Ledger.Root(), table: table, searches: map[*search]bool{}, nodes: map[nodeKey]weak.Pointer[Node]{}}
	t.View, t.guard = view.New(table, t.mu.RLocker()), guard.New(table, o.Now)
	table.Bound = func(slot ledger.Slot) bool { return t.guard.At(slot).Binding() != nil }
	t.uncovered.wake = make(chan struct{}, 1)
	t.Queue = queue.New(queue.Options{
		Table: table, View: t.View, Guard: t.guard, Log: o.Log, Lock: &t.mu, Decide: t.decide, Rewrite: t.rewrite, MaxDrafts: o.MaxDrafts,
	})
	t.top = &Node{tree: t, format: unix.S_IFDIR, dir: t.rootID}
	return t, nil
}

// Root returns the node of the top directory.
func (t *Tree) Root() *Node { return t.top }

// Refresh notices what was done to the store's own files behind its back. With
// reread it checks every byte of the journal.
func (t *Tree) Refresh(reread bool) error {
	if err := t.Disk.InPlace(); err != nil {
		return err
	}
	err := t.Ledger.Refresh(reread)
	t.mu.RLock()
	outdated := t.guard.Outdated()
	t.mu.RUnlock()
	if outdated {
		t.LoadRules()
	}
	return err
}

// Shrink gives back the room of forgotten nodes, which a map would keep.
func (t *Tree) Shrink() {
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	left := map[nodeKey]weak.Pointer[Node]{}
	for key, n := range t.nodes {
		if n.Value() != nil {
			left[key] = n
		}
	}
	t.nodes = left
}

// AcceptJournal is drafts.Table.AcceptJournal.
func (t *Tree) AcceptJournal(finding string) error {
	t.mu.Lock()
	defer t.mu.Unlock()
	return t.table.AcceptJournal(finding)
}

// Close leaves what the next run needs to take up the drafts.
func (t *Tree) Close() error {
	t.mu.Lock()
	defer t.mu.Unlock()
	_ = t.decide() // else its intents stay
	return t.table.Close()
}
