//go:build linux

package verifier

import (
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mopsfs/test/internal/rig"
)

// A page is the verifier in a browser.
type page struct {
	browser
	t testing.TB
}

// overhear keeps the worker's last reply, to hold all of it to the command line's.
const overhear = `{
	const post = Worker.prototype.postMessage;
	Worker.prototype.postMessage = function (message) {
		this.addEventListener('message', keep);
		post.call(this, message);
	};
	const keep = ({ data }) => { if (!data.share) window.lastReply = data; };
}; ''`

func openPage(t testing.TB, b browser) page {
	b.navigate("file://" + rig.VerifierPage(t))
	p := page{b, t}
	p.see("Drop a bundle here")
	p.evaluate(overhear)
	return p
}

func quoted(s string) string { return string(rig.Must(json.Marshal(s))) }

func (p page) text() string { return p.evaluate("document.body.innerText") }

func (p page) until(expression string) {
	p.t.Helper()
	for deadline := time.Now().Add(time.Minute); p.evaluate("String(Boolean("+expression+"))") != "true"; time.Sleep(10 * time.Millisecond) {
		if time.Now().After(deadline) {
			p.t.Fatalf("waited in vain for %s; the page says:\n%.3000s", expression, p.text())
		}
	}
}

// see checks that the page has the words once it has finished.
func (p page) see(words ...string) {
	p.t.Helper()
	p.until(`document.querySelector('.drop') && !document.querySelector('progress')`)
	text := p.text()
	for _, w := range words {
		if !strings.Contains(text, w) {
			p.t.Errorf("the page does not say %q:\n%.3000s", w, text)
		}
	}
}

func (p page) press(label string) {
	p.t.Helper()
	p.evaluate(fmt.Sprintf(`[...document.querySelectorAll('button')].find(b => b.textContent.includes(%s)).click(), ''`, quoted(label)))
}

// clear takes away all that the page was given.
func (p page) clear() {
	p.evaluate(`{
		[...document.querySelectorAll('button')].findLast(b => ['Remove', 'Start again'].includes(b.textContent))?.click();
		for (const input of document.querySelectorAll('input')) input.value = '';
	}; ''`)
}

// choose gives files to one of the page's fields, and waits for the verdict.
func (p page) choose(selector string, paths ...string) {
	p.t.Helper()
	p.evaluate(`window.lastReply = null, ''`)
	p.setFiles(selector, paths)
	p.until(`window.lastReply && !document.querySelector('progress')`)
}

func (p page) add(paths ...string) {
	p.t.Helper()
	p.choose(".drop input[multiple]", paths...)
}

// picture checks that the page fits a phone, and takes screenshots if asked to.
func (p page) picture(name string) {
	p.t.Helper()
	for _, width := range []int{360, 1100} {
		image := p.screenshot(width)
		p.until(fmt.Sprintf("document.documentElement.scrollWidth <= %d", width))
		if dir := os.Getenv("MOPSFS_SCREENSHOTS"); dir != "" {
			rig.Must(0, os.WriteFile(filepath.Join(dir, fmt.Sprintf("verifier-%s-%s-%d.png", filepath.Base(p.t.Name()), name, width)), image, 0o666))
		}
	}
}
