package bundle_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/evidence/internal/testpki"
)

func pemOf(certificates ...*x509.Certificate) (text []byte) {
	for _, c := range certificates {
		text = append(text, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: c.Raw})...)
	}
	return text
}

func writeExplained(top *bundle.Folder, roots ...*x509.Certificate) []byte {
	var out bytes.Buffer
	a := must(bundle.NewExplained(top, func(crypto.Hash) *evidence.Signer { return alice }, pemOf(roots...)))
	if n := must(a.WriteTo(&out)); n != a.Size() {
		panic(fmt.Sprint("wrote ", n, " bytes of ", a.Size()))
	}
	return out.Bytes()
}

func TestExplained(t *testing.T) {
	const script = "<script>alert(1)<"
	long := strings.Repeat("n", 255)
	top := whole(signed("", "a", script, long), whole(signed("sub", "c")))
	b := writeExplained(top, root.Certificate)
	items, u := must(verify(b)), unpack(b)
	if states(items) != "complete" || len(items) != 6 || !strings.Contains(items[0].Reason, `the sender's claims: ["Open first.mops.html" ".mops/roots.pem"]`) {
		t.Errorf("%s in %d items: %s", states(items), len(items), items[0].Reason)
	}
	report := u[evidence.ReportName].text
	for _, want := range []string{"sub/c", "1 January 2026", "Alice", "sender’s claim", "mopsfs verifier", evidence.Fingerprint(evidence.RootID(root.Certificate))} {
		if !strings.Contains(report, want) || strings.Contains(report, "<script") {
			t.Fatalf("the report lacks %q, or has a script:\n%s", want, report)
		}
	}
	record := must(evidence.ParseForeign([]byte(u["sub/.mops/c.ers"].text)))
	covered := []evidence.Content{evidence.Bytes([]byte(textOf("c"))), evidence.Bytes([]byte(u["sub/.mops/c.p7s"].text))}
	if r := must(verifier.Foreign(record, covered, now)); r.State != evidence.Protected {
		t.Errorf("the RFC 4998 record: %+v", r)
	}
	flat := whole(signed("", "a")) // whose bundle has no pins, and so no new signature
	if !bytes.Equal(writeExplained(flat, root.Certificate), writeExplained(flat, root.Certificate)) {
		t.Error("the same folder gives two bundles")
	}
}

func TestExplainedShapes(t *testing.T) {
	for name, c := range map[string]struct {
		top  *bundle.Folder
		want string
	}{
		"files":                 {partial(signed("", "a")), ".:protected"},
		"folders":               {partial(signed(""), whole(signed("x", "a")), whole(signed("y", "b"))), ".:protected"},
		"only signed":           {signed("", "a"), ".:pending a:pending"},
		"the report's name":     {whole(signed("", evidence.ReportName)), "complete"},
		"that name in capitals": {whole(signed("", strings.ToUpper(evidence.ReportName))), "complete"},
	} {
		b := writeExplained(c.top, root.Certificate)
		if got := states(must(verify(b))); got != c.want {
			t.Errorf("%s: got %q, want %q", name, got, c.want)
		}
		if !strings.Contains(unpack(b)["folder.mops.er.xml"].text, `version="2"`) {
			t.Errorf("%s: a reader of version 1 would take the report for tampering", name)
		}
	}
}

func TestAlteredExplanation(t *testing.T) {
	b := writeExplained(whole(signed("", "a", "b"), whole(signed("sub", "c"))), root.Certificate)
	for _, c := range []struct {
		want   string
		change func(unpacked)
	}{
		{".:tampered Open first.mops.html:tampered", func(u unpacked) { u.put(evidence.ReportName, "All is well.") }},
		{".:tampered .mops/roots.pem:tampered", func(u unpacked) { u.put(".mops/roots.pem", "") }},
		{".:tampered a:tampered", func(u unpacked) { u[".mops/a.ers"] = u[".mops/b.ers"] }},
		{".:tampered new:missing", func(u unpacked) { u[".mops/new.ers"] = u[".mops/b.ers"] }},
		{".:tampered roots.pem:tampered", func(u unpacked) { u["roots.pem"] = u[".mops/roots.pem"] }},
		{".:tampered sub:tampered sub/Open first.mops.html:tampered", func(u unpacked) {
			u["sub/"+evidence.ReportName] = u[evidence.ReportName]
			explanation := must(evidence.ParseXML([]byte(u["folder.mops.er.xml"].text))).Explanation
			u.editEvidence("sub/", func(s *evidence.Set) { s.Explanation = explanation })
		}},
		{"complete", func(u unpacked) { u.remove(evidence.ReportName); u.remove(".mops/") }},
		{"complete", func(u unpacked) { // which is why the reason always calls it a claim
			u.put(evidence.ReportName, "forged")
			u.editEvidence("", func(s *evidence.Set) { s.Explanation.Report = sha256.Sum256([]byte("forged")) })
		}},
	} {
		u := unpack(b)
		c.change(u)
		if got := states(must(verify(u.zip()))); got != c.want {
			t.Errorf("got %q, want %q", got, c.want)
		}
	}
}

func TestRecordsDoNotSwellABundle(t *testing.T) {
	var names []string
	for i := range 40 {
		names = append(names, fmt.Sprint(i))
	}
	top := partial(signed("", names...))
	var padding evidence.VerificationData // makes the one timestamp as large as those of many years
	for i := range 8 {
		padding.Certificates = append(padding.Certificates, root.Issue(strings.Repeat("x", 50_000)+names[i]).Raw)
	}
	token := must(top.Evidence.Records[0].Chains[0].Steps[0].Attestation.Enclosing(padding))
	for _, r := range top.Evidence.Records {
		r.Chains[0].Steps[0].Attestation = token
	}
	b := writeExplained(top)
	if plain := len(write(top)); len(b) > 2*plain || !strings.Contains(unpack(b)[evidence.ReportName].text, "were left out") {
		t.Errorf("%d bytes, and %d without the explanation", len(b), plain)
	}
}

func TestUnknownSender(t *testing.T) {
	public, bystander := testpki.Root("Public"), testpki.Root("Bystander")
	stamper := public.Issue("Public TSA", testpki.TSA).At(2026)
	stamper.Time = stamper.Time.AddDate(0, 4, 2)
	renewed := func(n int) *bundle.Folder { // the first n of two documents
		top := whole(signed("", "a", "b"))
		batch := &evidence.Batch{Hash: crypto.SHA256}
		for _, r := range top.Evidence.Records[:n] {
			do(batch.Renew(r, evidence.VerificationData{}))
		}
		do(batch.Attest(context.Background(), stamper))
		return top
	}
	check := func(b []byte, trust evidence.Trust) []bundle.Item {
		return must(must(bundle.Open(bytes.NewReader(b), int64(len(b)))).Verify(evidence.NewVerifier(trust), now))
	}
	claimed := func(top bundle.Item) (roots []string) {
		for _, r := range top.ClaimedRoots {
			roots = append(roots, fmt.Sprint(r.Name, " ", r.Signs))
		}
		slices.Sort(roots)
		return roots
	}
	forTime := evidence.Trust{Time: []*x509.Certificate{public.Certificate}}
	b := writeExplained(renewed(2), bystander.Certificate, root.Certificate, public.Certificate)

	want := evidence.Existence{Since: stamper.Time, By: evidence.Identity{Name: "Public TSA", ID: evidence.RootID(public.Certificate)}}
	items := check(b, forTime)
	for _, it := range items {
		if it.State != evidence.Untrusted || !it.Since.IsZero() || !it.Existed.Since.Equal(want.Since) || it.Existed.By != want.By {
			t.Errorf("%s: %+v", it.Path, it.Result)
		}
	}
	if got := claimed(items[0]); !slices.Equal(got, []string{"Test Root true"}) {
		t.Errorf("the roots to confirm: %q", got)
	}
	if got := claimed(check(b, evidence.Trust{})[0]); !slices.Equal(got, []string{"Public false", "Test Root true"}) {
		t.Errorf("the roots to confirm for one who knows no authority: %q", got)
	}

	changed := unpack(b)
	changed.put("a", "other")
	for name, items := range map[string][]bundle.Item{
		"no authority is trusted":          check(b, evidence.Trust{}),
		"the authority is the sender's":    check(b, evidence.Trust{Dates: forTime.Time}),
		"the authority is for signing":     check(b, evidence.Trust{Roots: forTime.Time}),
		"one document has no outside date": check(writeExplained(renewed(1)), forTime)[:1],
		"a document was changed":           check(changed.zip(), forTime)[:2],
	} {
		for _, it := range items {
			if it.Existed != (evidence.Existence{}) {
				t.Errorf("%s: %s is said to have existed: %+v", name, it.Path, it.Existed)
			}
		}
	}
	if roots := check(changed.zip(), forTime)[0].ClaimedRoots; roots != nil {
		t.Errorf("a tampered bundle offers roots: %v", roots)
	}

	forged := must(x509.ParseCertificate(bytes.Clone(root.Raw)))
	forged.Raw[len(forged.Raw)-1] ^= 1 // the right key, in a certificate that it has not signed
	if got := claimed(check(writeExplained(renewed(2), forged), forTime)[0]); got != nil {
		t.Errorf("a forged root is offered: %q", got)
	}
	if top := check(b, evidence.Trust{Dates: []*x509.Certificate{root.Certificate, public.Certificate}})[0]; top.State != evidence.Untrusted {
		t.Errorf("a root for dates vouches for a signer: %+v", top.Result)
	}
}
