package fs

import (
	"bytes"
	"context"
	"errors"
	"hash/fnv"
	"io"
	"strconv"
	"sync"
	"sync/atomic"
	"syscall"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// A view says what a virtual name is. One of its later groups is set.
type view struct {
	access    protect.Access
	wholeMode bool             // access has all bits of the mode, and not only those for reading
	modified  func() time.Time // nil or zero means the time in access

	names func() ([]string, error) // a directory
	child func(name string) *view  // nil if there is none

	render func(renderer) ([]byte, error) // a file that is made up

	// A file that is read as it is needed. Without real, the source may be nil.
	open   func(renderer) (s source, size int64, err error)
	cached bool // it never changes, so it may go through the page cache and be mapped

	inbox *protect.Inbox
	// sidecar is set for a file that can be copied over; see incoming.go.
	sidecar *sidecarName

	link string
}

type source interface {
	io.ReaderAt
	io.Closer
}

// A renderer is the occasion for making up a file's content.
type renderer struct {
	ctx context.Context
	// real is set for an open. Otherwise only the size is wanted, and nothing
	// may be read, attested or waited for.
	real bool
}

func (v *view) format() uint32 {
	switch {
	case v.child != nil || v.inbox != nil:
		return unix.S_IFDIR
	case v.link != "":
		return unix.S_IFLNK
	}
	return unix.S_IFREG
}

// A virtualNode shows a view. While it is open its content is frozen, and the
// name gets a new node for whoever looks it up meanwhile.
type virtualNode struct {
	gofs.Inode
	mount *Mount

	mu       sync.Mutex
	view     *view
	modified time.Time
	size     int
	opened   int
	// If the last open did not give the predicted content, and the prediction
	// has not changed since, then the size it gave is the better guess.
	predicted, surprise uint64
	surpriseSize        int
}

var (
	_ gofs.NodeGetattrer      = (*virtualNode)(nil)
	_ gofs.NodeSetattrer      = (*virtualNode)(nil)
	_ gofs.NodeLookuper       = (*virtualNode)(nil)
	_ gofs.NodeOpendirHandler = (*virtualNode)(nil)
	_ gofs.NodeOpener         = (*virtualNode)(nil)
	_ gofs.NodeReadlinker     = (*virtualNode)(nil)
	_ gofs.NodeStatfser       = (*virtualNode)(nil)
	_ gofs.NodeAccesser       = (*virtualNode)(nil)
)

func checksum(b []byte) uint64 {
	h := fnv.New64a()
	h.Write(b)
	return h.Sum64()
}

// virtualIno returns a stable inode number for a virtual name. The disk may use
// the same; go-fuse tells the two apart by their generations.
func virtualIno(parent *gofs.Inode, name string) uint64 {
	return checksum([]byte(strconv.FormatUint(parent.StableAttr().Ino, 10)+"/"+name))>>2 | 1<<62
}

// unknownSize stands for the size of evidence that is yet to be made. It is not
// zero, since tar would then copy nothing and never open it.
const unknownSize = 4096

// virtualGeneration counts up from where no real node's serial will get.
var virtualGeneration atomic.Uint64

func nextGeneration() uint64 { return 1<<63 | virtualGeneration.Add(1) }

// show answers the lookup of a virtual name. The kernel may cache nothing.
func (m *Mount) show(ctx context.Context, parent *gofs.Inode, name string, v *view, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	if v == nil {
		return nil, syscall.ENOENT
	}
	m.lookups.add()
	if v.inbox != nil {
		out.Attr = inboxAttr()
		if old := parent.GetChild(name); old != nil {
			return old, 0
		}
		return parent.NewInode(ctx, &inboxNode{mount: m, inbox: *v.inbox}, gofs.StableAttr{Mode: unix.S_IFDIR, Ino: virtualIno(parent, name), Gen: nextGeneration()}), 0
	}
	modified, size, predicted := time.Unix(v.access.Modified.Unix()), len(v.link), uint64(0)
	if v.modified != nil {
		if t := v.modified(); !t.IsZero() {
			modified = t
		}
	}
	switch {
	case v.render != nil:
		content, err := v.render(renderer{ctx: context.Background()})
		if size, predicted = len(content), checksum(content); err != nil {
			size = unknownSize // the open will wait, or tell what is wrong
		}
	case v.open != nil:
		s, n, err := v.open(renderer{ctx: context.Background()})
		if size = int(n); err != nil {
			size = unknownSize
		} else if s != nil {
			_ = s.Close() // nothing was read
		}
	}

	var n *virtualNode
	if old := parent.GetChild(name); old != nil && old.Mode() == v.format() {
		if n, _ = old.Operations().(*virtualNode); n != nil {
			if n.mu.Lock(); n.surprise == predicted && v.render != nil {
				size = n.surpriseSize
			}
			if n.opened > 0 {
				n.mu.Unlock()
				n = nil
			}
		}
	}
	if n == nil {
		n = &virtualNode{mount: m}
		parent.NewInode(ctx, n, gofs.StableAttr{Mode: v.format(), Ino: virtualIno(parent, name), Gen: nextGeneration()})
		n.mu.Lock()
	}
	defer n.mu.Unlock()
	n.view, n.modified, n.size, n.predicted = v, modified, size, predicted
	n.fill(&out.Attr)
	return n.EmbeddedInode(), 0
}

func (n *virtualNode) fill(out *fuse.Attr) {
	a := n.view.access
	*out = fuse.Attr{Mode: n.view.format() | a.Mode, Nlink: 1, Size: uint64(n.size), Owner: fuse.Owner{Uid: a.UID, Gid: a.GID}}
	if n.view.child != nil && !n.view.wholeMode {
		out.Mode |= a.Mode >> 2 // whoever may read may enter
	}
	out.SetTimes(&n.modified, &n.modified, &n.modified)
}

func (n *virtualNode) current() *view {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.view
}

func (n *virtualNode) Getattr(_ context.Context, _ gofs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.fill(&out.Attr)
	return 0
}

func (n *virtualNode) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	return n.mount.statfs(out)
}

func (n *virtualNode) Access(_ context.Context, mask uint32) syscall.Errno {
	if mask&unix.W_OK != 0 || mask&unix.X_OK != 0 && !n.IsDir() {
		return syscall.EACCES
	}
	return 0
}

func (n *virtualNode) Readlink(context.Context) ([]byte, syscall.Errno) {
	return []byte(n.current().link), 0
}

func (n *virtualNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	return n.mount.show(ctx, n.EmbeddedInode(), name, n.current().child(name), out)
}

func (n *virtualNode) OpendirHandle(context.Context, uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	l := &listing{mount: n.mount, dir: n.EmbeddedInode(), list: func() ([]fuse.DirEntry, error) {
		v := n.current()
		names, err := v.names()
		var entries []fuse.DirEntry
		for _, name := range names {
			if child := v.child(name); child != nil {
				entries = append(entries, fuse.DirEntry{Name: name, Mode: child.format(), Ino: virtualIno(n.EmbeddedInode(), name)})
			}
		}
		return entries, err
	}}
	return l, 0, 0
}

func (n *virtualNode) Open(ctx context.Context, flags uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	if flags&unix.O_ACCMODE != unix.O_RDONLY {
		s := n.current().sidecar
		if s == nil || flags&unix.O_APPEND != 0 {
			return nil, 0, syscall.EPERM
		}
		h, errno := s.open(ctx)
		return h, fuse.FOPEN_DIRECT_IO, errno
	}
	ctx, cancel := unbroken(ctx)
	defer cancel()
	v, r := n.current(), renderer{ctx, true}
	h := &frozenHandle{node: n}
	var size int64
	var content []byte
	var err error
	if v.open != nil {
		h.source, size, err = v.open(r)
	} else if content, err = v.render(r); err == nil {
		h.source, size = madeUp{bytes.NewReader(content)}, int64(len(content))
	}
	if err != nil {
		return nil, 0, n.mount.errno(err)
	}
	n.mu.Lock()
	grown := int(size) > n.size
	n.size, n.surprise, n.surpriseSize = int(size), n.predicted, int(size)
	if checksum(content) == n.predicted {
		n.surprise = 0
	}
	n.opened++
	n.mu.Unlock()
	if grown && !v.cached {
		// This raises the size that the kernel has, at which it would end a copy.
		// No read comes from its cache, so the byte does not matter.
		_ = n.WriteCache(size-1, append(content[max(len(content)-1, 0):], 0)[:1])
	}
	if v.cached {
		return h, 0, 0
	}
	return h, fuse.FOPEN_DIRECT_IO, 0
}

type madeUp struct{ *bytes.Reader }

func (madeUp) Close() error { return nil }

// A frozenHandle is an open virtual file.
type frozenHandle struct {
	node   *virtualNode
	source source
}

func (h *frozenHandle) Read(_ context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	return h.node.mount.readFrom(h.source, dest, offset)
}

func (m *Mount) readFrom(r io.ReaderAt, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	n, err := r.ReadAt(dest, offset)
	if errors.Is(err, io.EOF) {
		err = nil
	}
	return fuse.ReadResultData(dest[:n]), m.errno(err)
}

func (h *frozenHandle) Release(context.Context) syscall.Errno {
	h.node.mu.Lock()
	defer h.node.mu.Unlock()
	h.node.opened--
	return h.node.mount.errno(h.source.Close())
}
