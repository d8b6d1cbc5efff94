//go:build linux

package test

import (
	"fmt"
	"strings"
	"testing"

	"mopsfs/test/internal/rig"
)

// shortfalls runs doctor, and returns the checks that fall short with their remedies.
func shortfalls(r *rig.Rig, path string, code int) map[string]string {
	r.T.Helper()
	type report struct {
		Checks []struct {
			Check, Remedy string
			OK            bool
		}
	}
	remedies := map[string]string{}
	for _, c := range rig.Lines[report](r.T, r.Run("doctor", "--json", path).Want(code).Out)[0].Checks {
		if !c.OK {
			remedies[c.Check] = c.Remedy
		}
	}
	return remedies
}

func TestDoctorsRemediesMakeItSafe(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	s3 := r.S3()
	r = r.With(s3.Env...).With("MOPSFS_KEY_PASSWORD=correct horse")
	outside := "--independent " + outsideTSA(r).URL + " --trust tsa.pem"
	r.Sh("mkdir s3/records store; echo deed > store/deed; mopsfs protect store; echo new > store/new")
	r.Run("doctor", "store/deed").Want(3, "4 shortfalls")
	fill := strings.NewReplacer("DIR-ON-ANOTHER-DISK", "s3://records/a", "FILE", "home.age", "--independent public", outside)
	remedies := shortfalls(r, "store", 3)
	for _, check := range []string{"files", "independence", "replica", "backup"} {
		r.Sh(fill.Replace(remedies[check]))
	}
	r.Run("doctor", "store").Want(0, "Nothing falls short")

	r.Mount()
	r.Run("doctor", "m").Want(0)
	r.Sh("printf rot > store/deed")
	r.Sh(shortfalls(r, "m", 1)["files"])
	r.Sh("mopsfs sync m; mopsfs replica sync m; mopsfs unmount m; find s3/records -path '*packs*' -type f -delete")
	r.Sh(shortfalls(r, "store", 3)["replica"])
	r.Run("doctor", "store").Want(0)
	r.Run("doctor", "nowhere").Refused("no such file")
}

func TestAlertsOnABadDay(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.NeedFUSE()
	outside := outsideTSA(r)
	out := r.OK("mount", "store", "m", "--tsa", outside.URL, "--trust", "tsa.pem", "--settle", "10ms", "--mass-change", "6", "--on-alert", recordAlerts, "--metrics", "127.0.0.1:0")
	_, url, _ := strings.Cut(strings.TrimSpace(out), "metrics at ")
	r.Sh(`for i in $(seq 12); do echo $i > m/$i; done; mopsfs sync m; mkdir m/d; mv m/[1-9] m/d
		for i in $(seq 7); do echo $i > m/10; mopsfs sync m; done; test ! -e alerts`)
	r.Sh("mopsfs replica add m near --name near; mopsfs replica add m far --name far; mopsfs replica sync m")
	awaitAlert(r, "backup-due .")
	rig.Equal(t, "a complete replica", metric(r, url, `replica_complete{replica="far"}`), 1)

	r.Sh(`mv far unplugged; echo b > m/b; mopsfs sync m; mopsfs replica sync m --name near
		chmod -R u+w near; for pack in $(find near/packs -type f); do truncate -s 1 "$pack"; done`)
	r.Run("replica", "verify", "m", "--name", "near")
	outside.left.Store(0)
	r.Sh("rm m/d/[1-3]; for i in 4 5; do echo scrambled > m/d/$i; done")
	for _, kind := range []string{"mass-change", "attester-down", "replica-behind", "replica-damaged"} {
		awaitAlert(r, kind+" .")
	}
	for name, want := range map[string]float64{"mass_changes_total": 1, "attester_down": 1, "backup_due": 1, `replica_complete{replica="far"}`: 0} {
		rig.Equal(t, name, metric(r, url, name), want)
	}
	rig.Equal(t, "alerts of a mass change", strings.Count(r.Read("alerts"), "mass-change"), 1)
}

func TestNearlyFullDiskIsTold(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Disk("64M")
	r.NeedFUSE()
	r.OK("mount", "disk/store", "m", "--on-alert", fmt.Sprintf(`echo "$MOPSFS_ALERT $MOPSFS_PATH" >> %s`, r.Path("alerts")))
	awaitAlert(r, "disk-nearly-full .")
	if shortfalls(r, "m", 3)["disk"] == "" {
		t.Error("doctor does not tell of the disk")
	}
}
