package disk

import (
	"cmp"
	"errors"
	"math"
	"strconv"
	"unsafe"

	"golang.org/x/sys/unix"
)

// Room is how much more this user may put on a disk.
type Room struct{ Bytes, Files int64 }

// RoomOn returns the room on a directory's disk, within the quotas of this user
// and group. Where that cannot be found out, there is none.
func RoomOn(dir File) Room {
	st, err := dir.Space()
	if err != nil {
		return Room{}
	}
	room := Room{int64(st.Bavail) * int64(cmp.Or(st.Frsize, st.Bsize)), math.MaxInt64} //nolint:unconvert // the type differs by architecture
	if st.Files > 0 {                                                                  // else there is no table of inodes
		room.Files = int64(min(st.Ffree, math.MaxInt64))
	}
	if fd := Fd(dir); fd >= 0 {
		const user, group = 0, 1
		room.limit(fd, user, unix.Geteuid())
		room.limit(fd, group, unix.Getegid())
	}
	return room
}

// Capacity returns the size of a disk in bytes, which is zero if it tells none.
func Capacity(space unix.Statfs_t) int64 {
	return int64(space.Blocks) * int64(cmp.Or(space.Frsize, space.Bsize)) //nolint:unconvert // the type differs by architecture
}

// limit takes off what a quota does not allow. The kernel's statfs heeds only
// those of projects.
func (r *Room) limit(fd, kind, id int) {
	const getQuota, block = 0x800007, 1024
	var q struct{ hardBlocks, softBlocks, bytes, hardFiles, softFiles, files, _, _, _ int64 } // a struct if_dqblk
	_, _, errno := unix.Syscall6(unix.SYS_QUOTACTL_FD, uintptr(fd), getQuota<<8|uintptr(kind), uintptr(id), uintptr(unsafe.Pointer(&q)), 0, 0)
	if errno != 0 {
		return // there is none
	}
	for _, blocks := range []int64{q.hardBlocks, q.softBlocks} {
		if blocks > 0 {
			r.Bytes = min(r.Bytes, blocks*block-q.bytes)
		}
	}
	for _, files := range []int64{q.hardFiles, q.softFiles} {
		if files > 0 {
			r.Files = min(r.Files, files-q.files)
		}
	}
}

// Erasing a version must first be written down, which takes room. So a store
// keeps a reserve of room and inodes, to give up when the disk is full.
const (
	reserveDir   = "reserve"
	reserveBytes = 4 << 20
	reserveFiles = 8
)

// KeepReserve sets the reserve aside if it is not, and there is ample room.
func (s *Store) KeepReserve() {
	st, err := s.Private.Stat(reserveDir + "/0")
	if s.ReadOnly || err == nil && st.Size > 0 || err != nil && !Absent(err) {
		return
	}
	_ = RemoveAll(s.Private, reserveDir+"/0") // a crash may have left it empty
	room := RoomOn(s.Private)
	size := min(reserveBytes, room.Bytes/16)
	if size < reserveBytes/8 || room.Files < 4*reserveFiles || MakeDirs(s.Private, reserveDir) != nil {
		return
	}
	for i := 1; i < reserveFiles; i++ {
		_ = Create(s.Private, reserveDir+"/"+strconv.Itoa(i), func(File) error { return nil }) // it may be there
	}
	_ = Create(s.Private, reserveDir+"/0", func(f File) error { return SetAside(f, size) }) // tried again later
}

// SetAside takes room on the disk for the first bytes of an empty file.
func SetAside(f File, size int64) error {
	err := Allocate(f, 0, 0, size)
	if Unsupported(err) {
		_, err = f.WriteAt(make([]byte, size), 0)
	}
	return err
}

// WithReserve runs work that frees room. If the disk is too full for that, it
// gives up the reserve and runs it again.
func (s *Store) WithReserve(work func() error) error {
	defer s.KeepReserve()
	err := work()
	if !Full(err) || s.ReadOnly {
		return err
	}
	// Some disks give the room out again only once its removal is stored.
	removeErr := errors.Join(RemoveAll(s.Private, reserveDir), s.Private.Sync(Contents))
	if removeErr != nil {
		return errors.Join(err, removeErr)
	}
	return work()
}
