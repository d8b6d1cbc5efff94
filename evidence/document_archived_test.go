package evidence_test

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"crypto/x509"
	"reflect"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/testpki"
)

// An archivedCase is a signature by someone who is good from 2020 to 2024, and an archive.
type archivedCase struct {
	authority, signer, archive, owner, clock *testpki.Party
	found                                    *evidence.SignedDocument
	file                                     []byte
}

func newArchivedCase() *archivedCase {
	c := &archivedCase{authority: testpki.Root("Authority"), archive: testpki.Root("Archive")}
	c.signer, c.owner = c.authority.Issue("Ada", testpki.Valid(2020, 2025)), c.archive.Issue("Owner")
	c.clock = testpki.Root("Time").Issue("Clock", testpki.TSA)
	text := []byte("We agree.")
	digest := sha256.Sum256(text)
	c.file = testpki.Must(c.signer.Signer().Sign(crypto.SHA256, digest[:], testpki.Year(2021)))
	detached := []evidence.FolderEntry{{Name: "text", Content: evidence.Bytes(text)}}
	c.found = testpki.Must(evidence.ReadSignedDocument(bytes.NewReader(c.file), int64(len(c.file)), detached, nil))
	return c
}

func (c *archivedCase) record(t testing.TB, b []byte, year int) *evidence.Record {
	digest := sha256.Sum256(b)
	r := &evidence.Record{Structure: evidence.AS, Chains: []evidence.Chain{{Hash: crypto.SHA256, Digest: digest[:]}}}
	r.Signature = testpki.Must(c.owner.Signer().Sign(crypto.SHA256, digest[:], testpki.Year(year)))
	r.Chains[0].Steps = []evidence.Step{{Attestation: testpki.Must(c.clock.At(year).Attest(t.Context(), crypto.SHA256, testpki.Must(r.Leaf(0))))}}
	return r
}

func (c *archivedCase) gathered(t testing.TB, data evidence.VerificationData, year int) evidence.Gathered {
	b := testpki.Must(evidence.EncodeGathered(data))
	return evidence.Gathered{Bytes: b, Record: c.record(t, b, year)}
}

func TestGoodWhenArchived(t *testing.T) {
	c := newArchivedCase()
	clean := c.authority.CRL()
	revoking := func(year int) evidence.VerificationData {
		return c.authority.CRL(testpki.Revocation{Party: c.signer, Year: year, Reason: testpki.KeyCompromise})
	}
	list := func(g ...evidence.Gathered) []evidence.Gathered { return g }
	swapped := func(data evidence.VerificationData) evidence.Gathered {
		g := c.gathered(t, evidence.VerificationData{}, 2022)
		g.Bytes = testpki.Must(evidence.EncodeGathered(data))
		return g
	}
	for name, test := range map[string]struct {
		gathered []evidence.Gathered
		beside   evidence.VerificationData // in the same bundle, and not attested
		fault    string
	}{
		"clean":                       {gathered: list(c.gathered(t, clean, 2022))},
		"revoked afterwards":          {gathered: list(c.gathered(t, revoking(2023), 2022))},
		"revoked before":              {gathered: list(c.gathered(t, revoking(2021), 2022)), fault: "revoked as of 2021"},
		"revoked by other data":       {gathered: list(c.gathered(t, clean, 2022), swapped(revoking(2021))), fault: "revoked as of 2021"},
		"revoked by the bundle":       {gathered: list(c.gathered(t, clean, 2022)), beside: revoking(2021), fault: "revoked as of 2021"},
		"nothing gathered":            {fault: "no attested revocation data"},
		"another issuer's list":       {gathered: list(c.gathered(t, c.archive.CRL(), 2022)), fault: "no attested revocation data"},
		"a list that is not attested": {gathered: list(swapped(clean)), fault: "does not count"},
		"a list beside it":            {beside: clean, fault: "no attested revocation data"},
		"attested after its end":      {gathered: list(c.gathered(t, clean, 2026)), fault: "good only until 2025"},
	} {
		t.Run(name, func(t *testing.T) {
			record := c.record(t, c.file, 2022)
			record.Gathered = test.gathered
			set := testpki.Must(evidence.ParseXML((&evidence.Set{Records: []*evidence.Record{record}}).XML()))
			beside := &evidence.Set{Records: []*evidence.Record{{Chains: []evidence.Chain{{Steps: []evidence.Step{{Data: test.beside}}}}}}}
			v := evidence.NewVerifier(evidence.Trust{
				Roots: []*x509.Certificate{c.authority.Certificate, c.archive.Certificate}, Time: []*x509.Certificate{c.clock.Parent.Certificate},
			}).InformedBy(set, beside)
			now := testpki.Year(2030)
			result := testpki.Must(v.Record(set.Records[0], evidence.Bytes(c.file), now))
			got := v.ArchivedSignatures(c.found, set.Records[0], result, now)[0]
			good := test.fault == ""
			if got.Good != good || (got.State == evidence.Protected) != good || !strings.Contains(got.Reason, test.fault) ||
				got.GoodIndependently.Equal(testpki.Year(2022)) != good {
				t.Errorf("got %+v", got)
			}
			result.State = evidence.Expired
			if lapsed := v.ArchivedSignatures(c.found, set.Records[0], result, now); lapsed != nil {
				t.Errorf("a proof that has lapsed gives %+v", lapsed)
			}
		})
	}
}

// archived judges the signature in 2030, with what was gathered for a record.
func (c *archivedCase) archived(record *evidence.Record, trust evidence.Trust, gathered ...evidence.Gathered) evidence.ArchivedSignature {
	record.Gathered, trust.Roots = gathered, append(trust.Roots, c.authority.Certificate, c.archive.Certificate)
	v, now := evidence.NewVerifier(trust), testpki.Year(2030)
	return v.ArchivedSignatures(c.found, record, testpki.Must(v.Record(record, evidence.Bytes(c.file), now)), now)[0]
}

func TestHowOldTheRevocationDataIs(t *testing.T) {
	c := newArchivedCase()
	list := func(by *testpki.Party, from, until int) evidence.VerificationData {
		return by.List(testpki.List{From: from, Until: until})
	}
	old, fresh := list(c.authority, 2021, 2023), list(c.authority, 2022, 2023)
	for name, test := range map[string]struct {
		gathered []evidence.VerificationData
		asOf     int // 0 if it is not good
	}{
		"fresh":                   {[]evidence.VerificationData{fresh}, 2022},
		"fresh by OCSP":           {[]evidence.VerificationData{c.authority.Answer(testpki.Answer{From: 2022, About: c.signer})}, 2022},
		"older":                   {[]evidence.VerificationData{old}, 2021},
		"older and fresh":         {[]evidence.VerificationData{testpki.Join(old, fresh)}, 2022},
		"older, and then fresh":   {[]evidence.VerificationData{old, fresh}, 2022},
		"older, and a forged one": {[]evidence.VerificationData{testpki.Join(old, list(testpki.Root("Authority"), 2022, 2023))}, 2021},
		"out of date":             {[]evidence.VerificationData{list(c.authority, 2020, 2021)}, 0},
	} {
		var gathered []evidence.Gathered
		for _, data := range test.gathered {
			gathered = append(gathered, c.gathered(t, data, 2022))
		}
		got := c.archived(c.record(t, c.file, 2022), evidence.Trust{Time: []*x509.Certificate{c.clock.Parent.Certificate}}, gathered...)
		if got.Good != (test.asOf != 0) || got.Good && !got.UnrevokedAsOf.Equal(testpki.Year(test.asOf)) ||
			strings.Contains(got.Reason, "would not show a revocation since") != (test.asOf == 2021) {
			t.Errorf("%s: got %+v", name, got)
		}
	}
}

func TestArchivedSignaturesAreThoseOfTheVerifiedBytes(t *testing.T) {
	c := newArchivedCase()
	file := signCMS(c.signer, crypto.SHA256, document(0)).stamped(c.clock.At(2021)).p7m()
	v := evidence.NewVerifier(evidence.Trust{Roots: []*x509.Certificate{c.authority.Certificate, c.archive.Certificate, c.clock.Parent.Certificate}})
	judge := func(year int, b []byte, size int) ([]evidence.ArchivedSignature, error) {
		record := c.record(t, file, year)
		record.Gathered = []evidence.Gathered{c.gathered(t, testpki.Join(c.authority.CRL(), c.clock.Parent.CRL()), year)}
		return v.ArchivedSignaturesOf(t.Context(), record, evidence.Bytes(b), int64(size), nil, testpki.Year(2030))
	}
	if got := must(judge(2022, file, len(file))); !got[0].Good {
		t.Errorf("got %+v", got)
	}
	if got := must(judge(2026, file, len(file)))[0]; got.Good || got.State != evidence.Protected || !strings.Contains(got.Reason, "by its own timestamp") {
		t.Errorf("archived after the signer's end: got %+v", got)
	}
	other := signCMS(c.signer, crypto.SHA256, document(1)).p7m()
	if got, err := judge(2022, other, len(other)); err == nil {
		t.Errorf("for other bytes: got %+v", got)
	}
	wantError(t, errorOf(judge(2022, file, len(file)-1)), "does not have")
}

func TestAnotherDateOnTheDataDoesNotHideTheOwnersOnTheDocument(t *testing.T) {
	c := newArchivedCase()
	gathered, trust := c.gathered(t, c.authority.CRL(), 2022), evidence.Trust{Roots: []*x509.Certificate{c.clock.Parent.Certificate}}
	c.clock = c.archive.Issue("Own Clock", testpki.TSA, testpki.Unit(evidence.OwnerUnit))
	if got := c.archived(c.record(t, c.file, 2021), trust, gathered); !got.Good || !got.OwnerDated {
		t.Errorf("got %+v", got)
	}
}

func FuzzGathered(f *testing.F) {
	c := newArchivedCase()
	record := c.record(f, c.file, 2022)
	record.Gathered = []evidence.Gathered{c.gathered(f, c.authority.CRL(), 2022)}
	f.Add(record.Gathered[0].Bytes)
	f.Add((&evidence.Set{Records: []*evidence.Record{record}}).XML())
	f.Fuzz(func(t *testing.T, b []byte) {
		_, _ = evidence.Gathered{Bytes: b}.Data()
		set, err := evidence.ParseXML(b)
		if err != nil {
			return
		}
		again, err := evidence.ParseXML(set.XML())
		if err != nil || !reflect.DeepEqual(again.XML(), set.XML()) {
			t.Errorf("it does not come back as it was written: %v", err)
		}
	})
}
