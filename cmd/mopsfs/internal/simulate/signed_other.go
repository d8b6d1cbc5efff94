//go:build !linux

package simulate

import (
	"context"
	"errors"
)

// RunSigned takes a store, which only Linux has.
func RunSigned(context.Context, int) (Signed, error) { return Signed{}, errors.ErrUnsupported }
