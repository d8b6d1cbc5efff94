//go:build linux

package web

import (
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// staysQuiet checks that the page gets no answer for a while, once it has settled.
func (p page) staysQuiet() {
	p.T.Helper()
	p.until("performance.now() - Math.max(...performance.getEntriesByType('resource').map(e => e.responseEnd)) > 2500")
}

func testLive(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	r.Save("b", "b")
	r.Save("c", "c")
	p := open(r, link+"files")
	p.see("Protected")
	p.do(chromedp.SendKeys(chromedp.CSS("[type=search]"), "half typ"))
	r.Write("m/a", "a")
	p.lists("a", "b", "c")
	p.until("document.querySelectorAll('.entry .badge.good').length === 3")
	p.until("document.activeElement.value === 'half typ'")

	p.until("getSelection().selectAllChildren(document.querySelectorAll('.entry > a')[2]), true")
	r.Sh("rm m/b; mv m/a m/d")
	p.lists("c", "d")
	p.until("getSelection().toString().trim() === 'c'")

	p.press("c")
	p.previews("c")
	p.press("Rename…")
	p.set("name", "half typed")
	p.inFrame("getSelection().selectAllChildren(document.body), true")
	p.until("document.querySelector('.checked').shown = 1")
	r.Save("elsewhere", "x")
	p.until("document.querySelector('.checked').shown > 1")
	p.inFrame("getSelection().anchorNode === document.body")
	r.Save("c", "again")
	p.see("Version 2 (current)")
	p.previews("again")
	p.until("document.querySelector('dialog[open] input').value === 'half typed'")
	p.press("Cancel")

	p.press("Overview")
	p.see("Everything is protected")
	r.Write("store/c", "forged")
	r.Run("status", "m/c").Want(1)
	p.see("1 item needs attention")
	p.until("performance.clearResourceTimings(), fetch('icon.svg')")
	p.staysQuiet()
}

func testLiveUnmounted(t *testing.T) {
	r := rig.New(t)
	r.Write("store/a", "a")
	r.OK("protect", "store")
	p := open(r, app(r, "store"))
	p.see("Everything is protected")
	p.visit("files")
	p.lists("a")
	r.Write("store/b", "b")
	r.OK("protect", "store") // which has to get the store from the app
	p.lists("a", "b")
	p.staysQuiet()
	r.Mount()
	r.Write("m/c", "c")
	p.lists("a", "b", "c")
	r.OK("unmount", "m")
	r.Write("store/d", "d")
	r.OK("protect", "store")
	p.lists("a", "b", "c", "d")
	p.press("d")
	p.renameTo("e")
	p.until("document.querySelector('h1').textContent === 'e'")
	p.see("has not changed since")
	p.press("Delete…")
	p.press("Delete")
	p.see("Deleted 1 item", "can be restored")
	rig.Equal(t, "left", r.Sh("echo store/*"), "store/a store/b store/c\n")
}

func testTabs(t *testing.T) {
	r := rig.New(t)
	link := mount(r)
	c := callerOf(r, link)
	r.Save("a", "a")
	first := open(r, link+"files")
	first.lists("a")
	open(r, c.base+"/#token=STALE/").see("Open the link that mopsfs printed")
	var last page
	for range 7 { // more than a browser has connections
		last = open(r, c.base+"/#files")
		last.lists("a")
	}
	last.do(chromedp.Reload())
	last.lists("a")
	r.Save("b", "b")
	last.lists("a", "b")
	first.do(chromedp.Navigate("about:blank")) // it was the one that waited for changes
	r.Save("c", "c")
	last.lists("a", "b", "c")
	last.until("!document.cookie && ![location.href, ...performance.getEntries().map(e => e.name)].some(url => url.includes(" + quoted(c.token) + "))")
	rig.Equal(t, "the token is in the log", strings.Contains(r.DaemonLog(), c.token), false)
}
