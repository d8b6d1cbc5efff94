package tree

import (
	"errors"
	"fmt"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// findNames searches the store for hard links to the file that no lookup has
// shown, since a write changes them all. Nothing else records them: inode
// numbers do not survive a copy. It takes the lock.
func (f *File) findNames() error {
	n, t := f.node, f.node.tree
	st, err := t.table.StatFile(f.file)
	links := uint64(st.Nlink) //nolint:unconvert // the type differs by architecture
	switch {
	case err != nil || links == 0 || links == n.searched:
		return err
	case n.inode == 0 && links > 1:
		return fmt.Errorf("the file has other names, and this disk does not say which: replace it with a copy: %w", unix.EMLINK)
	case n.inode == 0:
		return nil
	}
	found, err := n.search(links)
	if err != nil || found >= links {
		return err
	}
	if err := t.Objects.Detach(n.inode); err != nil {
		return err
	}
	st, err = t.table.StatFile(f.file)
	if err == nil && uint64(st.Nlink) > found { //nolint:unconvert // the type differs by architecture
		n.searched = uint64(st.Nlink) //nolint:unconvert // the others are outside the store
	}
	return err
}

// A search looks for the names of a node. It takes the lock for one step at a
// time, and so is told of every name that something is moved to meanwhile.
type search struct {
	node  *Node
	dirs  []ledger.DirID // to list
	slots []ledger.Slot  // to look at
	seen  map[ledger.DirID]bool
}

// search looks for the node's names until it knows as many as it has links. It
// takes the lock.
func (n *Node) search(links uint64) (found uint64, err error) {
	t := n.tree
	s := &search{node: n, dirs: []ledger.DirID{t.rootID}, seen: map[ledger.DirID]bool{}}
	t.mu.Lock()
	t.searches[s], found = true, uint64(len(n.liveNames()))
	t.mu.Unlock()
	defer func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		delete(t.searches, s)
	}()
	for more := true; more && err == nil && found < links; {
		t.mu.RLock()
		known := len(n.knownNames())
		more, err = s.step()
		if !more || len(n.knownNames()) != known {
			found = uint64(len(n.liveNames()))
		}
		t.mu.RUnlock()
		if disk.Absent(err) || errors.Is(err, unix.EACCES) {
			err = nil // what cannot be reached cannot have been attested from here
		}
	}
	return found, err
}

// step looks at one name or lists one directory, and reports whether there was any.
func (s *search) step() (more bool, err error) {
	switch {
	case len(s.slots) > 0:
		slot := s.slots[0]
		s.slots = s.slots[1:]
		return true, s.look(slot)
	case len(s.dirs) > 0:
		dir := s.dirs[0]
		s.dirs = s.dirs[1:]
		return true, s.list(dir)
	}
	return false, nil
}

func (s *search) list(dir ledger.DirID) error {
	n, t := s.node, s.node.tree
	listedInodes := t.Disk.Local && n.inode < 1<<44 // else a listing's numbers are not those of stat
	entries, err := t.table.List(dir)
	for _, e := range entries {
		if !rules.Reserved(e.Name) && (e.Type == unix.S_IFDIR || !listedInodes || e.Inode == n.inode) {
			s.slots = append(s.slots, ledger.Slot{Dir: dir, Name: e.Name})
		}
	}
	return err
}

func (s *search) look(slot ledger.Slot) error {
	n, t := s.node, s.node.tree
	st, err := t.table.Stat(slot)
	switch {
	case err != nil:
		return err
	case disk.IsDir(&st):
		dir := t.table.DirAt(slot, &st)
		if !s.seen[dir] {
			s.seen[dir], s.dirs = true, append(s.dirs, dir)
		}
	case st.Ino == n.inode && !slices.Contains(n.knownNames(), slot):
		t.node(slot, &st, false)
	}
	return nil
}
