//go:build linux

package web

import (
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// pick chooses a path for a field, by the names that lead to it from where the chooser opens.
func (p page) pick(field string, names ...string) {
	p.T.Helper()
	p.click("button[name=" + field + "]")
	for _, name := range names {
		p.until(fmt.Sprintf(`(e => e && (e.click(), true))([...document.querySelectorAll('.choices button')].find(e => e.textContent === %s))`, quoted(name)))
		p.until(`document.querySelector('.here').textContent.endsWith(` + quoted(name) + `)`)
	}
	p.answer("Choose")
}

// answer presses a button of the dialog, once there is one.
func (p page) answer(label string) {
	p.T.Helper()
	p.until(`document.querySelector('dialog')`)
	p.press(label)
	p.until(`!document.querySelector('dialog')`)
}

// textOf returns the text of an element, once there is one.
func (p page) textOf(selector string) string {
	p.T.Helper()
	element := "document.querySelector(" + quoted(selector) + ")"
	p.until(element)
	return rig.Must(chromedp.Run(p.ctx, chromedp.Evaluate[string](element+".textContent")))
}

// outsideTSA starts a timestamp authority, and puts its roots in tsa.pem.
func outsideTSA(r *rig.Rig) (url string, stop func()) {
	url, stop = r.As("tsa-home").Serve("tsa", "127.0.0.1:0")
	r.As("tsa-home").Sh("mopsfs trust export > tsa.pem")
	return url, stop
}

// buildWithVerifier builds the program as make does, with the verifier's page in it.
func buildWithVerifier(r *rig.Rig, path string) {
	embedded := filepath.Join(rig.Checkout(), "cmd/mopsfs/internal/verifier/verify.html")
	r.Write("overlay.json", fmt.Sprintf(`{"Replace": {%s: %s}}`, quoted(embedded), quoted(rig.VerifierPage(r.T))))
	r.Check(rig.Build(r.Path(path), "-tags", "verifier", "-overlay", r.Path("overlay.json")))
}

// testFirstRun goes from the applications menu to a stranger's verdict. The only
// commands in it install the program, run the authority, and look at the outcome.
func testFirstRun(t *testing.T) {
	rig.Tool(t, "gio")
	rig.Tool(t, "desktop-file-validate")
	r := rig.New(t)
	r.NeedFUSE()
	tsa, _ := outsideTSA(r)
	const prefix = "100% R&D `x`"
	buildWithVerifier(r, "bin/mopsfs")
	r.Sh(`mkdir user/Documents user/Stick "user/Second disk"; touch bin/NOTICES; PREFIX=$PWD/$1 "$2/cmd/mopsfs/packaging/files" install`, prefix, rig.Checkout())
	entry := r.Path(prefix + "/share/applications/mopsfs.desktop")
	rig.Equal(t, "complaints about the entry", r.Sh(`desktop-file-validate "$1"`, entry), "")
	desk := withBrowserStandIn(r)
	p := launched(desk, "gio", "launch", entry)

	p.see("Where shall your files be kept?")
	p.set("name", "Documents")
	p.press("Next")
	p.see("The name is in use")
	p.set("name", "Archive")
	p.press("Next")
	p.see("In whose name")
	p.press("Back")
	p.see("Make a new archive")
	p.picture("first-run-folder")
	p.click("button[name=parent]")
	p.see("Second disk")
	p.picture("first-run-chooser")
	p.answer("Cancel")
	p.press("Next")
	p.set("owner", "Ada Lovelace")
	p.picture("first-run-name")
	p.press("Next")
	p.click("[name=time][value=url]")
	p.set("url", tsa)
	p.choose("[name=roots]", "tsa.pem")
	p.see("Fingerprint")
	p.picture("first-run-dates")
	p.press("Next")
	p.pick("copyFolder", "Second disk")
	p.picture("first-run-copy")
	p.press("Next")
	p.pick("backupFolder", "Stick")
	for _, reload := range []bool{true, false} {
		p.set("passphrase", "correct horse")
		p.set("again", "correct horse")
		p.picture("first-run-backup")
		p.press("Next")
		p.see("Is this right?", "Ada Lovelace", "Home/Second disk", "Home/Archive.store", "on the same disk")
		if reload { // which forgets the passphrase alone
			p.do(chromedp.Reload())
		}
	}
	p.picture("first-run-ready")
	p.press("Make the archive")
	p.until(`document.querySelector('.verdict')`)
	p.do(chromedp.Reload())
	p.see("Your archive is ready", "mopsfs-keys-")
	p.picture("first-run-done")
	r.Eventually("the folder is opened", func() bool {
		opened, _ := os.ReadFile(r.Path("link"))
		return string(opened) == r.Path("user/Archive")
	})

	r.Write("user/Archive/deed.txt", "the deed")
	r.Eventually("it has an independent date", func() bool {
		return strings.Contains(r.Read("user/Archive/deed.txt.mops.status"), "trust: independent")
	})
	p.press("Browse files")
	p.press("deed.txt")
	p.see("has not changed since")
	p.press("Export with proof")
	bundle := p.downloaded("*.mops.zip")
	p.press("Trust")
	p.press("Save the verifier")
	verifier := p.downloaded("verify.html")
	fingerprint := p.textOf("main li code") // which the owner reads out to the stranger
	p.press("Archives")
	p.see("Mounted", "An outside authority dates every protected file", "has all that a restore needs", "as of")
	p.picture("archives")

	stranger := open(r, "file://"+r.Path(verifier))
	stranger.drop(bundle)
	stranger.see("The sender is unknown", fingerprint)
	stranger.choose("[name=time-roots]", "tsa.pem")
	stranger.see("Existed unchanged since")
	stranger.until(`(e => e && (e.click(), true))([...document.querySelectorAll('button')].find(e => e.textContent.includes('trust this sender')))`)
	stranger.see("Everything is protected", "Ada Lovelace")
	stranger.seeNo("Not every date is independent")

	// What the steps have left works: the backup, the copy, and the entry for login.
	r.As("new-home").With("MOPSFS_KEY_PASSWORD=correct horse").Sh("mopsfs home restore user/Stick/*.age")
	r.Sh(`mopsfs replica sync user/Archive | grep "Second disk/Archive.copy"; mopsfs unmount user/Archive
		desktop-file-validate user/.config/autostart/*.desktop`)
	start(r, r.As("other-home").Command("sh", "-c", "exec gio launch user/.config/autostart/*.desktop"))
	r.Eventually("it is mounted at login", func() bool {
		content, _ := os.ReadFile(r.Path("user/Archive/deed.txt"))
		return string(content) == "the deed"
	})
}

func testOwnerPages(t *testing.T) {
	r := rig.New(t)
	r.NeedFUSE()
	r.Sh("mopsfs mount user/Records.store user/Records; ln -s user/Records.store store; ln -s user/Records m") // which gets it listed too
	tsa, stopTSA := outsideTSA(r)
	r.Sh(`mkdir -p user/Stick user/Disk m/invoices m/drafts; MOPSFS_HOME=sender mopsfs ca config --name Sender; MOPSFS_HOME=sender mopsfs trust export > sender.pem`)
	r.Write("m/invoices/a", "a")
	r.Write("m/drafts/plan", "first")
	r.Save(markup, "text")
	r.Save("drafts/plan", "second")
	p := open(r, launcher(r).link)
	p.see("Your archives", "There is no second copy", "3 things to do")
	p.picture("archives-shortfalls")

	p.press("Add a second copy")
	p.pick("folder", "Disk")
	p.press("Add the copy")
	p.press("Copy now")
	p.see("Complete", "It has all that is protected")
	p.press("Check every byte")
	p.until(`!document.body.innerText.includes('Never')`)
	p.press("Close")
	p.picture("copies")

	p.press("Dates")
	p.see("No authority is asked")
	p.click("[name=time][value=url]")
	p.set("url", tsa)
	p.choose("[name=roots]", "tsa.pem")
	p.see("Fingerprint")
	p.press("Use this choice")
	p.see("The dates come from " + tsa)
	r.OK("verify", "--require", "independent", "m/invoices/a")
	p.press("Close")
	p.picture("dates")
	p.click("[name=time][value=none]")
	p.press("Use this choice")
	p.see("No authority is asked, so")
	stopTSA()
	p.press("Renew everything")
	p.see("Renewed", "The next renewal is due")

	p.press("Retention")
	p.see("Nothing is retained")
	p.pick("path", "invoices")
	p.set("length", "10")
	p.press("Retain…")
	p.see("Retain for 10 years?", "the 1 file there", fmt.Sprint(time.Now().Year()+10))
	p.picture("retention-question")
	p.answer("Cancel")
	rig.Equal(t, "rules after Cancel", len(r.Status("m/invoices/a").Rules), 0)
	p.press("Retain…")
	p.answer("Retain")
	p.see("Retained for 10 years")
	r.Try("rm m/invoices/a").Want(1, "not permitted")
	p.picture("retention")

	p.press("Holds")
	p.see("Nothing is held")
	for _, hold := range []struct{ path, reason string }{{markup, markup}, {"drafts", "Case 17/26: audit"}} {
		p.pick("path", hold.path)
		p.set("reason", hold.reason)
		p.press("Place a hold…")
		p.answer("Place the hold")
		p.see("Release…", hold.reason, "Records/"+hold.path)
		r.Try(`rm -r "m/$1"`, hold.path).Want(1, "not permitted")
		p.picture("holds")
		p.press("Release…")
		p.answer("Release")
		p.see("Nothing is held")
		p.press("Close")
	}

	p.press("Room")
	p.see("all versions are kept")
	p.pick("path", "drafts")
	p.set("keep", "1")
	p.set("length", "0")
	p.picture("room")
	p.press("Set a rule…")
	p.see("That erases 1 old version now")
	p.answer("Set the rule")
	p.see("Erased 1 old version", "Each file keeps its newest 1 version")
	r.OK("thin", "m/drafts", "--keep", "all")

	before := time.Now().Add(time.Second).Truncate(time.Second)
	time.Sleep(time.Until(before.Add(time.Second)))
	r.Write("m/drafts/plan", "spoilt")
	r.Save("ransom note", "pay")
	p.press("Restore")
	p.set("at", before.Format("2006-01-02T15:04:05"))
	p.press("Preview")
	p.see("Gets its earlier version", "ransom note", "Nothing has been changed yet")
	rig.Equal(t, "after the preview", r.Read("m/drafts/plan"), "spoilt")
	p.picture("restore")
	p.press("Restore")
	p.see("Changed your mind?")
	rig.Equal(t, "after restoring", r.Read("m/drafts/plan"), "second")

	p.press("Trust")
	p.press("Save my roots")
	r.OK("export", "m/invoices", "-o", "x.mops.zip")
	r.As("recipient").OK("verify", "--trust", p.downloaded("my-roots.pem"), "x.mops.zip")
	p.choose("[name=roots]", "sender.pem")
	fingerprint := p.textOf("form code")
	wantIn(t, r.As("sender").OK("trust", "list"), fingerprint)
	p.press("Trust…")
	p.answer("Trust")
	p.see("For signatures")
	wantIn(t, r.OK("trust", "list"), fingerprint)
	p.picture("trust")
	p.click("li:has(.badge) button") // the sender comes before the roots for time
	p.answer("Stop trusting")
	p.see("It is no longer trusted")
	rig.Equal(t, "the sender is trusted", strings.Contains(r.OK("trust", "list"), fingerprint), false)

	p.press("Archives")
	p.press("Back up the keys")
	p.see("Your keys have no backup")
	p.pick("backupFolder", "Stick")
	p.set("passphrase", "correct horse")
	p.set("again", "correct house")
	p.press("Save the backup")
	p.see("The two passphrases differ")
	p.picture("keys")
	p.set("again", "correct horse")
	p.press("Save the backup")
	p.see("Your key backup is up to date")

	r.OK("replica", "sync", "m")
	p.press("Archives")
	p.press("Unmount")
	p.see("Not mounted")
	r.Write("store/invoices/a", "forged")
	p.press("Look after it")
	p.press("Check")
	p.see("found", "invoices/a", "Tampered")
	p.picture("check")
	p.press("Archives")
	p.press("Repair…")
	p.answer("Repair")
	p.see("Repaired 1 item", "Protected: 3")

	r.Write("m/stray", "saved while it was not mounted")
	p.press("Check again")
	p.see("mounting would hide it")
	p.press("Mount…")
	p.answer("Move and mount")
	p.see("Open folder", "Records (not archived)")
	rig.Equal(t, "what was set aside", r.Read("user/Records (not archived)/stray"), "saved while it was not mounted")
	rig.Equal(t, "what was repaired", r.Read("m/invoices/a"), "a")

	p.press("Look after it")
	p.press("Stop copying…")
	p.answer("Stop copying")
	p.see("There is none")
}
