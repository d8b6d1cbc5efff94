package bundle

import (
	"archive/zip"
	"errors"
	"io"
	"io/fs"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/asic"
)

// A Format is what a ZIP file or a folder is, by what it holds.
type Format string

// The formats.
const (
	FormatUnknown   Format = ""
	FormatBundle    Format = "bundle"
	FormatContainer Format = "container" // ASiC
)

// ErrFormat says that something is neither a bundle nor an ASiC container.
var ErrFormat = errors.New("it is neither a bundle nor an ASiC container")

// Detect tells a bundle or container by its content, whatever it is called. It
// reads little more than the ZIP directory, and checks nothing. Other ZIP files,
// such as office documents, and what cannot be read are FormatUnknown.
func Detect(r io.ReaderAt, size int64) Format {
	z, err := zip.NewReader(r, size)
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) || len(z.File) > maxEntries {
		return FormatUnknown
	}
	return detect(func(dir string) *node { return listZip(z, dir) })
}

// DetectFS is [Detect] for a folder. It lists only the folders at the top.
func DetectFS(fsys fs.FS) Format {
	return detect(func(dir string) *node {
		n := &node{kind: evidence.KindDirectory}
		_ = n.list(fsys, dir) // what could be listed may tell, and opening it reports the rest
		return n
	})
}

// OpenAny is [Open] or [OpenContainer], as [Detect] says. If it says neither, the
// error is [ErrFormat].
func OpenAny(r io.ReaderAt, size int64) (*Reader, error) {
	switch Detect(r, size) {
	case FormatBundle:
		return Open(r, size)
	case FormatContainer:
		return OpenContainer(r, size)
	}
	return nil, ErrFormat
}

// Format says which of the two it is.
func (r *Reader) Format() Format {
	if r.container {
		return FormatContainer
	}
	return FormatBundle
}

// maxWrappers is how many folders around a bundle are looked through to detect it.
const maxWrappers = 16

// detect looks at the top folder, and at those that it only wraps. list returns a
// folder with its children, and without theirs.
//
// A bundle may hold the files of a container as documents, and our containers have
// a .mops folder. So what only a bundle has comes first, and that folder last.
func detect(list func(dir string) *node) Format {
	dir := "."
	for range maxWrappers {
		n := list(dir)
		inside := func(name string) []*node {
			if !n.holds(name, evidence.KindDirectory) {
				return nil
			}
			return list(join(dir, name)).sorted()
		}
		control := inside(controlName)
		switch {
		case n.holds(evidenceName, evidence.KindFile) || slices.ContainsFunc(control, func(n *node) bool { return n.spelled == readmeName }):
			return FormatBundle
		case n.mayBeContainer(inside(asic.MetaFolder)):
			return FormatContainer
		case slices.ContainsFunc(control, func(n *node) bool { return strings.HasSuffix(n.spelled, signatureExt) }):
			return FormatBundle
		}
		inner := n.wrapped() // to which __MACOSX looks empty, and so like litter
		if inner == nil {
			break
		}
		dir = join(dir, inner.spelled)
	}
	return FormatUnknown
}

func (n *node) holds(name string, kind evidence.Kind) bool {
	child := n.child(name)
	return child != nil && child.kind == kind
}

// mayBeContainer goes by the media type of n, and without one by what its META-INF
// holds. Office documents have both, and may have signatures there too.
func (n *node) mayBeContainer(meta []*node) bool {
	if n.holds(asic.TypeFile, evidence.KindFile) {
		return checkMediaType(n.child(asic.TypeFile)) == nil
	}
	return slices.ContainsFunc(meta, func(file *node) bool {
		_, isEvidence := asic.KindOf(asic.MetaFolder + "/" + file.spelled)
		return isEvidence
	})
}

// listZip returns the folder dir of z, with its children alone. It lets pass what
// [readTree] refuses, so that a bad bundle is refused as one, with the cause.
func listZip(z *zip.Reader, dir string) *node {
	n, prefix := &node{kind: evidence.KindDirectory}, join(dir, "")
	for _, f := range z.File {
		path := strings.TrimPrefix(strings.ReplaceAll(f.Name, `\`, "/"), "./")
		rest, inside := strings.CutPrefix(strings.TrimLeft(path, "/"), prefix)
		name, _, isFolder := strings.Cut(rest, "/")
		switch {
		case !inside || name == "" || n.child(name) != nil:
		case isFolder || f.Mode().IsDir():
			n.adopt(&node{spelled: name, kind: evidence.KindDirectory})
		default:
			n.adopt(&node{spelled: name, kind: evidence.KindFile, file: f})
		}
	}
	return n
}
