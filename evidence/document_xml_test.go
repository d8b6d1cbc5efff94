package evidence_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"encoding/pem"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/testpki"
	"mopsfs/evidence/internal/xmldsig"
)

// The parts of the templates that xmlsec1 signs.
const (
	dsSHA256    = `<ds:DigestMethod Algorithm="http://www.w3.org/2001/04/xmlenc#sha256"/>`
	dsEnveloped = `<ds:Transform Algorithm="` + xmldsig.Namespace + `enveloped-signature"/>`
	dsExclusive = `<ds:Transform Algorithm="` + c14n.Exclusive + `"/>`
	dsBase64    = `<ds:Transform Algorithm="` + xmldsig.Namespace + `base64"/>`
	invoice     = `<doc xmlns="urn:test" xmlns:t="urn:test" Id="top" xml:lang="en"><part Id="p">ada@example.org.evil</part> <sum id="1"><n id="1">2</n></sum>%s</doc>`
)

func dsReference(uri, transforms string) string {
	if transforms != "" {
		transforms = "<ds:Transforms>" + transforms + "</ds:Transforms>"
	}
	return `<ds:Reference URI="` + uri + `">` + transforms + dsSHA256 + `<ds:DigestValue/></ds:Reference>`
}

func dsXPath(expression string) string {
	return `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xpath-19991116"><ds:XPath>` + expression + `</ds:XPath></ds:Transform>`
}

// dsFilter takes operations and expressions in turn.
func dsFilter(filters ...string) string {
	const uri = "http://www.w3.org/2002/06/xmldsig-filter2"
	out := `<ds:Transform Algorithm="` + uri + `">`
	for i := 0; i < len(filters); i += 2 {
		out += `<f:XPath xmlns:f="` + uri + `" Filter="` + filters[i] + `">` + filters[i+1] + `</f:XPath>`
	}
	return out + `</ds:Transform>`
}

func base64Text(b []byte) string { return base64.StdEncoding.EncodeToString(b) }

// An xmlSigner is xmlsec1 with Ada's key.
type xmlSigner struct {
	t   *testing.T
	ada *testpki.Party
	dir string
}

func newXMLSigner(t *testing.T) xmlSigner {
	if _, err := exec.LookPath("xmlsec1"); testing.Short() || err != nil && os.Getenv("CI") == "" {
		t.Skip("it takes xmlsec1, and time")
	}
	x := xmlSigner{t, testpki.Root("Root").Issue("Ada"), t.TempDir()}
	x.write("key.pem", pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(x.ada.Key))}))
	x.write("cert.pem", pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: x.ada.Raw}))
	return x
}

func (x xmlSigner) write(name string, b []byte) {
	if err := os.WriteFile(filepath.Join(x.dir, name), b, 0o600); err != nil {
		x.t.Fatal(err)
	}
}

// template returns a XAdES signature with the given references and further objects.
func (x xmlSigner) template(references, objects string) string {
	return `<ds:Signature xmlns:ds="` + xmldsig.Namespace + `"><ds:SignedInfo><ds:CanonicalizationMethod Algorithm="` + c14n.Exclusive + `"/>` +
		`<ds:SignatureMethod Algorithm="http://www.w3.org/2001/04/xmldsig-more#ecdsa-sha256"/>` + references + dsReference("#props", dsExclusive) +
		`</ds:SignedInfo><ds:SignatureValue Id="value"/><ds:KeyInfo><ds:X509Data/></ds:KeyInfo><ds:Object><x:QualifyingProperties xmlns:x="` + xmldsig.XAdES + `">` +
		`<x:SignedProperties Id="props"><x:SignedSignatureProperties><x:SigningTime>2024-05-03T12:00:00+02:00</x:SigningTime><x:SigningCertificateV2><x:Cert><x:CertDigest>` +
		dsSHA256 + `<ds:DigestValue>` + base64Text(algo.Sum(crypto.SHA256, x.ada.Raw)) + `</ds:DigestValue></x:CertDigest></x:Cert></x:SigningCertificateV2>` +
		`</x:SignedSignatureProperties></x:SignedProperties></x:QualifyingProperties></ds:Object>` + objects + `</ds:Signature>`
}

func (x xmlSigner) sign(xml string, flags ...string) string {
	x.t.Helper()
	x.write("in.xml", []byte(xml))
	args := append([]string{"--sign", "--privkey-pem", "key.pem,cert.pem"}, flags...)
	for _, name := range []string{"doc", "part", "SignedProperties", "SignatureValue"} {
		args = append(args, "--id-attr:Id", name)
	}
	cmd := exec.Command("xmlsec1", append(args, "in.xml")...)
	cmd.Dir = x.dir
	out, err := cmd.CombinedOutput()
	if err != nil {
		x.t.Fatalf("xmlsec1 cannot sign %s: %s", xml, out)
	}
	return string(out)
}

// invoice returns the signed invoice, whose reference to all of it has those transforms.
func (x xmlSigner) invoice(transforms string) string {
	x.t.Helper()
	return x.sign(fmt.Sprintf(invoice, x.template(dsReference("", transforms), "")))
}

func edited(t *testing.T, s, old, with string) string {
	t.Helper()
	if !strings.Contains(s, old) {
		t.Fatalf("there is no %q in %s", old, s)
	}
	return strings.Replace(s, old, with, 1)
}

// between returns the text from the first start up to the last end, with both.
func between(s, start, end string) string {
	return s[strings.Index(s, start) : strings.LastIndex(s, end)+len(end)]
}

func judgeSigned(root *testpki.Party, file []byte, detached map[string]string) (evidence.SignaturesResult, error) {
	var entries []evidence.FolderEntry
	for name, content := range detached {
		entries = append(entries, evidence.FolderEntry{Name: name, Content: evidence.Bytes([]byte(content))})
	}
	d, err := evidence.ReadSignedDocument(bytes.NewReader(file), int64(len(file)), entries, nil)
	if err != nil {
		return evidence.SignaturesResult{}, err
	}
	v := evidence.NewVerifier(evidence.Trust{Roots: []*x509.Certificate{root.Certificate}})
	return v.Signatures(d, none, time.Time{}, year(2026)), nil
}

// outcome says in one line what became of a document's first signature.
func outcome(r evidence.SignaturesResult, err error) string {
	if err != nil {
		return "refused: " + err.Error()
	}
	if len(r.Signatures) == 0 {
		return "unsigned"
	}
	switch s := r.Signatures[0]; {
	case s.CoversAll:
		return fmt.Sprintf("whole, %s: %s", r.State, r.Reason)
	case s.Intact && s.State == evidence.Untrusted:
		return "part: " + s.Reason
	case s.State == evidence.Tampered:
		return "broken: " + s.Reason
	case s.State == evidence.Untrusted:
		return "unchecked: " + s.Reason
	}
	return fmt.Sprintf("%+v", r)
}

func wantOutcome(t *testing.T, name, got, pattern string) {
	t.Helper()
	if !regexp.MustCompile("^" + pattern).MatchString(got) {
		t.Errorf("%s: got %q, want %q", name, got, pattern)
	}
}

func (x xmlSigner) want(name, xml, pattern string) {
	x.t.Helper()
	wantOutcome(x.t, name, outcome(judgeSigned(x.ada.Parent, []byte(xml), nil)), pattern)
}

func TestXAdESTransforms(t *testing.T) {
	x := newXMLSigner(t)
	const whole, changed = "whole, pending", "broken: the document was changed"
	for transforms, want := range map[string]string{
		dsEnveloped:               whole,
		dsEnveloped + dsExclusive: whole,
		dsEnveloped + `<ds:Transform Algorithm="` + c14n.Exclusive + `"><e:InclusiveNamespaces xmlns:e="` + c14n.Exclusive + `" PrefixList="t #default"/></ds:Transform>`: whole,
		dsXPath("not(ancestor-or-self::ds:Signature)"):                                                                                   whole,
		dsXPath("count(ancestor-or-self::ds:Signature) = 0"):                                                                             whole,
		dsXPath("not(ancestor-or-self::*[local-name()='Signature'])"):                                                                    whole,
		dsXPath("count(ancestor-or-self::ds:Signature |\n here()/ancestor::ds:Signature[1]) &gt; count(ancestor-or-self::ds:Signature)"): whole,
		dsFilter("subtract", "here()/ancestor::ds:Signature[1]"):                                                                         whole,
		dsFilter("intersect", "/*", "subtract", "//*[namespace-uri()='"+xmldsig.Namespace+"' and local-name()='Signature']"):             whole,

		dsXPath("not(ancestor-or-self::ds:Signature or ancestor-or-self::t:part)"):           `part: it does not cover the element "part" in "doc"`,
		dsXPath("not(ancestor-or-self::ds:Signature) and not(ancestor-or-self::*[@Id='p'])"): `part: .* "part"`,
		dsXPath("ancestor-or-self::t:sum"):                                                   `part: .* "doc"`,
		dsFilter("subtract", "//ds:Signature | /t:doc/t:part/node()"):                        `part: it does not cover text in "part"`,
		dsFilter("subtract", "//ds:Signature | //t:sum", "union", "//t:n"):                   `part: .* "sum"`,
		dsEnveloped + dsFilter("intersect", "/t:doc/t:sum/t:n") + dsExclusive:                `part: .* "doc"`,
	} {
		signed := x.invoice(transforms)
		x.want(transforms, signed, want)
		x.want(transforms+", changed", edited(t, signed, ">2<", ">3<"), changed)
	}
	for _, transforms := range []string{
		dsXPath("not(ancestor-or-self::ds:Signature) and not(self::text())"),
		dsXPath("not(//ancestor-or-self::ds:Signature)"),
		dsEnveloped + dsFilter("subtract", "//@id"),
		dsEnveloped + dsFilter("subtract", "t:doc/t:part"),
		dsEnveloped + dsFilter("subtract", "//t:part/following-sibling::*"),
		dsEnveloped + dsFilter("subtract", "//t:sum[2]"),
		dsEnveloped + dsExclusive + dsExclusive,
		dsEnveloped + `<ds:Transform Algorithm="http://www.w3.org/TR/1999/REC-xslt-19991116"><s:stylesheet xmlns:s="http://www.w3.org/1999/XSL/Transform" version="1.0"/></ds:Transform>`,
	} {
		x.want(transforms, x.invoice(transforms), "unchecked: unsupported")
	}
	x.want("many filters", x.invoice(strings.Repeat(dsEnveloped, 17)), "unchecked: .* cap of 16 filters")

	const ubl = "urn:oasis:names:specification:ubl:schema:xsd:"
	inUBL := x.sign(fmt.Sprintf(invoice, `<ExtensionContent><sig:UBLDocumentSignatures xmlns:sig="`+ubl+`CommonSignatureComponents-2">`+
		`<SignatureInformation xmlns="`+ubl+`SignatureAggregateComponents-2"><ID xmlns="`+ubl+`CommonBasicComponents-2">one</ID>`+
		x.template(dsReference("", dsXPath("count(ancestor-or-self::sig:UBLDocumentSignatures | here()/ancestor::sig:UBLDocumentSignatures[1]) > count(ancestor-or-self::sig:UBLDocumentSignatures)")), "")+
		`</SignatureInformation></sig:UBLDocumentSignatures></ExtensionContent>`))
	x.want("UBL", inUBL, whole)
	x.want("UBL with more", edited(t, inUBL, "</sig:UBL", "<sum>9</sum></sig:UBL"), `part: .* "sum"`)
	x.want("UBL with more in a label", edited(t, inUBL, ">one<", "><sum>9</sum><"), `part: .* "sum"`)
}

func TestXAdESCoverage(t *testing.T) {
	x := newXMLSigner(t)
	signed, byID := x.invoice(dsFilter("subtract", "//ds:Signature")+dsExclusive), x.sign(fmt.Sprintf(invoice, x.template(dsReference("#top", dsEnveloped+dsExclusive), "")))
	signature, properties := between(signed, "<ds:Signature ", "</ds:Signature>"), between(signed, "<x:SignedProperties", "</x:SignedProperties>")
	detachedSignature := between(byID, "<ds:Signature ", "</ds:Signature>")
	original := edited(t, between(byID, "<doc", "</doc>"), detachedSignature, "")
	forgedProperties := strings.NewReplacer(` Id="props"`, "", "2024-", "2001-").Replace(properties)
	keyInfo := between(signed, "<ds:X509Data>", "</ds:X509Data>")
	certificate := func(p *testpki.Party) string {
		return "<ds:X509Data><ds:X509Certificate>" + base64Text(p.Raw) + "</ds:X509Certificate></ds:X509Data>"
	}
	commented := x.sign(fmt.Sprintf(invoice, "<!--a-->"+x.template(dsReference("#xpointer(/)", dsEnveloped+`<ds:Transform Algorithm="`+c14n.Exclusive+`WithComments"/>`), "")))
	enveloping := x.sign(x.template(dsReference("#o", dsBase64), `<ds:Object Id="o">YWJjZGVm</ds:Object>`))
	latin2 := x.sign(`<?xml version="1.0" encoding="ISO-8859-2"?>` + fmt.Sprintf(invoice, "<city>\xa3\xf3d\xbc</city>"+x.template(dsReference("", dsEnveloped), "")))
	for _, c := range []struct{ name, xml, want string }{
		{"as signed", signed, "whole, pending"},
		{"by the root's ID", byID, "whole, pending"},
		{"ISO 8859-2", latin2, "whole, pending"},
		{"declared as another", edited(t, latin2, "ISO-8859-2", "ISO-8859-1"), "broken"},
		{"a comment in text", edited(t, signed, ".evil", "<!---->.evil"), `part: it does not cover a comment in "part"`},
		{"a signed comment", commented, "whole"},
		{"a signed comment, changed", edited(t, commented, "<!--a", "<!--b"), "broken"},
		{"a style sheet", edited(t, byID, "<doc", `<?xml-stylesheet href="x"?><doc`), `part: .* instruction "xml-stylesheet"`},
		{"the signature in text", edited(t, edited(t, signed, signature, ""), ".evil", signature+".evil"), `part: .* "ds:Signature" in "part"`},
		{"a wrapped original", `<doc xmlns="urn:test"><sum>9</sum><hide>` + original + `</hide>` + detachedSignature + `</doc>`, `part: .* "doc"`},
		{"the original in the signature", `<doc>` + edited(t, detachedSignature, "</ds:Signature>", "<ds:Object>"+original+"</ds:Object></ds:Signature>") + `</doc>`, "broken: .* leaves out all"},
		{"an ID twice", `<doc Id="top">` + original + detachedSignature + `</doc>`, `broken: two elements have the ID "top"`},
		{"parts by themselves", x.sign(fmt.Sprintf(invoice, x.template(dsReference("#p", "")+dsReference("", dsFilter("subtract", "//ds:Signature | //t:part")), ""))), `part: .* "part"`},
		{"an object added", edited(t, signed, "</ds:Signature>", "<ds:Object><ds:sum>9</ds:sum></ds:Object></ds:Signature>"), `part: .* "ds:sum"`},
		{"an element in the signature", edited(t, signed, "</ds:Signature>", "<ds:sum>9</ds:sum></ds:Signature>"), `part: .* "ds:sum"`},
		{"text in the signature", edited(t, signed, "</ds:Signature>", "9</ds:Signature>"), `part: .* text`},
		{"an element in KeyInfo", edited(t, signed, "</ds:KeyInfo>", "<sum>9</sum></ds:KeyInfo>"), `part: .* "sum"`},
		{"a false signature with content", edited(t, signed, "</doc>", `<Signature xmlns="`+xmldsig.Namespace+`"><Object><t:sum/></Object></Signature></doc>`), `part: .* "t:sum"`},
		{"false properties", edited(t, signed, properties, forgedProperties+properties), `part: .* "x:SignedProperties"`},
		{"no properties", edited(t, byID, properties, ""), `broken: .* no element has that ID`},
		{"properties beside the signature", "<a>" + edited(t, between(enveloping, "<ds:Signature ", "</ds:Signature>"), properties, "") +
			`<b xmlns:x="` + xmldsig.XAdES + `" xmlns:ds="` + xmldsig.Namespace + `">` + properties + "</b></a>", "broken: the signed properties lie outside"},
		{"an XPointer", x.sign(fmt.Sprintf(invoice, x.template(dsReference("#xpointer(//*[@Id='p'])", ""), ""))), "unchecked: .* XPointer"},
		{"changed properties", edited(t, signed, "2024-", "2001-"), `broken: "#props" was changed`},
		{"another certificate for the key", edited(t, signed, keyInfo, certificate(x.ada.Parent.Issue("Eve", testpki.Key(x.ada.Key)))), "broken: .* not the one that the signature names"},
		{"another certificate first", edited(t, signed, keyInfo, certificate(x.ada.Parent.Issue("Eve", testpki.Key(x.ada.Key)))+keyInfo), "whole, pending"},
		{"no certificate", edited(t, signed, keyInfo, certificate(x.ada.Parent)), "unchecked: .* does not enclose"},
		{"a changed SignedInfo", edited(t, signed, "<ds:Reference ", `<ds:Reference Id="x" `), "broken: the signature is wrong"},
		{"properties that leave themselves out", x.sign(edited(t, fmt.Sprintf(invoice, x.template(dsReference("", dsEnveloped), "")),
			dsReference("#props", dsExclusive), dsReference("#props", dsEnveloped))), "unchecked: unsupported"},
		{"too many references", edited(t, edited(t, signed, "ecdsa-", "unknown-"), "<ds:Reference ", strings.Repeat(dsReference("#p", ""), 10_000)+"<ds:Reference "), "unchecked"},
		{"HMAC", edited(t, signed, "ecdsa-sha256", "hmac-sha256"), "unchecked: unsupported"},
		{"a DOCTYPE", edited(t, signed, "<doc", `<!DOCTYPE doc [<!ENTITY e SYSTEM "cert.pem">]><doc`), "refused: .*DOCTYPE"},
		{"too deep", strings.Repeat("<a>", 100), "refused: .* cap of 64 levels"},
		{"too many signatures", edited(t, signed, signature, strings.Repeat(signature, 257)), "refused: .* cap of 256 signatures"},
		{"no signature", original, "unsigned"},

		{"enveloping", enveloping, "whole, pending"},
		{"enveloping, changed", edited(t, enveloping, "YWJj", "YWJk"), `broken: "#o" was changed`},
		{"enveloping, cut by a comment", edited(t, enveloping, "YWJj", "YWJj<!---->"), "part: .* comment"},
		{"enveloping, with an element", edited(t, enveloping, "YWJj", "<a/>YWJj"), `part: .* "a"`},
		{"enveloping, with another object", edited(t, enveloping, `<ds:Object Id="o">`, `<ds:Object>ZXZpbA==</ds:Object><ds:Object Id="o">`), "part: .* text"},
		{"enveloping, wrapped", "<a>" + between(enveloping, "<ds:Signature ", "</ds:Signature>") + "</a>", `part: .* "a"`},
		{"of nothing", x.sign(x.template("", "")), "part: it signs no content"},
	} {
		x.want(c.name, c.xml, c.want)
	}
	r := must(judgeSigned(x.ada.Parent, []byte(signed), nil))
	if s := r.Signatures[0]; s.Signer != "Ada" || s.SignerID == "" || !s.Claimed.Equal(time.Date(2024, 5, 3, 10, 0, 0, 0, time.UTC)) {
		t.Errorf("got %+v", s)
	}
}

func TestDetachedXAdES(t *testing.T) {
	x := newXMLSigner(t)
	const xml = "<a  b='1'><c/>d</a>"
	x.write("a b.txt", []byte("one"))
	x.write("c.txt", []byte("two"))
	x.write("d.xml", []byte(xml))
	one, two := x.sign(x.template(dsReference("a%20b.txt", ""), "")), x.sign(x.template(dsReference("a%20b.txt", "")+dsReference("c.txt", ""), ""))
	canonical := x.sign(x.template(dsReference("d.xml", dsExclusive), ""))
	listed := x.sign(x.template(dsReference("#m", ""), `<ds:Object><ds:Manifest Id="m">`+dsReference("c.txt", "")+`</ds:Manifest></ds:Object>`))
	type files = map[string]string
	for _, c := range []struct {
		name, xml string
		given     files
		want      string
	}{
		{"by name", two, files{"dir/a b.txt": "one", "c.txt": "two"}, "whole"},
		{"renamed", two, files{"x": "one", "y": "two"}, "whole"},
		{"not given", one, nil, "unchecked: .* not among the files given"},
		{"one of two not given", two, files{"x": "two"}, "unchecked: .* not among the files given"},
		{"changed", two, files{"a b.txt": "one", "c.txt": "too"}, `broken: "c.txt" was changed`},
		{"changed, and the other not given", two, files{"c.txt": "too"}, `broken: "c.txt" was changed`},
		{"changed and renamed", one, files{"x": "won"}, `broken: "x" was changed`},
		{"in each other's places", two, files{"a b.txt": "two", "c.txt": "one"}, `broken: "a b.txt" was changed`},
		{"one more", one, files{"a b.txt": "one", "x": "two"}, `part: it does not cover "x"`},
		{"as XML", canonical, files{"d.xml": `<a b="1"><c></c>d</a>`}, "whole"},
		{"as XML, with a comment", canonical, files{"d.xml": xml + "<!---->"}, `part: it covers only part of "d.xml"`},
		{"filtered", x.sign(x.template(dsReference("d.xml", dsFilter("subtract", "//c")), "")), files{"d.xml": xml}, `part: it covers only part of "d.xml"`},
		{"through a manifest", listed, files{"c.txt": "two"}, "whole"},
		{"through a manifest, changed", listed, files{"c.txt": "too"}, `broken: "c.txt" was changed`},
		{"beside an enveloped one", x.invoice(dsEnveloped), files{"x": "two"}, `part: it does not cover "x"`},
	} {
		wantOutcome(t, c.name, outcome(judgeSigned(x.ada.Parent, []byte(c.xml), c.given)), c.want)
	}
}

// withUnsigned adds unsigned properties to a signature.
func withUnsigned(t *testing.T, signed, properties string) string {
	return edited(t, signed, "</x:QualifyingProperties>",
		"<x:UnsignedProperties><x:UnsignedSignatureProperties>"+properties+"</x:UnsignedSignatureProperties></x:UnsignedProperties></x:QualifyingProperties>")
}

func TestXAdESUnsignedProperties(t *testing.T) {
	x := newXMLSigner(t)
	root := x.ada.Parent
	signed, other := x.invoice(dsEnveloped), x.invoice(dsEnveloped)
	canonical := func(xml, path string) string {
		e := must(c14n.Parse([]byte(xml))).FindElement(path)
		return string(must(must(c14n.Named(c14n.Exclusive)).Element(e, e.Child)))
	}
	stamp := func(name, value string) string {
		token := must(root.Issue("TSA", testpki.TSA).At(2025).Attest(t.Context(), crypto.SHA256, algo.Sum(crypto.SHA256, []byte(value))))
		return `<x:` + name + `><ds:CanonicalizationMethod Algorithm="` + c14n.Exclusive + `"/><x:EncapsulatedTimeStamp>` + base64Text(token) + `</x:EncapsulatedTimeStamp></x:` + name + `>`
	}
	value := canonical(signed, "//SignatureValue")
	own := stamp("SignatureTimeStamp", value)
	archive := stamp("ArchiveTimeStamp", canonical(fmt.Sprintf(invoice, ""), "doc")+canonical(signed, "//SignedProperties")+
		canonical(signed, "//SignedInfo")+value+canonical(signed, "//KeyInfo"))
	revoked := func(year int) string {
		crl := root.CRL(testpki.Revocation{Party: x.ada, Year: year}).CRLs[0]
		return "<x:RevocationValues><x:CRLValues><x:EncapsulatedCRLValue>" + base64Text(crl) + "</x:EncapsulatedCRLValue></x:CRLValues></x:RevocationValues>"
	}
	carried := "<x:CertificateValues><x:EncapsulatedX509Certificate>" + base64Text(x.ada.Raw) + "</x:EncapsulatedX509Certificate></x:CertificateValues>"
	countersigned := func(uri string) string {
		counter := "<x:CounterSignature>" + strings.NewReplacer("props", "props2", ` Id="value"`, "").Replace(x.template(dsReference(uri, dsExclusive), "")) + "</x:CounterSignature>"
		return x.sign(withUnsigned(t, signed, counter), "--node-xpath", "//*[local-name()='CounterSignature']/*")
	}
	for _, c := range []struct{ name, xml, want string }{
		{"a timestamp", withUnsigned(t, signed, own), "whole, protected"},
		{"that of another signature", withUnsigned(t, other, own), "whole, tampered: .* for other bytes"},
		{"one that is no token", withUnsigned(t, signed, "<x:SignatureTimeStamp><x:XMLTimeStamp/></x:SignatureTimeStamp>"), "whole, untrusted: .* cannot be read"},
		{"an archive timestamp of the value alone", withUnsigned(t, signed, stamp("ArchiveTimeStamp", value)), "whole, untrusted: .* not over the signature"},
		{"two tokens in an archive timestamp", withUnsigned(t, signed, strings.Replace(archive, "<x:Enc", "<x:XMLTimeStamp/><x:Enc", 1)), "whole, untrusted"},
		{"an archive timestamp", withUnsigned(t, signed, archive), "whole, protected"},
		{"an archive timestamp over a changed document", edited(t, withUnsigned(t, signed, archive), ">2<", ">3<"), "broken"},
		{"revoked before it", withUnsigned(t, signed, own+revoked(2024)), "whole, (untrusted|expired): .*revoked"},
		{"the certificate among the properties", withUnsigned(t, edited(t, signed, between(signed, "<ds:X509Data>", "</ds:X509Data>"), ""), carried), "whole, pending"},
		{"a countersignature", countersigned("#value"), "whole, pending"},
		{"one of something else", countersigned("#p"), "whole, untrusted: signature 1, countersignature 1: it does not cover the signature"},
	} {
		x.want(c.name, c.xml, c.want)
	}
}

// TestXMLWorkIsCapped has signatures that each ask for a pass over a large text.
func TestXMLWorkIsCapped(t *testing.T) {
	if testing.Short() {
		t.Skip("it takes seconds")
	}
	signature := xmlSigner{ada: testpki.Root("Ada")}.template(strings.Repeat(dsReference("#p", ""), 100), "")
	r, err := judgeSigned(testpki.Root("Root"), []byte(`<doc><part Id="p">`+strings.Repeat("a", 16<<20)+"</part>"+signature+"</doc>"), nil)
	wantOutcome(t, "100 passes", outcome(r, err), "unchecked: .* cap on the work")
}
