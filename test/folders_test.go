package test

import (
	"crypto"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/status"
	"mopsfs/test/internal/rig"
)

const (
	complete   = `"complete":true`
	incomplete = `"complete":false`
)

// summary verifies a bundle, and returns the line that sums it up.
func summary(r *rig.Rig, bundle string) string {
	r.T.Helper()
	first, _, _ := strings.Cut(r.OK("verify", "--json", bundle), "\n")
	return first
}

func wantIn(t *testing.T, text string, words ...string) {
	t.Helper()
	for _, word := range words {
		if !strings.Contains(text, word) {
			t.Errorf("%q is not in %s", word, text)
		}
	}
}

func TestSubfolderCannotBeSwappedForAnEarlierOne(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "zip")
	r := rig.New(t)
	r.Sh(`mkdir -p store/d/sub/deep; echo a > store/d/sub/deep/a; mopsfs protect store; mopsfs export store/d -o old.mops.zip
		echo b > store/d/sub/deep/b; mopsfs protect store; mopsfs export store/d -o new.mops.zip
		unzip -q old.mops.zip -d old; unzip -q new.mops.zip -d mixed; rm -r mixed/sub/deep; cp -r old/sub/deep mixed/sub
		cd mixed; zip -qr ../swapped.mops.zip .
		sed -i '/<Pins>/,/<\/Pins>/d' folder.mops.er.xml; zip -qr ../stripped.mops.zip .`)
	wantIn(t, summary(r, "new.mops.zip"), complete)
	r.Run("verify", "swapped.mops.zip").Want(1, "ends at element 1", "ended at element 2")
	wantIn(t, summary(r, "stripped.mops.zip"), incomplete, "may be an earlier state")

	r.As("stranger").Sh("mopsfs export store/d -o unpinned.mops.zip")
	wantIn(t, summary(r, "unpinned.mops.zip"), incomplete, "does not pin")
}

func TestOnlyPinsAndTheReportNeedVersion2(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "unzip")
	r := rig.New(t)
	r.Sh(`mkdir -p store/d/sub; echo a > store/d/sub/a; mopsfs protect store; mopsfs renew store --hash sha512
		mopsfs export store/d -o d.mops.zip; mopsfs export store/d/sub -o sub.mops.zip`)
	const root = `urn:mopsfs:evidence" version=`
	wantIn(t, r.Sh("unzip -p d.mops.zip folder.mops.er.xml"), root+`"2"`)
	wantIn(t, r.Sh("unzip -p d.mops.zip sub/folder.mops.er.xml"), root+`"1"`)
	wantIn(t, r.Sh("unzip -p d.mops.zip folder.mops.er.xml"), "<Pin")
	top := r.Sh("unzip -p sub.mops.zip folder.mops.er.xml")
	wantIn(t, top, root+`"2"`)
	wantIn(t, top, "<Explanation")
	rig.Equal(t, "pins without a subfolder", strings.Contains(top, "<Pin"), false)
}

func TestNamesFollowAHashRenewal(t *testing.T) {
	t.Parallel()
	r := rig.Mounted(t)
	r.Sh(`mkdir m/d m/e; for name in kept renamed wrapped; do echo $name > m/d/$name; done; echo moved > m/e/moved
		mopsfs sync m; mopsfs migrate m/d/wrapped --to naw`)
	for _, hash := range []string{"sha384", "sha512"} {
		r.Sh(`mopsfs renew m --hash "$1"; mv m/d/renamed* m/d/renamed-$1; ln m/e/moved m/d/linked-$1; echo new > m/d/new-$1
			mopsfs export m/d -o $1.mops.zip`, hash)
		line := summary(r, hash+".mops.zip")
		wantIn(t, line, complete, `"hash":"`+hash)
		if strings.Contains(line, "ties") {
			t.Errorf("a name was left under an old hash: %s", line)
		}
	}
	wantEvents(r, "m/d/kept", "added saved")
	r.Sh("mopsfs unmount m; mopsfs fsck store")
}

func TestFormat1BundleProvesLess(t *testing.T) {
	r := thaw(t)
	wantIn(t, summary(r, "all.mops.zip"), `"state":"protected"`, incomplete, "only sha256 ties", "does not pin")
	r.Run("status", "--json", "store/sls").Want(0, "only an older hash ties 5", "renew --hash sha384")

	log, _ := r.As("log-home").Serve("log", "127.0.0.1:0")
	r.Sh(`mopsfs replica remove store; mopsfs renew store --force --log "$1"; mopsfs renew store --hash sha384; mopsfs export store -o new.mops.zip`, log)
	wantIn(t, summary(r, "new.mops.zip"), complete)
	if all := r.OK("verify", "--json", "new.mops.zip", "store"); strings.Contains(all, "ties") {
		t.Errorf("a name was left under an old hash: %s", all)
	}
	wantAsFrozen(r)
}

func TestDirectoryStatusIsItsWeakestPart(t *testing.T) {
	t.Parallel()
	r := in(rig.New(t), 2027)
	r.NeedFUSE()
	r.Sh("mkdir -p store/d/sub store/e; echo old | tee store/d/old store/e/kept store/e/gone; mopsfs protect store")
	r = in(r, 2029).With("MOPSFS_KEY_PASSWORD=secret")
	r.Sh(`echo new > store/d/sub/new; mopsfs ca issue 'Bob Example' -o bob.p12; mopsfs protect store --key bob.p12
		rm store/e/gone; mopsfs accept store/e/gone`)
	r.Mount()
	wantIn(t, r.Sh("cat m/d/.mops/status"), "state: protected", "\nsince: 2029")
	wantIn(t, r.Sh("cat m/e/.mops/status"), "state: protected", "\nsince: 2029")
	wantIn(t, r.Sh("cat m/d/.mops/status.json"), "Bob Example")
}

func TestRecordOfAFolderSaysWhatItProves(t *testing.T) {
	t.Parallel()
	rig.Tool(t, "unzip")
	r := rig.New(t)
	r.Sh(`mkdir -p store/d; echo a > store/d/a; mopsfs protect store; mopsfs export store/d -o d.mops.zip
		unzip -q d.mops.zip -d copy; mv copy/folder.mops.er.xml whole.er.xml
		sed '/<Sequence/,/<\/Sequence>/d' whole.er.xml > cut.er.xml`)
	out := r.Run("verify", "--json", "--record", "whole.er.xml", "copy").Want(0, complete).Out
	folder := rig.Lines[status.Status](t, out)[0]
	if folder.Kind != evidence.KindDirectory || folder.Hash != crypto.SHA256 || len(folder.Signers.All()) != 1 {
		t.Errorf("%+v", folder)
	}
	r.Sh("mv copy/a copy/b")
	r.Run("verify", "--record", "whole.er.xml", "copy").Want(1, "missing")
	r.Run("verify", "--record", "cut.er.xml", "copy").Want(0, "its name is not proved", "signed_by: mopsfs signer (root ")
	r.Run("verify", "--record", "cut.er.xml", "copy", "--require", "complete").Want(3, "--require complete is not met")
}

func TestLinkIsNoOlderThanItsName(t *testing.T) {
	t.Parallel()
	r := rig.New(t)
	in(r, 2027).Sh("mkdir store; echo x > store/file; mopsfs protect store")
	r = in(r, 2028)
	r.Sh("ln -s file store/link; mopsfs protect store")
	rig.Equal(t, "the year of the file", r.Status("store/file").Since.Year(), 2027)
	rig.Equal(t, "the year of the link", r.Status("store/link").Since.Year(), 2028)
}
