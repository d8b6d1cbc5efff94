//go:build linux

package web

import (
	"os"
	"testing"

	"mopsfs/test/internal/rig"
)

// testTour takes the manual's pictures, of an archive with ordinary names.
func testTour(t *testing.T) {
	if os.Getenv("MOPSFS_SCREENSHOTS") == "" {
		t.Skip("MOPSFS_SCREENSHOTS is not set")
	}
	r := rig.New(t)
	r.NeedFUSE()
	link := linkIn(r, r.OK("mount", "Archive.store", "Archive", "--web", "127.0.0.1:0"))
	for _, name := range []string{"Invoices/Invoice 2.pdf", "Invoices/Invoice 10.pdf", "Lease.pdf", "Insurance.pdf"} {
		r.Write("Archive/"+name, pdfWith(teal))
	}
	for _, minutes := range []string{"Minutes of the May meeting\n", "Minutes of the May meeting\n\n1. The lease is renewed.\n2. The roof is mended in June.\n"} {
		r.Write("Archive/Minutes.txt", minutes)
		r.OK("sync", "Archive")
	}
	p := open(r, link)
	p.see("Everything is protected")
	p.picture("tour-overview")
	p.press("Files")
	p.lists("Insurance.pdf", "Invoices", "Lease.pdf", "Minutes.txt")
	p.see("Checked ", "How this folder is protected")
	p.picture("tour-folder")
	p.press("Lease.pdf")
	p.paints(teal)
	p.picture("tour-file")
	p.visit("files?path=Minutes.txt")
	p.inFrame("document.body.textContent.includes('roof')")
	p.picture("tour-versions")
	p.press("Delete…")
	p.picture("tour-delete")
	p.press("Delete")
	p.see("can be restored")
	p.press("Archive")
	p.press("Show what was deleted")
	p.lists("Minutes.txt")
	p.picture("tour-deleted")
	p.press("Minutes.txt")
	p.see("can be restored")
	p.picture("tour-restore")
}
