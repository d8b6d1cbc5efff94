package protect

import (
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/internal/view"
)

// The names that a mount gives to evidence. No file can be made under them,
// and one that has such a name in the store is neither shown nor protected.
const (
	ControlName    = disk.PrivateName     // ".mops"
	StatusSuffix   = rules.StatusSuffix   // ".mops.status"
	EvidenceSuffix = rules.EvidenceSuffix // ".mops.er.xml"
)

// UnusedSuffix, after a file's name, names a proof from elsewhere for that file. If it
// holds and is trusted, the file is attested with its date, and the proof is removed.
// Otherwise it stays, unprotected, and the status of either says why.
const UnusedSuffix = rules.UnusedSuffix // ".mops.unused"

// A Name is a name in a store, whether or not anything has it now. It follows
// its directory when that is moved. Names can be compared.
type Name struct {
	store *Store
	slot  ledger.Slot // with an empty name for the top
}

// Top returns the name of the store's top directory.
func (s *Store) Top() Name { return Name{s, s.tree.Top()} }

// Resolve returns the name at a slash-separated path from the top. The path may
// lead through directories that were removed, and follows no symbolic link.
func (s *Store) Resolve(path string) (Name, error) {
	names, ok := tree.SplitPath(path)
	if !ok {
		return Name{}, fmt.Errorf("%q is not a path inside the store", path)
	}
	s.used.raise()
	n := s.Top()
	for _, name := range names {
		f, ok := n.Folder()
		if !ok {
			return Name{}, &fs.PathError{Op: "resolve", Path: path, Err: unix.ENOENT}
		}
		n = f.Child(name)
	}
	return n, nil
}

// Path returns the name's path from the top, which is ".".
func (n Name) Path() string { return n.store.tree.Path(n.slot) }

// Base returns the last component of the name's path.
func (n Name) Base() string { return n.slot.Name }

func (n Name) announce() { n.store.announce(n.Path()) }

// Ignored reports whether a file under the name goes unprotected, as temporary.
func (n Name) Ignored() bool { return n.store.tree.Temporary(n.slot) }

// Folder returns the directory that has the name, or failing that the last one
// that had it.
func (n Name) Folder() (Folder, bool) {
	s := n.store
	if dir, ok := s.tree.Folder(n.slot); ok {
		return Folder{s, dir}, true
	}
	for _, e := range slices.Backward(s.ledger.History(n.slot)) {
		if e.Kind == evidence.KindDirectory {
			return Folder{s, e.Dir}, true
		}
	}
	return Folder{}, false
}

// Access says who may read something: its evidence and status are for them.
type Access struct {
	Kind     evidence.Kind
	Mode     uint32 // the read bits only, except for a Past
	UID, GID uint32
	Size     int64
	Modified unix.Timespec
}

// OwnAccess is for this process's user alone.
func OwnAccess() Access { return Access(view.OwnAccess(evidence.KindFile)) }

// Access returns who may read what has the name, and false if nothing has it or
// should have it. It reads no file.
func (n Name) Access() (Access, bool) {
	a, ok := n.store.tree.Access(n.slot)
	return Access(a), ok
}

// ErrNoEvidence is wrapped by the error for evidence that there is none of.
var ErrNoEvidence = errors.New("there is no evidence")

// Record returns the proof of the document that the name is attested to hold.
// It does not say that the file still matches it.
func (n Name) Record() (*evidence.Record, error) {
	s := n.store
	v := s.tree.Look(n.slot, false)
	switch t := v.Expected(); {
	case t.Kind == "" && v.Err == nil && !n.Ignored(): // it is yet to be adopted
		return nil, ErrPending
	case t.Kind != evidence.KindFile:
		return nil, ErrNoEvidence
	case v.Draft != nil && !s.ledger.Has(t.Doc):
		return nil, ErrPending
	default:
		return s.record(t.Doc, n.slot.Name)
	}
}

func (s *Store) record(id ledger.DocID, name string) (*evidence.Record, error) {
	doc, err := s.ledger.Document(id)
	if err != nil {
		return nil, err
	}
	doc.Name = name
	s.addGathered(doc)
	return doc.Record, nil
}
