//go:build !linux

package cli

import (
	"errors"

	"mopsfs/evidence"
	"mopsfs/protect/status"
)

func (*verdicts) paths(evidence.Trust, []string, bool) error {
	return errors.New(`stores open on Linux only; here, use "mopsfs verify --record FILE DATA"`)
}

func (*session) statusOfFile(evidence.Trust, string) (status.Status, error) {
	return status.Status{}, errOutsideStores
}

func (*session) exportRootsOf(string) error { return errors.New("there are mounts on Linux only") }

func inStore(string) bool { return false }
