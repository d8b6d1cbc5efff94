//go:build linux

package web

import (
	"bytes"
	"cmp"
	"image"
	"image/color"
	"image/draw"
	"image/png"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"testing"
	"time"

	"github.com/chromedp/chromedp"

	"mopsfs/test/internal/rig"
)

// illustrate saves the top of the page as a picture for the manual.
func (p page) illustrate(name string, height int) {
	p.T.Helper()
	p.do(chromedp.EmulateViewport(860, int64(height))) // a frame outside it is not painted
	p.until(`document.activeElement.blur(), true`)
	time.Sleep(time.Second) // for frames to be laid out anew
	p.seeNo(p.Dir)
	shot := rig.Must(png.Decode(bytes.NewReader(rig.Must(chromedp.Run(p.ctx, chromedp.FullScreenshot(100))))))
	top := shot.Bounds().Intersect(image.Rect(0, 0, 860, height))
	small := image.NewPaletted(top, commonColours(shot))
	draw.Draw(small, top, shot, image.Point{}, draw.Src)
	var out bytes.Buffer
	p.Check((&png.Encoder{CompressionLevel: png.BestCompression}).Encode(&out, small))
	p.Check(os.WriteFile(filepath.Join(os.Getenv("MOPSFS_SCREENSHOTS"), name+".png"), out.Bytes(), 0o666))
}

// commonColours returns the 256 colours that a picture has most of.
func commonColours(picture image.Image) color.Palette {
	counts := map[color.Color]int{}
	for y := range picture.Bounds().Dy() {
		for x := range picture.Bounds().Dx() {
			counts[picture.At(x, y)]++
		}
	}
	colours := slices.SortedFunc(maps.Keys(counts), func(a, b color.Color) int { return cmp.Compare(counts[b], counts[a]) })
	return colours[:min(len(colours), 256)]
}

// testTour takes the pictures in docs/pictures, by following the guide.
func testTour(t *testing.T) {
	if os.Getenv("MOPSFS_SCREENSHOTS") == "" {
		t.Skip("MOPSFS_SCREENSHOTS is not set")
	}
	r := rig.New(t)
	r.Check(os.MkdirAll(os.Getenv("MOPSFS_SCREENSHOTS"), 0o777))
	tsa, _ := outsideTSA(r)
	r.Sh("mkdir user/Stick")
	p := open(r, launcher(r).link)
	p.see("Where shall your files be kept?")
	p.illustrate("start", 700)
	p.press("Next")
	p.set("owner", "Records office")
	p.press("Next")
	p.click("[name=time][value=url]")
	p.set("url", tsa)
	p.choose("[name=roots]", "tsa.pem")
	p.see("Fingerprint")
	p.press("Next")
	p.click("[name=copy][value=no]")
	p.press("Next")
	p.pick("backupFolder", "Stick")
	p.set("passphrase", "correct horse")
	p.set("again", "correct horse")
	p.press("Next")
	p.press("Make the archive")
	p.see("Your archive is ready")

	for _, name := range []string{"Invoices/Invoice 2.pdf", "Invoices/Invoice 10.pdf", "Lease.pdf"} {
		r.Write("user/Archive/"+name, pdfWith(teal))
	}
	r.Write("user/Archive/Minutes.txt", "Minutes of the May meeting\n\n1. The lease is renewed.\n2. The roof is mended in June.\n")
	r.OK("sync", "--independent", "user/Archive")
	before := time.Now().UTC().Add(time.Second).Truncate(time.Second)
	p.press("See my archives")
	p.see("as of")
	p.illustrate("archives", 680)
	p.press("Browse files")
	p.press("Minutes.txt")
	p.inFrame("document.body.textContent.includes('roof')")
	p.illustrate("file", 808)
	p.press("Export with proof")
	bundle := p.downloaded("*.mops.zip")
	p.do(chromedp.Reload())
	p.press("Trust")
	p.see("Fingerprint")
	p.illustrate("fingerprint", 430)
	p.press("Keys")
	p.see("Back up your keys")
	p.illustrate("keys", 750)

	time.Sleep(time.Until(before.Add(time.Second)))
	r.Sh(`cd user/Archive; rm -r Invoices; echo spoilt > Minutes.txt; mopsfs sync .`)
	p.press("Archives")
	p.press("Look after it")
	p.press("Restore")
	p.set("at", before.Local().Format("2006-01-02T15:04:05"))
	p.press("Preview")
	p.see("Nothing has been changed yet")
	p.illustrate("restore", 940)

	recipient := open(r, "file://"+rig.VerifierPage(t))
	recipient.drop(bundle)
	recipient.see("The sender is unknown")
	recipient.choose("[name=time-roots]", "tsa.pem") // as a public authority is from the start
	recipient.see("Existed unchanged since")
	recipient.illustrate("verifier", 1175)
}
