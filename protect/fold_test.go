package protect

import (
	"strings"
	"testing"
)

func TestFoldName(t *testing.T) {
	for _, c := range []struct {
		name, words string
		found       bool
	}{
		{"Résumé.pdf", "resume", true}, {"Re\u0301sume\u0301", "RÉSUMÉ", true}, {"resume", "re\u0301sumé", true},
		{"Straße", "STRASSE", true}, {"Łódź", "lodz", true}, {"Søren", "soren", true}, {"İzmir", "izmir", true},
		{"ΟΔΟΣ", "οδός", true}, {"ﬁle", "file", true}, {"not UTF-8 \xff É", "8 \xff e", true},
		{"\u304b\u3099", "が", true}, {"が", "か", false}, {"한", "하", false}, {"resume", "resumes", false},
	} {
		if got := strings.Contains(foldName(c.name), foldName(c.words)); got != c.found {
			t.Errorf("%q in %q: got %v", c.words, c.name, got)
		}
	}
}
