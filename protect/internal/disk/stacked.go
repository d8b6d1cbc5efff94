package disk

import (
	"fmt"
	"os"
	"strings"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"
)

// A FUSE filesystem that lies on top of others may answer the sync of a directory
// with success, and not pass it on: bindfs and mergerfs do so. What lies below
// cannot be known or reached from above, so there the sync of a directory also
// syncs all of the machine's disks.
//
// So does any sync that follows the making of a directory. gocryptfs gives that a
// file without which it cannot be listed, and never syncs it, while the sync of any
// other file may store the directory's name.

// allDisks spares a run of such syncs all but the first.
var allDisks struct {
	sync.Mutex
	synced       atomic.Bool // and no name has been changed, or file synced, since
	newDirectory atomic.Bool
}

// changed is called after any change to a name, and any sync of a file, whose
// name another program may have made.
func changed() { allDisks.synced.Store(false) }

func madeDirectory() { allDisks.newDirectory.Store(true) }

func syncAllDisks() error {
	allDisks.Lock()
	defer allDisks.Unlock()
	newDirectory, synced := allDisks.newDirectory.Swap(false), allDisks.synced.Swap(true)
	if synced && !newDirectory {
		return nil
	}
	done := make(chan struct{})
	go func() {
		unix.Sync()
		close(done)
	}()
	select {
	case <-done:
		return nil
	case <-time.After(5 * time.Minute): // it can hang on any mount of the machine, ours too
		madeDirectory()
		return fmt.Errorf("syncing the disks below a FUSE filesystem: %w", unix.ETIMEDOUT)
	}
}

// stacked reports whether an open file may be on such a filesystem.
func (d *descriptor) stacked() bool {
	space, err := d.Space()
	if err == nil && space.Type != unix.FUSE_SUPER_MAGIC {
		return false
	}
	// Where either of these fails, no mount is found, and the safe way is taken.
	st, _ := d.Stat("")
	table, _ := os.ReadFile("/proc/self/mountinfo")
	return mayBeStacked(string(table), uint64(st.Dev)) //nolint:unconvert // the type differs by architecture
}

// mayBeStacked looks a FUSE device up in the table of mounts. Those that drive a
// block device, and sshfs, have no disk of this machine below them.
func mayBeStacked(table string, device uint64) bool {
	number := fmt.Sprintf("%d:%d", unix.Major(device), unix.Minor(device))
	for line := range strings.Lines(table) {
		mount, source, _ := strings.Cut(line, " - ")
		fields := strings.Fields(mount)
		if len(fields) > 2 && fields[2] == number {
			return !strings.HasPrefix(source, "fuseblk") && !strings.HasPrefix(source, "fuse.sshfs ")
		}
	}
	return true
}
