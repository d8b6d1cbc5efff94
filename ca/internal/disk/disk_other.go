//go:build !unix

package disk

// syncDir does nothing, since Windows cannot flush a directory.
func syncDir(string) error { return nil }
