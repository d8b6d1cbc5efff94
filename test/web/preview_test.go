//go:build linux

package web

import (
	"bytes"
	"fmt"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"strings"
	"testing"
	"unicode/utf16"

	cdppage "github.com/chromedp/cdproto/page"
	"github.com/chromedp/cdproto/runtime"
	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// Each document has a patch in a colour that the pages do not use.
var teal, orange, purple = color.RGBA{0, 153, 153, 255}, color.RGBA{255, 153, 0, 255}, color.RGBA{153, 51, 153, 255}

func pdfWith(c color.RGBA) string {
	content := fmt.Sprintf("%.1f %.1f %.1f rg 60 730 475 60 re f 0 g BT /F 24 Tf 60 680 Td (Lease of 12 Mill Lane) Tj ET", float32(c.R)/255, float32(c.G)/255, float32(c.B)/255)
	file, table := "%PDF-1.4\n", "xref\n0 5\n0000000000 65535 f \n"
	for i, object := range []string{
		"<</Type/Catalog/Pages 2 0 R>>", "<</Type/Pages/Kids[3 0 R]/Count 1>>",
		"<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents 4 0 R/Resources<</Font<</F<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>>>>>>>",
		fmt.Sprintf("<</Length %d>>\nstream\n%s\nendstream", len(content), content),
	} {
		table += fmt.Sprintf("%010d 00000 n \n", len(file))
		file += fmt.Sprintf("%d 0 obj\n%s\nendobj\n", i+1, object)
	}
	return fmt.Sprintf("%s%strailer\n<</Size 5/Root 1 0 R>>\nstartxref\n%d\n%%%%EOF\n", file, table, len(file))
}

// pngWith is larger than what a page fetches to tell a file's type.
func pngWith(r *rig.Rig, c color.RGBA) string {
	picture := image.NewRGBA(image.Rect(0, 0, 500, 200))
	draw.Draw(picture, picture.Rect, image.NewUniform(c), image.Point{}, draw.Src)
	var out strings.Builder
	r.Check((&png.Encoder{CompressionLevel: png.NoCompression}).Encode(&out, picture))
	return out.String()
}

func utf16With(text string, bigEndian bool) (out string) {
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		out += string([]byte{byte(unit), byte(unit >> 8)})
	}
	return out
}

// paints waits until the screen has a patch of a colour.
func (p page) paints(c color.RGBA) {
	p.T.Helper()
	p.until("(e => e && (e.scrollIntoView(), true))(document.querySelector('iframe'))")
	p.Eventually(fmt.Sprint("the preview shows ", c), func() bool {
		screen, pixels := rig.Must(png.Decode(bytes.NewReader(rig.Must(chromedp.Run(p.ctx, chromedp.CaptureScreenshot()))))), 0
		for y := 0; y < screen.Bounds().Dy(); y += 4 {
			for x := 0; x < screen.Bounds().Dx(); x += 4 {
				if color.RGBAModel.Convert(screen.At(x, y)) == c {
					pixels++
				}
			}
		}
		return pixels > 100
	})
	p.until("scrollTo(0, 0), true")
}

// inFrame waits for an expression to be true with the rights of the preview's frame.
func (p page) inFrame(expression string) {
	p.T.Helper()
	p.Eventually("in the frame, "+expression, func() bool {
		tree, err := chromedp.Call(p.ctx, cdppage.GetFrameTree, struct{}{})
		if err != nil || len(tree.FrameTree.ChildFrames) == 0 {
			return false
		}
		world, err := chromedp.Call(p.ctx, cdppage.CreateIsolatedWorld, cdppage.CreateIsolatedWorldParams{FrameID: tree.FrameTree.ChildFrames[0].Frame.ID})
		if err != nil {
			return false
		}
		value, err := chromedp.Call(p.ctx, runtime.Evaluate, runtime.EvaluateParams{
			Expression: "(async () => Boolean((" + expression + ")))()", ContextID: world.ExecutionContextID, AwaitPromise: new(true),
		})
		return err == nil && string(value.Result.Value) == "true"
	})
}

func (p page) previews(text string) {
	p.T.Helper()
	p.inFrame("document.querySelector('pre').textContent === " + quoted(text))
}

// framePowerless checks that even a script in the frame would get no token and no answer.
func (p page) framePowerless(link string) {
	p.T.Helper()
	c := callerOf(p.Rig, link)
	p.inFrame("origin === 'null'")
	for _, attempt := range []string{
		"localStorage.token", "parent.localStorage.token", "parent.document.title",
		fmt.Sprintf("fetch(%s, {headers: {Authorization: %s}})", quoted(c.base+"/api/v1/about"), quoted("Bearer "+c.token)),
	} {
		p.inFrame("await (async () => " + attempt + ")().then(() => false, () => true)")
	}
}

func testPreview(t *testing.T) {
	const (
		script = `<script>top.postMessage('ran', '*'); top.location = 'about:blank'</script>`
		html   = `<!doctype html>` + script + `<img src=x onerror="top.postMessage('ran', '*')">`
		words  = "Grüße, “Łódź” and more\r\n"
	)
	r := rig.New(t)
	link := mount(r)
	texts := map[string]string{
		"utf8": words, "bom": "\ufeff" + words, "le": utf16With("\ufeff"+words, false), "be": utf16With("\ufeff"+words, true), "bare": utf16With(words, false),
	}
	for name, content := range texts {
		r.Write("m/"+name, content)
	}
	r.Write("m/latin.csv", "caf\xe9;5 \x80")
	r.Write("m/page.html", html)
	r.Write("m/drawing.svg", `<svg xmlns="http://www.w3.org/2000/svg" width="300" height="200" onload="top.postMessage('ran', '*')">`+script+`<rect width="300" height="200" fill="#939"/></svg>`)
	r.Write("m/scan.JPG", pngWith(r, orange))
	r.Write("m/huge.log", strings.Repeat("€", 3<<20))
	r.Write("m/program", "\x7fELF\x02\x01\x01\x00\x00\x00\x00")
	r.Save("Lease.pdf", pdfWith(orange))
	r.Save("Lease.pdf", pdfWith(teal))

	p := open(r, link+"files?path=Lease.pdf")
	p.until("addEventListener('message', e => { window.ran ||= e.data === 'ran' }), true")
	p.paints(teal)
	p.framePowerless(link)
	p.picture("preview-pdf")
	p.press("Version 1")
	p.see("Preview of version 1")
	p.paints(orange)
	p.visit("files?path=drawing.svg")
	p.paints(purple)
	p.framePowerless(link)
	p.visit("files?path=scan.JPG")
	p.paints(orange)
	p.picture("preview-image")
	p.visit("files?path=page.html")
	p.previews(html)
	p.until("window.ran === false")
	for name := range texts {
		p.visit("files?path=" + name)
		p.previews(words)
	}
	p.picture("preview-text")
	p.visit("files?path=latin.csv")
	p.previews("café;5 €")
	p.visit("files?path=huge.log")
	p.see("This is the first 200.0 kB of 9.4 MB")
	p.inFrame("/^€{66666}$/.test(document.body.textContent)")
	p.visit("files?path=program")
	p.see("Only PDFs, images and text")

	r.Write("store/utf8", "forged")
	p.visit("files?path=utf8")
	p.see("Tampered", "Lost")
	p.seeNo("Preview")
	p.offers("[data-key=versions]")
}
