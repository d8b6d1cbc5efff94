//go:build linux

package web

import (
	"crypto/sha256"
	"fmt"
	"os"
	"strings"
	"testing"

	"github.com/chromedp/chromedp"

	"mopsfs/evidence"
	"mopsfs/test/internal/rig"
)

func testVerify(t *testing.T) {
	r := rig.Mounted(t)
	r.Save(markup, "the agreed price is 100")
	r.Save("b", "b")
	r.OK("export", "m", "-o", "x.mops.zip")
	r.Write("roots.pem", r.OK("trust", "export"))
	r.Sh(`cp m/b m/b.mops.er.xml .; cp m/.mops/files/b/evidence.ers b.proof
		mopsfs export m/b -o b.asice; mv b.asice attachment; python3 -m zipfile -e x.mops.zip unzipped`)
	recipient := r.As("recipient")

	p := open(r, app(recipient, "x.mops.zip"))
	p.see("The sender is unknown", "Untrusted", markup)
	p.press("It matches: trust this sender")
	p.see("Everything is protected")
	p.press("Stop trusting")
	p.see("cannot be relied on")
	p.click("summary")
	p.choose("[name=roots]", "roots.pem")
	p.see("Everything is protected", "2 of 2 documents", "could have backdated", evidence.Fingerprint(r.Status("m/b").SignerID))
	p.picture("verify")
	p.press("Save a report")
	wantIn(t, r.Read(p.downloaded("report.html")), "3 items were protected", fmt.Sprintf("%x", sha256.Sum256([]byte("b"))))
	p.set("policy", "file")
	p.see("Choose the policy’s file")
	p.seeNo("Everything is protected")
	p.choose("[name=policy-file]", "b")
	p.see("Policy b")
	p.set("policy", "lenstra")
	p.see("Checked ")
	p.set("policy", "")

	p.press("Remove")
	p.drop("b")
	p.see("Now add its record")
	p.drop("b.proof")
	p.see("Everything is protected", "RFC4998")
	p.press("Start again")
	p.drop("attachment")
	p.see("ASiC container", "1 of 1 document")
	p.press("Remove")
	p.drop("unzipped")
	p.see("Unzipped bundle", "Everything is protected", "2 of 2 documents")
	p.press("Remove")
	r.Write("b", "c")
	p.drop("b", "b.mops.er.xml")
	p.see("Something was changed", "Tampered")
	p.seeNo("Everything is protected")

	r.Write("broken.mops.zip", "no bundle")
	p = open(r, app(r))
	p.drop("x.mops.zip", "broken.mops.zip")
	p.see("could not be checked", "broken.mops.zip: ", "2 of 2 documents")
	p.click("[name=only]")
	p.see("0 of 2 documents")
}

func testSign(t *testing.T) {
	r := rig.New(t)
	r.Sh(`echo sesame >pw; mopsfs ca issue Signer -o k.p12 --password-file pw`)
	r.Write(markup, "one")
	r.Write("b", "two")
	p := open(r, app(r)+"sign")
	p.choose("[name=key]", "k.p12")
	p.drop(markup, "b")
	p.set("password", "wrong")
	p.press("Sign")
	p.see("password is wrong")
	p.set("password", "sesame")
	p.press("Sign")
	p.see(markup+".mops.zip", "have no timestamp yet")
	p.picture("sign")
	p.press("Save")
	r.Run("verify", p.downloaded("b.mops.zip")).Want(3, "state: pending", "signer: Signer")
	p.click("[name=together]")
	p.press("Sign")
	p.see("documents.mops.zip")
	p.press("Save")
	r.Run("verify", p.downloaded("documents.mops.zip")).Want(3, "/"+markup+": it is signed", "/b: it is signed")
	p.set("format", "xades")
	p.press("Sign")
	p.see("documents.asice")
	p.press("Save")
	r.Run("verify", "--signatures", "--json", p.downloaded("documents.asice")).Want(3, `"format":"XAdES"`, `"covers_all":true`, `"state":"pending"`)
	r.Eventually("the uploads are removed", func() bool { return len(rig.Must(os.ReadDir(r.Path("user/.cache")))) == 0 })
}

func testReport(t *testing.T) {
	r := rig.Mounted(t)
	r.Save(markup, "text")
	r.Save("b", "b")
	digest, sidecar := fmt.Sprintf("%x", sha256.Sum256([]byte("text"))), "m/.mops/files/"+markup+"/report.html"
	size := rig.Must(os.Stat(r.Path(sidecar))).Size()
	r.Write("one.html", r.Read(sidecar))
	rig.Equal(t, "size", int64(len(r.Read("one.html"))), size)
	p := open(r, "file://"+r.Path("one.html"))
	p.see("It was protected", markup, digest, "could have backdated", "How to check it yourself")
	p.seeNo("0001-01-01")
	p.picture("report")

	r.OK("verify", "--report", "record.html", "--record", "m/"+markup+".mops.er.xml", "m/"+markup)
	wantIn(t, r.Read("record.html"), "It was protected", digest)
	r.Run("verify", "--report", "record.html", "m").Refused("does not exist yet")
	r.Run("verify", "--report", "absent.html", "m/b", "m/absent").Want(2)
	wantIn(t, r.Read("absent.html"), "Not everything was protected", "What could not be checked")

	r.Write("store/b", "c")
	if page := r.Read("m/.mops/files/b/report.html"); !strings.Contains(page, "tampered") || strings.Contains(page, "It was protected") {
		t.Errorf("the report on a changed file:\n%s", page)
	}
	r.Run("verify", "--report", "all.html", "m").Want(1)
	p.do(chromedp.Navigate("file://" + r.Path("all.html")))
	p.see("Not everything was protected", "m/b: tampered", digest)
}
