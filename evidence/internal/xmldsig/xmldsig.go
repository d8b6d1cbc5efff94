// Package xmldsig checks XML signatures (W3C XML Signature 1.1), and the signing
// certificate that XAdES pins in them. Whether the signer is trusted is for the
// caller to say.
//
// Attacks on XML signatures make a program read something other than what was
// hashed: a wrapped copy, a second element with the same ID, text cut short by a
// comment. So a check never answers "this document is good". A caller that wants
// to read the document gets the very bytes that were hashed, from [ReadEnveloped].
// One that reports on it asks [Signed.Uncovered], which holds each of its nodes to
// the sets of nodes that were hashed.
//
// A DOCTYPE is refused, and nothing outside the document is read, except through
// the caller's [Files].
package xmldsig

import (
	"bytes"
	"cmp"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
	"mopsfs/info"
)

// MaxSize caps the XML that a caller hands to [Parse], and a file that is transformed.
const MaxSize = 64 << 20

const maxCertificates = 32 // in KeyInfo

// What some work costs, in the steps of a [c14n.Budget].
const (
	parseSteps     = 8       // for each byte
	namespaceSteps = 256     // for looking one up
	keySteps       = 1 << 20 // for trying a key on a signature
)

// A Document is XML that may hold signatures.
type Document struct {
	Signatures []Signature // in the order of the document, those inside others too

	tree      *etree.Document
	byID      map[string]*etree.Element // nil for an ID that several have
	ambiguous error                     // about the first such ID
	budget    *c14n.Budget
}

// A Signature is a ds:Signature element, of which nothing is checked yet.
type Signature struct {
	Element *etree.Element
	Inside  *etree.Element // the nearest signature around it, if there is one
	in      *Document
}

// Parse reads a document, within the caps of [c14n.Parse]. That, and all later
// work on it, is paid for from the budget.
func Parse(b []byte, budget *c14n.Budget) (*Document, error) {
	if err := budget.Spend(parseSteps * len(b)); err != nil {
		return nil, err
	}
	tree, err := c14n.Parse(b)
	if err != nil {
		return nil, err
	}
	d := &Document{tree: tree, byID: map[string]*etree.Element{}, budget: budget}
	d.index(tree.Root(), nil)
	return d, nil
}

// index takes for an ID what any common verifier would: Id, ID and id, under any prefix.
func (d *Document) index(e, inside *etree.Element) {
	for _, a := range e.Attr {
		if !strings.EqualFold(a.Key, "id") || a.Space == "xmlns" {
			continue
		}
		id := strings.TrimSpace(a.Value)
		if other, taken := d.byID[id]; !taken || other == e {
			d.byID[id] = e
			continue
		}
		d.byID[id] = nil
		if d.ambiguous == nil {
			_, d.ambiguous = d.find(id)
		}
	}
	if isSignature(e) {
		d.Signatures, inside = append(d.Signatures, Signature{e, inside, d}), e
	}
	for _, child := range e.ChildElements() {
		d.index(child, inside)
	}
}

func isSignature(e *etree.Element) bool { return c14n.Is(e, Namespace, "Signature") }

// find returns the one element with an ID.
func (d *Document) find(id string) (*etree.Element, error) {
	e, taken := d.byID[id]
	switch {
	case !taken:
		return nil, fmt.Errorf("the signature refers to %.100q, and no element has that ID", "#"+id)
	case e == nil:
		return nil, fmt.Errorf("two elements have the ID %.60q", id)
	}
	return e, nil
}

// node returns the parent of the root element.
func (d *Document) node() *etree.Element { return &d.tree.Element }

// namespaceOf returns "" once the budget is used up.
func (d *Document) namespaceOf(e *etree.Element) string {
	if d.budget.Spend(namespaceSteps) != nil {
		return ""
	}
	return e.NamespaceURI()
}

// Signed is what was found of a signature.
type Signed struct {
	Signature
	// Certificate is that whose key made it. For a signature that is not right it is
	// the one that it seems to be from, or nil.
	Certificate *pki.Certificate
	Algorithms  []pki.Algorithms // all that it rests on
	References  []Reference      // those that are right
	// Properties are the SignedProperties of XAdES that it covers, or nil.
	Properties *etree.Element
}

// Verify checks the signature and each of its references. The signer's certificate
// is in KeyInfo, or is one of others that the signed properties name. With nil files,
// a reference to outside the document is an error.
//
// The result is never nil. What could not be checked is an [errors.ErrUnsupported].
func (s Signature) Verify(files Files, others []*pki.Certificate) (*Signed, error) {
	signed := &Signed{Signature: s}
	signedInfo, err := c14n.Child(s.Element, Namespace, "SignedInfo")
	if err != nil {
		return signed, err
	}
	inReferences := signed.checkReferences(signedInfo, files)
	err = Graver(signed.checkValue(signedInfo, others), inReferences)
	if spent := s.in.budget.Err(); spent != nil {
		err = spent // whatever else was found may be due to that
	}
	return signed, capped(err)
}

// Graver returns the first error, unless only the second shows that something is wrong.
func Graver(a, b error) error {
	if algo.Unsupported(a) && b != nil && !algo.Unsupported(b) {
		return b
	}
	return cmp.Or(a, b)
}

// capped makes a cap that is exceeded a thing that could not be checked.
func capped(err error) error {
	if limit, ok := errors.AsType[c14n.CapError](err); ok {
		return ber.UnsupportedError(limit)
	}
	return err
}

// Canonicalise writes the canonical form of an element of the signature's document.
func (s Signature) Canonicalise(w io.Writer, e *etree.Element, method c14n.Method) error {
	return capped(method.Subset(w, e, func(etree.Token) bool { return true }, s.in.budget))
}

// checkValue finds the certificate under whose key the signature is right. Nothing need
// cover KeyInfo, and anyone can make another certificate for a key, so it must be one
// that the signed properties name, if they name any.
func (s *Signed) checkValue(signedInfo *etree.Element, others []*pki.Certificate) error {
	named, unnamed, err := s.candidates(others)
	candidates := slices.Concat(named, unnamed)
	if len(candidates) > 0 {
		s.Certificate = candidates[0]
	}
	if err != nil {
		return err
	}
	method, message, value, err := s.readValue(signedInfo)
	if err != nil {
		return err
	}
	var unsupported error
	for i, c := range candidates {
		if err := s.in.budget.Spend(keySteps + len(message)); err != nil {
			return err
		}
		key, err := method.Verify(c.Certificate, message, value, nil)
		switch {
		case err == nil && i >= len(named):
			return errors.New("the signer's certificate is not the one that the signature names (SigningCertificate)")
		case err == nil:
			s.Certificate, s.Algorithms = c, append(s.Algorithms, pki.Algorithms{Key: key, Hash: method.Hash})
			return nil
		case algo.Unsupported(err):
			unsupported = err
		}
	}
	if len(named) == 0 {
		s.Certificate = nil
		return ber.UnsupportedError("the signature does not enclose its signer's certificate")
	}
	return cmp.Or(unsupported, algo.ErrBadSignature)
}

// readValue returns the signature's algorithm, the bytes that it signs, and its value.
func (s *Signed) readValue(signedInfo *etree.Element) (method algo.Signature, message, value []byte, err error) {
	named, err := c14n.Child(signedInfo, Namespace, "CanonicalizationMethod")
	if err != nil {
		return method, nil, nil, err
	}
	canonical, err := Canonicalisation(named)
	if err != nil {
		return method, nil, nil, err
	}
	var written bytes.Buffer
	formErr := s.Canonicalise(&written, signedInfo, canonical)
	method, methodErr := signatureMethod(signedInfo)
	value, valueErr := binaryChild(s.Element, Namespace, "SignatureValue")
	if method.Scheme == info.ECDSA {
		value = ecdsaDER(value)
	}
	return method, written.Bytes(), value, cmp.Or(formErr, methodErr, valueErr)
}

// Enclosed returns the certificates in KeyInfo, unread.
func (s Signature) Enclosed() (certificates [][]byte) {
	for _, e := range Descend(s.Element, Namespace, "KeyInfo", "X509Data", "X509Certificate") {
		der, _ := c14n.Base64(c14n.Text(e)) // what is not base64 is no certificate
		certificates = append(certificates, der)
	}
	return certificates
}

// Descend returns the elements at a path of names below top.
func Descend(top *etree.Element, namespace string, path ...string) []*etree.Element {
	elements := []*etree.Element{top}
	for _, name := range path {
		var below []*etree.Element
		for _, e := range elements {
			below = append(below, c14n.Children(e, namespace, name)...)
		}
		elements = below
	}
	return elements
}

// ReadAll returns content that is to be parsed, unless it is past [MaxSize].
func ReadAll(content *docsig.Content) ([]byte, error) {
	r, err := content.Open()
	if err != nil {
		return nil, docsig.ReadError{Err: err}
	}
	defer func() { _ = r.Close() }()
	b, err := io.ReadAll(io.LimitReader(r, MaxSize+1))
	switch {
	case err != nil:
		return nil, docsig.ReadError{Err: err}
	case len(b) > MaxSize:
		return nil, docsig.Exceeds(MaxSize>>20, "MiB for a file that is parsed")
	}
	return b, nil
}
