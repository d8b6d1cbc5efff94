//go:build linux

package launcher

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"strings"
	"time"

	"mopsfs/cmd/mopsfs/internal/doctor"
)

// command returns one of the program's own. Other users can read its arguments, so
// no secret may be among them.
func (l *Launcher) command(ctx context.Context, args ...string) *exec.Cmd {
	cmd := exec.CommandContext(ctx, l.Program, args...)
	cmd.Cancel = func() error { return cmd.Process.Signal(os.Interrupt) }
	cmd.WaitDelay = time.Minute
	return cmd
}

// run returns a command's output, and if it fails the cause that it gave.
func run(cmd *exec.Cmd) ([]byte, error) {
	var said bytes.Buffer
	cmd.Stderr = &said
	out, err := cmd.Output()
	if err == nil {
		return out, nil
	}
	cause := ""
	for line := range strings.Lines(said.String()) {
		if rest, ok := strings.CutPrefix(line, "mopsfs: "); ok && !strings.HasPrefix(rest, "warning: ") {
			cause = strings.TrimSpace(rest)
		}
	}
	if cause == "" {
		return out, fmt.Errorf("mopsfs %s failed: %w", cmd.Args[1], err)
	}
	return out, errors.New(cause)
}

func (l *Launcher) doctor(ctx context.Context, a archive, _ none) (report doctor.Report, err error) {
	out, err := run(l.command(ctx, "doctor", "--json", "--", string(a.Store)))
	if len(out) == 0 { // a shortfall is a failure too, but one with a report
		return report, err
	}
	err = json.Unmarshal(out, &report)
	return report, err
}
