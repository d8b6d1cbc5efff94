package api

import (
	"bytes"
	"cmp"
	"path"
	"slices"
	"strings"

	"golang.org/x/text/collate"
	"golang.org/x/text/language"
)

// sortForPeople sorts items by their paths: numbers by value, and case and accents
// aside. Paths that are alike in that way go by their bytes, so the order is always
// the same.
func sortForPeople[T any](items []T, pathOf func(T) string) {
	type keyed struct {
		item T
		path string
		key  []byte
	}
	collator, buffer := collate.New(language.Und, collate.Loose), new(collate.Buffer)
	list := make([]keyed, len(items))
	for i, item := range items {
		list[i] = keyed{item: item, path: pathOf(item)}
		for name := range strings.SplitSeq(strings.ToValidUTF8(list[i].path, "\uFFFD"), "/") {
			for _, part := range splitExtension(name) {
				buffer.Reset()
				list[i].key = append(append(list[i].key, collator.KeyFromString(buffer, countDigits(part))...), 0, 0)
			}
		}
	}
	slices.SortFunc(list, func(a, b keyed) int { return cmp.Or(bytes.Compare(a.key, b.key), strings.Compare(a.path, b.path)) })
	for i := range list {
		items[i] = list[i].item
	}
}

// splitExtension lets "a.txt" come before "a 2.txt". The end of "1.10" is no extension.
func splitExtension(name string) [2]string {
	extension := path.Ext(name)
	if len(extension) < 2 || extension == name || isDigit(rune(extension[1])) {
		extension = ""
	}
	return [2]string{strings.TrimSuffix(name, extension), extension}
}

// countDigits puts its length before each number, in place of any leading zeros, so that
// numbers sort by value. The option collate.Numeric misplaces a zero that text follows.
func countDigits(text string) string {
	var out []byte
	for {
		start := strings.IndexFunc(text, isDigit)
		if start < 0 {
			return string(out) + text
		}
		rest := strings.TrimLeftFunc(text[start:], isDigit)
		number := strings.TrimLeft(text[start:len(text)-len(rest)], "0")
		n := len(number)
		out = append(append(out, text[:start]...), '0'+byte(n/100%10), '0'+byte(n/10%10), '0'+byte(n%10))
		out, text = append(out, number...), rest
	}
}

func isDigit(r rune) bool { return r >= '0' && r <= '9' }
