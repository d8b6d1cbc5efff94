// Package queue is where drafts wait to be attested. It says when a batch is due
// and which drafts go into it, and makes their bytes durable first.
//
// Programs go on changing files while a batch is under way, so package attest
// takes each batch through these steps:
//
//  1. [Queue.Pick] chooses drafts that have settled.
//  2. [Queue.Flush] syncs their files, and finds the digests to sign.
//  3. [Queue.Freeze] leaves out those that were changed meanwhile. From here on a
//     change to one of the others first sets its bytes aside.
//  4. [Queue.Finish] drops the drafts, if the batch was committed.
//  5. [Queue.Thaw] ends the batch in any case.
//
// A draft may also wait for long work on it (postpone.go), wait on disk when there
// are too many (backlog.go), or send a copy ahead while its file is in use
// (checkpoint.go).
//
// Freezing must not overlap a change, so a queue works under the lock of the tree
// that has made it.
package queue

import (
	"cmp"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/guard"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/view"
)

// Options are what a queue works with. Package tree gives them.
type Options struct {
	Table *drafts.Table
	View  *view.View
	Guard *guard.Guard
	Log   *slog.Logger
	// Lock covers the table and the guard, and from here on the queue too.
	Lock *sync.RWMutex
	// Decide finds out whether a failed change took effect, if that is not known
	// yet. It is called with the lock held for writing.
	Decide func() error
	// Rewrite writes a pick's file again as it is, while no other writer can. It is
	// called without the lock.
	Rewrite func(*Pick, disk.File) error
	// MaxDrafts is the number in memory from which Admit refuses. Zero means the usual one.
	MaxDrafts int
}

// A Queue is safe for concurrent use. Its exported methods take the lock and the
// others expect it to be held, unless they say otherwise.
type Queue struct {
	table   *drafts.Table
	view    *view.View
	guard   *guard.Guard
	disk    *disk.Store
	ledger  *ledger.Ledger
	objects *objects.Objects
	log     *slog.Logger
	settle  time.Duration
	decide  func() error
	rewrite func(*Pick, disk.File) error

	// Stalled is set, by whoever makes the batches, while those fail.
	Stalled atomic.Bool

	mu            *sync.RWMutex
	postponed     postponed
	checkpoints   map[ledger.Slot]*Checkpoint
	oldIntents    bool // the last batch could not replace them
	afterShelving int  // the drafts that the last shelving left in memory, or fewer
	maxDrafts     int
	refusing      bool // Admit has logged a refusal, and there has been no room since
}

// New returns the queue of a table's drafts.
func New(o Options) *Queue {
	t := o.Table
	return &Queue{
		table: t, view: o.View, guard: o.Guard, disk: t.Disk, ledger: t.Ledger, objects: t.Objects, log: o.Log, settle: t.Settle,
		decide: o.Decide, rewrite: o.Rewrite, mu: o.Lock, maxDrafts: cmp.Or(o.MaxDrafts, maxDrafts),
		postponed: postponed{map[*drafts.Draft]int{}, map[objects.Staged]bool{}}, checkpoints: map[ledger.Slot]*Checkpoint{},
	}
}
