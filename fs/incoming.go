package fs

// This file takes the sidecars that are copied in with their files. A proof becomes
// the file that package protect looks for. A status proves nothing and is made anew,
// so it is dropped. Other bytes are refused, so that none are lost unnoticed.

import (
	"context"
	"errors"
	"maps"
	"regexp"
	"sync"
	"syscall"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect"
)

var (
	statusStart = regexp.MustCompile(`^state: [a-z]+\r?\n`)
	markupStart = regexp.MustCompile(`^[\s\x00\x{feff}\x{fffd}]*<`) // in any encoding
)

// A sidecarName is one in a directory of the store.
type sidecarName struct {
	dir          *dirNode
	base, suffix string
}

// sidecarName returns nil unless name is that of a file's sidecar.
func (d *dirNode) sidecarName(name string) *sidecarName {
	base, suffix, ok := cutSidecar(name)
	if !ok || base == "" {
		return nil
	}
	return &sidecarName{d, base, suffix}
}

func (s *sidecarName) String() string { return s.base + s.suffix }

func (s *sidecarName) isProof() bool { return s.suffix == protect.EvidenceSuffix }

// unused is the name under which the proof waits.
func (s *sidecarName) unused() string { return s.base + protect.UnusedSuffix }

func (s *sidecarName) file() protect.Name { return s.dir.node.Folder().Child(s.base) }

// realName returns the name that stands for name in the store. As long as a proof's
// file has not come, the proof is shown under the name that it was written to.
func (d *dirNode) realName(name string) string {
	s := d.sidecarName(name)
	if s == nil || !s.isProof() || !d.has(s.unused()) {
		return name
	}
	if _, present := s.file().Access(); present {
		return name
	}
	return s.unused()
}

// create answers a Create with a node that shows nothing but what it is told.
func (s *sidecarName) create(ctx context.Context, out *fuse.EntryOut) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	h, errno := s.open(ctx)
	if errno != 0 {
		return nil, nil, 0, errno
	}
	v := emptySidecar()
	v.sidecar = s
	node, errno := s.dir.mount.show(ctx, s.dir.EmbeddedInode(), s.String(), v, out)
	out.Size = 0
	return node, h, fuse.FOPEN_DIRECT_IO, errno
}

// open changes nothing yet: some programs only try whether they may write.
func (s *sidecarName) open(ctx context.Context) (gofs.FileHandle, syscall.Errno) {
	if err := s.dir.node.Permits(unix.W_OK); err != nil {
		return nil, s.dir.mount.errno(err)
	}
	s.dir.unlinked.forget(s.String())
	s.dir.received.add(s.String(), receivedFor)
	return &incomingHandle{name: s, dir: s.dir.forCaller(ctx), owner: s.dir.mount.owner(ctx)}, 0
}

// An incomingHandle is a sidecar that is open for writing.
type incomingHandle struct {
	name  *sidecarName
	dir   *protect.Node
	owner *protect.Owner

	mu      sync.Mutex
	started bool
	proof   *fileHandle
}

var (
	_ gofs.FileWriter   = (*incomingHandle)(nil)
	_ gofs.FileFlusher  = (*incomingHandle)(nil)
	_ gofs.FileFsyncer  = (*incomingHandle)(nil)
	_ gofs.FileReleaser = (*incomingHandle)(nil)
)

func (h *incomingHandle) Write(ctx context.Context, data []byte, offset int64) (uint32, syscall.Errno) {
	h.mu.Lock()
	defer h.mu.Unlock()
	if !h.started {
		if err := h.start(data, offset); err != nil {
			return 0, h.name.dir.mount.errno(err)
		}
		h.started = true
	}
	if h.proof == nil {
		return uint32(len(data)), 0
	}
	return h.proof.Write(ctx, data, offset)
}

func (h *incomingHandle) start(data []byte, offset int64) error {
	s := h.name
	switch {
	case offset == 0 && !s.isProof() && statusStart.Match(data):
		return nil
	case offset != 0 || !s.isProof() || !markupStart.Match(data):
		return s.refuse()
	}
	if err := h.dir.Unlink(s.unused()); err != nil && !errors.Is(err, unix.ENOENT) {
		return err
	}
	mode := uint32(0o600)
	if access, present := s.file().Access(); present {
		mode |= access.Mode
	}
	f, _, err := h.dir.Create(s.unused(), unix.O_WRONLY, mode, h.owner)
	if err != nil {
		return err
	}
	h.proof = (&realNode{mount: s.dir.mount, node: f.Node()}).handle(f, unix.O_WRONLY)
	return nil
}

func (s *sidecarName) refuse() error {
	s.dir.mount.options.Log.Warn("refused to give a sidecar's name to a file that is none", "path", s.file().Path()+s.suffix)
	return unix.EPERM
}

// pass makes a call on the proof's file, if there is one.
func (h *incomingHandle) pass(call func(*fileHandle) syscall.Errno) syscall.Errno {
	h.mu.Lock()
	defer h.mu.Unlock()
	if h.proof == nil {
		return 0
	}
	return call(h.proof)
}

func (h *incomingHandle) Flush(ctx context.Context) syscall.Errno {
	return h.pass(func(f *fileHandle) syscall.Errno { return f.Flush(ctx) })
}

func (h *incomingHandle) Fsync(ctx context.Context, flags uint32) syscall.Errno {
	return h.pass(func(f *fileHandle) syscall.Errno { return f.Fsync(ctx, flags) })
}

func (h *incomingHandle) Release(ctx context.Context) syscall.Errno {
	return h.pass(func(f *fileHandle) syscall.Errno { return f.Release(ctx) })
}

// renameFrom gives the sidecar's name to what was written under a temporary one.
func (s *sidecarName) renameFrom(ctx context.Context, from *dirNode, name string, flags uint32) error {
	if flags&^unix.RENAME_NOREPLACE != 0 {
		return unix.EPERM
	}
	head, err := from.head(name)
	switch {
	case err != nil:
	case s.isProof() && evidence.IsXML(head):
		err = from.forCaller(ctx).Rename(name, s.dir.node, s.unused(), 0)
	case !s.isProof() && statusStart.Match(head):
		err = from.forCaller(ctx).Unlink(name)
	default:
		err = s.refuse()
	}
	if err == nil {
		s.dir.unlinked.forget(s.String())
		s.dir.received.add(s.String(), receivedFor)
		// The kernel now takes the name for that file's. It can be told only after our reply.
		go func() { _ = s.dir.NotifyEntry(s.String()) }()
	}
	return err
}

// head returns the first bytes of a regular file, and none of anything else.
func (d *dirNode) head(name string) ([]byte, error) {
	node, st, err := d.node.Lookup(name)
	if err != nil || st.Mode&unix.S_IFMT != unix.S_IFREG {
		return nil, err
	}
	f, err := node.Open(unix.O_RDONLY)
	if err != nil {
		return nil, err
	}
	head := make([]byte, 1024)
	n, err := unix.Pread(f.Fd(), head, 0)
	return head[:max(n, 0)], errors.Join(err, f.Close())
}

// makeWay is for mv and tar, which remove what is in the way of a new file. A file
// that has just come has no proof yet, so its sidecars may be absent for that moment.
func (s *sidecarName) makeWay() bool {
	_, err := s.file().Record()
	if !errors.Is(err, protect.ErrPending) {
		return false
	}
	s.dir.unlinked.add(s.String(), time.Second)
	return true
}

// receivedFor is how long a sidecar that was copied in is there, with or without its
// file, and lets its copier set its mode and times.
const receivedFor = 10 * time.Second

// recentNames are names that are remembered for a while.
type recentNames struct {
	mu    sync.Mutex
	until map[string]time.Time
	sweep int // the size at which those that have run out are dropped
}

func (r *recentNames) add(name string, d time.Duration) {
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	if r.until == nil {
		r.until = map[string]time.Time{}
	}
	if len(r.until) >= r.sweep {
		maps.DeleteFunc(r.until, func(_ string, until time.Time) bool { return now.After(until) })
		r.sweep = 2*len(r.until) + 1
	}
	r.until[name] = now.Add(d)
}

func (r *recentNames) forget(name string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	delete(r.until, name)
}

func (r *recentNames) has(name string) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return time.Now().Before(r.until[name])
}
