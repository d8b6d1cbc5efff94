package text

import (
	"bytes"
	"encoding/xml"
	"io"
	"regexp"
	"unicode/utf8"
)

var declaresLatin1 = regexp.MustCompile(
	`^\s*<\?xml\s[^>]*encoding\s*=\s*["'](?i:iso[-_]?8859-1|latin-?1|windows-1252|cp1252)["']`)

// NewXMLDecoder returns a strict decoder for the XML in b, after [Decode].
//
// The bytes decide the encoding, because a program that converts a file seldom
// updates its declaration. Only bytes that are not Unicode are read by their
// declaration, which must then name Latin-1 or its superset Windows-1252.
//
// The decoder expands no entities but the predefined ones and opens no other
// file. It hands a DOCTYPE to the caller as an [xml.Directive]. It fails on coming
// to a tag of more than 1 MiB, or a text or comment of more than 96 MiB.
func NewXMLDecoder(b []byte) (*xml.Decoder, error) {
	if !utf8.Valid(b) && declaresLatin1.Match(b) {
		b = fromLatin1(b)
	}
	b, err := Decode(b)
	if err != nil {
		return nil, err
	}
	var r io.Reader = bytes.NewReader(b)
	if at, err := oversized(b); err != nil {
		r = io.MultiReader(bytes.NewReader(b[:at]), failingReader{err})
	}
	d := xml.NewDecoder(r)
	d.CharsetReader = func(_ string, decoded io.Reader) (io.Reader, error) { return decoded, nil }
	return d, nil
}

// windows1252 holds the characters that Windows puts at 0x80 to 0x9F, where
// Latin-1 has control codes that no text uses.
var windows1252 = []rune("€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ")

func fromLatin1(b []byte) []byte {
	out := make([]byte, 0, len(b))
	for _, c := range b {
		r := rune(c)
		if 0x80 <= c && c <= 0x9F {
			r = windows1252[c-0x80]
		}
		out = utf8.AppendRune(out, r)
	}
	return out
}
