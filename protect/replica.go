package protect

import (
	"context"
	"errors"
	"path/filepath"
	"slices"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/replica"
)

// A Replica says where a store is copied to. It is kept in the home, since
// whoever can write the store must not be able to send it elsewhere.
type Replica struct {
	URL      string `json:"url"`                // s3://BUCKET/PREFIX, or the absolute path of a directory
	Endpoint string `json:"endpoint,omitempty"` // of an S3 service other than Amazon's
	// Limit, unless zero, is the most bytes that old versions may take in the
	// store. The oldest beyond it are in the replicas alone until they are read.
	Limit int64 `json:"limit,omitempty"`
	// Name tells a store's replicas apart. Empty means the name that the place
	// has already, or else "default".
	Name string `json:"name,omitempty"`
	// Encrypt has all that goes there encrypted, under a key in the home. A name
	// that has been encrypted stays so until it is removed.
	Encrypt bool `json:"encrypt,omitempty"`
}

// ErrNoReplica means that a store has no replica.
var ErrNoReplica = replica.ErrNoReplica

// ErrOtherWriter means that a replica holds what this store has not written.
var ErrOtherWriter = replica.ErrOtherWriter

// SetReplica is [Replicas.Set], for a caller that needs no name back.
func (s *Store) SetReplica(ctx context.Context, r Replica, abandon bool) error {
	_, err := s.Replicas().Set(ctx, r, abandon)
	return err
}

// RemoveReplica is [Replicas.Remove] for a store's only replica.
func (s *Store) RemoveReplica(ctx context.Context, abandon bool) error {
	return s.Replicas().Remove(ctx, "", abandon)
}

// Replicate is [Replicas.Sync] for all replicas.
func (s *Store) Replicate(ctx context.Context, progress func(done int)) error {
	return s.Replicas().Sync(ctx, "", progress)
}

// Backlog returns the first of [Replicas.Backlogs] that is not complete, or else the first.
func (s *Store) Backlog() (Backlog, error) {
	all, err := s.Replicas().Backlogs("")
	if len(all) == 0 {
		return Backlog{}, err
	}
	return all[max(0, slices.IndexFunc(all, func(b Backlog) bool { return !b.Complete() }))], err
}

// Replicas are those of one store. Where a method takes a name, an empty one stands
// for all. The error for a store that has none is ErrNoReplica.
type Replicas struct{ store *Store }

// Replicas returns the store's replicas.
func (s *Store) Replicas() Replicas { return Replicas{s} }

// Set adds a replica, or changes the place or limit of the one with that name, and
// returns the name. The place must be new, or this store's. Run and Sync then fill
// it. Versions that only the old place has are brought back first. With abandon,
// those that cannot be stay unreadable until that place is set again.
func (rs Replicas) Set(ctx context.Context, r Replica, abandon bool) (name string, err error) {
	return rs.store.copier.Set(ctx, replica.Place(r), abandon)
}

// Remove stops the copying to one replica, once no version depends on it. What is in
// the replica stays there. Only a store's only replica needs no name. Abandon is as for Set.
func (rs Replicas) Remove(ctx context.Context, name string, abandon bool) error {
	return rs.store.copier.Remove(ctx, name, abandon)
}

// Sync brings replicas up to date. It copies the versions and the journal that they
// lack, erases what was purged, looks for every object, reads back a sample, sends again
// what is missing or damaged, and then lets old versions leave the store as far as a
// limit asks. One replica that fails does not hold up the others. Progress may be nil.
func (rs Replicas) Sync(ctx context.Context, name string, progress func(done int)) error {
	s := rs.store
	if err := s.attrs.Record(ctx, s.tree.Top()); err != nil { // which must not keep the rest from being copied
		s.options.Log.Warn(err.Error())
	}
	return s.copier.Sync(ctx, name, progress)
}

// CatchUp is the quick form of Sync, for a store that is about to be closed. It
// contacts only replicas that are known to be behind, and fails only if one still is.
func (rs Replicas) CatchUp(ctx context.Context) error { return rs.store.copier.CatchUp(ctx) }

// Verify looks for every object that replicas should hold, and with deep reads it all
// and checks it. It writes nothing there; Run and Sync mend what it has found. A replica
// that could not be checked is no error, but Unconfirmed. Progress may be nil.
func (rs Replicas) Verify(ctx context.Context, name string, deep bool, progress func(done int)) ([]Backlog, error) {
	all, err := rs.store.copier.Verify(ctx, name, deep, progress)
	return backlogs(all), err
}

// Backlogs returns how replicas stand, as far as is known here. It uses no network.
func (rs Replicas) Backlogs(name string) ([]Backlog, error) {
	all, err := rs.store.copier.Backlogs(name)
	return backlogs(all), err
}

// A Backlog is how a replica stands: what it lacks, and what is known of the rest.
type Backlog struct {
	Replica
	Documents    int   // versions that are not yet copied
	JournalBytes int64 // likewise
	Erasures     int   // purged versions that it may still hold
	// Skipped are paths with a version that could not be read as it was attested.
	Skipped []string
	Since   time.Time // it has been found behind or damaged; zero if it is not
	Err     error     // why the last try failed

	Lock    Lock      // empty until the replica has been asked
	Checked time.Time // when every object was last looked for; zero for never
	Reread  time.Time // when the last reading of them all began; zero for never
	// Unconfirmed says why nothing is known of what it holds now: it could not be
	// reached, or has not been checked for 30 days. It is empty otherwise.
	Unconfirmed string
	Damaged     int      // versions and other things that it is known to have lost
	Damage      []string // the first hundred of those, in words
	DamageFound int      // times since the store was opened, whether mended or not
}

// Complete reports whether the replica holds all that is attested, and was checked lately.
func (b Backlog) Complete() bool {
	return b.Documents+b.Erasures+b.Damaged+len(b.Skipped) == 0 && b.JournalBytes == 0 && b.Unconfirmed == ""
}

func backlogs(all []replica.Backlog) (out []Backlog) {
	for _, b := range all {
		out = append(out, Backlog{
			Replica(b.Place), b.Documents, b.JournalBytes, b.Erasures, b.Skipped, b.Since, b.Err,
			Lock(b.Lock), b.Checked, b.Reread, b.Unconfirmed, b.Damaged, b.Damage, b.DamageFound,
		})
	}
	return out
}

// A Lock is how a replica keeps its objects from being deleted.
type Lock string

// The locks. Those in force are named after the modes of S3 Object Lock.
const (
	LockNone       = Lock(remote.LockNone)
	LockGovernance = Lock(remote.LockGovernance)
	LockCompliance = Lock(remote.LockCompliance)
	LockUnknown    = Lock(remote.LockUnknown) // the service does not say
)

// Advice returns what the user must be told about a lock, if anything.
func (l Lock) Advice() string {
	if l == LockUnknown {
		return remote.LockUnknownAdvice
	}
	return ""
}

// Clone rebuilds at path, which must be new or empty, the store that a replica
// holds, with every version and date. Nothing is put in place before it matches
// its evidence; whether that is trusted is for a status to say. A clone that
// fails can be run again. It returns what it could not bring back.
//
// The replica becomes the new store's, unless that is a drill: a rehearsal, which
// the home keeps apart from the original and which never writes to its replicas. A
// clone is one if the original is still where the home last saw it, or if o says so.
func Clone(ctx context.Context, from Replica, path string, o Options, progress func(done int)) (failed []string, err error) {
	if o.Home == nil {
		return nil, errors.New("cloning a store takes a home")
	}
	source, err := replica.BeginClone(ctx, o.Home, replica.Place(from), path, o.Drill)
	if err != nil {
		return nil, err
	}
	o.cloning = true
	s, err := Open(path, o)
	if err != nil {
		return nil, err
	}
	failed, err = s.copier.Clone(ctx, source, s.checker, progress)
	if err == nil {
		var missed []string
		missed, err = s.keeper.Undone(ctx)
		for _, path := range missed {
			failed = append(failed, "the purge of "+path+", which the replica has missed: the file is back, so purge it again")
		}
	}
	return failed, errors.Join(err, s.Close())
}

// IsDrill reports whether Clone has made the store at path as a drill.
func IsDrill(path string) bool {
	return disk.Exists(filepath.Join(path, ControlName, memory.DrillFile))
}
