// Package drafts knows what each name of a store should hold now, and where on
// the disk that is.
//
// What a name should hold is what the ledger says, unless the name has a [Draft]:
// a change that is not attested yet. Drafts live in memory. So that a crash does
// not turn them into tampering, a change first writes down an [Intent] to touch
// the name, and [Open] makes drafts of the intents that it finds (recover.go).
//
// The package makes no change to the names itself. That is the job of package
// tree, whose lock covers a [Table] together with the disk, since the two have to
// agree.
package drafts

import (
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// Options are what a table works with.
type Options struct {
	Disk    *disk.Store
	Ledger  *ledger.Ledger
	Objects *objects.Objects
	Ignore  rules.Patterns
	// Settle is how long a closed file must be left alone before it is attested.
	Settle time.Duration
	Used   func() // is told that the store is not idle
	// Changed, unless nil, is told whenever a draft is set or dropped.
	Changed func()
}

// A Table has the drafts of a store. One with an empty name is about the directory
// itself. Any number may ask it at a time, while nobody changes it.
type Table struct {
	Options
	// Bound reports whether retention or a hold is in force for a name.
	Bound func(ledger.Slot) bool
	// InFlight has the names whose drafts the batch under way is attesting.
	InFlight map[ledger.Slot]bool
	// Emptied has the directories that have lost a name which had only a draft.
	Emptied map[ledger.DirID]bool
	// Undecided means that a change has failed, and may have taken effect.
	Undecided bool
	Activity  time.Time     // of the last draft
	Wake      chan struct{} // holds a token when there is a new draft
	Recovered atomic.Bool   // an earlier run has left drafts
	Keeps     atomic.Uint64 // counts the times that attested bytes were set aside

	syncFailures atomic.Uint64

	rootID  ledger.DirID
	byDir   map[ledger.DirID]map[string]*Draft
	count   int
	edits   uint64 // counts the drafts, any of which may have taken a directory away
	intents intents
	backlog *backlog // nil while there is none

	// cacheMu guards what is learnt while the table is only being asked.
	cacheMu  sync.Mutex
	folders  map[ledger.DirID]folder
	listings map[ledger.DirID]*listing
}

// Open returns a store's table, and takes up whatever an earlier run left undone.
func Open(o Options) (*Table, error) {
	t := &Table{
		Options: o, rootID: o.Ledger.Root(), Emptied: map[ledger.DirID]bool{}, Wake: make(chan struct{}, 1), byDir: map[ledger.DirID]map[string]*Draft{},
		folders: map[ledger.DirID]folder{}, listings: map[ledger.DirID]*listing{}, Bound: func(ledger.Slot) bool { return false },
	}
	if err := t.recover(); err != nil {
		t.intents.close()
		return nil, err
	}
	return t, nil
}

// Close leaves intents that name the drafts, for the next run to take up.
func (t *Table) Close() error {
	defer t.intents.close()
	t.dropBacklog()
	if !t.Disk.ReadOnly && t.Disk.InPlace() == nil && t.RewriteIntents() != nil && t.intents.file != nil {
		return t.intents.sync() // on a full disk the old ones will do
	}
	return nil
}
