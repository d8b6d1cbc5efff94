package api

import (
	"context"
	"net"
	"os"

	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

type overSocket struct{}

// WithPeer is the ConnContext of an HTTP server on a Unix socket. It has the history
// name the user at the other end, or nobody if the kernel does not tell.
func WithPeer(ctx context.Context, conn net.Conn) context.Context {
	ctx = context.WithValue(ctx, overSocket{}, true)
	socket, ok := conn.(*net.UnixConn)
	if !ok {
		return ctx
	}
	raw, err := socket.SyscallConn()
	if err != nil {
		return ctx
	}
	var peer *unix.Ucred
	if raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) }) != nil || err != nil {
		return ctx
	}
	return protect.WithUser(ctx, peer.Uid)
}

// withCaller names this process's user for a request that has come over no socket.
func withCaller(ctx context.Context) context.Context {
	if ctx.Value(overSocket{}) != nil {
		return ctx
	}
	return protect.WithUser(ctx, uint32(os.Geteuid()))
}
