package c14n

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"strings"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
)

// Caps on a document.
const (
	maxDepth      = 64
	maxNodes      = 1 << 20 // attributes included
	maxAttributes = 128
	maxAbove      = 512 // attributes on an element and its ancestors, among which its namespace is looked up
	maxNamespaces = 128
	maxInherited  = 512 // bytes of an attribute that may be repeated on other elements
)

// A CapError names a cap that a document exceeds.
type CapError string

func (e CapError) Error() string { return string(e) }

func exceeds(limit int, what string) error {
	return CapError(fmt.Sprintf("the XML exceeds the cap of %d %s", limit, what))
}

// Parse reads an XML document. It refuses a DOCTYPE, so it expands no entities
// and opens nothing.
func Parse(b []byte) (*etree.Document, error) {
	b, err := decode(b)
	if err != nil {
		return nil, err
	}
	d := xml.NewDecoder(bytes.NewReader(b))
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	doc := etree.NewDocument()
	t := tree{open: []scope{{Element: &doc.Element}}}
	for nodes := 0; nodes < maxNodes; nodes++ {
		start := d.InputOffset()
		token, err := d.RawToken()
		if errors.Is(err, io.EOF) {
			if !t.rooted || len(t.open) > 1 {
				return nil, errors.New("the XML is cut short")
			}
			return doc, nil
		}
		if element, ok := token.(xml.StartElement); ok {
			nodes += len(element.Attr)
			if tag := b[start:d.InputOffset()]; bytes.ContainsAny(tag, "\t\n") {
				// XML turns these into spaces in a value, and encoding/xml does not.
				token, err = xml.NewDecoder(strings.NewReader(spaces.Replace(string(tag)))).RawToken()
			}
		}
		if err == nil {
			err = t.add(token)
		}
		if err != nil {
			return nil, err
		}
	}
	return nil, exceeds(maxNodes, "nodes")
}

var spaces = strings.NewReplacer("\t", " ", "\n", " ")

// A tree is a document being read.
type tree struct {
	open   []scope // the document, then the elements not yet closed
	rooted bool
}

type scope struct {
	*etree.Element
	namespaces, attributes int // on it and above it
}

func (t *tree) add(token xml.Token) error {
	top, outside := t.open[len(t.open)-1], len(t.open) == 1
	switch token := token.(type) {
	case xml.StartElement:
		return t.start(token)
	case xml.EndElement:
		if outside || top.Space != token.Name.Space || top.Tag != token.Name.Local {
			return fmt.Errorf("the XML closes %.40q, which is not open", token.Name.Local)
		}
		t.open = t.open[:len(t.open)-1]
	case xml.CharData:
		if !outside {
			top.CreateText(string(token))
		} else if len(bytes.Trim(token, " \t\n")) > 0 {
			return errors.New("the XML has text outside its root element")
		}
	case xml.Comment:
		top.CreateComment(string(token))
	case xml.ProcInst:
		if token.Target != "xml" {
			top.CreateProcInst(token.Target, string(token.Inst))
		} else if t.rooted {
			return errors.New("the XML has a misplaced declaration")
		}
	case xml.Directive:
		return algo.UnsupportedError("canonical XML with a DOCTYPE")
	}
	return nil
}

func (t *tree) start(tag xml.StartElement) error {
	switch {
	case len(t.open) == 1 && t.rooted:
		return errors.New("the XML has more than one root element")
	case len(t.open) > maxDepth:
		return exceeds(maxDepth, "levels")
	case len(tag.Attr) > maxAttributes:
		return exceeds(maxAttributes, "attributes on an element")
	}
	parent := t.open[len(t.open)-1]
	e := scope{parent.CreateElement(qualified(tag.Name)), parent.namespaces, parent.attributes + len(tag.Attr)}
	for _, a := range tag.Attr {
		added := *e.CreateAttr(qualified(a.Name), a.Value)
		if declares(added) {
			e.namespaces++
		}
		if (declares(added) || added.Space == "xml") && len(added.Key)+len(added.Value) > maxInherited {
			return exceeds(maxInherited, "bytes in a namespace declaration or xml: attribute")
		}
	}
	if len(e.Attr) != len(tag.Attr) {
		return fmt.Errorf("the XML element %.40q has an attribute twice", e.Tag)
	}
	if e.namespaces > maxNamespaces {
		return exceeds(maxNamespaces, "namespace declarations in scope")
	}
	if e.attributes > maxAbove {
		return exceeds(maxAbove, "attributes on an element and its ancestors")
	}
	t.open, t.rooted = append(t.open, e), true
	return nil
}

func qualified(n xml.Name) string {
	if n.Space == "" {
		return n.Local
	}
	return n.Space + ":" + n.Local
}

func declares(a etree.Attr) bool { return a.Space == "xmlns" || a.Space == "" && a.Key == "xmlns" }
