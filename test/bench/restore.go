//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"time"
)

// restoreTree times the way back from each file's being overwritten and renamed.
func (b bench) restoreTree(files int) {
	each := func(top string, work func(path string, i int) error) {
		for i := range files {
			must(0, work(filepath.Join(b.dir, top, name(i, files)), i))
		}
	}
	each("store", func(path string, i int) error {
		must(0, os.MkdirAll(filepath.Dir(path), 0o777))
		return os.WriteFile(path, fmt.Appendf(nil, "%04000d\n", i), 0o666)
	})
	b.sh("mopsfs protect store; mopsfs mount store m")
	then := time.Now().Format(time.RFC3339)
	time.Sleep(time.Second)
	each("m", func(path string, i int) error {
		must(0, os.WriteFile(path, fmt.Appendf(nil, "%04000x\n", ^i), 0o666))
		return os.Rename(path, path+".locked")
	})
	b.sh("mopsfs sync m")
	r := b.time("mopsfs restore m --at " + then)
	b.sh(`mopsfs verify m; test -z "$(find m -name '*.locked')"; mopsfs unmount m; rm -rf store home`)
	fmt.Printf("Restoring %d files that were overwritten and renamed took %.1f s; 10,000 in a minute: %s.\n", files, r.seconds, met(r.seconds < 0.006*float64(files)))
}
