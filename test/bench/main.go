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
type bench struct {
	dir, binary string
	only        []string // the rows to measure; all if empty
	profiles    string   // where profiles go, in a directory for each row; empty for none
	row         string   // whose profiles are being taken, if any
}

// rowNames are the names that -only takes.
var rowNames = []string{"untar", "untar4", "list", "read", "write", "reread", "verify", "stamp", "scale", "large", "writer", "giant", "restore", "growth", "wait"}

// wants reports whether any of some rows is to be measured.
func (b bench) wants(names ...string) bool {
	return len(b.only) == 0 || slices.ContainsFunc(names, func(name string) bool { return slices.Contains(b.only, name) })
}

// at returns the bench for a row, whose mopsfs processes leave profiles if that is asked for.
func (b bench) at(row string) bench {
	if b.profiles != "" {
		b.row = row
		must(0, os.MkdirAll(filepath.Join(b.profiles, row), 0o777))
	}
	return b
}

func main() {
	binary := flag.String("mopsfs", "bin/mopsfs", "the program to measure")
	parent := flag.String("dir", os.TempDir(), "a directory on the disk to measure on")
	rounds := flag.Int("rounds", 5, "rounds beside the peers; 0 for none")
	files := flag.String("files", "100000,1000000", "store sizes to measure at; empty for none")
	large := flag.Int("large", 10, "GiB of the large file; 0 for none")
	writer := flag.Int("writer", 100000, "files to make while the TSA is slow; 0 for none")
	restore := flag.Int("restore", 10000, "files to scramble and restore to a time; 0 for none")
	giant := flag.Int("giant", 20, "GiB of the file beside which small ones are saved; 0 for none")
	only := flag.String("only", "", "measure only these `rows`, of "+strings.Join(rowNames, ","))
	profiles := flag.String("profile", "", "leave CPU profiles of mopsfs in `DIR`/ROW, for go tool pprof")
	flag.Parse()
	chosen := strings.FieldsFunc(*only, func(r rune) bool { return r == ',' })
	for _, name := range chosen {
		if !slices.Contains(rowNames, name) {
			fmt.Fprintf(os.Stderr, "%q is no row: there are %s\n", name, strings.Join(rowNames, ", "))
			os.Exit(2)
		}
	}
	b := bench{dir: must(os.MkdirTemp(*parent, "mopsfs-bench-")), binary: must(filepath.Abs(*binary)), only: chosen}
	if *profiles != "" {
		b.profiles = must(filepath.Abs(*profiles))
	}
	signal.Notify(make(chan os.Signal, 1), os.Interrupt) // the script that is running fails, and all is cleared away
	defer b.sh(`if mountpoint -q m; then fusermount3 -uz m; fi; sleep 1; chmod -R u+w .; rm -rf --one-file-system "$PWD"`)
	if *rounds > 0 && b.wants("untar", "untar4", "list", "read", "write", "reread", "verify", "stamp") {
		b.peers(*rounds)
	}
	if *files != "" && b.wants("scale") {
		var sizes []int
		for field := range strings.SplitSeq(*files, ",") {
			sizes = append(sizes, must(strconv.Atoi(field)))
		}
		b.at("scale").scale(sizes)
	}
	if *large > 0 && b.wants("large") {
		b.at("large").largeFile(*large)
	}
	if *giant > 0 && b.wants("giant") {
		b.at("giant").besideGiant(*giant)
	}
	if *restore > 0 && b.wants("restore") {
		b.at("restore").restoreTree(*restore)
	}
	if *writer > 0 && b.wants("writer") {
		b.at("writer").fastWriter(*writer)
	}
	if b.wants("growth", "wait") {
		b.at("versions").versions(b.wants("growth"), b.wants("wait"))
	}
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
	cmd.Env = append(os.Environ(), "DBUS_SESSION_BUS_ADDRESS=disabled:", "PATH="+filepath.Dir(b.binary)+":"+os.Getenv("PATH"), "MOPSFS_HOME="+b.dir+"/home")
	if b.row != "" {
		cmd.Env = append(cmd.Env, "MOPSFS_CPU_PROFILES="+filepath.Join(b.profiles, b.row))
	}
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
