package protect

import (
	"io/fs"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/past"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A Past is a file, link or directory as it was attested at some time.
type Past struct {
	store  *Store
	moment past.Moment
	thing  past.Thing
	from   *ledger.DirID // the folder that At was asked of, unless this lies below
}

// Now returns the time by the home's clock.
func (f Folder) Now() time.Time { return f.store.options.Home.Now() }

// At returns the directory that had the folder's path at a time, or if none did the
// folder itself as it was then. The error wraps fs.ErrNotExist if it is newer.
func (f Folder) At(at time.Time) (Past, error) {
	s := f.store
	s.used.raise()
	m, err := s.past.At(at)
	if err != nil {
		return Past{}, err
	}
	var thing past.Thing
	if names, _ := tree.SplitPath(f.Name().Path()); len(names) > 0 && !f.Removed() {
		thing = m.Find(names)[len(names)-1]
	}
	if !thing.IsDir() {
		thing = m.Directory(f.id)
	}
	if !thing.IsDir() {
		return Past{}, fs.ErrNotExist
	}
	return Past{s, m, thing, &f.id}, nil
}

// Names returns, in order, the names that the directory held.
func (p Past) Names() (names []string, err error) {
	for _, t := range p.moment.List(p.thing.Dir) {
		if p.shows(t) {
			names = append(names, t.Slot.Name)
		}
	}
	return names, p.store.ledger.Err()
}

func (p Past) shows(t past.Thing) bool {
	return t.Kind != "" && !rules.Reserved(t.Slot.Name) && (t.Kind != evidence.KindFile || !p.store.ledger.Purged(t.Doc))
}

// Child returns what had a name in the directory, unless that has been purged.
func (p Past) Child(name string) (Past, bool) {
	t := p.moment.Lookup(Folder{p.store, p.thing.Dir}.Child(name).slot)
	return Past{p.store, p.moment, t, nil}, p.shows(t)
}

// Version returns it as a version of the name that it had, without a Number.
func (p Past) Version() Version {
	t := p.thing
	return Version{0, t.Kind, p.store.ledger.Time(t.Since), "", Name{p.store, t.Slot}, t.Slot, t.Target, t.Since}
}

// Access returns the owner, the time and all bits of the mode that it had. With
// shared, they let nobody read it who could not then, or has been shut out since.
func (p Past) Access(shared bool) Access {
	switch {
	case !shared:
		return Access(p.moment.Look(p.thing).Access)
	case p.from != nil:
		return Access(p.moment.SharedTopLook(p.thing, *p.from).Access)
	}
	return Access(p.moment.SharedLook(p.thing).Access)
}
