package disk

import (
	"bytes"
	"errors"
	"io"

	"golang.org/x/sys/unix"
)

// Copy fills the empty file dst from src, by reflink where it can, and keeps
// holes, owner, mode, access list and times as far as it may. It syncs dst.
func Copy(dst, src File) error {
	st, err := src.Stat("")
	if err != nil {
		return err
	}
	if between(dst, src, unix.IoctlFileClone) != nil {
		if err := copyData(dst, src, st.Size); err != nil {
			return err
		}
	}
	return FinishCopy(dst, src)
}

// FinishCopy is the rest of Copy, for a dst that has its bytes.
func FinishCopy(dst, src File) error {
	st, err := src.Stat("")
	if err != nil {
		return err
	}
	acl := make([]byte, 4096)
	size, err := GetXattr(src, AccessList, acl)
	switch {
	case errors.Is(err, unix.ENODATA) || Unsupported(err):
	case err != nil || SetXattr(dst, AccessList, acl[:size], 0) != nil:
		st.Mode &= 0o700 // the list may deny what the bits allow
	}
	SetOwner(dst, st.Uid, st.Gid, st.Mode)
	_ = SetTimes(dst, st.Atim, st.Mtim) // not every disk has them
	return dst.Sync(Contents)
}

func copyData(dst, src File, size int64) error {
	for end := int64(0); end < size; {
		var start int64
		start, end = NextData(src, end, size)
		if err := CopyStretch(dst, src, start, end); err != nil {
			return err
		}
	}
	return dst.Truncate(size)
}

// CopyStretch copies some bytes of src to the same place in dst, by reflink where it can.
func CopyStretch(dst, src File, start, end int64) error {
	for start < end {
		done, _ := CopyRange(dst, start, src, start, int(min(end-start, 1<<30)))
		if done == 0 {
			break // the plain way will do it, or tell why not
		}
		start += int64(done)
	}
	_, err := io.CopyN(io.NewOffsetWriter(dst, start), io.NewSectionReader(src, start, end-start), end-start)
	return err
}

// NextData returns the next stretch of a file that is not known to be a hole.
func NextData(f File, from, size int64) (start, end int64) {
	err := f.Control(func(fd int) (err error) {
		start, err = unix.Seek(fd, from, unix.SEEK_DATA)
		if err == nil {
			end, err = unix.Seek(fd, start, unix.SEEK_HOLE)
		}
		return err
	})
	switch {
	case errors.Is(err, unix.ENXIO):
		return size, size
	case err != nil || end <= from:
		return from, size
	}
	return min(start, size), min(end, size)
}

// Rewrite writes a stretch of a file again as it reads now, and syncs it. That is
// the only way to store what a failed sync has left in the cache alone.
func Rewrite(f File, from, to int64) error {
	const stretch = 4 << 20
	st, err := f.Stat("")
	if err != nil {
		return err
	}
	to = min(to, st.Size)
	for end := from; end < to; {
		var start int64
		start, end = NextData(f, end, to)
		end = min(end, start/stretch*stretch+stretch)
		b := make([]byte, end-start)
		if n, err := f.ReadAt(b, start); n < len(b) {
			return err
		}
		// With the cached pages, ext4 would remember their blocks as written, and
		// go on to read them as zeros.
		if len(b) > 0 {
			_ = f.Control(func(fd int) error { return unix.Fadvise(fd, start, end-start, unix.FADV_DONTNEED) })
		}
		if _, err := f.WriteAt(b, start); err != nil {
			return err
		}
	}
	return f.Sync(Contents)
}

// Equal reports whether two files hold the same bytes.
func Equal(a, b File) (bool, error) {
	first, second := make([]byte, 1<<16), make([]byte, 1<<16)
	for offset := int64(0); ; offset += int64(len(first)) {
		n, err := a.ReadAt(first, offset)
		m, otherErr := b.ReadAt(second, offset)
		for _, err := range []error{err, otherErr} {
			if err != nil && !errors.Is(err, io.EOF) {
				return false, err
			}
		}
		if same := bytes.Equal(first[:n], second[:m]); !same || n < len(first) {
			return same, nil
		}
	}
}

// CopyAll copies anything, a directory with all below it, to a name that is free.
// The copy is durable once the directory to has been synced.
func CopyAll(dir File, name string, to File, newName string) error {
	st, err := dir.Stat(name)
	if err != nil {
		return err
	}
	open := OpenToRead
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG, unix.S_IFDIR:
	case unix.S_IFLNK:
		open = func(dir File, name string) (File, error) { return dir.Open(name, unix.O_PATH, 0) }
	default:
		return to.Make(newName, New{Mode: st.Mode, Device: int(st.Rdev)})
	}
	source, err := open(dir, name)
	if err != nil {
		return err
	}
	defer Drop(source)
	switch st.Mode & unix.S_IFMT {
	case unix.S_IFREG:
		return Create(to, newName, func(f File) error { return Copy(f, source) })
	case unix.S_IFLNK:
		target, err := source.Readlink()
		if err != nil {
			return err
		}
		return to.Make(newName, New{Mode: st.Mode, Target: target})
	}
	if err := to.Make(newName, New{Mode: st.Mode | 0o700}); err != nil { // so that it can be filled
		return err
	}
	return In(to, newName, func(dest File) error {
		entries, err := source.List()
		for i := 0; err == nil && i < len(entries); i++ {
			err = CopyAll(source, entries[i].Name, dest, entries[i].Name)
		}
		if err != nil {
			return err
		}
		_ = Chmod(dest, st.Mode&0o7777) // some filesystems have no modes
		return dest.Sync(Contents)
	})
}

// SyncAll makes all below a directory durable. The directory must have been
// opened before that was written.
func (t Traits) SyncAll(dir File) error {
	if t.SyncsEverything {
		return dir.Sync(Everything)
	}
	entries, err := List(dir, ".") // on sshfs, a directory that has long been open lists as empty
	if err != nil {
		return err
	}
	for _, e := range entries {
		if e.Type != unix.S_IFDIR && e.Type != unix.S_IFREG {
			continue
		}
		f, err := OpenToRead(dir, e.Name)
		if err != nil {
			return err
		}
		if e.Type == unix.S_IFDIR {
			err = t.SyncAll(f)
		} else {
			err = f.Sync(Contents)
		}
		if err := errors.Join(err, f.Close()); err != nil {
			return err
		}
	}
	return dir.Sync(Contents)
}
