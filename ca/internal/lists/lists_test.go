package lists

import (
	"encoding/json"
	"encoding/pem"
	"errors"
	"net/http"
	"net/http/httptest"
	"os"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"mopsfs/evidence/trustlist"
)

type signers = []trustlist.Signer

func edition(territory string, n int64, by trustlist.Signer, pointers ...trustlist.Pointer) *trustlist.List {
	return &trustlist.List{Territory: territory, Sequence: n, Issued: time.Date(2025, 1, int(n), 0, 0, 0, 0, time.UTC), Signer: by, Pointers: pointers}
}

func names(territory string, all ...trustlist.Signer) trustlist.Pointer {
	return trustlist.Pointer{Territory: territory, Signers: all}
}

func TestWhoMaySign(t *testing.T) {
	held, first := new(Held), signers{"a", "unused"}
	late := edition("EU", 9, "c", names("EU", "c"))
	late.Issued = journalDate
	for i, step := range []struct {
		list  *trustlist.List
		given signers
		want  error
	}{
		{edition("EE", 1, "ee"), nil, ErrSigner},
		{edition("EE", 1, journalSigners[0]), nil, ErrSigner},
		{edition("EU", 1, "a"), nil, ErrSigner},
		{edition("EU", 1, journalSigners[0]), first, ErrSigner},
		{edition("EU", 1, "a", names("EU", "a", "b")), first, nil},
		{edition("EU", 2, "b", names("EU", "c"), names("EE", "ee"), names("BE", "be")), first, nil},
		{edition("EU", 3, "a"), first, ErrSigner},
		{edition("EU", 3, "b"), first, ErrSigner},
		{edition("EU", 3, "unused"), first, ErrSigner},
		{edition("EU", 3, "ee"), nil, ErrSigner},
		{edition("EU", 1, "c"), nil, ErrOlder},
		{edition("EE", 5, "be"), nil, ErrSigner},
		{edition("EE", 5, "c"), nil, ErrSigner},
		{edition("EE", 5, "ee"), nil, nil},
		{edition("EE", 5, "ee"), nil, nil},
		{edition("EE", 4, "ee"), signers{"ee"}, ErrOlder},
		{edition("LU", 1, "lu"), signers{"lu"}, nil},
		{edition("EU", 3, journalSigners[0], names("EU", "c")), nil, nil},
		{late, nil, nil},
		{edition("EU", 10, journalSigners[1]), nil, ErrSigner},
		{edition("EE", 4, "new"), signers{"new"}, ErrOlder},
	} {
		if _, err := held.Take(step.list, step.given); !errors.Is(err, step.want) {
			t.Fatalf("step %d: got %v, want %v", i, err, step.want)
		}
	}
	if held.Counts(held.Lists["EE"]) || !held.Counts(held.Lists["LU"]) {
		t.Error("a list counts whose signer was dropped, or the user's own does not")
	}
}

func TestJournalSigners(t *testing.T) {
	rest, err := os.ReadFile("../../../../shared/trusted-lists/oj-2026.pem")
	if err != nil {
		t.Skip(err)
	}
	var want signers
	for block, rest := pem.Decode(rest); block != nil; block, rest = pem.Decode(rest) {
		want = append(want, trustlist.SignerOf(block.Bytes))
	}
	if slices.Sort(want); !slices.Equal(journalSigners, want) {
		t.Errorf("want %q", want)
	}
}

// A site serves lists as JSON, and notes what it is asked for.
type site struct {
	sync.Mutex
	lists map[string]*trustlist.List
	asked []string
}

func (s *site) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	s.Lock()
	defer s.Unlock()
	s.asked = append(s.asked, r.URL.Path)
	if s.lists[r.URL.Path] == nil {
		http.NotFound(w, r)
		return
	}
	_ = json.NewEncoder(w).Encode(s.lists[r.URL.Path])
}

func TestFetch(t *testing.T) {
	mirror, other := new(site), new(site)
	server, elsewhere := httptest.NewServer(mirror), httptest.NewServer(other)
	defer server.Close()
	defer elsewhere.Close()
	at := func(territory, location string) trustlist.Pointer {
		return trustlist.Pointer{Territory: territory, Location: location, Signers: signers{"national"}}
	}
	top := edition("EU", 5, "c", names("EU", "c"), at("EE", elsewhere.URL+"/ee"), at("BE", elsewhere.URL+"/ee"), at("LU", elsewhere.URL+"/lu"), at("LV", "file:lv"))
	top.Pivots, top.EarlierPivots = []string{elsewhere.URL + "/far/2.xml"}, []string{server.URL + "/1.xml"}
	mirror.lists = map[string]*trustlist.List{
		"/eu/lotl": top, "/1.xml": edition("EU", 1, "a", names("EU", "b")), "/eu/2.xml": edition("EU", 2, "b", names("EU", "c")),
	}
	other.lists = map[string]*trustlist.List{"/ee": edition("EE", 1, "national")}
	held := new(Held)
	fetch := func(given ...trustlist.Signer) (string, error) {
		mirror.asked, other.asked = nil, nil
		files, err := Fetcher{server.Client(), func(b []byte) (*trustlist.List, error) { l := new(trustlist.List); return l, json.Unmarshal(b, l) }, given}.
			Fetch(t.Context(), held, server.URL+"/eu/lotl")
		var lines []string
		for _, f := range files {
			if f.Err != nil {
				lines = append(lines, f.Err.Error())
			} else {
				lines = append(lines, f.List.String()[:8])
			}
		}
		return strings.Join(lines, "; "), err
	}
	const rest = "EU no. 5; EE no. 1; it is the list of EE, and should be that of BE; HTTP status 404; it is not an HTTP or HTTPS address"
	if _, err := fetch("stranger"); !errors.Is(err, ErrSigner) || len(other.asked) > 0 {
		t.Errorf("got %v, after asking another host for %q", err, other.asked)
	}
	if got, err := fetch("a"); got != "EU no. 1; EU no. 2; "+rest || len(held.Lists) > 0 {
		t.Errorf("from an earlier notice: got %s (%v)", got, err)
	}
	if got, err := fetch("b"); got != "EU no. 2; "+rest || len(mirror.asked) != 2 {
		t.Errorf("from the latest notice: got %s (%v), after asking for %q", got, err, mirror.asked)
	}
	delete(mirror.lists, "/eu/2.xml")
	if _, err := fetch("a"); err == nil || !strings.Contains(err.Error(), "/eu/2.xml: HTTP status 404") {
		t.Errorf("without a pivot: got %v", err)
	}
	held.Lists = map[string]Entry{"EU": {List: top}}
	if got, err := fetch(); got != rest || len(mirror.asked) != 1 {
		t.Errorf("again: got %s (%v), after asking for %q", got, err, mirror.asked)
	}
	held.Lists = map[string]Entry{"EU": {List: edition("EU", 6, "c", names("EU", "c"))}}
	if _, err := fetch(); !errors.Is(err, ErrOlder) {
		t.Errorf("from a server that went back: got %v", err)
	}
}
