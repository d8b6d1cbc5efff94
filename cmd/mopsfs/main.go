package main

import (
	"context"
	"os"
	"os/signal"
	"runtime/debug"
	"syscall"
)

func main() {
	letHeapGrow(200)
	stopProfile := startProfile()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	code := start(&session{ctx: ctx, stdin: os.Stdin, stdout: os.Stdout, stderr: os.Stderr}, os.Args[0], os.Args[1:])
	stop()
	stopProfile()
	os.Exit(int(code))
}

// letHeapGrow sets by how many percent the heap may grow between collections,
// unless the user has. Most of it is short-lived, so collecting less often is cheap.
func letHeapGrow(percent int) {
	if os.Getenv("GOGC") == "" && os.Getenv("GOMEMLIMIT") == "" {
		debug.SetGCPercent(percent)
		debug.SetMemoryLimit(550 << 20)
	}
}
