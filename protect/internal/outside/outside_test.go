package outside_test

import (
	"bytes"
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/outside"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/tsa"
)

// A dated is a store whose home knows one authority, "near", which is on loopback.
type dated struct {
	*parts.Store
	*outside.Dater
	t *testing.T

	minutes, requests atomic.Int64 // on all clocks, and to the authority
	down              atomic.Bool
}

func newDated(t *testing.T) *dated {
	t.Parallel()
	d, start := &dated{t: t}, time.Now()
	newHome := func(authorities []ca.Authority) *ca.Home {
		now := func() time.Time { return start.Add(time.Duration(d.minutes.Load()) * time.Minute) }
		h, err := ca.OpenHome(t.TempDir(), ca.Options{Now: now, Simulation: true, Authorities: authorities})
		parts.Must(t, err)
		return h
	}
	theirs := newHome([]ca.Authority{})
	issuers := httptest.NewServer(theirs.Handler(func(error) {}))
	t.Cleanup(issuers.Close)
	parts.Must(t, theirs.Configure(func(s *ca.Settings) { s.URL = issuers.URL }))
	handler, err := tsa.Handler(theirs, func(error) {})
	parts.Must(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.requests.Add(1)
		if d.down.Load() {
			_, _ = w.Write([]byte("no token")) // the client tells
			return
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	roots, err := theirs.Roots()
	parts.Must(t, err)
	ours := newHome([]ca.Authority{{
		Name: "near", URL: server.URL, Operators: roots[0].Subject.Organization,
		Roots: []ca.AuthorityRoot{{SHA256: fmt.Sprintf("%x", sha256.Sum256(roots[0].Raw)), ID: evidence.RootID(roots[0])}},
	}})
	d.Store = parts.At(t, &parts.Home{Home: ours}, t.TempDir())
	d.Dater = outside.New(d.Batcher, nil)
	return d
}

func (d *dated) date(want int) {
	d.t.Helper()
	covered, err := d.Date(d.t.Context())
	parts.Must(d.t, err)
	parts.Equal(d.t, "covered", covered, want)
}

func (d *dated) document(id ledger.DocID) *ledger.Document {
	doc, err := d.Ledger.Document(id)
	parts.Must(d.t, err)
	return doc
}

func lastToken(doc *ledger.Document) evidence.Attestation {
	steps := doc.Chains[len(doc.Chains)-1].Steps
	return steps[len(steps)-1].Attestation
}

func (d *dated) independent(id ledger.DocID) bool {
	verifier, err := d.Home.Verifier()
	parts.Must(d.t, err)
	return !verifier.Attestation(lastToken(d.document(id)), d.Home.Now()).IndependentSince.IsZero()
}

func TestOneRequestDatesAllAndOnlyOnceChosen(t *testing.T) {
	d := newDated(t)
	a, b := d.Save("a", "one"), d.Save("b", "two")
	d.minutes.Add(1)
	parts.Says(t, d.Choose(t.Context(), "unknown"), "a URL, or one of near")
	d.date(0)
	parts.Equal(t, "awaited", d.Awaited(), "")
	parts.Equal(t, "independent", d.independent(a), false)

	parts.Must(t, d.Choose(t.Context(), "near"))
	parts.Equal(t, "awaited", d.Awaited(), "waiting for a timestamp from near")
	d.date(len(d.Ledger.Unrenewed()))
	d.date(0)
	parts.Equal(t, "requests", d.requests.Load(), 1)
	parts.Equal(t, "independent", []bool{d.independent(a), d.independent(b)}, []bool{true, true})
	d.ExpectProblems()
	parts.Must(t, d.Choose(t.Context(), outside.None))
	parts.Equal(t, "the choice", d.Choice(), "")
}

func TestBadAnswerDatesNothingAndIsTold(t *testing.T) {
	d := newDated(t)
	doc := d.Save("a", "text")
	d.minutes.Add(1)
	parts.Must(t, d.Choose(t.Context(), "near"))
	d.down.Store(true)
	covered, err := d.Date(t.Context())
	if covered != 0 || err == nil {
		t.Fatalf("covered %d, with the error %v", covered, err)
	}
	parts.Contains(t, d.Awaited(), err.Error())
	parts.Equal(t, "independent", d.independent(doc), false)
	d.Expect("a", evidence.Protected)
}

func TestRunDatesAndExportsEncloseWhatWasGathered(t *testing.T) {
	d := newDated(t)
	id := d.Save("a", "text")
	d.minutes.Add(1)
	parts.Must(t, d.Choose(t.Context(), "near"))
	stop := d.Background(d.Run)
	parts.Await(t, "the file is dated", func() bool { return d.independent(id) })
	stop()
	parts.Must(t, d.Gather(t.Context()))

	doc, encloser := d.document(id), d.NewEncloser()
	bare := bytes.Clone(lastToken(doc))
	encloser.Record(doc.Record, doc.Last)
	parts.Equal(t, "the token has grown", len(lastToken(doc)) > len(bare), true)
	parts.Must(t, doc.Matches(evidence.Bytes([]byte("text"))))
	parts.Equal(t, "the store's own token", lastToken(d.document(id)), bare)
	folder, _, err := d.Ledger.Snapshot(d.Dir("."))
	parts.Must(t, err)
	encloser.Folder(folder)
	steps := folder.Elements[len(folder.Elements)-1].Steps
	parts.Equal(t, "the folder ends in the same token", bytes.Equal(steps[len(steps)-1].Attestation, lastToken(doc)), true)
}
