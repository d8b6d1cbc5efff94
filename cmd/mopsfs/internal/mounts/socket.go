//go:build linux

package mounts

import (
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mopsfs/fs"
	"mopsfs/protect"
)

// RunFile returns the name of a file in the home that belongs to a store's
// mount, such as its socket or its log.
func RunFile(home, store, extension string) (string, error) {
	path := runPath(home, store, extension)
	return path, os.MkdirAll(filepath.Dir(path), 0o700)
}

func runPath(home, store, extension string) string {
	return filepath.Join(home, "run", shortName(store)+extension)
}

// shortName stands for a store in the names of files.
func shortName(store string) string {
	sum := sha256.Sum256([]byte(store))
	return fmt.Sprintf("%x", sum[:8])
}

// short calls use with a name for path that fits a socket address.
func short(path string, use func(string) error) error {
	dir, err := unix.Open(filepath.Dir(path), unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0)
	if err != nil {
		return &os.PathError{Op: "open", Path: filepath.Dir(path), Err: err}
	}
	defer func() { _ = unix.Close(dir) }()
	return use(fmt.Sprintf("/proc/self/fd/%d/%s", dir, filepath.Base(path)))
}

// Listen listens at path, in a directory that is closed to others. The caller
// holds the store's lock, so a socket that is there is stale.
func Listen(path string) (listener *net.UnixListener, err error) {
	_ = os.Remove(path) // listening says so if it is in the way
	err = short(path, func(name string) (err error) {
		if listener, err = net.ListenUnix("unix", &net.UnixAddr{Name: name}); err == nil {
			listener.SetUnlinkOnClose(false)
			err = os.Chmod(name, 0o600)
		}
		return err
	})
	return listener, err
}

// Dial connects to the process that serves the mount. Asking the mount for the
// socket also queues behind every close that has been made so far.
func (m Mount) Dial(ctx context.Context) (conn net.Conn, err error) {
	if m.ForGuest() {
		return m.dialAsGuest(ctx)
	}
	buf := make([]byte, unix.PathMax)
	n, err := unix.Getxattr(m.Dir, fs.SocketAttribute, buf)
	if err == nil {
		err = short(string(buf[:n]), func(name string) (err error) {
			conn, err = new(net.Dialer).DialContext(ctx, "unix", name)
			return err
		})
	}
	if errors.Is(err, os.ErrPermission) {
		return nil, fmt.Errorf("%s was mounted by another user: run this as that user, or read the %s files", m.Dir, protect.StatusSuffix)
	}
	if err == nil {
		if err = m.checkPeer(conn.(*net.UnixConn)); err != nil {
			_ = conn.Close()
		}
	}
	return conn, err
}

// checkPeer refuses a process that has no say over the store: anyone can mount
// something that calls itself by its name.
func (m Mount) checkPeer(conn *net.UnixConn) error {
	raw, err := conn.SyscallConn()
	if err != nil {
		return err
	}
	var peer *unix.Ucred
	controlErr := raw.Control(func(fd uintptr) { peer, err = unix.GetsockoptUcred(int(fd), unix.SOL_SOCKET, unix.SO_PEERCRED) })
	if err = errors.Join(err, controlErr); err != nil || peer.Uid == 0 || int(peer.Uid) == os.Geteuid() {
		return err
	}
	var st unix.Stat_t
	err = unix.Stat(filepath.Join(m.Source, protect.ControlName), &st)
	if errors.Is(err, unix.EACCES) && m.ForGuest() && int(peer.Uid) == m.Owner {
		return nil // the store is closed to guests, who know it only through this user's mount
	}
	if err != nil || st.Uid != peer.Uid {
		return fmt.Errorf("%s is served by user %d, who does not own the store", m.Dir, peer.Uid)
	}
	return nil
}
