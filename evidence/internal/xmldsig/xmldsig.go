// Package xmldsig checks XML signatures (W3C XML Signature 1.1), and the signing
// certificate that XAdES pins in them. Whether the signer is trusted is for the
// caller to say.
//
// Attacks on XML signatures make a program read something other than what was
// hashed: a wrapped copy, a second element with the same ID, text cut short by a
// comment. So a check never answers "this document is good". It hands back the
// very bytes that were hashed, and callers parse those. The checker reads its own
// instructions in the same way, from the canonical form of SignedInfo.
//
// A DOCTYPE is refused, and nothing outside the document is read, except through
// the caller's [Files].
package xmldsig

import (
	"cmp"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
	"mopsfs/info"
)

// Caps on a signature. Each reference into the document may cost a pass over it.
const (
	maxInnerReferences = 16
	maxCertificates    = 32
)

// A Document is XML in which no two elements have the same ID.
type Document struct {
	tree       *etree.Document
	byID       map[string]*etree.Element
	Signatures []Signature // in the order of the document
}

// A Signature is a ds:Signature element, of which nothing is checked yet.
type Signature struct {
	in      *Document
	element *etree.Element
}

// Parse reads a document, within the caps of [c14n.Parse].
func Parse(b []byte) (*Document, error) {
	tree, err := c14n.Parse(b)
	if err != nil {
		return nil, err
	}
	d := &Document{tree: tree, byID: map[string]*etree.Element{}}
	if err := d.index(tree.Root()); err != nil {
		return nil, err
	}
	return d, nil
}

// index takes for an ID what any common verifier would: Id, ID, id and xml:id.
func (d *Document) index(e *etree.Element) error {
	for _, a := range e.Attr {
		if !strings.EqualFold(a.Key, "id") || a.Space != "" && a.Space != "xml" {
			continue
		}
		id := strings.TrimSpace(a.Value)
		if other := d.byID[id]; other != nil && other != e {
			return fmt.Errorf("two elements have the ID %.60q", id)
		}
		d.byID[id] = e
	}
	if c14n.Is(e, Namespace, "Signature") {
		d.Signatures = append(d.Signatures, Signature{d, e})
	}
	for _, child := range e.ChildElements() {
		if err := d.index(child); err != nil {
			return err
		}
	}
	return nil
}

// Signed is what a signature that was found right covers.
type Signed struct {
	Certificate *pki.Certificate // whose key made it
	Algorithms  []pki.Algorithms // all that it rests on
	References  []Reference
	// Pinned says that the signature covers a hash of Certificate, as XAdES asks.
	Pinned bool
}

// Verify checks the signature with a certificate that it encloses, and each of
// its references. With nil files, a reference to outside the document is an error.
func (s Signature) Verify(files Files) (*Signed, error) {
	message, signedInfo, err := s.signedInfo()
	if err != nil {
		return nil, err
	}
	signed, candidates, err := s.checkValue(message, signedInfo)
	if err != nil {
		return nil, err
	}
	if err := s.checkReferences(signed, signedInfo, files); err != nil {
		return nil, err
	}
	if err := signed.chooseCertificate(candidates); err != nil {
		return nil, err
	}
	return signed, nil
}

// signedInfo returns the canonical form of SignedInfo, and that form parsed again.
func (s Signature) signedInfo() ([]byte, *etree.Element, error) {
	e, err := c14n.Child(s.element, Namespace, "SignedInfo")
	if err != nil {
		return nil, nil, err
	}
	named, err := c14n.Child(e, Namespace, "CanonicalizationMethod")
	if err != nil {
		return nil, nil, err
	}
	method, err := canonicalisation(named)
	if err != nil {
		return nil, nil, err
	}
	message, err := method.Element(e, e.Child)
	if err != nil {
		return nil, nil, err
	}
	again, err := c14n.Parse(message)
	if err != nil {
		return nil, nil, err
	}
	return message, again.Root(), nil
}

// checkValue returns the enclosed certificates under whose key the signature is right.
func (s Signature) checkValue(message []byte, signedInfo *etree.Element) (signed *Signed, candidates []*pki.Certificate, err error) {
	method, err := signatureMethod(signedInfo)
	if err != nil {
		return nil, nil, err
	}
	value, err := binaryChild(s.element, "SignatureValue")
	if err != nil {
		return nil, nil, err
	}
	if method.Scheme == info.ECDSA {
		value = ecdsaDER(value)
	}
	enclosed, err := s.certificates()
	if err != nil {
		return nil, nil, err
	}
	signed = new(Signed)
	var unsupported error
	for _, c := range enclosed {
		key, err := method.Verify(c.Certificate, message, value, nil)
		if err == nil {
			candidates, signed.Algorithms = append(candidates, c), append(signed.Algorithms, pki.Algorithms{Key: key, Hash: method.Hash})
		} else if algo.Unsupported(err) {
			unsupported = err
		}
	}
	if len(candidates) == 0 {
		return nil, nil, cmp.Or(unsupported, algo.ErrBadSignature)
	}
	return signed, candidates, nil
}

// certificates returns those in KeyInfo that can be read, of which there must be one.
func (s Signature) certificates() (found []*pki.Certificate, err error) {
	elements := descend([]*etree.Element{s.element}, Namespace, "KeyInfo", "X509Data", "X509Certificate")
	if len(elements) > maxCertificates {
		return nil, algo.UnsupportedError(fmt.Sprintf("a signature beyond the cap of %d certificates", maxCertificates))
	}
	for _, e := range elements {
		der, _ := c14n.Base64(c14n.Text(e)) // what is not base64 is no certificate
		if c, err := pki.ParseCertificate(der); err == nil {
			found = append(found, c)
		}
	}
	if len(found) == 0 {
		return nil, algo.UnsupportedError("a signature that does not enclose its signer's certificate")
	}
	return found, nil
}

// descend returns the elements at a path of names below any of elements.
func descend(elements []*etree.Element, namespace string, path ...string) []*etree.Element {
	for _, name := range path {
		var below []*etree.Element
		for _, e := range elements {
			below = append(below, c14n.Children(e, namespace, name)...)
		}
		elements = below
	}
	return elements
}

// ReadEnveloped checks a document that one signature, a child of its root, covers
// whole, with algorithms that the policy accepts at now. It returns the canonical
// form of the document without that signature, and the signer's certificate.
func ReadEnveloped(b []byte, policy *info.Policy, now time.Time) ([]byte, *pki.Certificate, error) {
	d, err := Parse(b)
	switch {
	case err != nil:
		return nil, nil, fmt.Errorf("reading the XML: %w", err)
	case len(d.Signatures) == 0:
		return nil, nil, errors.New("it is not signed")
	case len(d.Signatures) > 1 || d.Signatures[0].element.Parent() != d.tree.Root():
		return nil, nil, errors.New("it must have one signature, directly in its root element")
	}
	signed, err := d.Signatures[0].Verify(nil)
	if err == nil {
		err = signed.checkAlgorithms(policy, now)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("checking its signature: %w", err)
	}
	for _, r := range signed.References {
		if r.Whole {
			return r.XML, signed.Certificate, nil
		}
	}
	return nil, nil, errors.New("its signature does not cover the whole document")
}

func (s *Signed) checkAlgorithms(policy *info.Policy, now time.Time) error {
	for _, used := range s.Algorithms {
		if used.Hash != 0 && !now.Before(policy.HashUntil(used.Hash)) {
			return fmt.Errorf("policy %q does not accept %s now", policy.Name(), info.HashName(used.Hash))
		}
		if used.Key != (info.Key{}) && !now.Before(policy.KeyUntil(used.Key)) {
			return fmt.Errorf("policy %q does not accept %s now", policy.Name(), used.Key)
		}
	}
	return nil
}
