//go:build linux

// Package rig runs the built mopsfs as a user would, for the end-to-end tests.
package rig

import (
	"bytes"
	"encoding/json"
	"flag"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/protect/status"
)

// BinaryVariable names a built mopsfs to test, in place of building one.
const BinaryVariable = "MOPSFS_TEST_BINARY"

// Binary is the program under test.
var Binary = os.Getenv(BinaryVariable)

// Main builds the program, runs the tests and exits. Under -short it runs none:
// all that drives the built program is slow.
func Main(m *testing.M) {
	flag.Parse()
	if testing.Short() {
		fmt.Println("skipped under -short")
		return
	}
	if Binary != "" {
		os.Exit(m.Run())
	}
	dir := Must(os.MkdirTemp("", "mopsfs-bin-"))
	Binary = filepath.Join(dir, "mopsfs")
	Must(0, os.Chmod(dir, 0o755))
	code := 1
	if err := Build(Binary); err != nil {
		fmt.Fprintln(os.Stderr, err)
	} else {
		code = m.Run()
	}
	_ = os.RemoveAll(dir)
	os.Exit(code)
}

// Build builds the program to a path.
func Build(path string, flags ...string) error {
	cmd := exec.Command("go", slices.Concat([]string{"build", "-o", path}, flags, []string{"mopsfs/cmd/mopsfs"})...)
	if slices.Contains(flags, "-race") {
		cmd.Env = append(os.Environ(), "CGO_ENABLED=1")
	}
	out, err := cmd.CombinedOutput()
	if err != nil {
		return fmt.Errorf("building mopsfs: %w\n%s", err, out)
	}
	return nil
}

// Must returns value, and panics on an error.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// Skip skips a test for want of something that "make test" provides. Under CI
// it fails instead.
func Skip(t testing.TB, why string) {
	t.Helper()
	if os.Getenv("CI") != "" {
		t.Fatal(why)
	}
	t.Skip(why)
}

// Tool finds a program on PATH, in the system's directories or in $MOPSFS_TOOLS.
func Tool(t testing.TB, name string) string {
	t.Helper()
	for _, candidate := range []string{name, "/usr/sbin/" + name, filepath.Join(os.Getenv("MOPSFS_TOOLS"), name)} {
		if path, err := exec.LookPath(candidate); err == nil {
			return path
		}
	}
	Skip(t, name+` is not installed; "make test" installs it`)
	return ""
}

// NeedRoot skips a test that only root can run.
func NeedRoot(t testing.TB) {
	t.Helper()
	if os.Geteuid() != 0 {
		t.Skip("it takes root")
	}
}

// A Rig is one user's directory, with their home in "home". By convention the
// store in it is "store" and its mount "m". Paths are relative to it.
type Rig struct {
	T      testing.TB
	Dir    string
	Binary string
	env    []string
}

// New returns an empty rig. All that is mounted or started in it is cleared
// away when the test ends.
func New(t testing.TB) *Rig {
	dir := Must(filepath.EvalSymlinks(Must(os.MkdirTemp("", "mopsfs-test-")))) //nolint:usetesting // other users must get in, and mounts go first
	Must(0, os.Chmod(dir, 0o755))
	r := &Rig{T: t, Dir: dir, Binary: Binary, env: []string{
		"HOME=" + filepath.Join(dir, "user"), "MOPSFS_HOME=" + filepath.Join(dir, "home"), "LC_ALL=C.UTF-8", "TZ=UTC",
		"AWS_EC2_METADATA_DISABLED=true",     // no test may ask the machine that it runs on for credentials
		"DBUS_SESSION_BUS_ADDRESS=disabled:", // or notify its desktop
	}}
	Must(0, os.Mkdir(r.Path("user"), 0o700))
	t.Cleanup(r.cleanUp)
	return r
}

// With returns the same rig with further environment variables.
func (r *Rig) With(env ...string) *Rig {
	other := *r
	other.env = slices.Concat(r.env, env)
	return &other
}

// As returns the same rig with another home.
func (r *Rig) As(home string) *Rig { return r.With("MOPSFS_HOME=" + r.Path(home)) }

// Path returns the absolute form of a path.
func (r *Rig) Path(path string) string { return r.Dir + "/" + path }

// Command returns a command that runs in the rig, with mopsfs on its PATH.
func (r *Rig) Command(program string, args ...string) *exec.Cmd {
	cmd := exec.Command(program, args...)
	cmd.Dir, cmd.WaitDelay = r.Dir, 5*time.Second
	cmd.Env = append([]string{"PATH=" + filepath.Dir(r.Binary) + ":" + os.Getenv("PATH") + ":/usr/sbin"}, r.env...)
	return cmd
}

// A Result is how a command ended.
type Result struct {
	t        testing.TB
	line     string
	Out, Err string
	Code     int
}

// Exec runs a command to its end.
func (r *Rig) Exec(cmd *exec.Cmd) Result {
	r.T.Helper()
	var out, errs bytes.Buffer
	cmd.Stdout, cmd.Stderr = &out, &errs
	if err := cmd.Run(); cmd.ProcessState == nil {
		r.T.Fatal(err)
	}
	return Result{r.T, strings.Join(cmd.Args, " "), out.String(), errs.String(), cmd.ProcessState.ExitCode()}
}

// Run runs mopsfs.
func (r *Rig) Run(args ...string) Result {
	r.T.Helper()
	return r.Exec(r.Command(r.Binary, args...))
}

// OK runs mopsfs, which must succeed, and returns its output.
func (r *Rig) OK(args ...string) string {
	r.T.Helper()
	return r.Run(args...).Want(0).Out
}

// Try runs a shell script, which stops at its first failure.
func (r *Rig) Try(script string, args ...string) Result {
	r.T.Helper()
	return r.Exec(r.Command("bash", append([]string{"-e", "-o", "pipefail", "-c", script, "script"}, args...)...))
}

// Sh runs a shell script, which must succeed, and returns its output.
func (r *Rig) Sh(script string, args ...string) string {
	r.T.Helper()
	return r.Try(script, args...).Want(0).Out
}

func clip(s string) string { return s[:min(len(s), 4000)] }

// Want ends the test unless the command had the exit code and said all of words.
func (r Result) Want(code int, words ...string) Result {
	r.t.Helper()
	absent := slices.DeleteFunc(slices.Clone(words), func(w string) bool { return strings.Contains(r.Out+r.Err, w) })
	if r.Code != code || len(absent) > 0 {
		r.t.Fatalf("%s\nexit code %d, want %d; not said: %q\n%s%s", clip(r.line), r.Code, code, absent, clip(r.Out), clip(r.Err))
	}
	return r
}

// Refused wants exit code 2 and one line of error with all of words.
func (r Result) Refused(words ...string) {
	r.t.Helper()
	if r.Want(2, words...); strings.Count(r.Err, "\n") != 1 || r.Out != "" {
		r.t.Fatalf("%s: want one line of error, got:\n%s%s", r.line, r.Out, r.Err)
	}
}

// Lines decodes output that has one JSON value a line.
func Lines[T any](t testing.TB, out string) (values []T) {
	t.Helper()
	for line := range strings.Lines(out) {
		var v T
		if err := json.Unmarshal([]byte(line), &v); err != nil {
			t.Fatalf("%v in %q", err, line)
		}
		values = append(values, v)
	}
	return values
}

// Status returns the verdict of "verify" on a path itself.
func (r *Rig) Status(path string, flags ...string) status.Status {
	r.T.Helper()
	result := r.Run(slices.Concat([]string{"verify", "--json"}, flags, []string{"--", path})...)
	all := Lines[status.Status](r.T, result.Out)
	if len(all) == 0 {
		r.T.Fatalf("no status for %s: %s", path, result.Err)
	}
	return all[0]
}

// Log returns the history of a path.
func (r *Rig) Log(path string) []status.Event {
	r.T.Helper()
	return Lines[status.Event](r.T, r.OK("log", "--json", "--", path))
}

// Write writes a file, and the directories above it.
func (r *Rig) Write(path, content string) {
	r.T.Helper()
	r.Check(os.MkdirAll(filepath.Dir(r.Path(path)), 0o777))
	r.Check(os.WriteFile(r.Path(path), []byte(content), 0o666))
}

// Read reads a file.
func (r *Rig) Read(path string) string {
	r.T.Helper()
	b, err := os.ReadFile(r.Path(path))
	r.Check(err)
	return string(b)
}

// Check ends the test on an error.
func (r *Rig) Check(err error) {
	r.T.Helper()
	if err != nil {
		r.T.Fatal(err)
	}
}

// Eventually waits for something that should come about by itself.
func (r *Rig) Eventually(what string, done func() bool) {
	r.T.Helper()
	for deadline := time.Now().Add(2 * time.Minute); !done(); time.Sleep(20 * time.Millisecond) {
		if time.Now().After(deadline) {
			r.T.Fatalf("waited in vain until %s", what)
		}
	}
}

// Equal fails the test unless got is want.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Errorf("%s: got %.600s, want %.600s", what, fmt.Sprintf("%#v", got), fmt.Sprintf("%#v", want))
	}
}
