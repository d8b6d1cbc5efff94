// Package replica keeps a second copy of a store, in a bucket or a directory.
//
// The copy is the journal, byte for byte, and the documents in packs. A pack goes
// up before the stretch of the journal that tells of it, so whatever the replica's
// journal says is there, is (ship.go). Nothing that comes back from it is believed
// before it matches its evidence, whether it is one version (fetch.go) or a whole
// store (clone.go).
//
// Where the replica is, and how far it has got, is kept in the home: whoever can
// write the store must not be able to send it elsewhere.
package replica

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"path/filepath"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/ca"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/tree"
)

// A Place is protect.Replica.
type Place struct {
	URL      string `json:"url"`
	Endpoint string `json:"endpoint,omitempty"`
	Limit    int64  `json:"limit,omitempty"`
}

// The names in a replica. The identity is its ID, in hexadecimal on one line,
// and then the store's.
const (
	identityKey   = "identity"
	journalFolder = "journal"
	packsFolder   = "packs"
)

// The errors of package protect.
var (
	ErrNoReplica   = errors.New(`the store has no replica: give it one with "mopsfs replica add"`)
	ErrOtherWriter = errors.New("another store, or another copy of this one, writes to the replica: give each a prefix of its own")
)

// state is the file in the home.
type state struct {
	Place
	ID      ledger.ReplicaID `json:"id"`
	Shipped journal.Extent   `json:"shipped"` // the last that the replica is known to have
}

// A replica is a store's replica, opened.
type replica struct {
	bucket remote.Bucket
	id     ledger.ReplicaID
	failed map[ledger.DocID]bool // could not be copied, and are not tried unasked; guarded by busy

	mu     sync.Mutex
	state  state
	err    error     // why the last round failed
	behind time.Time // since when it has lacked something
	pack   struct {  // the last small one that was read whole
		id   ledger.PackID
		data []byte
	}
}

func (r *replica) current() state {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

// A Copier looks after a store's replica, if it has one. It is safe for concurrent use.
type Copier struct {
	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger
	home    *ca.Home

	replica atomic.Pointer[replica]
	busy    chan struct{} // holds a token while something is done to the replica
	news    chan struct{} // holds a token when there may be something to copy
}

// Open returns the Copier of the store that b makes batches for. Whoever writes to
// the journal puts a token into news, which has room for one. It uses no network.
func Open(b *attest.Batcher, news chan struct{}) (*Copier, error) {
	c := &Copier{batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, home: b.Home(), busy: make(chan struct{}, 1), news: news}
	data, err := c.home.ReadFile(c.file())
	var saved *state
	if len(data) > 0 {
		err = json.Unmarshal(data, &saved)
	}
	if err != nil {
		return nil, fmt.Errorf("reading %s in the home: %w", c.file(), err)
	} else if saved == nil {
		return c, nil
	}
	return c, c.use(*saved)
}

// Has reports whether the store has a replica.
func (c *Copier) Has() bool { return c.replica.Load() != nil }

func (c *Copier) file() string { return "replicas/" + c.ledger.ID() + ".json" }

func (c *Copier) save(s *state) error {
	return c.home.UpdateFile(c.file(), func([]byte) ([]byte, error) { return json.Marshal(s) })
}

func (c *Copier) use(s state) error {
	bucket, err := remote.Open(s.URL, s.Endpoint)
	if err != nil {
		return err
	}
	c.replica.Store(&replica{bucket: bucket, id: s.ID, state: s, failed: map[ledger.DocID]bool{}})
	select {
	case c.news <- struct{}{}:
	default:
	}
	return nil
}

// readIdentity returns a replica's ID and its store's identity, which is nil if
// there is no replica yet.
func readIdentity(ctx context.Context, b remote.Bucket) (id ledger.ReplicaID, store []byte, err error) {
	objects, err := b.List(ctx, "", "")
	for _, o := range objects {
		if o.Key != identityKey {
			continue
		}
		data, err := remote.ReadAll(ctx, b, o.Key, 0, min(o.Size, 512))
		if err != nil {
			return id, nil, err
		}
		var raw []byte
		first, store, _ := bytes.Cut(data, []byte("\n"))
		if _, err := fmt.Sscanf(string(first), "mopsfs replica %x", &raw); err != nil || len(raw) != len(id) || len(store) == 0 {
			return id, nil, errors.New(`it has an object named "identity" that is not a mopsfs replica's`)
		}
		return ledger.ReplicaID(raw), store, nil
	}
	return id, nil, err
}

// Set is protect.Store.SetReplica.
func (c *Copier) Set(ctx context.Context, p Place, abandon bool) error {
	if c.tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	bucket, err := remote.Open(p.URL, p.Endpoint)
	if err != nil {
		return err
	}
	if store := c.tree.Disk.Path; !strings.HasPrefix(p.URL, "s3://") {
		if disk.Within(p.URL, store) || disk.Within(store, p.URL) {
			return errors.New("a replica cannot lie inside its store, or the store inside it")
		}
		if err := disk.MakePath(filepath.Clean(p.URL)); err != nil {
			return err
		}
	}
	return c.alone(ctx, func() error {
		id, theirs, err := readIdentity(ctx, bucket)
		if old := c.replica.Load(); err == nil && old != nil && old.id != id {
			err = c.bringAllBack(ctx, id, abandon)
		}
		switch {
		case err != nil:
		case theirs == nil:
			id, err = c.claim(ctx, bucket)
		default:
			err = c.rejoin(ctx, bucket, theirs)
		}
		s := state{Place: p, ID: id}
		if err == nil {
			err = c.save(&s)
		}
		if err != nil {
			return err
		}
		return c.use(s)
	})
}

// claim makes an empty place a replica of the store.
func (c *Copier) claim(ctx context.Context, bucket remote.Bucket) (id ledger.ReplicaID, err error) {
	for _, folder := range []string{journalFolder, packsFolder} {
		if objects, err := bucket.List(ctx, folder, ""); err != nil {
			return id, err
		} else if len(objects) > 0 {
			return id, fmt.Errorf("it holds %q, and is no replica: name a new directory or prefix", objects[0].Key)
		}
	}
	_, _ = rand.Read(id[:]) // never fails
	identity := fmt.Appendf(nil, "mopsfs replica %x\n%s", id, c.ledger.Journal().Identity())
	err = bucket.Put(ctx, identityKey, bytes.NewReader(identity), int64(len(identity)))
	if errors.Is(err, remote.ErrExists) {
		err = ErrOtherWriter
	}
	return id, err
}

// rejoin checks that a replica with the given store's identity is this store's.
func (c *Copier) rejoin(ctx context.Context, bucket remote.Bucket, identity []byte) error {
	if !c.ledger.Journal().Is(identity) {
		return ErrOtherWriter
	}
	_, err := c.catchUp(ctx, bucket, journal.Extent{})
	if errors.Is(err, ErrOtherWriter) && len(c.ledger.Findings().List()) > 0 {
		return nil // it is being named so that it can repair the store
	}
	return err
}

// Remove is protect.Store.RemoveReplica.
func (c *Copier) Remove(ctx context.Context, abandon bool) error {
	return c.with(ctx, func(*replica) error {
		if err := c.bringAllBack(ctx, ledger.ReplicaID{}, abandon); err != nil {
			return err
		}
		if err := c.save(nil); err != nil {
			return err
		}
		c.replica.Store(nil)
		return nil
	})
}

// alone runs work while nothing else uses or changes the replica.
func (c *Copier) alone(ctx context.Context, work func() error) error {
	select {
	case c.busy <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-c.busy }()
	return work()
}

func (c *Copier) with(ctx context.Context, work func(*replica) error) error {
	return c.alone(ctx, func() error {
		if r := c.replica.Load(); r != nil {
			return work(r)
		}
		return ErrNoReplica
	})
}

// setShipped notes how much of the journal the replica is known to have.
func (c *Copier) setShipped(r *replica, e journal.Extent) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Shipped == e {
		return nil
	}
	r.state.Shipped = e
	return c.save(&r.state)
}

// Doubt forgets how much of the journal the replica has, which may be another journal's.
func (c *Copier) Doubt() error {
	if r := c.replica.Load(); r != nil {
		return c.setShipped(r, journal.Extent{})
	}
	return nil
}

// Run copies whatever is new, a moment after it comes, until ctx ends.
func (c *Copier) Run(ctx context.Context) {
	for pause := time.Second; ctx.Err() == nil; attest.Sleep(ctx, pause) {
		err := c.Replicate(ctx, nil, false)
		if err != nil && !errors.Is(err, ErrNoReplica) {
			if pause == time.Second && ctx.Err() == nil {
				c.tree.Log.Warn("the replica is behind, and will be tried again", "reason", err.Error())
			}
			pause = min(2*pause, 30*time.Second)
			continue
		}
		pause = time.Second
		select {
		case <-ctx.Done():
		case <-c.news:
		}
	}
}
