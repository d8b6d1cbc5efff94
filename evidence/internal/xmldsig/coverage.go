package xmldsig

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/c14n"
)

// ASiCNamespace is that of XAdESSignatures, which holds signatures and nothing else.
const ASiCNamespace = "http://uri.etsi.org/02918/v1.2.1#"

// signatureNamespaces start those of the elements that signatures are made of.
var signatureNamespaces = []string{
	Namespace, c14n.Exclusive, filter2Transform, more2001, more2007, "http://www.w3.org/2009/xmldsig11#",
	"http://uri.etsi.org/01903/", "http://uri.etsi.org/19132/", "urn:ietf:params:xml:ns:ers",
}

const ubl = "urn:oasis:names:specification:ubl:schema:xsd:"

// ublWrappers are the elements around a signature in a UBL invoice, each with its parent.
var ublWrappers = map[string]struct{ namespace, parent string }{
	"UBLDocumentSignatures": {ubl + "CommonSignatureComponents-2", "ExtensionContent"},
	"SignatureInformation":  {ubl + "SignatureAggregateComponents-2", "UBLDocumentSignatures"},
	"ID":                    {ubl + "CommonBasicComponents-2", "SignatureInformation"},
	"ReferencedSignatureID": {ubl + "SignatureBasicComponents-2", "SignatureInformation"},
}

// Uncovered names the first thing in the document that the signature does not cover,
// apart from signatures. It is nil if there is none.
//
// One reference has to cover it all, since several would not fix where their parts lie.
// If the document is nothing but signatures, then its content is their objects.
func (s *Signed) Uncovered() error {
	root := s.in.tree.Root()
	if isSignature(root) || c14n.Is(root, ASiCNamespace, "XAdESSignatures") {
		if !slices.ContainsFunc(s.References, func(r Reference) bool { return r.isContent(s) }) {
			return errors.New("it signs no content")
		}
		return s.describe(s.besideSignatures(s.in.node()))
	}
	var first etree.Token
	for _, r := range s.References {
		if r.set == nil || !r.set.has(root) {
			continue
		}
		left := s.leftOut(r.set, s.in.node())
		if left == nil {
			return s.describe(nil)
		}
		first = cmp.Or(first, left)
	}
	return s.describe(cmp.Or(first, etree.Token(root)))
}

// Smuggled is [Signed.Uncovered] for what lies within the signature itself.
func (s *Signed) Smuggled() error { return s.describe(s.smuggled(s.Element)) }

// Covers reports whether one reference covers e and all in it.
func (s *Signed) Covers(e *etree.Element) bool { return s.covers(e, isComment) }

func (s *Signed) covers(t etree.Token, excused test) bool {
	return slices.ContainsFunc(s.References, func(r Reference) bool {
		return r.set != nil && r.set.has(t) && r.set.lacks(t, excused) == nil
	})
}

// isContent reports whether r is to something other than what a signature says of itself.
func (r Reference) isContent(s *Signed) bool {
	return r.set == nil || r.set.top.Tag != "KeyInfo" && r.manifests() == nil && (s.Properties == nil || !r.set.has(s.Properties))
}

// leftOut returns the first node below e that is not in the set, and is no signature.
func (s *Signed) leftOut(set *nodeSet, e *etree.Element) etree.Token {
	var splitter etree.Token // what is left out after text: many programs read no further than that
	afterText := false
	for _, child := range e.Child {
		inner, _ := child.(*etree.Element)
		var left etree.Token
		switch {
		case isText(child) && splitter != nil:
			left = splitter
		case set.has(child) && inner != nil:
			left = s.leftOut(set, inner)
		case set.has(child):
			afterText = afterText || isText(child)
		default:
			left = s.unlessSignature(child)
			if afterText {
				splitter = child
			}
		}
		if left != nil {
			return left
		}
	}
	return nil
}

// unlessSignature returns t or the first node in it that is neither part of a signature
// nor one of the elements that only hold signatures.
func (s *Signed) unlessSignature(t etree.Token) etree.Token {
	e, ok := t.(*etree.Element)
	if !ok {
		return t
	}
	wrapper, isUBL := ublWrappers[e.Tag]
	switch namespace := s.in.namespaceOf(e); {
	case e.Tag == "Signature" && namespace == Namespace:
		return s.smuggled(e)
	case e.Tag == "XAdESSignatures" && namespace == ASiCNamespace && e == s.in.tree.Root():
	case !isUBL || namespace != wrapper.namespace || e.Parent().Tag != wrapper.parent:
		return e
	case wrapper.parent == "SignatureInformation" && len(e.ChildElements()) == 0:
		return nil // it is a label
	}
	return s.besideSignatures(e)
}

// besideSignatures returns the first content in e, which should hold only signatures.
func (s *Signed) besideSignatures(e *etree.Element) etree.Token {
	for _, child := range e.Child {
		if isBlank(child) || isComment(child) {
			continue
		}
		if left := s.unlessSignature(child); left != nil {
			return left
		}
	}
	return nil
}

// smuggled returns the first node in e, a signature or a part of one, that s does not
// cover and that is no part of a signature.
func (s *Signed) smuggled(e *etree.Element) etree.Token {
	isObject, hasText := e.Tag == "Object" && isSignature(e.Parent()), slices.ContainsFunc(e.Child, isText)
	for _, child := range e.Child {
		inner, _ := child.(*etree.Element)
		var belongs bool
		switch {
		case s.in.budget.Spend(c14n.NodeSteps) != nil:
			return child
		case inner != nil && inner == s.Properties || isBlank(child):
			continue
		case inner != nil:
			belongs = s.belongs(inner, isObject)
		case isComment(child):
			belongs = !isObject || !hasText
		default:
			belongs = !isObject && e.Tag != "Signature"
		}
		if !belongs && !s.covers(child, nil) {
			return child
		}
		if belongs && inner != nil {
			if left := s.smuggled(inner); left != nil {
				return left
			}
		}
	}
	return nil
}

// belongs reports whether e is something that a signature may have unsigned in that place.
func (s *Signed) belongs(e *etree.Element, inObject bool) bool {
	namespace := s.in.namespaceOf(e)
	switch {
	case inObject:
		return IsXAdES(e, "QualifyingProperties")
	case e.Parent().Tag == "Signature":
		return namespace == Namespace && slices.Contains([]string{"SignedInfo", "SignatureValue", "KeyInfo", "Object"}, e.Tag)
	case e.Tag == "SignedProperties" && signatureAround(e) == s.Element:
		return false
	}
	return slices.ContainsFunc(signatureNamespaces, func(start string) bool { return strings.HasPrefix(namespace, start) })
}

func signatureAround(e *etree.Element) *etree.Element {
	for e != nil && !isSignature(e) {
		e = e.Parent()
	}
	return e
}

func isBlank(t etree.Token) bool {
	data, ok := t.(*etree.CharData)
	return ok && strings.Trim(data.Data, " \t\r\n") == ""
}

func isText(t etree.Token) bool {
	_, ok := t.(*etree.CharData)
	return ok && !isBlank(t)
}

// describe returns the error for a node that is not covered, or nil for none.
func (s *Signed) describe(t etree.Token) error {
	if err := s.in.budget.Err(); err != nil || t == nil {
		return err
	}
	what := "text"
	switch t := t.(type) {
	case *etree.Element:
		what = fmt.Sprintf("the element %.60q", t.FullTag())
	case *etree.Comment:
		what = "a comment"
	case *etree.ProcInst:
		what = fmt.Sprintf("the instruction %.60q", t.Target)
	}
	if parent := t.Parent(); parent.Tag != "" {
		what += fmt.Sprintf(" in %.60q", parent.FullTag())
	}
	return errors.New("it does not cover " + what)
}
