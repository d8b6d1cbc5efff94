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

// A head is as much of a file as the kernel is given unasked.
type head [64 << 10]byte

var heads = sync.Pool{New: func() any { return new(head) }}

// sendHead puts the start of a file into the kernel's cache, which saves a small
// file its only read, and reports whether it did. It does so only as the node's
// first use: nothing older is cached then, and no change can overtake it.
func (n *realNode) sendHead(f *protect.File) (sent bool) {
	n.firstUse.Do(func() {
		b := heads.Get().(*head)
		defer heads.Put(b)
		size, err := unix.Pread(f.Fd(), b[:], 0) // a read will tell of any failure
		sent = err == nil && size > 0 && n.WriteCache(0, b[:size]) == 0
	})
	return sent
}

// forgoHead comes before any other use of a node's bytes. It waits for a head
// that is being sent, and sees to it that none is later.
func (n *realNode) forgoHead() { n.firstUse.Do(func() {}) }
