package fs

import (
	"sync"
	"time"
)

// This file gets what a program has changed in a shared mapping into the store,
// for a checkpoint.

const (
	// longestHold is how long a file's reads may wait, at each of holdTries.
	longestHold = 200 * time.Millisecond
	holdTries   = 5
)

// writeBack has the kernel write the file's changed pages and drop all of them.
// A program that touches one again has to read it, so while reads are held it can
// change no page that was passed: the store gets the mapping as of one instant.
//
// The kernel may itself come to wait for a read that is held. They are then let go,
// and it starts again with fewer pages.
func (n *realNode) writeBack(then func()) {
	for try := 1; ; try++ {
		n.reading.Lock()
		release := sync.OnceFunc(n.reading.Unlock)
		timer := time.AfterFunc(longestHold, release)
		_ = n.NotifyContent(0, 0) // it fails only where the kernel has nothing
		if timer.Stop() || try == holdTries {
			defer release()
			then()
			return
		}
	}
}
