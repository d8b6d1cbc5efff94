package whole

import (
	"errors"
	"fmt"
	"io/fs"
	"os"

	"golang.org/x/sys/unix"
)

// openUnnamed returns nil if it cannot make a file without a name.
func openUnnamed(dir string, mode fs.FileMode) *os.File {
	f, _ := os.OpenFile(dir, os.O_RDWR|unix.O_TMPFILE, mode) // any lasting cause comes up again
	return f
}

func linkUnnamed(f *os.File, name string) error {
	return unix.Linkat(unix.AT_FDCWD, fmt.Sprintf("/proc/self/fd/%d", f.Fd()), unix.AT_FDCWD, name, unix.AT_SYMLINK_FOLLOW)
}

// renameNew is a rename that replaces nothing, where the disk has one.
func renameNew(from, to string) error {
	err := unix.Renameat2(unix.AT_FDCWD, from, unix.AT_FDCWD, to, unix.RENAME_NOREPLACE)
	if errors.Is(err, unix.EINVAL) {
		return errors.ErrUnsupported
	}
	return err
}
