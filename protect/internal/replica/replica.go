// Package replica keeps further copies of a store, in buckets or directories.
//
// A replica holds the journal, byte for byte and twice (extents.go), and the
// documents in packs: small ones whole, large ones as chunks that versions share
// (ship.go). A pack goes up before the stretch of the journal that tells of it.
// Package layout names those objects, package packed knows what lies in a pack, and
// package encrypted may hide it all.
//
// The journal says what was sent, and looking says what is still there (verify.go, reread.go).
// Whatever is not gets sent again. Nothing that comes back is believed before it
// matches its evidence, whether it is one version (fetch.go) or a whole store
// (clone.go).
//
// Where the replicas are, and what was found there, is kept in the home: whoever
// can write the store must not be able to send it elsewhere.
package replica

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/ca"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/encrypted"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/tree"
)

// A Place is protect.Replica.
type Place struct {
	URL      string `json:"url"`
	Endpoint string `json:"endpoint,omitempty"`
	Limit    int64  `json:"limit,omitempty"`
	Name     string `json:"name,omitempty"`
	Encrypt  bool   `json:"encrypt,omitempty"`
}

// DefaultName is that of a replica which was given none.
const DefaultName = layout.DefaultName

// The errors of package protect.
var (
	ErrNoReplica   = errors.New(`the store has no replica: give it one with "mopsfs replica add"`)
	ErrOtherWriter = errors.New("another store, or another copy of this one, writes to the replica: give each a prefix of its own")
)

// A state is what the home knows of one replica. Its maps and slices are replaced,
// never changed.
type state struct {
	Place
	ID       ledger.ReplicaID `json:"id"`
	KeyCheck string           `json:"key_check,omitempty"` // tells whether the home still has the key
	Borrowed bool             `json:"borrowed,omitempty"`  // it is another store's, and a drill only reads it
	Lock     remote.Lock      `json:"lock,omitempty"`

	Shipped journal.Extent `json:"shipped"`          // the last that the replica is known to have
	Spared  bool           `json:"spared,omitempty"` // it has had all of the journal twice; format 1 has it once

	Checked     time.Time  `json:"checked,omitzero"`      // when all objects were last looked for
	Reread      time.Time  `json:"reread,omitzero"`       // when the last whole reading of them began
	Scrub       scrubState `json:"scrub,omitzero"`        // how far a mount's reading has got
	Damage      damage     `json:"damage,omitzero"`       // what those have found
	Unconfirmed string     `json:"unconfirmed,omitempty"` // why it could not be reached or recognised
	Failure     string     `json:"failure,omitempty"`     // why the last round failed
	Behind      time.Time  `json:"behind_since,omitzero"`
}

// stateFile is the file in the home. The first replica lies at its top, as the
// only one does in format 1.
type stateFile struct {
	state
	Others []state `json:"others,omitempty"`
}

// A replica is one of a store's replicas, opened.
type replica struct {
	bucket remote.Bucket // as it is after decryption
	id     ledger.ReplicaID
	name   string
	// salvaged is where a clone has found documents that the journal does not place.
	salvaged map[ledger.DocID]ledger.Copy

	life   context.Context // ends when it is removed or replaced
	retire context.CancelFunc
	news   chan struct{} // holds a token when there may be something to do
	busy   chan struct{} // holds a token while something is done to it

	verifying atomic.Int32 // while someone waits to hear of damage, a mount does not mend it

	// These are guarded by busy.
	tried    map[ledger.DocID]bool // were sent again or failed, and are not tried again unasked
	recheck  bool                  // the next round is to look for all objects
	gaveUp   bool                  // the last round was asked for, and failed
	searched map[int]bool          // the ledger's generations in which unrecorded has run

	mu          sync.Mutex
	state       state
	err         error                 // the state's Failure, if it is from this run
	started     time.Time             // of the round under way
	interrupt   context.CancelFunc    // ends the work that has the token
	damaged     map[ledger.DocID]bool // what the state's Damage hits; nil until that is worked out
	damageFound int                   // times since the store was opened
	pack        cachedPack
}

func (r *replica) current() state {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

func raise(signal chan struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// A Copier looks after a store's replicas. It is safe for concurrent use.
type Copier struct {
	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger
	home    *ca.Home

	members  atomic.Pointer[[]*replica]
	changing sync.Mutex    // held to add, replace or remove one
	saving   sync.Mutex    // held to write the file in the home
	cloning  bool          // the home is not told of anything yet
	news     chan struct{} // holds a token when there may be something to copy
}

// Open returns the Copier of the store that b makes batches for. Whoever writes to
// the journal puts a token into news, which has room for one. It uses no network.
func Open(b *attest.Batcher, news chan struct{}) (*Copier, error) {
	c := &Copier{batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, home: b.Home(), news: news}
	data, err := c.home.ReadFile(c.file())
	var saved *stateFile
	if len(data) > 0 {
		err = json.Unmarshal(data, &saved)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s in the home: %w", c.file(), err)
	}
	var members []*replica
	if saved != nil {
		for _, s := range append([]state{saved.state}, saved.Others...) {
			r, err := c.open(s)
			if err != nil {
				return nil, err
			}
			members = append(members, r)
		}
	}
	c.members.Store(&members)
	return c, nil
}

func (c *Copier) open(s state) (*replica, error) {
	bucket, err := remote.Open(s.URL, s.Endpoint)
	if err != nil {
		return nil, err
	}
	if s.Encrypt {
		sealed := encrypted.New(bucket, c.home, s.KeyCheck)
		bucket, s.KeyCheck = sealed, cmp.Or(s.KeyCheck, sealed.KeyCheck())
	}
	s.Name = cmp.Or(s.Name, DefaultName)
	r := &replica{
		bucket: bucket, id: s.ID, name: s.Name, state: s,
		news: make(chan struct{}, 1), busy: make(chan struct{}, 1), tried: map[ledger.DocID]bool{}, searched: map[int]bool{},
	}
	r.life, r.retire = context.WithCancel(context.Background())
	return r, nil
}

// sources returns the replicas that can be read from.
func (c *Copier) sources() []*replica { return slices.Clone(*c.members.Load()) }

// replicas returns those that are written to.
func (c *Copier) replicas() []*replica {
	return slices.DeleteFunc(c.sources(), func(r *replica) bool { return r.current().Borrowed })
}

// named returns the replica with a name, or for no name all. It fails if there is none.
func (c *Copier) named(name string) ([]*replica, error) {
	all := c.replicas()
	if len(all) == 0 {
		return nil, ErrNoReplica
	} else if name == "" {
		return all, nil
	}
	if i := slices.IndexFunc(all, func(r *replica) bool { return r.name == name }); i >= 0 {
		return all[i : i+1], nil
	}
	return nil, fmt.Errorf("the store has no replica named %q, only %s", name, names(all))
}

func names(replicas []*replica) string {
	var list []string
	for _, r := range replicas {
		list = append(list, r.name)
	}
	return strings.Join(list, ", ")
}

func (c *Copier) catalog(r *replica) packed.Catalog { return packed.CatalogOf(c.ledger, r.id) }

// title is what a message calls a replica.
func (c *Copier) title(r *replica) string {
	if len(c.sources()) == 1 {
		return "the replica"
	}
	return "the replica " + r.name
}

// Has reports whether the store has a replica to read from.
func (c *Copier) Has() bool { return len(c.sources()) > 0 }

func (c *Copier) file() string { return "replicas/" + c.ledger.Name() + ".json" }

// write tells the home of replicas. The caller holds c.saving.
func (c *Copier) write(members []*replica) error {
	if c.cloning || c.tree.Disk.ReadOnly {
		return nil
	}
	var file *stateFile
	for _, r := range members {
		if file == nil {
			file = &stateFile{state: r.current()}
		} else {
			file.Others = append(file.Others, r.current())
		}
	}
	return c.home.UpdateFile(c.file(), func([]byte) ([]byte, error) { return json.Marshal(file) })
}

// setMembers durably makes these the store's replicas.
func (c *Copier) setMembers(members []*replica) error {
	c.saving.Lock()
	defer c.saving.Unlock()
	if err := c.write(members); err != nil {
		return err
	}
	c.members.Store(&members)
	raise(c.news)
	return nil
}

// update changes a replica's state, and tells the home if that makes a difference.
func (c *Copier) update(r *replica, change func(*state)) error {
	r.mu.Lock()
	before, _ := json.Marshal(r.state) // never fails
	harm := r.state.harm()
	change(&r.state)
	if r.state.harm() > harm {
		r.damageFound++
	}
	after, _ := json.Marshal(r.state)
	r.mu.Unlock()
	if string(before) == string(after) {
		return nil
	}
	c.saving.Lock()
	defer c.saving.Unlock()
	return c.write(c.sources())
}

// Doubt forgets how much of the journal the replicas have, which may be another journal's.
func (c *Copier) Doubt() (err error) {
	for _, r := range c.replicas() {
		err = errors.Join(err, c.update(r, func(s *state) { s.Shipped = journal.Extent{} }))
	}
	return err
}

var errRetired = errors.New("it has been removed or changed meanwhile")

// alone runs work while nothing else is done to the replica.
func (r *replica) alone(ctx context.Context, work func(context.Context) error) error {
	select {
	case r.busy <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-r.busy }()
	if r.life.Err() != nil {
		return errRetired
	}
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	r.mu.Lock()
	r.interrupt = cancel
	r.mu.Unlock()
	return work(ctx)
}

// seize interrupts what is being done to the replica, which may hang, and keeps
// all else from it until release is called.
func (r *replica) seize(ctx context.Context) (release func(), err error) {
	for {
		r.mu.Lock()
		if r.interrupt != nil {
			r.interrupt()
		}
		r.mu.Unlock()
		select {
		case r.busy <- struct{}{}:
			return func() { <-r.busy }, nil
		case <-ctx.Done():
			return nil, ctx.Err()
		case <-time.After(100 * time.Millisecond): // other work has come first
		}
	}
}
