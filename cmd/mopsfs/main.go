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
	context.AfterFunc(ctx, stop) // a second signal ends the process at once
	code := cli.Run(ctx, os.Args)
	stop()
	stopProfile()
	os.Exit(code)
}
