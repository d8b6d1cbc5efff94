package bundle

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"strings"

	"mopsfs/evidence"
)

// OpenFS is [OpenAny] for a bundle or container that was unpacked, and gives the
// verdicts that its ZIP file would. It lists all folders and reads no document.
// Symbolic links are not followed; fsys must be an [fs.ReadLinkFS] if it has any.
func OpenFS(fsys fs.FS) (*Reader, error) {
	u, open := unpacked{fsys: fsys, isHeld: isBundleEvidence}, openBundle
	switch DetectFS(fsys) {
	case FormatBundle:
	case FormatContainer:
		u.isHeld, open = isContainerEvidence, openContainer
	default:
		if _, err := fs.ReadDir(fsys, "."); err != nil {
			return nil, err
		}
		return nil, ErrFormat
	}
	root := &node{kind: evidence.KindDirectory}
	if err := u.read(root, "."); err != nil {
		return nil, err
	}
	return open(root)
}

// unpacked reads the nodes of a folder, under the caps of a ZIP file.
type unpacked struct {
	fsys    fs.FS
	isHeld  func(names []string) bool
	entries int
}

// read gives n all that lies below the folder dir.
func (u *unpacked) read(n *node, dir string) error {
	if err := n.list(u.fsys, dir); err != nil {
		return err
	}
	u.entries += len(n.children)
	if u.entries > maxEntries {
		return errTooMany
	}
	for _, child := range n.sorted() {
		path := join(dir, child.spelled)
		names := strings.Split(path, "/")
		switch {
		case len(names) > maxDepth:
			return fmt.Errorf("%.200q: the path exceeds the cap of %d names", path, maxDepth)
		case child.kind == evidence.KindDirectory:
			if err := u.read(child, path); err != nil {
				return err
			}
		case u.isHeld(names) && child.size() > evidence.MaxFileSize:
			return fmt.Errorf("%.200q: it exceeds the cap of %d GiB for evidence", path, evidence.MaxFileSize>>30)
		}
	}
	return nil
}

// list gives n the children that the folder dir has, as far as they can be listed.
func (n *node) list(fsys fs.FS, dir string) error {
	entries, err := fs.ReadDir(fsys, dir)
	for _, entry := range entries {
		path := join(dir, entry.Name())
		if addErr := n.addUnpacked(fsys, path, entry); addErr != nil && err == nil {
			err = fmt.Errorf("%.200q: %w", path, addErr)
		}
	}
	return err
}

func (n *node) addUnpacked(fsys fs.FS, path string, entry fs.DirEntry) error {
	stat, err := entry.Info()
	if err != nil {
		return err
	}
	kind, err := kindOf(stat.Mode())
	if err != nil {
		return err
	}
	if n.child(entry.Name()) != nil {
		return errors.New("the name is a duplicate")
	}
	n.adopt(&node{spelled: entry.Name(), kind: kind, file: unpackedFile{fsys, path, stat}})
	return nil
}

type unpackedFile struct {
	fsys fs.FS
	path string
	stat fs.FileInfo
}

func (f unpackedFile) FileInfo() fs.FileInfo { return f.stat }

func (f unpackedFile) Open() (io.ReadCloser, error) {
	if f.stat.Mode().Type() != fs.ModeSymlink {
		return f.fsys.Open(f.path)
	}
	target, err := fs.ReadLink(f.fsys, f.path)
	return io.NopCloser(strings.NewReader(target)), err
}
