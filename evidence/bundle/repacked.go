package bundle

// This file undoes what Windows and macOS do to a bundle that is unpacked, and
// perhaps zipped again.

import (
	"bytes"
	"fmt"
	"slices"
	"strings"
	"unicode/utf8"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/zipcheck"
)

// trueNames returns the children of n, other than ours, by their true names.
// Where the evidence knows a name that a child's spelling may stand for, it is
// that one.
func (n *node) trueNames(known []string) (map[string]*node, error) {
	bySpelling := map[string]string{}
	for name, spelled := range spellAll(slices.DeleteFunc(known, func(name string) bool { return !validName(name) || len(name) > maxName })) {
		bySpelling[composed(spelled)] = name
	}
	named := map[string]*node{}
	for _, child := range n.sorted() {
		if child.spelled == controlName && child.kind == evidence.KindDirectory || child.spelled == evidenceName && child.kind == evidence.KindFile {
			continue
		}
		readings := []string{child.spelled}
		if !utf8.ValidString(child.spelled) {
			readings = zipcheck.Decodings(child.spelled)
		}
		name := unspell(readings[0])
		if i := slices.IndexFunc(readings, func(s string) bool { return bySpelling[composed(s)] != "" }); i >= 0 {
			name = bySpelling[composed(readings[i])]
		}
		if named[name] != nil {
			return nil, fmt.Errorf("the name %q is a duplicate", name)
		}
		named[name] = child
	}
	return named, nil
}

// wrapped returns the one folder in n, or nil if n holds anything else but litter.
func (n *node) wrapped() *node {
	rest := slices.DeleteFunc(n.sorted(), n.isLitter)
	if len(rest) != 1 || rest[0].kind != evidence.KindDirectory {
		return nil
	}
	return rest[0]
}

// litterNames are the files, in lower case, that file managers leave in a folder.
var litterNames = []string{".ds_store", "thumbs.db", "desktop.ini", ".directory"}

// litterForms are what systems and editors put before and after a file's name,
// to keep something beside it: macOS, LibreOffice, and Windows on a disk of Linux.
var litterForms = [][2]string{{"._", ""}, {".~lock.", "#"}, {"", ":Zone.Identifier"}}

// maxOwnerFile is more than the size of the file in which Microsoft Office notes
// who has a document open. Its name is that of the document only in part.
const maxOwnerFile = 256

// isLitter reports whether a child of n is of the sort that file managers and editors leave.
func (n *node) isLitter(child *node) bool {
	if child.kind != evidence.KindFile {
		return child.kind == evidence.KindDirectory && child.spelled == "__MACOSX" && child.onlyAppleDoubles()
	}
	for _, form := range litterForms {
		rest, starts := strings.CutPrefix(child.spelled, form[0])
		owner, ends := strings.CutSuffix(rest, form[1])
		if starts && ends && n.child(owner) != nil {
			return true
		}
	}
	return slices.Contains(litterNames, strings.ToLower(child.spelled)) || strings.HasPrefix(child.spelled, "~$") && child.size() < maxOwnerFile
}

func (n *node) onlyAppleDoubles() bool {
	if n.kind != evidence.KindDirectory {
		return n.kind == evidence.KindFile && (strings.HasPrefix(n.spelled, "._") || n.spelled == ".DS_Store")
	}
	return !slices.ContainsFunc(n.sorted(), func(child *node) bool { return !child.onlyAppleDoubles() })
}

// isFlattenedLink reports whether n is what Windows makes of a link to target:
// a file with the target as its text.
func (n *node) isFlattenedLink(target []byte) bool {
	if n.kind != evidence.KindFile || n.size() != int64(len(target)) {
		return false
	}
	b, err := n.bytes()
	return err == nil && bytes.Equal(b, target)
}
