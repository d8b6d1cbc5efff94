package evidence

import (
	"context"
	"crypto"
	"crypto/x509"
	"encoding/asn1"
	"errors"
	"fmt"
	"math/big"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/witnessed"
)

// An Attestation says that a hash existed at a time. It is an RFC 3161
// TimeStampToken from a TSA or a notary, or a [witnessed.Proof] from a log, as
// its issuer encoded it. The two are told apart by content.
type Attestation []byte

// An Attester issues attestations.
type Attester interface {
	// Attest returns an attestation of digest, a hash under h, or an error. It
	// is safe for concurrent use and returns when ctx ends.
	Attest(ctx context.Context, h crypto.Hash, digest []byte) (Attestation, error)
}

// VerificationData shows later that a certificate was good at the time it was
// gathered. Each item is DER; an OCSP item is a whole OCSPResponse.
type VerificationData struct {
	Certificates, CRLs, OCSP [][]byte
}

func (d VerificationData) encode(e encoding) encoding {
	return e.list(d.Certificates).list(d.CRLs).list(d.OCSP)
}

func (d VerificationData) empty() bool { return len(d.Certificates)+len(d.CRLs)+len(d.OCSP) == 0 }

// A Stamp is what an attestation claims.
type Stamp struct {
	Hash         crypto.Hash
	Digest       []byte
	Time         time.Time // for a log, that of its last cosignature
	Nonce        *big.Int  // nil if there is none
	Policy       asn1.ObjectIdentifier
	Certificates []*x509.Certificate // those enclosed, in no particular order
}

// Stamp reads the attestation without checking it; see [Verifier.Attestation].
func (a Attestation) Stamp() (Stamp, error) {
	if witnessed.IsProof(a) {
		p, err := witnessed.ParseProof(a)
		if err != nil {
			return Stamp{}, err
		}
		return Stamp{Hash: p.Hash, Digest: p.Digest, Time: p.Claimed}, nil
	}
	t, err := cms.ParseToken(a)
	if err != nil {
		return Stamp{}, fmt.Errorf("reading the timestamp: %w", err)
	}
	return Stamp{t.ImprintHash, t.Imprint, t.Time, t.Nonce, t.Policy, enclosed(t.SignedData)}, nil
}

func enclosed(s *cms.SignedData) []*x509.Certificate {
	var out []*x509.Certificate
	for _, der := range s.Material.Certificates {
		if c, err := ParseCertificate(der); err == nil {
			out = append(out, c)
		}
	}
	return out
}

// embed returns the attestation with its verification data inside it. A log's
// proof has no room for any, so the two are wrapped in an OCTET STRING.
func (a Attestation) embed(data VerificationData) ([]byte, error) {
	if witnessed.IsProof(a) {
		return ber.Encode(ber.OctetString, data.encode(tagged("log-proof").bytes(a))), nil
	}
	t, err := cms.ParseToken(a)
	if err != nil {
		return nil, fmt.Errorf("reading the timestamp: %w", err)
	}
	if err := pki.Material(data).Check(); err != nil {
		return nil, fmt.Errorf("renewing the timestamp: %w", err)
	}
	return t.Embed(pki.Material(data)), nil
}

// Enclosing returns the token with data among its certificates and CRLs, which its
// signature does not cover. That suits only the last token of a proof, as later
// ones cover the bytes of the earlier. A log's proof has no room for any.
func (a Attestation) Enclosing(data VerificationData) (Attestation, error) {
	if witnessed.IsProof(a) {
		return nil, errors.New("the attestation of a log cannot enclose verification data")
	}
	return a.embed(data)
}

// RenewalLeaf returns the leaf that renews the attestation, and with it every
// proof that ends in it.
func (a Attestation) RenewalLeaf(h crypto.Hash, data VerificationData) ([]byte, error) {
	if err := checkHash(h); err != nil {
		return nil, err
	}
	embedded, err := a.embed(data)
	if err != nil {
		return nil, err
	}
	return algo.Sum(h, embedded), nil
}

// A Step is one attestation of a proof, and the way to it.
type Step struct {
	Path        Path // from this proof's leaf to the attested root
	Attestation Attestation
	// Data was gathered when the attestation was renewed, and is covered by
	// that renewal. A proof's last step has none.
	Data VerificationData
}
