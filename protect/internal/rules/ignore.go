package rules

import (
	"bytes"
	"fmt"
	"path"
	"slices"
	"strings"

	"mopsfs/info/text"
	"mopsfs/protect/internal/disk"
)

// The endings of the names that a mount gives to evidence.
const (
	StatusSuffix   = ".mops.status"
	EvidenceSuffix = ".mops.er.xml"
)

// UnusedSuffix ends the name of a proof that was copied in, until its file has taken
// it over. It is as long as EvidenceSuffix, so that either name fits if the other does.
const UnusedSuffix = ".mops.unused"

// Reserved reports whether a name is one that no file can be made under.
func Reserved(name string) bool {
	return name == disk.PrivateName || strings.HasSuffix(name, StatusSuffix) || strings.HasSuffix(name, EvidenceSuffix)
}

// DefaultPatterns is kept narrow: a file that is wrongly ignored has no proof.
const DefaultPatterns = `// Files whose names match a line here are not protected, and their status is
// "ignored". Lines are written as in .gitignore: "node_modules/" leaves out all
// in such a folder. A name that is protected already stays so. Changes count
// from the next mount.

// Editors
.*.sw[a-px]
.*.kate-swp
*~
.#*
#*#
.goutputstream-??????

// Office programs
.~lock.*#
lu??????*.tmp
~$*
~WR[A-Z]????.tmp

// Downloads and transfers
*.part
*.filepart
*.crdownload
.org.chromium.Chromium.??????
.com.google.Chrome.??????
.syncthing.*.tmp
~syncthing~*.tmp

// SQLite, beside a database
*.db-journal
*.db-wal
*.db-shm
*.sqlite*-journal
*.sqlite*-wal
*.sqlite*-shm

// File managers
.DS_Store
Thumbs.db
`

// UploadPattern matches the name that a file has while the archive receives it.
const UploadPattern = ".upload-*.part"

// hiddenPatterns match the names under which FUSE filesystems, NFS and SMB keep
// a file that was deleted while it is open.
var hiddenPatterns = []string{".fuse_hidden" + hexDigits(16), ".nfs" + hexDigits(16) + "*", ".__smb" + hexDigits(4) + "*"}

func hexDigits(n int) string { return strings.Repeat("[0-9a-fA-F]", n) }

// Patterns say which files go unprotected, as the lines of a .gitignore file at
// the top of the store would.
type Patterns struct {
	list   []pattern
	placed bool
}

type pattern struct {
	line   string
	parts  []glob // of the path from the top; a single one matches at any depth, unless anchored
	negate bool

	anchored       bool
	files, folders bool // what it can match
}

// A glob matches one name.
type glob struct {
	text           string // as path.Match takes it
	prefix, suffix string // the plain text at its ends, which rules out most names at once
}

// gitignoreMark is in the heading of a list whose lines without a slash match folders too.
const gitignoreMark = "as in .gitignore"

// anyDepth stands for any number of folders.
const anyDepth = "**"

// fromShell rewrites the shell's [!a], in which path.Match would see a plain "!".
var fromShell = strings.NewReplacer(`\\`, `\\`, `\[`, `\[`, "[!", "[^")

// ParsePatterns reads a list like DefaultPatterns, and adds those that always hold.
func ParsePatterns(file []byte) (ps Patterns, err error) {
	file, err = text.Decode(file)
	if err != nil {
		return ps, err
	}
	always := append(slices.Clone(hiddenPatterns), UploadPattern, "?*"+UnusedSuffix)
	// These describe programs' temporary files. A folder that is named so is somebody's work.
	forFiles := slices.Concat(strings.Split(DefaultPatterns, "\n"), always)
	// Lists once had names of files alone, and "*.old" in one must not come to leave out a folder.
	namesFolders := bytes.Contains(file, []byte(gitignoreMark))
	for i, line := range slices.Concat(strings.Split(string(file), "\n"), always) {
		line = strings.TrimSpace(line)
		if isComment(line) {
			continue
		}
		p, ok := parsePattern(line)
		if !ok {
			return Patterns{}, fmt.Errorf("line %d: %q is not a pattern for a name or a path", i+1, line)
		}
		p.folders = (namesFolders || strings.Contains(line, "/")) && !slices.Contains(forFiles, line)
		ps.list, ps.placed = append(ps.list, p), ps.placed || p.folders
	}
	return ps, nil
}

// isComment takes "#*#" for a pattern: Emacs names its files so.
func isComment(line string) bool {
	emacs := len(line) > 2 && strings.HasSuffix(line, "#") && !strings.ContainsAny(line, " \t")
	return line == "" || strings.HasPrefix(line, "//") || strings.HasPrefix(line, "#") && !emacs
}

func parsePattern(line string) (p pattern, ok bool) {
	rest, negate := strings.CutPrefix(line, "!")
	rest, foldersOnly := strings.CutSuffix(rest, "/")
	p = pattern{line: line, negate: negate, files: !foldersOnly, anchored: strings.Contains(rest, "/")}
	for part := range strings.SplitSeq(strings.TrimPrefix(strings.TrimPrefix(rest, "./"), "/"), "/") {
		g := glob{text: fromShell.Replace(part), prefix: part}
		if _, err := path.Match(g.text, ""); err != nil || part == "" || part == "." || part == ".." {
			return p, false
		}
		const special = `*?[]\`
		if first := strings.IndexAny(part, special); first >= 0 {
			g.prefix, g.suffix = part[:first], part[strings.LastIndexAny(part, special)+1:]
		}
		p.parts = append(p.parts, g)
	}
	return p, true
}

func (g glob) matches(name string) bool {
	if !strings.HasPrefix(name, g.prefix) || !strings.HasSuffix(name, g.suffix) {
		return false
	}
	ok, _ := path.Match(g.text, name) // it was checked when it was read
	return ok
}

func (p pattern) matches(names []string) bool {
	if !p.anchored {
		return p.parts[0].matches(names[len(names)-1])
	}
	return matchParts(p.parts, names)
}

func matchParts(parts []glob, names []string) bool {
	switch {
	case len(parts) == 0 || len(names) == 0:
		return len(parts) == len(names)
	case parts[0].text == anyDepth:
		return len(parts) == 1 || matchParts(parts[1:], names) || matchParts(parts, names[1:])
	}
	return parts[0].matches(names[0]) && matchParts(parts[1:], names[1:])
}

// Match returns the pattern by which a file of this name is ignored wherever it is, or "".
func (ps Patterns) Match(name string) string {
	for i := len(ps.list) - 1; i >= 0; i-- {
		switch p := &ps.list[i]; {
		case !p.files || !p.parts[len(p.parts)-1].matches(name):
		case p.negate:
			return ""
		case !p.anchored:
			return p.line
		}
	}
	return ""
}

// Placed reports whether MatchPath can find more than Match.
func (ps Patterns) Placed() bool { return ps.placed }

// MatchPath returns the pattern by which the file at a path from the top is ignored,
// or "". The last line that matches decides, and nothing comes back out of a folder
// that is ignored.
func (ps Patterns) MatchPath(names []string) string {
	for depth := 1; depth <= len(names); depth++ {
		isFile := depth == len(names)
		for _, p := range slices.Backward(ps.list) {
			if (isFile && p.files || !isFile && p.folders) && p.matches(names[:depth]) {
				if !p.negate {
					return p.line
				}
				break
			}
		}
	}
	return ""
}
