package protect

import (
	"cmp"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// A Node is one file, directory or other thing in the store, under all of its
// names. Its methods are those of a filesystem, and their errors wrap the errno
// that a local disk would give; ESTALE means it was replaced behind the mount.
type Node struct {
	store *Store
	node  *tree.Node
	by    ledger.Users
}

// Root returns the top directory.
func (s *Store) Root() *Node { return s.wrap(s.tree.Root()) }

// wrap returns the one Node for a node of the tree, or nil for nil.
func (s *Store) wrap(n *tree.Node) *Node {
	if n == nil {
		return nil
	}
	if n.Wrapper.Load() == nil {
		n.Wrapper.CompareAndSwap(nil, &Node{store: s, node: n})
	}
	return n.Wrapper.Load().(*Node)
}

func (n *Node) child(child *tree.Node, st unix.Stat_t, err error) (*Node, unix.Stat_t, error) {
	return n.store.wrap(child), st, err
}

func (n *Node) created(f *tree.File, st unix.Stat_t, err error) (*File, unix.Stat_t, error) {
	if err != nil {
		return nil, st, err
	}
	return &File{n.store.wrap(f.Node()), f}, st, nil
}

// Serial tells a node from an earlier one that had its inode number.
func (n *Node) Serial() uint64 { return n.node.Serial() }

// Folder returns the folder that the directory n is.
func (n *Node) Folder() Folder { return Folder{n.store, n.node.Dir()} }

// Name returns one of the node's names.
func (n *Node) Name() (Name, bool) {
	slot, ok := n.node.Name()
	if !ok {
		return Name{}, false
	}
	return Name{n.store, slot}, true
}

// Forget says that nobody will use the node without looking it up again. If it
// was removed, its space is then freed at once, not by the garbage collector.
func (n *Node) Forget() { n.node.Forget() }

// Lookup returns the thing with the given name in the directory n.
func (n *Node) Lookup(name string) (*Node, unix.Stat_t, error) { return n.child(n.node.Lookup(name)) }

// Stat returns the node's attributes.
func (n *Node) Stat() (st unix.Stat_t, err error) { return n.node.Stat() }

// A DirEntry is a name in a directory, with its inode number and S_IFMT bits.
type DirEntry = disk.Entry

// ReadDir returns what the directory n holds.
func (n *Node) ReadDir() ([]DirEntry, error) { return n.node.ReadDir() }

// SyncDir makes the names in the directory n durable.
func (n *Node) SyncDir() error { return n.node.SyncDir() }

// Readlink returns the target of the symbolic link n.
func (n *Node) Readlink() (target string, err error) { return ask(n, disk.File.Readlink) }

// An Owner is whom something new is to belong to. Nil means this process.
type Owner struct{ UID, GID uint32 }

// Open opens the regular file n with the access mode in flags. Opening changes
// nothing; the attested bytes are set aside at the first write.
func (n *Node) Open(flags int) (*File, error) {
	f, err := n.actor().Open(flags)
	if err != nil {
		return nil, err
	}
	return &File{n.store.wrap(n.node), f}, nil
}

// Create makes a regular file in the directory n, and opens it with the access
// mode in flags. The name must be free.
func (n *Node) Create(name string, flags int, mode uint32, owner *Owner) (*File, unix.Stat_t, error) {
	defer n.arrived(name)
	return n.created(n.actor().Create(name, flags, mode, (*tree.Owner)(owner)))
}

// CreateUnnamed makes a file on the disk of the directory n that has no name
// until it is given one by Link, as O_TMPFILE does.
func (n *Node) CreateUnnamed(flags int, mode uint32, owner *Owner) (file *File, st unix.Stat_t, err error) {
	return n.created(n.actor().CreateUnnamed(flags, mode, (*tree.Owner)(owner)))
}

// Mkdir makes a directory in the directory n.
func (n *Node) Mkdir(name string, mode uint32, owner *Owner) (*Node, unix.Stat_t, error) {
	return n.child(n.actor().Make(name, disk.New{Mode: unix.S_IFDIR | mode&0o7777}, (*tree.Owner)(owner)))
}

// Symlink makes a symbolic link in the directory n.
func (n *Node) Symlink(name, target string, owner *Owner) (*Node, unix.Stat_t, error) {
	return n.child(n.actor().Make(name, disk.New{Mode: unix.S_IFLNK, Target: target}, (*tree.Owner)(owner)))
}

// Mknod makes a special or an empty regular file in the directory n.
func (n *Node) Mknod(name string, mode uint32, device int, owner *Owner) (*Node, unix.Stat_t, error) {
	format := cmp.Or(mode&unix.S_IFMT, unix.S_IFREG)
	if format == unix.S_IFDIR || format == unix.S_IFLNK {
		return nil, unix.Stat_t{}, unix.EINVAL
	}
	return n.child(n.actor().Make(name, disk.New{Mode: format | mode, Device: device}, (*tree.Owner)(owner)))
}

// Link gives target a further name in the directory n. It keeps its proof. On a
// disk that does not show which names are one file, the error wraps EPERM.
func (n *Node) Link(name string, target *Node) (st unix.Stat_t, err error) {
	return n.actor().Link(name, target.node)
}

// Unlink removes a name, other than a directory's, from the directory n.
// Attested bytes stay in the history.
func (n *Node) Unlink(name string) error { return n.actor().Remove(name, 0) }

// Rmdir removes an empty directory from the directory n.
func (n *Node) Rmdir(name string) error { return n.actor().Remove(name, unix.AT_REMOVEDIR) }

// Rename moves a name in the directory n to one in the directory to, with the
// flags of renameat2. What moves keeps its proof, and what it replaces stays in
// the history.
func (n *Node) Rename(name string, to *Node, newName string, flags uint) error {
	defer to.arrived(newName)
	return n.actor().Rename(name, to.node, newName, flags)
}

// arrived is told of a name that the directory n may have been given.
func (n *Node) arrived(name string) { n.store.priors.Note(ledger.Slot{Dir: n.node.Dir(), Name: name}) }

// ask returns what a call says of the node on disk.
func ask[T any](n *Node, call func(disk.File) (T, error)) (answer T, err error) {
	err = n.node.Use(func(f disk.File) (err error) {
		answer, err = call(f)
		return err
	})
	return answer, err
}

// modify changes an attribute. Those are recorded and not attested, so that makes
// no draft.
func (n *Node) modify(call func(disk.File) error) error {
	if n.store.disk.ReadOnly {
		return unix.EROFS
	}
	err := n.node.Use(call)
	if !disk.Refused(err) {
		n.store.attrs.Changed(n.node.Names()...)
	}
	return err
}

// Chmod sets the permission bits.
func (n *Node) Chmod(mode uint32) error {
	return n.modify(func(f disk.File) error { return disk.Chmod(f, mode) })
}

// Chown sets the owner and the group; -1 leaves one as it is.
func (n *Node) Chown(uid, gid int) error {
	return n.modify(func(f disk.File) error { return disk.Chown(f, uid, gid) })
}

// SetTimes sets the access and modification times, as utimensat does.
func (n *Node) SetTimes(atime, mtime unix.Timespec) error {
	return n.modify(func(f disk.File) error { return disk.SetTimes(f, atime, mtime) })
}

// GetXattr reads an extended attribute, as getxattr does.
func (n *Node) GetXattr(name string, dest []byte) (size int, err error) {
	if n.store.disk.Xattrs && n.node.LacksXattr(name) {
		return -1, unix.ENODATA
	}
	return ask(n, func(f disk.File) (int, error) { return disk.GetXattr(f, name, dest) })
}

// ListXattr lists the extended attributes, as listxattr does.
func (n *Node) ListXattr(dest []byte) (size int, err error) {
	return ask(n, func(f disk.File) (int, error) { return disk.ListXattr(f, dest) })
}

// SetXattr sets an extended attribute, as setxattr does.
func (n *Node) SetXattr(name string, value []byte, flags int) error {
	return n.modify(func(f disk.File) error { return disk.SetXattr(f, name, value, flags) })
}

// RemoveXattr removes an extended attribute.
func (n *Node) RemoveXattr(name string) error {
	return n.modify(func(f disk.File) error { return disk.RemoveXattr(f, name) })
}

// Permits reports whether this process may use the node so, as access(2) does.
func (n *Node) Permits(mask uint32) error {
	if mask&unix.W_OK != 0 && n.store.disk.ReadOnly {
		return unix.EROFS
	}
	return n.node.Use(func(f disk.File) error { return disk.Permits(f, mask) })
}
