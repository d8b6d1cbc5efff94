package main

import (
	"fmt"
	"os"
	"runtime/pprof"
)

// profileVariable names a directory in which each process leaves a CPU profile.
const profileVariable = "MOPSFS_CPU_PROFILES"

// startProfile starts a profile if one is asked for. Stop writes it out.
func startProfile() (stop func()) {
	dir := os.Getenv(profileVariable)
	if dir == "" {
		return func() {}
	}
	f, err := os.CreateTemp(dir, "*.pprof")
	if err == nil {
		err = pprof.StartCPUProfile(f)
	}
	if err != nil {
		fmt.Fprintf(os.Stderr, "mopsfs: no profile is taken for %s: %v\n", profileVariable, err)
		return func() {}
	}
	return func() {
		pprof.StopCPUProfile()
		_ = f.Close() // pprof tells of one that is cut short
	}
}
