package xmldsig

import (
	"errors"
	"fmt"
	"io"
	"regexp"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/docsig"
)

// The transforms, besides the canonicalisations.
const (
	envelopedTransform = Namespace + "enveloped-signature"
	base64Transform    = Namespace + "base64"
	xpathTransform     = "http://www.w3.org/TR/1999/REC-xpath-19991116"
	filter2Transform   = "http://www.w3.org/2002/06/xmldsig-filter2"
)

const maxFilters = 16 // in one reference

// An operation says how a filter changes a set, as in XPath Filter 2.0.
type operation string

const (
	intersect operation = "intersect"
	subtract  operation = "subtract"
	union     operation = "union"
)

// A filter is an operation with some nodes and all that is below them.
type filter struct {
	operation
	nodes []etree.Token
}

// A nodeSet is what a reference selects of a document, and how that becomes bytes.
type nodeSet struct {
	doc      *Document
	top      *etree.Element // an element, or the document's node
	comments bool

	marks      map[etree.Token]uint32 // a bit for each filter that has the node
	transforms [][]operation          // the filters, in the order of their bits
	filters    int
	byXPath    bool

	method *c14n.Method // if a transform names one
	base64 bool         // only the text counts, and is decoded
}

var xpointerID = regexp.MustCompile(`^#xpointer\(id\(['"]([^'"]*)['"]\)\)$`)

// selectBy returns what a URI into the document stands for. An empty one and a bare
// ID select no comments (section 4.4.3.3).
func (d *Document) selectBy(uri string) (n *nodeSet, err error) {
	n = &nodeSet{doc: d, top: d.node(), marks: map[etree.Token]uint32{}, comments: strings.HasPrefix(uri, "#xpointer(")}
	switch id := xpointerID.FindStringSubmatch(uri); {
	case uri == "" || uri == "#xpointer(/)":
	case id != nil:
		n.top, err = d.find(id[1])
	case strings.ContainsAny(uri, "(%"):
		err = algo.UnsupportedError(fmt.Sprintf("the XPointer %.100q", uri))
	default:
		n.top, err = d.find(uri[1:])
	}
	return n, err
}

// transform takes any filters, and then a canonicalisation or base64. Other
// transforms, such as XSLT, can compute anything.
func (n *nodeSet) transform(transforms []*etree.Element, signature *etree.Element) error {
	for _, e := range transforms {
		if n.method != nil || n.base64 {
			return algo.UnsupportedError("a transform after the canonicalisation or decoding")
		}
		if err := n.apply(e, signature); err != nil {
			return err
		}
	}
	n.comments = n.comments && n.method != nil && n.method.KeepsComments()
	return nil
}

func (n *nodeSet) apply(e, signature *etree.Element) error {
	switch uri := c14n.Attribute(e, "Algorithm"); uri {
	case envelopedTransform:
		if IsXAdES(n.top, "SignedProperties") && within(n.top, signature) { // some tools write this, and then do not do it
			return algo.UnsupportedError("the enveloped-signature transform of the signed properties")
		}
		if within(n.top, signature) {
			return errors.New("a reference leaves out all that it refers to")
		}
		return n.add(filter{subtract, []etree.Token{signature}})
	case xpathTransform:
		return n.applyXPath(e)
	case filter2Transform:
		return n.applyFilter2(e)
	case base64Transform:
		n.base64 = true
		return nil
	default:
		if _, err := c14n.Named(uri); err != nil {
			return algo.UnsupportedError(fmt.Sprintf("the transform %.100q", uri))
		}
		method, err := Canonicalisation(e)
		n.method = &method
		return err
	}
}

func (n *nodeSet) applyXPath(transform *etree.Element) error {
	e, err := c14n.Child(transform, Namespace, "XPath")
	if err != nil {
		return algo.UnsupportedError("an XPath transform without one expression")
	}
	x := newXPath(n.doc, e)
	filters := x.nodeFilters()
	if err := x.end(); err != nil {
		return err
	}
	n.byXPath = true
	return n.add(filters...)
}

func (n *nodeSet) applyFilter2(transform *etree.Element) error {
	var filters []filter
	for _, e := range c14n.Children(transform, filter2Transform, "XPath") {
		x := newXPath(n.doc, e)
		f := filter{operation(c14n.Attribute(e, "Filter")), x.union()}
		if f.operation != intersect && f.operation != subtract && f.operation != union {
			x.refuse()
		}
		if err := x.end(); err != nil {
			return err
		}
		filters = append(filters, f)
	}
	if len(filters) == 0 {
		return algo.UnsupportedError("an XPath filter without an expression")
	}
	n.byXPath = true
	return n.add(filters...)
}

// add narrows the set by the filters of one transform.
func (n *nodeSet) add(filters ...filter) error {
	var operations []operation
	for _, f := range filters {
		if n.filters == maxFilters {
			return docsig.Exceeds(maxFilters, "filters in a reference")
		}
		for _, t := range f.nodes {
			n.marks[t] |= 1 << n.filters
		}
		operations, n.filters = append(operations, f.operation), n.filters+1
	}
	n.transforms = append(n.transforms, operations)
	return nil
}

// has reports whether a node goes into the digest. None does once the budget is used up.
func (n *nodeSet) has(t etree.Token) bool {
	marks, inside := n.marks[t], t == etree.Token(n.top)
	for above := t.Parent(); above != nil && n.doc.budget.Spend(c14n.NodeSteps/2) == nil; above = above.Parent() {
		marks, inside = marks|n.marks[above], inside || above == n.top
	}
	_, isText := t.(*etree.CharData)
	if !inside || n.doc.budget.Err() != nil || n.base64 && !isText || !n.comments && isComment(t) {
		return false
	}
	for _, operations := range n.transforms {
		stays := true
		for _, op := range operations {
			switch marked := marks&1 != 0; op {
			case intersect:
				stays = stays && marked
			case subtract:
				stays = stays && !marked
			case union:
				stays = stays || marked
			}
			marks >>= 1
		}
		if !stays {
			return false
		}
	}
	return true
}

// lacks returns the first node, of t and those below it, that is not in the set and
// not excused. It is nil if there is none.
func (n *nodeSet) lacks(t etree.Token, excused test) (first etree.Token) {
	present := func(t etree.Token) bool {
		if t != etree.Token(n.doc.node()) && !n.has(t) && (excused == nil || !excused(t)) {
			first = t
		}
		return first == nil
	}
	if present(t) {
		below(t, true, present)
	}
	return first
}

func (n *nodeSet) fromRoot() bool { return n.top == n.doc.node() || n.top == n.doc.tree.Root() }

// isDocument reports whether the set is the root element, less at most the signature.
func (n *nodeSet) isDocument() bool { return n.fromRoot() && !n.byXPath && !n.base64 }

// write gives the bytes that are hashed, by the given method unless a transform has said how.
func (n *nodeSet) write(w io.Writer, method c14n.Method) error {
	if n.method != nil {
		method = *n.method
	}
	if !n.base64 {
		return method.Subset(w, n.top, n.has, n.doc.budget)
	}
	var text strings.Builder
	below(n.top, true, func(t etree.Token) bool {
		if n.has(t) {
			text.WriteString(t.(*etree.CharData).Data)
		}
		return n.doc.budget.Err() == nil
	})
	return decode(w, text.String(), n.doc.budget)
}

func decode(w io.Writer, base64 string, budget *c14n.Budget) error {
	if err := budget.Spend(2 * len(base64)); err != nil {
		return err
	}
	b, err := c14n.Base64(base64)
	if err != nil {
		return errors.New("what a reference decodes is not base64")
	}
	_, err = w.Write(b)
	return err
}

func within(e, ancestor *etree.Element) bool {
	for e != nil && e != ancestor {
		e = e.Parent()
	}
	return e != nil
}

func isComment(t etree.Token) bool {
	_, ok := t.(*etree.Comment)
	return ok
}
