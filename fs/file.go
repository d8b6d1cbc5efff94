package fs

import (
	"context"
	"errors"
	"sync"
	"syscall"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// copyLimit caps one copy_file_range: its result has 32 bits, and the file's
// other writers wait for it.
const copyLimit = 64 << 20

// A fileHandle is an open file of the store.
type fileHandle struct {
	mount *Mount
	node  *realNode
	file  *protect.File
}

var (
	_ gofs.FileReader    = (*fileHandle)(nil)
	_ gofs.FileWriter    = (*fileHandle)(nil)
	_ gofs.FileFlusher   = (*fileHandle)(nil)
	_ gofs.FileFsyncer   = (*fileHandle)(nil)
	_ gofs.FileReleaser  = (*fileHandle)(nil)
	_ gofs.FileAllocater = (*fileHandle)(nil)
	_ gofs.FileLseeker   = (*fileHandle)(nil)
)

// openFiles are the files that the kernel has not released. When a mount ends
// it drops the releases that are still queued, as that of the last close of a
// detached mount often is.
type openFiles struct {
	mu  sync.Mutex
	all map[*protect.File]struct{}
}

// handle takes over a file of the node that was opened with flags.
func (n *realNode) handle(f *protect.File, flags uint32) *fileHandle {
	if flags&unix.O_ACCMODE == unix.O_RDWR { // as a mapping needs, to change it
		f.SetWriteBack(n.writeBack)
	}
	m := n.mount
	m.files.mu.Lock()
	defer m.files.mu.Unlock()
	m.files.all[f] = struct{}{}
	return &fileHandle{m, n, f}
}

func (o *openFiles) close(f *protect.File) error {
	o.mu.Lock()
	delete(o.all, f)
	o.mu.Unlock()
	return f.Close()
}

// closeAll is for when no request can come any more.
func (o *openFiles) closeAll() (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	for f := range o.all {
		err = errors.Join(err, f.Close())
	}
	clear(o.all)
	return err
}

func (n *realNode) Open(ctx context.Context, flags uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	if n.mount.options.Strict && flags&unix.O_ACCMODE != unix.O_WRONLY {
		if errno := n.vet(ctx); errno != 0 {
			return nil, 0, errno
		}
	}
	f, err := n.forCaller(ctx).Open(int(flags))
	if err != nil {
		return nil, 0, n.mount.errno(err)
	}
	if flags&(unix.O_ACCMODE|unix.O_DIRECT) == unix.O_RDONLY && n.preload(f) {
		return n.handle(f, flags), fuse.FOPEN_KEEP_CACHE, 0
	}
	n.forgoPreload()
	return n.handle(f, flags), 0, 0
}

// vet refuses a file whose proof does not hold. One that has none yet passes.
func (n *realNode) vet(ctx context.Context) syscall.Errno {
	name, ok := n.node.Name()
	if !ok {
		return 0
	}
	ctx, cancel := unbroken(ctx)
	defer cancel()
	st, err := name.Status(ctx, protect.Check{})
	if errors.Is(err, syscall.ENOENT) {
		return syscall.ESTALE // it was renamed meanwhile
	}
	return n.mount.errno(errors.Join(err, n.mount.refuse(st)))
}

func (m *Mount) refuse(st status.Status) error {
	if st.State != evidence.Tampered && st.State != evidence.Untrusted && st.State != evidence.Expired {
		return nil
	}
	m.options.Log.Warn("refused to open a file that does not verify", "path", st.Path, "state", string(st.State), "reason", st.Reason)
	return syscall.EIO
}

func (n *realNode) truncate(ctx context.Context, fh gofs.FileHandle, size int64) error {
	n.forgoPreload()
	if h, ok := fh.(*fileHandle); ok {
		if err := h.file.Truncate(size); !errors.Is(err, unix.EBADF) { // O_TRUNC may come with O_RDONLY
			return err
		}
	}
	f, err := n.forCaller(ctx).Open(unix.O_WRONLY)
	if err != nil {
		return err
	}
	return errors.Join(f.Truncate(size), f.Close())
}

func (n *realNode) CopyFileRange(_ context.Context, in gofs.FileHandle, from uint64, _ *gofs.Inode,
	out gofs.FileHandle, to, length, _ uint64,
) (uint32, syscall.Errno) {
	source, sourceOK := in.(*fileHandle)
	dest, destOK := out.(*fileHandle)
	if !sourceOK || !destOK {
		return 0, syscall.EXDEV // the kernel then reads and writes
	}
	done, err := dest.file.CopyFrom(source.file, int64(from), int64(to), int(min(length, copyLimit)))
	return uint32(done), n.mount.errno(err)
}

func (h *fileHandle) Write(_ context.Context, data []byte, offset int64) (uint32, syscall.Errno) {
	done, err := h.file.WriteAt(data, offset)
	if done > 0 {
		return uint32(done), 0 // a short write; the next one gets the error
	}
	return 0, h.mount.errno(err)
}

// Flush passes on the failed writes that a network disk reports only at a close.
// On other disks it tells the kernel not to ask again: a close does not mean that
// a file is finished.
func (h *fileHandle) Flush(context.Context) syscall.Errno {
	err := h.file.Flush()
	if errors.Is(err, errors.ErrUnsupported) {
		return syscall.ENOSYS
	}
	return h.mount.errno(err)
}

func (h *fileHandle) Fsync(_ context.Context, flags uint32) syscall.Errno {
	const dataOnly = 1
	return h.mount.errno(h.file.Sync(flags&dataOnly != 0))
}

func (h *fileHandle) Release(context.Context) syscall.Errno {
	return h.mount.errno(h.mount.files.close(h.file))
}

func (h *fileHandle) Allocate(_ context.Context, offset, size uint64, mode uint32) syscall.Errno {
	return h.mount.errno(h.file.Allocate(mode, int64(offset), int64(size)))
}

func (h *fileHandle) Lseek(_ context.Context, offset uint64, whence uint32) (uint64, syscall.Errno) {
	position, err := unix.Seek(h.file.Fd(), int64(offset), int(whence))
	return uint64(position), h.mount.errno(err)
}
