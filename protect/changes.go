package protect

import (
	"context"
	"sync/atomic"
)

// AwaitChange returns a number that stands for the store as it is now, as soon as
// that is not since, or ctx has ended. It moves when a name is changed or attested,
// the journal grows, or tampering is first seen. Waiting keeps no store from idling.
func (s *Store) AwaitChange(ctx context.Context, since uint64) uint64 {
	return s.changes.await(ctx, since)
}

// A changeCounter counts changes, and takes no lock for that.
type changeCounter struct {
	count atomic.Uint64
	next  atomic.Pointer[chan struct{}] // closed by the next change; nil if nobody waits
}

func (c *changeCounter) add() {
	c.count.Add(1)
	if c.next.Load() == nil {
		return
	}
	if next := c.next.Swap(nil); next != nil {
		close(*next)
	}
}

func (c *changeCounter) await(ctx context.Context, since uint64) uint64 {
	for {
		c.next.CompareAndSwap(nil, new(make(chan struct{})))
		next := c.next.Load()
		if now := c.count.Load(); now != since || ctx.Err() != nil {
			return now
		}
		if next != nil {
			select {
			case <-*next:
			case <-ctx.Done():
			}
		}
	}
}
