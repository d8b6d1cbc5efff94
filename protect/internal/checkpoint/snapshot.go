package checkpoint

import (
	"context"
	"errors"
	"sync"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/tree"
)

const (
	block   = 64 << 10 // what is copied at least, before a writer overwrites any of it
	stretch = 1 << 20  // what is copied at a time otherwise, and a writer may wait for
	// longestWait is the most that is copied while one change waits.
	longestWait = 64 << 20
)

var errOvertaken = errors.New("much of it was cut off while it was being copied")

// A snapshot copies a file as it was at one instant. It goes from start to end,
// and copies out of turn whatever a writer is about to change.
type snapshot struct {
	source, copy disk.File
	size         int64 // at that instant

	mu      sync.Mutex
	next    int64          // all before it is copied
	dataEnd int64          // there is no hole from next up to here
	ahead   map[int64]bool // the blocks after next that are copied
	err     error
}

// newSnapshot is called while the source's writers are paused. It must be told of
// all changes from then on.
func newSnapshot(source, copy disk.File) (*snapshot, error) {
	st, err := source.Stat("")
	return &snapshot{source: source, copy: copy, size: st.Size, ahead: map[int64]bool{}}, err
}

// Changing implements tree.Watcher. If it fails, the snapshot does, and not the change.
func (s *snapshot) Changing(_ tree.Paused, from, to int64) {
	s.mu.Lock()
	defer s.mu.Unlock()
	from, to = max(from/block*block, s.next), min(to, s.size)
	if s.err == nil && to-from > longestWait {
		s.err = errOvertaken
	}
	for ; s.err == nil && from < to; from += block {
		if !s.ahead[from] {
			s.ahead[from], s.err = true, disk.CopyStretch(s.copy, s.source, from, min(from+block, s.size))
		}
	}
}

// finish copies all the rest.
func (s *snapshot) finish(ctx context.Context) error {
	for ctx.Err() == nil {
		done, err := s.step()
		if err != nil {
			return err
		} else if done {
			return s.copy.Truncate(s.size)
		}
	}
	return ctx.Err()
}

// step copies one stretch. What is not copied yet is as it was, holes included.
func (s *snapshot) step() (done bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.err != nil || s.next >= s.size {
		return true, s.err
	}
	if s.next >= s.dataEnd {
		var start int64
		start, s.dataEnd = disk.NextData(s.source, s.next, s.size)
		if start == s.size {
			s.next = s.size
			return true, nil
		}
		s.next = start / block * block
	}
	from := s.next
	for s.next < min(from+stretch, s.dataEnd) && !s.ahead[s.next] {
		s.next += block
	}
	s.err = disk.CopyStretch(s.copy, s.source, from, min(s.next, s.size))
	if s.ahead[s.next] {
		delete(s.ahead, s.next)
		s.next += block
	}
	return false, s.err
}
