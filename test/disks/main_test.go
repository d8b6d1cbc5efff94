//go:build linux

// Package disks runs one mounted suite over many kinds of disk, and plays the
// ways in which disks fail. It takes root. It runs a short form, unless
// MOPSFS_SOAK is set. For one kind or one part:
//
//	MOPSFS_SOAK=1 go test ./test/disks -run 'TestSuite/ntfs/renames'
package disks

import (
	"os"
	"slices"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

func TestMain(m *testing.M) { rig.Main(m) }

func soaking() bool { return os.Getenv("MOPSFS_SOAK") != "" }

// share returns how much of a long test to run.
func share(short, soak int) int {
	if soaking() {
		return soak
	}
	return short
}

// inShortForm reports whether a part of the suite always runs on a kind of disk.
// exFAT can do the least, and gets every part.
func inShortForm(kind rig.Kind, part string) bool {
	return kind.Name == "exfat" || slices.Contains([]string{"abilities", "saving", "renames", "power"}, part)
}

// newRig returns a rig whose mount is killed if it freezes, since nothing else
// frees the programs that wait for it.
func newRig(t *testing.T) *rig.Rig {
	r := rig.New(t)
	watchdog := time.AfterFunc(5*time.Minute, r.Kill)
	t.Cleanup(func() {
		if !watchdog.Stop() {
			t.Error("the mount froze")
		}
	})
	return r
}

func TestSuite(t *testing.T) {
	t.Parallel()
	parts := []struct {
		name string
		run  func(*rig.Rig, *rig.Disk)
	}{
		{"abilities", abilities}, {"saving", saving}, {"renames", renames}, {"links", hardLinks}, {"spellings", spellings},
		{"open-files", openFiles}, {"restore", restoreAndImport}, {"rules", rules}, {"tampering", tampering},
		{"replica", replica}, {"upload", upload}, {"full", fullDisk}, {"kill", kills}, {"power", powerCuts},
		{"versions", largeVersions},
	}
	for _, kind := range rig.Kinds {
		t.Run(kind.Name, func(t *testing.T) {
			t.Parallel()
			for _, part := range parts {
				if !soaking() && !inShortForm(kind, part.name) {
					continue
				}
				t.Run(part.name, func(t *testing.T) {
					r := newRig(t)
					part.run(r, r.StoreOn(kind))
				})
			}
		})
	}
}

func wantVersions(r *rig.Rig, name string, want ...string) {
	r.T.Helper()
	if got := r.Versions(name); !slices.Equal(got, want) {
		r.T.Errorf("versions of %s: got %.200q, want %.200q", name, got, want)
	}
}

func wantNoFindings(r *rig.Rig) {
	r.T.Helper()
	r.Sh(`if grep -aoE '(missing|tampered): .{60}' store/.mops/journal/* || ls store/.mops/damaged; then exit 1; fi`)
}

// remount mounts the store again, with nothing cached of its disk.
func remount(r *rig.Rig, d *rig.Disk) {
	r.T.Helper()
	r.OK("unmount", "m")
	d.Detach()
	d.Attach()
	r.Mount("--settle", "1h")
}

// wantSound wants all that the disk itself holds to be protected, and nothing to
// have passed for tampering. It leaves the store mounted.
func wantSound(r *rig.Rig, d *rig.Disk) {
	r.T.Helper()
	r.Sh("mopsfs sync m; mopsfs verify m")
	remount(r, d)
	r.OK("fsck", "m")
	wantNoFindings(r)
}

// signature tells a file's proof from any other that the same bytes might get.
func signature(r *rig.Rig, path string) string {
	r.T.Helper()
	return r.Sh(`sha256sum < "$(dirname "$1")/.mops/files/$(basename "$1")/signature.p7s"`, path)
}
