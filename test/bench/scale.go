//go:build linux

package main

import (
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"
)

// daemon finds the process behind the mount.
const daemon = `/proc/$(pgrep -f "mopsfs mount -- $PWD/store")`

// name returns the path of the ith of n files. A tenth of them are in one
// directory, and the others a hundred to a directory.
func name(i, n int) string {
	if i < n/10 {
		return fmt.Sprintf("large/record-%07d.txt", i)
	}
	return fmt.Sprintf("%03d/%02d/record-%07d.txt", i/10000, i/100%100, i)
}

// scaleTarget is how many times as long ten times the files may take.
const scaleTarget = 11

type row struct {
	name, format, target string
	values               []string
	first, last          float64
}

func (b bench) scale(sizes []int) {
	var rows []*row
	for column, n := range sizes {
		next := 0
		note := func(name, format, target string, value float64) {
			if column == 0 {
				rows = append(rows, &row{name: name, format: format, target: target, first: value})
			}
			rows[next].values, rows[next].last = append(rows[next].values, fmt.Sprintf(format, value)), value
			fmt.Fprintf(os.Stderr, "%d files: %s: "+format+"\n", n, name, value)
			next++
		}
		long := func(name, script string) {
			r := b.time(script)
			note(name, "%.1f s", fmt.Sprint(scaleTarget, " ×"), r.seconds)
			note("its peak memory", "%.0f MB", "1 GiB", r.peak)
		}
		for i := range n {
			path := filepath.Join(b.dir, "store", name(i, n))
			if i%100 == 0 {
				must(0, os.MkdirAll(filepath.Dir(path), 0o777))
			}
			must(0, os.WriteFile(path, fmt.Appendf(nil, "%0200d\n", i), 0o666))
		}
		long("protect", "mopsfs protect store")
		note("journal and index, per file", "%.0f B", "1.5 KB", b.number("du -sB1 store/.mops | cut -f1")/float64(n))
		long("verify", "mopsfs verify store")
		note("mount", "%.2f s", "2 s", b.time("mopsfs mount store m").seconds)
		b.sh("mopsfs sync m") // by then it has looked for new files
		var reads []float64
		for i := range 101 {
			start := time.Now()
			must(os.ReadFile(filepath.Join(b.dir, "m", name(i*(n-1)/100, n)+".mops.status")))
			reads = append(reads, time.Since(start).Seconds()*1000)
		}
		note("one status, median of 101 across the store", "%.1f ms", "20 ms", median(reads))
		fmt.Fprintf(os.Stderr, "%d files: each status: %.0f\n", n, reads)
		note("the slowest of them", "%.1f ms", "20 ms", slices.Max(reads))
		note("ls -lR of it all", "%.1f s", "", b.sh("ls -lR m/ > /dev/null").seconds)
		note("the mount's peak memory by then", "%.0f MB", "", b.memory("VmHWM"))
		time.Sleep(25 * time.Second)
		const nanoseconds = `cat ` + daemon + `/task/*/schedstat | awk '{sum += $1} END {printf "%.0f", sum}'`
		before := b.number(nanoseconds)
		time.Sleep(10 * time.Second)
		note("idle mount: CPU in 10 s", "%.1f ms", "none", (b.number(nanoseconds)-before)/1e6)
		note("idle mount: resident memory", "%.0f MB", "80 MB", b.memory("VmRSS"))
		b.sh("mopsfs unmount m")
		note("attestation renewal", "%.2f s", "5 s", b.time("mopsfs renew store --force").seconds)
		long("hash renewal", "mopsfs renew store --hash sha384")
		b.sh("rm -rf store home")
	}
	fmt.Printf("| Files | %s | Ratio | Target |\n|---|%s---|---|\n", strings.ReplaceAll(strings.Trim(fmt.Sprint(sizes), "[]"), " ", " | "), strings.Repeat("---|", len(sizes)))
	for _, r := range rows {
		ratio := ""
		if strings.HasSuffix(r.target, "×") {
			ratio = fmt.Sprintf("%.1f ×", r.last/r.first)
			r.target += ", " + met(r.last/r.first <= scaleTarget*float64(sizes[len(sizes)-1])/float64(10*sizes[0]))
		}
		fmt.Printf("| %s | %s | %s | %s |\n", r.name, strings.Join(r.values, " | "), ratio, r.target)
	}
	fmt.Println()
}

// memory returns a figure of the mount's process, in MB.
func (b bench) memory(field string) float64 {
	return b.number(`awk '/^`+field+`:/ {print $2}' `+daemon+`/status`) * 1024 / 1e6
}

func (b bench) largeFile(gib int) {
	b.sh("mopsfs mount store m; mopsfs sync m")
	fmt.Printf("An empty store takes %.2f MB while it is mounted.\n", b.number("du -sB1 store | cut -f1")/1e6)
	r := b.time(fmt.Sprintf("dd if=/dev/zero of=m/large bs=1M count=%d status=none; mopsfs sync m; mopsfs verify m/large", gib<<10))
	fmt.Printf("Writing and verifying %d GiB took %.0f s, and the mount's process at most %.0f MB.\n", gib, r.seconds, b.memory("VmHWM"))
	b.sh("mopsfs unmount m; rm -rf store home")
}
