package compact

import (
	"context"
	"errors"
	"iter"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// errNoSource is why a version cannot be mended without a replica.
var errNoSource = errors.New("there is no replica, and no file in the store has the bytes that are missing")

// Mend sees to it that the store has a good copy of a version, apart from any live
// one. It tries the files that have the version's names, then fetch, unless that
// is nil, and then every large file. Fetch brings the version from a replica.
func (c *Compactor) Mend(ctx context.Context, doc ledger.DocID, fetch func(context.Context, ledger.DocID) error) error {
	damage := c.findDamage(ctx, doc)
	if damage != nil {
		if done, err := c.mendFrom(ctx, damage, slices.Values(c.ledger.Places(doc))); done || err != nil {
			return err
		}
	}
	failure := errNoSource
	if fetch != nil {
		failure = fetch(ctx, doc)
	}
	if failure == nil {
		c.Compact(ctx, doc) // which mends the chunks that it shares with others
		return nil
	}
	if damage == nil || c.searched(damage.Chunks()) {
		return failure
	}
	if done, err := c.mendFrom(ctx, damage, c.allFiles); done || err != nil {
		return err
	}
	c.noteSearched(damage.Chunks())
	return failure
}

// findDamage returns nil for a version that its chunks cannot give back. If a list
// is damaged and its version is live, it makes a new one.
func (c *Compactor) findDamage(ctx context.Context, id ledger.DocID) *objects.Damage {
	if c.isPlain(id) {
		return nil
	}
	damage, err := c.objects.FindDamage(ctx, id)
	if err == nil || errors.Is(err, objects.ErrNoBytes) {
		return damage
	}
	doc, err := c.ledger.Document(id)
	if err == nil {
		_, err = c.cutLive(ctx, doc)
	}
	if err == nil {
		damage, err = c.objects.FindDamage(ctx, id)
	}
	if err != nil {
		return nil
	}
	return damage
}

// mendFrom reads the files at slots until no damage is left.
func (c *Compactor) mendFrom(ctx context.Context, damage *objects.Damage, slots iter.Seq[ledger.Slot]) (done bool, err error) {
	for slot := range slots {
		if len(damage.Chunks()) == 0 {
			break
		}
		st, err := c.tree.Stat(slot)
		if err != nil || c.tree.Current(slot).Kind != evidence.KindFile || st.Size == 0 {
			continue
		}
		f, err := c.tree.OpenToRead(slot)
		if err != nil {
			continue
		}
		err = damage.MendFrom(ctx, f)
		disk.Drop(f)
		if err != nil {
			return false, err
		}
	}
	return len(damage.Chunks()) == 0, nil
}

// allFiles yields the names of the attested files that are large.
func (c *Compactor) allFiles(yield func(ledger.Slot) bool) {
	for _, dir := range c.ledger.Folders() {
		for name, e := range c.ledger.Entries(dir) {
			if e.Kind != evidence.KindFile {
				continue
			}
			slot := ledger.Slot{Dir: dir, Name: name}
			if st, err := c.tree.Stat(slot); err == nil && st.Size > chunk.Threshold && !yield(slot) {
				return
			}
		}
	}
}

// searched reports whether all files have been read for these chunks since anything
// was last attested. Many versions may lack the same one.
func (c *Compactor) searched(list chunk.List) bool {
	end := c.ledger.End()
	c.mu.Lock()
	defer c.mu.Unlock()
	return !slices.ContainsFunc(list, func(ref chunk.Ref) bool { return c.nowhere[ref.ID] != end })
}

func (c *Compactor) noteSearched(list chunk.List) {
	end := c.ledger.End()
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, ref := range list {
		c.nowhere[ref.ID] = end
	}
}
