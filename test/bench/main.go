//go:build linux

// Command bench measures the built mopsfs beside gocryptfs, bindfs and the bare
// disk, and at scale. docs/performance.md gives the method.
package main

import (
	"bytes"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"os/signal"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"syscall"
	"time"
)

// A bench is a scratch directory in which scripts run.
type bench struct{ dir, binary string }

func main() {
	binary := flag.String("mopsfs", "bin/mopsfs", "the program to measure")
	parent := flag.String("dir", os.TempDir(), "a directory on the disk to measure on")
	rounds := flag.Int("rounds", 5, "rounds beside the peers; 0 for none")
	files := flag.String("files", "100000,1000000", "store sizes to measure at; empty for none")
	large := flag.Int("large", 10, "GiB of the large file; 0 for none")
	writer := flag.Int("writer", 100000, "files to make while the TSA is slow; 0 for none")
	restore := flag.Int("restore", 10000, "files to scramble and restore to a time; 0 for none")
	versions := flag.String("versions", "growth,wait", "what to measure of a large file's versions; empty for nothing")
	flag.Parse()
	b := bench{must(os.MkdirTemp(*parent, "mopsfs-bench-")), must(filepath.Abs(*binary))}
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // the script that is running fails, and all is cleared away
	defer b.sh(`if mountpoint -q m; then fusermount3 -uz m; fi; sleep 1; chmod -R u+w .; rm -rf --one-file-system "$PWD"`)
	if *rounds > 0 {
		b.peers(*rounds)
	}
	if *files != "" {
		var sizes []int
		for field := range strings.SplitSeq(*files, ",") {
			sizes = append(sizes, must(strconv.Atoi(field)))
		}
		b.scale(sizes)
	}
	if *large > 0 {
		b.largeFile(*large)
	}
	if *restore > 0 {
		b.restoreTree(*restore)
	}
	if *writer > 0 {
		b.fastWriter(*writer)
	}
	b.versions(strings.Contains(*versions, "growth"), strings.Contains(*versions, "wait"))
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// A run is what a script took.
type run struct {
	seconds float64
	peak    float64 // MB, of its largest process
	out     string
}

func (b bench) command(script string) *exec.Cmd {
	cmd := exec.Command("bash", "-e", "-o", "pipefail", "-c", script)
	cmd.Dir = b.dir
	cmd.Env = append(os.Environ(), "PATH="+filepath.Dir(b.binary)+":"+os.Getenv("PATH"), "MOPSFS_HOME="+b.dir+"/home")
	return cmd
}

func (b bench) sh(script string) run {
	cmd := b.command(script)
	var out, errs bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errs
	start := time.Now()
	if err := cmd.Run(); err != nil {
		panic(fmt.Sprintf("%s: %v\n%s%s", script, err, &out, &errs))
	}
	return run{time.Since(start).Seconds(), float64(cmd.ProcessState.SysUsage().(*syscall.Rusage).Maxrss) * 1024 / 1e6, strings.TrimSpace(out.String())}
}

// time runs a script once the disk has nothing left to write.
func (b bench) time(script string) run {
	b.sh("sync -f .")
	return b.sh(script)
}

func (b bench) number(script string) float64 { return must(strconv.ParseFloat(b.sh(script).out, 64)) }

func median(values []float64) float64 {
	sorted := slices.Sorted(slices.Values(values))
	return (sorted[len(sorted)/2] + sorted[(len(sorted)-1)/2]) / 2
}

func met(ok bool) string {
	if ok {
		return "met"
	}
	return "missed"
}
