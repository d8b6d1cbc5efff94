//go:build linux

package mounts

import (
	"context"
	"errors"
	"fmt"
	"net"
	"os"
	"path/filepath"

	"golang.org/x/sys/unix"

	"mopsfs/fs"
)

// The other users of a shared mount cannot get into its owner's home. Their socket
// lies in a new directory that only the owner can write, in the first of these places
// that will have it. Its name is random, so nobody can take it first.
var guestPlaces = []string{"/run", "/tmp", "/var/tmp"}

const guestSocket = "socket"

func guestPattern(store string) string { return "mopsfs-guests-" + shortName(store) + "-*" }

// guestDirs returns the directories that a user has made for a store's guests.
func guestDirs(store string, owner int) (dirs []string) {
	for _, place := range guestPlaces {
		found, _ := filepath.Glob(filepath.Join(place, guestPattern(store))) // the pattern is sound
		for _, dir := range found {
			if isOwnedDir(dir, owner) {
				dirs = append(dirs, dir)
			}
		}
	}
	return dirs
}

func isOwnedDir(dir string, owner int) bool {
	var st unix.Stat_t
	return unix.Lstat(dir, &st) == nil && st.Mode&unix.S_IFMT == unix.S_IFDIR && int(st.Uid) == owner && st.Mode&0o022 == 0
}

func removeGuestDir(dir string) error {
	_ = os.Remove(filepath.Join(dir, guestSocket)) // the next says so if it is left
	return os.Remove(dir)
}

// A GuestListener is the socket for the other users of a shared mount.
type GuestListener struct {
	*net.UnixListener
	Path string
	dir  *os.File // locked, which keeps systemd-tmpfiles from clearing it
}

// ListenForGuests makes a socket that every user can reach. The caller holds the
// store's lock, so any earlier one is stale.
func ListenForGuests(store string) (_ *GuestListener, err error) {
	for _, stale := range guestDirs(store, os.Geteuid()) {
		_ = removeGuestDir(stale) // guests pass over what is left
	}
	var dir string
	for _, place := range guestPlaces {
		if dir, err = os.MkdirTemp(place, guestPattern(store)); err == nil {
			break
		}
	}
	if err != nil {
		return nil, err
	}
	l := &GuestListener{Path: filepath.Join(dir, guestSocket)}
	if l.dir, err = os.Open(dir); err == nil {
		l.UnixListener, err = net.ListenUnix("unix", &net.UnixAddr{Name: l.Path})
	}
	if err != nil {
		_ = l.dir.Close()
		return nil, errors.Join(err, removeGuestDir(dir))
	}
	_ = unix.Flock(int(l.dir.Fd()), unix.LOCK_EX|unix.LOCK_NB) // it works without
	if err := errors.Join(os.Chmod(l.Path, 0o666), l.dir.Chmod(0o711)); err != nil {
		return nil, errors.Join(err, l.Close())
	}
	return l, nil
}

// Close stops listening, and removes the socket and its directory.
func (l *GuestListener) Close() error {
	return errors.Join(l.UnixListener.Close(), removeGuestDir(filepath.Dir(l.Path)), l.dir.Close())
}

// ForGuest reports whether the mount is another user's, who shares it with this one.
// Root is nobody's guest.
func (m Mount) ForGuest() bool { return m.Shared && os.Geteuid() != 0 && os.Geteuid() != m.Owner }

// dialAsGuest is Dial for a guest. They may be unable to read the mount's top
// directory and its attribute, and then look for the socket where it would be.
func (m Mount) dialAsGuest(ctx context.Context) (net.Conn, error) {
	buf := make([]byte, unix.PathMax)
	var dirs []string
	if n, err := unix.Getxattr(m.Dir, fs.SocketAttribute, buf); err != nil {
		dirs = guestDirs(m.Source, m.Owner)
	} else if dir := filepath.Dir(string(buf[:n])); isOwnedDir(dir, m.Owner) {
		dirs = []string{dir}
	}
	for _, dir := range dirs {
		conn, err := new(net.Dialer).DialContext(ctx, "unix", filepath.Join(dir, guestSocket))
		if err != nil {
			continue
		}
		if err := m.checkPeer(conn.(*net.UnixConn)); err != nil {
			_ = conn.Close()
			return nil, err
		}
		return conn, nil
	}
	return nil, fmt.Errorf("%s is another user's mount, and its socket for guests cannot be reached: ask them to mount it again", m.Dir)
}
