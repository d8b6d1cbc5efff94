package protect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
)

// ErrPending is wrapped by the error for an attestation that is yet to come.
var ErrPending = attest.ErrPending

// ErrNotProtected is wrapped by the error of a Sync after which nothing is
// pending, and yet something is untrusted or expired.
var ErrNotProtected = errors.New("all is attested")

// ErrTampered is wrapped by the error of an operation that met tampering.
var ErrTampered = errors.New("tampered")

// SyncOptions say how long a Sync tries, and whom it tells.
type SyncOptions struct {
	// Patience is how long to go on trying while batches fail.
	Patience time.Duration
	// Progress, if not nil, is told how many names are still to be attested.
	Progress func(left int)
}

// Sync adopts what is new at or below the name, and attests without delay all
// there that is closed. It returns nil once that is protected and on stable
// storage, with the number of files that are still open and so are not. Changed
// attributes are recorded too.
func (n Name) Sync(ctx context.Context, o SyncOptions) (open int, err error) {
	s := n.store
	if s.disk.ReadOnly {
		return 0, disk.ErrReadOnly
	}
	// This needs no attester, and so comes first.
	recordErr := s.attrs.Record(ctx, n.slot)
	// What was waiting for a new TSA is waited for too.
	err = attest.Options(o).Persist(ctx, func() error { return s.renewer.Anchor(ctx) })
	if err == nil {
		open, err = n.attest(ctx, o)
	}
	// A proof that came late takes one round to be used, and one to be removed.
	for round := 0; err == nil && round < 3 && s.priors.Settle(ctx); round++ {
		open, err = n.attest(ctx, o)
	}
	if err == nil {
		err = s.keeper.Attest(ctx, n.slot, attest.Options(o))
	}
	if err == nil {
		err = s.tree.Queue.Tidy()
	}
	if err == nil && recordErr != nil {
		err = attest.Options(o).Persist(ctx, func() error { return s.attrs.Record(ctx, n.slot) })
	} else if err == nil {
		err = s.attrs.Flush(ctx) // what the batches have left
	}
	if err != nil {
		return open, fmt.Errorf("%w: %w", ErrPending, err)
	}
	if err := s.inOrder(); err != nil {
		return open, err
	}
	_ = s.options.Home.RefreshCRLs() // for exports, whose verdicts tell if one is missing
	s.compact.Finish(ctx, n.slot)
	r, err := s.renewer.Unprotected()
	if r != nil {
		err = fmt.Errorf("%w, but %s: %s", ErrNotProtected, r.State, r.Reason)
	}
	return open, err
}

// attest adopts and attests what is at or below the name.
func (n Name) attest(ctx context.Context, o SyncOptions) (open int, err error) {
	adoptErr := n.store.batcher.Adopt(ctx, n.slot, (*attest.Options)(&o))
	if errors.Is(adoptErr, ErrPending) {
		return 0, adoptErr // it has tried for long enough
	}
	open, err = n.store.batcher.Attest(ctx, n.slot, attest.Options(o))
	return open, cmp.Or(err, adoptErr)
}

// Hurry has what is pending at or below the name attested at once, and returns
// when that is done, has failed, or ctx ends.
func (n Name) Hurry(ctx context.Context) {
	if !n.store.disk.ReadOnly {
		_, _ = n.attest(ctx, SyncOptions{}) // the status says what went wrong
	}
}
