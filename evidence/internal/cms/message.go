package cms

import (
	"bytes"
	"crypto"
	"errors"
	"slices"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/pki"
)

// A Message is signed data with any number of signers.
type Message struct {
	ContentType ber.Value
	Content     []byte       // nil if detached
	Material    pki.Material // all that it carries
	SignerInfos []ber.Value  // for [Message.Signer]

	Certificates, CRLs []ber.Value // the members of those two fields
}

// ParseMessage reads a ContentInfo in BER.
func ParseMessage(b []byte) (*Message, error) {
	s, signers, err := parseEnvelope(b)
	if err != nil {
		return nil, err
	}
	if err := signers.Err(); err != nil {
		return nil, err
	}
	s.Material.Collect(s.signerInfos)
	return &Message{s.ContentType, s.Content, s.Material, signers.Rest(), s.certificates, s.crls}, nil
}

// A SignerInfo is one signature of a message, or a countersignature.
type SignerInfo struct {
	*SignedData
	Value    []byte      // the signature value
	Fields   []byte      // all but the unsigned attributes, as they are encoded
	Unsigned []Attribute // one for each value
}

// An Attribute is one value of an attribute.
type Attribute struct {
	Type, Value ber.Value
	Whole       []byte // the encoding of the attribute, with all its values
}

// Signer reads a SignerInfo of m.
func (m *Message) Signer(v ber.Value) (*SignerInfo, error) {
	s := &SignedData{ContentType: m.ContentType}
	r := ber.Read(v, ber.Sequence)
	s.readSigner(r, false)
	if r.Err() != nil {
		return nil, r.Err()
	}
	s.Material = m.Material
	unsigned, err := s.UnsignedAttributes()
	return &SignerInfo{s, s.signature, v.Body[:len(v.Body)-len(s.unsigned.Raw)], unsigned}, err
}

// UnsignedAttributes returns the attributes that the signature does not cover.
func (s *SignedData) UnsignedAttributes() (all []Attribute, err error) {
	list := ber.Read(s.unsigned, s.unsigned.Tag)
	for list.More() {
		whole := list.Next(ber.Sequence)
		fields := list.Inside(whole)
		kind := fields.Next(ber.OID)
		for _, value := range fields.Enter(ber.Set).Rest() {
			all = append(all, Attribute{kind, value, whole.Raw})
		}
	}
	return all, list.Err()
}

// ErrOtherContent means that a signature is right in itself, and is for other bytes.
var ErrOtherContent = errors.New("the content is not what was signed")

// Check verifies the signature over the content that digest hashes. It returns the
// signer whenever the certificate was found. A countersignature signs no content type.
func (s *SignerInfo) Check(cache *pki.Cache, others []*pki.Certificate, counter bool, digest func(crypto.Hash) ([]byte, error)) (Signer, error) {
	pins, err := s.pins()
	if err != nil {
		return Signer{}, err
	}
	certificate, err := s.findCertificate(cache, others, pins)
	if err != nil {
		return Signer{}, err
	}
	signer := Signer{Certificate: certificate, Pinned: len(pins) > 0}
	alg, err := algo.ParseSignature(s.algorithm, s.Hash)
	if err != nil {
		return signer, err
	}
	if s.signedAttributes.Raw == nil {
		signer.Algorithms, err = s.checkBare(alg, certificate, counter, digest)
		return signer, err
	}
	key, err := alg.Verify(certificate.Certificate, ber.Encode(ber.Set, s.signedAttributes.Body), s.signature, &cache.Tables)
	if err != nil {
		return signer, err
	}
	signer.Algorithms = slices.Compact([]pki.Algorithms{{Key: key, Hash: s.Hash}, {Key: key, Hash: alg.Hash}})
	contentType, err := s.Attribute(oidContentType)
	if !counter && (err != nil || !contentType.Is(s.ContentType.Raw)) {
		return signer, errors.New("the signed content type is not the content's")
	}
	sum, err := digest(s.Hash)
	if err == nil && !bytes.Equal(sum, s.Digest) {
		err = ErrOtherContent
	}
	return signer, err
}

// checkBare checks a signature that has no signed attributes, and so is over the content itself.
func (s *SignerInfo) checkBare(alg algo.Signature, c *pki.Certificate, counter bool, digest func(crypto.Hash) ([]byte, error)) ([]pki.Algorithms, error) {
	if !counter && !s.ContentType.Is(OIDData) {
		return nil, errors.New("the content's type is not signed")
	}
	h := alg.Hash
	if h == 0 {
		h = s.Hash
	}
	sum, err := digest(h)
	if err != nil {
		return nil, err
	}
	key, err := alg.VerifyDigest(c.Certificate, sum, s.signature, nil)
	return []pki.Algorithms{{Key: key, Hash: h}}, err
}
