package bundle_test

import (
	"archive/zip"
	"bytes"
	"context"
	"crypto"
	"crypto/x509"
	"encoding/base64"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"testing"
	"time"
	"unicode/utf8"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/corpus"
	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/testpki"
	"mopsfs/evidence/internal/xmldsig"
)

// members are the files of a container, by path.
type members map[string][]byte

func (m members) zip() []byte {
	var out bytes.Buffer
	w := zip.NewWriter(&out)
	for _, name := range slices.Sorted(maps.Keys(m)) {
		must(must(w.CreateHeader(&zip.FileHeader{Name: name})).Write(m[name]))
	}
	do(w.Close())
	return out.Bytes()
}

func membersOf(b []byte) members {
	m := members{}
	for _, f := range must(zip.NewReader(bytes.NewReader(b), int64(len(b)))).File {
		m[f.Name] = must(io.ReadAll(must(f.Open())))
	}
	return m
}

// with returns m with one file changed, or for nil taken out.
func (m members) with(name string, b []byte) members {
	m = maps.Clone(m)
	if m[name] = b; b == nil {
		delete(m, name)
	}
	return m
}

// stamped returns m with a manifest of the files under h, and a timestamp over that.
func (m members) stamped(n int, by testpki.Stamper, h crypto.Hash, files ...string) members {
	token := fmt.Sprintf("META-INF/timestamp%d.tst", n)
	manifest := fmt.Appendf(nil, `<ASiCManifest xmlns="%s" xmlns:ds="%s"><SigReference URI="%s"/>`, foreign.ManifestNamespace, xmldsig.Namespace, token)
	for _, file := range files {
		manifest = fmt.Appendf(manifest, `<DataObjectReference URI="%s"><ds:DigestMethod Algorithm="%s"/><ds:DigestValue>%s</ds:DigestValue></DataObjectReference>`,
			file, xmldsig.HashURI(h), base64.StdEncoding.EncodeToString(algo.Sum(h, m[file])))
	}
	manifest = append(manifest, "</ASiCManifest>"...)
	return m.with(fmt.Sprintf("META-INF/ASiCManifest%d.xml", n), manifest).
		with(token, must(by.Attest(context.Background(), crypto.SHA384, algo.Sum(crypto.SHA384, manifest))))
}

func verifyContainer(v *evidence.Verifier, b []byte, at time.Time) ([]bundle.Item, error) {
	r, err := bundle.OpenContainer(bytes.NewReader(b), int64(len(b)))
	if err != nil {
		return nil, err
	}
	return r.Verify(v, at)
}

func writeContainer(top *bundle.Folder) []byte {
	var out bytes.Buffer
	must(must(bundle.NewContainer(top)).WriteTo(&out))
	return out.Bytes()
}

// checkProofs holds the proof of each intact document, as an import would keep it, to its verdict.
func checkProofs(t *testing.T, v *evidence.Verifier, items []bundle.Item, at time.Time) {
	t.Helper()
	for _, it := range items {
		if it.Kind != evidence.KindFile || !it.Intact {
			continue
		}
		r, err := v.Prior(it.Proof(), it.Content, at)
		if err != nil || !r.Intact || !r.FirstAttested.Equal(it.FirstAttested) || it.State == evidence.Protected && !r.Since.Equal(it.Since) {
			t.Errorf("%s: the container gives %+v, and its proof %+v (%v)", it.Path, it.Result, r, err)
		}
		if r := must(v.Prior(it.Proof(), evidence.Bytes([]byte("other bytes")), at)); r.Intact {
			t.Errorf("%s: its proof holds for other bytes", it.Path)
		}
	}
}

func TestContainerRoundTrip(t *testing.T) {
	names := []string{"a+b 50%.txt", `<&">#?`, "Mu\u0308ller", "Müller", "back\\slash", "\xff", strings.Repeat("n", 255)}
	sub := whole(signed("META-INF", "mimetype"))
	top := grow(whole(signed("", names...), whole(signed("sub"), sub), whole(signed("empty"))), alice,
		evidence.Change{Op: evidence.Added, Name: "link", Kind: evidence.KindSymlink, Ref: []byte("sub")})
	for i, h := range []crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA384} {
		b := &evidence.Batch{Hash: h}
		for _, r := range top.Evidence.Records[:4-i] {
			if r.Chains[len(r.Chains)-1].Hash == h {
				do(b.Renew(r, root.CRL()))
			} else {
				do(b.RenewHash(r, evidence.Bytes([]byte(textOf(r.Name))), root.CRL()))
			}
		}
		do(b.Attest(t.Context(), tsa.Party.At(2027+i)))
	}
	b := writeContainer(top)
	if string(b[30:38+len(bundle.ContainerType)]) != "mimetype"+bundle.ContainerType {
		t.Errorf("it starts with %q", b[:80])
	}
	items := must(verifyContainer(verifier, b, testpki.Year(2030)))
	var paths []string
	for _, it := range items {
		paths = append(paths, it.Path)
		if it.State != evidence.Protected || it.Signer != "Alice" || !it.Since.Equal(tsa.Time) || it.Complete {
			t.Errorf("got %+v", it)
		}
	}
	want := slices.Concat(names, []string{".", "sub", "sub/META-INF", "sub/META-INF/mimetype"})
	if slices.Sort(want); !slices.Equal(slices.Sorted(slices.Values(paths)), want) || strings.Contains(items[0].Reason, "not checked") {
		t.Errorf("got %q (%s)", paths, items[0].Reason)
	}
	checkProofs(t, verifier, items, testpki.Year(2030))
	for name, b := range membersOf(b) {
		if strings.Contains(name, "Manifest") && bytes.Count(b, []byte("#sha256")) != 2 {
			t.Errorf("%s is not under the hash of the first chain:\n%s", name, b)
		}
	}
}

func TestWhatAContainerCannotHold(t *testing.T) {
	for want, top := range map[string]*bundle.Folder{
		"keeps the name": partial(signed("", "MIMETYPE")),
		"only signed":    signed("", "a"),
		"no file":        whole(signed("")),
	} {
		if _, err := bundle.NewContainer(top); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestChangedContainers(t *testing.T) {
	const record, manifest, token = "META-INF/evidencerecord001.ers", "META-INF/ASiCEvidenceRecordManifest001.xml", "META-INF/timestamp1.tst"
	ours := membersOf(writeContainer(partial(signed("", "a", "b"))))
	theirs := members{"a": []byte("a"), "d/b": []byte("b")}.stamped(1, tsa, crypto.SHA256, "a", "d/b")
	forged := theirs.with("a", []byte("x")).stamped(1, tsa, crypto.SHA256, "a", "d/b").with(token, theirs[token])
	digest := func(s string) []byte {
		return []byte(base64.StdEncoding.EncodeToString(algo.Sum(crypto.SHA256, []byte(s))))
	}
	flipped := func(b []byte) []byte { return append(slices.Clone(b[:len(b)-1]), b[len(b)-1]^1) }
	for name, c := range map[string]struct {
		members members
		want    string // in the verdicts, or the error
	}{
		"a changed file":           {ours.with("a", []byte("x")), ". tampered; a tampered; b protected"},
		"with its manifest":        {ours.with("a", []byte("x")).with(manifest, bytes.Replace(ours[manifest], digest(textOf("a")), digest("x"), 1)), ". tampered; a tampered"},
		"a changed manifest":       {ours.with(manifest, bytes.Replace(ours[manifest], digest(textOf("a")), digest("x"), 1)), ". tampered; a tampered"},
		"another's signature":      {ours.with(".mops/a.p7s", ours[".mops/b.p7s"]), ".mops/a.p7s tampered"},
		"a changed record":         {ours.with(record, flipped(ours[record])), ". tampered; a tampered; b protected; " + record + " tampered"},
		"no record":                {ours.with(record, nil), ". tampered; a untrusted; b protected; " + record + " missing"},
		"no manifest":              {ours.with(manifest, nil), ". tampered; a untrusted"},
		"no file":                  {ours.with("a", nil), ". tampered; b protected; a missing"},
		"a further file":           {theirs.with("c", []byte("c")), ". untrusted; a protected; c untrusted; d protected; d/b protected"},
		"a file manager's":         {theirs.with("d/.DS_Store", []byte("c")), ". protected; a protected; d protected; d/b protected"},
		"a file among evidence":    {theirs.with("META-INF/invoice.pdf", []byte("c")), `other files: ["META-INF/invoice.pdf"]`},
		"a manifest not stamped":   {forged, ". tampered; a tampered"},
		"a path that leaves":       {theirs.stamped(2, tsa, crypto.SHA256, "../a"), "META-INF/ASiCManifest2.xml tampered"},
		"a manifest of itself":     {theirs.stamped(2, tsa, crypto.SHA256, "a", "META-INF/ASiCManifest2.xml", "META-INF/timestamp2.tst"), ". tampered; a protected"},
		"a stranger's renewal":     {theirs.stamped(2, testpki.Root("X").Issue("Y", testpki.TSA).At(2027), crypto.SHA256, token), ". protected"},
		"a record encoded anew":    {ours.with(record, []byte(base64.StdEncoding.EncodeToString(ours[record]))), `other files: [".mops/a.p7s"]`},
		"a DOCTYPE":                {ours.with(manifest, []byte("<!DOCTYPE a><a/>")), "DOCTYPE"},
		"another kind of ZIP file": {ours.with("mimetype", []byte("application/epub+zip")), "not an ASiC container"},
		"an escaping entry":        {ours.with("../a", []byte("a")), "escapes"},
	} {
		items, err := verifyContainer(verifier, c.members.zip(), now)
		var lines []string
		for _, it := range items {
			lines = append(lines, it.Path+" "+string(it.State))
		}
		got := fmt.Sprint(err)
		if err == nil {
			got = strings.Join(lines, "; ") + " " + items[0].Reason
		}
		if !strings.Contains(got, c.want) {
			t.Errorf("%s: got %s\nwant %s", name, got, c.want)
		}
	}
}

func TestAFileAddedToASignedContainer(t *testing.T) {
	ours := membersOf(writeContainer(partial(signed("", "a"))))
	if top := must(verifyContainer(verifier, ours.zip(), now))[0]; len(top.Signers.All()) != 1 {
		t.Errorf("as it was written, got %+v", top)
	}
	for _, name := range []string{"invoice", "d/invoice"} {
		items := must(verifyContainer(verifier, ours.with(name, []byte("pay")).stamped(1, tsa, crypto.SHA256, name).zip(), now))
		top := items[0]
		if top.State != evidence.Protected || len(top.Signers.All()) > 0 || !strings.Contains(top.Reason, "only part of it is signed") || items[1].Signer != "Alice" {
			t.Errorf("with %s, got %+v", name, items)
		}
	}
}

func TestUncheckedFilesAreCounted(t *testing.T) {
	m := members{"a": []byte("a")}.stamped(1, tsa, crypto.SHA256, "a")
	for n := range 7 {
		m[fmt.Sprint("META-INF/other", n)] = []byte("x")
	}
	if top := must(verifyContainer(verifier, m.zip(), now))[0]; !strings.Contains(top.Reason, "and 2 more") {
		t.Errorf("got %s", top.Reason)
	}
}

// Signatures are held in memory, and the caps count each only once.
func TestASignatureThatManyRecordsName(t *testing.T) {
	const signature = ".mops/a.p7s"
	m := membersOf(writeContainer(partial(signed("", "a"))))
	for n := 100; n < 120; n++ {
		name := fmt.Sprint(n)
		manifest := strings.NewReplacer("record001", "record"+name, `URI="a"`, `URI="`+name+`"`).Replace(string(m["META-INF/ASiCEvidenceRecordManifest001.xml"]))
		m[name], m["META-INF/evidencerecord"+name+".ers"] = m["a"], m["META-INF/evidencerecord001.ers"]
		m["META-INF/ASiCEvidenceRecordManifest"+name+".xml"] = []byte(manifest)
	}
	var files []evidence.FolderEntry
	reads := map[string]int{}
	for name, b := range m {
		files = append(files, evidence.FolderEntry{Name: name, Kind: evidence.KindFile, Content: func() (io.ReadCloser, error) {
			reads[name]++
			return evidence.Bytes(b)()
		}})
	}
	if _, _, err := verifier.Container(files, now); err != nil || reads[signature] > 2 {
		t.Errorf("it was read %d times (%v)", reads[signature], err)
	}
}

func TestRenewalsInAContainer(t *testing.T) {
	const token, manifest = "META-INF/timestamp1.tst", "META-INF/ASiCManifest1.xml"
	short := root.Issue("Short", testpki.TSA, testpki.Valid(2020, 2028)).At(2026)
	bare := members{"a": []byte("a")}
	weak, later := bare.stamped(1, short, crypto.SHA224, "a"), tsa.Party.At(2027) // the policy ends SHA-224 with 2030
	for name, c := range map[string]struct {
		members   members
		at, since int
	}{
		"not renewed":                     {weak, 2029, 0},
		"renewed":                         {weak.stamped(2, later, crypto.SHA256, token), 2029, 2026},
		"renewed too late":                {weak.stamped(2, tsa.Party.At(2029), crypto.SHA256, "a", token), 2030, 2029},
		"stamped again, without the old":  {weak.stamped(2, later, crypto.SHA256, "a"), 2029, 2027},
		"renewed, and the old hash ends":  {weak.stamped(2, later, crypto.SHA256, token, manifest), 2032, 0},
		"renewed with the file":           {weak.stamped(2, later, crypto.SHA256, "a", token, manifest), 2032, 2026},
		"a weak manifest, a strong token": {bare.stamped(1, tsa, crypto.SHA224, "a"), 2032, 0},
		"renewed in the same second":      {weak.stamped(0, tsa, crypto.SHA256, "a", token), 2029, 2026},
	} {
		items := must(verifyContainer(verifier, c.members.zip(), testpki.Year(c.at)))
		if it := items[1]; c.since == 0 && it.State != evidence.Expired || c.since != 0 && !it.Since.Equal(testpki.Year(c.since)) {
			t.Errorf("%s: got %s since %v (%s)", name, it.State, it.Since, it.Reason)
		}
		checkProofs(t, verifier, items, testpki.Year(c.at))
	}
}

// TestForgedRoutes gives the verifier proofs that no container would lead to, as the signer of an import could.
func TestForgedRoutes(t *testing.T) {
	m := members{"a": []byte("a"), "b": []byte("b")}.stamped(1, tsa, crypto.SHA256, "a").stamped(2, tsa.Party.At(2025), crypto.SHA256, "b")
	manifest := must(foreign.ParseMember(foreign.KindManifest, m["META-INF/ASiCManifest1.xml"]))
	token, old := must(foreign.ParseMember(foreign.KindRecord, m["META-INF/timestamp1.tst"])), must(foreign.ParseMember(foreign.KindRecord, m["META-INF/timestamp2.tst"]))
	toDocument := foreign.Edge{From: 0, To: foreign.Document, Hash: crypto.SHA256}
	for name, route := range map[string]foreign.Route{
		"":                      {Members: []*foreign.Member{manifest, token}, Edges: []foreign.Edge{toDocument, {From: 1}}},
		"another's token":       {Members: []*foreign.Member{manifest, old}, Edges: []foreign.Edge{toDocument, {From: 1}}},
		"a token with no edge":  {Members: []*foreign.Member{manifest, old}, Edges: []foreign.Edge{toDocument}},
		"no edge to the bytes":  {Members: []*foreign.Member{manifest, token}, Edges: []foreign.Edge{{From: 1}}},
		"an old token in front": {Members: []*foreign.Member{manifest, old, token}, Edges: []foreign.Edge{toDocument, {From: 2}}},
	} {
		if r := must(verifier.Prior(route.Encode(), evidence.Bytes(m["a"]), now)); r.Intact != (name == "") {
			t.Errorf("%s: got %+v", name, r)
		}
	}
}

func TestContainerCaps(t *testing.T) {
	many := members{"a": []byte("a")}
	for n := range 33 {
		many = many.stamped(n, tsa, crypto.SHA256, "a")
	}
	overOther := members{"a": []byte("a"), "META-INF/other.xml": []byte("<a/>")}
	ours := membersOf(writeContainer(partial(signed("", "a"))))
	for n := range 33 {
		token, record := fmt.Sprintf("META-INF/timestamp%d.tst", n), ours["META-INF/evidencerecord001.ers"]
		overOther = overOther.stamped(n, tsa, crypto.SHA256, "META-INF/other.xml").with(token, record)
	}
	var bomb bytes.Buffer
	w := zip.NewWriter(&bomb)
	must(must(w.Create("META-INF/timestamp.tst")).Write(make([]byte, 20<<20)))
	do(w.Close())
	for want, b := range map[string][]byte{"cap of 32 timestamps": many.zip(), "records over one file": overOther.zip(), "the evidence exceeds the cap": bomb.Bytes()} {
		if _, err := verifyContainer(verifier, b, now); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
}

func TestContainersOfOtherTools(t *testing.T) {
	rows := corpus.Table("asic")
	if rows == nil {
		t.Skip("there is no ../shared/asic beside the repository")
	}
	for _, row := range rows {
		t.Run(row["case"], func(t *testing.T) {
			b := corpus.Files(t, "asic", row["file"], "")[0]
			items := must(verifyContainer(verifier, b, now))
			times := strings.Fields(strings.NewReplacer("-\t", "", "\t-", "", "\t", " ", "|", "").Replace(row["container_times"] + "\t" + row["record_times"]))
			top := items[0]
			switch {
			case !strings.Contains(row["holds"], "rfc") && !strings.Contains(row["holds"], "timestamp"):
				if changed := strings.HasSuffix(row["case"], "changed-file"); top.Intact || (top.State == evidence.Tampered) != changed {
					t.Errorf("with signatures alone, got %+v", items)
				}
				return
			case row["expect"] == "broken":
				if top.State != evidence.Tampered {
					t.Errorf("got %+v", items)
				}
				return
			}
			first, last := must(time.Parse(time.RFC3339, times[0])), must(time.Parse(time.RFC3339, times[len(times)-1]))
			if !top.Intact || !top.FirstAttested.Equal(first) || top.Attestations != len(times) || len(items) != 2+strings.Count(row["data_files"], "|") {
				t.Fatalf("got %+v", items)
			}
			trusting := evidence.NewVerifier(evidence.Trust{Time: certificatesIn(b)})
			items = must(verifyContainer(trusting, b, last.Add(time.Minute)))
			if row["case"] == "tst-s-expired-then-renewed" {
				first = last
			}
			if items[0].State != evidence.Protected || !items[0].IndependentSince.Equal(first) || items[0].Signer != "" {
				t.Errorf("with its certificates trusted, got %+v", items)
			}
			checkProofs(t, trusting, items, last.Add(time.Minute))
		})
	}
}

// certificatesIn returns those in all the tokens of a container.
func certificatesIn(container []byte) (all []*x509.Certificate) {
	for _, b := range membersOf(container) {
		record, err := foreign.Parse(b)
		if err != nil {
			continue
		}
		for _, chain := range record.Chains {
			for _, s := range chain.Stamps {
				all = append(all, must(evidence.Attestation(s.Token).Stamp()).Certificates...)
			}
		}
	}
	return all
}

// FuzzContainer changes one member behind the ZIP file's checksums, and with an empty name the ZIP file itself.
func FuzzContainer(f *testing.F) {
	all := membersOf(writeContainer(partial(signed("", "a")))).with("b", []byte("b")).stamped(1, tsa, crypto.SHA256, "b").
		stamped(2, tsa, crypto.SHA512, "b", "META-INF/timestamp1.tst")
	for name, b := range all {
		f.Add(name, b)
	}
	f.Add("", all.zip())
	f.Add("META-INF/signature.p7s", all[".mops/a.p7s"])
	f.Add("META-INF/signatures.xml", []byte(`<Signature xmlns="`+xmldsig.Namespace+`"><SignedInfo><Reference URI="b"><DigestMethod Algorithm="`+
		xmldsig.HashURI(crypto.SHA256)+`"/><DigestValue>AA==</DigestValue></Reference></SignedInfo></Signature>`))
	f.Fuzz(func(t *testing.T, name string, b []byte) {
		if name != "" && len(name) < 1000 && !strings.HasSuffix(name, "/") {
			b = all.with(name, b).zip()
		}
		items, _ := verifyContainer(verifier, b, now)
		for _, it := range items {
			if it.Intact && utf8.ValidString(it.Path) && !fs.ValidPath(it.Path) {
				t.Fatalf("it gives the path %q", it.Path)
			}
			if it.Kind == evidence.KindFile && it.Intact {
				if got := string(must(io.ReadAll(must(it.Content())))); got != textOf("a") && got != "b" {
					t.Fatalf("%q is intact, and was never attested", got)
				}
			}
		}
	})
}

// FuzzContainerProof changes the proof that a document from a container is imported with.
func FuzzContainerProof(f *testing.F) {
	m := members{"a": []byte("a")}.stamped(1, tsa, crypto.SHA256, "a")
	f.Add(must(verifyContainer(verifier, m.zip(), now))[1].Proof())
	f.Add(must(verifyContainer(verifier, m.stamped(2, tsa, crypto.SHA512, "a", "META-INF/timestamp1.tst").zip(), now))[1].Proof())
	f.Fuzz(func(t *testing.T, b []byte) {
		if r, err := verifier.Prior(b, evidence.Bytes([]byte("never attested")), now); err == nil && r.Intact {
			t.Fatalf("got %+v", r)
		}
	})
}
