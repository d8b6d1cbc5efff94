// Package emblems holds the Nautilus extension that shows each file's state, and
// its icons. The script "packaging/files" installs the same folder.
package emblems

import (
	"embed"
	"io/fs"
	"strings"
)

//go:embed share/icons share/nautilus-python/extensions/*.py
var share embed.FS

// Compiled matches what Python makes of the extension, below a data directory.
const Compiled = "nautilus-python/extensions/__pycache__/mopsfs_emblems.*.pyc"

// Files yields the path of each file below a data directory such as
// ~/.local/share, and its content.
func Files(yield func(path, content string) bool) {
	_ = fs.WalkDir(share, "share", func(path string, entry fs.DirEntry, _ error) error { // what is embedded can be read
		if entry.IsDir() {
			return nil
		}
		content, _ := share.ReadFile(path)
		if !yield(strings.TrimPrefix(path, "share/"), string(content)) {
			return fs.SkipAll
		}
		return nil
	})
}
