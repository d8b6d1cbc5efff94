// Package tree is the live names of a store: the files and directories as
// programs see them, and the changes to them that are not yet attested.
//
// A name is in one of three conditions. It is attested: the ledger says what it
// holds. Or it has a draft: it was changed through this package since. Or the
// disk shows something else, which is tampering. The package exists to keep the
// second from ever being taken for the third, or the third for the second.
//
// So every change, whether by a [Node], a [File] or a restore, passes one gate
// (gate.go). That asks package rules whether it may happen, writes down an intent
// to touch the name, hands any attested bytes that would be destroyed to package
// objects, and only then lets it go ahead. After a crash, the intents become
// drafts again; package drafts keeps both.
//
// Package attest takes drafts away in batches (batch.go).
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
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// Options are what a tree works with.
type Options struct {
	drafts.Options
	Now  func() time.Time   // the home's clock
	Hash func() crypto.Hash // of new evidence
	Log  *slog.Logger
	// Replacing, unless nil, is told under the lock of each name whose attested bytes
	// are about to be overwritten or deleted, other than by the restore of a tree.
	Replacing func(ledger.Slot)
}

// A Tree is safe for concurrent use. Its exported methods take its lock; the
// others expect it to be held, unless they say otherwise.
type Tree struct {
	Options
	rootID ledger.DirID
	top    *Node

	// mu is held for writing by whatever changes a name, on disk or in drafts,
	// and for reading by whatever needs the two to agree.
	mu        sync.RWMutex
	table     *drafts.Table
	undecided *undecided
	erasing   map[ledger.DocID]bool // being purged, and so not to be restored
	book      rules.Book
	finished  map[ledger.Slot]bool // drafts that were there when a rule came to bind them
	findings  ledger.Findings      // about the journal that the book was read from
	bookFrom  int                  // the ledger's generation then
	// oldIntents means that the last batch could not replace them.
	oldIntents  bool
	postponed   postponed
	checkpoints map[ledger.Slot]*Checkpoint
	searches    map[*search]bool // under way

	afterShelving int                       // the drafts that the last shelving left in memory, or fewer
	boundAt       map[ledger.Slot]time.Time // when rules came that bind shelved drafts

	// cacheMu guards what lookups learn while they only read-hold mu.
	cacheMu sync.Mutex
	nodes   map[nodeKey]weak.Pointer[Node]
	serial  uint64

	keeps        atomic.Uint64 // counts the times that attested bytes were set aside
	syncFailures atomic.Uint64
	written      atomic.Int64 // bytes since the disk's room was last checked
}

// Open returns a store's tree, and takes up whatever an earlier run left undone.
func Open(o Options) (*Tree, error) {
	table, err := drafts.Open(o.Options)
	if err != nil {
		return nil, err
	}
	t := &Tree{Options: o, rootID: o.Ledger.Root(), table: table, finished: map[ledger.Slot]bool{}, nodes: map[nodeKey]weak.Pointer[Node]{}}
	t.postponed, t.searches = postponed{map[*drafts.Draft]int{}, map[objects.Staged]bool{}}, map[*search]bool{}
	t.checkpoints = map[ledger.Slot]*Checkpoint{}
	t.boundAt = map[ledger.Slot]time.Time{}
	t.top = &Node{tree: t, format: unix.S_IFDIR, dir: t.rootID}
	t.LoadRules()
	return t, nil
}

// Top returns the slot that stands for the top directory.
func (t *Tree) Top() ledger.Slot { return ledger.Slot{Dir: t.rootID} }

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
	current := t.bookFrom == t.Ledger.Generation()
	t.mu.RUnlock()
	if !current {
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
