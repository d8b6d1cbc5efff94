package fs

import (
	"context"
	"errors"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"syscall"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"

	"mopsfs/fs/internal/kernel"
	"mopsfs/protect"
)

// Options say how to mount a store.
type Options struct {
	ListSidecars bool // show the two sidecars of each file in listings
	Strict       bool // refuse, with EIO, to read a file that does not verify
	ReadOnly     bool
	AllowOther   bool   // let other users in, and have the kernel check permissions
	Socket       string // where commands reach this process; see SocketAttribute
	GuestSocket  string // where those of other users do, with AllowOther
	Log          *slog.Logger
}

const (
	// Type is the filesystem type of a mount. Its source is the store's path.
	Type = "fuse.mopsfs"
	// SocketAttribute is the extended attribute of the mount's top directory
	// that gives Options.Socket, or to a guest Options.GuestSocket.
	SocketAttribute = attributePrefix + "socket"

	attributePrefix = "user.mops."
	statusAttribute = attributePrefix + "status"
	glanceAttribute = attributePrefix + "glance" // reads no file; for emblems

	// cacheFor is how long the kernel may rely on a name or on attributes, and
	// so how long a change behind the mount can go unseen by stat.
	cacheFor = time.Second
)

// A Mount is a store being served.
type Mount struct {
	store   *protect.Store
	options Options
	root    *dirNode
	kernel  *kernel.Conn
	files   openFiles
	imports imports
	lookups lookups

	dir      string // where it is mounted, as the kernel spells that
	creators creators
}

// New mounts the store at dir, and returns once it is usable.
func New(store *protect.Store, dir string, o Options) (*Mount, error) {
	if o.Log == nil {
		o.Log = slog.New(slog.DiscardHandler)
	}
	st, err := store.Root().Stat()
	if err != nil {
		return nil, err
	}
	m := &Mount{store: store, options: o, files: openFiles{all: map[*protect.File]struct{}{}}}
	if absolute, err := filepath.Abs(dir); err == nil {
		m.dir, _ = filepath.EvalSymlinks(absolute) // mounting reports an error
	}
	m.lookups.many = make(chan struct{}, 1)
	m.root = &dirNode{realNode: realNode{mount: m, node: store.Root()}}
	var flags []string
	if o.ReadOnly {
		flags = append(flags, "ro")
	}
	// With one user, the disk itself clears set-ID bits as that user writes,
	// which saves the kernel from asking about them again and again.
	var capabilities uint64 = fuse.CAP_HANDLE_KILLPRIV_V2
	if o.AllowOther {
		flags, capabilities = append(flags, "default_permissions"), 0
	}
	m.kernel, err = kernel.Mount(dir, fuse.MountOptions{
		FsName: store.Path(), Name: strings.TrimPrefix(Type, "fuse."), Options: flags,
		AllowOther: o.AllowOther, EnableAcl: o.AllowOther, MaxBackground: 64,
		// With passthrough, a mapping could change a file unseen after its release.
		DisabledCapabilities: fuse.CAP_PASSTHROUGH,
		ExtraCapabilities:    capabilities | fuse.CAP_DONT_MASK,
	}, o.Log)
	if err != nil {
		return nil, err
	}
	nodes := gofs.NewNodeFS(m.root, &gofs.Options{NullPermissions: true, RootStableAttr: &gofs.StableAttr{Ino: st.Ino}, ServerCallbacks: m.kernel})
	if err := m.kernel.Serve(withUmask{nodes}); err != nil {
		return nil, err
	}
	store.Watch(m.invalidate)
	go m.keepPruning()
	return m, nil
}

// Wait returns once the filesystem is unmounted, by whomever, its files are
// closed, and the bundles that were dropped into it are dealt with.
func (m *Mount) Wait() {
	m.kernel.Wait()
	if err := m.files.closeAll(); err != nil {
		m.options.Log.Warn("closing the last files failed", "reason", err.Error())
	}
	m.imports.running.Wait()
}

// Unmount unmounts the filesystem. It fails while something is using it.
// Call [Mount.Wait] before closing the store.
func (m *Mount) Unmount() error { return m.kernel.Unmount() }

// invalidate makes the kernel forget what it knows of a path.
func (m *Mount) invalidate(path string) {
	dir := m.root.EmbeddedInode()
	names := strings.Split(path, "/")
	for _, name := range names[:len(names)-1] {
		if dir = dir.GetChild(name); dir == nil {
			return
		}
	}
	// These fail only where the kernel knows nothing. It writes out changed pages first.
	if child := dir.GetChild(names[len(names)-1]); child != nil {
		_ = child.NotifyContent(0, 0)
	}
	_ = dir.NotifyEntry(names[len(names)-1])
	_ = dir.NotifyContent(0, 0)
}

// errno returns the error number for err, and logs one that has none.
func (m *Mount) errno(err error) syscall.Errno {
	if err == nil {
		return 0
	}
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return errno
	}
	switch {
	case errors.Is(err, context.Canceled):
		return syscall.EINTR
	case errors.Is(err, protect.ErrPending):
		return syscall.EAGAIN
	case errors.Is(err, protect.ErrNoEvidence):
		return syscall.ENODATA
	case errors.Is(err, os.ErrNotExist):
		return syscall.ENOENT
	}
	m.options.Log.Warn("an operation failed with EIO", "reason", err.Error())
	return syscall.EIO
}

func (m *Mount) statfs(out *fuse.StatfsOut) syscall.Errno {
	st, err := m.store.Statfs()
	*out = fuse.StatfsOut{
		Blocks: st.Blocks, Bfree: st.Bfree, Bavail: st.Bavail, Files: st.Files, Ffree: st.Ffree,
		Bsize: uint32(st.Bsize), NameLen: uint32(st.Namelen), Frsize: uint32(st.Frsize),
	}
	return m.errno(err)
}
