package cli

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"os"
	"os/exec"
	"strings"
	"syscall"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/notify"
	"mopsfs/protect"
)

// monitoring is how a mount is watched.
type monitoring struct {
	Scrub      time.Duration
	MassChange int
	Metrics    string // the address to listen on
	OnAlert    string // a shell command
	Notify     bool   // the desktop
}

func (m *monitoring) declare(f *pflag.FlagSet) {
	durationVar(f, &m.Scrub, "scrub", 30*24*time.Hour, "how often to reread all that the store holds; 0 for never")
	f.StringVar(&m.Metrics, "metrics", "", "serve Prometheus metrics at http://`ADDR`/metrics")
	f.StringVar(&m.OnAlert, "on-alert", "", "run this shell `COMMAND` when something needs a person, such as tampering or a failing replica")
	f.BoolVar(&m.Notify, "notify", true, "show alerts on the desktop, if there is one; --notify=false for never")
	f.IntVar(&m.MassChange, "mass-change", 30, "alert when `N` files are overwritten or deleted within ten minutes; 0 for never")
}

// A metricsServer is nil if no metrics were asked for.
type metricsServer struct {
	listener net.Listener
	server   http.Server
}

func (m *monitoring) listenForMetrics() (*metricsServer, error) {
	if m.Metrics == "" {
		return nil, nil
	}
	listener, err := net.Listen("tcp", m.Metrics)
	if err != nil {
		return nil, fmt.Errorf("--metrics: %w", err)
	}
	return &metricsServer{listener: listener}, nil
}

// serve returns the URL of the metrics.
func (m *metricsServer) serve(metrics http.HandlerFunc) string {
	if m == nil {
		return ""
	}
	mux := http.NewServeMux()
	mux.Handle("GET /metrics", metrics)
	m.server.Handler, m.server.ReadHeaderTimeout = mux, time.Minute
	go func() { _ = m.server.Serve(m.listener) }() // it ends with Close
	return "http://" + m.listener.Addr().String() + "/metrics"
}

func (m *metricsServer) close() {
	if m != nil {
		_, _ = m.server.Close(), m.listener.Close() // it may never have served
	}
}

const (
	alertQueue   = 100
	alertTimeout = time.Minute
)

// alerts returns a function that passes an alert to the command and the desktop,
// until ctx ends. It waits for neither.
func (m *monitoring) alerts(ctx context.Context, store, dir string, log *slog.Logger) func(protect.Alert) {
	command := m.commandAlerts(ctx, store, log)
	if !m.Notify {
		return command
	}
	desktop := notify.Start(ctx, dir, log)
	if desktop == nil {
		return command
	}
	return func(a protect.Alert) {
		command(a)
		desktop.Tell(a)
	}
}

// commandAlerts returns a function that has the command run for an alert, one at a
// time, until ctx ends. Those beyond the queue are in the log alone.
func (m *monitoring) commandAlerts(ctx context.Context, store string, log *slog.Logger) func(protect.Alert) {
	if m.OnAlert == "" {
		return func(protect.Alert) {}
	}
	queue := make(chan protect.Alert, alertQueue)
	go func() {
		for {
			select {
			case <-ctx.Done():
				return
			case a := <-queue:
				if output, err := m.runAlert(store, a); err != nil {
					log.Warn("the --on-alert command failed", "reason", err.Error(), "output", string(output[:min(len(output), 1000)]))
				}
			}
		}
	}()
	return func(a protect.Alert) {
		select {
		case queue <- a:
		default:
		}
	}
}

// runAlert passes names in the environment, so that the shell never reads them.
func (m *monitoring) runAlert(store string, a protect.Alert) ([]byte, error) {
	ctx, cancel := context.WithTimeout(context.Background(), alertTimeout)
	defer cancel()
	cmd := exec.CommandContext(ctx, "/bin/sh", "-c", "umask 077\n"+m.OnAlert) // the mount's process has none
	cmd.Env = append(os.Environ(), "MOPSFS_ALERT="+string(a.Kind), "MOPSFS_STORE="+store, "MOPSFS_PATH="+a.Path,
		"MOPSFS_REASON="+strings.ReplaceAll(a.Reason[:min(len(a.Reason), 4096)], "\x00", ""))
	cmd.SysProcAttr, cmd.WaitDelay = &syscall.SysProcAttr{Setpgid: true}, time.Second
	cmd.Cancel = func() error { return syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL) }
	output, err := cmd.CombinedOutput()
	if errors.Is(err, exec.ErrWaitDelay) {
		err = nil // it has left something running
	}
	return output, err
}
