package xmldsig

// XPath can compute anything, at any cost. This file reads only the paths that
// signatures use to name parts of a document:
//
//	union     = path { "|" path }
//	path      = "/" | [ "here()" | "id('…')" ] { ( "/" | "//" ) step }
//	step      = [ axis "::" ] ( name | "*" | "node()" ) { "[" condition { "and" condition } "]" } [ "[1]" ]
//	condition = ( "name()" | "local-name()" | "namespace-uri()" | "@" name ) "=" "'…'"
//
// None of them selects an attribute without its element.

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
)

const maxXPath = 1024 // bytes

var xpathToken = regexp.MustCompile(`'[^']*'|"[^"]*"|//|::|[\pL_][\pL\pN_.-]*(?::[\pL_][\pL\pN_.-]*)?|\d+|\S`)

// An xpath is an expression that is evaluated as it is read. After an error it has no tokens.
type xpath struct {
	doc    *Document
	here   *etree.Element // which holds the expression
	tokens []string
	err    error
}

func newXPath(doc *Document, here *etree.Element) *xpath {
	x := &xpath{doc: doc, here: here}
	if source := c14n.Text(here); len(source) <= maxXPath {
		x.tokens = xpathToken.FindAllString(source, -1)
	}
	if len(x.tokens) == 0 {
		x.refuse()
	}
	return x
}

func (x *xpath) fail(err error) {
	if x.err == nil && err != nil {
		x.err, x.tokens = err, nil
	}
}

func (x *xpath) refuse() {
	x.fail(algo.UnsupportedError(fmt.Sprintf("the XPath %.100q", strings.TrimSpace(c14n.Text(x.here)))))
}

// take reads the tokens if they come next.
func (x *xpath) take(tokens ...string) bool {
	found := len(x.tokens) >= len(tokens) && slices.Equal(x.tokens[:len(tokens)], tokens)
	if found {
		x.tokens = x.tokens[len(tokens):]
	}
	return found
}

func (x *xpath) need(tokens ...string) {
	if !x.take(tokens...) {
		x.refuse()
	}
}

func (x *xpath) end() error {
	if len(x.tokens) > 0 {
		x.refuse()
	}
	return x.err
}

var (
	xpathName    = regexp.MustCompile(`^[\pL_]`)
	xpathLiteral = regexp.MustCompile(`^['"](?s:.)`)
)

// next reads a token of the given kind.
func (x *xpath) next(kind *regexp.Regexp) (token string) {
	if len(x.tokens) == 0 || !kind.MatchString(x.tokens[0]) {
		x.refuse()
		return ""
	}
	token, x.tokens = x.tokens[0], x.tokens[1:]
	if kind == xpathLiteral {
		return token[1 : len(token)-1]
	}
	return token
}

// nodeFilters reads the expression of an XPath 1.0 transform, which is asked of each
// node whether it stays. The usual ones ask about its ancestors, and so amount to filters.
func (x *xpath) nodeFilters() (filters []filter) {
	for more := true; more; more = x.take("and") {
		switch {
		case x.take("not", "("):
			filters = append(filters, filter{subtract, x.ancestors()})
			x.need(")")
		case x.take("count", "("):
			filters = append(filters, filter{subtract, x.counted()})
		default:
			filters = append(filters, filter{intersect, x.matching(x.ancestorTest())})
		}
	}
	return filters
}

func (x *xpath) ancestorTest() test {
	x.need("ancestor-or-self", "::")
	return x.test()
}

// ancestors reads alternatives of ancestor-or-self::TEST, and returns all that pass one.
func (x *xpath) ancestors() (nodes []etree.Token) {
	for more := true; more; more = x.take("or") || x.take("|") {
		nodes = append(nodes, x.matching(x.ancestorTest())...)
	}
	return nodes
}

func (x *xpath) matching(passes test) []etree.Token {
	return x.along("descendant", []etree.Token{x.doc.node()}, passes, false)
}

// counted reads what follows "count(" in count(A)=0, or in count(A|B)>count(A), which
// leaves out the one element B. It returns what is left out.
func (x *xpath) counted() []etree.Token {
	start := x.tokens
	nodes := x.matching(x.ancestorTest())
	a := start[:len(start)-len(x.tokens)]
	if x.take(")", "=", "0") {
		return nodes
	}
	x.need("|", "here", "(", ")")
	b := x.steps([]etree.Token{x.here})
	x.need(slices.Concat([]string{")", ">", "count", "("}, a, []string{")"})...)
	if len(b) != 1 || !slices.Contains(nodes, b[0]) {
		x.refuse()
	}
	return b
}

// union reads the expression of an XPath Filter 2.0, and returns what it selects.
func (x *xpath) union() (nodes []etree.Token) {
	for more := true; more; more = x.take("|") {
		nodes = append(nodes, x.path()...)
	}
	return nodes
}

func (x *xpath) path() []etree.Token {
	root := []etree.Token{x.doc.node()}
	switch {
	case x.take("here", "(", ")"):
		return x.steps([]etree.Token{x.here})
	case x.take("id", "("):
		id := x.next(xpathLiteral)
		x.need(")")
		e, err := x.doc.find(id)
		if err != nil {
			x.fail(err)
			return nil
		}
		return x.steps([]etree.Token{e})
	case len(x.tokens) == 1 && x.take("/"):
		return root
	case len(x.tokens) == 0 || x.tokens[0][0] != '/':
		x.refuse() // tools disagree on where a relative path starts
	}
	return x.steps(root)
}

func (x *xpath) steps(nodes []etree.Token) []etree.Token {
	for {
		if x.take("//") {
			nodes = x.along("descendant-or-self", nodes, isElement, false)
		} else if !x.take("/") {
			return nodes
		}
		nodes = x.step(nodes)
	}
}

func (x *xpath) step(from []etree.Token) []etree.Token {
	axis := "child"
	if len(x.tokens) > 1 && x.tokens[1] == "::" {
		axis, x.tokens = x.tokens[0], x.tokens[2:]
	}
	if x.take("node", "(", ")") {
		return x.along(axis, from, func(etree.Token) bool { return true }, false)
	}
	passes := x.test()
	return x.along(axis, from, passes, x.take("[", "1", "]"))
}

// along returns the nodes on an axis that pass a test: all, or the first from each start.
func (x *xpath) along(axis string, from []etree.Token, passes test, onlyFirst bool) (nodes []etree.Token) {
	axis, withSelf := strings.CutSuffix(axis, "-or-self")
	if axis != "descendant" && axis != "ancestor" && (axis != "child" || withSelf) {
		x.refuse()
	}
	seen := map[etree.Token]bool{}
	// visit reports whether to go on from the same start.
	visit := func(t etree.Token) bool {
		x.fail(x.doc.budget.Spend(8 * c14n.NodeSteps))
		if x.err != nil || !passes(t) {
			return x.err == nil
		}
		if !seen[t] {
			seen[t], nodes = true, append(nodes, t)
		}
		return !onlyFirst
	}
	for _, start := range from {
		switch {
		case x.err != nil || withSelf && !visit(start):
		case axis == "ancestor":
			for above := start.Parent(); above != nil && visit(above); {
				above = above.Parent()
			}
		default:
			below(start, axis == "descendant", visit)
		}
	}
	return nodes
}

// below visits the children of t, or all its descendants, until visit returns false.
// It reports whether it got through.
func below(t etree.Token, deep bool, visit func(etree.Token) bool) bool {
	e, ok := t.(*etree.Element)
	return !ok || !slices.ContainsFunc(e.Child, func(child etree.Token) bool {
		return !visit(child) || deep && !below(child, deep, visit)
	})
}

type test func(etree.Token) bool

func isElement(t etree.Token) bool {
	_, ok := t.(*etree.Element)
	return ok
}

// A condition is that some property of an element has a value.
type condition struct {
	property func(*etree.Element) string
	value    string
}

func localName(e *etree.Element) string { return e.Tag }

// test reads a name and the conditions that follow it.
func (x *xpath) test() test {
	var conditions []condition
	if !x.take("*") {
		name, namespace := x.next(xpathName), ""
		if prefix, local, qualified := strings.Cut(name, ":"); qualified {
			name, namespace = local, c14n.LookupPrefix(x.here, prefix)
			if namespace == "" {
				x.refuse()
			}
		}
		conditions = []condition{{localName, name}, {x.doc.namespaceOf, namespace}}
	}
	for len(x.tokens) > 1 && x.tokens[1] != "1" && x.take("[") {
		for more := true; more; more = x.take("and") {
			conditions = append(conditions, x.condition())
		}
		x.need("]")
	}
	return func(t etree.Token) bool {
		e, ok := t.(*etree.Element)
		return ok && e.Tag != "" && x.doc.budget.Spend(len(conditions)*(c14n.NodeSteps+len(e.Attr))) == nil &&
			!slices.ContainsFunc(conditions, func(c condition) bool { return c.property(e) != c.value })
	}
}

func (x *xpath) condition() (c condition) {
	switch {
	case x.take("name", "(", ")"):
		c.property = (*etree.Element).FullTag
	case x.take("local-name", "(", ")"):
		c.property = localName
	case x.take("namespace-uri", "(", ")"):
		c.property = x.doc.namespaceOf
	default:
		x.need("@")
		name := x.next(xpathName)
		if strings.Contains(name, ":") {
			x.refuse()
		}
		c.property = func(e *etree.Element) string {
			if i := slices.IndexFunc(e.Attr, func(a etree.Attr) bool { return a.Space == "" && a.Key == name }); i >= 0 {
				return e.Attr[i].Value
			}
			return "\x00" // which no literal is
		}
	}
	x.need("=")
	c.value = x.next(xpathLiteral)
	return c
}
