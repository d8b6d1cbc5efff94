// Package typed reads periods, durations, sizes and times as people type them,
// in commands and in pages. Case and spacing do not matter. What could mean two
// things is refused, and the error says how to write each of them.
//
// The package serves the others of mopsfs, and is public only because several of
// them share it.
package typed

import (
	"strings"
	"unicode"
)

// plain returns text in lower case, with single spaces between its words, and without
// the invisible marks that come along when a date or a size is pasted.
func plain(text string) string {
	visible := strings.Map(func(r rune) rune {
		if unicode.Is(unicode.Cf, r) {
			return -1
		}
		return unicode.ToLower(r)
	}, text)
	return strings.Join(strings.Fields(visible), " ")
}
