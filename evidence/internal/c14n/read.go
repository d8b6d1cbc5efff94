package c14n

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

// Is reports whether e has that name in that namespace.
func Is(e *etree.Element, namespace, name string) bool {
	return e.Tag == name && e.NamespaceURI() == namespace
}

// Children returns the children of e that have that name in that namespace.
func Children(e *etree.Element, namespace, name string) []*etree.Element {
	return slices.DeleteFunc(e.ChildElements(), func(child *etree.Element) bool { return !Is(child, namespace, name) })
}

// Child is [Children] where there must be exactly one.
func Child(e *etree.Element, namespace, name string) (*etree.Element, error) {
	found := Children(e, namespace, name)
	if len(found) != 1 {
		return nil, fmt.Errorf("%.40s has %d %s elements instead of one", e.Tag, len(found), name)
	}
	return found[0], nil
}

// Attribute returns the value of an attribute without a prefix, trimmed, or "".
func Attribute(e *etree.Element, name string) string {
	for _, a := range e.Attr {
		if a.Space == "" && a.Key == name {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// Text returns all the text that lies directly in e. A comment does not end it.
func Text(e *etree.Element) string {
	var all strings.Builder
	for _, child := range e.Child {
		if data, ok := child.(*etree.CharData); ok {
			all.WriteString(data.Data)
		}
	}
	return all.String()
}

// Base64 decodes s, which may have white space in it and lack its padding.
func Base64(s string) ([]byte, error) {
	packed := bytes.Map(func(r rune) rune {
		if r == ' ' || r == '\t' || r == '\n' || r == '\r' {
			return -1
		}
		return r
	}, []byte(s))
	return base64.RawStdEncoding.AppendDecode(nil, bytes.TrimRight(packed, "="))
}
