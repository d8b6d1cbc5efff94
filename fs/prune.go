package fs

import (
	"sync/atomic"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"

	"mopsfs/fs/internal/kernel"
)

// The kernel keeps every name that it was shown until its own memory runs short,
// and each takes a kilobyte here. So it is asked to let go of those not in use.
const (
	pruneEvery = 3 * time.Second
	keptBusy   = 50_000 // lookups after which it is asked
	keptIdle   = 10_000 // the same, once no more come
)

// lookups counts the names that the kernel has been shown.
type lookups struct {
	count atomic.Int64
	many  chan struct{} // holds a token when count has passed keptIdle
}

func (l *lookups) add() {
	if l.count.Add(1) == keptIdle {
		select {
		case l.many <- struct{}{}:
		default:
		}
	}
}

// keepPruning runs until the mount ends, or the kernel turns out to be too old.
func (m *Mount) keepPruning() {
	var last int64
	for tick := (<-chan time.Time)(nil); ; {
		select {
		case <-m.kernel.Ended():
			return
		case <-m.lookups.many:
		case <-tick:
		}
		if count := m.lookups.count.Load(); count != last && count < keptBusy {
			last, tick = count, time.After(pruneEvery)
			continue
		}
		m.lookups.count.Store(0)
		if last, tick = 0, nil; !prune(m.root.EmbeddedInode()) {
			return
		}
	}
}

// prune asks the kernel to forget all below a directory, from the bottom up.
func prune(dir *gofs.Inode) (ok bool) {
	for _, child := range dir.Children() {
		if child.IsDir() && !prune(child) || child.NotifyContent(kernel.Prune, 0) != 0 {
			return false
		}
	}
	return true
}
