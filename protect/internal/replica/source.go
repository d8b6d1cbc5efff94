package replica

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mopsfs/ca"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/remote"
)

// CloningFile marks, in its private directory, a store whose cloning is not finished.
const CloningFile = "cloning"

// A Source is a replica that a store is being cloned from.
type Source struct {
	place    Place
	found    *layout.Found
	original memory.Original // zero unless the store is still there
}

// BeginClone makes an empty store at path with the identity of the one in a
// replica, unless an earlier try has. It stays marked until Clone has filled it.
// It becomes a drill if that is asked for, or if the home still has the original.
func BeginClone(ctx context.Context, home *ca.Home, from Place, path string, drill bool) (Source, error) {
	source, err := findSource(ctx, home, from, path)
	if err != nil {
		return Source{}, err
	}
	if err := disk.MakePath(path); err != nil {
		return Source{}, err
	}
	top, err := disk.OpenDir(path)
	if err != nil {
		return Source{}, err
	}
	defer disk.Drop(top)
	empty, err := holdsNothing(top)
	if err != nil {
		return Source{}, err
	}
	old, _ := disk.ReadFile(top, disk.PrivateName+"/"+CloningFile)
	if _, store := journal.IdentityLine(old); !empty && store != source.found.Store {
		return Source{}, fmt.Errorf("%s is not empty: clone into a new directory", path)
	}
	if err := disk.MakeDirs(top, disk.PrivateName); err != nil {
		return Source{}, err
	}
	return source, disk.In(top, disk.PrivateName, func(private disk.File) error {
		if err := disk.WriteFile(private, CloningFile, source.found.Journal); err != nil {
			return err
		}
		if drill || source.original.Path != "" {
			if err := memory.MarkDrill(private, home.Dir(), source.found.Store); err != nil {
				return err
			}
		}
		return journal.Seed(private, source.found.Journal)
	})
}

func findSource(ctx context.Context, home *ca.Home, from Place, path string) (s Source, err error) {
	if err := layout.CheckName(from.Name); err != nil {
		return s, err
	}
	bucket, err := remote.Open(from.URL, from.Endpoint)
	if err != nil {
		return s, err
	}
	s.found, err = layout.Discover(ctx, bucket, home)
	switch {
	case err != nil:
		return s, err
	case s.found == nil:
		return s, errors.New("there is no mopsfs replica there")
	case isDirectory(from.URL) && disk.Within(path, from.URL):
		return s, errors.New("a store cannot lie inside its replica")
	case from.Encrypt && !s.found.Encrypted:
		return s, errors.New("the replica there is not encrypted, so the clone would go on copying in the open")
	}
	s.place = from
	s.place.Encrypt = s.found.Encrypted
	s.original, err = memory.FindOriginal(home.Dir(), s.found.Store)
	if s.original.Path != "" && disk.Exists(filepath.Join(s.original.Path, disk.PrivateName, CloningFile)) {
		s.original = memory.Original{} // an earlier try
	}
	return s, err
}

// join returns the replicas of a finished clone: its source, and the others that the
// home knows the store to have. A drill leaves them all to the original, and reads
// its source only for the versions that it has left there.
func (c *Copier) join(source state, from Source, others []*replica) (members []*replica, err error) {
	if c.ledger.IsDrill() && source.Limit == 0 {
		return nil, nil
	}
	source.Borrowed, source.Name = c.ledger.IsDrill(), from.place.Name
	var states []state
	for _, r := range others {
		if s := r.current(); s.ID == source.ID || s.samePlace(source.Place) {
			source.Name = cmp.Or(source.Name, s.Name)
		} else {
			s.Shipped, s.Checked = journal.Extent{}, time.Time{} // the home may be an old one
			states = append(states, s)
		}
	}
	source.Name = cmp.Or(source.Name, from.found.Name)
	states = slices.DeleteFunc(states, func(s state) bool { return s.Name == source.Name })
	for _, s := range append([]state{source}, states...) {
		r, err := c.open(s)
		if err != nil {
			return nil, err
		}
		members = append(members, r)
	}
	return members, nil
}

// holdsNothing reports whether a directory is empty, but for what BeginClone
// leaves if it is stopped before it has marked the store.
func holdsNothing(top disk.File) (bool, error) {
	entries, err := top.List()
	if err != nil || len(entries) != 1 || entries[0].Name != disk.PrivateName {
		return len(entries) == 0, err
	}
	err = disk.In(top, disk.PrivateName, func(private disk.File) error {
		entries, err = private.List()
		return err
	})
	other := func(e disk.Entry) bool { return !strings.HasPrefix(e.Name, CloningFile+".") }
	return !slices.ContainsFunc(entries, other), err
}
