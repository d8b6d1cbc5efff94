package main

import (
	"context"
	"os"
	"os/signal"
	"syscall"

	"mopsfs/cmd/mopsfs/internal/cli"
)

func main() {
	stopProfile := startProfile()
	ctx, stop := signal.NotifyContext(context.Background(), os.Interrupt, syscall.SIGTERM)
	context.AfterFunc(ctx, stop)         // a second signal ends the process at once
	if !signal.Ignored(syscall.SIGHUP) { // as it is under nohup
		// A terminal that is closed may send several, so they are caught to the end.
		ctx, _ = signal.NotifyContext(ctx, syscall.SIGHUP)
	}
	code := cli.Run(ctx, os.Args)
	stop()
	stopProfile()
	os.Exit(code)
}
