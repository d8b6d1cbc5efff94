package past_test

import (
	"fmt"
	"maps"
	"path"
	"slices"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/past"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

// An archive is a store under test, with its past.
type archive struct {
	*parts.Store
	t *testing.T
}

func onEachDisk(t *testing.T, test func(*testing.T, archive)) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) { test(t, archive{s, t}) })
}

func (a archive) past() *past.Archive { return past.New(a.Batcher, a.Attrs, a.Checker) }

// tick attests, and returns the time of that once the clock has moved on.
func (a archive) tick() time.Time {
	a.Attest()
	now := a.Home.Now()
	a.Home.SetClock(now.Add(time.Minute))
	return now
}

func (a archive) mv(from, to string) {
	a.t.Helper()
	parts.Must(a.t, a.Rename(from, to, 0))
}

// rm removes a name with all below it.
func (a archive) rm(at string) {
	a.t.Helper()
	flags := 0
	if dir, ok := a.Tree.Folder(a.Slot(at)); ok {
		children, _ := a.Tree.Children(dir)
		for _, c := range children {
			a.rm(at + "/" + c.Name)
		}
		flags = unix.AT_REMOVEDIR
	}
	parts.Must(a.t, a.Node(path.Dir(at)).Remove(path.Base(at), flags))
}

// plan returns a planned restore, and what it has told and goes on to tell.
func (a archive) plan(from, to string, at time.Time) (*past.Restore, *[]string) {
	a.t.Helper()
	m, err := a.past().At(at)
	parts.Must(a.t, err)
	r, err := m.NewRestore(from, to)
	parts.Must(a.t, err)
	told := new([]string)
	r.Changed = func(string) {}
	r.Tell = func(c status.Change) { *told = append(*told, strings.Join(strings.Fields(c.Line()), " ")) }
	parts.Must(a.t, r.Plan(a.t.Context()))
	return r, told
}

// restoreTo restores, and returns what it has told.
func (a archive) restoreTo(from, to string, at time.Time) string {
	a.t.Helper()
	r, told := a.plan(from, to, at)
	parts.Must(a.t, r.Run(a.t.Context(), attest.Options{}))
	return strings.Join(*told, "; ")
}

func (a archive) restore(path string, at time.Time) string {
	a.t.Helper()
	return a.restoreTo(path, path, at)
}

// snapshot returns what is at each path below one: a file's bytes and proof, a link's
// target, or a slash.
func (a archive) snapshot(at string) map[string]string {
	a.t.Helper()
	all := map[string]string{}
	children, err := a.Tree.Children(a.Dir(at))
	parts.Must(a.t, err)
	for _, c := range children {
		switch held := a.Tree.Current(ledger.Slot{Dir: a.Dir(at), Name: c.Name}); held.Kind {
		case evidence.KindDirectory:
			all[c.Name] = "/"
			for name, what := range a.snapshot(path.Join(at, c.Name)) {
				all[c.Name+"/"+name] = what
			}
		case evidence.KindSymlink:
			all[c.Name] = "-> " + held.Link
		default:
			all[c.Name] = fmt.Sprint(a.Read(path.Join(at, c.Name)), " ", held.Doc)
		}
	}
	return all
}

func (a archive) expectTree(at string, want map[string]string) {
	a.t.Helper()
	got := a.snapshot(at)
	for _, name := range slices.Concat(slices.Collect(maps.Keys(got)), slices.Collect(maps.Keys(want))) {
		if got[name] != want[name] {
			a.t.Fatalf("%s is %q, want %q", path.Join(at, name), got[name], want[name])
		}
	}
}
