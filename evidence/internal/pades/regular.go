package pades

import (
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

const (
	digits     = "0123456789"
	delimiters = space + "()<>[]{}/%"
)

// skipSpace passes over white space and comments.
func skipSpace(text string) string {
	for {
		text = strings.TrimLeft(text, space)
		if !strings.HasPrefix(text, "%") {
			return text
		}
		end := strings.IndexAny(text, "\r\n")
		if end < 0 {
			return ""
		}
		text = text[end:]
	}
}

func cutWord(text string) (word, rest string) {
	end := strings.IndexAny(text, delimiters)
	if end < 0 {
		return text, ""
	}
	return text[:end], text[end:]
}

// skipRegular passes over one value, if it keeps to the syntax of ISO 32000, section
// 7.3. Each reader mends other text in its own way: pdfcpu drops "/Rotate 90x",
// where a viewer turns the page. So only regular text can be said to change nothing.
func skipRegular(text string, depth int) (rest string, ok bool) {
	text = skipSpace(text)
	switch {
	case text == "" || depth > maxDepth:
		return "", false
	case strings.HasPrefix(text, "<<"):
		return skipDictionary(text[2:], depth)
	case text[0] == '<':
		return strings.CutPrefix(strings.TrimLeft(text[1:], space+digits+"abcdefABCDEF"), ">")
	case text[0] == '(':
		return skipString(text)
	case text[0] == '/':
		_, rest = cutWord(text[1:])
		return rest, true
	case text[0] == '[':
		for rest, ok = text[1:], true; ok; rest, ok = skipRegular(rest, depth+1) {
			if after, closed := strings.CutPrefix(skipSpace(rest), "]"); closed {
				return after, true
			}
		}
		return "", false
	}
	word, rest := cutWord(text)
	if isWhole(word) {
		generation, after := cutWord(skipSpace(rest))
		if mark, after := cutWord(skipSpace(after)); isWhole(generation) && mark == "R" {
			return after, true
		}
	}
	if word != "" && (word[0] == '+' || word[0] == '-') {
		return rest, isUnsigned(word[1:])
	}
	return rest, isUnsigned(word) || word == "true" || word == "false" || word == "null"
}

// isWhole reports whether word is a whole number that every reader has room for.
func isWhole(word string) bool {
	return word != "" && strings.Trim(word, digits) == "" && len(strings.TrimLeft(word, "0")) <= 10
}

func isUnsigned(word string) bool {
	whole, fraction, _ := strings.Cut(word, ".")
	return isWhole("0"+whole) && strings.Trim(fraction, digits) == "" && whole+fraction != ""
}

func skipDictionary(text string, depth int) (rest string, ok bool) {
	seen := map[string]bool{}
	for rest, ok = text, true; ok; rest, ok = skipRegular(rest, depth+1) {
		rest = skipSpace(rest)
		if !strings.HasPrefix(rest, "/") {
			return strings.CutPrefix(rest, ">>")
		}
		var key string
		key, rest = cutWord(rest[1:])
		key, err := types.DecodeName(key)
		if err != nil || seen[key] {
			break
		}
		seen[key] = true
	}
	return "", false
}

func skipString(text string) (rest string, ok bool) {
	for i, open := 0, 0; i < len(text); i++ {
		switch text[i] {
		case '\\':
			i++
		case '(':
			open++
		case ')':
			if open--; open == 0 {
				return text[i+1:], true
			}
		}
	}
	return "", false
}
