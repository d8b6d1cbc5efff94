package kernel

import (
	"errors"
	"time"

	"golang.org/x/sys/unix"
)

const (
	// spin is how long a reader looks for the next request before it sleeps. A
	// program that works through files asks again sooner than a core wakes up.
	spin = 150 * time.Microsecond
	// maxRest is the most waits for which a reader does not spin.
	maxRest = 64
)

// An intake waits for requests. Each time that spinning is in vain it leaves
// that for twice as many waits, since requests are then rare, or their sender
// needs this core.
type intake struct{ rest, nextRest int }

// next reads a request, and reports whether it had to wait for one.
func (in *intake) next(fd int, request []byte) (size int, waited bool, err error) {
	if size, err = take(fd, request); !errors.Is(err, unix.EAGAIN) {
		return size, false, err
	}
	if in.rest > 0 {
		in.rest--
	} else {
		for start := time.Now(); time.Since(start) < spin; {
			if size, err = take(fd, request); !errors.Is(err, unix.EAGAIN) {
				in.nextRest /= 2
				return size, true, err
			}
		}
		in.rest, in.nextRest = in.nextRest, min(2*in.nextRest+1, maxRest)
	}
	for errors.Is(err, unix.EAGAIN) {
		if _, err = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, -1); err == nil || errors.Is(err, unix.EINTR) {
			size, err = take(fd, request)
		}
	}
	return size, true, err
}

// take reads a request without waiting. The error is EAGAIN if there is none.
func take(fd int, request []byte) (int, error) {
	size, err := unix.Read(fd, request)
	if errors.Is(err, unix.EINTR) || errors.Is(err, unix.ENOENT) { // one that was taken back
		err = unix.EAGAIN
	}
	return size, err
}
