package replica

import (
	"context"
	"errors"

	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// wantedCopies is how many good copies there should be of the identity and of each
// stretch of the journal.
const wantedCopies = 2

func (c *Copier) identityOf(r *replica) []byte {
	return layout.Identity{ID: r.id, Journal: c.ledger.Journal().Identity(), Name: r.name}.Encode()
}

// trueID returns the ID under which the journal knows a replica of this store. Its
// packs tell that even if the identity is damaged.
func (c *Copier) trueID(ctx context.Context, there *layout.Found) (ledger.ReplicaID, error) {
	packs, err := layout.ListPacks(ctx, there.Bucket)
	owners := c.ledger.Owners(packs)
	if !owners[there.ID] {
		for id := range owners {
			return id, err
		}
	}
	return there.ID, err
}

// goodIdentities counts the copies of a replica's identity that are right.
func (c *Copier) goodIdentities(ctx context.Context, r *replica) (int, error) {
	return layout.CountIdentities(ctx, r.bucket, r.id, c.ledger.Journal(), wantedCopies)
}

// errGone is not mended unasked: an empty directory may be the mount point of a
// disk that is elsewhere.
var errGone = errors.New(`it is gone, or is not the one that was added: put it back, or fill it anew with "mopsfs replica add"`)

// recognise fails unless the replica is still in its place.
func (c *Copier) recognise(ctx context.Context, r *replica) error {
	good, err := c.goodIdentities(ctx, r)
	if good > 0 || err != nil {
		return err
	}
	packs, err := layout.ListPacks(ctx, r.bucket)
	if err == nil && !c.ledger.Owners(packs)[r.id] {
		err = errGone
	}
	return err
}

// mendIdentity adds the copies of the identity that a replica lacks.
func (c *Copier) mendIdentity(ctx context.Context, r *replica) error {
	good, err := c.goodIdentities(ctx, r)
	for key := layout.IdentityKey; err == nil && good < wantedCopies; key = layout.SpareKey(layout.IdentityKey) {
		err = layout.Put(ctx, r.bucket, key, c.identityOf(r))
		if errors.Is(err, remote.ErrExists) {
			err = nil
		} else {
			good++
		}
	}
	return err
}
