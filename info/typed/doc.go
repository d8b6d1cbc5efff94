// Package typed reads periods, durations, sizes and times as people type them,
// in commands and in pages. Case and spacing do not matter. What could mean two
// things is refused, and the error says how to write each of them.
//
// The package serves the others of mopsfs, and is public only because several of
// them share it.
package typed

import "strings"

// plain returns text in lower case, with single spaces between its words.
func plain(text string) string {
	return strings.Join(strings.Fields(strings.ToLower(text)), " ")
}
