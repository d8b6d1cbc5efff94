//go:build linux

package launcher

import (
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
)

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// folderWith returns a new folder with empty files at the given paths.
func folderWith(t *testing.T, paths ...string) Path {
	dir := Path(t.TempDir())
	for _, path := range paths {
		check(t, os.MkdirAll(string(dir.join(path).parent()), 0o777))
		check(t, os.WriteFile(string(dir.join(path)), nil, 0o666))
	}
	return dir
}

func TestListKeepsBytesAndTheEntryForLogin(t *testing.T) {
	config := t.TempDir()
	t.Setenv("XDG_CONFIG_HOME", config)
	home, err := ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now})
	check(t, err)
	l := New(Config{Home: home, Program: "/opt/mopsfs"})
	for _, step := range []struct {
		atLogin, unfinished bool
		entries             int
	}{{false, true, 1}, {false, false, 0}, {true, false, 1}, {false, false, 0}} {
		a := archive{Store: "/caf\xe9.store", Dir: "/caf\xe9", AtLogin: step.atLogin, Unfinished: step.unfinished}
		check(t, l.remember(a))
		all, err := l.archives()
		check(t, err)
		entries, _ := filepath.Glob(config + "/autostart/*.desktop")
		if !slices.Equal(all, []archive{a}) || len(entries) != step.entries {
			t.Errorf("after %+v the list is %+v, with the entries %q", step, all, entries)
		}
	}
}

func TestAutostartEntryKeepsPathsAsText(t *testing.T) {
	entry, err := autostartEntry(`/a "b" $c/100%/mopsfs`, "/keys")
	check(t, err)
	if want := `Exec=env "MOPSFS_HOME=/keys" "/a \\"b\\" \\$c/100%%/mopsfs" launcher --login`; !strings.Contains(entry, want) {
		t.Errorf("%s is not in:\n%s", want, entry)
	}
	if _, err := autostartEntry("/mopsfs", "/keys\nExec=other"); err == nil {
		t.Error("a line break was written")
	}
}

func TestWhatAMountWouldHideIsRefused(t *testing.T) {
	check(t, checkNothingHidden(t.Context(), folderWith(t, "a", ".b", "c/d.mops.zip", "mops")))
	for _, path := range []string{".mops", "a/.mops/x", "a/b.mops.status", "b.mops.er.xml"} {
		if checkNothingHidden(t.Context(), folderWith(t, path)) == nil {
			t.Errorf("%s would be hidden", path)
		}
	}
}

func TestNoNameIsTakenOver(t *testing.T) {
	dir := folderWith(t, "keys.age", "keys-2.age", "A/x", "B.store/x")
	if got := freeName(dir.join("keys"), ".age"); got != dir.join("keys-3.age") {
		t.Errorf("the backup is %s", got)
	}
	for _, name := range []string{"A", "B", "", "..", "a/b", "a\nb", strings.Repeat("x", 255)} {
		if _, err := placeNew(dir, name); err == nil {
			t.Errorf("an archive can be called %q", name)
		}
	}
	present := []*api.Backlog{{ReplicaPlace: api.ReplicaPlace{Name: "default", URL: "/a"}}, {ReplicaPlace: api.ReplicaPlace{Name: "copy-2", URL: "/b"}}}
	if again, another := replicaName(present, "/b"), replicaName(present, "/c"); again != "copy-2" || another != "copy-3" {
		t.Errorf("the replicas are called %s and %s", again, another)
	}
}
