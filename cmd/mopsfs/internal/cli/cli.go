// Package cli is the commands of mopsfs: their flags, their help and their output.
//
// A command reaches a store through package api: over the socket of the mount
// if there is one, and otherwise within this process.
package cli

import (
	"context"
	"os"
	"runtime/debug"

	"mopsfs/cmd/mopsfs/internal/docreader"
)

// Run runs the command that the program's arguments name, and returns its exit
// code. The command is interrupted when ctx ends.
func Run(ctx context.Context, args []string) int {
	if len(args) == 2 && args[1] == docreader.Argument {
		return docreader.Serve(os.Stdin, os.Stdout)
	}
	letHeapGrow(200)
	return int(start(&session{ctx: ctx, stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}, args[0], args[1:]))
}

// letHeapGrow sets by how many percent the heap may grow between collections,
// unless the user has. Most of it is short-lived, so collecting less often is cheap.
func letHeapGrow(percent int) {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(550 << 20)
	}
}
