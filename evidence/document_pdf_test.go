package evidence_test

import (
	"bytes"
	"compress/zlib"
	"crypto"
	"encoding/hex"
	"fmt"
	"maps"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/corpus"
	"mopsfs/evidence/internal/testpki"
)

// pdfObjects are the texts of objects, by number. An empty one is freed.
type pdfObjects map[int]string

// A pdfFile is a PDF that grows by revisions. Its methods return a new one.
type pdfFile struct {
	bytes []byte
	xref  int
}

func pdfStream(entries, data string) string {
	return fmt.Sprintf("<<%s/Length %d>>\nstream\n%s\nendstream", entries, len(data), data)
}

func pdfCatalog(fields, more string) string {
	return "<</Type/Catalog/Pages 2 0 R/AcroForm<</SigFlags 3/Fields[" + fields + "]>>" + more + ">>"
}

func pdfPage(annotations, more string) string {
	return "<</Type/Page/Parent 2 0 R/MediaBox[0 0 595 842]/Contents 4 0 R/Resources<</Font<</F 5 0 R>>/XObject<</X 9 0 R>>>>/Annots[" + annotations + "]" + more + ">>"
}

func pdfText(text string) string { return pdfStream("", "BT/F 12 Tf 72 720 Td("+text+")Tj ET") }

func pdfWidget(number int, more string) string {
	if !strings.Contains(more, "/Rect") {
		more += "/Rect[0 0 0 0]"
	}
	if !strings.Contains(more, "/T(") {
		more += fmt.Sprintf("/T(S%d)", number)
	}
	return fmt.Sprintf("<</Type/Annot/Subtype/Widget/FT/Sig/P 3 0 R/V %d 0 R%s>>", number+1, more)
}

// pdfDraft returns a page with a signature field 10, whose value is 11. Object 9 is
// used and not defined.
func pdfDraft(more pdfObjects) pdfObjects {
	objects := pdfObjects{
		1: pdfCatalog("10 0 R", ""), 2: "<</Type/Pages/Kids[3 0 R]/Count 1>>", 3: pdfPage("10 0 R", ""), 4: pdfText("Pay 100"),
		5: "<</Type/Font/Subtype/Type1/BaseFont/Helvetica>>", 6: "<</Title(Order)/Producer(a)>>", 10: pdfWidget(10, ""),
	}
	maps.Copy(objects, more)
	return objects
}

func (p pdfFile) plus(text string) pdfFile {
	return pdfFile{append(slices.Clip(p.bytes), text...), p.xref}
}

func (p pdfFile) replace(old, with string) pdfFile {
	at := bytes.LastIndex(p.bytes, []byte(old))
	return pdfFile{slices.Concat(p.bytes[:at], []byte(with), p.bytes[at+len(old):]), p.xref}
}

func (p pdfFile) update(objects pdfObjects) pdfFile {
	table, previous := "xref\n0 1\n0000000000 65535 f \n", fmt.Sprintf("/Prev %d", p.xref)
	if p.bytes == nil {
		p, previous = p.plus("%PDF-1.7\n"), ""
	}
	for _, n := range slices.Sorted(maps.Keys(objects)) {
		if objects[n] == "" {
			table += fmt.Sprintf("%d 1\n0000000000 00001 f \n", n)
			continue
		}
		table += fmt.Sprintf("%d 1\n%010d 00000 n \n", n, len(p.bytes))
		p = p.plus(fmt.Sprintf("%d 0 obj\n%s\nendobj\n", n, objects[n]))
	}
	p.xref = len(p.bytes)
	return p.plus(fmt.Sprintf("%strailer\n<</Size 99/Root 1 0 R/Info 6 0 R%s>>\nstartxref\n%d\n%%%%EOF\n", table, previous, p.xref))
}

// packed adds a revision with one object, in an object stream.
func (p pdfFile) packed(number int, text string) pdfFile {
	header, at, previous := fmt.Sprintf("%d 0 ", number), len(p.bytes), p.xref
	p = p.plus("90 0 obj\n" + pdfStream(fmt.Sprintf("/Type/ObjStm/N 1/First %d", len(header)), header+text) + "\nendobj\n")
	p.xref = len(p.bytes)
	entries := fmt.Sprintf("/Type/XRef/Size 99/Root 1 0 R/Info 6 0 R/Prev %d/W[1 4 1]/Index[%d 1 90 1]/Filter/ASCIIHexDecode", previous, number)
	return p.plus(fmt.Sprintf("91 0 obj\n%s\nendobj\nstartxref\n%d\n%%%%EOF\n", pdfStream(entries, fmt.Sprintf("02%08x00 01%08x00>", 90, at)), p.xref))
}

// A pdfSeal makes the value of a signature field.
type pdfSeal struct {
	kind   string
	sign   func(covered []byte) []byte
	ranges func(r *[4]int) // may falsify the byte range before it is signed
}

func signatureBy(p *testpki.Party, stampers ...testpki.Stamper) pdfSeal {
	return pdfSeal{kind: "ETSI.CAdES.detached", sign: func(covered []byte) []byte {
		s := signCMS(p, crypto.SHA256, covered)
		for _, by := range stampers {
			s.stamped(by)
		}
		return s.message(nil)
	}}
}

func timestampBy(by testpki.Stamper) pdfSeal {
	return pdfSeal{kind: "ETSI.RFC3161", sign: func(covered []byte) []byte { return tokenOver(by, covered) }}
}

// sealed adds a revision of objects and the seal, which gets the number.
func (p pdfFile) sealed(number int, seal pdfSeal, objects pdfObjects) pdfFile {
	blank, room := "["+strings.Repeat(" ", 40)+"]", "<"+strings.Repeat("0", 6000)+">"
	objects[number] = "<</Type/Sig/Filter/Adobe.PPKLite/SubFilter/" + seal.kind + "/ByteRange" + blank + "/Contents" + room + "/Reason(I agree)>>"
	p = p.update(objects)
	gap := bytes.LastIndex(p.bytes, []byte(room))
	r := [4]int{0, gap, gap + len(room), len(p.bytes) - gap - len(room)}
	if seal.ranges != nil {
		seal.ranges(&r)
	}
	p = p.replace(blank, fmt.Sprintf("[%-40s]", strings.Trim(fmt.Sprint(r), "[]")))
	hex.Encode(p.bytes[gap+1:], seal.sign(slices.Concat(p.bytes[r[0]:r[0]+r[1]], p.bytes[r[2]:r[2]+r[3]])))
	return p
}

// secondField adds the field 20 to a draft.
func secondField(more string) pdfObjects {
	return pdfObjects{1: pdfCatalog("10 0 R 20 0 R", ""), 3: pdfPage("10 0 R 20 0 R", ""), 20: pdfWidget(20, more)}
}

// withStore adds validation data to objects.
func withStore(objects pdfObjects, crl []byte) pdfObjects {
	all := pdfObjects{1: pdfCatalog("10 0 R", "/DSS<</CRLs[30 0 R]>>"), 30: pdfStream("", string(crl))}
	maps.Copy(all, objects)
	return all
}

func TestPDFUpdates(t *testing.T) {
	w := newWorld()
	seal, crl := signatureBy(w.owner, w.tsa.At(2022)), w.ca.CRL().CRLs[0]
	sign := func(more pdfObjects) pdfFile { return pdfFile{}.sealed(11, seal, pdfDraft(more)) }
	signed := sign(nil)
	// Most changes come along with validation data, which is a reason for an update.
	alter := func(objects pdfObjects) pdfFile { return signed.update(withStore(objects, crl)) }
	stored := alter(nil)
	evil := "4 0 obj\n" + pdfText("Pay 900") + "\nendobj\n"
	shadowed := sign(pdfObjects{7: pdfStream("", "\n"+evil)})
	// An update that adds a dangling reference makes poppler search the file for objects.
	dangling := withStore(pdfObjects{1: pdfCatalog("10 0 R", "/DSS<<>>/Version 50 0 R")}, crl)
	overlaid := func(tabs string) pdfObjects {
		return pdfObjects{3: strings.Replace(pdfPage("10 0 R", "/Tabs"+tabs), "/XObject<</X 9 0 R>>", "/XObject 3 0 R", 1), 8: pdfStream("/Subtype/Form", "")}
	}
	form := func(value, more string) pdfObjects {
		return pdfObjects{1: pdfCatalog("10 0 R 12 0 R", more), 12: "<</FT/Tx/T(Sum)/V(" + value + ")>>"}
	}
	const protected, untrusted, tampered = evidence.Protected, evidence.Untrusted, evidence.Tampered
	for _, c := range []struct {
		name   string
		file   pdfFile
		state  evidence.State
		reason string
	}{
		{"none", signed, protected, ""},
		{"line ends", signed.plus("\r\n\x00"), protected, ""},
		{"validation data", stored, protected, ""},
		{"validation data in an object stream", signed.packed(1, pdfCatalog("10 0 R", "/DSS<<>>")), protected, ""},
		{"objects written again", alter(pdfObjects{3: pdfPage("10 0 R", "/Tabs/S"), 4: pdfText("Pay 100"), 6: "<</Title<4f72646572>/Producer(b)>>"}), protected, ""},
		{"a second signature", signed.sealed(21, seal, secondField("")), protected, ""},
		{"a document timestamp", signed.sealed(21, timestampBy(w.tsa.At(2023)), secondField("")), protected, ""},
		{"validation data after a certification", sign(pdfObjects{10: pdfWidget(10, "/Reference[<</TransformMethod/DocMDP/Data 1 0 R>>]")}).update(withStore(nil, crl)), protected, ""},

		{"content replaced", alter(pdfObjects{4: pdfText("Pay 900")}), tampered, "page 1 is different"},
		{"content freed", alter(pdfObjects{4: ""}), tampered, "page 1 is different"},
		{"content replaced and put back", alter(pdfObjects{4: pdfText("Pay 900")}).update(pdfObjects{4: pdfText("Pay 100")}), tampered, "page 1 is different"},
		{"content past its length", alter(pdfObjects{4: strings.Replace(pdfText("Pay 100"), "ET", "ET (0)Tj", 1)}), untrusted, "does not end where"},
		{"page added", alter(pdfObjects{2: "<</Type/Pages/Kids[3 0 R 8 0 R]/Count 2>>", 8: pdfPage("", "")}), tampered, "pages were added"},
		{"page turned in an object stream", signed.packed(3, pdfPage("10 0 R", "/Rotate 180")), tampered, "page 1 is different"},
		{"page turned by a malformed number", alter(pdfObjects{3: pdfPage("10 0 R", "/Rotate 180x")}), untrusted, "malformed"},
		{"page turned by a repeated key", alter(pdfObjects{3: strings.Replace(pdfPage("10 0 R", ""), "<<", "<</Cont#65nts 8 0 R", 1)}), untrusted, "malformed"},
		{"script added", alter(pdfObjects{1: pdfCatalog("10 0 R", "/DSS<<>>/OpenAction<</S/JavaScript/JS(x)>>")}), tampered, "OpenAction"},
		{"title changed", alter(pdfObjects{6: "<</Title(Offer)/Producer(a)>>"}), untrusted, "title"},
		{"tags added", alter(pdfObjects{1: pdfCatalog("10 0 R", "/DSS<<>>/StructTreeRoot<<>>")}), untrusted, "tags"},
		{"nothing that signing needs", signed.update(pdfObjects{8: "(unused)"}), untrusted, "neither a signature"},
		{"encrypted afterwards", stored.replace("/Prev", "/Encrypt<<>>/Prev"), untrusted, "encrypted"},
		{"content of another length", alter(pdfObjects{4: pdfText("Pay 1000")}), tampered, "page 1 is different"},
		{"an array made longer", alter(pdfObjects{3: strings.Replace(pdfPage("10 0 R", ""), "842]", "842 0]", 1)}), tampered, "page 1 is different"},
		{"an object of another generation", alter(pdfObjects{3: strings.Replace(pdfPage("10 0 R", ""), "4 0 R", "4 1 R", 1)}), untrusted, "is not there"},
		{"no catalog", stored.replace("/Root 1", "/Root 8"), untrusted, "no catalog"},
		{"annotations that are no list", alter(pdfObjects{3: strings.Replace(pdfPage("", ""), "Annots[]", "Annots 5 0 R", 1)}), tampered, "annotation"},
		{"signature whose size is elsewhere", signed.sealed(21, seal, secondField("/Rect[0 0 8 0 R 0]")), untrusted, "drawn on a page"},
		{"signature that is part of another field", signed.sealed(21, seal, secondField("/Parent 10 0 R")), tampered, "annotation"},
		{"an entry twice", stored.replace("xref\n0 1\n", "xref\n0 1\n0000000000 65535 f \n0 1\n"), untrusted, "table is malformed"},

		{"evil annotation", alter(pdfObjects{3: pdfPage("10 0 R 8 0 R", ""), 8: "<</Subtype/FreeText/Rect[0 0 0 0]/Contents(900)>>"}), tampered, "annotation"},
		{"annotation that poses as a signature", alter(pdfObjects{3: pdfPage("10 0 R 8 0 R", ""), 8: "<</Subtype/Text/FT/Sig/T(x)/Rect[0 0 0 0]>>"}), tampered, "annotation"},
		{"annotation removed", alter(pdfObjects{3: pdfPage("", "")}), tampered, "annotation"},
		{"signature moved", alter(pdfObjects{10: pdfWidget(10, "/Rect[0 0 595 842]")}), tampered, "annotation"},
		{"sneaky signature", signed.sealed(21, seal, secondField("/Rect[72 700 200 740]")), untrusted, "drawn on a page"},
		{"signature with a script", signed.sealed(21, seal, secondField("/AA<</PO<</S/JavaScript/JS(x)>>>>")), tampered, "annotation"},
		{"signature with another field's name", signed.sealed(21, seal, secondField("/T(S10)")), tampered, "annotation"},
		{"empty field signed", sign(pdfObjects{1: pdfCatalog("10 0 R 20 0 R", ""), 20: pdfWidget(20, "/Rect[0 0 9 9]")}).sealed(21, seal, pdfObjects{}), untrusted, "drawn on a page"},
		{"form filled in", sign(form("100", "")).update(form("900", "/DSS<<>>")), tampered, "form is different"},
		{"field added", signed.update(form("900", "/DSS<<>>")), tampered, "form is different"},
		{"form's font changed", sign(form("100", "")).update(pdfObjects{1: strings.Replace(form("", "/DSS<<>>")[1], "/SigFlags", "/DA(/G 0 Tf)/SigFlags", 1)}), untrusted, "fonts"},

		{"shadow: font replaced", alter(pdfObjects{5: "<</Type/Font/Subtype/Type1/BaseFont/Symbol>>"}), tampered, "page 1 is different"},
		{"shadow: missing object supplied", alter(pdfObjects{9: pdfStream("/Subtype/Form", "")}), tampered, "page 1 is different"},
		{"shadow: metadata that is also drawn", sign(pdfObjects{1: pdfCatalog("10 0 R", "/Metadata 9 0 R"), 9: pdfStream("", "a")}).update(withStore(pdfObjects{9: pdfStream("", "b")}, crl)), tampered, "page 1 is different"},
		{"shadow: malformed object mended", sign(pdfObjects{3: pdfPage("10 0 R", "/Rotate 180x")}).update(withStore(pdfObjects{3: pdfPage("10 0 R", "")}, crl)), untrusted, "malformed"},
		{"shadow: malformed objects swapped", sign(pdfObjects{3: pdfPage("10 0 R", "/A[7 0 R 8 0 R]"), 7: "[1x]", 8: "[2x]"}).update(withStore(pdfObjects{3: pdfPage("10 0 R", "/A[8 0 R 7 0 R]")}, crl)), untrusted, "malformed"},
		{"objects cut off by the size", stored.replace("/Size 99", "/Size 4"), untrusted, "malformed"},
		{"shadow: table points into the signed part", shadowed.update(pdfObjects{4: ""}).replace("0000000000 00001 f", fmt.Sprintf("%010d 00000 n", bytes.Index(shadowed.bytes, []byte(evil)))), tampered, "page 1 is different"},
		{"shadow: a second copy, for a viewer that repairs", shadowed.update(dangling), untrusted, "second object 4"},
		{"shadow: a copy of a missing object", sign(pdfObjects{7: pdfStream("", "\n9 0 obj 1 endobj")}).update(dangling), untrusted, "second object 9"},
		{"shadow: a copy of what is not used", sign(pdfObjects{7: pdfStream("", "\n8 0 obj 1 endobj")}).update(dangling), protected, ""},
		{"shadow: an overlay named Tabs", sign(overlaid(" 8 0 R")).update(withStore(overlaid("/S"), crl)), tampered, "page 1 is different"},
		{"shadow: a colour space named Tabs", sign(overlaid("/DeviceRGB")).update(withStore(overlaid("/DeviceCMYK"), crl)), tampered, "page 1 is different"},
		{"shadow: a stream that runs on", sign(pdfObjects{4: "<</Length 1>>\nstream\nBT ET"}).update(withStore(nil, crl)), untrusted, "has no end"},
		{"a signed stream of the wrong length", sign(pdfObjects{4: "<</Length 1>>\nstream\n" + strings.Repeat("q Q ", 20) + "\nendstream"}).update(withStore(nil, crl)), protected, ""},

		{"incremental saving: unlisted in an object stream", alter(pdfObjects{8: pdfStream("/Type/ObjStm/N 1/First 4", "5 0 <<>>")}), untrusted, "object stream 8 holds"},
		{"incremental saving: no table", signed.plus(evil), tampered, "no revision"},
		{"incremental saving: no end", signed.update(pdfObjects{4: pdfText("Pay 900")}).replace("%%EOF", ""), tampered, "no revision"},
		{"incremental saving: old table again", signed.plus(fmt.Sprintf("%sstartxref\n%d\n%%%%EOF\n", evil, signed.xref)), untrusted, "changed afterwards"},
		{"incremental saving: broken table", stored.replace("xref\n0 1", "xref\n0 x"), tampered, "no revision"},
		{"incremental saving: object left out", signed.plus(evil).update(withStore(nil, crl)), untrusted, "does not list"},
		{"incremental saving: object in a stream", signed.update(withStore(nil, []byte(evil))), untrusted, "does not list"},
		{"incremental saving: second trailer", signed.plus("trailer<</Root 8 0 R>>\n").update(withStore(nil, crl)), untrusted, "trailer"},
		{"incremental saving: wrong entry", alter(pdfObjects{8: "(unused)"}).replace("8 0 obj", "4 0 obj"), untrusted, "wrong about object 8"},
		{"incremental saving: loop", stored.replace(fmt.Sprint("/Prev ", signed.xref), fmt.Sprint("/Prev ", stored.xref)), tampered, "no revision"},
	} {
		t.Run(c.name, func(t *testing.T) {
			r := w.judgeSigned(c.file.bytes, 2026)
			wantSignature(t, r, c.state, 2022, c.reason)
			if s := r.Signatures[0]; !s.Intact || s.CoversAll != (c.state == protected) || !s.CoversAll && !strings.Contains(s.Reason, "changed afterwards") {
				t.Errorf("got %+v", s)
			}
		})
	}
}

func TestPDFSignatureForgeries(t *testing.T) {
	w := newWorld()
	seal := signatureBy(w.owner)
	signed := pdfFile{}.sealed(11, seal, pdfDraft(nil))
	ranged := func(falsify func(*[4]int)) pdfFile {
		return pdfFile{}.sealed(11, pdfSeal{seal.kind, seal.sign, falsify}, pdfDraft(nil))
	}
	valued := func(kind string, sign func([]byte) []byte) pdfFile {
		return pdfFile{}.sealed(11, pdfSeal{kind: kind, sign: sign}, pdfDraft(nil))
	}
	_, value, _ := strings.Cut(string(signed.bytes), "11 0 obj\n")
	value, _, _ = strings.Cut(value, "\nendobj")
	withoutSigners := derSequence(cms.OIDSignedData, ber.Encode(ber.Context(0), derSequence([]byte{2, 1, 1}, ber.Encode(ber.Set), derSequence(cms.OIDData), ber.Encode(ber.Set))))
	hashed := func(covered []byte) []byte {
		return signCMS(w.owner, crypto.SHA256, algo.Sum(crypto.SHA1, covered)).p7m()
	}
	for _, c := range []struct {
		name   string
		file   pdfFile
		state  evidence.State
		reason string
	}{
		{"none", signed, evidence.Pending, "no timestamp"},
		{"a byte changed", signed.replace("Pay 100", "Pay 900"), evidence.Tampered, "not what was signed"},
		{"no byte range", signed.replace("/ByteRange", "/ByteRangf"), evidence.Tampered, "byte range is missing"},
		{"negative byte range", signed.replace("[0 ", "[-1"), evidence.Tampered, "byte range is missing"},
		{"no contents", signed.replace("/Contents<", "/Contentz<"), evidence.Tampered, "leaves out"},
		{"empty contents", valued(seal.kind, func([]byte) []byte { return nil }), evidence.Tampered, "no signature value"},
		{"contents that are no signature", valued(seal.kind, func([]byte) []byte { return derSequence() }), evidence.Tampered, "cannot be read"},
		{"a signature that encloses other bytes", valued(seal.kind, func([]byte) []byte { return signCMS(w.owner, crypto.SHA256, document(0)).p7m() }), evidence.Tampered, "not what was signed"},
		{"the start left out", ranged(func(r *[4]int) { r[0], r[1] = 9, r[1]-9 }), evidence.Tampered, "byte range is missing"},
		{"wrapping: a wider gap", ranged(func(r *[4]int) { r[2], r[3] = r[2]+16, r[3]-16 }), evidence.Tampered, "leaves out"},
		{"the table left out", ranged(func(r *[4]int) { r[3] = 30 }), evidence.Untrusted, "not a whole revision"},
		{"wrapping: a signature that its revision does not have", pdfFile{}.sealed(13, seal, pdfDraft(nil)).update(pdfObjects{10: pdfWidget(12, "")}), evidence.Tampered, "does not have this signature"},
		{"copied to another document", pdfFile{}.update(pdfDraft(pdfObjects{4: pdfText("Pay 900"), 11: value})), evidence.Tampered, "not what was signed"},
		{"no signer", valued(seal.kind, func([]byte) []byte { return withoutSigners }), evidence.Tampered, "no signer"},
		{"an unknown kind", valued("adbe.x509.rsa_sha1", seal.sign), evidence.Untrusted, "not checked"},
		{"over a SHA-1", valued("adbe.pkcs7.sha1", hashed), evidence.Expired, "good only until 2014"},
		{"over the SHA-1 of other bytes", valued("adbe.pkcs7.sha1", hashed).replace("Pay 100", "Pay 900"), evidence.Tampered, "not what was signed"},
	} {
		t.Run(c.name, func(t *testing.T) { wantSignature(t, w.judgeSigned(c.file.bytes, 2026), c.state, 0, c.reason) })
	}
}

func TestPDFTimestampsAndValidationData(t *testing.T) {
	w := newWorld()
	brief, briefTSA := w.ca.Issue("Brief", testpki.Valid(2020, 2024)), w.ca.Issue("Brief TSA", testpki.TSA, testpki.Valid(2020, 2025))
	signed := pdfFile{}.sealed(11, signatureBy(brief, briefTSA.At(2022)), pdfDraft(nil))
	wantSignature(t, w.judgeSigned(signed.bytes, 2026), evidence.Expired, 0, "good only until")
	wantSignature(t, w.judgeSigned(signed.sealed(21, timestampBy(w.tsa.At(2024)), secondField("")).bytes, 2026), evidence.Protected, 2022, "")
	wrong := pdfSeal{kind: "ETSI.RFC3161", sign: func([]byte) []byte { return tokenOver(w.tsa.At(2024), nil) }}
	wantSignature(t, w.judgeSigned(signed.sealed(21, wrong, secondField("")).bytes, 2026), evidence.Tampered, 0, "other bytes")
	partial := timestampBy(w.tsa.At(2024))
	partial.ranges = func(r *[4]int) { r[0], r[1] = 9, r[1]-9 }
	if r := w.judgeSigned(signed.sealed(21, partial, secondField("")).bytes, 2026); r.State != evidence.Tampered || !r.Signatures[0].Time.IsZero() {
		t.Errorf("under a timestamp that leaves out the start: got %+v", r)
	}

	stamped := pdfFile{}.sealed(11, timestampBy(w.tsa.At(2022)), pdfDraft(nil))
	wantSignature(t, w.judgeSigned(stamped.sealed(21, signatureBy(brief), secondField("")).bytes, 2026), evidence.Expired, 0, "good only until")
	for _, unsigned := range []pdfFile{stamped, pdfFile{}.update(pdfDraft(nil))} {
		if r := w.judgeSigned(unsigned.bytes, 2026); r.State != evidence.Untrusted || len(r.Signatures) != 0 {
			t.Errorf("without a signature: got %+v", r)
		}
	}
	crl := w.ca.CRL(testpki.Revocation{Party: brief, Year: 2021, Reason: testpki.KeyCompromise}).CRLs[0]
	wantSignature(t, w.judgeSigned(signed.update(withStore(nil, crl)).bytes, 2023), evidence.Untrusted, 2022, "revoked")
}

func TestPDFCaps(t *testing.T) {
	w := newWorld()
	signed := pdfFile{}.sealed(11, signatureBy(w.owner), pdfDraft(nil))
	var bomb bytes.Buffer
	z := must(zlib.NewWriterLevel(&bomb, zlib.BestSpeed))
	must(z.Write(make([]byte, 65<<20)))
	do(z.Close())
	long := signed
	for range 1024 {
		long = long.update(nil)
	}
	for reason, file := range map[string]pdfFile{
		"MiB for one stream":       signed.update(withStore(pdfObjects{30: pdfStream("/Filter/FlateDecode", bomb.String())}, nil)),
		"levels of nesting":        pdfFile{}.update(pdfDraft(pdfObjects{10: strings.Repeat("[", 1<<20)})),
		"cross-reference sections": long,
		"only refers to another":   pdfFile{}.update(pdfDraft(pdfObjects{10: "10 0 R"})),
		"does not end as a PDF":    {bytes: signed.bytes[:len(signed.bytes)/2]},
		"takes itself to be read":  pdfFile{}.update(pdfDraft(nil)).packed(10, "<<>>").replace("/Length 9>>", "/Length 10 0 R>>").shifted(5),
	} {
		wantError(t, errorOf(readSigned(file.bytes)), reason)
	}
	circle := pdfFile{}.sealed(11, signatureBy(w.owner), pdfDraft(pdfObjects{2: "<</Type/Pages/Kids[3 0 R 2 0 R]>>", 10: pdfWidget(10, "/Kids[10 0 R]")}))
	wantSignature(t, w.judgeSigned(circle.update(withStore(nil, nil)).bytes, 2026), evidence.Pending, 0, "no timestamp")
	wantError(t, errorOf(readSigned(signed.bytes, document(0))), "takes no other data")
}

// shifted mends the offset of the last table, after bytes were put in before it.
func (p pdfFile) shifted(by int) pdfFile {
	return p.replace(fmt.Sprint("startxref\n", p.xref), fmt.Sprint("startxref\n", p.xref+by))
}

func TestPDFSigAgrees(t *testing.T) {
	if _, err := exec.LookPath("pdfsig"); err != nil || testing.Short() {
		t.Skip("it takes pdfsig, and some seconds")
	}
	w, dir := newWorld(), t.TempDir()
	signed := pdfFile{}.sealed(11, signatureBy(w.owner), pdfDraft(nil))
	files := map[string][]byte{
		"signed": signed.bytes, "twice": signed.sealed(21, signatureBy(w.owner), secondField("")).bytes, "changed": signed.replace("Pay 100", "Pay 900").bytes,
	}
	for _, row := range corpus.Table("signed-documents") {
		if row["format"] == "pdf" {
			files[row["case"]] = corpus.Files(t, filepath.Join("signed-documents", row["case"]), row["file"], "")[0]
		}
	}
	for name, file := range files {
		do(os.WriteFile(filepath.Join(dir, name), file, 0o600))
		// Without a check of certificates it fetches nothing. Its exit code is not a verdict.
		out, _ := exec.Command("pdfsig", "-nocert", "-no-ocsp", filepath.Join(dir, name)).Output()
		intact := 0
		for _, s := range w.judgeSigned(file, 2026).Signatures {
			if s.Intact {
				intact++
			}
		}
		if valid := bytes.Count(out, []byte("Signature is Valid")); valid != intact {
			t.Errorf("%s: %d signatures are intact, and pdfsig says\n%s", name, intact, out)
		}
	}
}

func FuzzPAdES(f *testing.F) {
	w := newWorld()
	signed := pdfFile{}.sealed(11, signatureBy(w.owner), pdfDraft(nil))
	for _, seed := range []pdfFile{
		signed, signed.update(withStore(nil, w.ca.CRL().CRLs[0])), signed.packed(1, pdfCatalog("10 0 R", "/DSS<<>>")),
		signed.sealed(21, timestampBy(w.tsa.At(2023)), secondField("")),
	} {
		f.Add(seed.bytes, false)
		f.Add(seed.bytes[len(signed.bytes):], true)
	}
	f.Fuzz(func(t *testing.T, file []byte, appended bool) {
		if appended { // so that the signature stays intact, and the update is compared
			file = signed.plus(string(file)).bytes
		}
		d, err := readSigned(file)
		if err != nil && strings.Contains(err.Error(), "parser failed") {
			t.Error(err)
		}
		if err == nil && evidence.NewVerifier(evidence.Trust{}).Signatures(d, none, time.Time{}, year(2026)).State == evidence.Protected {
			t.Error("it is protected without any root")
		}
	})
}
