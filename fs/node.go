package fs

import (
	"context"
	"strings"
	"sync"
	"syscall"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// A realNode is anything that is in the store. Directories are dirNodes.
type realNode struct {
	gofs.Inode
	mount *Mount
	node  *protect.Node

	firstUse sync.Once    // of a file's bytes; see preload
	reading  sync.RWMutex // is held to keep reads waiting; see writeBack
}

var (
	_ gofs.NodeGetattrer      = (*realNode)(nil)
	_ gofs.NodeSetattrer      = (*realNode)(nil)
	_ gofs.NodeOnForgetter    = (*realNode)(nil)
	_ gofs.NodeReadlinker     = (*realNode)(nil)
	_ gofs.NodeStatfser       = (*realNode)(nil)
	_ gofs.NodeAccesser       = (*realNode)(nil)
	_ gofs.NodeGetxattrer     = (*realNode)(nil)
	_ gofs.NodeSetxattrer     = (*realNode)(nil)
	_ gofs.NodeListxattrer    = (*realNode)(nil)
	_ gofs.NodeRemovexattrer  = (*realNode)(nil)
	_ gofs.NodeOpener         = (*realNode)(nil)
	_ gofs.NodeCopyFileRanger = (*realNode)(nil)
)

func fill(out *fuse.Attr, st *unix.Stat_t) {
	*out = fuse.Attr{
		Ino: st.Ino, Size: uint64(st.Size), Blocks: uint64(st.Blocks), Blksize: uint32(st.Blksize),
		Mode: st.Mode, Nlink: uint32(st.Nlink), Owner: fuse.Owner{Uid: st.Uid, Gid: st.Gid}, Rdev: uint32(st.Rdev),
		Atime: uint64(st.Atim.Sec), Atimensec: uint32(st.Atim.Nsec),
		Mtime: uint64(st.Mtim.Sec), Mtimensec: uint32(st.Mtim.Nsec),
		Ctime: uint64(st.Ctim.Sec), Ctimensec: uint32(st.Ctim.Nsec),
	}
}

func (n *realNode) Getattr(_ context.Context, _ gofs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	st, err := n.node.Stat()
	fill(&out.Attr, &st)
	out.SetTimeout(cacheFor)
	return n.mount.errno(err)
}

func (n *realNode) Setattr(ctx context.Context, fh gofs.FileHandle, in *fuse.SetAttrIn, out *fuse.AttrOut) syscall.Errno {
	if err := n.setattr(ctx, fh, in); err != nil {
		return n.mount.errno(err)
	}
	return n.Getattr(ctx, fh, out)
}

// setattr changes the owner before the mode and the size before the times,
// since each of the former would undo the latter.
func (n *realNode) setattr(ctx context.Context, fh gofs.FileHandle, in *fuse.SetAttrIn) error {
	if size, ok := in.GetSize(); ok {
		if err := n.truncate(ctx, fh, int64(size)); err != nil {
			return err
		}
	}
	if in.Valid&(fuse.FATTR_UID|fuse.FATTR_GID) != 0 {
		uid, gid := -1, -1
		if id, ok := in.GetUID(); ok {
			uid = int(id)
		}
		if id, ok := in.GetGID(); ok {
			gid = int(id)
		}
		if err := n.node.Chown(uid, gid); err != nil {
			return err
		}
	}
	if mode, ok := in.GetMode(); ok {
		if err := n.node.Chmod(mode); err != nil {
			return err
		}
	}
	if in.Valid&(fuse.FATTR_ATIME|fuse.FATTR_MTIME) == 0 || in.Valid&fuse.FATTR_SIZE != 0 && in.Valid&fuse.FATTR_MTIME_NOW != 0 {
		return nil // truncating has set the time, and takes no ownership
	}
	return n.node.SetTimes(
		timespec(in.Valid, fuse.FATTR_ATIME, fuse.FATTR_ATIME_NOW, in.Atime, in.Atimensec),
		timespec(in.Valid, fuse.FATTR_MTIME, fuse.FATTR_MTIME_NOW, in.Mtime, in.Mtimensec))
}

func timespec(valid, set, now uint32, seconds uint64, nanoseconds uint32) unix.Timespec {
	switch {
	case valid&now != 0:
		return unix.Timespec{Nsec: unix.UTIME_NOW}
	case valid&set == 0:
		return unix.Timespec{Nsec: unix.UTIME_OMIT}
	}
	ts, _ := unix.TimeToTimespec(time.Unix(int64(seconds), int64(nanoseconds))) // out of range only on 32 bits
	return ts
}

func (n *realNode) OnForget() { n.node.Forget() }

func (n *realNode) Readlink(context.Context) ([]byte, syscall.Errno) {
	target, err := n.node.Readlink()
	return []byte(target), n.mount.errno(err)
}

func (n *realNode) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	return n.mount.statfs(out)
}

// Access is asked only while the mount is for its own user alone.
func (n *realNode) Access(_ context.Context, mask uint32) syscall.Errno {
	return n.mount.errno(n.node.Permits(mask))
}

func copyOut(dest []byte, value string) (uint32, syscall.Errno) {
	if len(dest) < len(value) {
		return uint32(len(value)), syscall.ERANGE
	}
	return uint32(copy(dest, value)), 0
}

// socketFor returns where whoever has made a request reaches this process.
func (m *Mount) socketFor(ctx context.Context) string {
	if uid, _ := callerOf(ctx); m.options.GuestSocket != "" && uid != 0 && uid != protect.OwnAccess().UID {
		return m.options.GuestSocket
	}
	return m.options.Socket
}

// Getxattr also answers for the attributes that are ours. Those are not listed,
// so that copies do not carry them off.
func (n *realNode) Getxattr(ctx context.Context, attr string, dest []byte) (uint32, syscall.Errno) {
	switch {
	case attr == SocketAttribute && n.IsRoot():
		return copyOut(dest, n.mount.socketFor(ctx))
	case attr == statusAttribute:
		name, ok := n.node.Name()
		if !ok {
			return 0, syscall.ENODATA
		}
		if len(dest) == 0 { // only the size is wanted, and may be too large
			return uint32(len("protected")), 0
		}
		ctx, cancel := unbroken(ctx)
		defer cancel()
		st, err := name.Summary(ctx, protect.Check{}, nil)
		if err != nil {
			return 0, n.mount.errno(err)
		}
		return copyOut(dest, string(st.State))
	case attr == glanceAttribute:
		return n.glance(ctx, dest)
	case attr == "security.selinux": // a FUSE mount has one label for all, and this keeps ls from asking again
		return 0, syscall.ENOTSUP
	case strings.HasPrefix(attr, attributePrefix):
		return 0, syscall.ENODATA
	}
	size, err := n.node.GetXattr(attr, dest)
	return uint32(max(size, 0)), n.mount.errno(err)
}

func (n *realNode) glance(ctx context.Context, dest []byte) (uint32, syscall.Errno) {
	name, ok := n.node.Name()
	if !ok || n.IsDir() {
		return 0, syscall.ENODATA
	}
	if len(dest) == 0 { // no state is longer
		return uint32(len("protected")), 0
	}
	state, err := name.Glance(context.WithoutCancel(ctx))
	if err != nil {
		return 0, n.mount.errno(err)
	} else if state == "" {
		return 0, syscall.ENODATA
	}
	return copyOut(dest, string(state))
}

func (n *realNode) Listxattr(_ context.Context, dest []byte) (uint32, syscall.Errno) {
	size, err := n.node.ListXattr(dest)
	return uint32(max(size, 0)), n.mount.errno(err)
}

func (n *realNode) Setxattr(_ context.Context, attr string, data []byte, flags uint32) syscall.Errno {
	if strings.HasPrefix(attr, attributePrefix) {
		return syscall.EPERM
	}
	return n.mount.errno(n.node.SetXattr(attr, data, int(flags)))
}

func (n *realNode) Removexattr(_ context.Context, attr string) syscall.Errno {
	return n.mount.errno(n.node.RemoveXattr(attr))
}
