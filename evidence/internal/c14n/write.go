package c14n

import (
	"bufio"
	"cmp"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
)

var (
	textEscapes  = strings.NewReplacer("&", "&amp;", "<", "&lt;", ">", "&gt;", "\r", "&#xD;")
	valueEscapes = strings.NewReplacer("&", "&amp;", "<", "&lt;", `"`, "&quot;", "\t", "&#x9;", "\n", "&#xA;", "\r", "&#xD;")
)

// A binding gives a prefix its namespace. The default namespace has the prefix "".
type binding struct{ prefix, uri string }

// bindings is a stack, in which later ones hide earlier ones.
type bindings []binding

func (b bindings) lookup(prefix string) string {
	for _, bound := range slices.Backward(b) {
		if bound.prefix == prefix {
			return bound.uri
		}
	}
	if prefix == "xml" {
		return "http://www.w3.org/XML/1998/namespace"
	}
	return ""
}

// with adds the declarations on e.
func (b bindings) with(e *etree.Element) bindings {
	for _, a := range e.Attr {
		if a.Space == "xmlns" {
			b = append(b, binding{a.Key, a.Value})
		} else if declares(a) {
			b = append(b, binding{"", a.Value})
		}
	}
	return b
}

// inScope returns the declarations on e, which may be nil, and above it.
func inScope(e *etree.Element) bindings {
	if e == nil {
		return nil
	}
	return inScope(e.Parent()).with(e)
}

// LookupPrefix returns the namespace that a prefix has at e, or "".
func LookupPrefix(e *etree.Element, prefix string) string { return inScope(e).lookup(prefix) }

// A place is what a node's canonical form depends on, besides the node.
type place struct {
	declared bindings // in the document
	written  bindings // in the output
	settled  int      // how many of declared were in scope at the last element written
	orphan   bool     // the parent is not in the output
}

type writer struct {
	Method
	out    *bufio.Writer
	keep   func(etree.Token) bool
	budget *Budget
	err    error
}

func (m Method) write(out io.Writer, top *etree.Element, children []etree.Token, keep func(etree.Token) bool, budget *Budget) error {
	w := &writer{Method: m, out: bufio.NewWriter(out), keep: keep, budget: budget}
	at := place{declared: inScope(top.Parent()), orphan: true}
	if top.Tag == "" {
		w.document(children, at)
	} else {
		w.element(top, children, at)
	}
	return cmp.Or(w.err, budget.Err(), w.out.Flush())
}

func (w *writer) print(parts ...string) {
	for _, part := range parts {
		if w.budget.Spend(len(part)) == nil {
			_, _ = w.out.WriteString(part) // Flush returns the error
		}
	}
}

// document sets what is around the root element off from it by line ends.
func (w *writer) document(children []etree.Token, at place) {
	before, after := "", "\n"
	for _, child := range children {
		if root, ok := child.(*etree.Element); ok {
			w.element(root, root.Child, at)
			before, after = after, before
		} else if s := w.leaf(child); s != "" {
			w.print(before, s, after)
		}
	}
}

// leaf returns the canonical form of a node that is no element.
func (w *writer) leaf(t etree.Token) string {
	if w.budget.Spend(NodeSteps) != nil || !w.keep(t) {
		return ""
	}
	switch t := t.(type) {
	case *etree.CharData:
		return textEscapes.Replace(t.Data)
	case *etree.ProcInst:
		if t.Inst == "" {
			return "<?" + t.Target + "?>"
		}
		return "<?" + t.Target + " " + t.Inst + "?>"
	case *etree.Comment:
		if w.comments {
			return "<!--" + t.Data + "-->"
		}
	}
	return ""
}

func (w *writer) element(e *etree.Element, children []etree.Token, at place) {
	if w.budget.Spend(NodeSteps*(1+len(e.Attr))) != nil {
		return
	}
	at.declared = at.declared.with(e)
	kept := w.keep(e)
	if kept {
		at.written, at.settled = w.startTag(e, at), len(at.declared)
	}
	at.orphan = !kept
	for _, child := range children {
		if inner, ok := child.(*etree.Element); ok {
			w.element(inner, inner.Child, at)
		} else {
			w.print(w.leaf(child))
		}
	}
	if kept {
		w.print("</", e.FullTag(), ">")
	}
}

// startTag returns the declarations that the output has in scope after it.
func (w *writer) startTag(e *etree.Element, at place) bindings {
	attributes := slices.DeleteFunc(slices.Clone(e.Attr), declares)
	if at.orphan && !w.exclusive {
		attributes = w.inherit(attributes, e)
	}
	prefixes := w.prefixesFor(e, attributes, at)
	_ = w.budget.Spend((len(prefixes) + len(attributes)) * (NodeSteps + 4*len(at.declared))) // print finds that it is used up
	w.print("<", e.FullTag())
	for _, prefix := range prefixes {
		if uri := at.declared.lookup(prefix); uri != at.written.lookup(prefix) {
			at.written = append(at.written, binding{prefix, uri})
			w.attribute(strings.TrimSuffix("xmlns:"+prefix, ":"), uri)
		}
	}
	namespace := func(a etree.Attr) string {
		if a.Space == "" {
			return ""
		}
		return at.declared.lookup(a.Space)
	}
	slices.SortStableFunc(attributes, func(a, b etree.Attr) int {
		return cmp.Or(cmp.Compare(namespace(a), namespace(b)), cmp.Compare(a.Key, b.Key))
	})
	for _, a := range attributes {
		w.attribute(a.FullKey(), a.Value)
	}
	w.print(">")
	return at.written
}

func (w *writer) attribute(name, value string) {
	w.print(" ", name, `="`, valueEscapes.Replace(value), `"`)
}

// prefixesFor returns, in order, those that e declares unless the output has them already.
func (w *writer) prefixesFor(e *etree.Element, attributes []etree.Attr, at place) (prefixes []string) {
	if w.exclusive {
		prefixes = append(slices.Clone(w.prefixes), e.Space)
		for _, a := range attributes {
			if a.Space != "" {
				prefixes = append(prefixes, a.Space)
			}
		}
	} else {
		for _, bound := range at.declared[at.settled:] {
			prefixes = append(prefixes, bound.prefix)
		}
	}
	slices.Sort(prefixes)
	return slices.Compact(prefixes)
}

// inherit adds the xml: attributes that e has from its ancestors.
func (w *writer) inherit(attributes []etree.Attr, e *etree.Element) []etree.Attr {
	for above := e.Parent(); above != nil; above = above.Parent() {
		if w.budget.Spend((1+len(above.Attr))*(1+len(attributes))) != nil {
			break
		}
		for _, a := range above.Attr {
			same := func(b etree.Attr) bool { return b.Space == a.Space && b.Key == a.Key }
			switch {
			case a.Space != "xml":
			case w.version11 && a.Key == "base":
				w.err = algo.UnsupportedError("Canonical XML 1.1 of an element below one with xml:base")
			case (!w.version11 || a.Key == "lang" || a.Key == "space") && !slices.ContainsFunc(attributes, same):
				attributes = append(attributes, a)
			}
		}
	}
	return attributes
}
