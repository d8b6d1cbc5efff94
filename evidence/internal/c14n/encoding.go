package c14n

import (
	"bytes"
	"fmt"
	"regexp"
	"slices"
	"strings"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"

	"mopsfs/evidence/internal/algo"
	"mopsfs/info/text"
)

var declaration = regexp.MustCompile(`^\s*<\?xml\s[^>]*encoding\s*=\s*["']([^"']*)["']`)

// charsets has the encodings of one byte, by their names in lower case and without punctuation.
var charsets = map[string]*charmap.Charmap{
	"latin1": charmap.ISO8859_1, "iso88591": charmap.ISO8859_1, "iso88592": charmap.ISO8859_2, "iso88593": charmap.ISO8859_3,
	"iso88594": charmap.ISO8859_4, "iso88595": charmap.ISO8859_5, "iso88596": charmap.ISO8859_6, "iso88597": charmap.ISO8859_7,
	"iso88598": charmap.ISO8859_8, "iso88599": charmap.ISO8859_9, "iso885910": charmap.ISO8859_10, "iso885913": charmap.ISO8859_13,
	"iso885914": charmap.ISO8859_14, "iso885915": charmap.ISO8859_15, "iso885916": charmap.ISO8859_16,
	"windows1250": charmap.Windows1250, "windows1251": charmap.Windows1251, "windows1252": charmap.Windows1252,
	"windows1253": charmap.Windows1253, "windows1254": charmap.Windows1254, "windows1257": charmap.Windows1257,
}

var punctuation = strings.NewReplacer("-", "", "_", "")

// declared returns the encoding that b says it has, or "".
func declared(b []byte) string {
	if m := declaration.FindSubmatch(b); m != nil {
		return punctuation.Replace(strings.ToLower(string(m[1])))
	}
	return ""
}

// decode returns a copy of b in UTF-8. It obeys the declaration wherever the
// bytes leave a choice: two documents that differ in meaning must not share a
// canonical form.
func decode(b []byte) ([]byte, error) {
	if charset := charsets[declared(b)]; charset != nil {
		return widen(b, charset)
	}
	decoded, err := text.Decode(b)
	if err == nil {
		b = decoded
	}
	name := declared(b)
	if name != "" && !strings.HasPrefix(name, "utf") && slices.ContainsFunc(b, func(c byte) bool { return c >= utf8.RuneSelf }) {
		return nil, algo.UnsupportedError(fmt.Sprintf("canonical XML from the encoding %.40q", declaration.FindSubmatch(b)[1]))
	}
	return bytes.Clone(b), err
}

func widen(b []byte, charset *charmap.Charmap) ([]byte, error) {
	wide := make([]byte, 0, len(b))
	for _, c := range b {
		r := charset.DecodeByte(c)
		if r == utf8.RuneError {
			return nil, algo.UnsupportedError(fmt.Sprintf("canonical XML with the byte %#x, which %v lacks", c, charset))
		}
		wide = utf8.AppendRune(wide, r)
	}
	return text.Decode(wide)
}
