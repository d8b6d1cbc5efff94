package fs

import (
	"context"
	"sync"
	"syscall"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// Read is short only at the end of the file. A disk that fails part of the way
// gives a short count too, which the kernel would take for that end.
func (h *fileHandle) Read(_ context.Context, dest []byte, offset int64) (fuse.ReadResult, syscall.Errno) {
	h.node.reading.RLock()
	defer h.node.reading.RUnlock()
	done := 0
	for done < len(dest) {
		n, err := unix.Pread(h.file.Fd(), dest[done:], offset+int64(done))
		if err != nil {
			return nil, h.mount.errno(err)
		}
		if n == 0 {
			break
		}
		done += n
	}
	return fuse.ReadResultData(dest[:done]), 0
}

// smallFile is the size from which a file is not given to the kernel unasked.
const smallFile = 64 << 10

var smallBuffers = sync.Pool{New: func() any { return new([smallFile]byte) }}

// preload puts a small file into the kernel's cache, which saves its only read,
// and reports whether it did. It does so only as the node's first use: nothing
// older is cached then, and no change through the mount can overtake it.
func (n *realNode) preload(f *protect.File) (done bool) {
	n.firstUse.Do(func() {
		b := smallBuffers.Get().(*[smallFile]byte)
		defer smallBuffers.Put(b)
		size, err := unix.Pread(f.Fd(), b[:], 0) // a read will tell of any failure
		done = err == nil && size > 0 && size < smallFile && n.WriteCache(0, b[:size]) == 0
	})
	return done
}

// forgoPreload comes before any other use of a node's bytes. It waits for a
// preload that is under way, and sees to it that none comes later.
func (n *realNode) forgoPreload() { n.firstUse.Do(func() {}) }
