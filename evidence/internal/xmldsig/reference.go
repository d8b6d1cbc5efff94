package xmldsig

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
)

const (
	envelopedTransform = Namespace + "enveloped-signature"
	defaultTransform   = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
)

// Files returns the hash of the file that a signature refers to by uri, such as a
// member of the same container. The URI is the signer's text, not yet decoded.
type Files func(uri string, h crypto.Hash) ([]byte, error)

// A Reference is one thing that a signature was found to cover.
type Reference struct {
	URI, Type string
	// XML is the canonical form that was hashed, or nil for a file.
	XML []byte
	// Whole says that XML is that of the root element, less the signature.
	Whole bool
}

// inner reports whether a URI points into the signature's own document.
func inner(uri string) bool { return uri == "" || uri[0] == '#' }

func (s Signature) checkReferences(signed *Signed, signedInfo *etree.Element, files Files) error {
	elements := c14n.Children(signedInfo, Namespace, "Reference")
	if len(elements) == 0 {
		return errors.New("the signature refers to nothing")
	}
	passes := 0
	for _, e := range elements {
		r := Reference{URI: c14n.Attribute(e, "URI"), Type: c14n.Attribute(e, "Type")}
		want, err := ReadDigest(e)
		if err != nil {
			return err
		}
		if inner(r.URI) {
			passes++
		}
		if passes > maxInnerReferences {
			return algo.UnsupportedError(fmt.Sprintf("a signature beyond the cap of %d references into its document", maxInnerReferences))
		}
		got, err := s.hash(&r, e, want.Hash, files)
		if err != nil {
			return err
		}
		if !bytes.Equal(got, want.Value) {
			return fmt.Errorf("%s was changed after it was signed", r.name())
		}
		signed.References, signed.Algorithms = append(signed.References, r), append(signed.Algorithms, pki.Algorithms{Hash: want.Hash})
	}
	return nil
}

func (r Reference) name() string {
	if r.Whole {
		return "the document"
	}
	return fmt.Sprintf("%.100q", r.URI)
}

// hash returns the hash of what the Reference element e points to, and completes r.
func (s Signature) hash(r *Reference, e *etree.Element, h crypto.Hash, files Files) ([]byte, error) {
	transforms := transformsOf(e)
	switch {
	case e.SelectAttr("URI") == nil:
		return nil, algo.UnsupportedError("a reference without a URI")
	case inner(r.URI):
		err := s.canonicalise(r, transforms)
		return algo.Sum(h, r.XML), err
	case files == nil:
		return nil, fmt.Errorf("the signature refers to %.100q, which is outside the document", r.URI)
	case len(transforms) > 0:
		return nil, algo.UnsupportedError("a transform of a file")
	}
	return files(r.URI, h)
}

func transformsOf(reference *etree.Element) []*etree.Element {
	return descend([]*etree.Element{reference}, Namespace, "Transforms", "Transform")
}

// canonicalise takes two transforms, each optional: the one that leaves out the
// signature, then a canonicalisation. Others can select or compute anything.
func (s Signature) canonicalise(r *Reference, transforms []*etree.Element) error {
	var omitted *etree.Element
	if len(transforms) > 0 && c14n.Attribute(transforms[0], "Algorithm") == envelopedTransform {
		omitted, transforms = s.element, transforms[1:]
	}
	method, err := c14n.Named(defaultTransform)
	if len(transforms) > 0 {
		method, err = canonicalisation(transforms[0])
	}
	switch {
	case err != nil:
		return err
	case len(transforms) > 1:
		return algo.UnsupportedError("a transform after the canonicalisation")
	case strings.HasPrefix(r.URI, "#xpointer("):
		return algo.UnsupportedError("a reference by XPointer")
	}
	// An empty URI and a bare ID both select no comments (section 4.4.3.3).
	method = method.WithoutComments().Without(omitted)
	target := s.in.tree.Root()
	if r.URI != "" {
		target = s.in.byID[r.URI[1:]]
	}
	switch {
	case target == nil:
		return fmt.Errorf("the signature refers to %.100q, and no element has that ID", r.URI)
	case omitted != nil && within(target, omitted):
		return errors.New("a reference leaves out all that it refers to")
	case r.URI == "":
		r.XML, err = method.Document(s.in.tree)
	default:
		r.XML, err = method.Element(target, target.Child)
	}
	r.Whole = target == s.in.tree.Root()
	return err
}

func within(e, ancestor *etree.Element) bool {
	for e != nil && e != ancestor {
		e = e.Parent()
	}
	return e != nil
}

// A FileDigest is the digest that some XML gives for a file.
type FileDigest struct {
	URI string
	Digest
}

// FileDigests returns the digests that the signature gives for the bytes of files,
// as far as they can be read. It checks nothing: they are for a caller who knows
// by other means when the document existed, and does not ask who wrote it.
func (s Signature) FileDigests() (found []FileDigest) {
	for _, e := range descend([]*etree.Element{s.element}, Namespace, "SignedInfo", "Reference") {
		uri := c14n.Attribute(e, "URI")
		digest, err := ReadDigest(e)
		if err == nil && !inner(uri) && len(transformsOf(e)) == 0 {
			found = append(found, FileDigest{uri, digest})
		}
	}
	return found
}
