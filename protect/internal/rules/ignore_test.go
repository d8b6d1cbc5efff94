package rules

import (
	"strings"
	"testing"
)

func checkMatches(t *testing.T, file string, want map[string]string) {
	t.Helper()
	list, err := ParsePatterns([]byte(file))
	if err != nil {
		t.Fatal(err)
	}
	for name, pattern := range want {
		if got := list.Match(name); got != pattern {
			t.Errorf("with %.40q, %q matches %q, want %q", file, name, got, pattern)
		}
	}
}

func TestDefaultPatterns(t *testing.T) {
	checkMatches(t, DefaultPatterns, map[string]string{
		".lease.txt.swp": ".*.sw[a-px]", "lease.txt~": "*~", "#lease#": "#*#", "~$lease.docx": "~$*",
		".~lock.lease.odt#": ".~lock.*#", "film.mkv.part": "*.part", "a.sqlite3-wal": "*.sqlite*-wal", ".DS_Store": ".DS_Store",
		"lease.txt": "", "notes.tmp": "", "logo.swf": "", ".drawing.swz": "", "part": "", "a.db": "", "my.DS_Store": "",
	})
}

func TestPatternsThatAlwaysHold(t *testing.T) {
	list, err := ParsePatterns(nil)
	if err != nil {
		t.Fatal(err)
	}
	for name, want := range map[string]bool{
		".fuse_hidden0000001a00000001": true, ".nfs00000000000a1b2c00000001": true, ".__smb00A1": true, ".upload-7.part": true,
		".fuse_hidden": false, ".nfs-notes": false, "film.part": false,
	} {
		if got := list.Match(name) != ""; got != want {
			t.Errorf("%q is ignored: %v", name, got)
		}
	}
}

func TestPatternsAsEditorsSaveThem(t *testing.T) {
	for _, file := range []string{"*.o", "// objects\n\n  *.o \n", "\xef\xbb\xbf*.o\r\n", "\xff\xfe*\x00.\x00o\x00\r\x00\n\x00"} {
		checkMatches(t, file, map[string]string{"a.o": "*.o", "a.c": ""})
	}
}

func TestPatternsWorkAsInTheShell(t *testing.T) {
	checkMatches(t, "*.[!c]\n"+`x\[!y]`+"\n"+`star\*`, map[string]string{
		"a.o": "*.[!c]", "a.c": "", "x[!y]": `x\[!y]`, "xz": "", "star*": `star\*`, "stars": "",
	})
}

func TestBadPatternsNameTheirLine(t *testing.T) {
	for _, line := range []string{"a//b", "../up", "/", "!", "[a-", `a\`} {
		if _, err := ParsePatterns([]byte("// mine\n*.o\n" + line)); err == nil || !strings.HasPrefix(err.Error(), "line 3:") {
			t.Errorf("%q gave %v", line, err)
		}
	}
}

func TestReserved(t *testing.T) {
	for name, want := range map[string]bool{
		".mops": true, "a.mops.status": true, ".mops.status": true, "a.mops.er.xml": true, "a.mops": false, "a.er.xml": false,
	} {
		if Reserved(name) != want {
			t.Errorf("%q is reserved: %v", name, !want)
		}
	}
}

func TestPatternsAsInGitignore(t *testing.T) {
	list, err := ParsePatterns([]byte(DefaultPatterns + `
# built things
node_modules/
target
/dist
./out/
*.egg-info
docs/**/draft.*
**/cache/tmp
logs/*
!logs/keep.txt
vendor/**
*.log
!audit/*.log
!node_modules/mine.js
`))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"node_modules/a.js": "node_modules/", "site/node_modules/lib/a.js": "node_modules/", "node_modules": "", "node_modules/mine.js": "node_modules/",
		"target": "target", "a/target/b/c": "target", "targets/b": "", "x.egg-info/PKG": "*.egg-info",
		"dist/a": "/dist", "site/dist/a": "", "out/a": "./out/", "site/out/a": "",
		"docs/draft.md": "docs/**/draft.*", "docs/a/b/draft.md": "docs/**/draft.*", "a/docs/draft.md": "",
		"cache/tmp/a": "**/cache/tmp", "a/b/cache/tmp": "**/cache/tmp", "cache/a": "",
		"logs/a": "logs/*", "logs/old/a": "logs/*", "logs/keep.txt": "", "vendor/a/b": "vendor/**", "vendor": "",
		"a/b.log": "*.log", "audit/b.log": "", "# built things": "", "#a#": "#*#",
		"old~/lease.txt": "", "first.part/lease.txt": "", "#1#/lease.txt": "",
	} {
		if got := list.MatchPath(strings.Split(path, "/")); got != want {
			t.Errorf("%q matches %q, want %q", path, got, want)
		}
	}
	if got := list.Match("b.log"); got != "" {
		t.Errorf("b.log is protected in one place, but is said to be ignored everywhere by %q", got)
	}
}

func TestOlderListLeavesOutNoFolderUnasked(t *testing.T) {
	list, err := ParsePatterns([]byte("// * and ? and [a-z] work as in the shell.\n*.old\n.*\ncore\nbuild/\n"))
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]string{
		"a/b.old": "*.old", "core": "core", "build/a": "build/", "photos.old/a.jpg": "", ".letters/a": "", "core/lease.txt": "",
	} {
		if got := list.MatchPath(strings.Split(path, "/")); got != want {
			t.Errorf("%q matches %q, want %q", path, got, want)
		}
	}
}

func FuzzPatterns(f *testing.F) {
	f.Add("a/**/b\n!a/c/\n/d*", "a/c/b")
	f.Add(DefaultPatterns, "x/y.part")
	f.Fuzz(func(t *testing.T, file, path string) {
		list, err := ParsePatterns([]byte(file))
		names := strings.Split(path, "/")
		if err == nil && len(names) < 8 && list.Match(names[len(names)-1]) != "" && list.MatchPath(names) == "" {
			t.Errorf("%q is ignored for its name, and not in its place", path)
		}
	})
}
