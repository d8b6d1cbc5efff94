//go:build linux

package rig

import (
	"bufio"
	"bytes"
	"crypto/sha256"
	"fmt"
	"io/fs"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"golang.org/x/sys/unix"
)

// Mounted returns a new rig with its store mounted.
func Mounted(t testing.TB, flags ...string) *Rig {
	t.Helper()
	r := New(t)
	r.Mount(flags...)
	return r
}

// Mount mounts "store" at "m".
func (r *Rig) Mount(flags ...string) {
	r.T.Helper()
	r.NeedFUSE()
	r.OK(append([]string{"mount", "store", "m"}, flags...)...)
}

// NeedFUSE skips the test if this user cannot mount.
func (r *Rig) NeedFUSE() {
	r.T.Helper()
	if Tool(r.T, "fusermount3"); unix.Access("/dev/fuse", unix.R_OK|unix.W_OK) != nil {
		Skip(r.T, "/dev/fuse is missing, or closed to this user")
	}
}

// Sync waits until all that was closed in "m" is protected.
func (r *Rig) Sync() {
	r.T.Helper()
	r.OK("sync", "m")
}

// Save writes a file in the mount and waits until it is protected.
func (r *Rig) Save(name, content string) {
	r.T.Helper()
	r.Write("m/"+name, content)
	r.Sync()
}

// State returns the state that the sidecar of a file in the mount gives.
func (r *Rig) State(name string) string {
	r.T.Helper()
	first, _, _ := strings.Cut(r.Read("m/"+name+".mops.status"), "\n")
	return strings.TrimPrefix(first, "state: ")
}

// Versions returns the content of each version of a name in the mount, whether
// or not it is still there. Each must be protected.
func (r *Rig) Versions(name string) (contents []string) {
	r.T.Helper()
	dir, base := filepath.Split(name)
	where := "m/" + dir + ".mops/files/" + base + "/versions/"
	if _, err := os.Stat(r.Path(where)); err != nil {
		where = "m/" + dir + ".mops/deleted/" + base + "/versions/"
	}
	for n := 1; ; n++ {
		version := where + strconv.Itoa(n)
		if extension := filepath.Ext(base); extension != base {
			version += extension
		}
		status, err := os.ReadFile(r.Path(version + ".mops.status"))
		if err != nil {
			return contents
		}
		if !bytes.HasPrefix(status, []byte("state: protected\n")) {
			r.T.Fatalf("%s:\n%s", version, status)
		}
		contents = append(contents, r.Read(version))
	}
}

// Daemons returns the processes that serve the rig's mounts.
func (r *Rig) Daemons() (pids []int) {
	names, _ := filepath.Glob("/proc/[0-9]*/cmdline")
	for _, name := range names {
		if line, _ := os.ReadFile(name); bytes.Contains(line, []byte("mopsfs\x00mount\x00--\x00"+r.Dir+"/")) {
			pids = append(pids, Must(strconv.Atoi(filepath.Base(filepath.Dir(name)))))
		}
	}
	return pids
}

// Kill ends the rig's daemons with SIGKILL, and waits until they are gone.
func (r *Rig) Kill() {
	pids := r.Daemons()
	for _, pid := range pids {
		_ = syscall.Kill(pid, syscall.SIGKILL) // it may have ended
	}
	for _, pid := range pids {
		for range 3000 {
			threads, _ := os.ReadDir("/proc/" + strconv.Itoa(pid) + "/task")
			if stat, _ := os.ReadFile("/proc/" + strconv.Itoa(pid) + "/stat"); len(threads) == 0 || len(threads) == 1 && bytes.Contains(stat, []byte(") Z ")) {
				break
			}
			time.Sleep(5 * time.Millisecond)
		}
	}
}

// DaemonLog returns what the rig's daemons have logged.
func (r *Rig) DaemonLog() string {
	var all strings.Builder
	for _, pattern := range []string{"*/run/*.log", "*/*/run/*.log"} {
		names, _ := filepath.Glob(r.Path(pattern))
		for _, name := range names {
			b, _ := os.ReadFile(name)
			all.Write(b)
		}
	}
	return all.String()
}

func (r *Rig) unmountAll(fuseOnly bool) {
	table, _ := os.ReadFile("/proc/self/mountinfo")
	for _, line := range slices.Backward(strings.Split(string(table), "\n")) {
		fields := strings.Fields(line)
		if len(fields) < 5 || !strings.HasPrefix(fields[4], r.Dir+"/") || fuseOnly && !strings.Contains(line, " - fuse") {
			continue
		}
		if dir := Must(strconv.Unquote(`"` + fields[4] + `"`)); unix.Unmount(dir, unix.MNT_DETACH) != nil {
			_ = exec.Command("fusermount3", "-uz", dir).Run() // removing the directory tells if it failed
		}
		if i := slices.Index(fields, "fuse.mopsfs"); i >= 0 {
			removeGuestSockets(Must(strconv.Unquote(`"` + fields[i+1] + `"`)))
		}
	}
}

// removeGuestSockets removes what a shared mount of a store leaves when it is killed.
func removeGuestSockets(store string) {
	sum := sha256.Sum256([]byte(store))
	for _, place := range []string{"/run", "/tmp"} {
		for _, dir := range Must(filepath.Glob(fmt.Sprintf("%s/mopsfs-guests-%x-*", place, sum[:8]))) {
			_ = os.RemoveAll(dir) // it may be another user's
		}
	}
}

func (r *Rig) cleanUp() {
	r.Kill()
	r.unmountAll(true)
	log := r.DaemonLog()
	if strings.Contains(log, "DATA RACE") || strings.Contains(log, "panic") {
		r.T.Errorf("the daemon's log:\n%s", log[:min(len(log), 12000)])
	} else if r.T.Failed() && log != "" {
		r.T.Logf("the end of the daemon's log:\n%s", log[max(len(log)-3000, 0):])
	}
	r.unmountAll(false)
	if os.RemoveAll(r.Dir) == nil {
		return
	}
	_ = filepath.WalkDir(r.Dir, func(path string, e fs.DirEntry, _ error) error {
		if e != nil && e.IsDir() {
			_ = os.Chmod(path, 0o700) // removing tells if it failed
		}
		return nil
	})
	if err := os.RemoveAll(r.Dir); err != nil {
		r.T.Error(err)
	}
}

// Serve starts "mopsfs serve" at an address on loopback. It returns the URL, and
// a function that stops the service.
func (r *Rig) Serve(service, address string, flags ...string) (url string, stop func()) {
	r.T.Helper()
	cmd := r.Command(r.Binary, append([]string{"serve", service, "--listen", address}, flags...)...)
	out := Must(cmd.StdoutPipe())
	r.Check(cmd.Start())
	stop = sync.OnceFunc(func() {
		_ = cmd.Process.Kill()
		_ = cmd.Wait()
	})
	r.T.Cleanup(stop)
	line, _ := bufio.NewReader(out).ReadString('\n')
	url, ok := strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	if !ok {
		r.T.Fatalf("serve %s printed %q", service, line)
	}
	return url, stop
}

// Disk makes an ext4 image of the given size, such as "64M", and mounts it at "disk".
func (r *Rig) Disk(size string) {
	r.T.Helper()
	NeedRoot(r.T)
	Tool(r.T, "mkfs.ext4")
	r.Sh(`truncate -s "$1" disk.img; mkfs.ext4 -q -m 0 disk.img; mkdir disk`, size)
	if result := r.Try("mount -o loop disk.img disk"); result.Code != 0 {
		Skip(r.T, "loop devices do not work here: "+result.Err)
	}
}

// GoSource returns the src directory of the Go distribution.
func GoSource(t testing.TB) string {
	if dir := os.Getenv("MOPSFS_TEST_TREE"); dir != "" {
		return dir
	}
	out, err := exec.Command("go", "env", "GOROOT").Output()
	if err != nil {
		t.Fatal(err)
	}
	return Must(filepath.EvalSymlinks(filepath.Join(strings.TrimSpace(string(out)), "src")))
}
