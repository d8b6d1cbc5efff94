package test

import (
	"fmt"
	"math"
	"math/rand/v2"
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/ca"
	"mopsfs/fs"
	"mopsfs/protect"
	"mopsfs/test/internal/rig"
)

// roundsPerStore is how many crashes one store goes through.
const roundsPerStore = 4

// crashRounds puts a mount under load, crashes it at a random moment, and checks
// that a plain mount brings back all that was promised.
func crashRounds(r *rig.Rig, seed uint64, crash func(stop func())) {
	rng := rand.New(rand.NewPCG(seed, 7))
	mount := func() { r.Mount("--settle", []string{"0s", "20ms", "2s"}[rng.IntN(3)]) }
	mount()
	workers, promised := newWorkers(r, 4, seed), 0
	for range roundsPerStore {
		stop := load(workers, math.MaxInt)
		time.Sleep(time.Duration(50+rng.IntN(900)) * time.Millisecond)
		crash(stop)
		if before := r.Run("verify", "store"); before.Code != 0 {
			before.Want(3) // pending, never tampered
		}
		mount()
		if rng.IntN(4) == 0 { // also while it recovers
			crash(func() {})
			mount()
		}
		r.Sh("mopsfs sync m; mopsfs verify m; mopsfs fsck store")
		wantNoFindings(r)
		promised = 0
		for _, w := range workers {
			promised += w.check(r)
			if len(w.wrong) > 0 {
				r.T.Fatalf("a status under load:\n%s", w.wrong[0])
			}
		}
	}
	r.T.Logf("%d versions reported protected", promised)
	if promised == 0 {
		r.T.Error("the load was never promised anything")
	}
}

func TestKill(t *testing.T) {
	t.Parallel()
	for seed := range uint64(share(12, 200) / roundsPerStore) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rig.New(t)
			crashRounds(r, seed, func(stop func()) {
				r.Kill()
				stop()
			})
		})
	}
}

// cutPower stops the filesystem at "disk" without flushing its data or its log.
func cutPower(r *rig.Rig) {
	const shutdown, noLogFlush = 0x8004587d, 2
	f := rig.Must(os.Open(r.Path("disk")))
	r.Check(unix.IoctlSetPointerInt(int(f.Fd()), shutdown, noLogFlush))
	r.Check(f.Close())
}

func TestPowerLoss(t *testing.T) {
	t.Parallel()
	for seed := range uint64(share(8, 20) / roundsPerStore) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			r := rig.New(t)
			r.Disk("1G")
			r.Sh("mkdir disk/store; ln -s disk/store store; sync -f disk")
			if seed%2 == 0 {
				r = r.As(filepath.Join("disk", "home")) // the home loses power too
			}
			crashRounds(r, seed, func(stop func()) {
				// The daemon must not outlive the power and answer from a dead disk.
				for _, pid := range r.Daemons() {
					r.Check(unix.Kill(pid, unix.SIGSTOP))
				}
				cutPower(r)
				r.Kill()
				stop()
				r.Eventually("the disk is free", func() bool { return r.Try("umount disk").Code == 0 })
				r.Sh("mount -o loop disk.img disk")
			})
		})
	}
}

func TestConcurrentUseHasNoRace(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "gcc")
	r := rig.New(t)
	r.Binary = r.Path("mopsfs")
	r.Check(rig.Build(r.Binary, "-race"))
	r.Mount("--settle", "20ms")
	workers := newWorkers(r, 16, 1)
	// These go at the others' files, and keep no promises of their own.
	meddlers := []*worker{workers[0], workers[0], workers[1]}
	for i, w := range meddlers {
		meddlers[i] = &worker{dir: w.dir, rng: rand.New(rand.NewPCG(2, uint64(i))), protected: map[promise]bool{}, synced: map[string]string{}}
	}
	stop := load(append(meddlers, workers...), share(100, 600)) // the checks would never catch up with an endless load
	for range share(2, 20) {
		time.Sleep(time.Second)
		for _, line := range []string{"sync m", "verify m", "renew m --force", "log m/w0", "fsck m"} {
			if result := r.Try("mopsfs " + line); result.Code != 3 {
				result.Want(0)
			}
		}
		r.Sh("cat m/.mops/status m/w0/.mops/evidence.er.xml")
	}
	r.OK("renew", "m", "--hash", "sha512")
	stop()
	r.Sh("mopsfs sync m; mopsfs fsck m")
	for _, w := range workers[2:] {
		w.check(r)
	}
	for _, w := range workers {
		if len(w.wrong) > 0 {
			t.Errorf("a status under load:\n%s", w.wrong[0])
		}
	}
	wantNoFindings(r)
	r.OK("unmount", "m") // the rig reads the daemon's log for reports of races
}

func TestMovesKeepTheirProofsThroughACrash(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Sh("echo f > m/f; echo a > m/a; ln m/a m/b; mkdir m/d; echo x > m/d/x; mopsfs sync m")
	const signatures = "for p; do cat m/$(dirname $p)/.mops/files/$(basename $p)/signature.p7s; done"
	want := r.Sh(signatures, "f", "a", "b", "d/x")
	r.Sh("mkdir store/stray; mv m/f m/stray/f; mv m/a m/c; mv m/b m/e; mv m/d m/stray/d; mkdir m/d")
	r.Kill()
	r.Mount()
	r.Sh("mopsfs sync m; mopsfs fsck store")
	rig.Equal(t, "signatures", r.Sh(signatures, "stray/f", "c", "e", "stray/d/x"), want)
	wantNoFindings(r)
}

func TestDirectoryThatMovesBackIsFoundAfterACrash(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Save("p/a", "one")
	r.Sh("mv m/p m/q; echo x > m/x; mopsfs sync m/x; mv m/q m/p; mopsfs sync m; echo two > m/p/a")
	r.Kill()
	r.Mount()
	r.Sh("mopsfs sync m; mopsfs verify m")
	wantEvents(r, "m/p/a", "added saved", "replaced recovered")
}

// A store that is open and not running shows the moment before the first batch.
func TestCrashBetweenIntentAndChangeCostsNoVersion(t *testing.T) {
	for name, change := range map[string]string{"overwritten": "echo two > m/f", "moved aside": "mv m/f m/f~; echo two > m/f~; echo two > m/f"} {
		t.Run(name, func(t *testing.T) {
			r := rig.Mounted(t, "--settle", "1h")
			r.Save("f", "one\n")
			r.Sh("echo more >> m/f")
			r.Kill()
			r.Sh("truncate -s 4 store/f; rm store/.mops/staging/*") // all that came after the intent

			home := rig.Must(ca.OpenHome(r.Path("home"), ca.Options{Now: time.Now}))
			store := rig.Must(protect.Open(r.Path("store"), protect.Options{Home: home}))
			r.Sh("fusermount3 -uz m || true")
			mount := rig.Must(fs.New(store, r.Path("m"), fs.Options{}))
			r.Sh(change)
			r.Check(mount.Unmount())
			mount.Wait()
			r.Check(store.Close())

			r.Mount()
			r.Sync()
			wantVersions(r, "f", "one\n", "two\n")
			wantNoFindings(r)
		})
	}
}
