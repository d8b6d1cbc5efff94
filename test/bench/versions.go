//go:build linux

package main

import (
	"fmt"
	"math/rand/v2"
	"os"
	"slices"
	"time"
)

const (
	editedSize   = 100 << 20
	edits        = 100
	resticInit   = `export RESTIC_PASSWORD=bench RESTIC_REPOSITORY=repo; restic() { command restic --quiet --no-cache "$@"; }; `
	resticBackup = resticInit + "restic backup --stdin --stdin-filename file < m/file"
)

// versions measures what the versions of a large file cost, in room and in waiting.
func (b bench) versions(growth, wait bool) {
	if growth {
		fmt.Printf("%d small edits and appends to a file of %d MiB; growth in MiB, by du.\n\n", edits, editedSize>>20)
		fmt.Println("| Saved | mopsfs in all | Of that, for the edits | restic for the edits | Target |\n|---|---|---|---|---|")
		b.growth("in place", false)
		b.growth("by rename", true)
		fmt.Println()
	}
	if wait {
		b.firstWrite()
	}
}

// growth gives the same versions of noise to a store and to a new restic repository.
func (b bench) growth(how string, byRename bool) {
	b.sh(fmt.Sprintf("mkdir -p m; mopsfs mount under m; head -c %d /dev/urandom > m/file; mopsfs sync m; %s restic init; %s", editedSize, resticInit, resticBackup))
	room := func(dir string) float64 { return b.number("du -sk "+dir+" | cut -f1") / 1024 }
	store := func() float64 { // a mount's index has files that it has not filled yet
		b.sh("mopsfs unmount m")
		defer b.sh("mopsfs mount under m")
		return room("under")
	}
	ours, theirs := store(), room("repo")
	random := rand.New(rand.NewPCG(1, 2))
	for i := range edits {
		edit := fmt.Sprintf("echo line %d >> $file", i)
		if i%2 == 0 {
			edit = fmt.Sprintf("printf 'edit %d' | dd of=$file bs=1 seek=%d conv=notrunc status=none", i, random.IntN(editedSize))
		}
		if byRename {
			b.sh("file=m/file.part; cp m/file $file; " + edit + "; mv $file m/file")
		} else {
			b.sh("file=m/file; " + edit)
		}
		b.sh("mopsfs sync m; " + resticBackup)
	}
	ours, theirs = store()-ours, room("repo")-theirs
	b.sh("mopsfs unmount m; rm -rf under home repo")
	forEdits := ours - editedSize>>20
	fmt.Printf("| %s | %.1f | %.1f | %.1f | one copy and no more than restic, %s |\n", how, ours, forEdits, theirs, met(forEdits <= theirs))
}

// firstWrite times the first write to each version of a file of 2 GiB, with its
// open and close.
func (b bench) firstWrite() {
	const size, versions = 2 << 30, 6
	b.sh(fmt.Sprintf("mkdir -p m; mopsfs mount under m; head -c %d /dev/urandom > m/file", size))
	var waits []float64
	for i := range int64(versions) {
		b.sh("mopsfs sync m; sync -f .")
		start := time.Now()
		f := must(os.OpenFile(b.dir+"/m/file", os.O_WRONLY, 0))
		must(f.WriteAt(make([]byte, 4096), i*size/versions))
		must(0, f.Close())
		waits = append(waits, 1000*time.Since(start).Seconds())
	}
	b.sh("mopsfs unmount m; rm -rf under home")
	worst := slices.Max(waits[1:])
	fmt.Printf("A write of 4 KiB to an attested file of 2 GiB waits %.0f ms at its first version. At the next %d: median %.0f ms, at most %.0f ms (100 ms, %s).\n\n",
		waits[0], versions-1, median(waits[1:]), worst, met(worst < 100))
}
