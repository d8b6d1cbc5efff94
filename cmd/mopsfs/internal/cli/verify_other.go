//go:build !linux

package cli

import (
	"errors"

	"mopsfs/evidence"
)

func (*verdicts) paths(evidence.Trust, []string, bool) error {
	return errors.New(`stores open on Linux only; here, use "mopsfs verify --record FILE DATA"`)
}

func inStore(string) bool { return false }
