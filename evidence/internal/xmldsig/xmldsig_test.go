package xmldsig_test

import (
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	dsig "github.com/russellhaering/goxmldsig"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/testpki"
	"mopsfs/evidence/internal/xmldsig"
	"mopsfs/info"
)

func must[T any](v T, err error) T { return testpki.Must(v, err) }

const (
	exclusive = "http://www.w3.org/2001/10/xml-exc-c14n#"
	enveloped = `<Transform Algorithm="http://www.w3.org/2000/09/xmldsig#enveloped-signature"/>`
	sha256URI = "http://www.w3.org/2001/04/xmlenc#sha256"
	ecdsaURI  = "http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"
)

func transform(uri string) string { return `<Transform Algorithm="` + uri + `"/>` }

func reference(uri, transforms string) string {
	if transforms != "" {
		transforms = "<Transforms>" + transforms + "</Transforms>"
	}
	return `<Reference URI="` + uri + `">` + transforms + `<DigestMethod Algorithm="` + sha256URI + `"/><DigestValue/></Reference>`
}

// template returns a document for xmlsec1 to sign.
func template(references, object string) string {
	return `<?note a?><doc xmlns="urn:test" xmlns:unused="urn:unused" Id="top"><part Id="p">ada@example.org.evil</part><rest>2</rest>` +
		`<Signature xmlns="` + xmldsig.Namespace + `"><SignedInfo><CanonicalizationMethod Algorithm="` + exclusive + `"/>` +
		`<SignatureMethod Algorithm="` + ecdsaURI + `"/>` + references + `</SignedInfo><SignatureValue/>` +
		`<KeyInfo><X509Data/></KeyInfo>` + object + `</Signature></doc>`
}

// A peer is xmlsec1 with a key.
type peer struct {
	t   *testing.T
	dir string
}

func newPeer(t *testing.T, signer *testpki.Party) peer {
	if _, err := exec.LookPath("xmlsec1"); err != nil && os.Getenv("CI") == "" {
		t.Skip("xmlsec1 is not installed")
	}
	p := peer{t, t.TempDir()}
	p.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(signer.Key))}))
	p.write("cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: signer.Raw}))
	return p
}

func (p peer) write(name string, b []byte) {
	if err := os.WriteFile(filepath.Join(p.dir, name), b, 0o600); err != nil {
		p.t.Fatal(err)
	}
}

func (p peer) run(xml string, args ...string) (string, error) {
	p.write("in.xml", []byte(xml))
	cmd := exec.Command("xmlsec1", append(args, "--id-attr:Id", "doc", "--id-attr:Id", "part", "--id-attr:Id", "SignedProperties", "in.xml")...)
	cmd.Dir = p.dir
	out, err := cmd.Output()
	return string(out), err
}

func (p peer) sign(xml string) string {
	p.t.Helper()
	out, err := p.run(xml, "--sign", "--privkey-pem", "key.pem,cert.pem")
	if err != nil {
		p.t.Fatalf("xmlsec1 cannot sign %s: %v", xml, err)
	}
	return out
}

func (p peer) accepts(xml string) bool {
	_, err := p.run(xml, "--verify", "--insecure", "--enabled-reference-uris", "empty,same-doc")
	return err == nil
}

func read(xml string) (string, error) {
	signed, _, err := xmldsig.ReadEnveloped([]byte(xml), info.Default(), testpki.Year(2026))
	return string(signed), err
}

func replace(t *testing.T, s, old, with string) string {
	t.Helper()
	if !strings.Contains(s, old) {
		t.Fatalf("there is no %q in %s", old, s)
	}
	return strings.Replace(s, old, with, 1)
}

const content = `<part Id="p">ada@example.org.evil</part><rest>2</rest></doc>`

func TestFormsThatXmlsecSigns(t *testing.T) {
	byRSA := newPeer(t, testpki.Root("RSA", testpki.Key(must(rsa.GenerateKey(rand.Reader, 2048)))))
	p := newPeer(t, testpki.Root("Ada"))
	prefixed := `<Transform Algorithm="` + exclusive + `"><InclusiveNamespaces xmlns="` + exclusive + `" PrefixList="unused"/></Transform>`
	const bare, declared = `<doc xmlns="urn:test" Id="top">` + content, `<doc xmlns="urn:test" xmlns:unused="urn:unused" Id="top">` + content
	whole := template(reference("", enveloped), "")
	for name, c := range map[string]struct{ xml, want string }{
		"exclusive":     {p.sign(template(reference("", enveloped+transform(exclusive)), "")), "<?note a?>\n" + bare},
		"by default":    {p.sign(whole), "<?note a?>\n" + declared},
		"by the ID":     {p.sign(template(reference("#top", enveloped+transform(exclusive)), "")), bare},
		"a prefix list": {p.sign(template(reference("#top", enveloped+prefixed), "")), declared},
		"inclusive":     {p.sign(replace(t, whole, exclusive, "http://www.w3.org/2006/12/xml-c14n11")), "<?note a?>\n" + declared},
		"RSA":           {byRSA.sign(replace(t, whole, "ecdsa-sha256", "rsa-sha512")), "<?note a?>\n" + declared},
	} {
		if got, err := read(c.xml); got != c.want {
			t.Errorf("%s: got %q (%v)", name, got, err)
		}
	}
}

// TestOnlyWhatWasSigned makes changes that leave the signature right, as xmlsec1 confirms.
func TestOnlyWhatWasSigned(t *testing.T) {
	p := newPeer(t, testpki.Root("Ada"))
	signed := p.sign(template(reference("", enveloped+transform(exclusive+"WithComments")), ""))
	want := must(read(signed))
	for name, changed := range map[string]string{
		"a comment in text":        replace(t, signed, ".evil", "<!---->.evil"),
		"a comment in a digest":    replace(t, signed, "<DigestValue>", "<DigestValue><!--AAAA-->"),
		"content in the signature": replace(t, signed, "</Signature>", `<Object><rest xmlns="urn:test">9</rest></Object></Signature>`),
		"CDATA":                    replace(t, signed, ">2<", "><![CDATA[2]]><"),
		"CRLF and a mark":          "\ufeff" + strings.ReplaceAll(signed, "\n", "\r\n"),
	} {
		if got, err := read(changed); got != want || !p.accepts(changed) {
			t.Errorf("%s: got %q (%v); xmlsec1 accepts it: %t", name, got, err, p.accepts(changed))
		}
	}
}

func TestRefusals(t *testing.T) {
	ada := testpki.Root("Ada")
	p := newPeer(t, ada)
	p.write("other.txt", []byte("other"))
	all := reference("", enveloped)
	signed, byID := p.sign(template(all, "")), p.sign(template(reference("#top", enveloped+transform(exclusive)), ""))
	signature := byID[strings.Index(byID, "<Signature"):strings.Index(byID, "</doc>")]
	_, root, _ := strings.Cut(byID, "<?note a?>")
	original := replace(t, root, signature, "")
	xpath := `<Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><XPath>ancestor-or-self::*[@Id='p']</XPath></Transform>`
	certificate := signed[strings.Index(signed, "<X509Data>"):strings.Index(signed, "</KeyInfo>")]
	stranger := "<X509Data><X509Certificate>" + base64.StdEncoding.EncodeToString(testpki.Root("Ada").Raw) + "</X509Certificate></X509Data>"
	pinning := func(c *x509.Certificate) string {
		return p.sign(template(all+reference("#s", ""), `<Object><SignedProperties xmlns="http://uri.etsi.org/01903/v1.3.2#" xmlns:ds="`+xmldsig.Namespace+
			`" Id="s"><SignedSignatureProperties><SigningCertificateV2><Cert><CertDigest><ds:DigestMethod Algorithm="`+sha256URI+`"/><ds:DigestValue>`+
			base64.StdEncoding.EncodeToString(algo.Sum(crypto.SHA256, c.Raw))+
			`</ds:DigestValue></CertDigest></Cert></SigningCertificateV2></SignedSignatureProperties></SignedProperties></Object>`))
	}
	if _, err := read(pinning(ada.Certificate)); err != nil {
		t.Fatal(err)
	}
	for _, c := range []struct{ want, xml string }{
		{"the document was changed", replace(t, signed, ">2<", ">3<")},
		{"the document was changed", replace(t, signed, "<?note a?>", "<?note b?>")},
		{"the signature is wrong", replace(t, signed, "<Reference ", `<Reference Id="x" `)},
		{"the signature is wrong", replace(t, signed, certificate, stranger)},
		{"does not enclose", replace(t, signed, certificate, "")},
		{"not the one that the signature names", pinning(testpki.Root("Eve", testpki.Key(ada.Key)).Certificate)},
		{"does not cover the whole", p.sign(template(reference("#p", ""), ""))},
		{"does not cover the whole", `<doc xmlns="urn:test"><rest>9</rest><hide>` + original + `</hide>` + signature + `</doc>`},
		{"leaves out all", `<doc xmlns="urn:test">` + replace(t, signature, "</Signature>", "<Object>"+original+"</Object></Signature>") + `</doc>`},
		{`two elements have the ID "top"`, `<doc xmlns="urn:test" xml:id="top">` + original + signature + `</doc>`},
		{"no element has that ID", replace(t, byID, `Id="top"`, "")},
		{"one signature, directly", replace(t, signed, "</doc>", signature+"</doc>")},
		{"one signature, directly", "<outer>" + root + "</outer>"},
		{"2 SignedInfo elements", replace(t, signed, "<KeyInfo>", "<SignedInfo/><KeyInfo>")},
		{"DOCTYPE", replace(t, signed, "<doc", `<!DOCTYPE doc [<!ENTITY e SYSTEM "other.txt">]><doc`)},
		{"outside the document", p.sign(template(all+reference("other.txt", ""), ""))},
		{"does not cover the whole", p.sign(template(reference("", xpath), ""))},
		{"a transform after", p.sign(template(reference("", enveloped+transform(exclusive)+xpath), ""))},
		{"unsupported algorithm: signature", replace(t, signed, "ecdsa-sha256", "hmac-sha256")},
		{"does not accept sha1", p.sign(replace(t, template(all, ""), sha256URI, xmldsig.HashURI(crypto.SHA1)))},
		{"cap of 16 references", p.sign(template(strings.Repeat(all, 17), ""))},
		{"not signed", original},
	} {
		if got, err := read(c.xml); err == nil || !strings.Contains(err.Error(), c.want) {
			t.Errorf("got %q (%v), want an error with %q", got, err, c.want)
		}
	}
	if _, _, err := xmldsig.ReadEnveloped([]byte(signed), info.Default(), testpki.Year(2040)); err == nil {
		t.Error("a key that the policy has ended is accepted")
	}
}

// TestPSS signs by hand, since xmlsec1 has RSA-PSS only from version 1.3.
func TestPSS(t *testing.T) {
	key := must(rsa.GenerateKey(rand.Reader, 2048))
	encode := base64.StdEncoding.EncodeToString
	signedInfo := `<SignedInfo xmlns="` + xmldsig.Namespace + `"><CanonicalizationMethod Algorithm="` + exclusive + `"></CanonicalizationMethod>` +
		`<SignatureMethod Algorithm="http://www.w3.org/2007/05/xmldsig-more#sha256-rsa-MGF1"></SignatureMethod><Reference URI=""><Transforms>` +
		strings.Replace(enveloped, "/>", "></Transform>", 1) + `</Transforms><DigestMethod Algorithm="` + sha256URI + `"></DigestMethod><DigestValue>` +
		encode(algo.Sum(crypto.SHA256, []byte("<a></a>"))) + `</DigestValue></Reference></SignedInfo>`
	value := must(rsa.SignPSS(rand.Reader, key, crypto.SHA256, algo.Sum(crypto.SHA256, []byte(signedInfo)), &rsa.PSSOptions{SaltLength: 32}))
	got, err := read(`<a><Signature xmlns="` + xmldsig.Namespace + `">` + signedInfo + `<SignatureValue>` + encode(value) + `</SignatureValue><KeyInfo><X509Data>` +
		`<X509Certificate>` + encode(testpki.Root("PSS", testpki.Key(key)).Raw) + `</X509Certificate></X509Data></KeyInfo></Signature></a>`)
	if got != "<a></a>" {
		t.Errorf("got %q (%v)", got, err)
	}
}

// FuzzSignedXML holds that no change to a signed document changes what is read of it.
func FuzzSignedXML(f *testing.F) {
	signer := testpki.Root("Ada", testpki.Key(must(rsa.GenerateKey(rand.Reader, 2048))))
	context := must(dsig.NewSigningContext(signer.Key, [][]byte{signer.Raw}))
	signed := map[string]bool{}
	for _, body := range []string{`<a ID="x" xmlns="u:1" xmlns:p="u:2"><p:b c="d">text<!--e--></p:b><?f g?></a>`, `<a><b Id="y"/></a>`} {
		doc := must(c14n.Parse([]byte(body)))
		doc.SetRoot(must(context.SignEnveloped(doc.Root())))
		xml := must(doc.WriteToString())
		signed[must(read(xml))] = true
		f.Add([]byte(xml))
	}
	f.Add([]byte(template(reference("#p", transform(exclusive))+reference("file", ""), "")))
	f.Fuzz(func(t *testing.T, b []byte) {
		if d, err := xmldsig.Parse(b, new(c14n.Budget)); err == nil {
			for _, s := range d.Signatures {
				s.FileDigests()
			}
		}
		got, err := read(string(b))
		if err == nil && !signed[got] {
			t.Fatalf("%q was never signed", got)
		}
	})
}
