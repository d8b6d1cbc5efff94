package protect

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/outside"
	"mopsfs/tsa"
)

// NoAuthority is the choice that stops a store from getting independent dates.
const NoAuthority = outside.None

// An Outside is a store's dealings with others: the authority that gives it
// independent dates, and the revocation data for its newest attestations. A store
// that runs sees to both by itself.
type Outside struct{ store *Store }

// Outside returns the store's.
func (s *Store) Outside() Outside { return Outside{s} }

// Authority returns what was last given to Choose, or "" if there is none.
func (o Outside) Authority() string { return o.store.dater.Choice() }

// Choose has the store's attestations covered from now on by what
// [tsa.DialIndependent] takes, or by [NoAuthority]. It contacts nobody. The
// credentials in a URL are kept in the home, and not in the store.
func (o Outside) Choose(ctx context.Context, authority string) (err error) {
	if strings.Contains(authority, "://") {
		authority, err = tsa.Remember(o.store.options.Home, tsa.Endpoint{URL: authority})
		if err != nil {
			return err
		}
	}
	return o.store.dater.Choose(ctx, authority)
}

// Date has the authority cover all that is attested and not independent yet, and
// returns how many attestations that was. If it fails for longer than patience
// allows, the error wraps [ErrPending].
func (o Outside) Date(ctx context.Context, patience SyncOptions) (covered int, err error) {
	if o.store.disk.ReadOnly {
		return 0, disk.ErrReadOnly
	} else if o.Authority() == "" {
		return 0, errors.New(`the store has no independent authority: choose one with "mopsfs renew STORE --independent public"`)
	}
	err = attest.Options(patience).Persist(ctx, func() error {
		n, err := o.store.dater.Date(ctx)
		covered += n
		return err
	})
	if err != nil {
		err = fmt.Errorf("the independent date is %w: %w", ErrPending, err)
	}
	return covered, err
}

// Gather fetches current revocation data for exports to carry.
func (o Outside) Gather(ctx context.Context) error {
	if o.store.disk.ReadOnly {
		return disk.ErrReadOnly
	}
	return o.store.dater.Gather(ctx)
}

// Enclose puts all certificates and the revocation data that was gathered into the
// last token of a record of this store, as exports do. It uses no network.
func (o Outside) Enclose(r *evidence.Record) { o.store.dater.NewEncloser().Record(r, 0) }
