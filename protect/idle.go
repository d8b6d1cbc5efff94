package protect

import (
	"context"
	"runtime"
	"runtime/debug"
	"time"
)

// idleAfter is when a store that nobody uses gives back its caches.
const idleAfter = 20 * time.Second

// use notes that the store is not idle.
func (s *Store) use() { signal(s.used) }

// signal puts a token into a channel, unless one is there.
func signal(c chan<- struct{}) {
	select {
	case c <- struct{}{}:
	default:
	}
}

// keepIdling gives back the caches whenever the store has fallen idle.
func (s *Store) keepIdling(ctx context.Context) {
	for idle := time.NewTimer(idleAfter); ; {
		select {
		case <-ctx.Done():
			return
		case <-s.used:
			idle.Reset(idleAfter)
			rest(ctx, time.Second) // so that not every use wakes this
		case <-idle.C:
			if err := s.ledger.Rest(); err != nil {
				s.warn(err)
			}
			s.verdicts.clear()
			if r := s.replica.Load(); r != nil {
				r.forgetPack()
			}
			runtime.GC()
			s.shrinkNodes()
			debug.FreeOSMemory()
		}
	}
}
