//go:build linux

package web

import (
	"fmt"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"mopsfs/evidence"
	"mopsfs/test/internal/rig"
)

func testArchive(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	r.Save(markup, "<script>alert(1)</script>")
	r.Save(markup, "second")
	r.Save("letters/not UTF-8 \xff", "bytes")
	p := open(r, link)
	p.see("Everything is protected", "2 files are intact", "Checked ", "Next renewal", "Your own")
	p.until("!location.href.includes('token')")
	p.picture("overview")

	p.press("Files")
	p.press("letters")
	p.press("not UTF-8 \uFFFD")
	p.see("has not changed since")
	p.press("Files")
	p.see(markup, "Protected")
	p.picture("files")
	p.press(markup)
	p.see("Version 2 (current)", "Timeline", "(your own)")
	p.press("Download")
	rig.Equal(t, "version 1", r.Read(p.downloaded("*.html")), "<script>alert(1)</script>")
	p.press("Export with proof")
	r.OK("verify", p.downloaded("*.mops.zip"))
	p.press("Save a report")
	wantIn(t, r.Read(p.downloaded("*.report.html")), "It was protected")

	r.Write("store/"+markup, "forged")
	p.press("Check again")
	p.see("Tampered")
	p.seeNo("Protected")
	p.press("Overview")
	p.see("1 item needs attention", markup, "changed behind the mount")
	p.seeNo("Everything is protected")
	p.picture("attention")
	p.press(markup)
	p.press("Restore…")
	p.press("Restore")
	p.see("Restored 1 item", "has not changed since")
	rig.Equal(t, "restored", r.Read("m/"+markup), "<script>alert(1)</script>")

	r.Sh(`rm -r m/letters`)
	r.Sync()
	p.press("Files")
	p.press("Show what was deleted")
	p.press("letters")
	p.see("This folder was deleted")
	p.press("Restore…")
	p.press("Restore")
	p.see("Restored 2 items")
	rig.Equal(t, "restored", r.Read("m/letters/not UTF-8 \xff"), "bytes")

	p.press("Overview")
	p.see("Everything is protected")
	p.until("document.querySelector('.checked').shown = 1, document.dispatchEvent(new Event('visibilitychange')), " +
		"document.body.innerText.includes('may have changed since')") // at once, before a late change brings a new check
	r.OK("unmount", "m")
	p.see("does not answer")
	p.seeNo("protected")
}

func testAdding(t *testing.T) {
	r := rig.New(t)
	r.Write("other/deed", "old deed")
	r.OK("protect", "other")
	r.OK("export", "other/deed", "-o", "deed.mops.zip")
	r.Write("in/"+markup, "one")
	r.Write("in/scans/2020/a", "scan")
	r.Write("in/bad.mops.zip", "no bundle")
	p := open(r, mount(r)+"files")
	r.Try(`stat "m/$1"`, markup).Want(1) // the kernel now remembers that there is none
	p.drop("in/"+markup, "in/scans", "deed.mops.zip", "in/bad.mops.zip")
	p.see("Added 3 files", "bad.mops.zip was not added", "Protected")
	rig.Equal(t, "added", r.Read("m/"+markup)+r.Read("m/scans/2020/a")+r.Read("m/deed"), "onescanold deed")
	rig.Equal(t, "origin", r.Status("m/"+markup).Origin, evidence.Saved)
	rig.Equal(t, "date", r.Status("m/deed").Since, r.Status("other/deed").Since)

	r.Write("in/"+markup, "two, and longer")
	p.drop("in/" + markup)
	p.press("Cancel")
	p.see("its name is taken")
	rig.Equal(t, "kept", r.Read("m/"+markup), "one")
	p.do(chromedp.Reload())
	p.choose(".drop input", "in/"+markup)
	p.press("Replace")
	p.see("Added 1 file.")
	rig.Equal(t, "replaced", r.Read("m/"+markup), "two, and longer")
	rig.Equal(t, "versions", strings.Join(r.Versions(markup), "|"), "one|two, and longer")
	rig.Equal(t, "a passing name is in the history", strings.Contains(r.OK("log", "m"), ".upload"), false)
	r.OK("fsck", "m")
}

func testUpkeep(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	r.Save("deeds/a", "a")
	p := open(r, link)
	p.press("Renew…")
	p.click("[name=force]")
	p.press("Renew")
	p.see("Renewed ", "The next renewal is due", "Everything is protected")
	p.press("Files")
	p.press("deeds")
	p.press("a")
	p.until("document.querySelectorAll('.timeline .bar').length === 2")
	p.picture("file")
	p.press("Migrate…")
	p.set("structure", "naw")
	p.press("Migrate")
	p.see("Migrated 1 proof", "NAW with")

	p.press("deeds")
	p.press("Choose a scheme…")
	p.click("[name=read][value=ranges]")
	p.see("MDS, since")
	p.picture("wizard")
	p.press("Use this scheme")
	p.until("document.querySelector('main').innerText.includes('History as MDS')")
	p.press("Choose a scheme…")
	p.click("[name=mode][value=expert]")
	p.set("preset", "ac")
	p.until("document.querySelector('[name=attester] [value=tsa]').disabled")
	p.press("Use this scheme")
	p.see("files as NAW")
	r.Run("scheme", "--show", "m/deeds").Want(0, "files: naw", "attester: notary")
}

func testPaging(t *testing.T) {
	r := rig.New(t)
	for i := range 230 {
		r.Write(fmt.Sprintf("store/many/n%d", i), "x")
	}
	for _, name := range []string{"Zoo", "ecole 10", "E\u0301COLE 9", "École 2", "apple"} {
		r.Write("store/"+name, "x")
	}
	r.OK("protect", "store")
	p := open(r, app(r, "store/many"))
	for first := 0; first < 230; first += 100 {
		var want []string
		for i := first; i < min(first+100, 230); i++ {
			want = append(want, fmt.Sprint("n", i))
		}
		if first > 0 {
			p.press("Next")
		}
		p.see(fmt.Sprintf("%d to %d of 230 names", first+1, first+len(want)))
		p.lists(want...)
	}
	p.press("Files")
	p.lists("apple", "École 2", "E\u0301COLE 9", "ecole 10", "many", "Zoo")
	for _, words := range []string{"ecole", "écOle", "e\u0301cole"} {
		p.set("search", words)
		p.until("document.querySelector('[role=search]').requestSubmit(), true")
		p.lists("École 2", "E\u0301COLE 9", "ecole 10")
		p.press("Files")
		p.see("Zoo")
	}
	p.do(chromedp.SendKeys(chromedp.CSS("[type=search]"), "N22\r"))
	p.see("many/n220", "many/n229", "Checked ")
	p.until("document.querySelectorAll('.entry .badge.good').length === 11")
	p.picture("search")
}

// The app follows a store as it is mounted, and does not keep commands out.
func testUnmounted(t *testing.T) {
	r := rig.New(t)
	r.Write("store/a", "a")
	tsa, _ := r.As("authority").Serve("tsa", "127.0.0.1:0")
	r.Write("roots.pem", r.As("authority").OK("trust", "export"))
	r.OK("protect", "store", "--tsa", tsa, "--trust", "roots.pem")
	r.Write("store/new", "found")
	p := open(r, app(r, "store"))
	p.see("1 item is not protected yet")
	p.press("Protect now")
	p.see("Everything is protected", "Independent")

	r.Mount()
	r.Write("store/a", "changed")
	p.press("Check again")
	p.press("Accept…")
	p.press("Accept")
	p.see("Accepted 1 change", "Everything is protected")
	r.Write("b", "through the socket")
	p.press("Files")
	p.drop("b")
	p.see("Added 1 file")
	rig.Equal(t, "state", r.State("b"), "protected")
}
