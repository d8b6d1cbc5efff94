package api

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net"
	"os"
	"sync"
	"syscall"
	"time"
	"unsafe"

	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// A peer is the user at the other end of a socket, as they were when they connected.
type peer struct {
	uid, gid uint32
	groups   []uint32
}

// peerKey has a *peer in the context of a request over a socket: nil if the kernel does not tell.
type peerKey struct{}

// WithPeer is the ConnContext of an HTTP server on a Unix socket. It has the history
// name the user at the other end, and a shared server hold them to their permissions.
func WithPeer(ctx context.Context, conn net.Conn) context.Context {
	p, err := peerOf(conn)
	if err == nil {
		ctx = protect.WithUser(ctx, p.uid)
	}
	return context.WithValue(ctx, peerKey{}, p)
}

// withCaller names this process's user for a request that has come over no socket.
func withCaller(ctx context.Context) context.Context {
	if ctx.Value(peerKey{}) != nil {
		return ctx
	}
	return protect.WithUser(ctx, uint32(os.Geteuid()))
}

func (p *peer) isOwner() bool { return p.uid == 0 || int(p.uid) == os.Geteuid() }

func peerOf(conn net.Conn) (*peer, error) {
	socket, ok := conn.(syscall.Conn)
	if !ok {
		return nil, errors.ErrUnsupported
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return nil, err
	}
	var p peer
	controlErr := raw.Control(func(fd uintptr) {
		var cred *unix.Ucred
		if cred, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED); err != nil {
			return
		}
		if p.uid, p.gid = cred.Uid, cred.Gid; !p.isOwner() {
			p.groups, err = peerGroups(fd)
		}
	})
	if err := errors.Join(err, controlErr); err != nil {
		return nil, err
	}
	return &p, nil
}

// peerGroups returns the supplementary groups of a socket's other end.
func peerGroups(fd uintptr) ([]uint32, error) {
	for groups := make([]uint32, 64); ; {
		size := uint32(4 * len(groups))
		_, _, errno := unix.Syscall6(unix.SYS_GETSOCKOPT, fd, unix.SOL_SOCKET, unix.SO_PEERGROUPS,
			uintptr(unsafe.Pointer(&groups[0])), uintptr(unsafe.Pointer(&size)), 0)
		switch {
		case errno == 0:
			return groups[:size/4], nil
		case errno != unix.ERANGE || int(size/4) <= len(groups):
			return nil, errno
		}
		groups = make([]uint32, size/4)
	}
}

// The most connections that one user, and all together, may have to the guests' socket.
const maxUserConnections, maxConnections = 16, 128

// LimitConnections turns away the connections that would let guests use up the
// process's descriptors, memory or time.
func LimitConnections(l net.Listener) net.Listener {
	return &limitedListener{Listener: l, open: map[uint32]int{}}
}

type limitedListener struct {
	net.Listener
	mu    sync.Mutex
	open  map[uint32]int // by user
	total int
}

func (l *limitedListener) Accept() (net.Conn, error) {
	for {
		conn, err := l.Listener.Accept()
		if err != nil {
			return nil, err
		}
		p, err := peerOf(conn)
		if socket, ok := conn.(*net.UnixConn); ok && err == nil && l.take(p.uid) {
			return countedConn{socket, sync.OnceFunc(func() { l.give(p.uid) })}, nil
		} else if err == nil {
			turnAway(conn)
		}
		_ = conn.Close()
	}
}

func (l *limitedListener) take(uid uint32) bool {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.open[uid] >= maxUserConnections || l.total >= maxConnections {
		return false
	}
	l.open[uid]++
	l.total++
	return true
}

func (l *limitedListener) give(uid uint32) {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.total--
	if l.open[uid]--; l.open[uid] == 0 {
		delete(l.open, uid)
	}
}

// turnAway says why a connection is not served. It waits a moment for the request,
// since clients drop an answer that comes first.
func turnAway(conn net.Conn) {
	var body bytes.Buffer
	_ = json.NewEncoder(&body).Encode(Message{Error: &Error{Refused, "too many requests are open at this mount: close some pages or commands, and try again"}})
	_ = conn.SetDeadline(time.Now().Add(10 * time.Millisecond))
	_, _ = conn.Read(make([]byte, 16<<10))
	_ = conn.SetDeadline(time.Now().Add(10 * time.Millisecond))
	fmt.Fprintf(conn, "HTTP/1.1 503 Service Unavailable\r\nConnection: close\r\nContent-Type: application/json\r\nContent-Length: %d\r\n\r\n%s", body.Len(), &body)
}

type countedConn struct {
	*net.UnixConn
	release func()
}

func (c countedConn) Close() error {
	c.release()
	return c.UnixConn.Close()
}
