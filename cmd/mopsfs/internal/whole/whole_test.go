package whole

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"strings"
	"testing"
)

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func writing(content string) func(io.Writer) error {
	return func(w io.Writer) error {
		_, err := io.WriteString(w, content)
		return err
	}
}

// wantFiles compares the working directory with words of the form NAME=CONTENT.
func wantFiles(t *testing.T, want string) {
	t.Helper()
	entries, err := os.ReadDir(".")
	must(t, err)
	var got []string
	for _, e := range entries {
		content, err := os.ReadFile(e.Name())
		must(t, err)
		got = append(got, e.Name()+"="+string(content))
	}
	if strings.Join(got, " ") != want {
		t.Errorf("there is %.200q, want %q", got, want)
	}
}

func TestCreate(t *testing.T) {
	t.Chdir(t.TempDir())
	failure := errors.New("cut short")
	err := Create("a", 0o600, func(w io.Writer) error {
		must(t, writing("half")(w))
		if _, err := os.Lstat("a"); err == nil {
			t.Error("it has its name while it is being written")
		}
		return failure
	})
	if !errors.Is(err, failure) {
		t.Errorf("got %v", err)
	}
	wantFiles(t, "")
	must(t, Create("a", 0o600, writing("1")))
	if err := Create("a", 0o600, nil); !errors.Is(err, fs.ErrExist) {
		t.Errorf("over a file: %v", err)
	}
	if err := Create("absent/a", 0o600, nil); !errors.Is(err, fs.ErrNotExist) || !strings.Contains(err.Error(), "absent/a:") {
		t.Errorf("in no directory: %v", err)
	}
	wantFiles(t, "a=1")
}

// The last of many files has a hidden name on every disk.
func TestSetGivesWayToAFileThatCameMeanwhile(t *testing.T) {
	for _, count := range []int{2, maxUnnamed + 1} {
		t.Chdir(t.TempDir())
		var s Set
		for i := range count {
			must(t, s.Add(fmt.Sprint(i), 0o600, writing("ours")))
		}
		last := fmt.Sprint(count - 1)
		must(t, os.WriteFile(last, []byte("theirs"), 0o600))
		if err := s.Commit(); !errors.Is(err, fs.ErrExist) {
			t.Errorf("got %v", err)
		}
		s.Discard()
		wantFiles(t, last+"=theirs")
	}
}

func TestReplaceFollowsALinkAndClearsLeftovers(t *testing.T) {
	t.Chdir(t.TempDir())
	must(t, os.WriteFile(HiddenName("a"), []byte("half"), 0o600))
	must(t, Replace("a", 0o600, []byte("1")))
	must(t, os.Symlink("a", "b"))
	must(t, Replace("b", 0o600, []byte("2")))
	wantFiles(t, "a=2 b=2")
}
