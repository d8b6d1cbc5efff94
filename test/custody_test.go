package test

import (
	"os"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestRulesBindWhileTheAttesterIsDown(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	tsa := outsideTSA(r)
	r.Mount("--tsa", tsa.URL, "--trust", "tsa.pem")
	r.Save("held", "text")
	r.Save("kept/a", "text")
	tsa.left.Store(0)
	r.Write("m/kept/pending", "text")
	r.Run("hold", "m/held").Want(3, "binds from now on")
	r.Run("retain", "m/kept", "1y").Want(3, "binds from now on")
	r.Run("hold", "m/held", "--release").Want(3)
	r.Run("status", "m/held").Want(0, "not attested yet")
	r.Kill()
	r.Mount()
	for _, name := range []string{"held", "kept/a", "kept/pending"} {
		r.Try("rm -f m/"+name).Want(1, "not permitted")
	}
	tsa.left.Store(1 << 30)
	r.Sync()
	r.Run("log", "m/held").Want(0, "hold")
	r.Run("log", "m/kept").Want(0, "retain")
}

func TestAHoldStopsASharedMapping(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "one two")
	r.Sh(`python3 -c '
import mmap, subprocess
f = open("m/a", "r+b")
m = mmap.mmap(f.fileno(), 0)
m[:3] = b"ONE"
subprocess.run(["mopsfs", "hold", "m/a"], check=True)
m[4:] = b"TWO"
try: m.flush()
except OSError: pass
else: exit("the mapping was written")'`)
	r.Sync()
	rig.Equal(t, "the file", r.Read("m/a"), "ONE two")
	wantVersions(r, "a", "one two", "ONE two")
}

func TestAcceptingAJournalLiftsNoRule(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]string{
		"an older one":   "rm -r store; mv backup store",
		"another home's": "export MOPSFS_HOME=$PWD/other; mopsfs trust add roots.pem; mopsfs hold store/a --release",
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			r := rig.New(t)
			r.Write("store/a", "text")
			r.Sh("mopsfs protect store; mopsfs trust export > roots.pem; cp -a store backup")
			r.Sh("mkdir store/later; mopsfs retain store/later 1y; mopsfs hold store/a --reason audit")
			r.Sh(script)
			r.As("other").Sh("mopsfs trust export > other.pem")
			r.Sh("mopsfs trust add other.pem; mopsfs accept store")
			r.Run("purge", "--yes", "store/a").Refused("legal hold")
			events := r.Log("store/a")
			rig.Equal(t, "the last event", events[len(events)-1].Detail, "placed: audit")
			r.Sh("mopsfs hold store/a --release; mopsfs purge --yes store/a")
		})
	}
}

func TestAcceptGoesPastWhatIsHeld(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh("mkdir store; for f in a b c; do echo $f > store/$f; done; mopsfs protect store; mopsfs hold store/b")
	r.Sh("for f in a b c; do echo other > store/$f; done")
	r.Run("accept", "-r", "store").Want(2, "b: it is under a legal hold")
	r.OK("verify", "store/a", "store/c")
	r.Run("verify", "store/b").Want(1)
}

func TestPurgeReachesCopies(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("d/chart", "secret one")
	r.Save("d/other", "stays")
	r.Sh(`mopsfs export m/d/chart -o alone.mops.zip; mopsfs export m/d/chart m/d/other -o both.mops.zip
		mkdir loose; cp m/d/chart loose; echo only here > loose/new; mopsfs protect loose; mopsfs export loose/* -o unique.mops.zip
		mkdir m/e; echo secret two > m/d/chart; ln m/d/chart m/e/link; mopsfs sync m
		mopsfs restore m/d/chart --version 1 --to m/e/restored
		cp m/d/chart m/e/saved; cp m/d/chart m/e/backup~; cp m/d/chart m/d/.upload-1.part; echo swap > m/d/.chart.swp
		cp alone.mops.zip both.mops.zip unique.mops.zip m/d/.mops/import/; mopsfs sync m`)
	r.Eventually("the bundles are refused", func() bool {
		return strings.Count(r.Try("cat m/d/.mops/import/*.status").Out, "state: refused") == 3
	})
	r.Run("purge", "--yes", "m/d/chart").Want(0, "d/.mops/import/unique.mops.zip in", "copy e/link", "copy e/restored", "e/saved in", "e/backup~ in", "d/.chart.swp in")
	for _, name := range []string{"e/link", "e/restored", "d/.upload-1.part"} {
		if _, err := os.Stat(r.Path("m/" + name)); err == nil {
			t.Errorf("%s is still there", name)
		}
	}
	rig.Equal(t, "the inbox", r.Sh("ls m/d/.mops/import"), "unique.mops.zip\nunique.mops.zip.status\n")
	r.Sh("rm -r loose *.mops.zip m/e/backup~ m/d/.mops/import/*; mopsfs purge --yes m/e/saved; mopsfs verify m")
	wantNowhere(r, "secret ")
}

func TestPurgingACopyLeavesTheOriginal(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "text")
	r.OK("restore", "m/a", "--version", "1", "--to", "m/copy")
	r.Run("purge", "--yes", "m/copy").Refused("now a")
	r.Sh("mv m/a m/b; mopsfs sync m")
	r.Run("purge", "--yes", "m/a").Refused("now b")
	r.Sh("mopsfs purge --yes m/b; test ! -e m/copy")
}

func TestAPurgedFileDoesNotComeBackUnseen(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Write("store/chart", "secret")
	r.Write("store/other", "stays")
	r.Sh("mopsfs protect store; cp -a store backup; mopsfs replica add store second; mopsfs replica sync store; cp -a second stale")
	r.Sh("mopsfs purge --yes store/chart; cp backup/chart store/found; mopsfs protect store")
	r.Run("status", "store/found").Want(0, "was purged")
	r.Try("mopsfs replica clone stale clone").Want(1, "the purge of chart")
	r.Try("mopsfs purge --yes clone/other") // a drill's purges are its own
	r.Sh("rm -r clone store; mv backup store")
	r.Run("accept", "store").Want(0, "chart in the store has a version that was purged")
	r.Run("fsck", "store").Want(0, "was purged")
	r.Try("mopsfs purge --yes store/chart") // the replica has gone another way
	r.Sh("rm -r stale second")              // the one has missed the purge, and the other has the file that was found
	wantNowhere(r, "secret")
	if out := r.OK("fsck", "store"); strings.Contains(out, "purged") {
		t.Error(out)
	}
}
