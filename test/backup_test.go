package test

import (
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

func TestOwnerIsAskedForABackupUntilOneIsMade(t *testing.T) {
	t.Parallel()
	r := rig.New(t).With("MOPSFS_KEY_PASSWORD=a passphrase")
	asks := func(r *rig.Rig, want bool, date string, args ...string) {
		t.Helper()
		result := r.With("MOPSFS_CLOCK=" + date).Run(args...).Want(0)
		if strings.Contains(result.Err, "mopsfs home backup") != want || strings.Contains(result.Out, "mopsfs home backup") {
			t.Fatalf("%s, %q: a reminder is wanted: %v\n%s%s", date, args, want, result.Out, result.Err)
		}
	}
	r.Sh("mkdir store && echo deed >store/deed")
	asks(r, false, "2029-06-01", "protect", "store")
	asks(r, true, "2029-06-02", "replica", "add", "store", r.Path("replica"))
	asks(r, false, "2029-06-03", "home", "backup", "2029.age")

	r.Sh("echo later >store/later")
	asks(r, false, "2030-07-01", "protect", "store") // with new leaves
	asks(r, true, "2031-03-01", "renew", "store")    // under a new root
	asks(r, true, "2031-03-02", "status", "--json", "store/deed")
	asks(r, false, "2031-03-02", "verify", "store")
	asks(r, false, "2031-03-03", "home", "backup", "2031.age")
	asks(r, false, "2031-03-04", "status", "store/deed")

	restored := r.As("restored")
	asks(restored, false, "2031-04-01", "home", "restore", "2031.age")
	asks(restored, false, "2031-04-02", "replica", "clone", r.Path("replica"), "clone")
	restored.With("MOPSFS_CLOCK=2031-04-03").Run("ca", "revoke", "signer", "--reason", "superseded").Want(0, "backup of 2031-03-03", "revoked")
}
