//go:build linux

package launcher

import (
	"context"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"unicode"

	"golang.org/x/sys/unix"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/protect"
)

// storeEnding makes a store's name of its mount point's, as in the systemd unit.
const storeEnding = ".store"

// A folderChoice says where an archive is to be.
type folderChoice struct {
	Adopt  bool   `json:"adopt"`  // Folder itself becomes the archive
	Folder Path   `json:"folder"` // or else a new one is made in it
	Name   string `json:"name"`   // of the new one
}

// An origin says where an archive's store comes from.
type origin string

const (
	fromNothing origin = "new"
	fromFolder  origin = "folder" // which is renamed, so that the mount can have its name
	fromStore   origin = "store"  // which has its name already
)

// A placement is a folderChoice that has been checked.
type placement struct {
	Store  Path   `json:"store"`
	Dir    Path   `json:"dir"`
	Origin origin `json:"origin"`
}

// place checks a choice of folder, and changes nothing.
func (l *Launcher) place(c folderChoice) (p placement, err error) {
	folder, err := chosenFolder(c.Folder)
	if err != nil {
		return p, err
	}
	if c.Adopt {
		p, err = l.placeAdopted(folder)
	} else {
		p, err = placeNew(folder, strings.TrimSpace(c.Name))
	}
	if err != nil {
		return p, err
	}
	all, err := l.archives()
	if err != nil {
		return p, err
	}
	for _, a := range all {
		switch {
		case a.Store == p.Store || a.Dir == p.Dir:
			return p, fmt.Errorf("%s is in your list of archives already", a.Dir)
		case p.Dir.within(a.Dir):
			return p, fmt.Errorf("%s is part of an archive: choose another folder", folder)
		case a.Store.within(p.Dir) || a.Dir.within(p.Dir):
			return p, fmt.Errorf("%s holds the archive %s: choose another folder", p.Dir, a.name())
		}
	}
	if err := checkOutsideArchives(p.Dir.parent()); err != nil {
		return p, err
	}
	if err := checkWritable(p.Dir.parent(), roomForStore); err != nil {
		return p, err
	}
	return p, mounts.CheckSystem(false)
}

func placeNew(parent Path, name string) (placement, error) {
	const longest = 200 // bytes, which leaves room for the endings
	switch {
	case name == "":
		return placement{}, errors.New("give the archive a name")
	case strings.Contains(name, "/") || strings.ContainsFunc(name, unicode.IsControl):
		return placement{}, errors.New("a folder's name cannot have a slash or a line break in it")
	case strings.HasPrefix(name, "."):
		return placement{}, errors.New("a name that starts with a dot would hide the folder")
	case len(name) > longest:
		return placement{}, errors.New("that name is too long")
	}
	p := placement{Dir: parent.join(name), Store: parent.join(name + storeEnding), Origin: fromNothing}
	for _, path := range []Path{p.Dir, p.Store} {
		if exists(path) {
			return p, fmt.Errorf("the name is in use: there is a %s already. Choose another, or protect that folder", path)
		}
	}
	return p, nil
}

func (l *Launcher) placeAdopted(folder Path) (placement, error) {
	p := placement{Dir: folder, Store: folder + storeEnding, Origin: fromFolder}
	if dir, ok := strings.CutSuffix(string(folder), storeEnding); ok && isStore(folder) {
		p = placement{Dir: Path(dir), Store: folder}
	}
	if isStore(p.Store) {
		p.Origin = fromStore
		if holdsFiles(p.Dir) && !(archive{Store: p.Store}).mounted() {
			return p, fmt.Errorf("the archive in %s would be mounted at %s, and hide the files there: rename that folder first", p.Store, p.Dir)
		}
		return p, nil
	}
	if err := l.checkMovable(folder); err != nil {
		return p, err
	}
	if exists(p.Store) {
		return p, fmt.Errorf("the name %s is in use, and the archive needs it: rename what has it", p.Store)
	}
	return p, nil
}

// checkMovable refuses a folder that cannot be renamed, or that too much depends on.
func (l *Launcher) checkMovable(folder Path) error {
	own, _ := os.UserHomeDir() // the keys are nearly always in it
	for _, needed := range []string{own, l.Home.Dir()} {
		resolved, err := mounts.Resolve(needed)
		if err == nil && Path(resolved).within(folder) {
			return fmt.Errorf("%s holds your settings or your keys: choose a folder inside it", folder)
		}
	}
	m, err := mounts.Containing(string(folder))
	switch {
	case err != nil:
		return err
	case m.Ours():
		return fmt.Errorf("%s is part of an archive already", folder)
	case m.Dir == string(folder):
		return fmt.Errorf("%s is a whole disk: choose a folder on it", folder)
	}
	if err := unix.Access(string(folder), unix.R_OK|unix.W_OK|unix.X_OK); err != nil {
		return fmt.Errorf("nothing can be saved in %s (%w): choose another folder", folder, err)
	}
	return nil
}

// checkNothingHidden refuses a folder with something in it that a mount would not show.
func checkNothingHidden(ctx context.Context, folder Path) error {
	return filepath.WalkDir(string(folder), func(path string, e fs.DirEntry, err error) error {
		if Path(path) == folder.join(protect.ControlName) && isStore(folder) {
			return fs.SkipDir
		}
		if err != nil {
			return fmt.Errorf("%s cannot be read (%w), and so cannot be protected", path, cause(err))
		}
		name := e.Name()
		if name == protect.ControlName || strings.HasSuffix(name, protect.StatusSuffix) || strings.HasSuffix(name, protect.EvidenceSuffix) {
			return fmt.Errorf("an archive keeps names such as that of %s for its proofs, and would hide it: rename it or move it out first", path)
		}
		if e.IsDir() && !sameDisk(Path(path), folder) {
			if m, err := mounts.Containing(path); err == nil && m.Dir == path {
				return fmt.Errorf("another disk or archive is mounted at %s: unmount it first", path)
			}
		}
		return ctx.Err()
	})
}

// checkApart checks a folder that is to hold a copy or a backup, and so must outlast an archive.
func (p placement) checkApart(chosen Path, room uint64) (Path, error) {
	folder, err := chosenFolder(chosen)
	if err != nil {
		return "", err
	}
	if p.Dir != "" && folder.within(p.Dir) {
		return "", fmt.Errorf("%s is part of the archive: choose a folder outside it", folder)
	}
	if err := checkOutsideArchives(folder); err != nil {
		return "", err
	}
	return folder, checkWritable(folder, room)
}
