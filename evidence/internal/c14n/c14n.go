// Package c14n reads XML strictly and within caps, and gives the canonical forms
// that RFC 6283 and XML signatures hash: Canonical XML 1.0 and 1.1, and Exclusive
// XML Canonicalization.
//
// It takes any subset of a document in which attributes and namespaces go with their
// element, since the XPath filters of signatures select such subsets.
package c14n

import (
	"bytes"
	"fmt"
	"io"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
)

// The identifiers of the methods that drop comments.
const (
	Inclusive   = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	Inclusive11 = "http://www.w3.org/2006/12/xml-c14n11"
	Exclusive   = "http://www.w3.org/2001/10/xml-exc-c14n#"
)

// A Method is a canonicalisation. The zero value is [Inclusive].
type Method struct {
	exclusive, version11, comments bool
	prefixes                       []string // whose declarations an exclusive method keeps
}

var methods = map[string]Method{
	Inclusive:                     {},
	Inclusive + "#WithComments":   {comments: true},
	Inclusive11:                   {version11: true},
	Inclusive11 + "#WithComments": {version11: true, comments: true},
	Exclusive:                     {exclusive: true},
	Exclusive + "WithComments":    {exclusive: true, comments: true},
}

// Named returns the method with the given URI.
func Named(uri string) (Method, error) {
	m, ok := methods[uri]
	if !ok {
		return m, algo.UnsupportedError(fmt.Sprintf("canonicalisation %.100q", uri))
	}
	return m, nil
}

// WithPrefixes returns an exclusive method that keeps the declarations of the
// prefixes in an InclusiveNamespaces list.
func (m Method) WithPrefixes(list string) (Method, error) {
	m.prefixes = strings.Fields(list)
	if !m.exclusive || len(m.prefixes) > maxNamespaces {
		return m, algo.UnsupportedError(fmt.Sprintf("canonicalisation with the prefix list %.100q", list))
	}
	for i, prefix := range m.prefixes {
		if prefix == "#default" {
			m.prefixes[i] = ""
		}
	}
	return m, nil
}

// KeepsComments reports whether comments are part of the canonical form.
func (m Method) KeepsComments() bool { return m.comments }

// Element returns the canonical form of e as if it had only the given children.
func (m Method) Element(e *etree.Element, children []etree.Token) ([]byte, error) {
	var out bytes.Buffer
	err := m.write(&out, e, children, func(etree.Token) bool { return true }, &Budget{spent: maxSteps - maxHeldSteps})
	return out.Bytes(), err
}

// Document returns the canonical form of a whole document.
func (m Method) Document(doc *etree.Document) ([]byte, error) {
	return m.Element(&doc.Element, doc.Child)
}

// Subset writes the canonical form of those nodes of top, an element or a document,
// that keep reports true for. An element that is left out may have children that are not.
func (m Method) Subset(out io.Writer, top *etree.Element, keep func(etree.Token) bool, budget *Budget) error {
	return m.write(out, top, top.Child, keep, budget)
}

// A step is about the work of hashing one byte.
const (
	maxSteps     = 1 << 30
	maxHeldSteps = 1 << 28 // for a result that is held in memory

	// NodeSteps is the cost of looking at one node.
	NodeSteps = 16
)

// A Budget caps the work that a stranger's XML can ask for. It counts steps and not
// seconds, so every machine gives the same verdict. The zero value is a full budget.
type Budget struct{ spent int64 }

// Spend takes steps from the budget, and returns [Budget.Err].
func (b *Budget) Spend(steps int) error {
	b.spent += int64(steps)
	return b.Err()
}

// Err returns a [CapError] once the budget is used up.
func (b *Budget) Err() error {
	if b.spent > maxSteps {
		return CapError("the XML exceeds the cap on the work of checking it")
	}
	return nil
}
