package evidence_test

import (
	"archive/zip"
	"bytes"
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/elliptic"
	"crypto/rand"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/corpus"
	"mopsfs/evidence/internal/testpki"
	"mopsfs/evidence/internal/xmldsig"
)

// A zipped is the entries of a ZIP file, in order.
type zipped []zipEntry

type zipEntry struct{ name, content string }

func unzipped(b []byte) (z zipped) {
	for _, f := range must(zip.NewReader(bytes.NewReader(b), int64(len(b)))).File {
		z = append(z, zipEntry{f.Name, string(must(io.ReadAll(must(f.Open()))))})
	}
	return z
}

func (z zipped) bytes() []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, e := range z {
		must(io.WriteString(must(w.CreateHeader(&zip.FileHeader{Name: e.name})), e.content))
	}
	must(0, w.Close())
	return out.Bytes()
}

func (z zipped) with(name, content string) zipped {
	return append(slices.Clip(z), zipEntry{name, content})
}

func (z zipped) without(name string) zipped {
	return slices.DeleteFunc(slices.Clone(z), func(e zipEntry) bool { return e.name == name })
}

func (z zipped) content(name string) string {
	return z[slices.IndexFunc(z, func(e zipEntry) bool { return e.name == name })].content
}

// withManifest adds an ASiC manifest of the named files, and its subject, which is made from its digest.
func (z zipped) withManifest(name, subject string, attest func(digest []byte) []byte, files ...string) zipped {
	manifest := fmt.Sprintf(`<ASiCManifest xmlns="%s" xmlns:ds="%s"><SigReference URI="%s"/>`, xmldsig.ASiCNamespace, xmldsig.Namespace, subject)
	for _, file := range files {
		manifest += fmt.Sprintf(`<DataObjectReference URI="%s">%s<ds:DigestValue>%s</ds:DigestValue></DataObjectReference>`,
			file, dsSHA256, base64Text(algo.Sum(crypto.SHA256, []byte(z.content(file)))))
	}
	manifest += "</ASiCManifest>"
	return z.with(name, manifest).with(subject, string(attest(algo.Sum(crypto.SHA256, []byte(manifest)))))
}

type textSource struct{ *strings.Reader }

func (textSource) Close() error { return nil }

func signedContainer(signer *testpki.Party, files zipped) ([]byte, error) {
	var described []bundle.File
	for _, e := range files {
		described = append(described, bundle.File{Name: e.name, Size: int64(len(e.content)), Open: func() (bundle.Source, error) {
			return textSource{strings.NewReader(e.content)}, nil
		}})
	}
	archive, err := bundle.NewSignedContainer(described, *signer.Signer(), crypto.SHA256, year(2025))
	if err != nil {
		return nil, err
	}
	var out bytes.Buffer
	_, err = archive.WriteTo(&out)
	return out.Bytes(), err
}

var twoFiles = zipped{{"a.txt", "the first"}, {"b.txt", "the second"}}

func TestSignaturesInContainers(t *testing.T) {
	root := testpki.Root("Root")
	ada := root.Issue("Ada")
	sign := func(digest []byte) []byte { return must(ada.Signer().Sign(crypto.SHA256, digest, year(2025))) }
	const xadesFile, cadesFile, manifest = "META-INF/signatures0.xml", "META-INF/signature.p7s", "META-INF/ASiCManifest.xml"
	xades := unzipped(must(signedContainer(ada, twoFiles)))
	cades := twoFiles.with("mimetype", bundle.ContainerType).withManifest(manifest, cadesFile, sign, "a.txt", "b.txt")
	check := func(name string, container []byte, want string) {
		t.Helper()
		wantOutcome(t, name, outcome(judgeSigned(root, container, nil)), want)
	}
	for signature, z := range map[string]zipped{xadesFile: xades, cadesFile: cades} {
		stamped := func(files ...string) zipped {
			return z.withManifest("META-INF/ASiCArchiveManifest.xml", "META-INF/timestamp.tst", func(digest []byte) []byte {
				return must(root.Issue("TSA", testpki.TSA).At(2025).Attest(t.Context(), crypto.SHA256, digest))
			}, files...)
		}
		var inFolder zipped
		for _, e := range z {
			inFolder = inFolder.with(`x\`+strings.ReplaceAll(e.name, "/", `\`), e.content)
		}
		all := []string{"a.txt", "b.txt", signature}
		if signature == cadesFile {
			all = append(all, manifest)
		}
		around := func(z zipped) zipped {
			return zipped{{"mimetype", bundle.ContainerType}, {"old.bdoc", string(z.bytes())}}
		}
		for _, c := range []struct {
			name string
			zipped
			want string
		}{
			{"as signed", z, "whole, pending"},
			{"zipped again in a folder", inFolder, "whole, pending"},
			{"a file beside that folder", inFolder.with("c.txt", ""), `part: it does not cover "../c.txt"`},
			{"a file added", z.with("c.txt", ""), `part: it does not cover "c.txt"`},
			{"a file added to META-INF", z.with("META-INF/c.pdf", ""), `part: it does not cover "META-INF/c.pdf"`},
			{"a file added to .mops", z.with(".mops/c.pdf", "").with("d", ""), `part: it does not cover ".mops/c.pdf" and 1 more`},
			{"a file changed", z.without("b.txt").with("b.txt", "another"), `broken: "b.txt" was changed`},
			{"a file missing", z.without("b.txt"), `broken: the container lacks "b.txt"`},
			{"a name twice", z.with("b.txt", "another"), `refused: the name "b.txt" is a duplicate`},
			{"a name twice, spelled otherwise", z.with("./b.txt", "another"), `refused: the name "b.txt" is a duplicate`},
			{"a path that escapes", z.with("../b.txt", ""), "refused: .* escapes"},
			{"a signature that is none", z.without(signature).with(signature, "x"), "unchecked: .*" + signature},
			{"another media type", z.without("mimetype").with("mimetype", "text/plain"), "refused: it is not a PDF"},
			{"a timestamp over all", stamped(all...), "whole, protected"},
			{"a timestamp over the files alone", stamped("a.txt", "b.txt"), "whole, pending"},
			{"a timestamp that leaves a file out", stamped(all[1:]...), "whole, pending"},
			{"inside another", around(z), "whole, pending"},
			{"inside too many", around(around(around(around(z)))), "refused: .* cap of 4 containers"},
		} {
			check(signature+": "+c.name, c.bytes(), c.want)
		}
		check(signature+": damaged", bytes.Replace(z.bytes(), []byte("the second"), []byte("the Second"), 1), `broken: "b.txt" is damaged`)
		check(signature+": two names for an entry", bytes.Replace(z.bytes(), []byte("a.txt"), []byte("c.txt"), 1), "refused: .* header disagrees")
	}
	check("a changed manifest", cades.without(manifest).with(manifest, cades.content(manifest)+" ").bytes(), "broken")
	check("two manifests", cades.with("META-INF/ASiCManifest2.xml", cades.content(manifest)).bytes(), "unchecked: several manifests")
	check("no manifest", cades.without(manifest).bytes(), "broken: no manifest")
	check("an unreadable manifest", cades.without(manifest).without("b.txt").with(manifest, "<").bytes(), "unchecked: .* cannot be read")
	check("content in the signature", xades.without(xadesFile).with(xadesFile,
		edited(t, xades.content(xadesFile), "</ds:Signature>", "<ds:Object>9</ds:Object></ds:Signature>")).bytes(), "part: .* text")
	var bomb bytes.Buffer
	w := zip.NewWriter(&bomb)
	must(w.CreateRaw(&zip.FileHeader{Name: xadesFile, Method: zip.Deflate, UncompressedSize64: 1 << 30}))
	must(0, w.Close())
	check("a bomb", bomb.Bytes(), "refused: .* cap of 100 times its size")
	link := zip.FileHeader{Name: "c"}
	link.SetMode(fs.ModeSymlink)
	for want, header := range map[string]zip.FileHeader{
		"is encrypted": {Name: "c", Flags: 1}, "method 12": {Name: "c", Method: 12}, "neither a file nor a folder": link,
		"has bytes like a file": {Name: `c\`, UncompressedSize64: 1},
	} {
		var out bytes.Buffer
		w := zip.NewWriter(&out)
		must(w.Create(xadesFile))
		must(w.CreateRaw(&header))
		must(0, w.Close())
		check(want, out.Bytes(), "refused: .*"+want)
	}
	check("a signature file without one", xades.with("META-INF/signatures.xml", "<a/>").bytes(), "unchecked: .* holds no signature")
	check("a plain ZIP file", twoFiles.bytes(), "refused: it is not a PDF")
}

// A later timestamp keeps an earlier one good only if it covers that, and what that is over.
func TestTimestampsOfAContainerCoverEachOther(t *testing.T) {
	root := testpki.Root("Root")
	by := func(stamper testpki.Stamper) func([]byte) []byte {
		return func(digest []byte) []byte { return must(stamper.Attest(t.Context(), crypto.SHA256, digest)) }
	}
	const first = "META-INF/timestamp1.tst"
	z := twoFiles.with("mimetype", bundle.ContainerType).
		withManifest("META-INF/ASiCManifest.xml", first, by(root.Issue("Brief", testpki.TSA, testpki.Valid(2020, 2025)).At(2021)), "a.txt")
	for files, want := range map[string]evidence.State{"a.txt " + first: evidence.Protected, "a.txt": evidence.Expired, first: evidence.Expired} {
		both := z.withManifest("META-INF/ASiCArchiveManifest.xml", "META-INF/timestamp2.tst", by(root.Issue("TSA", testpki.TSA).At(2024)), strings.Fields(files)...)
		if got := must(judgeSigned(root, both.bytes(), nil)).Timestamps; got[0].State != want || got[1].State != evidence.Protected {
			t.Errorf("under one over %s: got %+v, want %s", files, got, want)
		}
	}
}

func TestSigningAsXAdES(t *testing.T) {
	root := testpki.Root("Root")
	odd := zipped{{"a b+ü&<#?.txt", "1"}, {"50%25", "2"}, {"e\u0301\n\\\xff", "3"}, {"c:empty", ""}}
	// With P-521, r or s is short in most signatures.
	for range 8 {
		signer := root.Issue("Issuer", testpki.CA).Issue("Ada", testpki.Key(must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader))))
		wantOutcome(t, "odd names", outcome(judgeSigned(root, must(signedContainer(signer, odd)), nil)), "whole, pending")
	}
	_, edwards, _ := ed25519.GenerateKey(rand.Reader)
	_, err := signedContainer(root.Issue("Ada", testpki.Key(edwards)), twoFiles)
	wantOutcome(t, "Ed25519", fmt.Sprint(err), "XAdES takes an RSA or ECDSA key")
	_, err = signedContainer(root, twoFiles.with("MimeType", ""))
	wantOutcome(t, "a name that ASiC keeps", fmt.Sprint(err), ".* cannot hold the name")
	_, err = signedContainer(root, twoFiles.with("a.txt", ""))
	wantOutcome(t, "a name twice", fmt.Sprint(err), ".* there twice")
}

// fuzzSignatures holds that whatever is read can be judged.
func fuzzSignatures(t *testing.T, root *testpki.Party, b []byte) evidence.SignaturesResult {
	r, _ := judgeSigned(root, b, map[string]string{})
	for _, s := range r.Signatures {
		if s.CoversAll && !s.Intact {
			t.Fatalf("got %+v", s)
		}
	}
	return r
}

func FuzzXAdES(f *testing.F) {
	root := testpki.Root("Root")
	for _, row := range corpus.Table("signed-documents") {
		if b := corpus.Files(f, filepath.Join("signed-documents", row["case"]), row["file"], "")[0]; strings.HasPrefix(row["format"], "xades") && len(b) < 16<<10 {
			f.Add(b)
		}
	}
	for _, transforms := range []string{
		dsEnveloped + dsBase64, dsFilter("subtract", "id('p')/node() | //*[@id='1' and name()='n'][1]", "union", "here()/ancestor::ds:Signature"),
		dsXPath("count(ancestor-or-self::ds:Signature | here()/ancestor::ds:Signature[1]) > count(ancestor-or-self::ds:Signature) and not(ancestor-or-self::t:n)"),
	} {
		f.Add(fmt.Appendf(nil, invoice, xmlSigner{ada: root}.template(dsReference("", transforms), "")))
	}
	f.Fuzz(func(t *testing.T, b []byte) { fuzzSignatures(t, root, b) })
}

// FuzzSignedContainer changes the ZIP file, and one member of a sound one. A signature
// that covers all must then still be over the files that were signed.
func FuzzSignedContainer(f *testing.F) {
	root := testpki.Root("Root")
	z := unzipped(must(signedContainer(root.Issue("Ada"), twoFiles)))
	for _, e := range z {
		f.Add(e.name, []byte(e.content))
	}
	f.Add("old.bdoc", z.bytes())
	cades := z.withManifest("META-INF/ASiCManifest.xml", "META-INF/signature.p7s", func(digest []byte) []byte {
		return must(root.Signer().Sign(crypto.SHA256, digest, year(2025)))
	}, "a.txt", "b.txt")
	for _, e := range cades[len(z):] {
		f.Add(e.name, []byte(e.content))
	}
	f.Fuzz(func(t *testing.T, name string, b []byte) {
		fuzzSignatures(t, root, b)
		if len(name) > 1000 || strings.HasSuffix(name, "/") {
			return
		}
		r := fuzzSignatures(t, root, cades.without(name).with(name, string(b)).bytes())
		changed := slices.ContainsFunc(twoFiles, func(e zipEntry) bool { return e.name == name && e.content != string(b) })
		if changed && slices.ContainsFunc(r.Signatures, func(s evidence.SignatureResult) bool { return s.Intact }) {
			t.Fatalf("%q was changed, and got %+v", name, r)
		}
	})
}
