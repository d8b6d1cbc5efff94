package fs

import (
	"context"
	"syscall"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
)

// Nothing virtual can be changed. Left to itself, go-fuse would report success
// for a removal, and various other errors for the rest.

var (
	_ gofs.NodeCreater   = (*virtualNode)(nil)
	_ gofs.NodeMkdirer   = (*virtualNode)(nil)
	_ gofs.NodeUnlinker  = (*virtualNode)(nil)
	_ gofs.NodeRmdirer   = (*virtualNode)(nil)
	_ gofs.NodeRenamer   = (*virtualNode)(nil)
	_ gofs.NodeSymlinker = (*virtualNode)(nil)
	_ gofs.NodeFsyncer   = (*virtualNode)(nil)
)

// Setattr lets whoever is copying a sidecar in finish, and changes nothing.
func (n *virtualNode) Setattr(ctx context.Context, fh gofs.FileHandle, _ *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	s := n.current().sidecar
	if s == nil || !s.dir.received.has(s.String()) {
		return syscall.EPERM
	}
	return n.Getattr(ctx, fh, out)
}

func (*virtualNode) Setxattr(context.Context, string, []byte, uint32) syscall.Errno {
	return syscall.ENOTSUP
}

func (*virtualNode) Create(context.Context, string, uint32, uint32, *fuse.EntryOut) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	return nil, nil, 0, syscall.EPERM
}

func (*virtualNode) Mkdir(context.Context, string, uint32, *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	return nil, syscall.EPERM
}

func (*virtualNode) Symlink(context.Context, string, string, *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	return nil, syscall.EPERM
}

func (*virtualNode) Unlink(context.Context, string) syscall.Errno { return syscall.EPERM }

func (*virtualNode) Rmdir(context.Context, string) syscall.Errno { return syscall.EPERM }

func (*virtualNode) Rename(context.Context, string, gofs.InodeEmbedder, string, uint32) syscall.Errno {
	return syscall.EPERM
}

func (*virtualNode) Fsync(ctx context.Context, fh gofs.FileHandle, flags uint32) syscall.Errno {
	if h, ok := fh.(*incomingHandle); ok {
		return h.Fsync(ctx, flags)
	}
	return 0
}
