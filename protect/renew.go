package protect

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"time"

	"mopsfs/protect/internal/renew"
)

// A Renewal says what to renew beyond what is due.
type Renewal struct {
	Force bool        // renew the attestations even if none is due
	Hash  crypto.Hash // move the store to this hash
	// Progress, if not nil, is told how many documents a hash renewal has moved.
	Progress func(done int)
}

// Renewed is what a renewal or a migration did.
type Renewed struct {
	Hash         crypto.Hash // now in use
	Attestations int         // requested
	Renewed      int         // attestations that were renewed
	Rehashed     int         // documents and directories that were moved to Hash, or migrated
	Thinned      int         // old versions that a rule let go
	// Behind lists what could not be renewed or migrated, each as a path and
	// the reason. Tampered is set if that was tampering for any.
	Behind   []string
	Tampered bool
	Warnings []string
	Next     time.Time // when a renewal will next be due; zero if there is nothing to renew
}

// Renew renews whatever is due in the whole store: all attestations together,
// once half the life of any is used, and the hash five years before the policy
// ends it. A hash renewal that is interrupted goes on from there next time.
//
// An attester that fails holds up only what needs it. The result then tells what
// was done, and the error, which wraps [ErrPending], what was not.
func (s *Store) Renew(ctx context.Context, r Renewal) (Renewed, error) {
	s.renewer.Lock()
	defer s.renewer.Unlock()
	return s.renew(ctx, r, false)
}

// NextRenewal returns when a renewal will next be due, or zero if there is
// nothing to renew. It renews nothing.
func (s *Store) NextRenewal() (time.Time, error) { return s.renewer.Next() }

// renew renews, and then thins. The caller holds the renewer's lock.
func (s *Store) renew(ctx context.Context, r Renewal, unasked bool) (Renewed, error) {
	if s.ledger.Independent() != "" && !s.disk.ReadOnly { // then requests fetch nothing themselves
		next, err := s.renewer.Next()
		if r.Force || r.Hash != 0 || err == nil && !next.After(s.options.Home.Now()) {
			_ = s.dater.Gather(ctx) // the renewal warns of what is missing
		}
	}
	out, err := s.renewer.Renew(ctx, renew.Options(r), unasked)
	if err != nil && !errors.Is(err, ErrPending) {
		return Renewed(out), err
	}
	var thinErr, nextErr error
	out.Thinned, thinErr = s.keeper.Thin(ctx)
	out.Next, nextErr = s.renewer.Next()
	return Renewed(out), cmp.Or(err, thinErr, nextErr)
}
