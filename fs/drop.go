package fs

import (
	"context"
	"os"
	"sync"
	"syscall"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

// A dropNode is a file in an inbox. It may be imported and gone at any moment,
// and then still answers the program that dropped it.
type dropNode struct {
	gofs.Inode
	inbox *inboxNode

	mu   sync.Mutex
	last fuse.Attr
}

func (d *dropNode) name() string {
	name, _ := d.Parent()
	return name
}

func (d *dropNode) Getattr(_ context.Context, _ gofs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	d.mu.Lock()
	defer d.mu.Unlock()
	_ = d.inbox.in(false, func(dir *os.Root) error {
		stat, err := dir.Lstat(d.name())
		if err == nil {
			d.last = *fuse.ToAttr(stat)
		}
		return err
	})
	out.Attr = d.last
	return 0
}

// Setattr heeds only the size.
func (d *dropNode) Setattr(ctx context.Context, fh gofs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	if size, ok := in.GetSize(); ok {
		h, open := fh.(*dropHandle)
		if !open {
			return syscall.EPERM
		}
		if err := h.file.Truncate(int64(size)); err != nil {
			return d.inbox.mount.errno(err)
		}
	}
	return d.Getattr(ctx, fh, out)
}

func (d *dropNode) Setxattr(context.Context, string, []byte, uint32) syscall.Errno {
	return syscall.ENOTSUP
}

func (d *dropNode) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	return d.inbox.mount.statfs(out)
}

func (d *dropNode) Open(ctx context.Context, flags uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	h, err := d.inbox.open(ctx, d.name(), int(flags)&unix.O_ACCMODE)
	if err != nil {
		return nil, 0, d.inbox.mount.errno(err)
	}
	h.node = d
	return h, 0, 0
}

type dropHandle struct {
	ctx    context.Context // of the import, which names whoever has opened it
	inbox  *inboxNode
	node   *dropNode
	name   string // that it was opened under
	file   *os.File
	writes bool
}

func (h *dropHandle) Read(_ context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	return h.inbox.mount.readFrom(h.file, dest, offset)
}

func (h *dropHandle) Write(_ context.Context, data []byte, offset int64) (uint32, syscall.Errno) {
	n, err := h.file.WriteAt(data, offset)
	return uint32(n), h.inbox.mount.errno(err)
}

// Flush reports the failed writes that a network disk tells of only at a close.
// The kernel stops sending it once a fileHandle has said that the disk has none.
func (h *dropHandle) Flush(context.Context) syscall.Errno {
	if !h.writes {
		return 0
	}
	twin, err := unix.FcntlInt(h.file.Fd(), unix.F_DUPFD_CLOEXEC, 0)
	if err != nil {
		return h.inbox.mount.errno(h.file.Sync()) // which tells as much, and takes no descriptor
	}
	return h.inbox.mount.errno(unix.Close(twin))
}

func (h *dropHandle) Fsync(context.Context, uint32) syscall.Errno {
	return h.inbox.mount.errno(h.file.Sync())
}

func (h *dropHandle) Release(context.Context) syscall.Errno {
	err := h.file.Close()
	if h.writes {
		h.inbox.letGo(h.ctx, h.name, h.node != nil && h.node.name() == h.name)
	}
	return h.inbox.mount.errno(err)
}
