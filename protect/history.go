package protect

import (
	"context"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/view"
	"mopsfs/protect/status"
)

// A Version is something that a name has been attested to hold.
type Version struct {
	Number int // from 1
	Kind   evidence.Kind
	Time   time.Time // when it was attested to have the name
	User   string    // who gave it that, as in status.Event

	name   Name        // whose version it is
	slot   ledger.Slot // the name that it had last, which may be an earlier one
	target ledger.Target
	batch  ledger.BatchID
}

// Versions returns all that the name has been attested to hold, oldest first. A
// file that was renamed or moved to it brings its earlier versions along.
func (n Name) Versions() (versions []Version) {
	for _, line := range n.store.past.History(n.slot) {
		if line.Version > 0 {
			versions = append(versions, Version{line.Version, line.Kind, n.store.ledger.Time(line.Batch), line.User, n, line.Slot(), line.Target, line.Batch})
		} else if line.Followed {
			last := &versions[len(versions)-1]
			last.slot, last.batch = line.Slot(), line.Batch
		}
	}
	return versions
}

// History returns the attested events of the name, oldest first, with those of
// each file that was renamed or moved to it under the paths that it had.
func (n Name) History() []status.Event { return n.store.checker.Events(n.store.past.History(n.slot)) }

// History returns the attested events of all names in the folder, oldest first.
func (f Folder) History() []status.Event {
	return f.store.checker.Events(f.store.past.FolderHistory(f.id))
}

// Folder returns the directory that the version is.
func (v Version) Folder() (Folder, bool) {
	return Folder{v.name.store, v.target.Dir}, v.Kind == evidence.KindDirectory
}

// Link returns the target of the symbolic link that the version is.
func (v Version) Link() string { return v.target.Link }

// Record returns the proof of the file that the version is.
func (v Version) Record() (*evidence.Record, error) {
	if v.Kind != evidence.KindFile {
		return nil, ErrNoEvidence
	}
	return v.name.store.record(v.target.Doc, v.name.slot.Name)
}

// Open opens the bytes of the file that the version is. It does not verify them,
// unless they must first come back from the replica.
func (v Version) Open(ctx context.Context) (*Reader, error) {
	r, err := v.name.store.tree.OpenVersion(ctx, v.target.Doc)
	if err != nil {
		return nil, err
	}
	return &Reader{r}, nil
}

// A Reader reads the bytes of one version, even if they are live and someone
// starts to change the file meanwhile. It is safe for concurrent use.
type Reader struct{ reader *view.Reader }

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) { return r.reader.ReadAt(p, offset) }

// Close implements io.Closer.
func (r *Reader) Close() error { return r.reader.Close() }

// Access returns who could read the version when it was last live, and whether
// its bytes are in the store. If it was in another directory, or one above it has
// been removed since, that is its owner alone: nothing here says who could get to it.
func (v Version) Access() (Access, bool) {
	t := v.name.store.tree
	if v.Kind != evidence.KindFile {
		return Access(view.OwnAccess(v.Kind)), true
	}
	at, err := t.Locate(v.target.Doc)
	if err != nil {
		return OwnAccess(), false
	}
	if v.wasElsewhere() {
		at.Access.Mode &= 0o400
	}
	return Access(at.Access), true
}

// wasElsewhere reports whether the way to the version's name is not the one that led to it.
func (v Version) wasElsewhere() bool {
	t := v.name.store.tree
	return t.Current(v.name.slot) != v.target && (v.slot.Dir != v.name.slot.Dir || t.Remade(v.slot.Dir, v.batch))
}

// Attested returns the time of the last attestation in the proof of what has
// the name, or zero if there is none.
func (n Name) Attested() time.Time {
	return n.store.checker.Attested(n.store.tree.Current(n.slot), n.slot.Dir)
}

// Attested returns the time of the last attestation in the version's proof.
func (v Version) Attested() time.Time {
	return v.name.store.checker.Attested(v.target, v.name.slot.Dir)
}

// Attested returns the time of the last attestation of the folder's history.
func (f Folder) Attested() time.Time { return f.store.checker.Attested(ledger.Target{}, f.id) }
