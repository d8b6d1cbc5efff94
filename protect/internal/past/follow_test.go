package past_test

import (
	"fmt"
	"strings"
	"testing"

	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
)

// play runs commands such as "a=one", "mv a b", "rm a" and "sync".
func (a archive) play(script string) {
	for command := range strings.SplitSeq(script, "; ") {
		words := strings.Fields(command)
		switch name, text, _ := strings.Cut(command, "="); words[0] {
		case "mv":
			a.mv(words[1], words[2])
		case "rm":
			a.rm(words[1])
		case "sync":
			a.tick()
		default:
			a.Write(name, text)
		}
	}
	a.tick()
}

func (a archive) versions(at string) string {
	var texts []string
	for _, line := range a.past().History(a.Slot(at)) {
		if line.Version > 0 {
			texts = append(texts, a.Version(line.Doc))
			parts.Equal(a.t, "the number", line.Version, len(texts))
		}
	}
	return strings.Join(texts, " ")
}

func TestHistoryFollowsAFile(t *testing.T) {
	t.Parallel()
	for _, c := range []struct{ name, script, of, want string }{
		{"renamed", "mv a b; sync; b=3", "b", "1 2 3"},
		{"moved twice", "mv a d/b; sync; d/b=3; sync; mv d/b c", "c", "1 2 3"},
		{"the old name keeps its own", "mv a b; sync; b=3; sync; a=other", "a", "1 2 other"},
		{"there and back", "mv a b; sync; b=3; sync; mv b a", "a", "1 2 3"},
		{"changed and moved at once", "a=3; mv a d/b", "d/b", "1 2 3"},
		{"moved and changed at once", "mv a d/b; d/b=3; mv d/b c", "c", "1 2 3"},
		{"moved and saved by rename", "mv a d/b; d/new=3; mv d/new d/b", "d/b", "1 2 3"},
		{"saved by rename, then moved", "new=3; sync; mv new a; sync; mv a b", "b", "1 2 3"},
		{"saved with a backup", "mv a a.bak; a=3; sync; mv a d/b", "d/b", "1 2 3"},
		{"saved with an ignored backup", "mv a a~; a=3; rm a~; sync; mv a b", "b", "1 2 3"},
		{"with its directory", "mv a d/a; sync; mv d e; sync; mv e/a e/b", "e/b", "1 2"},
		{"over another", "b=other; sync; mv a b", "b", "other 1 2"},
		{"a half-written new copy is no version", "a.new=half; sync; a.new=more; sync; a.new=3; mv a.new a", "a", "1 2 3"},
		{"not the file that had its name before", "mv a d/first; sync; a=second; sync; mv a b", "b", "second"},
		{"nor one that left as it came", "mv a d/first; a=second; sync; mv a b", "b", "second"},
		{"nor one that was deleted", "rm a; sync; a=second; sync; mv a b", "b", "second"},
		{"swapped", "b=x; sync; b=y; sync; mv a c; mv b a; mv c b; sync; mv b z", "z", "1 2"},
	} {
		t.Run(c.name, func(t *testing.T) {
			t.Parallel()
			a := archive{parts.InMemory(t, faulty.Local), t}
			a.Mkdir("d")
			a.play("a=1; sync; a=2; sync; " + c.script)
			parts.Equal(t, "versions", a.versions(c.of), c.want)
			a.ExpectProblems()
		})
	}
}

func TestAFolderNumbersVersionsAsItsNamesDo(t *testing.T) {
	t.Parallel()
	a := archive{parts.InMemory(t, faulty.Local), t}
	a.Mkdir("d")
	a.play("a=1; sync; a=2; sync; mv a d/b; sync; d/b=3; sync; mv d/b d/c; d/c=4")
	var got []string
	for _, line := range a.past().FolderHistory(a.Dir("d")) {
		got = append(got, fmt.Sprint(line.Name, " ", line.Op, " ", line.Version))
	}
	parts.Equal(t, "the history", strings.Join(got, ", "), "b added 2, b replaced 3, b removed 0, c added 4")
}

func TestHistoryFollowsARestore(t *testing.T) {
	t.Parallel()
	a := archive{parts.InMemory(t, faulty.Local), t}
	a.Mkdir("d")
	a.play("d/a=1; sync; d/a=2")
	then := a.tick()
	a.play("d/a=3; sync; mv d trash; sync; rm trash")
	a.restore("d", then)
	a.tick()
	parts.Equal(t, "versions", a.versions("d/a"), "1 2")
}
