package text

import (
	"bytes"
	"fmt"
)

// An [encoding/xml.Decoder] holds each token whole, in several times its size.
const (
	maxXMLText = 96 << 20 // also of a comment. It fits 64 MiB in base64, with line breaks
	maxXMLTag  = 1 << 20
)

// oversized returns where the first token that is too large starts, and an error
// that says so, or else len(b). What is malformed is left for the decoder to find.
func oversized(b []byte) (int, error) {
	for at := 0; len(b)-at > maxXMLTag; {
		size, limit, what := nextToken(b[at:])
		if size > limit {
			return at, fmt.Errorf("the XML exceeds the cap of %d MiB in one %s", limit>>20, what)
		}
		at += size
	}
	return len(b), nil
}

// nextToken measures the token at the start of b.
func nextToken(b []byte) (size, limit int, what string) {
	upTo := func(start int, end string) int {
		if i := bytes.Index(b[start:], []byte(end)); i >= 0 {
			return start + i
		}
		return len(b)
	}
	switch {
	case b[0] != '<':
		return upTo(0, "<"), maxXMLText, "text"
	case bytes.HasPrefix(b, []byte("<!--")):
		return upTo(4, "-->"), maxXMLText, "comment"
	case bytes.HasPrefix(b, []byte("<![CDATA[")):
		return upTo(9, "]]>"), maxXMLText, "text"
	case b[1] == '?':
		return upTo(2, "?>"), maxXMLTag, "tag"
	case b[1] == '!':
		return len(b), maxXMLTag, "DOCTYPE and what follows it" // only a parser can find its end
	}
	var quote byte
	for i, c := range b[:maxXMLTag] {
		switch {
		case c == quote:
			quote = 0
		case quote != 0:
		case c == '"' || c == '\'':
			quote = c
		case c == '>':
			return i + 1, maxXMLTag, "tag"
		}
	}
	return len(b), maxXMLTag, "tag"
}

// A failingReader has nothing but an error.
type failingReader struct{ err error }

func (r failingReader) Read([]byte) (int, error) { return 0, r.err }
