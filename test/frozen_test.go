package test

import (
	"crypto"
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

// format1 is the SHA-256 of what the first release wrote; testdata/format1.sh
// tells what is in it. If a test here fails, the code has broken a promise:
// change that, and never the archive or this sum.
const format1 = "2346988e4de6510ac53e9f43ee80d32304f66af42dd7d41e7579c3cf49768de7"

func thaw(t *testing.T) *rig.Rig { return thawArchive(t, "format1.tar.xz", format1) }

// thawArchive unpacks a frozen archive that has the given SHA-256, some years on.
func thawArchive(t *testing.T, name, sum string) *rig.Rig {
	t.Parallel()
	archive := rig.Must(filepath.Abs("testdata/" + name))
	rig.Equal(t, "the frozen archive", fmt.Sprintf("%x", sha256.Sum256(rig.Must(os.ReadFile(archive)))), sum)
	r := in(rig.New(t), 2034)
	r.Sh(`tar xJf "$1" --no-same-owner`, archive)
	return r
}

// wantAsFrozen wants all in the store protected, with the dates and structures
// that it had, and returns the verdicts.
func wantAsFrozen(r *rig.Rig) []status.Status {
	r.T.Helper()
	then, now := rig.Lines[status.Status](r.T, r.Read("verdicts.json")), rig.Lines[status.Status](r.T, r.OK("verify", "--json", "store"))
	rig.Equal(r.T, "names", len(now), len(then))
	describe := func(st status.Status) string {
		return fmt.Sprint(st.Path, st.State, st.Kind, st.Structure, st.FirstAttested, st.Since, st.Origin)
	}
	for i := range then {
		rig.Equal(r.T, "a verdict", describe(now[i]), describe(then[i]))
	}
	r.OK("fsck", "store")
	return now
}

func TestFormat1Store(t *testing.T) {
	r := thaw(t)
	structures, attesters := map[evidence.Structure]bool{}, ""
	for _, st := range wantAsFrozen(r) {
		structures[st.Structure], attesters = true, attesters+st.Attester
	}
	for _, structure := range []evidence.Structure{evidence.AS, evidence.MTS, evidence.MDS, evidence.SLS, evidence.NAW} {
		rig.Equal(t, "it has "+string(structure), structures[structure], true)
	}
	for _, attester := range []string{"TSA", "notary", "log"} {
		rig.Equal(t, "it has a "+attester, strings.Contains(attesters, attester), true)
	}
	r.Run("log", "store/purged").Want(0, "purged")

	r.OK("replica", "remove", "store") // its address is that of another place
	r = in(r, 2037)
	log, _ := r.As("log-home").Serve("log", "127.0.0.1:0")
	r.Sh(`mopsfs renew store --force --log "$1"; mopsfs renew store --hash sha512`, log)
	for _, st := range wantAsFrozen(r) {
		if st.Kind == evidence.KindFile && (st.Hash != crypto.SHA512 || st.ValidUntil.Year() < 2044) {
			t.Errorf("it was not renewed:\n%s", st.Text())
		}
	}

	r.Mount()
	r.Save("versions", "new")
	wantVersions(r, "versions", "version 1\n", "version 2\n", "version 3\n", "version 4\n", "version 5\n", "new")
	wantVersions(r, "deleted", "deleted\n")
	for _, bound := range []string{"alone", "retained/a", "closed/a"} {
		r.Try("rm -f m/"+bound).Want(1, "not permitted")
	}
}

func TestFormat1Records(t *testing.T) {
	r := thaw(t).As("stranger")
	verify := func(args ...string) {
		t.Helper()
		for _, st := range rig.Lines[status.Status](t, r.OK(append([]string{"verify", "--json", "--trust", "roots.pem", "--trust", "log.policy"}, args...)...)) {
			if st.Kind == evidence.KindFile && !strings.HasSuffix(st.Path, "found") {
				rig.Equal(t, "the year of "+st.Path, st.Since.Year(), 2027)
			}
		}
	}
	records := rig.Must(filepath.Glob(r.Path("records/*.er.xml")))
	rig.Equal(t, "records", len(records), 8)
	for _, record := range records {
		verify("--record", record, strings.TrimSuffix(record, ".er.xml"))
	}
	verify("--record", "records/alone.ers", "records/alone")
	verify("all.mops.zip", "single.mops.zip")

	r.Sh(`mkdir new; mopsfs protect new; mopsfs import --trust roots.pem single.mops.zip new
		mopsfs import --record records/alone.er.xml records/alone new; mopsfs renew new --hash sha512`)
	verify("new")
}

func TestFormat1ReplicaAndHomeBackup(t *testing.T) {
	r := thaw(t).With("MOPSFS_KEY_PASSWORD=frozen")
	r.Sh("rm -r home; mv store lost; mopsfs home restore home.age; mopsfs replica clone replica store; diff -r --no-dereference -x .mops lost store")
	wantAsFrozen(r)
}

func TestFormat1StoreBecomesFormat2WhenWritten(t *testing.T) {
	r := thaw(t)
	r.Sh(`cp -a store/.mops/journal before; mopsfs verify store; mopsfs log store/versions; mopsfs export store/versions -o v.mops.zip
		diff -r before store/.mops/journal`)
	r.Sh(`mopsfs replica add store "$PWD/replica"; echo new >store/new; mopsfs protect store; mopsfs replica sync store
		cmp before/00000001.log store/.mops/journal/00000001.log
		for f in identity 00000002.log; do head -1 store/.mops/journal/$f | grep -a '^mopsfs journal 2 '; done
		mopsfs replica add store "$PWD/replica"; mopsfs fsck store
		mv store lost; mopsfs replica clone replica store; diff -r --no-dereference -x .mops lost store; mopsfs fsck store`)
}

func TestFormat1StoreGetsItsAttributesRecorded(t *testing.T) {
	r := thaw(t)
	r.Sh(`chmod 751 store store/retained; chmod 604 store/versions; mopsfs replica add store "$PWD/replica"; mopsfs replica sync store
		mv store lost; mopsfs replica clone replica store`)
	rig.Equal(t, "modes", r.Sh("stat -c %a store store/retained store/versions"), "751\n751\n604\n")
}
