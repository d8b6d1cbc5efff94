//go:build linux

package main

import (
	"bytes"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"time"
)

// settle is the mount's default.
const settle = 2 * time.Second

// besideGiant times a small save until it is protected: alone, and then as often as
// fits while a large file is being attested.
func (b bench) besideGiant(gib int) {
	b.sh("mopsfs mount store m; mopsfs sync m")
	alone := b.untilProtected("alone")
	// A file that is not written from its start has to be read again.
	b.sh(fmt.Sprintf("dd if=/dev/zero of=m/giant bs=1M seek=1 count=%d status=none", gib<<10-1))
	time.Sleep(settle + time.Second/2)
	var waits []float64
	for len(waits) < 10 && b.sh("mopsfs log m/giant 2> /dev/null | grep -c added || true").out == "0" {
		waits = append(waits, b.untilProtected(fmt.Sprint("letter", len(waits))))
	}
	b.sh("mopsfs unmount m; rm -rf store home")
	if len(waits) == 0 {
		fmt.Printf("A file of %d GiB was attested before a small one could be saved beside it.\n\n", gib)
		return
	}
	worst, target := slices.Max(waits), (settle + 3*time.Second).Seconds()
	fmt.Printf("A small file is protected after %.1f s. Of %d that were saved while one of %d GiB was being attested, the slowest took %.1f s (%.0f s, %s).\n\n",
		alone, len(waits), gib, worst, target, met(worst <= target))
}

// untilProtected saves a small file, and returns the seconds until it is protected.
func (b bench) untilProtected(name string) float64 {
	path, start := filepath.Join(b.dir, "m", name), time.Now()
	must(0, os.WriteFile(path, []byte("Dear all\n"), 0o666))
	for !bytes.HasPrefix(must(os.ReadFile(path+".mops.status")), []byte("state: protected")) {
		time.Sleep(50 * time.Millisecond)
	}
	return time.Since(start).Seconds()
}
