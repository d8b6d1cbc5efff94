//go:build !linux

package cli

// storeCommands returns none, since stores open on Linux only.
func storeCommands() []command { return nil }
