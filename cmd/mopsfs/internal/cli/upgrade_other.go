//go:build !linux

package cli

import "mopsfs/ca"

// upgradeStores does nothing, since stores open on Linux only.
func upgradeStores(*ca.Home) {}
