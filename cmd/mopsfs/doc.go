// Command mopsfs mounts a folder that signs and timestamps every file saved
// into it, and checks, renews and serves the proofs.
//
//	mopsfs mount ~/Archive.store ~/Archive
//	cp lease.pdf ~/Archive
//	mopsfs sync ~/Archive
//	mopsfs verify ~/Archive/lease.pdf
//	mopsfs unmount ~/Archive
//
// "mopsfs help" lists the commands, and docs/commands.md describes them. Keys
// and trusted roots are in $MOPSFS_HOME, by default $XDG_CONFIG_HOME/mopsfs.
// Commands that open a store need Linux; records and bundles can be verified
// on other systems too.
//
// # Exit codes
//
//	0  all is well
//	1  something is tampered or missing
//	2  wrong usage, or input that cannot be read
//	3  something is not yet, or no longer, protected
//
// Over several paths 1 outranks 2, and 2 outranks 3.
//
// # The code
//
// This package is wiring. The commands are in internal/cli; package protect and
// those that it imports decide everything else.
package main
