package evidence

import (
	"bytes"
	"cmp"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"iter"
	"slices"
)

// An xmlReader takes the elements of an .er.xml file in the order of the
// schema, so that nothing unread can hide in a file that verifies. After the
// first error it finds no more elements.
type xmlReader struct {
	decoder *xml.Decoder
	next    xml.Token // a start or end tag that was seen and not yet taken
	err     error
	room    int64 // for what is built from the file
}

// spend counts memory that is about to be used, and reports whether to go on.
func (r *xmlReader) spend(bytes int) bool {
	r.room -= int64(bytes)
	if r.room < 0 {
		r.fail(errors.New("the record exceeds the cap on memory: it has too many parts for its size"))
	}
	return r.err == nil
}

type xmlAttributes []xml.Attr

func (attributes xmlAttributes) get(name string) string {
	for _, a := range attributes {
		if a.Name == (xml.Name{Local: name}) {
			return a.Value
		}
	}
	return ""
}

func (r *xmlReader) fail(err error) {
	if r.err == nil && err != nil {
		line, _ := r.decoder.InputPos()
		r.err = fmt.Errorf("reading the record, line %d: %w", line, err)
	}
}

// advance reads up to the next tag, and returns the text before it.
func (r *xmlReader) advance() (text []byte) {
	for r.next == nil && r.err == nil {
		token, err := r.decoder.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		r.fail(err)
		switch token := token.(type) {
		case xml.StartElement, xml.EndElement:
			r.next = token
		case xml.CharData:
			for field := range bytes.FieldsSeq(token) {
				if len(text)+len(field) > maxValue {
					r.fail(exceeds(maxValue>>20, "MiB in one value"))
					return nil
				}
				text = append(text, field...)
			}
		case xml.Directive:
			r.fail(errors.New("a DOCTYPE is not allowed"))
		}
	}
	return text
}

// peek returns the name of the element that starts next, if one does.
func (r *xmlReader) peek() xml.Name {
	if len(r.advance()) > 0 {
		r.fail(errors.New("there is text where none belongs"))
	}
	if start, ok := r.next.(xml.StartElement); ok && r.err == nil {
		return start.Name
	}
	return xml.Name{}
}

// open takes the next start tag if it has the given name.
func (r *xmlReader) open(name string, allowed ...string) (xmlAttributes, bool) {
	if r.peek() != (xml.Name{Space: xmlNamespace, Local: name}) {
		return nil, false
	}
	attributes := r.next.(xml.StartElement).Attr
	r.next = nil
	r.spend(elementCost * (1 + len(attributes)/4))
	seen := 0
	for _, a := range attributes {
		if a.Name.Space != "" || a.Name.Local == "xmlns" {
			continue
		}
		i := slices.Index(allowed, a.Name.Local)
		if i < 0 || seen&(1<<i) != 0 {
			r.fail(fmt.Errorf("the attribute %.40q of %s is unknown or repeated", a.Name.Local, name))
			break
		}
		seen |= 1 << i
	}
	return attributes, true
}

// close takes the end tag that must come next.
func (r *xmlReader) close() {
	r.end()
	r.next = nil
}

// end fails if an element starts next.
func (r *xmlReader) end() {
	if name := r.peek(); name.Local != "" {
		r.fail(fmt.Errorf("the element %.40q does not belong here", name.Local))
	}
}

// each opens and closes the elements of that name that come next.
func (r *xmlReader) each(name string, limit int, allowed ...string) iter.Seq[xmlAttributes] {
	return func(yield func(xmlAttributes) bool) {
		for n := 0; ; n++ {
			attributes, ok := r.open(name, allowed...)
			if ok && n == limit {
				r.fail(exceeds(limit, name+" elements in one place"))
			}
			if !ok || r.err != nil || !yield(attributes) {
				return
			}
			r.close()
		}
	}
}

// value returns the text of the next element, without white space, if it has
// the given name.
func (r *xmlReader) value(name string) string {
	if _, ok := r.open(name); !ok {
		return ""
	}
	defer r.close()
	return string(r.advance())
}

// required is value for an element that must be there.
func (r *xmlReader) required(name string) string {
	if found := r.peek().Local; found != name {
		r.fail(fmt.Errorf("found %.40s where %s belongs", cmp.Or(found, "nothing"), name))
	}
	return r.value(name)
}
