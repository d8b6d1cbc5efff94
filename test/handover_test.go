//go:build linux

package test

import (
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

func TestUnknownSenderIsTrustedInOneStep(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	outside := outsideTSA(r)
	r.Write("store/deals/lease", "We agree.")
	r.OK("protect", "store")
	r.OK("renew", "store", "--independent", outside.URL, "--trust", "tsa.pem")
	const name = "it's $(mine).mops.zip"
	r.OK("export", "store/deals", "-o", name)
	top := func(r *rig.Rig, code int) status.Status {
		return rig.Lines[status.Status](t, r.Run("verify", "--json", name).Want(code).Out)[0]
	}

	lawyer := r.As("lawyer")
	lawyer.OK("trust", "add", "--for", "time", "tsa.pem")
	out := lawyer.Run("verify", "--report", "report.html", name).Want(3, "confirm: ask the sender").Out
	rig.Equal(t, "the start of "+out, strings.HasPrefix(out, "state: untrusted\nproved: every document in it existed unchanged since "), true)
	before := top(lawyer, 3)
	r.Sh(`grep -q "existed unchanged since" report.html; grep -q -- "--fingerprint" report.html`)
	lawyer.Run("trust", "add", name).Refused("only its sender's claim")
	lawyer.Try(before.TrustCommand()+" --for time").Want(2, "never for time")
	lawyer.Sh(before.TrustCommand())
	after := top(lawyer, 0)
	rig.Equal(t, "the independent date", after.IndependentSince, before.Existed.Since)
	rig.Equal(t, "the sender's own date is their word", after.DatedBy.ID, after.SignerID)

	// One who trusts no authority is told of no date, and gets none that is independent.
	clerk := r.As("clerk")
	before = top(clerk, 3)
	rig.Equal(t, "proved", before.Proved(), "")
	clerk.Sh(before.TrustCommand())
	rig.Equal(t, "trust", top(clerk, 0).Trust(), "local")
	rig.Equal(t, "roots for signing", strings.Count(clerk.OK("trust", "list"), " signing "), 1)
}

func TestImportByContent(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "a")
	r.Sh(`mopsfs export m/a -o a.mops.zip; mopsfs export m/a -o a.asice; mv a.mops.zip "a.mops (1).zip"; cp a.asice download; mkdir m/1 m/2 m/3 m/4
		mopsfs import "a.mops (1).zip" m/1; mopsfs import download m/2
		cp "a.mops (1).zip" m/3/.mops/import/; grep -q imported "m/3/.mops/import/a.mops (1).zip.status"
		cp a.asice m/4/.mops/import/; grep -q imported m/4/.mops/import/a.asice.status`)
	for _, dir := range []string{"1", "2", "3", "4"} {
		rig.Equal(t, "date in "+dir, r.Status("m/"+dir+"/a").Since, r.Status("m/a").Since)
	}
}
