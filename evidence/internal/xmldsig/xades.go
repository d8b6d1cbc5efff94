package xmldsig

import (
	"bytes"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
)

const xadesNamespace = "http://uri.etsi.org/01903/v1.3.2#"

// chooseCertificate takes the first of the candidates, which all fit the
// signature, that the signed properties of XAdES name, if there are any.
// Nothing covers KeyInfo, and anyone can make another certificate for a key.
func (s *Signed) chooseCertificate(candidates []*pki.Certificate) error {
	pins, err := s.pins()
	if err != nil {
		return err
	}
	s.Pinned = len(pins) > 0
	for _, c := range candidates {
		names := func(pin Digest) bool { return bytes.Equal(algo.Sum(pin.Hash, c.Raw), pin.Value) }
		if !s.Pinned || slices.ContainsFunc(pins, names) {
			s.Certificate = c
			return nil
		}
	}
	return errors.New("the signer's certificate is not the one that the signature names (SigningCertificate)")
}

// pins returns the digests of certificates in the SignedProperties that s covers.
func (s *Signed) pins() (pins []Digest, err error) {
	for _, r := range s.References {
		if r.XML == nil || r.Whole {
			continue
		}
		doc, err := c14n.Parse(r.XML)
		if err != nil {
			return nil, err
		}
		if !c14n.Is(doc.Root(), xadesNamespace, "SignedProperties") {
			continue
		}
		for _, version := range []string{"SigningCertificate", "SigningCertificateV2"} {
			for _, e := range descend([]*etree.Element{doc.Root()}, xadesNamespace, "SignedSignatureProperties", version, "Cert", "CertDigest") {
				pin, err := ReadDigest(e)
				if err != nil {
					return nil, err
				}
				pins = append(pins, pin)
			}
		}
	}
	return pins, nil
}
