package protect

import (
	"strings"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// plainLetters are for those that Unicode does not split into a letter and an accent.
var plainLetters = strings.NewReplacer("æ", "ae", "đ", "d", "ð", "d", "ħ", "h", "ı", "i", "ł", "l", "ø", "o", "œ", "oe", "’", "'")

// foldName returns a name as a search sees it: without case or accents, however it is composed.
func foldName(name string) string {
	if !strings.ContainsFunc(name, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(name)
	}
	bare := strings.Map(func(r rune) rune {
		if r >= 0x300 && r <= 0x36f { // the accents of Latin, Greek and Cyrillic; other scripts spell with their marks
			return -1
		}
		return r
	}, cases.Fold().String(norm.NFKD.String(name)))
	return norm.NFC.String(plainLetters.Replace(bare))
}
