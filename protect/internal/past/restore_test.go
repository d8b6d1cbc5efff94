package past_test

import (
	"fmt"
	"maps"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

func TestRestoreAndUndo(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		for _, dir := range []string{"d", "d/sub", "empty", "was-dir"} {
			a.Mkdir(dir)
		}
		for _, name := range []string{"same", "in-place", "d/x", "d/sub/y", "was-dir/z", "was-file"} {
			a.Write(name, "plain "+name)
		}
		a.Write("gone", "plain")
		then, before, sub := a.tick(), a.snapshot("."), a.Dir("d/sub")

		a.Write("in-place", "scrambled")
		a.Write("d/x", "scrambled")
		a.mv("d/x", "d/x.locked")
		a.mv("d/sub", "loot")
		for _, name := range []string{"empty", "was-dir", "was-file", "gone"} {
			a.rm(name)
		}
		a.Write("was-dir", "a file")
		a.Mkdir("was-file")
		a.Write("was-file/note", "pay")
		later, after := a.tick(), a.snapshot(".")

		parts.Equal(t, "changes", a.restore(".", then), "move d/sub/ (from loot); add d/x; remove d/x.locked; add empty/; add gone; replace in-place; "+
			"remove was-dir; add was-dir/; add was-dir/z; remove was-file/; add was-file; remove was-file/note")
		a.tick()
		a.expectTree(".", before)
		parts.Equal(t, "the directory that was moved", a.Dir("d/sub"), sub)
		parts.Equal(t, "a second time", a.restore(".", then), "")
		a.restore(".", later)
		a.tick()
		a.expectTree(".", after)
		a.ExpectProblems()
	})
}

// scramble makes one random change among few names, which may be refused.
func (a archive) scramble(random *rand.Rand) {
	all, dirs := a.snapshot("."), []string{"."}
	names := slices.Sorted(maps.Keys(all))
	for _, name := range names {
		if all[name] == "/" {
			dirs = append(dirs, name)
		}
	}
	to := path.Join(dirs[random.IntN(len(dirs))], string(rune('a'+random.IntN(3))))
	switch op := random.IntN(10); {
	case op < 3 && all[to] != "/" && !strings.HasPrefix(all[to], "->"):
		a.Write(to, fmt.Sprint(random.Int()))
	case op < 5 && all[to] == "":
		a.Mkdir(to)
	case op < 6 && all[to] == "" && a.Disk.Inodes: // the other disk has no links
		a.Symlink(to, fmt.Sprint(random.Int()))
	case len(names) == 0:
	case op < 9:
		from := names[random.IntN(len(names))]
		if !strings.HasPrefix(to, from+"/") {
			_ = a.Rename(from, to, 0)
		}
	default:
		a.rm(names[random.IntN(len(names))])
	}
}

func TestAnyTreeComesBack(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		random := rand.New(rand.NewPCG(16, 1))
		var times []time.Time
		var trees []map[string]string
		for range 25 {
			for range 12 {
				a.scramble(random)
			}
			times, trees = append(times, a.tick()), append(trees, a.snapshot("."))
			i := random.IntN(len(times))
			if told := a.restore(".", times[i]); strings.Contains(told, "fail") {
				t.Fatal(told)
			}
			a.tick()
			a.expectTree(".", trees[i])
		}
		a.ExpectProblems()
	})
}

func TestRestoreTouchesOnlyItsPath(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		a.Mkdir("d")
		a.Mkdir("d/e")
		a.Write("d/e/x", "one")
		then, before := a.tick(), a.snapshot("d")
		a.mv("d", "new")
		a.Write("new/e/x", "two")
		a.mv("new/e/x", "new/e/y")
		a.tick()
		after := a.snapshot("new")

		parts.Equal(t, "a file by its old path", a.restore("d/e/x", then), "add d/; add d/e/; add d/e/x")
		a.expectTree("d", before)
		a.expectTree("new", after)
		parts.Equal(t, "a file by its new path", a.restore("new/e/y", then), "replace new/e/y")
		parts.Equal(t, "its bytes", a.Read("new/e/y"), "one")
		parts.Equal(t, "a directory by its new path", a.restore("new", then), "add new/e/x; remove new/e/y")

		a.Mkdir("copy")
		a.Write("copy/other", "stays")
		a.tick()
		parts.Equal(t, "to another directory", a.restoreTo("d", "copy", then), "add copy/e/; add copy/e/x")
		parts.Equal(t, "a file into a directory", a.restoreTo("d/e/x", "copy", then), "add copy/x")
		parts.Contains(t, a.restoreTo("d/e", "copy/other", then), "fail copy/other/ (something of another kind")
		a.tick()
		a.ExpectProblems()
	})
}

func TestRestoreLosesNothingThatIsInNoHistory(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		for _, name := range []string{"pending", "open", "blocked", "fine"} {
			a.Write(name, "old")
		}
		then := a.tick()
		a.Write("fine", "new")
		a.rm("blocked")
		a.Mkdir("blocked")
		a.Write("blocked/backup~", "precious")
		a.Write("late", "new")
		a.tick()
		r, told := a.plan(".", ".", then)
		a.Write("late", "precious") // between the plan and the restore
		parts.Must(t, r.Run(t.Context(), attest.Options{}))
		parts.Contains(t, strings.Join(*told, "; "), "keep blocked/ (something in it stays); fail blocked (a directory has the name")
		parts.Contains(t, strings.Join(*told, "; "), "fail late (it has changes that are not attested yet")

		a.Write("pending", "precious")
		a.WriteBehind("stray", "precious")
		f, err := a.Begin("open", "precious")
		parts.Must(t, err)
		parts.Contains(t, a.restore(".", then), "fail open (it is being written")
		parts.Must(t, f.Close())
		for _, name := range []string{"pending", "open", "stray", "late", "blocked/backup~"} {
			parts.Equal(t, name, a.Read(name), "precious")
		}
		parts.Equal(t, "the rest", a.Read("fine"), "old")
	})
}

func TestRestoreListsWhatCannotComeBack(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		a.Mkdir("held")
		a.Write("untouched", "old")
		names := []string{"damaged", "fine", "held/x", "purged"}
		for _, name := range names {
			a.Write(name, "old")
		}
		then, damaged, purged := a.tick(), a.Doc("damaged"), a.Doc("purged")
		for _, name := range names {
			a.Write(name, "new")
		}
		a.tick()
		a.Purge("purged", purged)
		a.Note("held", rules.Note(rules.CauseHold, "placed"))
		r, _ := a.plan(".", ".", then)
		parts.Equal(t, "a purge counts as damage", r.Damaged, false)
		a.WriteBehind(parts.ObjectPath(damaged), "rot")
		a.WriteBehind("untouched", "rot")

		r, told := a.plan(".", ".", then)
		parts.Must(t, r.Run(t.Context(), attest.Options{}))
		for _, words := range []string{"fail purged (it was purged)", "fail held/x", "fail untouched (its bytes are not", "fail damaged (the store has no other copy"} {
			parts.Contains(t, strings.Join(*told, "; "), words)
		}
		parts.Equal(t, "tally", fmt.Sprint(r.Tally[status.Replace], r.Tally[status.Fail], r.Damaged), "1 4 true")
		for name, want := range map[string]string{"damaged": "new", "fine": "old", "held/x": "new", "purged": "new"} {
			parts.Equal(t, name, a.Read(name), want)
		}
	})
}

func TestRestoreOnAFullDiskRemovesNothing(t *testing.T) {
	onEachDisk(t, func(t *testing.T, a archive) {
		a.Write("x", "plain")
		then, before := a.tick(), a.snapshot(".")
		a.mv("x", "x.moved")
		a.tick()
		a.Fail(faulty.FullLost, parts.Always, func(c faulty.Call) bool { return c.Method == "WriteAt" && strings.Contains(c.Path, "staging") })
		parts.Contains(t, a.restore(".", then), unix.ENOSPC.Error())
		parts.Equal(t, "the only live copy", a.Read("x.moved"), "plain")
		a.Faulty.Decide(nil)
		a.restore(".", then)
		a.expectTree(".", before)
	})
}

func TestRestoreSharesItsSyncs(t *testing.T) {
	t.Parallel()
	a := archive{parts.InMemory(t, faulty.Local), t}
	const files = 100
	for i := range files {
		a.Write(fmt.Sprint(i), "plain")
	}
	then, before := a.tick(), a.snapshot(".")
	for i := range files {
		a.Write(fmt.Sprint(i), "scrambled")
		a.Write(fmt.Sprint(i, ".note"), "pay")
	}
	later, after := a.tick(), a.snapshot(".")
	var syncs atomic.Int64
	a.Faulty.Decide(func(c faulty.Call) faulty.Fault {
		if c.Method == "Sync" {
			syncs.Add(1)
		}
		return faulty.None
	})
	a.restore(".", then)
	if syncs.Load() > 10 {
		t.Errorf("%d syncs for %d changes", syncs.Load(), 2*files)
	}
	a.Kill()
	a.Open()
	a.tick()
	a.expectTree(".", before)

	// One that fails in the middle holds up no other, and all old bytes stay.
	a.Fail(faulty.EIOLost, 1, func(c faulty.Call) bool { return c.Method == "Rename" && strings.Contains(c.Path, "staging") })
	parts.Equal(t, "failures", strings.Count(a.restore(".", later), "fail "), 1)
	a.tick()
	a.restore(".", later)
	a.tick()
	a.expectTree(".", after)
	a.ExpectProblems()
}

func TestTimesOutsideTheHistory(t *testing.T) {
	t.Parallel()
	a := archive{parts.InMemory(t, faulty.Local), t}
	then := a.tick()
	a.Write("late", "x")
	a.tick()
	_, err := a.past().At(then.Add(-time.Second))
	parts.Says(t, err, "begins at 2020-01-01T12:00:00Z")
	_, err = a.past().At(a.Home.Now().Add(time.Second))
	parts.Says(t, err, "in the future")
	m, err := a.past().At(then)
	parts.Must(t, err)
	_, err = m.NewRestore("late", "late")
	parts.Says(t, err, "not there at 2020-01-01T12:00:00Z")
	_, err = m.NewRestore(".", "../out")
	parts.Says(t, err, "inside the store")
}
