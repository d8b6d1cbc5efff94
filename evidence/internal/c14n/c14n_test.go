package c14n

import (
	"strings"
	"testing"
)

const (
	inclusiveURI = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
	exclusiveURI = "http://www.w3.org/2001/10/xml-exc-c14n#"
)

func TestDocument(t *testing.T) {
	for _, c := range []struct{ uri, in, want string }{
		{inclusiveURI + "#WithComments", "<?xml version='1.0'?><?a b?><!--c--><d/><!--e-->\n<?f?>", "<?a b?>\n<!--c-->\n<d></d>\n<!--e-->\n<?f?>"},
		{inclusiveURI, "<!--c--><d>x<!--e-->y</d>", "<d>xy</d>"},
		{inclusiveURI, "<a b='1\n2\t3&#10;'><![CDATA[<&>]]>&#13;\r\n</a>", "<a b=\"1 2 3&#xA;\">&lt;&amp;&gt;&#xD;\n</a>"},
		{inclusiveURI, `<a xmlns:p="u:2" xmlns:q="u:1"><b p:a="" q:b="" z=""/></a>`, `<a xmlns:p="u:2" xmlns:q="u:1"><b z="" q:b="" p:a=""></b></a>`},
		{exclusiveURI, `<a xmlns:p="u:2" xmlns:q="u:1"><b p:a="" q:b="" z=""/></a>`, `<a><b xmlns:p="u:2" xmlns:q="u:1" z="" q:b="" p:a=""></b></a>`},
		{exclusiveURI, `<a><b xmlns=""><c xmlns="u:1"><d xmlns=""/></c></b></a>`, `<a><b><c xmlns="u:1"><d xmlns=""></d></c></b></a>`},
		{exclusiveURI, `<p:a xmlns:p="u:2" xmlns="u:1"><b xmlns=""/></p:a>`, `<p:a xmlns:p="u:2"><b></b></p:a>`},
		{inclusiveURI, "<?xml version='1.0' encoding='ISO-8859-1'?><a>\xe9</a>", "<a>é</a>"},
	} {
		m, _ := Named(c.uri)
		doc, err := Parse([]byte(c.in))
		if err != nil {
			t.Fatal(err)
		}
		if got, err := m.Document(doc); string(got) != c.want {
			t.Errorf("%s\ngot  %s (%v)\nwant %s", c.in, got, err, c.want)
		}
	}
}

func TestElementInContext(t *testing.T) {
	doc, err := Parse([]byte(`<a xmlns="u:1" xmlns:p="u:2" xml:lang="en" xml:id="x"><b/></a>`))
	if err != nil {
		t.Fatal(err)
	}
	for uri, want := range map[string]string{
		inclusiveURI:                           `<b xmlns="u:1" xmlns:p="u:2" xml:id="x" xml:lang="en"></b>`,
		"http://www.w3.org/2006/12/xml-c14n11": `<b xmlns="u:1" xmlns:p="u:2" xml:lang="en"></b>`,
		exclusiveURI:                           `<b xmlns="u:1"></b>`,
	} {
		m, _ := Named(uri)
		if got, err := m.Element(doc.Root().ChildElements()[0], nil); string(got) != want {
			t.Errorf("%s: got %s (%v)", uri, got, err)
		}
	}
}

func TestRefusals(t *testing.T) {
	for want, xml := range map[string]string{
		"cap of 512 attributes": strings.Repeat(`<a b="" c="" d="" e="" f="" g="" h="" i="" j="">`, 60),
		"xml:base":              `<a xml:base="x/"><b/></a>`,
		"the byte 0xa5":         "<?xml version='1.0' encoding='ISO-8859-3'?><a>\xa5</a>",
		`encoding "Shift_JIS"`:  "<?xml version='1.0' encoding='Shift_JIS'?><a>é</a>",
	} {
		doc, err := Parse([]byte(xml))
		if err == nil {
			_, err = methods[Inclusive11].Element(doc.Root().ChildElements()[0], nil)
		}
		if err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want an error with %q", err, want)
		}
	}
}
