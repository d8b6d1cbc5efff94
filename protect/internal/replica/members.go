package replica

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/remote"
)

// Set is protect.Store.SetReplica. It returns the replica's name.
func (c *Copier) Set(ctx context.Context, p Place, abandon bool) (string, error) {
	if c.tree.Disk.ReadOnly {
		return "", disk.ErrReadOnly
	}
	bucket, err := c.prepare(ctx, p)
	if err != nil {
		return "", err
	}
	there, err := layout.Discover(ctx, bucket, c.home)
	if err != nil {
		return "", err
	}
	c.changing.Lock()
	defer c.changing.Unlock()
	s := state{Place: p}
	if there == nil {
		_, _ = rand.Read(s.ID[:]) // never fails
	} else if s.ID, err = c.identify(ctx, there); err != nil {
		return "", err
	}
	old, err := c.predecessor(&s, there)
	if err != nil {
		return "", err
	}
	// A copy of a replica has its ID, and may lack anything.
	moves := old != nil && (old.id != s.ID || !old.current().samePlace(p))
	if old != nil {
		release, err := old.seize(ctx)
		if err != nil {
			return "", err
		}
		defer release()
		if old.id == s.ID {
			s = old.current().addedAgain(s.Place)
		}
	}
	r, err := c.open(s)
	if err != nil {
		return "", err
	}
	if there == nil {
		err = layout.RequireEmpty(ctx, r.bucket)
	} else {
		err = c.rejoin(ctx, r)
	}
	if err == nil && moves {
		err = c.bringAllBack(ctx, old, r, abandon)
	}
	if err == nil && there == nil {
		err = c.claim(ctx, r)
	}
	if err == nil {
		r.state.Lock, err = r.bucket.Locking(ctx)
	}
	if err != nil {
		return "", err
	}
	return r.name, c.replace(old, r)
}

// addedAgain returns what still holds of a replica that is now said to be at a place.
func (s state) addedAgain(at Place) state {
	if !s.samePlace(at) {
		s.Checked, s.Reread = time.Time{}, time.Time{}
	} else if s.Unconfirmed != "" {
		s.Checked = time.Time{}
	}
	s.Place, s.Borrowed, s.Unconfirmed, s.Failure = at, false, "", ""
	return s
}

func isDirectory(url string) bool { return !strings.HasPrefix(url, "s3://") }

// prepare opens a place that is fit for a replica, and makes its directory.
func (c *Copier) prepare(ctx context.Context, p Place) (remote.Bucket, error) {
	if err := layout.CheckName(p.Name); err != nil {
		return nil, err
	}
	bucket, err := remote.Open(p.URL, p.Endpoint)
	if err != nil {
		return nil, err
	}
	return bucket, remote.MakeDirectory(ctx, bucket, c.tree.Disk.Path)
}

// identify returns the ID of a replica that has been found, which must be this store's.
func (c *Copier) identify(ctx context.Context, there *layout.Found) (ledger.ReplicaID, error) {
	if !c.ledger.Journal().Is(there.Journal) {
		return ledger.ReplicaID{}, ErrOtherWriter
	}
	if c.ledger.IsDrill() {
		original, err := memory.FindOriginal(c.home.Dir(), c.ledger.ID())
		if err != nil {
			return ledger.ReplicaID{}, err
		} else if original.Path != "" {
			return ledger.ReplicaID{}, fmt.Errorf("this is a restore drill, and the replica belongs to %s: name a new directory or prefix", original.Path)
		}
	}
	id, err := c.trueID(ctx, there)
	if err == nil && id == (ledger.ReplicaID{}) {
		err = errors.New("it has lost its identity, and holds no file of this store: name a new directory or prefix")
	}
	return id, err
}

// predecessor returns the replica, if any, whose place a new one takes, and settles
// the new one's name and encryption. A name that was encrypted stays so.
func (c *Copier) predecessor(s *state, there *layout.Found) (old *replica, err error) {
	members := c.sources()
	if i := slices.IndexFunc(members, func(r *replica) bool { return r.id == s.ID || r.current().samePlace(s.Place) }); i >= 0 {
		if s.Name != "" && s.Name != members[i].name {
			return nil, fmt.Errorf("that is the replica %s already, or a copy of it: name a new directory or prefix", members[i].name)
		}
		s.Name = members[i].name
	} else if there != nil && !slices.ContainsFunc(members, func(r *replica) bool { return r.name == there.Name }) {
		s.Name = cmp.Or(s.Name, there.Name)
	}
	s.Name = cmp.Or(s.Name, DefaultName)
	if i := slices.IndexFunc(members, func(r *replica) bool { return r.name == s.Name }); i >= 0 {
		old = members[i]
		s.Encrypt = s.Encrypt || old.current().Encrypt
	}
	if there == nil {
		return old, nil
	}
	if s.Encrypt && !there.Encrypted {
		return nil, errors.New("the replica there is not encrypted, and cannot become so: name a new directory or prefix")
	}
	s.Encrypt = there.Encrypted
	return old, nil
}

func (p Place) samePlace(q Place) bool {
	return strings.TrimRight(p.URL, "/") == strings.TrimRight(q.URL, "/") && p.Endpoint == q.Endpoint
}

// claim makes an empty place a replica of the store.
func (c *Copier) claim(ctx context.Context, r *replica) error {
	if err := c.ledger.Upgrade(); err != nil {
		return err
	}
	err := layout.Put(ctx, r.bucket, layout.IdentityKey, c.identityOf(r))
	if errors.Is(err, remote.ErrExists) {
		return ErrOtherWriter
	} else if err != nil {
		return err
	}
	r.state.Checked, r.state.Spared = c.home.Now(), true
	return layout.Put(ctx, r.bucket, layout.SpareKey(layout.IdentityKey), c.identityOf(r))
}

// rejoin checks that no other copy of the store has written to a replica.
func (c *Copier) rejoin(ctx context.Context, r *replica) (err error) {
	r.recheck = true
	r.state.Shipped, err = c.catchUp(ctx, r, journal.Extent{})
	if errors.Is(err, ErrOtherWriter) && len(c.ledger.Findings().List()) > 0 {
		return nil // it is being named so that it can repair the store
	}
	return err
}

// replace puts one replica in the place of another. Either may be nil.
func (c *Copier) replace(old, r *replica) error {
	members := c.sources()
	switch i := slices.Index(members, old); {
	case old == nil:
		members = append(members, r)
	case r == nil:
		members = slices.Delete(members, i, i+1)
	default:
		members[i] = r
	}
	err := c.setMembers(members)
	if err == nil && old != nil {
		old.retire()
	}
	return err
}

// Remove stops copying to the replica with a name. The only one needs none.
func (c *Copier) Remove(ctx context.Context, name string, abandon bool) error {
	if c.tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	c.changing.Lock()
	defer c.changing.Unlock()
	chosen, err := c.named(name)
	if err != nil {
		return err
	} else if len(chosen) > 1 {
		return fmt.Errorf("the store has several replicas (%s): say which with --name", names(chosen))
	}
	release, err := chosen[0].seize(ctx)
	if err != nil {
		return err
	}
	defer release()
	if err := c.bringAllBack(ctx, chosen[0], nil, abandon); err != nil {
		return err
	}
	return c.replace(chosen[0], nil)
}
