//go:build linux

package main

import (
	"bufio"
	"bytes"
	"errors"
	"net"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/rogpeppe/go-internal/testscript"
	"golang.org/x/sys/unix"
)

func TestMain(m *testing.M) {
	testscript.Main(m, map[string]func(){"mopsfs": main, "mount.fuse.mopsfs": main})
}

// TestScripts runs the files in testdata. Each starts in a directory of its own,
// with its home in "home". Besides testscript's commands they have these:
//
//	exits CODE PROGRAM ARG...    runs a program, which must end with that code
//	refused WORDS PROGRAM ARG... the same for code 2, with one line of error that has the words
//	needs WHAT...                skips without a program, or "fuse"; under CI it fails
//	serve VAR HOME SERVICE...    starts "mopsfs serve"; $VAR is its URL, $VAR_ADDR its host and port
//	guard VAR URL PASSWORD       puts a proxy before URL that wants the password at /, and notes one elsewhere in "leaked"
//	deadurl VAR                  gives a URL on loopback at which nothing listens
func TestScripts(t *testing.T) {
	if testing.Short() {
		t.Skip("all that drives the program is slow")
	}
	testscript.Run(t, testscript.Params{
		Dir: "testdata", RequireExplicitExec: true, Setup: setUp,
		Cmds: map[string]func(*testscript.TestScript, bool, []string){
			"exits": exits, "refused": refused, "needs": needs, "serve": serve, "guard": guard, "deadurl": deadURL,
		},
	})
}

func setUp(env *testscript.Env) error {
	for name, value := range map[string]string{
		"HOME": filepath.Join(env.WorkDir, "user"), "MOPSFS_HOME": filepath.Join(env.WorkDir, "home"), "TZ": "UTC", "LC_ALL": "C.UTF-8",
		"PATH": env.Getenv("PATH") + ":/usr/sbin", "AWS_EC2_METADATA_DISABLED": "true",
	} {
		env.Setenv(name, value)
	}
	env.Values[skipper{}] = env.T()
	env.Defer(func() { unmountBelow(env.WorkDir) })
	return os.MkdirAll(env.Getenv("HOME"), 0o700)
}

// unmountBelow clears away what a script that failed has left mounted.
func unmountBelow(dir string) {
	table, _ := os.ReadFile("/proc/self/mounts")
	for _, line := range slices.Backward(strings.Split(string(table), "\n")) {
		if fields := strings.Fields(line); len(fields) > 1 && strings.HasPrefix(fields[1], dir+"/") {
			_ = exec.Command("fusermount3", "-uz", fields[1]).Run()
		}
	}
}

func exits(ts *testscript.TestScript, _ bool, args []string) {
	code := 0
	err := ts.Exec(args[1], args[2:]...)
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		code = exit.ExitCode()
	} else {
		ts.Check(err)
	}
	if strconv.Itoa(code) != args[0] {
		ts.Fatalf("the exit code is %d", code)
	}
}

func refused(ts *testscript.TestScript, _ bool, args []string) {
	exits(ts, false, append([]string{"2"}, args[1:]...))
	said := ts.ReadFile("stderr")
	if !strings.Contains(said, args[0]) || strings.Count(said, "\n") != 1 || ts.ReadFile("stdout") != "" {
		ts.Fatalf("want no output, and one line of error with %q", args[0])
	}
}

func needs(ts *testscript.TestScript, _ bool, args []string) {
	for _, what := range args {
		var err error
		switch what {
		case "fuse":
			_, err = exec.LookPath("fusermount3")
			err = errors.Join(err, unix.Access("/dev/fuse", unix.R_OK|unix.W_OK))
		default:
			_, err = exec.LookPath(what)
		}
		if err != nil && os.Getenv("CI") != "" {
			ts.Fatalf("%s: %v", what, err)
		} else if err != nil {
			ts.Value(skipper{}).(testscript.T).Skip(what, `is missing; "make test" installs it`)
		}
	}
}

// skipper is the key of a script's testscript.T.
type skipper struct{}

func serve(ts *testscript.TestScript, _ bool, args []string) {
	cmd := exec.Command("mopsfs", slices.Concat([]string{"serve"}, args[2:], []string{"--listen", "127.0.0.1:0"})...)
	var stderr bytes.Buffer
	cmd.Dir, cmd.Env, cmd.Stderr = ts.MkAbs("."), []string{"MOPSFS_HOME=" + ts.MkAbs(args[1])}, &stderr
	stdout, err := cmd.StdoutPipe()
	ts.Check(errors.Join(err, cmd.Start()))
	ts.Defer(func() { _, _ = cmd.Process.Signal(os.Interrupt), cmd.Wait() })
	line, _ := bufio.NewReader(stdout).ReadString('\n')
	address, ok := strings.CutPrefix(strings.TrimSpace(line), "listening on ")
	if !ok {
		_ = cmd.Wait()
		ts.Fatalf("it printed %q and %q", line, &stderr)
	}
	ts.Setenv(args[0], address)
	ts.Setenv(args[0]+"_ADDR", strings.Split(address, "/")[2])
}

func guard(ts *testscript.TestScript, _ bool, args []string) {
	target, err := url.Parse(args[1])
	ts.Check(err)
	proxy, leaked := httputil.NewSingleHostReverseProxy(target), ts.MkAbs("leaked")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, password, _ := r.BasicAuth()
		switch {
		case r.URL.Path == "/" && password != args[2]:
			http.Error(w, "wrong password", http.StatusUnauthorized)
			return
		case r.URL.Path != "/" && password != "":
			_ = os.WriteFile(leaked, []byte(r.URL.Path), 0o600)
		}
		proxy.ServeHTTP(w, r)
	}))
	ts.Defer(server.Close)
	ts.Setenv(args[0], server.URL)
}

// deadURL keeps the port bound, so that no other test gets it.
func deadURL(ts *testscript.TestScript, _ bool, args []string) {
	fd, err := unix.Socket(unix.AF_INET, unix.SOCK_STREAM|unix.SOCK_CLOEXEC, 0)
	ts.Check(err)
	ts.Defer(func() { _ = unix.Close(fd) })
	ts.Check(unix.Bind(fd, &unix.SockaddrInet4{Addr: [4]byte{127, 0, 0, 1}}))
	bound, err := unix.Getsockname(fd)
	ts.Check(err)
	ts.Setenv(args[0], "http://"+net.JoinHostPort("127.0.0.1", strconv.Itoa(bound.(*unix.SockaddrInet4).Port))+"/")
}
