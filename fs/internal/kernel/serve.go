package kernel

import (
	"encoding/binary"
	"errors"
	"fmt"
	"path/filepath"
	"runtime"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"
)

const (
	// patience is how long the readers may all be busy before another starts.
	// The watch notices within twice that.
	patience = time.Millisecond
	// backlog is how many requests in a row a reader finds waiting before it
	// calls for another. One program alone causes two: a close, then anything.
	backlog = 4
)

// Serve starts to answer requests from fs, and returns once the mount is usable.
// After an error it is unmounted.
func (c *Conn) Serve(fs fuse.RawFileSystem) error {
	c.protocol = fuse.NewProtocolServer(fs, &c.options)
	c.addReader(0)
	c.running.Go(c.watch)
	if err := c.refusePolls(); err != nil {
		return errors.Join(fmt.Errorf("the first request: %w", err), c.Unmount())
	}
	return nil
}

// refusePolls polls a file that go-fuse makes up for the purpose. Its refusal
// stops the kernel from asking whenever a Go program opens a file.
func (c *Conn) refusePolls() error {
	fd, err := unix.Open(filepath.Join(c.dir, ".go-fuse-epoll-hack"), unix.O_RDONLY|unix.O_CLOEXEC, 0)
	if err != nil {
		return err
	}
	_, _ = unix.Poll([]unix.PollFd{{Fd: int32(fd), Events: unix.POLLIN}}, 0) // else the first real one is refused
	return unix.Close(fd)
}

// Ended is closed once the filesystem is unmounted.
func (c *Conn) Ended() <-chan struct{} { return c.ended }

// Wait returns once the filesystem is unmounted, by whomever, and every request
// has been dealt with.
func (c *Conn) Wait() {
	c.running.Wait()
	_ = c.file.Close() // it fails only the second time
}

// watch starts a reader whenever those that there are have all been busy for
// too long. It sleeps while no requests come.
func (c *Conn) watch() {
	for {
		select {
		case <-c.ended:
			return
		case <-c.took:
		}
		if time.Sleep(patience); len(c.took) == 0 && !c.listening.Load() {
			c.addReader(backlog)
		}
	}
}

// addReader starts a reader that counts on from inARow requests found waiting.
// It answers one after another, until it finds that another reader is waiting
// for the next. There is never more than one about to start.
func (c *Conn) addReader(inARow int) {
	if c.starting.Swap(true) {
		return
	}
	c.running.Go(func() {
		c.starting.Store(false)
		c.readers.Add(1)
		defer c.readers.Add(-1)
		var in intake
		var d desk
		for c.listening.CompareAndSwap(false, true) {
			size, waited, err := in.next(c.fd, d.inbox())
			if err != nil {
				if !errors.Is(err, unix.ENODEV) {
					c.log.Warn("reading from the kernel failed, so the mount ends", "reason", err.Error())
				}
				c.end()
				return // still listening, so that the others end too
			}
			c.listening.Store(false)
			select {
			case c.took <- struct{}{}:
			default:
			}
			request, reply := d.arrange(size)
			if inARow++; waited || forgets(request) {
				inARow = 0
			} else if inARow >= backlog && c.worthAnotherReader(request) {
				c.addReader(inARow)
			}
			c.answer(request, reply)
			d.clear()
		}
	})
}

// worthAnotherReader reports whether a backlog behind a request goes faster with
// one more. Each small request wakes its sender, which needs a core too: with
// fewer than two for each reader, they only take turns.
func (c *Conn) worthAnotherReader(request []byte) bool {
	bulk := opcode(request) == opRead || len(request) > 64<<10
	return bulk || int(c.readers.Load()) < runtime.GOMAXPROCS(0)/2
}

func (c *Conn) answer(request, reply []byte) {
	size, status := c.protocol.HandleRequest([][]byte{request}, [][]byte{reply})
	if !status.Ok() { // it has made no reply, and the caller must not wait for ever
		reply = message(-int32(status), binary.NativeEndian.Uint64(request[uniqueAt:]), 0)
		size = len(reply)
	}
	if size == 0 {
		return
	}
	// ENOENT means that nobody waits for it any more.
	if _, err := unix.Write(c.fd, reply[:size]); err != nil && !errors.Is(err, unix.ENOENT) && !errors.Is(err, unix.ENODEV) {
		c.log.Warn("the kernel refused a reply", "reason", err.Error())
	}
}
