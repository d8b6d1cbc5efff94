// Package cms reads, checks and writes the SignedData of RFC 5652 with one
// signer: the form of both a document's signature and a timestamp token. A
// [Message] is the same with any number of signers, as other tools write it.
package cms

import (
	"crypto"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/pki"
)

// Object identifiers, encoded.
var (
	OIDData       = ber.ObjectID(1, 2, 840, 113549, 1, 7, 1)
	OIDSignedData = ber.ObjectID(1, 2, 840, 113549, 1, 7, 2)

	oidContentType   = ber.ObjectID(1, 2, 840, 113549, 1, 9, 3)
	oidMessageDigest = ber.ObjectID(1, 2, 840, 113549, 1, 9, 4)
	oidSigningTime   = ber.ObjectID(1, 2, 840, 113549, 1, 9, 5)
	oidSigningCert   = ber.ObjectID(1, 2, 840, 113549, 1, 9, 16, 2, 12)
	oidSigningCertV2 = ber.ObjectID(1, 2, 840, 113549, 1, 9, 16, 2, 47)
	oidRandomNonce   = ber.ObjectID(1, 2, 840, 113549, 1, 9, 25, 3)
	oidOCSPResponse  = ber.ObjectID(1, 3, 6, 1, 5, 5, 7, 16, 2)
)

const tagKeyIdentifier ber.Tag = 0x80

// SignedData is a parsed message. Nothing in it is checked until Verify.
type SignedData struct {
	ContentType ber.Value
	Content     []byte       // nil if detached
	Hash        crypto.Hash  // of Digest
	Digest      []byte       // what the signer says the content hashes to
	Material    pki.Material // the certificates, CRLs and OCSP answers it carries, in attributes too

	version, digestAlgorithms, encapsulated, signerInfos ber.Value
	certificates, crls                                   []ber.Value

	signerID, signedAttributes, algorithm, unsigned ber.Value
	attributes                                      []attribute
	signature                                       []byte
}

type attribute struct {
	oid    ber.Value
	values []ber.Value
}

// Parse reads a ContentInfo in BER.
func Parse(b []byte) (*SignedData, error) {
	s, signers, err := parseEnvelope(b)
	if err != nil {
		return nil, err
	}
	s.readSigner(signers.Enter(ber.Sequence), true)
	if signers.More() {
		signers.Fail(ber.UnsupportedError("CMS signed data with more than one signer is not supported"))
	}
	return s, signers.Err()
}

// parseEnvelope reads all but the signers, and returns a reader of those, which
// has any error that was met inside the signed data.
func parseEnvelope(b []byte) (*SignedData, *ber.Reader, error) {
	v, err := ber.Parse(b)
	if err == nil {
		v, err = v.Definite()
	}
	if err != nil {
		return nil, nil, err
	}
	outer := ber.Read(v, ber.Sequence)
	if !outer.Next(ber.OID).Is(OIDSignedData) {
		return nil, nil, errors.New("not CMS signed data")
	}
	wrapper := outer.Enter(ber.Context(0))
	r := wrapper.Enter(ber.Sequence)
	wrapper.End()
	outer.End()

	s := &SignedData{version: r.Next(ber.Integer), digestAlgorithms: r.Next(ber.Set), encapsulated: r.Next(ber.Sequence)}
	if len(s.version.Body) != 1 || !slices.Contains([]byte{1, 3, 4, 5}, s.version.Body[0]) {
		r.Fail(ber.UnsupportedError("unknown version of CMS signed data"))
	}
	content := r.Inside(s.encapsulated)
	s.ContentType = content.Next(ber.OID)
	if content.More() {
		s.Content = content.Enter(ber.Context(0)).Next(ber.OctetString).Body
	}
	content.End()
	s.readMaterial(r)
	s.signerInfos = r.Next(ber.Set)
	r.End()
	return s, r.Inside(s.signerInfos), nil
}

func (s *SignedData) readMaterial(r *ber.Reader) {
	certificates, _ := r.Optional(ber.Context(0))
	s.certificates = r.Inside(certificates).Rest()
	for _, c := range s.certificates {
		if c.Tag == ber.Sequence { // the other choices are attribute certificates and the like
			s.Material.Certificates = append(s.Material.Certificates, c.Raw)
		}
	}
	crls, _ := r.Optional(ber.Context(1))
	s.crls = r.Inside(crls).Rest()
	for _, c := range s.crls {
		s.Material.Collect(c)
	}
}

// readSigner reads a SignerInfo. If strict, that must have signed attributes, and
// a hash that the message lists.
func (s *SignedData) readSigner(r *ber.Reader, strict bool) {
	version := r.Next(ber.Integer).Body
	if s.signerID = r.Any(); s.signerID.Tag != ber.Sequence && s.signerID.Tag != tagKeyIdentifier {
		r.Fail(errors.New("unknown form of CMS signer identifier"))
	}
	if len(version) != 1 || version[0] != 1 && version[0] != 3 {
		r.Fail(ber.UnsupportedError("unknown version of CMS signer information"))
	}
	var err error
	s.Hash, err = algo.ParseHash(r.Next(ber.Sequence))
	r.Fail(err)
	listed := slices.ContainsFunc(r.Inside(s.digestAlgorithms).Rest(), func(id ber.Value) bool {
		h, err := algo.ParseHash(id)
		return err == nil && h == s.Hash && id.Tag == ber.Sequence
	})
	if strict && !listed && len(s.digestAlgorithms.Body) > 0 {
		r.Fail(ber.UnsupportedError("the signer's hash is not among the message's digest algorithms"))
	}
	var attributed bool
	if s.signedAttributes, attributed = r.Optional(ber.Context(0)); strict && !attributed {
		r.Fail(ber.UnsupportedError("a CMS signature without signed attributes is not supported"))
	}
	s.attributes = make([]attribute, 0, 6) // as many as ours have
	for list := r.Inside(s.signedAttributes); list.More(); {
		fields := list.Enter(ber.Sequence)
		s.attributes = append(s.attributes, attribute{fields.Next(ber.OID), fields.Enter(ber.Set).Rest()})
	}
	s.algorithm, s.signature = r.Next(ber.Sequence), r.Next(ber.OctetString).Body
	s.unsigned, _ = r.Optional(ber.Context(1))
	r.End()
	s.Material.Collect(s.unsigned)
	if !attributed {
		return
	}
	for _, a := range s.attributes {
		for _, value := range a.values {
			s.Material.Collect(value)
		}
	}

	digest, err := s.Attribute(oidMessageDigest)
	r.Fail(err)
	if s.Digest = digest.Body; digest.Tag != ber.OctetString {
		r.Fail(errors.New("the signed attributes hold no message digest"))
	}
}

// Attribute returns the value of a signed attribute, or the zero Value if
// there is none. It is an error for it to have several.
func (s *SignedData) Attribute(oid []byte) (ber.Value, error) {
	var found ber.Value
	for _, a := range s.attributes {
		if !a.oid.Is(oid) {
			continue
		}
		if found.Raw != nil || len(a.values) != 1 {
			return ber.Value{}, fmt.Errorf("signed attribute %s does not have exactly one value", a.oid.OIDString())
		}
		found = a.values[0]
	}
	return found, nil
}

// Embed returns the message with m added to its certificates and crls fields,
// which no signature covers. Renewals hash the result, so it must never change:
// lengths are definite, both fields are in DER order without repeats and are
// left out when empty, and an OCSP answer (RFC 5940) raises the version to 5.
func (s *SignedData) Embed(m pki.Material) []byte {
	certificates, crls, version := slices.Clone(m.Certificates), slices.Clone(m.CRLs), s.version.Raw
	for _, c := range s.certificates {
		certificates = append(certificates, c.Raw)
	}
	for _, c := range s.crls {
		crls = append(crls, c.Raw)
	}
	for _, answer := range m.OCSP {
		crls = append(crls, ber.Encode(ber.Context(1), oidOCSPResponse, answer))
		version = ber.Encode(ber.Integer, []byte{5})
	}
	return contentInfo(version, s.digestAlgorithms.Raw, s.encapsulated.Raw,
		optionalSet(ber.Context(0), certificates), optionalSet(ber.Context(1), crls), s.signerInfos.Raw)
}

func optionalSet(tag ber.Tag, members [][]byte) []byte {
	if len(members) == 0 {
		return nil
	}
	return ber.EncodeSet(tag, members...)
}

func contentInfo(fields ...[]byte) []byte {
	return ber.Encode(ber.Sequence, OIDSignedData, ber.Encode(ber.Context(0), ber.Encode(ber.Sequence, fields...)))
}
