package protect

import (
	"context"
	"errors"
	"maps"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/view"
)

// A Folder is a directory in a store, or one that was.
type Folder struct {
	store *Store
	id    ledger.DirID
}

// Child returns a name in the folder, which must be one component of a path.
func (f Folder) Child(name string) Name {
	if !ledger.ValidName(name) {
		name = ControlName // which nothing has
	}
	return Name{f.store, ledger.Slot{Dir: f.id, Name: name}}
}

// Name returns the name that the folder has, or had last.
func (f Folder) Name() Name { return Name{f.store, f.store.tree.SlotOf(f.id)} }

// Removed reports whether the folder is no longer part of the tree.
func (f Folder) Removed() bool { return f.store.tree.Removed(f.id) }

func (f Folder) children() ([]view.Child, error) {
	children, err := f.store.tree.Children(f.id)
	return slices.DeleteFunc(children, func(c view.Child) bool { return rules.Reserved(c.Name) }), err
}

// Names returns, in order, the names that the folder holds or should hold.
func (f Folder) Names() (names []string, err error) {
	children, err := f.children()
	for _, c := range children {
		names = append(names, c.Name)
	}
	return names, err
}

// Deleted returns, in order, the names that have a history in the folder and
// that nothing has now.
func (f Folder) Deleted() []string {
	deleted := map[string]bool{}
	for _, e := range f.store.ledger.Events(f.id) {
		if e.Kind != "" {
			deleted[e.Name] = true
		}
	}
	present, _ := f.Names()
	for _, name := range present {
		delete(deleted, name)
	}
	return slices.Sorted(maps.Keys(deleted))
}

// Search passes found each name below the folder that contains words, case and
// accents aside, until that returns false. A folder's own names come before those
// further down. It reads no file.
func (f Folder) Search(ctx context.Context, words string, found func(Name) bool) error {
	words, guest := foldName(words), GuestOf(ctx)
	entered := map[Folder]bool{f: true} // a journal could be made to loop
	for queue := []Folder{f}; len(queue) > 0 && ctx.Err() == nil; queue = queue[1:] {
		if !guest.has(queue[0].id, view.Read) {
			continue
		}
		children, err := queue[0].children()
		if err != nil {
			return err
		}
		for _, c := range children {
			name := queue[0].Child(c.Name)
			if strings.Contains(foldName(c.Name), words) && guest.Sees(name) && !found(name) {
				return nil
			}
			if !c.Directory {
				continue
			}
			if below, ok := name.Folder(); ok && !entered[below] {
				entered[below], queue = true, append(queue, below)
			}
		}
	}
	return ctx.Err()
}

// Exceeds reports whether the folder is attested to hold more than limit names,
// with or without those in the directories below it.
func (f Folder) Exceeds(limit int, below bool) bool {
	for queue := []ledger.DirID{f.id}; len(queue) > 0 && limit >= 0; queue = queue[1:] {
		for _, e := range f.store.ledger.Entries(queue[0]) {
			limit--
			if below && e.Kind == evidence.KindDirectory {
				queue = append(queue, e.Dir)
			}
		}
	}
	return limit < 0
}

// Evidence returns the folder's sequence, and the record of each file that it
// is attested to hold.
func (f Folder) Evidence() (*evidence.Set, error) {
	sequence, entries, err := f.store.ledger.Snapshot(f.id)
	if err != nil {
		return nil, err
	}
	if len(sequence.Elements) == 0 {
		return nil, ErrPending
	}
	set := &evidence.Set{Sequence: &sequence.Sequence}
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		if entries[name].Kind != evidence.KindFile {
			continue
		}
		r, err := f.store.record(entries[name].Doc, name)
		if err == nil {
			set.Records = append(set.Records, r)
		} else if !errors.Is(err, ledger.ErrLost) { // that one is missed by whoever verifies the set
			return nil, err
		}
	}
	return set, nil
}
