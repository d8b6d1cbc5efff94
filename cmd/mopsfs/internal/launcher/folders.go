//go:build linux

package launcher

import (
	"cmp"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"strings"
)

// A folderListing is what the page needs to let a folder be chosen without typing.
type folderListing struct {
	Path    Path   `json:"path"`
	Folders []Path `json:"folders"`
	Home    Path   `json:"home"`  // the user's own folder
	Disks   []Path `json:"disks"` // where desktops and administrators mount them
}

// listFolders answers for the path in the query, or else for the user's own folder.
func listFolders(w http.ResponseWriter, r *http.Request) {
	home, _ := os.UserHomeDir() // without one, choosing starts at the top
	listing, user := folderListing{Disks: []Path{}}, filepath.Base(home)
	listing.Home, _ = chosenFolder(Path(home))
	for _, dir := range []Path{"/media", Path("/media").join(user), Path("/run/media").join(user), "/mnt"} {
		disks, _ := subfolders(dir) // few machines have them all
		for _, disk := range disks {
			if !sameDisk(disk, dir) {
				listing.Disks = append(listing.Disks, disk)
			}
		}
	}
	var err error
	listing.Path, err = chosenFolder(cmp.Or(Path(r.URL.Query().Get("path")), listing.Home, "/"))
	if err == nil {
		listing.Folders, err = subfolders(listing.Path)
	}
	answer(w, listing, err)
}

// subfolders leaves out what file managers hide.
func subfolders(dir Path) ([]Path, error) {
	entries, err := os.ReadDir(string(dir))
	if err != nil {
		return nil, fmt.Errorf("%s cannot be read: %w", dir, cause(err))
	}
	folders := []Path{}
	for _, e := range entries {
		path, isFolder := dir.join(e.Name()), e.IsDir()
		if e.Type() == fs.ModeSymlink {
			target, err := os.Stat(string(path))
			isFolder = err == nil && target.IsDir()
		}
		if isFolder && !strings.HasPrefix(e.Name(), ".") {
			folders = append(folders, path)
		}
	}
	return folders, nil
}
