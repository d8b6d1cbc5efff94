package test

import (
	"fmt"
	"strings"
	"testing"

	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// format2 is the SHA-256 of the archive that testdata/format2.sh tells of. As with
// format1, a failure here is mended in the code, never in the archive or this sum.
const format2 = "1dd64b197aee42ed3476ef286d96f36d2cc19c007dcdaee184c87153ab206e32"

func thawFormat2(t *testing.T) *rig.Rig {
	return thawArchive(t, "format2.tar.xz", format2).With("MOPSFS_KEY_PASSWORD=frozen")
}

// wantFormat2 wants the store to hold all that format 2 has added.
func wantFormat2(r *rig.Rig) {
	r.T.Helper()
	for _, st := range wantAsFrozen(r) {
		if st.Path == "store/large" {
			rig.Equal(r.T, "the independent date's year", st.IndependentSince.Year(), 2027)
		}
	}
	r.Run("status", "--json", "store/signed/invoice.asice").Want(0, `"signer":"Supplier accounts"`, `"good_when_archived":true`)
	r.Run("log", "store/purged").Want(0, "purged")
	r.Run("log", "store/in-use").Want(0, "checkpoint")
	r.Run("log", "--json", "store/renamed").Want(0, `"user":"root`)

	r.Mount()
	var lines strings.Builder
	for n := range 400000 {
		fmt.Fprintln(&lines, n+1)
	}
	first := lines.String()
	wantVersions(r, "large", first, first+"version 2\n", first+"version 2\nversion 3\n")
	wantVersions(r, "renamed", "first\n", "second\n")
	wantVersions(r, "in-use", "checkpoint\n", "checkpoint\nclosed\n")
	r.OK("unmount", "m")
}

func TestFormat2Store(t *testing.T) {
	r := thawFormat2(t)
	r.Sh("mopsfs replica remove store --name default; mopsfs replica remove store --name encrypted") // their addresses are those of another place
	wantFormat2(r)
	r = in(r, 2035)
	r.Sh("mopsfs renew store --force; mopsfs renew store --hash sha512")
	wantFormat2(r)
}

func TestFormat2ReplicasAndHomeBackup(t *testing.T) {
	for _, replica := range []string{"replica", "encrypted-replica"} {
		t.Run(replica, func(t *testing.T) {
			r := thawFormat2(t)
			r.Sh(`rm -r home; mv store lost; mopsfs home restore home.age; mopsfs replica clone --drill "$1" store; diff -r -x .mops lost store`, replica)
			rig.Equal(t, "attributes", r.Sh(`cd store; stat -c '%a %h %Y' attributes; getfattr --only-values -n user.case hard; getfacl -cn hard | grep 2001`),
				"640 2 1580601600\n17user:2001:r--\n")
			wantFormat2(r)
		})
	}
}

func TestFormat2RecordsAndBundles(t *testing.T) {
	r := thawFormat2(t).As("stranger")
	r.Sh("mopsfs trust add roots.pem; mopsfs trust add --for time tsa.pem; mopsfs trust add --for signing supplier.pem")
	verify := func(args ...string) string {
		t.Helper()
		out := r.OK(append([]string{"verify", "--json"}, args...)...)
		for _, st := range rig.Lines[status.Status](t, out) {
			if strings.Contains(st.Path, "renamed") || strings.Contains(st.Path, "invoice") {
				rig.Equal(t, "the year of "+st.Path, st.Since.Year(), 2027)
			}
		}
		return out
	}
	wantGood := func(out string) {
		t.Helper()
		rig.Equal(t, "the invoice was good when it was archived", strings.Contains(out, `"good_when_archived":true`), true)
	}
	verify("--record", "records/renamed.er.xml", "records/renamed")
	verify("renamed.asice")
	wantGood(verify("--record", "records/signed-invoice.asice.er.xml", "records/signed-invoice.asice"))
	wantGood(verify("some.mops.zip"))
	r.Sh("unzip -q some.mops.zip -d unpacked")
	wantGood(verify("unpacked"))

	r.Sh("mkdir new; mopsfs protect new; mopsfs import some.mops.zip new; mopsfs renew new --hash sha512")
	wantGood(verify("new"))
}
