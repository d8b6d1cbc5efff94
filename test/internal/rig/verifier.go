package rig

import (
	"fmt"
	"os/exec"
	"path/filepath"
	"strings"
	"sync"
	"testing"
)

// Checkout returns the top of the sources.
func Checkout() string {
	return filepath.Dir(strings.TrimSpace(string(Must(exec.Command("go", "env", "GOMOD").Output()))))
}

// BuildVerifierPage builds the page for browsers from the sources in a directory.
func BuildVerifierPage(checkout, path string) error {
	cmd := exec.Command("go", "run", "./cmd/mopsfs/internal/verifier/build", path)
	cmd.Dir = checkout
	if out, err := cmd.CombinedOutput(); err != nil {
		return fmt.Errorf("building the verifier page: %w\n%s", err, out)
	}
	return nil
}

var verifierPage = sync.OnceValues(func() (string, error) {
	path := filepath.Join(filepath.Dir(Binary), "verify.html")
	return path, BuildVerifierPage(Checkout(), path)
})

// VerifierPage returns the path of the page that "mopsfs verifier" writes. It is
// built once for all tests of a package, beside [Binary], which does not hold it.
func VerifierPage(t testing.TB) string {
	t.Helper()
	path, err := verifierPage()
	if err != nil {
		t.Fatal(err)
	}
	return path
}
