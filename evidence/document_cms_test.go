package evidence_test

import (
	"bytes"
	"context"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"encoding/pem"
	"errors"
	"io"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/testpki"
)

func derSequence(fields ...[]byte) []byte { return ber.Encode(ber.Sequence, fields...) }
func derOctets(b []byte) []byte           { return ber.Encode(ber.OctetString, b) }
func pkcs9OID(arcs ...int) []byte {
	return ber.ObjectID(append([]int{1, 2, 840, 113549, 1, 9}, arcs...)...)
}

// A cmsSigner is a SignerInfo in the making.
type cmsSigner struct {
	content, fields, value []byte
	certificates, unsigned [][]byte
}

// signCMS signs content, claiming the year 2021. More attributes replace the content type.
func signCMS(by *testpki.Party, h crypto.Hash, content []byte, more ...[]byte) *cmsSigner {
	if more == nil {
		more = [][]byte{cms.NewAttribute(pkcs9OID(3), cms.OIDData)}
	}
	attributes := append(slices.Clip(more),
		cms.NewAttribute(pkcs9OID(4), derOctets(algo.Sum(h, content))), cms.NewAttribute(pkcs9OID(5), must(asn1.Marshal(year(2021)))),
		cms.NewAttribute(pkcs9OID(16, 2, 47), derSequence(derSequence(derSequence(derOctets(algo.Sum(crypto.SHA256, by.Raw)))))))
	algorithm, value, err := algo.Sign(by.Key, h, ber.EncodeSet(ber.Set, attributes...))
	do(err)
	s := &cmsSigner{content: content, value: value, fields: slices.Concat(
		must(asn1.Marshal(1)), derSequence(by.RawIssuer, must(asn1.Marshal(by.SerialNumber))), algo.HashID(ber.Sequence, h),
		ber.EncodeSet(ber.Context(0), attributes...), algorithm, derOctets(value))}
	for _, c := range by.Signer().Chain {
		s.certificates = append(s.certificates, c.Raw)
	}
	return s
}

func tokenOver(by testpki.Stamper, parts ...[]byte) []byte {
	return must(by.Attest(context.Background(), crypto.SHA256, algo.Sum(crypto.SHA256, parts...)))
}

func (s *cmsSigner) with(oid, value []byte) *cmsSigner {
	s.unsigned = append(s.unsigned, cms.NewAttribute(oid, value))
	return s
}

func (s *cmsSigner) stamped(by testpki.Stamper) *cmsSigner {
	return s.with(pkcs9OID(16, 2, 14), tokenOver(by, s.value))
}

// archived adds an archive timestamp that covers those of the unsigned attributes from one on.
func (s *cmsSigner) archived(by testpki.Stamper, from int) *cmsSigner {
	var certificates, attributes []byte
	for _, c := range s.certificates {
		certificates = append(certificates, derOctets(algo.Sum(crypto.SHA256, c))...)
	}
	for _, a := range s.unsigned[from:] {
		fields := ber.Open(a)
		attributes = append(attributes, derOctets(algo.Sum(crypto.SHA256, fields.Any().Raw, fields.Any().Body))...)
	}
	index := derSequence(algo.HashID(ber.Sequence, crypto.SHA256), derSequence(certificates), derSequence(), derSequence(attributes))
	token := ber.Open(tokenOver(by, cms.OIDData, algo.Sum(crypto.SHA256, s.content), s.fields, index))
	token.Any()
	fields := token.Enter(ber.Context(0)).Enter(ber.Sequence).Rest()
	signer := derSequence(must(ber.Parse(fields[4].Body)).Body, ber.Encode(ber.Context(1), cms.NewAttribute(ber.ObjectID(0, 4, 0, 19122, 1, 5), index)))
	return s.with(ber.ObjectID(0, 4, 0, 1733, 2, 4), derSequence(cms.OIDSignedData, ber.Encode(ber.Context(0),
		derSequence(fields[0].Raw, fields[1].Raw, fields[2].Raw, fields[3].Raw, ber.Encode(ber.Set, signer)))))
}

func (s *cmsSigner) info() []byte {
	if s.unsigned == nil {
		return derSequence(s.fields)
	}
	return derSequence(s.fields, ber.Encode(ber.Context(1), s.unsigned...))
}

// message returns signed data around an encoded OCTET STRING, or none.
func (s *cmsSigner) message(enclosed []byte, others ...*cmsSigner) []byte {
	if enclosed != nil {
		enclosed = ber.Encode(ber.Context(0), enclosed)
	}
	infos, certificates := s.info(), slices.Clone(s.certificates)
	for _, other := range others {
		infos, certificates = append(infos, other.info()...), append(certificates, other.certificates...)
	}
	return derSequence(cms.OIDSignedData, ber.Encode(ber.Context(0), derSequence(
		must(asn1.Marshal(1)), ber.Encode(ber.Set, algo.HashID(ber.Sequence, crypto.SHA256)), derSequence(cms.OIDData, enclosed),
		ber.EncodeSet(ber.Context(0), certificates...), ber.Encode(ber.Set, infos))))
}

func (s *cmsSigner) p7m() []byte { return s.message(derOctets(s.content)) }

func (w *world) judgeSigned(file []byte, at int, detached ...[]byte) evidence.SignaturesResult {
	return w.verifier().Signatures(must(readSigned(file, detached...)), none, time.Time{}, year(at))
}

// wantSignature fails unless the document and its first signature have the state,
// that is proved since a year (0 for never), and its reason has the text.
func wantSignature(t *testing.T, r evidence.SignaturesResult, state evidence.State, since int, reason string) {
	t.Helper()
	if len(r.Signatures) == 0 {
		t.Fatalf("got no signature: %+v", r)
	}
	s := r.Signatures[0]
	want(t, evidence.Result{State: s.State, Since: s.Time, Reason: s.Reason}, state, since, reason)
	if r.State != state {
		t.Errorf("the document is %s (%s), want %s", r.State, r.Reason, state)
	}
}

func TestSignerAndTimestampsOfADocument(t *testing.T) {
	w, stranger := newWorld(), newWorld()
	brief, briefTSA := w.ca.Issue("Brief", testpki.Valid(2020, 2024)), w.ca.Issue("Brief TSA", testpki.TSA, testpki.Valid(2020, 2025))
	weakCA := w.root.Issue("Weak CA", testpki.CA, testpki.Key(must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader))))
	by := func(p *testpki.Party) *cmsSigner { return signCMS(p, crypto.SHA256, document(0)) }
	revoked := func(p *testpki.Party, in, reason int) evidence.VerificationData {
		return w.ca.CRL(testpki.Revocation{Party: p, Year: in, Reason: reason})
	}
	forged := tokenOver(w.tsa.At(2022), nil)
	forgedSigner := by(w.owner)
	forged = bytes.Replace(forged, algo.Sum(crypto.SHA256), algo.Sum(crypto.SHA256, forgedSigner.value), 1)
	const protected, pending, expired, untrusted, tampered = evidence.Protected, evidence.Pending, evidence.Expired, evidence.Untrusted, evidence.Tampered
	for _, c := range []struct {
		name        string
		signer      *cmsSigner
		data        evidence.VerificationData
		existed, at int
		state       evidence.State
		since       int
		reason      string
	}{
		{"stamped", by(w.owner).stamped(w.tsa.At(2022)), none, 0, 2026, protected, 2022, ""},
		{"only a claimed time", by(w.owner), none, 0, 2026, pending, 0, "no timestamp"},
		{"expired, with a claimed time", by(brief), none, 0, 2026, expired, 0, "good only until 2024"},
		{"stamped before it expired", by(brief).stamped(w.tsa.At(2022)), none, 0, 2026, protected, 2022, ""},
		{"stamped after it expired", by(brief).stamped(w.tsa.At(2025)), none, 0, 2026, expired, 2025, "good only until 2024"},
		{"stamped before it was valid", by(w.ca.Issue("Late", testpki.Valid(2023, 2030))).stamped(w.tsa.At(2022)), none, 0, 2026, untrusted, 2022, "not valid before"},
		{"unknown signer", by(stranger.owner).stamped(w.tsa.At(2022)), none, 0, 2026, untrusted, 2022, "Alice"},
		{"signer for another purpose", by(w.tsa).stamped(w.tsa.At(2022)), none, 0, 2026, untrusted, 2022, "other purposes"},
		{"unknown TSA", by(w.owner).stamped(stranger.tsa.At(2022)), none, 0, 2026, untrusted, 0, "timestamp 1"},
		{"unknown TSA, then a good one", by(w.owner).stamped(stranger.tsa.At(2021)).stamped(w.tsa.At(2022)), none, 0, 2026, protected, 2022, "timestamp 1"},
		{"stamped by one who is no TSA", by(brief).stamped(w.owner.At(2022)), none, 0, 2026, untrusted, 0, "not for timestamping"},
		{"stamped in the future", by(w.owner).stamped(w.tsa.At(2027)), none, 0, 2026, untrusted, 0, "later than"},
		{"another's timestamp", by(w.owner).with(pkcs9OID(16, 2, 14), tokenOver(w.tsa.At(2022), nil)), none, 0, 2026, tampered, 0, "other bytes"},
		{"forged timestamp", forgedSigner.with(pkcs9OID(16, 2, 14), forged), none, 0, 2026, tampered, 0, "does not match"},
		{"expired TSA", by(brief).stamped(briefTSA.At(2022)), none, 0, 2026, expired, 0, "good only until 2025"},
		{"archived in time", by(brief).stamped(briefTSA.At(2022)).archived(w.tsa.At(2024), 0), none, 0, 2026, protected, 2022, ""},
		{"archived too late", by(brief).stamped(briefTSA.At(2022)).archived(w.tsa.At(2026), 0), none, 0, 2027, expired, 2026, "good only until 2024"},
		{"archived without the timestamp", by(brief).stamped(briefTSA.At(2022)).archived(w.tsa.At(2024), 1), none, 0, 2026, expired, 2024, "good only until 2024"},
		{"archived without the one before", by(brief).archived(briefTSA.At(2022), 0).archived(w.tsa.At(2024), 1), none, 0, 2026, expired, 0, "good only until 2024"},
		{"an archive timestamp of version 2", by(brief).with(pkcs9OID(16, 2, 48), tokenOver(w.tsa.At(2022), nil)), none, 0, 2026, untrusted, 0, "before version 3"},
		{"an archive timestamp without an index", by(brief).with(ber.ObjectID(0, 4, 0, 1733, 2, 4), tokenOver(w.tsa.At(2022), nil)), none, 0, 2026, untrusted, 0, "no index"},
		{"a signer that cannot be read", &cmsSigner{content: document(0)}, none, 0, 2026, untrusted, 0, "cannot be read"},
		{"revoked before", by(w.owner).stamped(w.tsa.At(2022)), revoked(w.owner, 2021, testpki.Superseded), 0, 2026, untrusted, 2022, "revoked"},
		{"revoked after", by(w.owner).stamped(w.tsa.At(2022)), revoked(w.owner, 2023, testpki.KeyCompromise), 0, 2026, protected, 2022, ""},
		{"revoked after the claimed time", by(w.owner), revoked(w.owner, 2023, testpki.Superseded), 0, 2026, untrusted, 0, "revoked"},
		{"stolen TSA key", by(brief).stamped(w.tsa.At(2022)), revoked(w.tsa, 2023, testpki.KeyCompromise), 0, 2026, untrusted, 0, "revoked"},
		{"weak hash", signCMS(w.owner, crypto.SHA1, document(0)).stamped(w.tsa.At(2022)), none, 0, 2026, expired, 0, "good only until 2014"},
		{"hash that has weakened since", signCMS(w.owner, crypto.SHA224, document(0)).stamped(w.tsa.At(2022)), none, 0, 2032, expired, 0, "good only until 2031"},
		{"issuer's key that has weakened since", by(weakCA.Issue("Bob")).stamped(w.tsa.At(2022)), none, 0, 2032, expired, 2022, "good only until 2031"},
		{"the same, archived", by(weakCA.Issue("Bob")).archived(w.tsa.At(2022), 0), none, 0, 2032, protected, 2022, ""},
		{"known to have existed", by(brief), none, 2023, 2100, protected, 0, ""},
		{"known to have existed too late", by(brief), none, 2025, 2100, expired, 0, "good only until 2024"},
		{"revoked before it is known", by(brief), revoked(brief, 2022, testpki.KeyCompromise), 2023, 2100, untrusted, 0, "revoked"},
		{"stamped, and known since", by(brief).stamped(briefTSA.At(2022)), none, 2024, 2100, protected, 2022, ""},
		{"another content type", signCMS(w.owner, crypto.SHA256, document(0), cms.NewAttribute(pkcs9OID(3), cms.OIDTSTInfo)), none, 0, 2026, tampered, 0, "content type"},
	} {
		t.Run(c.name, func(t *testing.T) {
			var existed time.Time
			if c.existed != 0 {
				existed = year(c.existed)
			}
			wantSignature(t, w.verifier().Signatures(must(readSigned(c.signer.p7m())), c.data, existed, year(c.at)), c.state, c.since, c.reason)
		})
	}
}

func TestClaimsAboutADocumentsSignature(t *testing.T) {
	w := newWorld()
	d := must(readSigned(signCMS(w.owner, crypto.SHA256, document(0)).stamped(w.tsa.At(2022)).p7m()))
	judge := func(data evidence.VerificationData) evidence.SignatureResult {
		return w.verifier().Signatures(d, data, time.Time{}, year(2026)).Signatures[0]
	}
	if s := judge(none); s.RevocationChecked || !s.IndependentSince.Equal(year(2022)) || s.SignerID != evidence.RootID(w.root.Certificate) || !s.Claimed.Equal(year(2021)) {
		t.Errorf("without revocation data: %+v", s)
	}
	if s := judge(testpki.Join(w.ca.CRL(), w.root.CRL())); !s.RevocationChecked {
		t.Errorf("with revocation data: %+v", s)
	}
	if chains := w.verifier().SignatureChains(d, none); len(chains) != 2 || !chains[0][0].Equal(w.owner.Certificate) || !chains[1][0].Equal(w.tsa.Certificate) {
		t.Errorf("got %d chains, want the signer's and the TSA's", len(chains))
	}
	if changed := must(readSigned(signCMS(w.owner, crypto.SHA256, document(0)).message(derOctets(document(1))))); w.verifier().SignatureChains(changed, none) != nil {
		t.Error("got a chain for a signature that is broken")
	}
	if chains := newWorld().verifier().SignatureChains(d, none); chains != nil {
		t.Errorf("got %d chains to roots that are not trusted", len(chains))
	}
	w.trust.Time = nil
	if s := judge(none); s.State != evidence.Protected || !s.IndependentSince.IsZero() {
		t.Errorf("with no root for time: %+v", s)
	}
	w.trust.Time, w.trust.Roots = w.trust.Roots, nil
	if s := judge(none); s.State != evidence.Untrusted || s.SignerID != "" {
		t.Errorf("with a root for time alone: %+v", s)
	}
}

func TestAnExpiredSignerNeedsATimestampChosenForTime(t *testing.T) {
	w, other := newWorld(), newWorld()
	w.trust.Time = []*x509.Certificate{other.root.Certificate}
	file := signCMS(w.ca.Issue("Brief", testpki.Valid(2020, 2024)), crypto.SHA256, document(0)).stamped(w.tsa.At(2022)).stamped(other.tsa.At(2025)).p7m()
	r := w.judgeSigned(file, 2026)
	wantSignature(t, r, evidence.Protected, 2022, "chosen for time alone it does not hold")
	if since := r.Signatures[0].IndependentSince; !since.IsZero() {
		t.Errorf("it is independent since %v", since)
	}
}

func TestFormsOfCMS(t *testing.T) {
	w := newWorld()
	text := bytes.Repeat(document(0), 500)
	s := signCMS(w.owner, crypto.SHA256, text).stamped(w.tsa.At(2022))
	pieces := []byte{0x24, 0x80}
	for piece := range slices.Chunk(text, 1000) {
		pieces = append(pieces, derOctets(piece)...)
	}
	armoured := pem.EncodeToMemory(&pem.Block{Type: "PKCS7", Bytes: s.p7m()})
	for name, file := range map[string][]byte{
		"segments": s.message(append(pieces, 0, 0)), "padded": append(s.p7m(), "\r\n\x00\x00"...), "PEM": armoured,
		"PEM from Windows": append([]byte("\xef\xbb\xbf"), bytes.ReplaceAll(armoured, []byte("\n"), []byte("\r\n"))...),
		"base64":           base64.StdEncoding.AppendEncode(nil, s.p7m()),
	} {
		t.Run(name, func(t *testing.T) { wantSignature(t, w.judgeSigned(file, 2026), evidence.Protected, 2022, "") })
	}
	wantSignature(t, w.judgeSigned(s.message(nil), 2026, text), evidence.Protected, 2022, "")
	wantSignature(t, w.judgeSigned(s.p7m(), 2026, text), evidence.Protected, 2022, "")
	wantSignature(t, w.judgeSigned(s.message(nil), 2026), evidence.Untrusted, 0, "was not given")
	wantSignature(t, w.judgeSigned(s.message(nil), 2026, document(1)), evidence.Tampered, 0, "not what was signed")
	wantSignature(t, w.judgeSigned(s.message(derOctets(document(1))), 2026), evidence.Tampered, 0, "not what was signed")
	wantSignature(t, w.judgeSigned(s.message(nil), 2026, document(1), text), evidence.Untrusted, 2022, "not what it signs")
	wantSignature(t, w.judgeSigned(s.p7m(), 2026, document(1)), evidence.Untrusted, 2022, "not what it signs")
	wantSignature(t, w.judgeSigned(append(s.p7m(), "PK"...), 2026), evidence.Tampered, 2022, "other bytes follow")
	wantSignature(t, w.judgeSigned(append(armoured, "more"...), 2026), evidence.Tampered, 2022, "other bytes follow")
	wrong := bytes.Clone(s.value)
	wrong[len(wrong)-1]++
	wantSignature(t, w.judgeSigned(bytes.Replace(s.p7m(), s.value, wrong, 1), 2026), evidence.Tampered, 0, "signature is wrong")

	bob := w.ca.Issue("Bob")
	for name, file := range map[string][]byte{
		"nested":   signCMS(bob, crypto.SHA3_256, armoured).p7m(),
		"parallel": signCMS(bob, crypto.SHA384, text).message(derOctets(text), s),
	} {
		r := w.judgeSigned(file, 2026, text)
		if r.State != evidence.Pending || len(r.Signatures) != 2 || r.Signatures[0].Signer != "Bob" || r.Signatures[1].State != evidence.Protected {
			t.Errorf("%s: got %+v", name, r)
		}
	}

	s.certificates = s.certificates[1:]
	file := s.p7m()
	wantSignature(t, w.judgeSigned(file, 2026), evidence.Untrusted, 0, "neither enclosed")
	d := must(evidence.ReadSignedDocument(bytes.NewReader(file), int64(len(file)), nil, [][]byte{w.owner.Raw}))
	wantSignature(t, w.verifier().Signatures(d, none, time.Time{}, year(2026)), evidence.Protected, 2022, "")
}

func TestCountersignatures(t *testing.T) {
	w := newWorld()
	for _, c := range []struct {
		over, enclosed []byte
		state          evidence.State
	}{{nil, document(0), evidence.Protected}, {document(1), document(0), evidence.Tampered}, {nil, document(1), evidence.Untrusted}} {
		s := signCMS(w.owner, crypto.SHA256, document(0)).stamped(w.tsa.At(2022))
		if c.over == nil {
			c.over = s.value
		}
		s.with(pkcs9OID(6), signCMS(w.owner, crypto.SHA256, c.over, [][]byte{}...).stamped(w.tsa.At(2023)).info())
		r := w.judgeSigned(s.message(derOctets(c.enclosed)), 2026)
		if counter := r.Signatures[0].Countersignatures[0]; counter.State != c.state || (r.State == evidence.Protected) != (c.state == evidence.Protected) {
			t.Errorf("got %s with %+v, want %s", r.State, counter, c.state)
		}
	}
}

func TestWhatTiesACountersignatureToTheDocument(t *testing.T) {
	w := newWorld()
	for reason, s := range map[string]*cmsSigner{
		"unknown key":          signCMS(newWorld().owner, crypto.SHA256, document(0)),
		"good only until 2031": signCMS(w.owner, crypto.SHA224, document(0)),
	} {
		s.with(pkcs9OID(6), signCMS(w.owner, crypto.SHA256, s.value).archived(w.tsa.At(2023), 0).info())
		s.certificates = append(s.certificates, w.owner.Raw, w.ca.Raw)
		counter := w.judgeSigned(s.p7m(), 2032).Signatures[0].Countersignatures[0]
		if counter.State == evidence.Protected || !strings.Contains(counter.Reason, reason) {
			t.Errorf("want %q, got %+v", reason, counter)
		}
	}
}

// BenchmarkJudgingDecoys has all the signatures and links that the caps allow, on P-521.
func BenchmarkJudgingDecoys(b *testing.B) {
	if os.Getenv("MOPSFS_SOAK") == "" {
		b.Skip("it takes long; set MOPSFS_SOAK")
	}
	root := func() *testpki.Party {
		return testpki.Root("Decoy", func(p *testpki.Party) { p.SubjectKeyId = []byte{1} }, testpki.Key(must(ecdsa.GenerateKey(elliptic.P521(), rand.Reader))))
	}
	issuer, signers := root(), make([]*cmsSigner, 256)
	for i := range signers {
		signers[i] = signCMS(issuer.Issue("Eve"), crypto.SHA256, document(0))
	}
	for range 27 {
		signers[0].certificates = append(signers[0].certificates, root().Raw)
	}
	d := must(readSigned(signers[0].message(derOctets(document(0)), signers[1:]...)))
	for b.Loop() {
		newWorld().verifier().Signatures(d, none, time.Time{}, year(2026))
	}
}

func TestCMSThatCannotBeChecked(t *testing.T) {
	w := newWorld()
	s := signCMS(w.owner, crypto.SHA256, document(0))
	nested := s.p7m()
	for range 16 {
		nested = signCMS(w.owner, crypto.SHA256, nested).p7m()
	}
	deep := slices.Concat([]byte{0x30, 0x80}, cms.OIDSignedData, bytes.Repeat([]byte{0xa0, 0x80}, 100_000))
	decoys, stamped := signCMS(w.owner, crypto.SHA256, nil), signCMS(w.owner, crypto.SHA256, nil)
	for range 100 {
		decoys.certificates = append(decoys.certificates, testpki.Root("Test CA").Raw)
	}
	stamped.unsigned = slices.Repeat(stamped.stamped(w.tsa.At(2022)).unsigned, 64)
	wantError(t, errorOf(readSigned(decoys.p7m())), "links between certificates")
	wantError(t, errorOf(readSigned(stamped.message(nil, slices.Repeat([]*cmsSigner{stamped}, 16)...))), "timestamps over all")
	wantError(t, errorOf(readSigned(stamped.stamped(w.tsa.At(2022)).p7m())), "cap of 64 timestamps")
	wantError(t, errorOf(readSigned(s.message(slices.Concat(derOctets(document(1)), derOctets(s.content))))), "more than one content")
	wantError(t, errorOf(readSigned(s.message(derSequence(derOctets(s.content))))), "not an octet string")
	wantError(t, errorOf(readSigned(s.message(slices.Concat([]byte{0x24, 1}, derOctets(s.content))))), "longer than the one that holds it")
	wantError(t, errorOf(readSigned(nested)), "cap of 16")
	wantError(t, errorOf(readSigned(deep)), "levels of nesting")
	wantError(t, errorOf(readSigned(s.message(nil, slices.Repeat([]*cmsSigner{s}, 256)...))), "cap of 256 signatures")
	wantError(t, errorOf(readSigned(s.p7m()[:200])), "cut short")
	if _, err := readSigned(document(0)); !errors.Is(err, evidence.ErrNotSignable) {
		t.Errorf("plain text: got %v", err)
	}
	file := s.message(nil)
	failing := []evidence.FolderEntry{{Content: func() (io.ReadCloser, error) { return io.NopCloser(iotest.ErrReader(errors.New("bad sector"))), nil }}}
	wantError(t, errorOf(evidence.ReadSignedDocument(bytes.NewReader(file), int64(len(file)), failing, nil)), "bad sector")
}

func TestCMSFromOpenSSL(t *testing.T) {
	if _, err := exec.LookPath("openssl"); err != nil {
		t.Skip(err)
	}
	w, dir := newWorld(), t.TempDir()
	for name, blocks := range map[string][]*pem.Block{
		"signer": {{Type: "CERTIFICATE", Bytes: w.owner.Raw}, {Type: "PRIVATE KEY", Bytes: must(x509.MarshalPKCS8PrivateKey(w.owner.Key))}},
		"ca":     {{Type: "CERTIFICATE", Bytes: w.ca.Raw}},
	} {
		var text []byte
		for _, block := range blocks {
			text = append(text, pem.EncodeToMemory(block)...)
		}
		do(os.WriteFile(filepath.Join(dir, name), text, 0o600))
	}
	text := bytes.Repeat(document(0), 1000)
	for _, options := range []string{"-outform DER", "-outform DER -noattr", "-outform PEM -nodetach -cades", "-outform DER -nodetach -stream -md sha512"} {
		sign := exec.Command("openssl", strings.Fields("cms -sign -binary -signer signer -certfile ca "+options)...)
		sign.Dir, sign.Stdin = dir, bytes.NewReader(text)
		file := must(sign.Output())
		wantSignature(t, w.judgeSigned(file, 2026, text), evidence.Pending, 0, "no timestamp")
		if s := w.judgeSigned(file, 2026, document(1)).Signatures[0]; s.CoversAll {
			t.Errorf("%s: it covers other bytes: %+v", options, s)
		}
	}
}

func FuzzCAdES(f *testing.F) {
	w := newWorld()
	s := signCMS(w.owner, crypto.SHA256, document(0)).stamped(w.tsa.At(2022)).archived(w.tsa.At(2023), 0)
	s.with(pkcs9OID(6), signCMS(w.owner, crypto.SHA256, s.value).info())
	f.Add(s.p7m())
	f.Add(s.message(slices.Concat([]byte{0x24, 0x80}, derOctets(s.content), []byte{0, 0})))
	f.Add(signCMS(w.owner, crypto.SHA256, pem.EncodeToMemory(&pem.Block{Type: "CMS", Bytes: s.p7m()})).p7m())
	f.Fuzz(func(t *testing.T, file []byte) {
		d, err := readSigned(file)
		if err == nil && evidence.NewVerifier(evidence.Trust{}).Signatures(d, none, time.Time{}, year(2026)).State == evidence.Protected {
			t.Error("it is protected without any root")
		}
	})
}
