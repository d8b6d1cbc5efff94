package fs

import (
	"context"
	"errors"
	"math"
	"os"
	"syscall"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// A dirNode is a directory of the store.
type dirNode struct {
	realNode
	orphans orphans
	// The sidecars that have just been copied in, and those that have made way for that.
	received, unlinked recentNames
	noACL              aclAbsence
}

var (
	_ gofs.NodeLookuper       = (*dirNode)(nil)
	_ gofs.NodeOpendirHandler = (*dirNode)(nil)
	_ gofs.NodeCreater        = (*dirNode)(nil)
	_ gofs.NodeTmpfiler       = (*dirNode)(nil)
	_ gofs.NodeMkdirer        = (*dirNode)(nil)
	_ gofs.NodeMknoder        = (*dirNode)(nil)
	_ gofs.NodeSymlinker      = (*dirNode)(nil)
	_ gofs.NodeLinker         = (*dirNode)(nil)
	_ gofs.NodeUnlinker       = (*dirNode)(nil)
	_ gofs.NodeRmdirer        = (*dirNode)(nil)
	_ gofs.NodeRenamer        = (*dirNode)(nil)
)

// entry answers with a node of the store, or with the error of getting it.
func (d *dirNode) entry(ctx context.Context, out *fuse.EntryOut, node *protect.Node, st *unix.Stat_t, err error) (*gofs.Inode, syscall.Errno) {
	if err != nil {
		return nil, d.mount.errno(err)
	}
	d.mount.lookups.add()
	fill(&out.Attr, st)
	out.SetEntryTimeout(cacheFor)
	out.SetAttrTimeout(cacheFor)
	var child gofs.InodeEmbedder
	if st.Mode&unix.S_IFMT == unix.S_IFDIR {
		child = &dirNode{realNode: realNode{mount: d.mount, node: node}}
	} else {
		file := &realNode{mount: d.mount, node: node}
		if child = file; st.Size >= smallFile {
			file.forgoPreload()
		}
	}
	// If go-fuse has an inode with these attributes, it uses that one instead.
	return d.NewInode(ctx, child, gofs.StableAttr{Mode: st.Mode, Ino: st.Ino, Gen: node.Serial()}), 0
}

func (d *dirNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	stored := d.realName(name)
	if v, ours := d.sidecar(stored); ours {
		if v != nil && v.sidecar != nil && v.sidecar.isBeingCopiedIn(ctx) {
			return nil, syscall.ENOENT
		}
		return d.mount.show(ctx, d.EmbeddedInode(), name, v, out)
	}
	node, st, err := d.node.Lookup(stored)
	child, errno := d.entry(ctx, out, node, &st, err)
	if stored != name {
		out.SetEntryTimeout(0) // it is a sidecar once its file has come
	}
	return child, errno
}

// callerOf returns who has made a request. The kernel sends -1 for someone who has
// no ID in the mount's namespace.
func callerOf(ctx context.Context) (uid uint32, known bool) {
	caller, ok := fuse.FromContext(ctx)
	if !ok {
		return 0, false
	}
	return caller.Uid, caller.Uid != math.MaxUint32
}

// forCaller returns the node in the hands of whoever has made a request.
func (n *realNode) forCaller(ctx context.Context) *protect.Node {
	if uid, known := callerOf(ctx); known {
		return n.node.As(uid)
	}
	return n.node
}

// afterRequest returns a context for work that a request sets off, and that outlasts it.
func afterRequest(ctx context.Context) context.Context {
	if uid, known := callerOf(ctx); known {
		return protect.WithUser(context.Background(), uid)
	}
	return context.Background()
}

// owner returns whom a new file is to belong to. Only root can give one away.
func (m *Mount) owner(ctx context.Context) *protect.Owner {
	caller, ok := fuse.FromContext(ctx)
	if !ok || !m.options.AllowOther || os.Geteuid() != 0 {
		return nil
	}
	return &protect.Owner{UID: caller.Uid, GID: caller.Gid}
}

func (d *dirNode) Create(ctx context.Context, name string, flags, mode uint32, out *fuse.EntryOut) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	d.mount.creators.note(ctx)
	if s := d.sidecarName(name); s != nil {
		return s.create(ctx, out)
	}
	f, st, err := d.forCaller(ctx).Create(name, int(flags), d.newMode(mode), d.mount.owner(ctx))
	if errors.Is(err, unix.EEXIST) && flags&unix.O_EXCL == 0 && d.has(name) {
		err = unix.ESTALE // it has come from behind the mount: the kernel looks again
	}
	return d.opened(ctx, out, flags, f, &st, err)
}

// has reports whether a name is there as it is spelt. On a disk that folds names,
// one that is not there may still be taken.
func (d *dirNode) has(name string) bool {
	_, _, err := d.node.Lookup(name)
	return err == nil
}

func (d *dirNode) Tmpfile(ctx context.Context, flags, mode uint32, out *fuse.EntryOut) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	f, st, err := d.forCaller(ctx).CreateUnnamed(int(flags), d.newMode(mode), d.mount.owner(ctx))
	st.Nlink = 1 // the kernel takes one away
	return d.opened(ctx, out, flags, f, &st, err)
}

func (d *dirNode) opened(ctx context.Context, out *fuse.EntryOut, flags uint32, f *protect.File, st *unix.Stat_t, err error) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	if err != nil {
		return nil, nil, 0, d.mount.errno(err)
	}
	child, _ := d.entry(ctx, out, f.Node(), st, nil)
	file := child.Operations().(*realNode)
	file.forgoPreload()
	return child, file.handle(f, flags), 0, 0
}

func (d *dirNode) Mkdir(ctx context.Context, name string, mode uint32, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	node, st, err := d.forCaller(ctx).Mkdir(name, d.newMode(mode), d.mount.owner(ctx))
	return d.entry(ctx, out, node, &st, err)
}

func (d *dirNode) Mknod(ctx context.Context, name string, mode, device uint32, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	node, st, err := d.forCaller(ctx).Mknod(name, d.newMode(mode), int(device), d.mount.owner(ctx))
	return d.entry(ctx, out, node, &st, err)
}

func (d *dirNode) Symlink(ctx context.Context, target, name string, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	node, st, err := d.forCaller(ctx).Symlink(name, target, d.mount.owner(ctx))
	return d.entry(ctx, out, node, &st, err)
}

func (d *dirNode) Link(ctx context.Context, target gofs.InodeEmbedder, name string, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	existing, ok := target.(*realNode)
	if !ok {
		return nil, syscall.EXDEV // so that cp -l and the like copy instead
	}
	st, err := d.forCaller(ctx).Link(name, existing.node)
	return d.entry(ctx, out, existing.node, &st, err)
}

// Unlink pretends to remove a sidecar that is listed, so that rm -r succeeds.
// It goes when its file does.
func (d *dirNode) Unlink(ctx context.Context, name string) syscall.Errno {
	name = d.realName(name)
	s := d.sidecarName(name)
	madeWay := s != nil && s.makeWay()
	if s != nil && d.mount.options.ListSidecars {
		d.orphans.removed(name, false)
		return 0
	} else if madeWay {
		return 0
	}
	err := d.forCaller(ctx).Unlink(name)
	if err == nil && d.mount.options.ListSidecars {
		for _, suffix := range sidecarSuffixes {
			d.orphans.removed(name+suffix, true)
		}
	}
	return d.mount.errno(err)
}

func (d *dirNode) Rmdir(ctx context.Context, name string) syscall.Errno {
	return d.mount.errno(d.forCaller(ctx).Rmdir(name))
}

func (d *dirNode) Rename(ctx context.Context, name string, newParent gofs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	to, ok := newParent.(*dirNode)
	if _, inbox := newParent.(*inboxNode); inbox {
		return syscall.EXDEV // so that mv copies it there
	} else if !ok {
		return syscall.EPERM
	}
	name = d.realName(name)
	if s := to.sidecarName(newName); s != nil && d.sidecarName(name) == nil {
		return d.mount.errno(s.renameFrom(ctx, d, name, flags))
	}
	return d.mount.errno(d.forCaller(ctx).Rename(name, to.node, newName, uint(flags)))
}

func (d *dirNode) Setxattr(ctx context.Context, attr string, data []byte, flags uint32) syscall.Errno {
	defer d.noACL.forget()
	return d.realNode.Setxattr(ctx, attr, data, flags)
}

func (d *dirNode) OpendirHandle(context.Context, uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	h := &listing{mount: d.mount, dir: d.EmbeddedInode(), list: d.list, sync: d.node.SyncDir}
	return h, 0, d.mount.errno(d.node.Permits(unix.R_OK))
}

func (d *dirNode) list() ([]fuse.DirEntry, error) {
	entries, err := d.node.ReadDir()
	out := make([]fuse.DirEntry, 0, len(entries))
	for _, e := range entries {
		if d.mount.options.ListSidecars && e.Type == unix.S_IFREG {
			out = append(out, d.listedSidecars(e.Name)...)
		}
		out = append(out, fuse.DirEntry{Name: e.Name, Ino: e.Inode, Mode: e.Type})
	}
	return out, err
}
