package test

import (
	"os"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/test/internal/rig"
)

// flip changes one byte of a file, and keeps its size and times.
const flip = `flip() {
	cp -p "$1" times
	old=$(od -An -tu1 -j "$2" -N1 "$1")
	printf "\\$(printf %o $((old ^ 1)))" | dd of="$1" bs=1 seek="$2" conv=notrunc status=none
	touch -r times "$1"
}
journal=store/.mops/journal/00000001.log
`

func tamperRig(t *testing.T) *rig.Rig {
	r := rig.Mounted(t)
	r.Sh("mkdir -p m/d/sub; echo aaaa > m/d/a; echo bbbb > m/d/b; echo cccc > m/d/sub/c; ln -s a m/d/link; echo old > m/new")
	r.Sh("mopsfs unmount m; cp -a store backup")
	r.Mount()
	r.Save("new", "new")
	r.Save("other", "other")
	return r
}

func TestTamperingIsReported(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		name, script string
		said         []string // after "m" or "store" is taken out
	}{
		{"one byte", "flip store/d/a 1", []string{"tampered: /d/a: its bytes were changed"}},
		{"deleted", "rm store/d/a", []string{"missing: /d/a: it was deleted"}},
		{"swapped", "mv store/d/a t; mv store/d/b store/d/a; mv t store/d/b", []string{"tampered: /d/a: its bytes", "tampered: /d/b: its bytes"}},
		{"subdirectory", "rm -r store/d/sub", []string{"missing: /d/sub: ", "missing: /d/sub/c: "}},
		{"directory moved", "mv store/d store/e", []string{"missing: /d: ", "missing: /d/a: "}},
		{"link", "ln -sfn b store/d/link", []string{"tampered: /d/link: the link was changed"}},
		{"file to link", "mv store/d/a a; ln -s ../../a store/d/a", []string{"tampered: /d/a: the file was replaced"}},
		{"old version", "cp backup/new store/new", []string{"tampered: /new: its bytes"}},
		{"journal cut by a byte", "truncate -s -1 $journal", []string{"tampered: : the journal is damaged", "cut short"}},
		{"journal cut in half", "truncate -s $(($(stat -c %s $journal) / 2)) $journal", []string{"tampered: : ", "journal cut short"}},
		{"journal edited", "flip $journal 3000", []string{"tampered: : the journal is damaged", "changed"}},
		{"journal removed", "rm $journal", []string{"tampered: : ", "journal cut short"}},
		{"evidence removed", "rm -r store/.mops/journal store/.mops/index", []string{"tampered: : ", "rolled back"}},
		{"older copy", "rsync -a --delete -I backup/ store", []string{"tampered: : the store was rolled back", "tampered: /new: "}},
	} {
		report := func(r *rig.Rig, top string) {
			r.T.Helper()
			result := r.Run("verify", top)
			result.Out = strings.ReplaceAll(result.Out, ": "+top, ": ")
			result.Want(1, c.said...)
		}
		t.Run(c.name+"/mounted", func(t *testing.T) {
			r := tamperRig(t)
			r.Sh(flip + c.script)
			report(r, "m")
			if folder := r.Read("m/.mops/status"); !strings.HasPrefix(folder, "state: tampered\n") {
				t.Errorf("the folder's status:\n%s", folder)
			}
			r.OK("unmount", "m")
			r.Mount()
			report(r, "m")
		})
		t.Run(c.name+"/unmounted", func(t *testing.T) {
			r := tamperRig(t)
			r.Sh("mopsfs unmount m; " + flip + c.script)
			report(r, "store")
			// Neither further work nor renewals make it go away.
			r.Mount()
			r.Try("echo more > m/more; mopsfs renew --force m || true; mopsfs unmount m").Want(0)
			r.Mount()
			report(r, "m")
		})
	}
}

func TestTamperedStaysSoUntilSavedOver(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Sh(flip + "flip store/d/a 0; mv m/d/a m/d/moved; chmod 600 m/d/moved; touch m/d/moved; ln m/d/moved m/link; : >> m/d/moved; mv m/d m/e")
	rig.Equal(t, "before its batch", r.State("e/moved"), "tampered")
	r.Sync()
	r.Run("verify", "m").Want(1, "tampered: m/e/moved", "tampered: m/link")
	r.Sh("rm m/link; mv m/e/moved m/e/moved~; mv m/e/moved~ m/e/back")
	r.Sync()
	r.Run("verify", "m/e/back").Want(1, "state: tampered")

	r.Save("e/back", "fresh")
	r.OK("verify", "m")
	r.Run("log", "m/e/back").Want(0, "tampered: its bytes had been changed")
	r.Sh("grep -rq '`aaa' store/.mops/damaged")
}

func TestAccept(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Sh("echo changed > store/d/a; rm -r store/d/b store/d/sub")
	r.Run("restore", "m/d/a").Want(1, "no other copy", "accept")
	r.Run("accept", "m/d").Want(0, "nothing to accept")
	r.Run("accept", "m/d/a").Want(0, "accepted tampered: m/d/a")
	r.Run("verify", "m/d/a").Want(0, "origin: accepted")
	wantEvents(r, "m/d/a", "added saved", "noted finding", "replaced accepted")
	rig.Equal(t, "content", r.Read("m/d/a"), "changed\n")
	r.Run("accept", "m/d/sub").Want(0, "accepted missing: m/d/sub/c")
	r.Run("verify", "m").Want(1, "missing: m/d/b")
	r.Sh("mopsfs unmount m; mopsfs accept -r store; mopsfs verify store")
	r.Run("fsck", "store").Want(0, "lost, as its history says: d/a")
}

func TestRollbackLastsUntilAccepted(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Sh("mopsfs unmount m; mv store newer; cp -a backup store")
	r.Run("mount", "store", "m").Want(0, "rolled back")
	rig.Equal(t, "state", r.State("d/a"), "tampered")
	r.Write("m/since", "saved after the rollback")
	r.Run("sync", "m").Want(1, "rolled back")
	r.Run("accept", "m/d/a").Want(1, "accept the store itself first")
	r.OK("verify", "newer") // looking at a backup does the original no harm
	r.Run("accept", "store").Want(0, "rolled back")
	r.Sh("mopsfs verify m; mopsfs unmount m; rm -r store/.mops/index; mopsfs fsck store")
	r.Run("log", "store").Want(0, "accepted: the store was rolled back")
	r.Run("verify", "newer").Want(1, "rolled back")
}

func TestStoreReplacedWhileMounted(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Sh("mv store newer; cp -a backup store")
	r.Run("verify", "m").Want(1, "replaced by a copy")
	r.Sh("mopsfs unmount m || true")
	r.Run("verify", "store").Want(1, "rolled back")
}

// Whoever can write the store has their own home, and can sign what they like.
func TestAnotherHomeCannotForge(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.OK("unmount", "m")
	other := r.As("other")
	other.Mount()
	other.Write("m/d/a", "forged")
	other.Sh("mopsfs unmount m")
	r.Run("verify", "store/d/a").Want(1, "someone other than this home")
	r.Try("mopsfs accept store; mopsfs verify store/d/a")
	rig.Equal(t, "even once the journal is accepted", r.Status("store/d/a").State, evidence.Untrusted)
}

// An old list of intents would pass a change off as a save that a crash cut short.
func TestOldIntentsAreVoid(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	f := rig.Must(os.OpenFile(r.Path("m/d/a"), os.O_WRONLY, 0))
	rig.Must(f.WriteString("AAAA"))
	r.Sh("cp store/.mops/intents intents")
	r.Check(f.Close())
	r.Sh("mopsfs unmount m; cat intents > store/.mops/intents; echo forged > store/d/a")
	r.Mount()
	r.Sync()
	rig.Equal(t, "state", r.State("d/a"), "tampered")
}

func TestStrict(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Sh("mopsfs unmount m; " + flip + "flip store/d/a 0")
	r.Mount("--strict", "--settle", "1h")
	r.Try("cat m/d/a").Want(1, "Input/output error")
	r.Try("mv m/d/a m/d/x; cat m/d/x").Want(1, "Input/output error")
	rig.Equal(t, "a good file", r.Read("m/d/b"), "bbbb\n")
	r.Write("m/d/x", "pending")
	rig.Equal(t, "a pending file", r.Read("m/d/x"), "pending")
}

func TestLargeFileIsRereadWhenTouched(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh("truncate -s 65M m/large; mopsfs sync m")
	r.Run("status", "m/large").Want(0, "last_read: ")
	r.Sh(flip + "flip store/large 40000000")
	rig.Equal(t, "state", r.State("large"), "tampered")
	rig.Equal(t, "state, from the last reading", r.State("large"), "tampered")
}

func TestFailedChangeExcusesNothing(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.Try("echo forged > store/d/a; mv -T m/d/sub m/d/a").Want(1)
	if os.Geteuid() == 0 {
		r.Sh("if chattr +i store/d; then rm m/d/a || true; chattr -i store/d; fi")
	} else {
		r.Sh("chmod a-w store/d; rm -f m/d/a || true; chmod u+w store/d")
	}
	r.Kill()
	r.Mount()
	r.Sync()
	rig.Equal(t, "state", r.State("d/a"), "tampered")
}

func TestTamperingAroundACrashIsNoted(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct{ before, after, path string }{
		"moved, then replaced": {"mv m/d/a m/d/x", "echo forged > t; mv t store/d/x", "m/d"},
		"moved, then deleted":  {"mv m/d/a m/d/x", "rm store/d/x", "m/d"},
		"deleted, then saved":  {"rm store/d/a; echo new > m/d/t; mv m/d/t m/d/a", "true", "m/d/a"},
	} {
		t.Run(name, func(t *testing.T) {
			r := tamperRig(t)
			r.OK("unmount", "m")
			r.Mount("--settle", "1h")
			r.Sh(c.before)
			r.Kill()
			r.Sh(c.after)
			r.Mount()
			r.Sync()
			r.Run("log", c.path).Want(0, "finding: ", "behind the mount")
		})
	}
}

func TestTamperingBeforeTheBatchIsNoted(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Sh("echo good > m/longer; echo good > m/same")
	r.Eventually("both are closed", func() bool { return r.State("longer")+r.State("same") == "pendingpending" })
	r.Sh("echo evil >> store/longer; echo evil > store/same; mopsfs sync m")
	wantEvents(r, "m/longer", "noted finding", "added found")
	rig.Equal(t, "state", r.State("same"), "tampered")
}

func TestAnotherStoreCannotTakeItsPlace(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.As("other").Sh("mkdir empty; mopsfs protect empty")
	r.Sh("mopsfs unmount m; rm -r store/.mops; mkdir -p store/.mops/journal; cp empty/.mops/journal/identity store/.mops/journal; echo forged > store/d/a")
	r.Run("protect", "store").Want(1, "another store at this path")
	r.Run("verify", "store/d/a").Want(1, "another store at this path")
	r.Sh("mopsfs accept store; mopsfs verify store")
}

// Taking a batch out of the middle of the journal keeps its head as it was.
func TestRollbackCannotPassForDamage(t *testing.T) {
	t.Parallel()
	r := tamperRig(t)
	r.OK("unmount", "m")
	const segment = "/.mops/journal/00000001.log"
	old, now := r.Read("backup"+segment), r.Read("store"+segment)
	r.Write("store"+segment, old+now[strings.LastIndex(now, "\xf5MoP"):])
	r.Sh("cp backup/new store/new")
	r.Run("verify", "store/new").Want(1, "a change may be hidden")
}

// A reader would take what a writer has for someone else.
func TestPipeInPlaceOfAFileIsNotOpened(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh("mkdir store; echo a > store/f; mopsfs protect store; rm store/f; mkfifo store/f")
	watch := rig.Must(unix.InotifyInit1(unix.IN_NONBLOCK | unix.IN_CLOEXEC))
	defer func() { r.Check(unix.Close(watch)) }()
	rig.Must(unix.InotifyAddWatch(watch, r.Path("store/f"), unix.IN_OPEN))
	r.Run("verify", "store").Want(1, "tampered", "replaced by something else")
	if n, _ := unix.Read(watch, make([]byte, 4096)); n > 0 {
		t.Error("the pipe was opened")
	}
}

func TestFolderSummaryCountsEveryName(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh("mkdir -p store/a store/b; for i in $(seq 100 299); do echo $i > store/a/$i; done; echo > store/b/x; mopsfs protect store; echo >> store/a/250")
	r.Run("verify", "store/a", "store/b").Want(1, "tampered: store/a/250", "folders: 200 protected, 1 tampered\n", "folders: 2 protected\n")
}
