//go:build linux

package web

import (
	"encoding/base64"
	"testing"

	"mopsfs/test/internal/rig"
)

func (p page) renameTo(name string) {
	p.T.Helper()
	p.press("Rename…")
	p.set("name", name)
	p.press("Rename")
}

func testEditing(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	r.Write("m/Letters/2020/offer.txt", "We offer £400.")
	r.Write("m/held/deed", "deed")
	r.Write("m/taken", "mine")
	r.Save("draft.txt", "Dear tenant")
	since := r.Status("m/draft.txt").Since
	r.OK("hold", "m/held/deed", "--reason", "case 7")
	p := open(r, link+"files?path=draft.txt")
	p.press("Rename…")
	p.picture("rename")
	p.press("Cancel")
	p.renameTo("taken")
	p.see(`"taken" is taken`)
	p.press("Close")
	rig.Equal(t, "untouched", r.Sh("cat m/taken m/draft.txt; test ! -e m/Ünal.txt"), "mineDear tenant") // the kernel now remembers all three
	p.renameTo("Ünal.txt")
	p.until("document.querySelector('h1').textContent === 'Ünal.txt'")
	rig.Equal(t, "renamed", r.Sh("test ! -e m/draft.txt && cat m/Ünal.txt"), "Dear tenant")
	rig.Equal(t, "date", r.Status("m/Ünal.txt").Since, since)
	p.visit("files?path=draft.txt")
	p.see("Renamed or moved")

	p.visit("files?path=held")
	p.press("Delete…")
	p.press("Delete")
	p.see("under a legal hold")
	p.press("Close")

	r.Write("m/Letters/notes~", "never protected")
	p.visit("files?path=Letters")
	p.press("Delete…")
	p.see("To undo it")
	p.picture("delete")
	p.press("Delete")
	p.see("Letters/notes~ is ignored")
	p.press("Cancel")
	p.see("Nothing was deleted")
	rig.Equal(t, "kept", r.Read("m/Letters/2020/offer.txt"), "We offer £400.")
	p.press("Delete…")
	p.press("Delete")
	p.press("Delete for good")
	p.see("Deleted 4 items", "This folder was deleted")
	r.Sh("test ! -e m/Letters/2020/offer.txt && test ! -e m/Letters")
	p.picture("deleted")
	p.press("Restore…")
	p.press("Restore")
	p.see("Restored 3 items")
	rig.Equal(t, "restored", r.Read("m/Letters/2020/offer.txt"), "We offer £400.")
	r.Sync()
	r.OK("fsck", "m")
}

func TestRenameAndDeleteLoseNothing(t *testing.T) {
	r := rig.New(t)
	c := callerOf(r, mount(r, "--settle", "1h"))
	r.Sh("mkdir m/dir m/kept; cd m; echo a >a; echo forge >forged; echo x >dir/x; ln -s a dir/link; echo k >kept/k")
	r.Sync()
	r.OK("retain", "m/kept", "1y", "--yes")
	r.Write("store/forged", "changed")
	call := func(operation, path, to, want string) {
		t.Helper()
		_, text := c.ask(200, "POST", "/api/v1/"+operation+"?path="+path, `{"to":"`+base64.StdEncoding.EncodeToString([]byte(to))+`"}`)
		wantIn(t, text, want)
	}
	for to, want := range map[string]string{
		"": "new path", ".": "is taken", "dir": "is taken", "../out": "not a path inside", ".mops": "reserved", "b.mops.status": "reserved",
		"a~": "temporary files", "nowhere/a": "not-found",
	} {
		call("rename", "a", to, want)
	}
	call("rename", "dir", "dir/inside", `"error"`)
	call("rename", "kept/k", "k", "retained until")
	call("delete", "kept/k", "", "retained until")
	call("delete", "kept", "", "retained until")
	call("delete", ".", "", "top of the archive")
	call("delete", ".mops", "", "not-found")
	call("delete", "forged", "", "not-kept")
	rig.Equal(t, "after refusals", r.Sh("cd m; cat a forged dir/x kept/k"), "a\nchangedx\nk\n")

	call("rename", "dir", "moved", `"done"`)
	rig.Equal(t, "a moved folder", r.State("moved/x")+r.Sh("test ! -e m/dir/x && cat m/moved/x"), "protectedx\n")
	r.Write("m/moved/x", "not attested yet")
	call("delete", "moved", "", `"names":3`)
	r.OK("restore", "m/moved")
	rig.Equal(t, "restored", r.Read("m/moved/x"), "not attested yet")

	r.OK("unmount", "m")
	c = callerOf(r, mount(r, "--read-only"))
	call("delete", "a", "", "read-only")
	call("rename", "a", "b", "read-only")
}

func testDestroyed(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	r.Write("m/secrets/diary", "private")
	r.Save("ledger", "one")
	r.Write("store/ledger", "forged")
	r.Save("ledger", "two")
	for _, content := range []string{"one", "two", "three"} {
		r.Save("thin/notes.txt", "Draft "+content)
	}
	r.OK("thin", "m/thin", "--keep", "2", "--yes")
	r.OK("purge", "m/secrets", "--yes")

	p := open(r, link+"files?path=thin/notes.txt")
	p.see("Thinned out", "rule for old versions")
	p.offers("[data-key='1']")
	p.offers("[data-key='2']", "Download", "Restore…")
	p.picture("versions")
	p.press("Version 1")
	p.see("It cannot be shown, downloaded or restored")
	p.offers(".verdict")
	p.seeNo("Preview")
	_, text := callerOf(r, link).ask(409, "GET", "/api/v1/file?path=thin/notes.txt&version=1", "")
	wantIn(t, text, "was thinned", "not-found")

	p.visit("files?path=ledger")
	p.see("Lost", "before a copy was kept")
	p.offers("[data-key='1']")

	p.visit("files?deleted=true")
	p.see("Purged")
	p.press("secrets")
	p.see("cannot be restored: its files were erased on request", "diary")
	p.seeNo("Restore…")
	p.press("diary")
	p.see("None of its versions is kept")
	p.offers("main")
	p.picture("purged")
}
