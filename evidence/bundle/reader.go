package bundle

import (
	"archive/zip"
	"bytes"
	"compress/flate"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/zipcheck"
)

// A bundle may unpack to freeExpansion bytes, and maxExpansion times its size
// on top. Ours never expand; this leaves room for one that was zipped again.
const (
	freeExpansion = 64 << 20
	maxExpansion  = 100
)

// Evidence and signatures are held in memory, so they have a tighter cap, which
// no other entry can raise: each may unpack to maxHeldExpansion times its own
// packed size, and all together to freeHeldExpansion more.
const (
	freeHeldExpansion = 16 << 20
	maxHeldExpansion  = 25
)

// A path may imply folders that have no entry. Each costs far more memory than its
// name takes in the file, so there may be freeImplied, and impliedPerEntry more for each entry.
const (
	freeImplied     = 100_000
	impliedPerEntry = 4
)

var errTooMany = fmt.Errorf("the bundle exceeds the cap of %d entries", maxEntries)

// A Reader is a bundle or container whose structure has been found sound. It is
// safe for concurrent use.
type Reader struct {
	top       *node
	wrapper   string // the folders around top
	container bool   // it is an ASiC container
}

// A node is a name in the ZIP file, or in the folder that it was unpacked to.
type node struct {
	spelled  string
	kind     evidence.Kind
	file     storedFile       // nil for a folder that only the paths in it imply
	children map[string]*node // by the composed form of their spelling
}

// A storedFile is the bytes and attributes of a node. A link's bytes are its target.
type storedFile interface {
	Open() (io.ReadCloser, error)
	FileInfo() fs.FileInfo
}

// Open reads the directory of a bundle, which must stay readable as long as the
// Reader or its items are in use. It refuses a ZIP file that is no bundle, that
// would unpack outside its folder or beyond the caps, or of which two programs
// could unpack different things.
func Open(r io.ReaderAt, size int64) (*Reader, error) {
	root, err := readTree(r, size, isBundleEvidence)
	if err != nil {
		return nil, err
	}
	return openBundle(root)
}

func isBundleEvidence(names []string) bool {
	last := len(names) - 1
	return names[last] == evidenceName || last > 0 && names[last-1] == controlName && names[last] != readmeName
}

// readTree reads a ZIP file's directory. isHeld tells by the names in its path
// whether an entry will be read into memory.
func readTree(r io.ReaderAt, size int64, isHeld func(names []string) bool) (*node, error) {
	source := &zipcheck.Source{ReaderAt: r}
	z, err := zip.NewReader(source, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) { // split says which path
		return nil, fmt.Errorf("it cannot be read as a ZIP file: %w", err)
	}
	if len(z.File) > maxEntries {
		return nil, errTooMany
	}
	t := tree{root: &node{kind: evidence.KindDirectory}, isHeld: isHeld, room: freeExpansion + maxExpansion*uint64(size)}
	t.heldRoom, t.maxImplied = freeHeldExpansion, min(maxEntries, freeImplied+impliedPerEntry*len(z.File))
	for _, f := range z.File {
		if err := t.add(f); err != nil {
			return nil, fmt.Errorf("%.200q: %w", f.Name, err)
		}
	}
	if err := source.CheckLocalHeaders(z.File); err != nil {
		return nil, err
	}
	return t.root, nil
}

// A tree is the nodes of a ZIP file as they are gathered.
type tree struct {
	root       *node
	isHeld     func(names []string) bool
	room       uint64 // how many more bytes may be unpacked
	heldRoom   uint64 // what is left of freeHeldExpansion
	implied    int    // how many folders have been made for the paths in them
	maxImplied int
}

// hold applies the caps on what is read into memory, if the file with those names is.
func (t *tree) hold(f *zip.File, names []string) error {
	if len(names) == 0 || !t.isHeld(names) {
		return nil
	}
	size := f.UncompressedSize64
	excess := size - min(size, maxHeldExpansion*min(size, f.CompressedSize64))
	switch {
	case size > evidence.MaxFileSize:
		return fmt.Errorf("it exceeds the cap of %d GiB for evidence", evidence.MaxFileSize>>30)
	case excess > t.heldRoom:
		return fmt.Errorf("unpacked, the evidence exceeds the cap of %d times its packed size plus %d MiB", maxHeldExpansion, freeHeldExpansion>>20)
	}
	t.heldRoom -= excess
	return nil
}

func (t *tree) add(f *zip.File) error {
	switch {
	case f.Flags&zipcheck.FlagEncrypted != 0:
		return errors.New("it is encrypted; unpack the bundle and zip it without a password")
	case f.Method != zip.Store && f.Method != zip.Deflate:
		return fmt.Errorf("it is compressed by method %d; unpack the bundle and zip it with deflate", f.Method)
	case f.UncompressedSize64 > t.room:
		return fmt.Errorf("unpacked, the bundle exceeds the cap of %d times its size plus %d MiB", maxExpansion, freeExpansion>>20)
	}
	t.room -= f.UncompressedSize64
	if err := zipcheck.CheckUnicodePath(f.Name, f.Extra); err != nil {
		return err
	}
	names, kind, err := split(f)
	if err == nil {
		err = t.hold(f, names)
	}
	if err != nil {
		return err
	}
	n := t.root
	for i, name := range names {
		wanted := evidence.KindDirectory
		if i == len(names)-1 {
			wanted = kind
		}
		child := n.child(name)
		if child == nil {
			child = &node{spelled: name, kind: wanted}
			n.adopt(child)
			if i < len(names)-1 {
				t.implied++
			}
		}
		if n = child; n.kind != wanted || n.spelled != name {
			return fmt.Errorf("the name %q is a duplicate", name)
		}
	}
	if t.implied > t.maxImplied {
		return fmt.Errorf("the bundle exceeds the cap of %d folders that have no entry of their own", t.maxImplied)
	}
	if n.file != nil || n.kind != kind {
		return errors.New("the name is a duplicate")
	}
	n.file = f
	return nil
}

// split returns the names in an entry's path, and what the last one is.
func split(f *zip.File) (names []string, kind evidence.Kind, err error) {
	path := strings.ReplaceAll(f.Name, `\`, "/")
	names = slices.DeleteFunc(strings.Split(path, "/"), func(name string) bool { return name == "" || name == "." })
	switch {
	case strings.HasPrefix(path, "/") || hasDrive(path) || slices.Contains(names, ".."):
		return nil, "", errors.New("the path escapes from the bundle's folder")
	case strings.Contains(path, "\x00"):
		return nil, "", errors.New("the path has a NUL in it")
	case len(names) > maxDepth:
		return nil, "", fmt.Errorf("the path exceeds the cap of %d names", maxDepth)
	case slices.ContainsFunc(names, func(name string) bool { return len(name) > maxName }):
		return nil, "", fmt.Errorf("a name exceeds the cap of %d bytes", maxName)
	}
	mode := f.Mode()
	if strings.HasSuffix(path, "/") {
		mode = fs.ModeDir
	}
	if mode.Type() == fs.ModeDir && f.UncompressedSize64 > 0 { // some programs would unpack it as a file
		return nil, "", errors.New("it is a folder, and has bytes like a file")
	}
	kind, err = kindOf(mode)
	return names, kind, err
}

func kindOf(mode fs.FileMode) (evidence.Kind, error) {
	switch mode.Type() {
	case fs.ModeDir:
		return evidence.KindDirectory, nil
	case fs.ModeSymlink:
		return evidence.KindSymlink, nil
	case 0:
		return evidence.KindFile, nil
	}
	return "", errors.New("it is neither a file, a folder nor a symbolic link")
}

// openBundle finds the top folder, inside any that were put around it.
func openBundle(n *node) (*Reader, error) {
	wrapper := "."
	for n.child(controlName) == nil && n.child(evidenceName) == nil {
		n = n.wrapped()
		if n == nil {
			return nil, fmt.Errorf("it is not a bundle: its top folder has neither %s nor %s", evidenceName, controlName)
		}
		wrapper = join(wrapper, n.spelled)
	}
	return &Reader{top: n, wrapper: wrapper}, nil
}

func (n *node) adopt(child *node) {
	if n.children == nil {
		n.children = map[string]*node{}
	}
	n.children[composed(child.spelled)] = child
}

// child returns nil if n is nil or has no such child.
func (n *node) child(spelled string) *node {
	if n == nil {
		return nil
	}
	return n.children[composed(spelled)]
}

func (n *node) sorted() []*node {
	if n == nil {
		return nil
	}
	return slices.SortedFunc(maps.Values(n.children), func(a, b *node) int { return strings.Compare(a.spelled, b.spelled) })
}

// open is the content of a file or link.
func (n *node) open() (io.ReadCloser, error) { return n.file.Open() }

func (n *node) size() int64 { return n.file.FileInfo().Size() }

// bytes reads evidence or a signature, whose size was checked when the bundle was opened.
func (n *node) bytes() ([]byte, error) {
	r, err := n.open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	b := bytes.NewBuffer(make([]byte, 0, n.size()+bytes.MinRead)) // it never has to grow
	_, err = b.ReadFrom(io.LimitReader(r, n.size()+1))            // the one more lets package zip reach its checksum
	return b.Bytes(), err
}

// damaged reports whether an error from reading an entry lies in the ZIP file's
// bytes, and not in the way to them.
func damaged(err error) bool {
	_, corrupt := errors.AsType[flate.CorruptInputError](err)
	return corrupt || errors.Is(err, zip.ErrChecksum) || errors.Is(err, zip.ErrFormat) || errors.Is(err, io.ErrUnexpectedEOF)
}
