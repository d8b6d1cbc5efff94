//go:build !unix && !windows

package filelock

import (
	"errors"
	"os"
)

// A browser has no files to lock, and yet builds the packages that import this one.
func acquire(*os.File, bool) error { return errors.ErrUnsupported }

func release(*os.File) {}
