package protect

import (
	"context"
	"errors"
	"path/filepath"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/view"
	"mopsfs/protect/status"
)

// ErrNotPermitted is the error for what a [Guest] may not do. It is the same whether
// or not there is anything to do it to.
var ErrNotPermitted = errors.New("it is not permitted")

// A Guest is a user of a shared mount other than the one who made it. They may read
// and change no more than the mount would let them. A nil Guest is the store's owner,
// who may do all.
type Guest struct {
	store *Store
	who   view.Identity
	gid   uint32 // of what they make
}

// Guest returns a user of the store's mount at dir, an absolute path without links. It
// fails with ErrNotPermitted unless they may search each directory above that.
func (s *Store) Guest(dir string, uid, gid uint32, groups []uint32) (*Guest, error) {
	g := &Guest{s, view.Identity{UID: uid, Groups: append([]uint32{gid}, groups...)}, gid}
	for dir != filepath.Dir(dir) {
		dir = filepath.Dir(dir)
		if !g.maySearchOutside(dir) {
			return nil, ErrNotPermitted
		}
	}
	return g, nil
}

func (g *Guest) maySearchOutside(dir string) bool {
	f, err := disk.OpenDirHandle(dir)
	if err != nil {
		return false
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	return err == nil && view.PermissionsOf(f, &st).Allow(g.who, view.Search)
}

type guestKey struct{}

// WithGuest returns a context under which a name's Status, Walk and CheckExport and a
// folder's Search pass over what the guest may not read, and Save, Rename, Remove and
// a version's Restore refuse what they may not change. No other call heeds it.
func WithGuest(ctx context.Context, g *Guest) context.Context {
	return context.WithValue(WithUser(ctx, g.who.UID), guestKey{}, g)
}

// GuestOf returns the guest that WithGuest has put in a context, or nil.
func GuestOf(ctx context.Context) *Guest {
	g, _ := ctx.Value(guestKey{}).(*Guest)
	return g
}

func (g *Guest) reach(slot ledger.Slot) view.Place { return g.store.tree.Reach(g.who, slot) }

func (g *Guest) reads(at view.Place) bool { return at.Own.Allow(g.who, view.Read) }

// has reports whether the guest has rights in a directory.
func (g *Guest) has(dir ledger.DirID, rights view.Right) bool {
	return g == nil || g.reach(ledger.Slot{Dir: dir}).Own.Allow(g.who, rights)
}

// limit has a check pass over what the guest may not read.
func (g *Guest) limit(o check.Options) check.Options {
	if g != nil {
		o.Shows = func(slot ledger.Slot, found *unix.Stat_t) bool {
			at := g.reach(slot)
			return g.reads(at) && (found == nil || found.Mode == 0 || found.Ino == at.Inode) // no mode: nothing was found
		}
	}
	return o
}

// Sees reports whether the guest may read what has a name. If nothing has it, they
// must be able to list its directory and to read what had it last.
func (g *Guest) Sees(n Name) bool { return g == nil || g.sees(n, g.reach(n.slot)) }

func (g *Guest) sees(n Name, at view.Place) bool {
	if at.Present {
		return g.reads(at)
	} else if !at.Directory.Allow(g.who, view.Read) {
		return false
	}
	versions := n.Versions()
	return len(versions) > 0 && g.readsOld(versions[len(versions)-1])
}

// readsOld reports whether the guest may read a version that does not have its name
// now. Both what a mount shows as its mode and what was recorded must let them.
func (g *Guest) readsOld(v Version) bool {
	if v.Kind != evidence.KindFile {
		return false
	}
	access, kept := v.Access()
	if kept && !(view.Permissions{Mode: access.Mode, UID: access.UID, GID: access.GID}).Allow(g.who, view.Read) {
		return false
	}
	recorded, err := g.store.tree.Recorded(v.slot, v.target)
	if errors.Is(err, ledger.ErrNoAttributes) {
		return kept
	} else if v.wasElsewhere() {
		recorded = recorded.Private()
	}
	return recorded.Allow(g.who, view.Read)
}

// Versions returns those of a name's versions that the guest may read.
func (g *Guest) Versions(n Name) []Version {
	if g == nil {
		return n.Versions()
	}
	at := g.reach(n.slot)
	if !g.sees(n, at) {
		return nil
	}
	return slices.DeleteFunc(n.Versions(), func(v Version) bool { return v.target != at.Target && !g.readsOld(v) })
}

// Record is Name.Record, for what the guest may read.
func (g *Guest) Record(n Name) (*evidence.Record, error) {
	if g == nil {
		return n.Record()
	}
	at := g.reach(n.slot)
	switch {
	case !g.reads(at):
		return nil, ErrNotPermitted
	case at.Target.Kind != evidence.KindFile:
		return nil, ErrNoEvidence
	case !g.store.ledger.Has(at.Target.Doc):
		return nil, ErrPending
	}
	return g.store.record(at.Target.Doc, n.slot.Name)
}

// History is Name.History, without the events of versions that the guest may not read,
// and without former names in directories that they may not list.
func (g *Guest) History(n Name) []status.Event {
	if g == nil {
		return n.History()
	}
	readable := map[int]bool{}
	for _, v := range g.Versions(n) {
		readable[v.Number] = true
	}
	var lines []ledger.Line
	var shown bool
	for _, line := range g.store.past.History(n.slot) {
		if line.Version > 0 {
			shown = readable[line.Version]
		}
		if !shown {
			continue
		}
		if !g.has(line.In, view.Read) {
			if line.Slot() != n.slot {
				line.In, line.Name, line.User = n.slot.Dir, n.slot.Name, ""
			}
			line.Detail = ""
		}
		lines = append(lines, line)
	}
	return g.store.checker.Events(lines)
}

// FolderHistory is Folder.History, with the events that History gives the guest.
func (g *Guest) FolderHistory(f Folder) []status.Event {
	if g == nil {
		return f.History()
	} else if !g.has(f.id, view.Read) {
		return nil
	}
	var name string
	var readable []Version
	var shown bool
	lines := slices.DeleteFunc(g.store.past.FolderHistory(f.id), func(line ledger.Line) bool { // they come name by name
		if line.Name != name {
			name, readable, shown = line.Name, g.Versions(f.Child(line.Name)), false
		}
		if line.Version > 0 {
			shown = slices.ContainsFunc(readable, func(v Version) bool { return v.Number == line.Version })
		}
		return !shown
	})
	return g.store.checker.Events(lines)
}

// exports reports whether the guest may read t as what has a name.
func (g *Guest) exports(n Name, t ledger.Target) bool {
	if g == nil {
		return true
	}
	at := g.reach(n.slot)
	return g.reads(at) && (at.Target == t || g.readsOld(Version{Kind: t.Kind, name: n, slot: n.slot, target: t}))
}

// ownsHistory reports whether the guest may have a directory's sequence, which has the
// names and digests of all that was ever in it.
func (g *Guest) ownsHistory(dir ledger.DirID) bool {
	if g == nil {
		return true
	}
	if own := g.reach(ledger.Slot{Dir: dir}).Own; own.UID != g.who.UID || !own.Allow(g.who, view.Read|view.Search) {
		return false
	}
	for _, e := range g.store.ledger.Events(dir) {
		n := Folder{g.store, dir}.Child(e.Name)
		if e.Kind != evidence.KindFile || g.exports(n, e.Target) {
			continue
		}
		if !g.readsOld(Version{Kind: e.Kind, name: n, slot: n.slot, target: e.Target, batch: e.Batch}) {
			return false
		}
	}
	return g.store.ledger.Err() == nil
}
