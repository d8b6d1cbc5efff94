package fs

import (
	"context"
	"fmt"
	"os"
	"path"
	"sync/atomic"

	"github.com/hanwen/go-fuse/v2/fuse"
)

// A file has sidecars from its first moment, so one that is copied in after it finds
// its name taken. "cp -r" and file managers create with O_EXCL, which the kernel
// refuses by itself after a lookup that does not tell us its purpose. What tells is
// the caller: it has been creating files here, and is reading a sidecar of that very
// name from elsewhere. To such a caller ours is absent.

// creators are threads that have lately made a file. One may push another out.
type creators [64]atomic.Uint32

func (c *creators) note(ctx context.Context) {
	if caller, ok := fuse.FromContext(ctx); ok {
		c[caller.Pid%uint32(len(c))].Store(caller.Pid)
	}
}

// isBeingCopiedIn reports whether the caller is about to create the sidecar.
func (s *sidecarName) isBeingCopiedIn(ctx context.Context) bool {
	m := s.dir.mount
	caller, ok := fuse.FromContext(ctx)
	if !ok || caller.Pid == 0 || m.creators[caller.Pid%uint32(len(m.creators))].Load() != caller.Pid || s.dir.received.has(s.String()) {
		return false
	}
	descriptors := fmt.Sprintf("/proc/%d/fd/", caller.Pid)
	entries, _ := os.ReadDir(descriptors) // a caller that cannot be looked at finds the name taken
	for _, e := range entries {
		target, _ := os.Readlink(descriptors + e.Name())
		if path.Base(target) != s.String() || target == path.Join(m.dir, s.file().Path()+s.suffix) {
			continue
		}
		link, err := e.Info()
		if err == nil && link.Mode()&0o200 == 0 { // the link's mode is that of the open
			return true
		}
	}
	return false
}
