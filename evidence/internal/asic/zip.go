package asic

import (
	"archive/zip"
	"bytes"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"path"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/unicode/norm"

	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/zipcheck"
)

// ErrNoContainer says that a ZIP file is something else, such as an office document.
var ErrNoContainer = errors.New("it is a ZIP file, and no ASiC container")

// Caps on a container whose signatures are checked.
const (
	maxEntries    = 100_000
	freeExpansion = 64 << 20
	maxExpansion  = 100       // times its size, on top of that
	maxEvidence   = 128 << 20 // of signatures, manifests and timestamps together
)

// Matches reports whether a file that starts with head is a ZIP file, and not by its
// first entry an office document.
func Matches(head []byte) bool {
	const nameAt = 30
	if !bytes.HasPrefix(head, []byte("PK\x03\x04")) || len(head) < nameAt {
		return false
	}
	return !slices.ContainsFunc([]string{"[Content_Types].xml", TypeFile + "application/vnd.oasis.", TypeFile + "application/epub"},
		func(other string) bool { return bytes.HasPrefix(head[nameAt:], []byte(other)) })
}

// unzip returns the files of a container, by their paths with accents composed. If it was
// unpacked and zipped again inside a folder, the paths start there.
func unzip(file *io.SectionReader) (map[string]*docsig.Content, error) {
	source := &zipcheck.Source{ReaderAt: file}
	z, err := zip.NewReader(source, file.Size())
	if err != nil && !errors.Is(err, zip.ErrInsecurePath) {
		return nil, fmt.Errorf("it cannot be read as a ZIP file: %w", err)
	}
	top, found := topFolder(z.File)
	switch {
	case !found:
		return nil, ErrNoContainer
	case len(z.File) > maxEntries:
		return nil, exceeds(maxEntries, "entries")
	}
	files, room, held := map[string]*docsig.Content{}, freeExpansion+maxExpansion*uint64(file.Size()), uint64(0)
	for _, f := range z.File {
		if err := checkEntry(f); err != nil {
			return nil, fmt.Errorf("%.200q: %w", f.Name, err)
		}
		name, inside := strings.CutPrefix(pathOf(f), top)
		if !inside {
			name = "../" + name
		}
		switch {
		case isFolder(f):
			continue
		case files[name] != nil:
			return nil, fmt.Errorf("the name %.200q is a duplicate", name)
		case f.UncompressedSize64 > room:
			return nil, fmt.Errorf("unpacked, the container exceeds the cap of %d times its size plus %d MiB", maxExpansion, freeExpansion>>20)
		}
		if _, isEvidence := KindOf(name); isEvidence {
			held += f.UncompressedSize64
		}
		room, files[name] = room-f.UncompressedSize64, &docsig.Content{Name: name, Open: f.Open}
	}
	if held > maxEvidence {
		return nil, exceeds(maxEvidence>>20, "MiB of signatures, manifests and timestamps")
	}
	if err := source.CheckLocalHeaders(z.File); err != nil {
		return nil, err
	}
	return files, checkMediaType(files[TypeFile])
}

func pathOf(f *zip.File) string {
	name := f.Name
	if !utf8.ValidString(name) {
		name = zipcheck.Decodings(name)[0]
	}
	return path.Clean(norm.NFC.String(strings.ReplaceAll(name, `\`, "/")))
}

func isFolder(f *zip.File) bool { return f.Mode().IsDir() || strings.HasSuffix(f.Name, `\`) }

// topFolder returns the start of the paths in the outermost folder that has a mimetype
// or evidence.
func topFolder(files []*zip.File) (top string, found bool) {
	for _, f := range files {
		name := pathOf(f)
		folder, rest, _ := strings.Cut("/"+name, "/"+MetaFolder+"/")
		_, isEvidence := KindOf(MetaFolder + "/" + rest)
		if name == TypeFile {
			return "", true
		}
		if folder = strings.TrimPrefix(folder+"/", "/"); isEvidence && (!found || len(folder) < len(top)) {
			top, found = folder, true
		}
	}
	return top, found
}

func checkEntry(f *zip.File) error {
	switch name := pathOf(f); {
	case !fs.ValidPath(name) || slices.Contains(strings.Split(strings.ReplaceAll(f.Name, `\`, "/"), "/"), "..") || strings.Contains(name, "\x00"):
		return errors.New("the path escapes from the container, or has a NUL in it")
	case f.Flags&zipcheck.FlagEncrypted != 0:
		return errors.New("it is encrypted")
	case f.Method != zip.Store && f.Method != zip.Deflate:
		return fmt.Errorf("it is compressed by method %d, and not by deflate", f.Method)
	case isFolder(f) && f.UncompressedSize64 > 0:
		return errors.New("it is a folder, and has bytes like a file")
	case !isFolder(f) && !f.Mode().IsRegular():
		return errors.New("it is neither a file nor a folder")
	}
	return zipcheck.CheckUnicodePath(f.Name, f.Extra)
}

// checkMediaType lets a container pass that has none.
func checkMediaType(file *docsig.Content) error {
	if file == nil {
		return nil
	}
	r, err := file.Open()
	if err != nil {
		return err
	}
	defer func() { _ = r.Close() }()
	b, err := io.ReadAll(io.LimitReader(r, 100))
	if mediaType := strings.TrimSpace(string(b)); err == nil && (len(b) == 100 || mediaType != Simple && mediaType != Extended) {
		return ErrNoContainer
	}
	return err
}

// descriptions are the files in which a container describes itself. No signature need cover them.
var descriptions = []string{TypeFile, MetaFolder + "/manifest.xml", MetaFolder + "/container.xml", MetaFolder + "/metadata.xml"}

// contentOf returns the files that a signature should cover: all but evidence and descriptions.
func contentOf(files map[string]*docsig.Content) (content []*docsig.Content) {
	for _, name := range slices.Sorted(maps.Keys(files)) {
		if _, isEvidence := KindOf(name); !isEvidence && !slices.Contains(descriptions, name) {
			content = append(content, files[name])
		}
	}
	return content
}
