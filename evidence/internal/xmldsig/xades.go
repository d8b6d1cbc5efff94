package xmldsig

import (
	"bytes"
	"cmp"
	"errors"
	"slices"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

// The namespaces of XAdES: today's, and that of what version 1.4.1 added to it.
const (
	XAdES    = "http://uri.etsi.org/01903/v1.3.2#"
	XAdES141 = "http://uri.etsi.org/01903/v1.4.1#"

	xades111 = "http://uri.etsi.org/01903/v1.1.1#"
	xades122 = "http://uri.etsi.org/01903/v1.2.2#"
)

// IsXAdES reports whether e has that name in any version of XAdES.
func IsXAdES(e *etree.Element, name string) bool {
	return e.Tag == name && slices.Contains([]string{XAdES, XAdES141, xades122, xades111}, e.NamespaceURI())
}

// Qualifying returns the signature's QualifyingProperties, of which there should be one.
func (s Signature) Qualifying() (found []*etree.Element) {
	for _, object := range c14n.Children(s.Element, Namespace, "Object") {
		for _, e := range object.ChildElements() {
			if IsXAdES(e, "QualifyingProperties") {
				found = append(found, e)
			}
		}
	}
	return found
}

// findProperties sets s.Properties. It goes by the references and not by the place, or
// moving them would rid the signature of the certificate that they name.
func (s *Signed) findProperties() error {
	for _, r := range s.References {
		if r.set == nil {
			continue
		}
		for _, e := range r.set.properties() {
			switch {
			case s.Properties == e:
			case s.Properties != nil:
				return ber.UnsupportedError("the signature covers more than one SignedProperties")
			case signatureAround(e) != s.Element:
				return errors.New("the signed properties lie outside the signature")
			default:
				s.Properties = e
			}
		}
	}
	return nil
}

// properties returns the SignedProperties that are wholly in the set, and at most two
// levels below its top. A reference may lead to the Object around them.
func (n *nodeSet) properties() (found []*etree.Element) {
	level := []*etree.Element{n.top}
	for depth := 0; depth < 3 && !n.fromRoot(); depth++ {
		var next []*etree.Element
		for _, e := range level {
			if IsXAdES(e, "SignedProperties") && n.lacks(e, isComment) == nil {
				found = append(found, e)
			} else if e.Tag == "Object" || e.Tag == "QualifyingProperties" {
				next = append(next, e.ChildElements()...)
			}
		}
		level = next
	}
	return found
}

// candidates returns the certificates that may be the signer's, and the rest of KeyInfo.
func (s *Signed) candidates(others []*pki.Certificate) (named, unnamed []*pki.Certificate, err error) {
	enclosed := s.Enclosed()
	if len(enclosed) > maxCertificates {
		return nil, nil, docsig.Exceeds(maxCertificates, "certificates in a KeyInfo")
	}
	pins, err := s.pins()
	for _, der := range enclosed {
		c, unreadable := pki.ParseCertificate(der)
		switch {
		case unreadable != nil:
		case len(pins) == 0 || s.pinned(pins, c):
			named = append(named, c)
		default:
			unnamed = append(unnamed, c)
		}
	}
	if len(named) == 0 {
		named = slices.DeleteFunc(slices.Clone(others), func(c *pki.Certificate) bool { return !s.pinned(pins, c) })
	}
	// The issuers' may be named too.
	issuer := map[bool]int{true: 1}
	slices.SortStableFunc(named, func(a, b *pki.Certificate) int { return cmp.Compare(issuer[a.IsCA], issuer[b.IsCA]) })
	return named, unnamed, err
}

func (s *Signed) pinned(pins []Digest, c *pki.Certificate) bool {
	return s.in.budget.Spend(len(pins)*len(c.Raw)) == nil &&
		slices.ContainsFunc(pins, func(pin Digest) bool { return bytes.Equal(algo.Sum(pin.Hash, c.Raw), pin.Value) })
}

// pins returns the digests of certificates in the signed properties.
func (s *Signed) pins() (pins []Digest, err error) {
	if err := s.findProperties(); err != nil || s.Properties == nil {
		return nil, err
	}
	namespace, digestNamespace := s.Properties.NamespaceURI(), Namespace
	if namespace == xades111 {
		digestNamespace = xades111
	}
	for _, version := range []string{"SigningCertificate", "SigningCertificateV2"} {
		for _, e := range Descend(s.Properties, namespace, "SignedSignatureProperties", version, "Cert", "CertDigest") {
			pin, err := readDigest(e, digestNamespace)
			if err != nil {
				return nil, ber.UnsupportedError("the digest of the signing certificate cannot be read: " + err.Error())
			}
			pins = append(pins, pin)
		}
	}
	return pins, nil
}
