//go:build linux

package launcher

import (
	"encoding/base64"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"

	"github.com/dustin/go-humanize"
	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/protect"
)

// A Path is one on this machine. JSON has it in base64, since it need not be UTF-8.
type Path string

// MarshalText implements encoding.TextMarshaler.
func (p Path) MarshalText() ([]byte, error) {
	return base64.StdEncoding.AppendEncode(nil, []byte(p)), nil
}

// UnmarshalText implements encoding.TextUnmarshaler.
func (p *Path) UnmarshalText(text []byte) error {
	b, err := base64.StdEncoding.AppendDecode(nil, text)
	*p = Path(b)
	return err
}

func (p Path) join(name string) Path { return Path(filepath.Join(string(p), name)) }
func (p Path) parent() Path          { return Path(filepath.Dir(string(p))) }

// within reports whether p is dir or lies below it.
func (p Path) within(dir Path) bool {
	_, ok := mounts.Within(string(p), string(dir))
	return ok
}

func exists(p Path) bool {
	_, err := os.Lstat(string(p))
	return err == nil
}

func holdsFiles(dir Path) bool {
	f, err := os.OpenFile(string(dir), os.O_RDONLY|unix.O_DIRECTORY, 0)
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	names, _ := f.Readdirnames(1)
	return len(names) > 0
}

// freeName returns stem+ending, with a number between them if that name is taken.
func freeName(stem Path, ending string) Path {
	name := stem + Path(ending)
	for n := 2; exists(name); n++ {
		name = Path(fmt.Sprintf("%s-%d%s", stem, n, ending))
	}
	return name
}

// rename renames a directory within its parent, and replaces nothing.
func rename(from, to Path) error {
	if err := os.Rename(string(from), string(to)); err != nil {
		return fmt.Errorf("%s cannot be renamed: %w", from, cause(err))
	}
	whole.SyncDir(string(to.parent()))
	return nil
}

// cause returns what the system said, without the call and the path.
func cause(err error) error {
	if errno, ok := errors.AsType[unix.Errno](err); ok {
		return errno
	}
	return err
}

// chosenFolder returns the real path of a folder that was chosen on the page.
func chosenFolder(chosen Path) (Path, error) {
	if !filepath.IsAbs(string(chosen)) {
		return "", errors.New("choose a folder")
	}
	resolved, err := mounts.Resolve(string(chosen))
	if err != nil {
		return "", err
	}
	stat, err := os.Stat(resolved)
	switch {
	case errors.Is(err, fs.ErrNotExist):
		return "", fmt.Errorf("%s is not there: if it is on another disk, connect that", chosen)
	case err != nil:
		return "", fmt.Errorf("%s cannot be used: %w", chosen, cause(err))
	case !stat.IsDir():
		return "", fmt.Errorf("%s is not a folder", chosen)
	}
	return Path(resolved), nil
}

// checkOutsideArchives refuses a path in a mount or in a store.
func checkOutsideArchives(p Path) error {
	m, err := mounts.Containing(string(p))
	if err != nil {
		return err
	}
	if _, inStore := protect.Enclosing(string(p)); inStore || m.Ours() {
		return fmt.Errorf("%s is part of an archive: choose another folder", p)
	}
	return nil
}

// The least room that is asked for.
const (
	roomForStore  = 32 << 20
	roomForBackup = 1 << 20
)

// checkWritable finds out, by trying, whether something can be made in a folder.
func checkWritable(dir Path, room uint64) error {
	var disk unix.Statfs_t
	known := unix.Statfs(string(dir), &disk) == nil && disk.Blocks > 0
	probe, err := os.MkdirTemp(string(dir), ".mopsfs-")
	if err == nil {
		err = os.Remove(probe)
	}
	if err != nil {
		return fmt.Errorf("nothing can be saved in %s (%w): choose another folder", dir, cause(err))
	}
	if free := disk.Bavail * uint64(disk.Bsize); known && free < room {
		return fmt.Errorf("the disk of %s is too full: it has %s free, and this takes %s", dir, humanize.IBytes(free), humanize.IBytes(room))
	}
	return nil
}

func sameDisk(a, b Path) bool {
	var first, second unix.Stat_t
	return unix.Stat(string(a), &first) == nil && unix.Stat(string(b), &second) == nil && first.Dev == second.Dev
}
