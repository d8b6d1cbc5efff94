package protect

import (
	"context"
	"crypto"
	"fmt"
	"io/fs"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/outside"
	"mopsfs/protect/status"
)

// Export lays out a bundle of what the names are attested to hold, and reads no
// document until the archive is read. A directory goes in whole, with the proof
// that nothing was left out; if it is all there is, it is the bundle's top.
func (s *Store) Export(names ...Name) (*bundle.Archive, error) { return s.export(names, exporter{}) }

// ExportWithUsers is Export for directories, and also shows who made each change in
// their histories.
func (s *Store) ExportWithUsers(names ...Name) (*bundle.Archive, error) {
	return s.export(names, exporter{users: true})
}

// Export is Store.Export, or with users Store.ExportWithUsers, of what the guest may
// read. A directory goes in with its history, and the proof that nothing was left out,
// only if it is theirs and they may read all that it holds and has held.
func (g *Guest) Export(users bool, names ...Name) (*bundle.Archive, error) {
	return g.store.export(names, exporter{users: users, guest: g})
}

// ExportContainer is Store.ExportContainer of what the guest may read.
func (g *Guest) ExportContainer(names ...Name) (*bundle.Archive, error) {
	return g.store.exportContainer(names, exporter{guest: g})
}

// An exporter is what holds for all of one export.
type exporter struct {
	users    bool
	guest    *Guest
	encloser *outside.Encloser
}

func (s *Store) export(names []Name, x exporter) (*bundle.Archive, error) {
	top, err := s.exportTop(names, x)
	if err != nil {
		return nil, err
	}
	return s.explained(top)
}

// ExportContainer is Export as an ASiC-E container; see [bundle.NewContainer].
func (s *Store) ExportContainer(names ...Name) (*bundle.Archive, error) {
	return s.exportContainer(names, exporter{})
}

func (s *Store) exportContainer(names []Name, x exporter) (*bundle.Archive, error) {
	top, err := s.exportTop(names, x)
	if err != nil {
		return nil, err
	}
	return bundle.NewContainer(top)
}

func (s *Store) exportTop(names []Name, x exporter) (*bundle.Folder, error) {
	if err := s.inOrder(); err != nil {
		return nil, err
	}
	top, taken := &bundle.Folder{Mode: 0o755}, map[string]bool{}
	x.encloser = s.dater.NewEncloser()
	for _, n := range names {
		t := ledger.Target{Kind: evidence.KindDirectory, Dir: s.ledger.Root()}
		if n.slot.Name != "" {
			t = s.ledger.Entry(n.slot).Target
		}
		switch _, present := n.Access(); {
		case !present:
			return nil, &fs.PathError{Op: "export", Path: n.Path(), Err: fs.ErrNotExist}
		case t.Kind == "" && !n.Ignored():
			return nil, fmt.Errorf("%s: %w", n.Path(), ErrPending)
		case t.Kind != evidence.KindFile && t.Kind != evidence.KindDirectory:
			return nil, fmt.Errorf("%w for %s by itself: it is a link, or is ignored", ErrNoEvidence, n.Path())
		case x.users && t.Kind == evidence.KindFile:
			return nil, fmt.Errorf("who changed %s is in the history of its directory: export that", n.Path())
		case !x.guest.exports(n, t):
			return nil, ErrNotPermitted
		case taken[n.slot.Name] || n.slot.Name == "" && len(names) > 1:
			return nil, fmt.Errorf("%s does not have a name of its own in the bundle: export it separately", n.Path())
		}
		taken[n.slot.Name] = true
		if err := s.exportInto(top, n, t, 0, x); err != nil {
			return nil, err
		}
	}
	if top.Folders = slices.DeleteFunc(top.Folders, holdsNothing); x.guest != nil && holdsNothing(top) {
		return nil, fmt.Errorf("%w: there is no file that you may read", ErrNoEvidence)
	}
	if len(top.Folders) == 1 && len(top.Files) == 0 {
		top = top.Folders[0]
	}
	return top, nil
}

// explained lays out a bundle with the home's roots and pins. A home that is a
// stranger to the store has neither to give.
func (s *Store) explained(top *bundle.Folder) (*bundle.Archive, error) {
	_, known := s.ledger.Key()
	if !known && s.disk.ReadOnly {
		return bundle.NewExplained(top, nil, nil)
	}
	roots, err := s.options.Home.Export()
	if err != nil {
		s.options.Log.Warn("the bundle goes without this home's roots: " + err.Error())
	}
	return bundle.NewExplained(top, s.pinningKey, roots)
}

// pinningKey returns the signer for a bundle's pins, or nil if the home has none.
func (s *Store) pinningKey(h crypto.Hash) *evidence.Signer {
	signer, err := s.batcher.Signer(h)
	if err != nil {
		s.options.Log.Warn("the bundle does not pin its subfolders, and so is not proved complete: " + err.Error())
		return nil
	}
	return &signer
}

// Export is Store.Export for the version of a file.
func (v Version) Export() (*bundle.Archive, error) {
	top := &bundle.Folder{Mode: 0o755}
	if v.Kind != evidence.KindFile {
		return nil, ErrNoEvidence
	}
	if err := v.name.store.exportInto(top, v.name, v.target, 0, exporter{encloser: v.name.store.dater.NewEncloser()}); err != nil {
		return nil, err
	}
	return v.name.store.explained(top)
}

// appearance returns the mode and time of what has a name, or plain ones.
func (s *Store) appearance(slot ledger.Slot, mode fs.FileMode) (fs.FileMode, time.Time) {
	if st, err := s.tree.Stat(slot); err == nil {
		return fs.FileMode(st.Mode & 0o777), time.Unix(st.Mtim.Unix())
	}
	return mode, time.Time{}
}

func (s *Store) exportInto(parent *bundle.Folder, n Name, t ledger.Target, depth int, x exporter) error {
	if t.Kind == evidence.KindFile {
		return s.exportFile(parent, n, t.Doc, x.encloser)
	}
	sequence, entries, err := s.ledger.Snapshot(t.Dir)
	if err == nil && x.users {
		err = sequence.LoadUsers()
	}
	if depth > drafts.MaxDepth {
		err = ledger.ErrLost
	}
	if err != nil {
		return blame(fmt.Errorf("%s: %w", n.Path(), err))
	}
	if len(sequence.Elements) == 0 {
		return fmt.Errorf("%s: %w", n.Path(), ErrPending)
	}
	x.encloser.Folder(sequence)
	whole := x.guest.ownsHistory(t.Dir)
	f := &bundle.Folder{Name: n.slot.Name, Evidence: &evidence.Set{Sequence: &sequence.Sequence}}
	f.Mode, _ = s.appearance(n.slot, 0o755)
	f.ModTime = Folder{s, t.Dir}.Attested()
	parent.Folders = append(parent.Folders, f)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		e, child := entries[name], Folder{s, t.Dir}.Child(name)
		if e.Kind == evidence.KindSymlink {
			continue
		} else if !x.guest.exports(child, e.Target) {
			whole = false
		} else if err := s.exportInto(f, child, e.Target, depth+1, x); err != nil {
			return err
		}
	}
	partial := func(f *bundle.Folder) bool { return f.Evidence == nil || f.Evidence.Sequence == nil }
	if !whole || slices.ContainsFunc(f.Folders, partial) {
		f.Folders = slices.DeleteFunc(f.Folders, holdsNothing)
		if f.Evidence.Sequence = nil; len(f.Files) == 0 {
			f.Evidence = nil
		}
	}
	return nil
}

// holdsNothing reports whether a guest's export has left nothing of a folder.
func holdsNothing(f *bundle.Folder) bool { return f.Evidence == nil && len(f.Folders) == 0 }

func (s *Store) exportFile(parent *bundle.Folder, n Name, id ledger.DocID, encloser *outside.Encloser) error {
	doc, err := s.ledger.Document(id)
	if err != nil {
		return blame(fmt.Errorf("%s: %w", n.Path(), err))
	}
	doc.Name = n.slot.Name
	encloser.Record(doc.Record, doc.Last)
	for _, g := range s.addGathered(doc) {
		encloser.Record(g.Record, 0)
	}
	if parent.Evidence == nil {
		parent.Evidence = new(evidence.Set)
	}
	file := bundle.File{Name: doc.Name, Size: doc.Size, Open: func() (bundle.Source, error) { return s.tree.OpenVersion(context.Background(), id) }}
	file.Mode, file.ModTime = s.appearance(n.slot, 0o644)
	parent.Files, parent.Evidence.Records = append(parent.Files, file), append(parent.Evidence.Records, doc.Record)
	return nil
}

// CheckExport fails if an export would not hold what the name holds now, since
// something is pending or known to be tampered. It reads no file.
func (n Name) CheckExport(ctx context.Context) error {
	return n.Walk(ctx, Check{Depth: Predict}, func(st status.Status) error {
		if check.Violated(st.State) {
			return fmt.Errorf("%w: %s", ErrTampered, st.Line())
		} else if !st.Intact && (st.State == status.Open || st.State == evidence.Pending) {
			return fmt.Errorf("%w: %s", ErrPending, st.Line())
		}
		return nil
	})
}
