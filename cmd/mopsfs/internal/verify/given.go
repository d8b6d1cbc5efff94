package verify

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence/bundle"
)

// A File is what a browser hands over. It has no folders, only names with slashes.
type File struct {
	Name string
	Size int64
	Open func() (bundle.Source, error)
}

// InputsOf puts files back into their folders, and returns what is to be checked.
// A folder that is no bundle and has no record stands for what it holds.
func InputsOf(files []File) ([]Input, error) {
	top := &givenNode{children: map[string]*givenNode{}}
	for _, f := range files {
		if err := top.add(f); err != nil {
			return nil, fmt.Errorf("%.200q: %w", f.Name, err)
		}
	}
	return top.inputs(top, ""), nil
}

// A givenNode is a file or a folder, and its own fs.FileInfo. The top one is an fs.FS.
type givenNode struct {
	name     string
	file     File
	children map[string]*givenNode // nil for a file
}

const maxDepth = 1000

func (n *givenNode) add(f File) error {
	names := strings.Split(f.Name, "/")
	if len(names) > maxDepth || slices.ContainsFunc(names, func(name string) bool { return name == "" || name == "." || name == ".." }) {
		return errors.New("it is not the name of a file")
	}
	for i, name := range names {
		child, last := n.children[name], i == len(names)-1
		switch {
		case child != nil && (last || !child.IsDir()):
			return errors.New("the name was given twice")
		case last:
			child = &givenNode{name: name, file: f}
		case child == nil:
			child = &givenNode{name: name, children: map[string]*givenNode{}}
		}
		n.children[name], n = child, child
	}
	return nil
}

func (n *givenNode) sorted() []*givenNode {
	return slices.SortedFunc(maps.Values(n.children), func(a, b *givenNode) int { return strings.Compare(a.name, b.name) })
}

func (n *givenNode) inputs(top fs.FS, prefix string) (inputs []Input) {
	for _, child := range n.sorted() {
		in := Input{prefix + child.name, top, prefix + child.name}
		switch {
		case isLitter(child.name):
		case child.IsDir() && n.children[child.name+recordSuffix] == nil && KindOf(in) == Folder:
			inputs = append(inputs, child.inputs(top, in.Path+"/")...)
		default:
			inputs = append(inputs, in)
		}
	}
	return inputs
}

// isLitter reports whether a name is one that file managers or mounts put beside documents.
func isLitter(name string) bool {
	return strings.HasPrefix(name, "._") || strings.HasSuffix(name, statusSuffix) ||
		slices.Contains([]string{controlFolder, "__MACOSX", ".DS_Store", "Thumbs.db", "desktop.ini"}, name)
}

func (n *givenNode) Stat(name string) (fs.FileInfo, error) { return n.find(name) }

func (n *givenNode) find(name string) (*givenNode, error) {
	if name = path.Clean(name); name == "." {
		return n, nil
	}
	for step := range strings.SplitSeq(name, "/") {
		if n = n.children[step]; n == nil {
			return nil, &fs.PathError{Op: "open", Path: name, Err: fs.ErrNotExist}
		}
	}
	return n, nil
}

func (n *givenNode) ReadDir(name string) (entries []fs.DirEntry, err error) {
	dir, err := n.find(name)
	if err != nil {
		return nil, err
	}
	for _, child := range dir.sorted() {
		entries = append(entries, fs.FileInfoToDirEntry(child))
	}
	return entries, nil
}

// Open opens files only. Folders are read with ReadDir.
func (n *givenNode) Open(name string) (fs.File, error) {
	found, err := n.find(name)
	if err != nil {
		return nil, err
	} else if found.IsDir() {
		return nil, &fs.PathError{Op: "open", Path: name, Err: errors.New("it is a folder")}
	}
	source, err := found.file.Open()
	if err != nil {
		return nil, err
	}
	return givenFile{seekableFile{io.NewSectionReader(source, 0, found.Size()), source}, found}, nil
}

func (n *givenNode) Name() string       { return n.name }
func (n *givenNode) Size() int64        { return n.file.Size }
func (n *givenNode) ModTime() time.Time { return time.Time{} }
func (n *givenNode) IsDir() bool        { return n.children != nil }
func (n *givenNode) Sys() any           { return nil }

func (n *givenNode) Mode() fs.FileMode {
	if n.IsDir() {
		return fs.ModeDir | 0o555
	}
	return 0o444
}

type givenFile struct {
	seekableFile
	node *givenNode
}

func (f givenFile) Stat() (fs.FileInfo, error) { return f.node, nil }
