package cli

import (
	"fmt"
	"os"
	"os/exec"
	"slices"
	"strings"
	"syscall"

	"github.com/spf13/pflag"
)

// givesRemembered reports whether a command has a flag that the store or the home keeps.
func givesRemembered(f *pflag.FlagSet) bool {
	return slices.ContainsFunc([]string{"independent", "tsa", "notary", "log", "folders", "index", "trust"}, f.Changed)
}

// checkMountable mounts nothing at dir and unmounts it, since only that tells whether
// the kernel will refuse. One process does both, so that it ends well if this one is killed.
func checkMountable(dir string) error {
	pair, err := syscall.Socketpair(syscall.AF_UNIX, syscall.SOCK_STREAM|syscall.SOCK_CLOEXEC, 0)
	if err != nil {
		return fmt.Errorf("making a socket for fusermount3: %w", err)
	}
	sending, receiving := os.NewFile(uintptr(pair[0]), "socket"), os.NewFile(uintptr(pair[1]), "socket")
	defer func() { _, _ = sending.Close(), receiving.Close() }()
	cmd := exec.Command("/bin/sh", "-c", `fusermount3 -o ro -- "$1" && exec fusermount3 -uz -- "$1"`, "sh", dir)
	cmd.Env, cmd.ExtraFiles = append(os.Environ(), "_FUSE_COMMFD=3"), []*os.File{sending, receiving}
	cmd.SysProcAttr = &syscall.SysProcAttr{Setsid: true}
	said, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("mounting at %s failed (%s: %w): check that this user and system may use FUSE", dir, strings.TrimSpace(string(said)), err)
	}
	return nil
}
