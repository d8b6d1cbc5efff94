package protect

import (
	"context"
	"errors"
	"time"

	"mopsfs/protect/internal/replica"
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

// ErrNoReplica means that a store has no replica.
var ErrNoReplica = replica.ErrNoReplica

// ErrOtherWriter means that a replica holds what this store has not written.
var ErrOtherWriter = replica.ErrOtherWriter

// SetReplica makes a place the store's replica, or changes its limit. The place
// must be new, or this store's. Run and Replicate then fill it. Versions that
// only the old replica has are brought back first. With abandon, those that
// cannot be stay unreadable until that replica is set again.
func (s *Store) SetReplica(ctx context.Context, r Replica, abandon bool) error {
	return s.copier.Set(ctx, replica.Place(r), abandon)
}

// RemoveReplica stops the copying, once the store has every version again. What
// is in the replica stays there. Abandon is as for SetReplica.
func (s *Store) RemoveReplica(ctx context.Context, abandon bool) error {
	return s.copier.Remove(ctx, abandon)
}

// Replicate brings the replica up to date: it copies the versions and the
// journal that it lacks, erases from it what was purged, and then lets old
// versions leave the store as far as the limit asks. Progress may be nil.
func (s *Store) Replicate(ctx context.Context, progress func(done int)) error {
	if err := s.attrs.Record(ctx, s.tree.Top()); err != nil { // which must not keep the rest from being copied
		s.options.Log.Warn(err.Error())
	}
	return s.copier.Replicate(ctx, progress, true)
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
func (s *Store) Backlog() (Backlog, error) {
	b, err := s.copier.Backlog()
	return Backlog{Replica(b.Place), b.Documents, b.JournalBytes, b.Erasures, b.Skipped, b.Since, b.Err}, err
}

// Clone rebuilds at path, which must be new or empty, the store that a replica
// holds, with every version and date. Nothing is put in place before it matches
// its evidence; whether that is trusted is for a status to say. A clone that
// fails can be run again. The replica becomes the new store's, and it returns
// what it could not bring back.
func Clone(ctx context.Context, from Replica, path string, o Options, progress func(done int)) (failed []string, err error) {
	source, err := replica.BeginClone(ctx, replica.Place(from), path)
	if err != nil {
		return nil, err
	}
	o.cloning = true
	s, err := Open(path, o)
	if err != nil {
		return nil, err
	}
	failed, err = s.copier.Clone(ctx, source, s.checker, progress)
	return failed, errors.Join(err, s.Close())
}
