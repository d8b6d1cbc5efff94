// Package c14n gives the canonical forms of XML that RFC 6283 and XML
// signatures hash.
//
// goxmldsig does the canonicalising. This package adds what it leaves to its
// caller: strict parsing within caps, the context of an element, the nodes
// around the root, and the repair of two faults.
package c14n

import (
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
	dsig "github.com/russellhaering/goxmldsig"

	"mopsfs/evidence/internal/algo"
)

// A Method is a canonicalisation.
type Method struct {
	library  dsig.Canonicalizer
	comments bool
	// inherits reports whether an ancestor's attribute xml:name is carried down.
	inherits func(name string) bool
	omitted  *etree.Element
}

func always(string) bool        { return true }
func never(string) bool         { return false }
func langOrSpace(n string) bool { return n == "lang" || n == "space" }

// The library is always asked to keep comments, and handed none that are not
// wanted: it takes quadratic time to drop them.
var (
	inclusive = dsig.MakeC14N11WithCommentsCanonicalizer() // the same as 1.0 for an element without a parent
	exclusive = dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList("")

	methods = map[dsig.AlgorithmID]Method{
		dsig.CanonicalXML10RecAlgorithmId:                   {inclusive, false, always, nil},
		dsig.CanonicalXML10WithCommentsAlgorithmId:          {inclusive, true, always, nil},
		dsig.CanonicalXML11AlgorithmId:                      {inclusive, false, langOrSpace, nil},
		dsig.CanonicalXML11WithCommentsAlgorithmId:          {inclusive, true, langOrSpace, nil},
		dsig.CanonicalXML10ExclusiveAlgorithmId:             {exclusive, false, never, nil},
		dsig.CanonicalXML10ExclusiveWithCommentsAlgorithmId: {exclusive, true, never, nil},
	}
)

// Named returns the method with the given URI.
func Named(uri string) (Method, error) {
	m, ok := methods[dsig.AlgorithmID(uri)]
	if !ok {
		return m, algo.UnsupportedError(fmt.Sprintf("canonicalisation %.100q", uri))
	}
	return m, nil
}

// WithPrefixes returns an exclusive method that keeps the declarations of the
// prefixes in an InclusiveNamespaces list.
func (m Method) WithPrefixes(list string) (Method, error) {
	if m.library != exclusive || slices.Contains(strings.Fields(list), "#default") {
		return m, algo.UnsupportedError(fmt.Sprintf("canonicalisation with the prefix list %.100q", list))
	}
	m.library = dsig.MakeC14N10ExclusiveWithCommentsCanonicalizerWithPrefixList(list)
	return m, nil
}

// WithoutComments returns a method that drops comments, whatever its name says.
func (m Method) WithoutComments() Method {
	m.comments = false
	return m
}

// Without returns a method that leaves out e, at whatever depth it lies.
func (m Method) Without(e *etree.Element) Method {
	m.omitted = e
	return m
}

// Element returns the canonical form of e as if it had only the given children.
func (m Method) Element(e *etree.Element, children []etree.Token) ([]byte, error) {
	detached := m.clone(e, children)
	for above := e.Parent(); above != nil; above = above.Parent() {
		for _, a := range above.Attr {
			hidden := slices.ContainsFunc(detached.Attr, func(b etree.Attr) bool { return a.Space == b.Space && a.Key == b.Key })
			if !hidden && (declares(a) || a.Space == "xml" && m.inherits(a.Key)) {
				detached.CreateAttr(a.FullKey(), a.Value)
			}
		}
	}
	faulty := needsRepair(detached)
	b, err := m.library.Canonicalize(detached)
	if err != nil || !faulty {
		return b, err
	}
	doc, err := Parse(b)
	if err != nil {
		return nil, err
	}
	repair(doc.Root(), "")
	doc.WriteSettings = canonical
	return doc.WriteToBytes()
}

var canonical = etree.WriteSettings{CanonicalAttrVal: true, CanonicalEndTags: true, CanonicalText: true}

// clone copies e with the given children, less what m drops.
func (m Method) clone(e *etree.Element, children []etree.Token) *etree.Element {
	out := etree.NewElement(e.FullTag())
	for _, a := range e.Attr {
		out.CreateAttr(a.FullKey(), a.Value)
	}
	for _, child := range children {
		switch child := child.(type) {
		case *etree.Element:
			if child != m.omitted {
				out.AddChild(m.clone(child, child.Child))
			}
		case *etree.CharData:
			out.CreateText(child.Data)
		case *etree.ProcInst:
			out.CreateProcInst(child.Target, child.Inst)
		case *etree.Comment:
			if m.comments {
				out.CreateComment(child.Data)
			}
		}
	}
	return out
}

// Document returns the canonical form of a whole document.
func (m Method) Document(doc *etree.Document) ([]byte, error) {
	var out []byte
	for _, child := range doc.Child {
		var part []byte
		switch child := child.(type) {
		case *etree.Element:
			var err error
			if part, err = m.Element(child, child.Child); err != nil {
				return nil, err
			}
		case *etree.ProcInst:
			if part = []byte("<?" + child.Target + " " + child.Inst + "?>"); child.Inst == "" {
				part = []byte("<?" + child.Target + "?>")
			}
		case *etree.Comment:
			if m.comments {
				part = []byte("<!--" + child.Data + "-->")
			}
		}
		if len(out) > 0 && len(part) > 0 {
			out = append(out, '\n')
		}
		out = append(out, part...)
	}
	return out, nil
}
