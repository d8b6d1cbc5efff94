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
