//go:build linux

package web

import (
	"context"
	"encoding/json"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"time"

	cdpbrowser "github.com/chromedp/cdproto/browser"
	"github.com/chromedp/cdproto/emulation"
	"github.com/chromedp/cdproto/input"
	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// A page is a tab of the browser. It saves downloads in the rig's "downloads".
type page struct {
	*rig.Rig
	ctx context.Context
}

func open(r *rig.Rig, link string) page {
	r.T.Helper()
	ctx, cancel := chromedp.NewContext(theBrowser(r.T))
	r.T.Cleanup(cancel)
	p := page{r, ctx}
	p.do(chromedp.EmulateViewport(1100, 760))
	r.Check(os.MkdirAll(r.Path("downloads"), 0o777))
	_, err := chromedp.CallBrowser(ctx, cdpbrowser.SetDownloadBehavior, cdpbrowser.SetDownloadBehaviorParams{Behavior: "allow", DownloadPath: r.Path("downloads")})
	r.Check(err)
	p.do(chromedp.Navigate(link))
	return p
}

func (p page) do(steps ...chromedp.Action[chromedp.Void]) {
	p.T.Helper()
	p.Check(chromedp.Do(p.ctx, steps...))
}

func quoted(s string) string { return string(rig.Must(json.Marshal(s))) }

func (p page) text() string {
	text, _ := chromedp.Run(p.ctx, chromedp.Evaluate[string]("document.body.innerText")) // empty between two documents
	return text
}

// until waits for an expression to be true.
func (p page) until(expression string) {
	p.T.Helper()
	for deadline := time.Now().Add(time.Minute); ; time.Sleep(25 * time.Millisecond) {
		ok, err := chromedp.Run(p.ctx, chromedp.Evaluate[bool]("Boolean(("+expression+"))"))
		if ok {
			return
		} else if time.Now().After(deadline) {
			p.T.Fatalf("waited in vain for %s (%v); the page says:\n%.3000s", expression, err, p.text())
		}
	}
}

// see waits until the page has all the words, and checks that no name became an element.
func (p page) see(words ...string) {
	p.T.Helper()
	for _, w := range words {
		p.until("document.body.innerText.includes(" + quoted(w) + ")")
	}
	p.until(`!document.querySelector('img[src=x]')`)
}

func (p page) seeNo(words string) {
	p.T.Helper()
	if text := p.text(); strings.Contains(text, words) {
		p.T.Errorf("the page says %q:\n%.3000s", words, text)
	}
}

// lists waits until a folder's page has just these names, in this order.
func (p page) lists(names ...string) {
	p.T.Helper()
	p.until("[...document.querySelectorAll('.entry > a')].map(a => a.textContent).join('|') === " + quoted(strings.Join(names, "|")))
}

// offers waits until the buttons in an element have just these labels.
func (p page) offers(selector string, labels ...string) {
	p.T.Helper()
	p.until(fmt.Sprintf("[...document.querySelector(%s).querySelectorAll('button')].map(b => b.textContent).join('|') === %s", quoted(selector), quoted(strings.Join(labels, "|"))))
}

// visit goes to a view, such as "files?path=a", and waits until the last one has gone.
func (p page) visit(view string) {
	p.T.Helper()
	p.until("document.querySelector('main').replaceChildren(), location.hash = " + quoted(view))
}

// press works the last button or link with a label, by the keyboard.
func (p page) press(label string) {
	p.T.Helper()
	p.until(`document.querySelector('main').children.length > 0`) // a page that is still being drawn takes the focus
	p.until(fmt.Sprintf(`(e => e && (e.focus(), document.activeElement === e))([...document.querySelectorAll('a, button')].findLast(e => e.textContent === %s))`, quoted(label)))
	p.do(chromedp.KeyEvent("\r"))
}

func (p page) click(selector string) {
	p.T.Helper()
	p.until(fmt.Sprintf(`(e => e && (e.click(), true))(document.querySelector(%s))`, quoted(selector)))
}

// set gives the last field with a name a value.
func (p page) set(name, value string) {
	p.T.Helper()
	p.until(fmt.Sprintf(`(e => e && (e.value = %s, e.dispatchEvent(new Event('change', {bubbles: true}))))([...document.getElementsByName(%s)].at(-1))`, quoted(value), quoted(name)))
}

func (p page) choose(selector, file string) {
	p.T.Helper()
	p.do(chromedp.SetUploadFiles(chromedp.CSS(selector), []string{p.Path(file)}))
}

// drop drags files of the rig onto the page.
func (p page) drop(files ...string) {
	p.T.Helper()
	p.until(`document.querySelector('.drop')`)
	data := &input.DragData{Items: []*input.DragDataItem{}, DragOperationsMask: 1}
	for _, file := range files {
		data.Files = append(data.Files, p.Path(file))
	}
	for _, step := range []input.DispatchDragEventParams{{Type: "dragEnter"}, {Type: "dragOver"}, {Type: "drop"}} {
		step.X, step.Y, step.Data = 400, 200, data
		_, err := chromedp.Call(p.ctx, input.DispatchDragEvent, step)
		p.Check(err)
	}
}

// downloaded waits for the one download that matches a pattern, and returns its path.
func (p page) downloaded(pattern string) (path string) {
	p.T.Helper()
	p.Eventually(pattern+" is downloaded", func() bool {
		names, _ := filepath.Glob(p.Path("downloads/" + pattern))
		if len(names) != 1 {
			return false
		}
		stat, err := os.Stat(names[0])
		if err == nil && stat.Size() > 0 { // the browser holds the name with an empty file
			path = "downloads/" + filepath.Base(names[0])
		}
		return path != ""
	})
	return path
}

func (p page) look(width int64, scheme string) {
	p.T.Helper()
	p.do(chromedp.EmulateViewport(width, 760))
	_, err := chromedp.Call(p.ctx, emulation.SetEmulatedMedia, emulation.SetEmulatedMediaParams{
		Features: []*emulation.MediaFeature{{Name: "prefers-color-scheme", Value: scheme}},
	})
	p.Check(err)
}

// picture checks that the page fits a narrow screen, and takes screenshots if asked to.
func (p page) picture(name string) {
	p.T.Helper()
	save := func(suffix string) {
		if dir := os.Getenv("MOPSFS_SCREENSHOTS"); dir != "" {
			p.Check(os.MkdirAll(dir, 0o777))
			time.Sleep(time.Second) // for frames to be laid out anew
			p.Check(os.WriteFile(filepath.Join(dir, name+suffix), rig.Must(chromedp.Run(p.ctx, chromedp.FullScreenshot(100))), 0o666))
		}
	}
	save(".png")
	p.look(360, "dark")
	p.until("innerWidth === 360 && document.documentElement.scrollWidth <= 360")
	save("-narrow.png")
	p.look(1100, "light")
}
