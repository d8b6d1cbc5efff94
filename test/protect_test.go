package test

import (
	"crypto/sha256"
	"encoding/hex"
	"encoding/json"
	"os"
	"regexp"
	"strings"
	"syscall"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

func TestRealTree(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	source := rig.GoSource(t)
	r.Sh(`cp -r "$1" m/src; mopsfs sync m; diff -r "$1" m/src; diff -r "$1" store/src`, source)
	statuses := rig.Lines[status.Status](t, r.OK("verify", "--json", "m"))
	rig.Equal(t, "names verified", len(statuses), 1+strings.Count(r.Sh(`find "$1"`, source), "\n"))

	// A forced renewal says how many attestations there were to renew.
	said := regexp.MustCompile(`renewed (\d+) attestation`).FindStringSubmatch(r.OK("renew", "--force", "m"))
	var attestations int
	if said == nil || json.Unmarshal([]byte(said[1]), &attestations) != nil || attestations >= 50 {
		t.Errorf("attestations used: %q, want fewer than 50", said)
	}
	t.Logf("%d names under %d attestations", len(statuses), attestations)
	rig.Equal(t, "second copies", r.Sh("find store/.mops -path '*objects*' -type f"), "")
}

func TestSavingAloneIsEnough(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "100ms")
	r.Write("m/alone", "a")
	r.Eventually("it is protected", func() bool { return r.State("alone") == "protected" })
	rig.Equal(t, "scheme of a file that came alone", r.Status("m/alone").Structure, evidence.AS)
}

func TestStatesOfAFile(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h", "--folders", "mds")
	f := rig.Must(os.Create(r.Path("m/a")))
	rig.Must(f.WriteString("a"))
	rig.Equal(t, "while written", r.State("a"), "open")
	r.Run("sync", "m").Want(0, "1 file")
	r.Run("status", "m/a").Want(3, "state: open")
	r.Check(f.Close())
	r.Write("m/b", "b")
	r.Write("m/.b.swp", "b")
	r.Eventually("it is pending", func() bool { return r.State("a") == "pending" })
	r.Run("status", "m").Want(3, "pending: m/a")
	r.Sync()

	r.Run("status", "m").Want(0, "ignored: m/.b.swp")
	r.Run("status", "m/.b.swp").Want(3, "state: ignored", ".*.sw")
	r.Run("status", "m/.b.swp", "m/absent").Want(2, "m/absent")
	rig.Equal(t, "xattr", r.Sh("getfattr --only-values -n user.mops.status m/a"), "protected")
	rig.Equal(t, "scheme of files that came together", r.Status("m/a").Structure, evidence.MTS)
	rig.Equal(t, "scheme of the folder", r.Status("m").Structure, evidence.MDS)
	r.Run("status", "m/a").Want(0, "trust: local", "backdate")

	var keys map[string]json.RawMessage
	r.Check(json.Unmarshal([]byte(r.Read("m/.mops/files/a/status.json")), &keys))
	for _, key := range strings.Fields("path state intact first_attested since valid_until scheme hash attestations trust reason") {
		if keys[key] == nil {
			t.Errorf("status.json has no %q", key)
		}
	}
	if age := time.Since(r.Status("m/a").Since); age < -time.Minute || age > time.Hour {
		t.Errorf("since lies %v back", age)
	}
}

func TestRecordStandsAlone(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t, "--settle", "1h")
	r.Write("m/deed.pdf", "the deed")
	r.Write("m/secret neighbour", "other")
	// No sync: opening the evidence hurries its batch.
	r.Sh("mkdir out; cp m/deed.pdf m/deed.pdf.mops.er.xml out; mopsfs trust export > roots.pem; mopsfs unmount m")
	if strings.Contains(r.Read("out/deed.pdf.mops.er.xml"), "neighbour") {
		t.Error("the record names another file")
	}
	stranger, verify := r.As("fresh"), []string{"verify", "--record", "out/deed.pdf.mops.er.xml", "out/deed.pdf"}
	stranger.Run(append(verify, "--trust", "roots.pem")...).Want(0, "state: protected", "trust: local")
	stranger.Run(verify...).Want(3, "state: untrusted")
	stranger.Run("verify", "store").Want(3, "untrusted: store/deed.pdf")
	stranger.Run("verify", "--trust", "roots.pem", "store").Want(0)
	r.Write("out/deed.pdf", "the dead")
	stranger.Run(append(verify, "--trust", "roots.pem")...).Want(1, "state: tampered")
}

func TestFolderRecordStandsAlone(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("d/a", "a")
	r.Save("d/b", "b")
	r.Sh("cp -r m/d out; cp m/d/.mops/evidence.er.xml folder.er.xml")
	r.OK("verify", "--record", "folder.er.xml", "out")
	r.Sh("rm out/b")
	r.Run("verify", "--record", "folder.er.xml", "out").Want(1, "missing: out/b")
}

func TestOpenSSLAcceptsOurEvidence(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "openssl")
	r := rig.Mounted(t)
	r.Save("a", "signed bytes")
	r.Sh("mopsfs trust export > roots.pem")
	const cms = "openssl cms -verify -binary -inform DER -in m/.mops/files/a/signature.p7s -CAfile roots.pem -content "
	rig.Equal(t, "verified content", r.Sh(cms+"m/a"), "signed bytes")
	r.Try(cms+"roots.pem").Want(4, "Verification failure")

	// The imprint is worked out here, from the file, as RFC 4998 describes.
	record := rig.Must(evidence.ParseXML([]byte(r.Read("m/a.mops.er.xml")))).Records[0]
	step := record.Chains[0].Steps[0]
	r.Write("token", string(step.Attestation))
	imprint := node(sum(r.Read("m/a")), sum(r.Read("m/.mops/files/a/signature.p7s")))
	for _, sibling := range step.Path {
		imprint = node(imprint, string(sibling))
	}
	const ts = `openssl ts -verify -token_in -in token -CAfile roots.pem -digest "$1"`
	r.Try(ts, hex.EncodeToString([]byte(imprint))).Want(0, "Verification: OK")
	r.Try(ts, hex.EncodeToString([]byte(sum("other")))).Want(1, "FAILED")
}

func sum(s string) string {
	digest := sha256.Sum256([]byte(s))
	return string(digest[:])
}

func node(a, b string) string { return sum(min(a, b) + max(a, b)) }

func TestAdoption(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	r.Sh("mkdir -p store/d/empty; echo a > store/a; echo b > store/d/b; ln -s ../a store/d/link; mkfifo store/pipe; echo fake > store/a.mops.status")
	r.OK("protect", "store")
	r.Run("verify", "store").Want(0, "ignored: store/pipe", "ignored: store/a.mops.status", "6 protected")
	r.Run("status", "store/d/b").Want(0, "found in the store, not saved through the mount")
	wantEvents(r, "store/d/b", "added found")

	r.Write("store/later", "c")
	r.Run("status", "store/later").Want(3, "state: pending")
	r.Mount("--settle", "50ms")
	r.Eventually("the mount adopts it", func() bool { return len(r.Log("m/later")) > 0 })
	r.Write("store/d/behind", "d")
	r.Sync()
	rig.Equal(t, "origin", r.Status("m/d/behind").Origin, evidence.Found)
	rig.Equal(t, "a real file never stands in for a sidecar", r.State("a"), "protected")
	rig.Equal(t, "listing", r.Sh("ls -A m | tr '\n' ' '"), "a d later pipe ")
}

func TestUnmountingAttests(t *testing.T) {
	t.Parallel()
	for name, unmount := range map[string]func(*rig.Rig){
		"unmount":     func(r *rig.Rig) { r.OK("unmount", "m") },
		"fusermount3": func(r *rig.Rig) { r.Sh("fusermount3 -u m") },
		"SIGTERM":     func(r *rig.Rig) { r.Check(syscall.Kill(r.Daemons()[0], syscall.SIGTERM)) },
	} {
		t.Run(name, func(t *testing.T) {
			r := rig.Mounted(t, "--settle", "1h")
			r.Write("m/a", "a")
			unmount(r)
			r.Eventually("the daemon ends", func() bool { return len(r.Daemons()) == 0 })
			rig.Equal(t, "mount point", r.Sh("ls -A m"), "")
			r.Run("verify", "store/a").Want(0, "saved through the mount")
		})
	}
}

func TestStoreSurvivesCopying(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("d/a", "one")
	r.Save("d/a", "two")
	since := r.Status("m/d/a").Since
	r.Sh("mopsfs unmount m; mv store old; cp -a old store; mopsfs verify store; rm -r store; rsync -a old/ store")
	r.Mount()
	rig.Equal(t, "since", r.Status("m/d/a").Since, since)
	r.Save("d/a", "three")
	wantVersions(r, "d/a", "one", "two", "three")
	r.OK("fsck", "store")
}

func TestReadOnlyMount(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Save("a", "a")
	const fingerprint = "find store home/stores -printf '%p %s %C@\n'"
	before := r.Sh("mopsfs unmount m; " + fingerprint)
	r.Mount("--read-only")
	r.Try("echo b > m/a").Want(1, "Read-only")
	rig.Equal(t, "state", r.State("a"), "protected")
	r.Sh("mopsfs verify m; mopsfs unmount m; mopsfs verify store; mopsfs log store/a")
	rig.Equal(t, "store and home", r.Sh(fingerprint), before)
}

func TestProtectingAndVerifyingLeaveAccessTimesAlone(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	rig.Equal(t, "access time", r.Sh(`mkdir store; echo a > store/a; touch -a -d @1000 store/a
		mopsfs protect store >&2; mopsfs verify store >&2; stat -c %X store/a`), "1000\n")
}
