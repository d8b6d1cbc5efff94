package rules

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// The tests' tree is top/middle/bottom.
var (
	top, middle, bottom = ledger.DirID{1}, ledger.DirID{2}, ledger.DirID{3}
	aboveBottom         = []ledger.Slot{{Dir: middle, Name: "bottom"}, {Dir: top, Name: "middle"}}
)

const (
	byTSA    = "folders=sls files=auto attester=tsa"
	byNotary = "folders=mds files=naw attester=notary"
)

func on(dir ledger.DirID, name string, cause evidence.Cause, detail string) ledger.Rule {
	return ledger.Rule{Dir: dir[:], Name: []byte(name), Cause: cause, Detail: []byte(detail)}
}

func TestRulesForAName(t *testing.T) {
	type notes = []ledger.Rule
	for name, c := range map[string]struct {
		notes notes
		want  string
	}{
		"none":                         {nil, ""},
		"a longer retention above":     {notes{on(top, "", CauseRetain, "10y"), on(bottom, "", CauseRetain, "90d")}, "retain 10y"},
		"a longer retention below":     {notes{on(top, "", CauseRetain, "90d"), on(middle, "", CauseRetain, "18m")}, "retain 18m"},
		"a hold on the name":           {notes{on(bottom, "file", CauseHold, "audit")}, "hold audit"},
		"a hold on another name":       {notes{on(bottom, "other", CauseHold, "audit"), on(top, "file", CauseHold, "audit")}, ""},
		"a released hold":              {notes{on(bottom, "file", CauseHold, Released)}, ""},
		"a release lifts only its own": {notes{on(top, "", CauseHold, "audit"), on(bottom, "file", CauseHold, Released)}, "hold audit"},
		"the nearest scheme":           {notes{on(top, "", CauseScheme, byTSA), on(middle, "", CauseScheme, byNotary)}, byNotary},
		"an inherited scheme":          {notes{on(top, "", CauseScheme, byTSA), on(bottom, "", CauseScheme, Inherited)}, byTSA},
		"closed above":                 {notes{on(top, "", CauseScheme, byTSA+" closed"), on(bottom, "", CauseScheme, byNotary)}, byNotary + " closed"},
		"the nearest thinning":         {notes{on(top, "", CauseThin, "keep=1 after=0d"), on(middle, "", CauseThin, "keep=5 after=90d")}, "thin keep=5 after=90d"},
		"keeping all below a thinning": {notes{on(top, "", CauseThin, "keep=1 after=0d"), on(bottom, "", CauseThin, Thinning{}.String())}, ""},
		"a garbled thinning keeps all": {notes{on(top, "", CauseThin, "keep=1 after=0d"), on(bottom, "", CauseThin, "keep=1 after=soon")}, ""},
		"several on one directory":     {notes{on(bottom, "", CauseHold, "audit"), on(bottom, "", CauseRetain, "1y")}, "retain 1y; hold audit"},
	} {
		set := NewBook(c.notes).At(ledger.Slot{Dir: bottom, Name: "file"}, aboveBottom)
		if got := strings.Join(set.Describe(), "; "); got != c.want {
			t.Errorf("%s: %q, want %q", name, got, c.want)
		}
		if err := set.Open(); errors.Is(err, unix.EPERM) != strings.HasSuffix(c.want, "closed") {
			t.Errorf("%s: Open gave %v", name, err)
		}
	}
}

func TestRulesDoNotReachUp(t *testing.T) {
	book := NewBook([]ledger.Rule{on(bottom, "", CauseRetain, "10y"), on(middle, "file", CauseHold, "audit")})
	if got := book.At(ledger.Slot{Dir: middle}, aboveBottom[1:]); got != (Set{}) {
		t.Errorf("the directory above has %v", got.Describe())
	}
}

func TestWhatABookUses(t *testing.T) {
	book := NewBook([]ledger.Rule{on(top, "", CauseThin, "keep=all")})
	if book.Thins() || !slices.Equal(book.Attesters(), []ledger.Attester{TSA}) {
		t.Errorf("thins: %v, attesters: %v", book.Thins(), book.Attesters())
	}
	book = NewBook([]ledger.Rule{on(top, "", CauseScheme, byNotary), on(middle, "", CauseScheme, byNotary), on(bottom, "", CauseThin, "keep=2 after=1y")})
	if !book.Thins() || !slices.Equal(book.Attesters(), []ledger.Attester{TSA, Notary}) {
		t.Errorf("thins: %v, attesters: %v", book.Thins(), book.Attesters())
	}
}

func TestPendingRules(t *testing.T) {
	attested := []ledger.Rule{on(top, "", CauseRetain, "10y"), on(middle, "", CauseHold, Released)}
	book := NewBook(attested, on(top, "", CauseRetain, "1y"), on(middle, "", CauseHold, "audit"))
	want := []string{"retain 10y", "hold audit", "a rule binds, and is not attested yet"}
	if got := book.At(ledger.Slot{Dir: bottom}, aboveBottom).Describe(); !slices.Equal(got, want) {
		t.Errorf("%q, want %q", got, want)
	}
}

func TestWhatAnotherJournalWeakens(t *testing.T) {
	for _, c := range []struct {
		cause        evidence.Cause
		ours, theirs string
		weaker       bool
	}{
		{CauseHold, "audit", "", true},
		{CauseHold, "audit", Released, true},
		{CauseHold, "audit", "another", false},
		{CauseHold, Released, "audit", false},
		{CauseRetain, "1y", "", true},
		{CauseRetain, "1y", "365d", true},
		{CauseRetain, "1y", "2y", false},
		{CauseThin, "keep=all", "", true},
		{CauseThin, "keep=all", "keep=9 after=9y", true},
		{CauseThin, "keep=2 after=1y", "keep=1 after=2y", true},
		{CauseThin, "keep=2 after=1y", "keep=3 after=1m", true},
		{CauseThin, "keep=2 after=1y", "keep=all", false},
		{CauseScheme, byNotary, byTSA, false},
	} {
		book := Book{}
		if c.theirs != "" {
			book = NewBook([]ledger.Rule{on(top, "", c.cause, c.theirs)})
		}
		if lost := book.Weakens([]ledger.Rule{on(top, "", c.cause, c.ours)}); (len(lost) == 1) != c.weaker {
			t.Errorf("%+v: %q is lost", c, lost)
		}
	}
}

func TestSchemes(t *testing.T) {
	for scheme, refusal := range map[Scheme]string{
		{evidence.SLS, evidence.AS, TSA, false, false}:     "",
		{evidence.SLS, evidence.MTS, TSA, true, true}:      "",
		{evidence.MDS, "", WVM, false, true}:               "",
		{evidence.SLS, evidence.NAW, Notary, false, false}: "",
		{evidence.AS, "", TSA, false, false}:               "history",
		{evidence.SLS, evidence.MDS, TSA, false, false}:    "file's proof",
		{evidence.SLS, "", "oracle", false, false}:         "no attester",
		{evidence.SLS, evidence.NAW, TSA, false, false}:    "takes a notary",
	} {
		want, err := scheme, scheme.Check()
		if (err == nil) != (refusal == "") || err != nil && !strings.Contains(err.Error(), refusal) {
			t.Errorf("%v: %v, want %q", scheme, err, refusal)
		}
		if refusal != "" {
			want = Scheme{}
		}
		note := Note(CauseScheme, scheme.String())
		if got := NewBook([]ledger.Rule{on(top, note.Name, note.Cause, note.Detail)}).At(ledger.Slot{Dir: top}, nil).Scheme; got != want {
			t.Errorf("%v is read back as %v", scheme, got)
		}
	}
}

func TestFirstStructure(t *testing.T) {
	for files, want := range map[evidence.Structure][2]evidence.Structure{
		"": {evidence.AS, evidence.MTS}, evidence.AS: {evidence.AS, evidence.AS}, evidence.MTS: {evidence.MTS, evidence.MTS},
	} {
		scheme := Scheme{Files: files}
		if got := [2]evidence.Structure{scheme.FirstStructure(1), scheme.FirstStructure(2)}; got != want {
			t.Errorf("%v: alone and with another, %v, want %v", scheme, got, want)
		}
	}
}
