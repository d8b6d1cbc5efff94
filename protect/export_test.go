package protect

import (
	"context"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
)

// OnDisk returns options that reach the store, and what the home knows of it, through open.
func OnDisk(o Options, open disk.Opener) Options {
	o.open, o.tableSize = open, 128<<10
	return o
}

// Unmarked returns options with which a restore does not wait for the next second.
func Unmarked(o RestoreOptions) RestoreOptions {
	o.unmarked = true
	return o
}

// Checkpoint attests a copy of each file that is in use.
func Checkpoint(ctx context.Context, s *Store) error { return s.batcher.Checkpoint(ctx) }

// OwnVersions returns what a name has held, without what files had been before they got it.
func OwnVersions(n Name) (versions []Version) {
	for _, e := range n.store.ledger.History(n.slot) {
		if e.Op == evidence.Added || e.Op == evidence.Replaced {
			versions = append(versions, Version{Kind: e.Kind, name: n, slot: n.slot, target: e.Target, batch: e.Batch})
		}
	}
	return versions
}
