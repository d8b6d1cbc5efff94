package cli

import (
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"sync"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/info/text"
)

// A session is one run of the program: its streams, clock, home and policy.
type session struct {
	ctx            context.Context // ends on SIGINT, SIGTERM or SIGHUP
	stdin          io.Reader
	stdout, stderr io.Writer

	policyRef string // the value of --policy

	homeOnce sync.Once
	theHome  *ca.Home
	homeErr  error
}

// started is when the process began, and with it a simulated clock.
var started = time.Now()

// processClock returns the clock of the process: the real one, or one that
// started at $MOPSFS_CLOCK.
func processClock() (now func() time.Time, simulated bool, err error) {
	value := os.Getenv("MOPSFS_CLOCK")
	if value == "" {
		return time.Now, false, nil
	}
	start, err := parseInstant(value, started)
	if err != nil {
		return nil, false, fmt.Errorf("MOPSFS_CLOCK: %w", err)
	}
	return func() time.Time { return start.Add(time.Since(started)) }, true, nil
}

func homeDir() (string, error) {
	if dir := os.Getenv("MOPSFS_HOME"); dir != "" {
		return dir, nil
	}
	config := os.Getenv("XDG_CONFIG_HOME")
	if !filepath.IsAbs(config) {
		var err error
		if config, err = os.UserConfigDir(); err != nil {
			return "", fmt.Errorf("there is no place for keys (%w); set MOPSFS_HOME to a directory", err)
		}
	}
	return filepath.Join(config, "mopsfs"), nil
}

// home opens the user's home, once, with the policy that --policy names.
func (s *session) home() (*ca.Home, error) {
	s.homeOnce.Do(func() { s.theHome, s.homeErr = s.openHome() })
	return s.theHome, s.homeErr
}

func (s *session) openHome() (*ca.Home, error) {
	now, simulated, err := processClock()
	if err != nil {
		return nil, err
	}
	dir, err := homeDir()
	if err != nil {
		return nil, err
	}
	h, err := ca.OpenHome(dir, ca.Options{Now: now, Simulation: simulated})
	if errors.Is(err, ca.ErrNotSimulation) {
		return nil, fmt.Errorf("%w; unset MOPSFS_CLOCK, or set MOPSFS_HOME to a new directory for the simulation", err)
	} else if err != nil {
		return nil, err
	}
	policy, err := s.loadPolicy(s.policyRef)
	if err != nil {
		return nil, err
	}
	h.SetPolicy(policy)
	upgradeStores(h)
	return h, nil
}

// policyFlag declares --policy, which home then loads.
func (s *session) policyFlag(f *pflag.FlagSet) {
	f.StringVar(&s.policyRef, "policy", "", "which algorithms are secure until when: `NAME|FILE|URL` (built in: default, lenstra)")
}

// loadPolicy loads a policy afresh. One from a URL is cached in the home.
func (s *session) loadPolicy(ref string) (*info.Policy, error) {
	now, _, err := processClock()
	if err != nil {
		return nil, err
	}
	dir, err := homeDir()
	if err != nil {
		return nil, err
	}
	return info.Load(s.ctx, ref, info.Options{
		CacheDir: filepath.Join(dir, "policies"), Now: now, Warn: s.printWarning, ReadSignedXML: evidence.ReadSignedXML,
	})
}

// printWarning reports a problem that does not end the command.
func (s *session) printWarning(err error) {
	fmt.Fprintln(s.stderr, "mopsfs: warning:", text.Line(err.Error()))
}
