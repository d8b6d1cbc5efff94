package disk

import (
	"errors"
	"slices"
	"strings"
	"unsafe"

	"golang.org/x/sys/unix"
)

// DefaultList is the extended attribute with the ACL that a directory hands down.
const DefaultList = "system.posix_acl_default"

// XattrNames returns, in order, the names of the extended attributes of a name in
// dir, or with the empty name of dir itself. On a disk without them there are none.
func XattrNames(dir File, name string) ([]string, error) {
	list, err := sized(func(dest []byte) (int, error) {
		if name == "" {
			return ListXattr(dir, dest)
		}
		return listXattrAt(dir, name, dest)
	})
	if Unsupported(err) {
		return nil, nil
	} else if len(list) == 0 {
		return nil, err
	}
	names := strings.Split(strings.TrimSuffix(string(list), "\x00"), "\x00")
	slices.Sort(names)
	return names, nil
}

func listXattrAt(dir File, name string, dest []byte) (size int, err error) {
	namePtr, err := unix.BytePtrFromString(name)
	if err != nil {
		return 0, err
	}
	err = dir.Control(func(fd int) (err error) {
		n, _, errno := unix.Syscall6(unix.SYS_LISTXATTRAT, uintptr(fd), uintptr(unsafe.Pointer(namePtr)), unix.AT_SYMLINK_NOFOLLOW,
			uintptr(unsafe.Pointer(unsafe.SliceData(dest))), uintptr(len(dest)), 0)
		size = int(n)
		if errno != 0 { // as before Linux 6.13
			size, err = unix.Llistxattr(proc(fd)+"/"+name, dest)
		}
		return err
	})
	return size, err
}

// Xattr returns the value of an extended attribute.
func Xattr(f File, name string) ([]byte, error) {
	return sized(func(dest []byte) (int, error) { return GetXattr(f, name, dest) })
}

// sized runs a call that tells how much room it needs when it is given none.
func sized(call func(dest []byte) (int, error)) ([]byte, error) {
	size, err := call(nil)
	if err != nil || size == 0 {
		return nil, err
	}
	dest := make([]byte, size)
	size, err = call(dest)
	if errors.Is(err, unix.ERANGE) { // it has grown meanwhile
		dest = make([]byte, 1<<16) // the most that Linux hands over
		size, err = call(dest)
	}
	if err != nil {
		return nil, err
	}
	return dest[:size], nil
}
