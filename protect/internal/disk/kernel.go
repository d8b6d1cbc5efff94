package disk

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"
)

// A descriptor is the kernel's File.
type descriptor struct {
	number  atomic.Int32
	listing sync.Mutex // a listing moves the descriptor's position
}

func opened(fd int, err error) (File, error) {
	if err != nil {
		return nil, err
	}
	d := new(descriptor)
	d.number.Store(int32(fd))
	return d, nil
}

func (d *descriptor) fd() int { return int(d.number.Load()) }

// OpenDir is the Opener for real disks.
func OpenDir(path string) (File, error) {
	dir, err := opened(retry(func() (int, error) { return unix.Open(path, unix.O_RDONLY|unix.O_DIRECTORY|unix.O_CLOEXEC, 0) }))
	return dir, named("open", path, err)
}

// OpenDirHandle returns a handle on the directory at a path, which need not be readable.
func OpenDirHandle(path string) (File, error) {
	return opened(retry(func() (int, error) { return unix.Open(path, unix.O_PATH|unix.O_DIRECTORY|unix.O_CLOEXEC, 0) }))
}

// MakePath makes the real directory at a path, and those above it, for this user alone.
func MakePath(path string) error { return os.MkdirAll(path, 0o700) }

// Exists reports whether a real path is known to lead to something.
func Exists(path string) bool {
	_, err := os.Lstat(path)
	return err == nil
}

// Resolve returns the absolute form of a real path, without symbolic links.
func Resolve(path string) (string, error) {
	path, err := filepath.Abs(path)
	if err != nil {
		return "", err
	}
	return filepath.EvalSymlinks(path)
}

// Within reports whether a real path is a directory's, or leads below it.
func Within(path, dir string) bool {
	rel, err := filepath.Rel(dir, path)
	return err == nil && filepath.IsLocal(rel)
}

// named says in an error, if there is one, what failed.
func named(op, path string, err error) error {
	if err == nil {
		return nil
	}
	return &fs.PathError{Op: op, Path: path, Err: err}
}

// retry repeats a call that a signal interrupted.
func retry(call func() (int, error)) (int, error) {
	for {
		n, err := call()
		if !errors.Is(err, unix.EINTR) {
			return n, err
		}
	}
}

// proc returns a name for an open file, for calls that take no descriptor.
func proc(fd int) string { return "/proc/self/fd/" + strconv.Itoa(fd) }

func (d *descriptor) Open(path string, flags int, mode uint32) (File, error) {
	if flags&unix.O_CREAT != 0 {
		defer changed()
	}
	if path == "" {
		return opened(retry(func() (int, error) { return unix.Open(proc(d.fd()), flags&^unix.O_NOFOLLOW|unix.O_CLOEXEC, 0) }))
	}
	return opened(openBelow(d.fd(), path, flags|unix.O_NOFOLLOW|unix.O_CLOEXEC, mode))
}

func openBelow(dir int, path string, flags int, mode uint32) (int, error) {
	head, rest, deep := strings.Cut(path, "/")
	if !deep {
		return retry(func() (int, error) { return unix.Openat(dir, path, flags, mode) })
	}
	if len(path) < unix.PathMax && mode == 0 {
		how := unix.OpenHow{Flags: uint64(flags), Resolve: unix.RESOLVE_NO_SYMLINKS}
		fd, err := retry(func() (int, error) { return unix.Openat2(dir, path, &how) })
		if !isAny(err, unix.ENOSYS, unix.EPERM) { // old kernels and sandboxes
			return fd, err
		}
	}
	next, err := openBelow(dir, head, unix.O_PATH|unix.O_DIRECTORY|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
	if err != nil {
		return -1, err
	}
	defer func() { _ = unix.Close(next) }()
	return openBelow(next, rest, flags, mode)
}

func (d *descriptor) Stat(path string) (st unix.Stat_t, err error) {
	switch {
	case path == "":
		err = unix.Fstat(d.fd(), &st)
	case !strings.Contains(path, "/"):
		err = unix.Fstatat(d.fd(), path, &st, unix.AT_SYMLINK_NOFOLLOW)
	default:
		var fd int
		fd, err = openBelow(d.fd(), path, unix.O_PATH|unix.O_NOFOLLOW|unix.O_CLOEXEC, 0)
		if err == nil {
			err = unix.Fstat(fd, &st)
			_ = unix.Close(fd)
		}
	}
	return st, err
}

func (d *descriptor) List() (entries []Entry, err error) {
	d.listing.Lock()
	defer d.listing.Unlock()
	if _, err := unix.Seek(d.fd(), 0, io.SeekStart); err != nil {
		return nil, err
	}
	var buf [16 << 10]byte
	for {
		n, err := retry(func() (int, error) { return unix.Getdents(d.fd(), buf[:]) })
		if err != nil || n == 0 {
			return entries, err
		}
		// Each is a struct linux_dirent64: inode 8, offset 8, length 2, type 1, name.
		for rest := buf[:n]; len(rest) > 0; rest = rest[binary.NativeEndian.Uint16(rest[16:]):] {
			name := rest[19:]
			e := Entry{string(name[:bytes.IndexByte(name, 0)]), binary.NativeEndian.Uint64(rest), uint32(rest[18]) << 12}
			if e.Name == "." || e.Name == ".." {
				continue
			}
			if e.Type == 0 { // not every filesystem tells
				st, err := d.Stat(e.Name)
				if Absent(err) {
					continue
				}
				e.Type = st.Mode & unix.S_IFMT // after another error, whoever uses the name meets it too
			}
			entries = append(entries, e)
		}
	}
}

func (d *descriptor) Readlink() (string, error) {
	buf := make([]byte, unix.PathMax)
	n, err := unix.Readlinkat(d.fd(), "", buf)
	return string(buf[:max(n, 0)]), err
}

func (d *descriptor) Make(name string, what New) error {
	defer changed()
	switch what.Mode & unix.S_IFMT {
	case unix.S_IFDIR:
		defer madeDirectory()
		return unix.Mkdirat(d.fd(), name, what.Mode&^unix.S_IFMT)
	case unix.S_IFLNK:
		return unix.Symlinkat(what.Target, d.fd(), name)
	}
	return unix.Mknodat(d.fd(), name, what.Mode, what.Device)
}

func (d *descriptor) Link(name string, file File) error {
	defer changed()
	return file.Control(func(fd int) error { return unix.Linkat(unix.AT_FDCWD, proc(fd), d.fd(), name, unix.AT_SYMLINK_FOLLOW) })
}

func (d *descriptor) Rename(name string, dir File, newName string, flags uint) error {
	defer changed()
	return dir.Control(func(fd int) error { return unix.Renameat2(d.fd(), name, fd, newName, flags) })
}

func (d *descriptor) Remove(name string, flags int) error {
	defer changed()
	return unix.Unlinkat(d.fd(), name, flags)
}

func (d *descriptor) ReadAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		n, err := retry(func() (int, error) { return unix.Pread(d.fd(), p[done:], offset+int64(done)) })
		if err != nil {
			return done, err
		}
		if n == 0 {
			return done, io.EOF
		}
		done += n
	}
	return done, nil
}

func (d *descriptor) WriteAt(p []byte, offset int64) (done int, err error) {
	for done < len(p) {
		n, err := retry(func() (int, error) { return unix.Pwrite(d.fd(), p[done:], offset+int64(done)) })
		if err != nil {
			return done, d.explain(err)
		}
		if n == 0 { // as exfat-fuse answers when it is full
			return done, unix.ENOSPC
		}
		done += n
	}
	return done, nil
}

func (d *descriptor) Truncate(size int64) error { return unix.Ftruncate(d.fd(), size) }

// explain turns the failure of a write into ENOSPC where that is its likely
// cause. SFTP has no word for a full disk, so sshfs says EIO.
func (d *descriptor) explain(err error) error {
	if !errors.Is(err, unix.EIO) {
		return err
	}
	const nearlyNone = 256 << 10
	space, spaceErr := d.Space()
	if spaceErr == nil && space.Type == unix.FUSE_SUPER_MAGIC && space.Blocks > 0 && space.Bavail*uint64(space.Frsize) < nearlyNone {
		return unix.ENOSPC
	}
	return err
}

func (d *descriptor) Sync(scope Scope) error { return d.explain(d.sync(scope)) }

func (d *descriptor) sync(scope Scope) error {
	if scope != Sent && allDisks.newDirectory.Load() && d.stacked() {
		if err := syncAllDisks(); err != nil {
			return err
		}
	}
	switch scope {
	case Data:
		defer changed()
		return unix.Fdatasync(d.fd())
	case Everything:
		return unix.Syncfs(d.fd())
	case Sent:
		twin, err := unix.FcntlInt(uintptr(d.fd()), unix.F_DUPFD_CLOEXEC, 0)
		if err != nil {
			return unix.Fdatasync(d.fd()) // which tells as much, and takes no descriptor
		}
		return unix.Close(twin)
	case Contents, Uncached:
	}
	st, err := d.Stat("") // which some disks refuse for a file that is deleted
	if err == nil && IsDir(&st) {
		return d.syncNames()
	}
	defer changed()
	err = unix.Fsync(d.fd())
	if err == nil && scope == Uncached {
		err = unix.Fadvise(d.fd(), 0, 0, unix.FADV_DONTNEED)
	}
	return err
}

func (d *descriptor) syncNames() error {
	err := unix.Fsync(d.fd())
	if errors.Is(err, unix.EINVAL) || Unsupported(err) {
		err = nil // on such shares the server has stored a name when it answers
	}
	if err == nil && d.stacked() {
		err = syncAllDisks()
	}
	return err
}

func (d *descriptor) Space() (st unix.Statfs_t, err error) {
	err = unix.Fstatfs(d.fd(), &st)
	return st, err
}

func (d *descriptor) Control(call func(fd int) error) error { return call(d.fd()) }

func (d *descriptor) Close() error { return unix.Close(int(d.number.Swap(-1))) }
