package protect

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"time"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// A Replica says where a store is copied to. It is kept in the home, since
// whoever can write the store must not be able to send it elsewhere.
type Replica struct {
	URL      string `json:"url"`                // s3://BUCKET/PREFIX, or the absolute path of a directory
	Endpoint string `json:"endpoint,omitempty"` // of an S3 service other than Amazon's
	// Limit, unless zero, is the most bytes that old versions may take in the
	// store. The oldest beyond it are in the replica alone until they are read.
	Limit int64 `json:"limit,omitempty"`
}

// The names in a replica. The identity is its ID, in hexadecimal on one line,
// and then the store's.
const (
	identityKey   = "identity"
	journalFolder = "journal"
	packsFolder   = "packs"
)

// replicaState is the file in the home.
type replicaState struct {
	Replica
	ID      ledger.ReplicaID `json:"id"`
	Shipped journal.Extent   `json:"shipped"` // the last that the replica is known to have
}

// A replica is a store's replica, opened.
type replica struct {
	bucket remote.Bucket
	id     ledger.ReplicaID
	failed map[ledger.DocID]bool // could not be copied, and are not tried unasked; guarded by copying

	mu     sync.Mutex
	state  replicaState
	err    error     // why the last round failed
	behind time.Time // since when it has lacked something
	pack   struct {  // the last small one that was read whole
		id   ledger.PackID
		data []byte
	}
}

func (r *replica) current() replicaState {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.state
}

// ErrNoReplica means that a store has no replica.
var ErrNoReplica = errors.New(`the store has no replica: give it one with "mopsfs replica add"`)

// ErrOtherWriter means that a replica holds what this store has not written.
var ErrOtherWriter = errors.New("another store, or another copy of this one, writes to the replica: give each a prefix of its own")

func (s *Store) replicaFile() string { return "replicas/" + s.ledger.ID() + ".json" }

func (s *Store) saveReplica(state *replicaState) error {
	return s.options.Home.UpdateFile(s.replicaFile(), func([]byte) ([]byte, error) { return json.Marshal(state) })
}

func (s *Store) loadReplica() error {
	b, err := s.options.Home.ReadFile(s.replicaFile())
	var state *replicaState
	if len(b) > 0 {
		err = json.Unmarshal(b, &state)
	}
	if errors.Is(err, fs.ErrNotExist) || err == nil && state == nil {
		return nil
	} else if err != nil {
		return fmt.Errorf("reading %s in the home: %w", s.replicaFile(), err)
	}
	return s.useReplica(*state)
}

func (s *Store) useReplica(state replicaState) error {
	bucket, err := remote.Open(state.URL, state.Endpoint)
	if err == nil {
		s.replica.Store(&replica{bucket: bucket, id: state.ID, state: state, failed: map[ledger.DocID]bool{}})
		s.stir()
	}
	return err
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

// SetReplica makes a place the store's replica, or changes its limit. The place
// must be new, or this store's. Run and Replicate then fill it. Versions that
// only the old replica has are brought back first. With abandon, those that
// cannot be stay unreadable until that replica is set again.
func (s *Store) SetReplica(ctx context.Context, r Replica, abandon bool) error {
	if s.options.ReadOnly {
		return errors.New("the store is open read-only")
	}
	return s.whileCopying(ctx, func() error { return s.setReplica(ctx, r, abandon) })
}

func (s *Store) setReplica(ctx context.Context, r Replica, abandon bool) error {
	bucket, err := remote.Open(r.URL, r.Endpoint)
	if err != nil {
		return err
	}
	if !strings.HasPrefix(r.URL, "s3://") {
		if within(r.URL, s.path) || within(s.path, r.URL) {
			return errors.New("a replica cannot lie inside its store, or the store inside it")
		}
		if err := os.MkdirAll(filepath.Clean(r.URL), 0o700); err != nil {
			return err
		}
	}
	state, ours := replicaState{Replica: r}, s.ledger.Journal().Identity()
	var theirs []byte
	if state.ID, theirs, err = readIdentity(ctx, bucket); err != nil {
		return err
	}
	if old := s.replica.Load(); old != nil && old.id != state.ID {
		if err := s.bringAllBack(ctx, state.ID, abandon); err != nil {
			return err
		}
	}
	if theirs == nil {
		for _, folder := range []string{journalFolder, packsFolder} {
			if objects, err := bucket.List(ctx, folder, ""); err != nil {
				return err
			} else if len(objects) > 0 {
				return fmt.Errorf("it holds %q, and is no replica: name a new directory or prefix", objects[0].Key)
			}
		}
		_, _ = rand.Read(state.ID[:]) // never fails
		identity := fmt.Appendf(nil, "mopsfs replica %x\n%s", state.ID, ours)
		if err = bucket.Put(ctx, identityKey, bytes.NewReader(identity), int64(len(identity))); errors.Is(err, remote.ErrExists) {
			err = ErrOtherWriter
		}
	} else if !bytes.Equal(theirs, ours) {
		err = ErrOtherWriter
	} else if _, err = s.catchUp(ctx, bucket, journal.Extent{}); errors.Is(err, ErrOtherWriter) && len(s.Findings()) > 0 {
		err = nil // it is being named so that it can repair the store
	}
	if err == nil {
		err = s.saveReplica(&state)
	}
	if err != nil {
		return err
	}
	return s.useReplica(state)
}

// RemoveReplica stops the copying, once the store has every version again. What
// is in the replica stays there. Abandon is as for SetReplica.
func (s *Store) RemoveReplica(ctx context.Context, abandon bool) error {
	return s.withReplica(ctx, func(*replica) error {
		err := s.bringAllBack(ctx, ledger.ReplicaID{}, abandon)
		if err == nil {
			if err = s.saveReplica(nil); err == nil {
				s.replica.Store(nil)
			}
		}
		return err
	})
}

// whileCopying runs work while nothing else uses or changes the replica.
func (s *Store) whileCopying(ctx context.Context, work func() error) error {
	select {
	case s.copying <- struct{}{}:
	case <-ctx.Done():
		return ctx.Err()
	}
	defer func() { <-s.copying }()
	return work()
}

func (s *Store) withReplica(ctx context.Context, work func(*replica) error) error {
	return s.whileCopying(ctx, func() error {
		if r := s.replica.Load(); r != nil {
			return work(r)
		}
		return ErrNoReplica
	})
}

// setShipped notes how much of the journal the replica is known to have.
func (s *Store) setShipped(r *replica, e journal.Extent) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.state.Shipped == e {
		return nil
	}
	r.state.Shipped = e
	return s.saveReplica(&r.state)
}

// A Backlog is what a replica lacks.
type Backlog struct {
	Replica
	Documents    int   // versions that are not yet copied
	JournalBytes int64 // likewise
	Erasures     int   // purged versions that it may still hold
	// Skipped are paths with a version that could not be read as it was attested.
	Skipped []string
	Since   time.Time // it has been found behind; zero if it is not
	Err     error     // why the last try failed
}

// Backlog returns what the replica lacks, as far as is known here.
func (s *Store) Backlog() (b Backlog, err error) {
	r := s.replica.Load()
	if r == nil {
		return b, ErrNoReplica
	}
	r.mu.Lock()
	state := r.state
	b.Replica, b.Since, b.Err = state.Replica, r.behind, r.err
	r.mu.Unlock()
	extents, err := s.ledger.Journal().Extents(state.Shipped.End(), s.ledger.End())
	for _, e := range extents {
		b.JournalBytes += e.Size
	}
	for _, doc := range s.skipped(r) {
		b.Skipped = append(b.Skipped, s.pathOfDocument(doc))
	}
	if b.Erasures = len(s.ledger.ToErase(r.id)); b.Erasures == 0 && b.JournalBytes == 0 && err == nil && s.ledger.Through(r.id) >= s.ledger.LastDocument() {
		b.Since = time.Time{}
		return b, nil
	}
	return b, errors.Join(err, s.ledger.Documents(min(s.ledger.Through(r.id), state.Shipped.End()), func(doc ledger.DocID, _ journal.Position) error {
		if !s.copied(r, doc) && !s.gone(doc) {
			b.Documents++
		}
		return nil
	}))
}

// skipped returns the documents that were passed over, and whose bytes are wanted.
func (s *Store) skipped(r *replica) []ledger.DocID {
	return slices.DeleteFunc(s.ledger.Skipped(r.id), s.gone)
}

// copied reports whether a clone of the replica would have a document.
func (s *Store) copied(r *replica, doc ledger.DocID) bool {
	c, ok := s.ledger.Copy(r.id, doc)
	return ok && c.Recorded < r.current().Shipped.End()
}

// replicaNote says for a status whether a document, or else the store, is copied.
func (s *Store) replicaNote(doc ledger.DocID) string {
	r := s.replica.Load()
	if r == nil {
		return ""
	}
	upToDate := r.current().Shipped.End() >= s.ledger.End() && s.ledger.Through(r.id) >= s.ledger.LastDocument()
	if doc.IsZero() && upToDate && len(s.skipped(r)) == 0 || s.copied(r, doc) {
		return "copied"
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.err != nil {
		return "not yet copied: " + r.err.Error()
	}
	return "not yet copied"
}

// stir tells the replica's loop that there may be something new.
func (s *Store) stir() {
	signal(s.stirred)
	s.use()
}

// keepReplicating copies whatever is new, a moment after it comes.
func (s *Store) keepReplicating(ctx context.Context) {
	for pause := time.Second; ctx.Err() == nil; {
		err := s.replicate(ctx, nil, false)
		stirred := s.stirred
		if err == nil || errors.Is(err, ErrNoReplica) {
			pause = time.Second
		} else if ctx.Err() == nil {
			if pause == time.Second {
				s.options.Log.Warn("the replica is behind, and will be tried again", "reason", err.Error())
			}
			stirred, pause = nil, min(2*pause, 30*time.Second)
		}
		if stirred != nil {
			select {
			case <-ctx.Done():
			case <-stirred:
			}
		}
		rest(ctx, pause)
	}
}
