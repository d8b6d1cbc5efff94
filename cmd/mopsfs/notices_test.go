//go:build linux

package main

import (
	"os/exec"
	"runtime/debug"
	"strings"
	"testing"
)

// The test's own program has all the modules of the real one, and those of testscript.
func TestEveryLinkedModuleHasItsNotice(t *testing.T) {
	if testing.Short() {
		t.Skip("it runs the go command")
	}
	cmd := exec.Command("cmd/mopsfs/packaging/notices")
	cmd.Dir = "../.."
	notices, err := cmd.CombinedOutput()
	if err != nil {
		t.Fatalf("%v: %s", err, notices[max(len(notices)-500, 0):])
	}
	wanted := []string{"==== Go go1.", "The Go Authors", "Apache License", "github.com/spf13/cobra v"}
	build, _ := debug.ReadBuildInfo()
	for _, m := range build.Deps {
		if m.Path != "github.com/rogpeppe/go-internal" && m.Path != "golang.org/x/tools" {
			wanted = append(wanted, "==== "+m.Path+" "+m.Version+": ")
		}
	}
	for _, words := range wanted {
		if !strings.Contains(string(notices), words) {
			t.Errorf("the notices lack %q", words)
		}
	}
}
