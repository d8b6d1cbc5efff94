//go:build linux

// Package mounts finds stores and their mounts from a path, checks that a mount
// can succeed, and reaches the process that serves one.
package mounts

import (
	"context"
	"errors"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/fs"
	"mopsfs/protect"
)

// A Mount is a line of the kernel's mount table.
type Mount struct {
	Dir      string
	Type     string
	Source   string // for ours, the store
	Root     string // which directory of the filesystem is at Dir
	ReadOnly bool
	Shared   bool // other users are let in
	Owner    int  // who made it, if it is a FUSE mount
}

func table() ([]Mount, error) {
	b, err := os.ReadFile("/proc/self/mountinfo")
	if err != nil {
		return nil, fmt.Errorf("%w; mopsfs needs /proc", err)
	}
	var all []Mount
	for line := range strings.Lines(string(b)) {
		before, after, _ := strings.Cut(line, " - ")
		if a, b := strings.Split(before, " "), strings.Split(after, " "); len(a) > 5 && len(b) > 1 {
			m := Mount{Dir: unescape(a[4]), Type: b[0], Source: unescape(b[1]), Root: unescape(a[3]), ReadOnly: strings.HasPrefix(a[5], "ro")}
			for option := range strings.SplitSeq(strings.TrimSpace(b[len(b)-1]), ",") {
				if id, ok := strings.CutPrefix(option, "user_id="); ok {
					m.Owner, _ = strconv.Atoi(id) // the kernel wrote it
				}
				m.Shared = m.Shared || option == "allow_other"
			}
			all = append(all, m)
		}
	}
	return all, nil
}

// unescape undoes the kernel's octal escapes.
func unescape(field string) string {
	var out strings.Builder
	for i := 0; i < len(field); i++ {
		c := field[i]
		if c == '\\' && i+3 < len(field) {
			if n, err := strconv.ParseUint(field[i+1:i+4], 8, 8); err == nil {
				c, i = byte(n), i+3
			}
		}
		out.WriteByte(c)
	}
	return out.String()
}

// Ours reports whether mopsfs made the mount.
func (m Mount) Ours() bool { return m.Type == fs.Type }

// Dead reports whether the process that served the mount has gone.
func (m Mount) Dead() bool {
	var st unix.Statfs_t
	err := unix.Statfs(m.Dir, &st) // which, unlike stat, is never answered from a cache
	return errors.Is(err, unix.ENOTCONN) || errors.Is(err, unix.ECONNABORTED)
}

// Within returns path relative to dir, if it is dir or lies below it.
func Within(path, dir string) (string, bool) {
	rel, err := filepath.Rel(dir, path)
	return rel, err == nil && filepath.IsLocal(rel)
}

// Containing returns the mount that a resolved path lies in.
func Containing(path string) (found Mount, err error) {
	all, err := table()
	for _, m := range all { // a later one covers an earlier
		if _, ok := Within(path, m.Dir); ok && len(m.Dir) >= len(found.Dir) {
			found = m
		}
	}
	return found, err
}

// Of returns the live mount of a store.
func Of(store string) (Mount, bool) {
	all, _ := table() // without it, the store's lock still tells
	for _, m := range all {
		if m.Ours() && m.Source == store && m.Root == "/" && !m.Dead() {
			return m, true
		}
	}
	return Mount{}, false
}

// OfHome returns the live mounts that were made with a home.
func OfHome(home string) (found []Mount) {
	all, _ := table() // without it, none is known
	for _, m := range all {
		if !m.Ours() || m.Root != "/" {
			continue
		}
		if _, err := os.Lstat(runPath(home, m.Source, ".sock")); err == nil && !m.Dead() {
			found = append(found, m)
		}
	}
	return found
}

// ErrInUse means that a program has something in the mount open.
var ErrInUse = errors.New("in use")

// Unmount unmounts dir. A lazy unmount succeeds even while it is in use.
func Unmount(dir string, lazy bool) error {
	flag := "-u"
	if lazy {
		flag = "-uz"
	}
	command := exec.Command(helper, flag, "--", dir)
	command.Env = append(os.Environ(), "LC_ALL=C")
	out, err := command.CombinedOutput()
	switch {
	case err == nil:
		return nil
	case strings.Contains(string(out), "busy"):
		return ErrInUse
	case len(out) > 0:
		return errors.New(strings.TrimSpace(string(out)))
	}
	return err
}

// AwaitRelease returns once the process that served a store has let go of it,
// or the store is mounted again.
func AwaitRelease(ctx context.Context, store string) error {
	f, err := os.Open(filepath.Join(store, protect.ControlName))
	if err != nil {
		return nil // it is not ours to look at, or has gone
	}
	defer func() { _ = f.Close() }()
	for ctx.Err() == nil && errors.Is(unix.Flock(int(f.Fd()), unix.LOCK_SH|unix.LOCK_NB), unix.EWOULDBLOCK) {
		if _, again := Of(store); again {
			break
		}
		time.Sleep(5 * time.Millisecond)
	}
	return ctx.Err()
}
