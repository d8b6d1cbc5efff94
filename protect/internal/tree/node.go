package tree

import (
	"cmp"
	"errors"
	"runtime"
	"slices"
	"sync"
	"sync/atomic"
	"weak"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// A Node is one file, directory or other thing in the store, under all of its
// names. Its methods are those of protect.Node.
type Node struct {
	// Wrapper is for a caller that hands nodes on in a type of its own, and wants
	// one such for each.
	Wrapper atomic.Value

	tree   *Tree
	inode  uint64
	format uint32 // the S_IFMT bits
	serial uint64
	dir    ledger.DirID // of a directory

	pinned atomic.Pointer[pin]

	names []ledger.Slot // those known; guarded by the tree's cacheMu

	// Guarded by the tree's mu:
	files     []*File
	writers   int
	last      *unix.Stat_t    // what it was when it lost its last name
	kept      bool            // it lost its last name, and is now an old version
	was       ledger.DocID    // the document it was when it took a temporary name
	unwritten bool            // and nothing has been written to it through the mount since
	written   *drafts.Written // if it was just written

	content  sync.Mutex   // serialises writes; taken before mu
	authors  ledger.Users // of its last change; written under both content and mu
	changing bool         // written under both content and mu
	stream   *objects.Stream
	activity activity
	began    uint64 // see Written
	searched uint64 // its link count when the store was last searched for its names

	overwrites []*objects.Overwrite // that stand for copies of what it has been; guarded by content
}

// A nodeKey tells one thing from another: by its inode, or where there is none by
// its name, of which it then has only one.
type nodeKey struct {
	inode uint64
	slot  ledger.Slot
}

func keyOf(slot ledger.Slot, inode uint64) nodeKey {
	if inode != 0 {
		return nodeKey{inode: inode}
	}
	return nodeKey{slot: slot}
}

// Serial tells a node from an earlier one that had its inode number.
func (n *Node) Serial() uint64 { return n.serial }

// Dir returns the ID of the directory n.
func (n *Node) Dir() ledger.DirID { return n.dir }

// shown returns the node's attributes with an inode number, which the disk may lack.
func (n *Node) shown(st unix.Stat_t) unix.Stat_t {
	if st.Ino == 0 {
		st.Ino = n.serial + 1
	}
	return st
}

// knownNode returns the node of what is at slot, if anyone holds one.
func (t *Tree) knownNode(slot ledger.Slot, st *unix.Stat_t) *Node {
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	if n := t.nodes[keyOf(slot, st.Ino)].Value(); n != nil && n.format == st.Mode&unix.S_IFMT {
		return n
	}
	return nil
}

// node returns the node of what is at slot, or of a file without a name if slot
// is zero. A fresh one was just made.
func (t *Tree) node(slot ledger.Slot, st *unix.Stat_t, fresh bool) *Node {
	key, format := keyOf(slot, st.Ino), st.Mode&unix.S_IFMT
	var dir ledger.DirID
	if format == unix.S_IFDIR {
		dir = t.table.DirAt(slot, st)
	}
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	n := t.nodes[key].Value()
	if n == nil || fresh || n.format != format || n.dir != dir {
		t.serial++
		n = &Node{tree: t, inode: st.Ino, format: format, serial: t.serial, dir: dir}
		t.nodes[key] = weak.Make(n)
		runtime.AddCleanup(n, t.forget, key)
	}
	if slot.Name != "" && !slices.Contains(n.names, slot) {
		n.names = append(slices.Clip(n.names), slot)
	}
	return n
}

func (t *Tree) forget(key nodeKey) {
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	if t.nodes[key].Value() == nil {
		delete(t.nodes, key)
	}
}

// renamed follows a change of names: the node, which st describes, has lost the
// name from, and has gained to. Either may be zero.
func (n *Node) renamed(st *unix.Stat_t, from, to ledger.Slot) {
	t := n.tree
	t.cacheMu.Lock()
	defer t.cacheMu.Unlock()
	n.names = slices.DeleteFunc(slices.Clone(n.names), func(slot ledger.Slot) bool { return slot == from || slot == to })
	if to.Name != "" {
		n.names = append(n.names, to)
	} else if len(n.names) == 0 {
		n.last = new(*st)
		n.last.Nlink--
		if n.format == unix.S_IFDIR {
			n.last.Nlink = 0
		}
	}
	key := keyOf(from, n.inode)
	if t.nodes[key].Value() == n && (n.inode == 0 || len(n.names) == 0 && n.last.Nlink == 0 && len(n.files) == 0) {
		delete(t.nodes, key)
	}
	if n.inode == 0 && to.Name != "" {
		t.nodes[keyOf(to, 0)] = weak.Make(n)
	}
}

func (n *Node) knownNames() []ledger.Slot {
	n.tree.cacheMu.Lock()
	defer n.tree.cacheMu.Unlock()
	return n.names
}

// liveNames returns those known names that still lead to the node.
func (n *Node) liveNames() []ledger.Slot {
	return slices.DeleteFunc(slices.Clone(n.knownNames()), func(slot ledger.Slot) bool {
		st, err := n.tree.table.Stat(slot)
		return disk.Absent(err) || err == nil && st.Ino != n.inode
	})
}

// Names returns the names by which the node has been reached. A hard link may
// have others.
func (n *Node) Names() []ledger.Slot {
	if n == n.tree.top {
		return []ledger.Slot{n.tree.Top()}
	}
	return n.knownNames()
}

// Name returns one of the node's names.
func (n *Node) Name() (ledger.Slot, bool) {
	t := n.tree
	if n == t.top {
		return t.Top(), true
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	names := n.liveNames()
	if len(names) == 0 {
		return ledger.Slot{}, false
	}
	// A temporary name must not hide what the bytes are known to be.
	i := slices.IndexFunc(names, func(slot ledger.Slot) bool { return t.table.Current(slot).Kind != "" })
	return names[max(i, 0)], true
}

// open opens the node by one of its names, or failing that through a file that
// has it open.
func (n *Node) open(flags int) (f disk.File, st unix.Stat_t, err error) {
	t, names := n.tree, n.knownNames()
	if n == t.top {
		names = []ledger.Slot{t.Top()}
	}
	for _, slot := range names {
		f, err = t.Disk.Top.Open(t.table.Path(slot), flags, 0)
		if disk.Absent(err) {
			continue
		} else if err != nil {
			return nil, st, err
		}
		st, err = t.table.StatFile(f)
		if err == nil && (n == t.top || st.Ino == n.inode && st.Mode&unix.S_IFMT == n.format) {
			return f, st, nil
		}
		disk.Drop(f)
		if err != nil {
			return nil, st, err
		}
	}
	var through disk.File
	if pinned := n.pinned.Load(); len(n.files) > 0 {
		through = n.files[0].file
	} else if pinned != nil && len(names) == 0 {
		through = pinned.handle
		defer runtime.KeepAlive(pinned)
	}
	switch {
	case through == nil && n.format == unix.S_IFDIR && len(names) == 0:
		return nil, st, unix.ENOENT
	case through == nil || n.kept && flags&unix.O_ACCMODE != unix.O_RDONLY:
		return nil, st, unix.ESTALE // whoever got here by name should look again
	}
	st, err = t.table.StatFile(through)
	if err == nil {
		f, err = through.Open("", flags, 0)
	}
	return f, st, err
}

// inside calls use with a handle on the directory n.
func (n *Node) inside(use func(dir disk.File) error) error {
	dir, _, err := n.open(unix.O_PATH)
	if err != nil {
		return err
	}
	defer disk.Drop(dir)
	return use(dir)
}

// A pin keeps a node within reach once it has no name. Someone may have looked
// that name up and not yet opened it, which on a local disk succeeds.
type pin struct {
	handle  disk.File
	cleanup runtime.Cleanup
}

func (n *Node) pin() {
	if !n.tree.Disk.Local {
		return // it would linger under a hidden name
	}
	handle, _, err := n.open(unix.O_PATH)
	if err == nil {
		p := &pin{handle: handle}
		p.cleanup = runtime.AddCleanup(p, disk.Drop, handle)
		n.pinned.Swap(p).drop()
	}
}

// drop closes the pin, if there is one. That frees the space of a removed file,
// which may take long.
func (p *pin) drop() {
	if p != nil {
		p.cleanup.Stop()
		disk.Drop(p.handle)
	}
}

// Forget frees at once the space of a node that was removed.
func (n *Node) Forget() {
	if n.pinned.Load() != nil {
		n.tree.mu.Lock()
		old := n.pinned.Swap(nil)
		n.tree.mu.Unlock()
		old.drop()
	}
}

// Use calls f with the node open, perhaps with O_PATH, for calls on attributes.
// Those are not attested, so changing them makes no draft.
func (n *Node) Use(f func(disk.File) error) error {
	n.tree.mu.RLock()
	defer n.tree.mu.RUnlock()
	if len(n.files) > 0 {
		return f(n.files[0].file)
	}
	return n.inside(f)
}

// LacksXattr is a short way to the answer that ls -l gets for nearly every file.
func (n *Node) LacksXattr(name string) (lacks bool) {
	n.tree.mu.RLock()
	defer n.tree.mu.RUnlock()
	if names := n.knownNames(); len(n.files) == 0 && len(names) == 1 {
		_ = n.tree.table.InDir(names[0].Dir, func(dir disk.File) error { // the long way will tell
			lacks = disk.LacksXattr(dir, names[0].Name, name)
			return nil
		})
	}
	return lacks
}

// Lookup returns the thing with the given name in the directory n.
func (n *Node) Lookup(name string) (*Node, unix.Stat_t, error) {
	t := n.tree
	t.Used()
	t.mu.RLock()
	defer t.mu.RUnlock()
	slot, err := n.slot(name)
	var st unix.Stat_t
	if err == nil {
		st, err = t.table.Stat(slot)
	}
	if errors.Is(err, unix.ENOENT) {
		t.noteNoJournal(slot)
	}
	if rules.Reserved(name) && errors.Is(err, unix.EPERM) || errors.Is(err, drafts.ErrOtherSpelling) {
		err = unix.ENOENT
	}
	if err != nil {
		return nil, unix.Stat_t{}, err
	}
	child := t.node(slot, &st, false)
	return child, child.shown(st), nil
}

// slot returns the slot of a name in the directory n.
func (n *Node) slot(name string) (ledger.Slot, error) {
	var err error
	switch {
	case n.format != unix.S_IFDIR:
		err = unix.ENOTDIR
	case n.last != nil:
		err = unix.ENOENT
	case !ledger.ValidName(name):
		err = unix.EINVAL
	case rules.Reserved(name):
		err = unix.EPERM
	}
	return ledger.Slot{Dir: n.dir, Name: name}, err
}

// Stat returns the node's attributes.
func (n *Node) Stat() (unix.Stat_t, error) {
	n.tree.mu.RLock()
	defer n.tree.mu.RUnlock()
	if len(n.files) > 0 && !n.kept {
		st, err := n.tree.table.StatFile(n.files[0].file)
		return n.shown(st), err
	}
	if n.last != nil && len(n.knownNames()) == 0 {
		return n.shown(*n.last), nil
	}
	f, st, err := n.open(unix.O_PATH)
	disk.Drop(f)
	return n.shown(st), err
}

func (n *Node) openDir() (disk.File, unix.Stat_t, error) {
	n.tree.mu.RLock()
	defer n.tree.mu.RUnlock()
	return n.open(unix.O_RDONLY | unix.O_DIRECTORY)
}

// ReadDir returns what the directory n holds.
func (n *Node) ReadDir() ([]disk.Entry, error) {
	dir, st, err := n.openDir()
	if err != nil {
		return nil, err
	}
	defer disk.Drop(dir)
	entries, err := dir.List()
	for i := 0; i < len(entries) && !n.tree.Disk.Holds(&st); i++ {
		st.Ino = entries[i].Inode
		entries[i].Inode = cmp.Or(n.tree.Disk.Inode(&st), st.Ino)
	}
	return slices.DeleteFunc(entries, func(e disk.Entry) bool { return rules.Reserved(e.Name) }), err
}

// SyncDir makes the names in the directory n durable.
func (n *Node) SyncDir() error {
	dir, _, err := n.openDir()
	if err != nil {
		return err
	}
	defer disk.Drop(dir)
	return dir.Sync(disk.Contents)
}
