package renew_test

import (
	"crypto"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/renew"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/tsa"
)

// withDeadNotary returns a store whose directory "deeds" was attested by a notary
// that now refuses everything, and the count of requests to that.
func withDeadNotary(t *testing.T) (*parts.Store, *atomic.Int32) {
	s, requests := newStore(t), new(atomic.Int32)
	s.Mkdir("deeds")
	s.Save("before", "text")
	s.SetScheme("deeds", rules.Scheme{Folders: evidence.MDS, Attester: rules.Notary})
	s.Save("deeds/a", "a deed")
	s.Save("deeds/b", "another")
	s.Save("after", "more text")
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		requests.Add(1)
		w.WriteHeader(http.StatusNotFound)
	}))
	t.Cleanup(server.Close)
	parts.Must(t, s.Batcher.Configure(attest.Choice{Notary: server.URL}))
	return s, requests
}

func TestDeadAttesterHoldsUpOnlyWhatNeedsIt(t *testing.T) {
	s, requests := withDeadNotary(t)
	hashes := func(want crypto.Hash, names ...string) {
		t.Helper()
		for _, name := range names {
			parts.Equal(t, "the hash of "+name, s.Expect(name, evidence.Protected).Hash, want)
		}
	}
	s.Home.SetClock(years(6)) // the attestations are due too
	out, err := s.Renewer.Renew(t.Context(), renew.Options{Hash: crypto.SHA384}, false)
	parts.Is(t, err, attest.ErrPending)
	parts.Says(t, err, "deeds/a and 2 more wait for the notary")
	parts.Equal(t, "moved", out.Rehashed, 3)
	parts.Equal(t, "requests, one for each hash", requests.Load(), 2)
	hashes(crypto.SHA384, "before", "after", ".")
	hashes(crypto.SHA256, "deeds/a", "deeds/b", "deeds")

	// The next try reads one document to see whether it is back, and --force still works.
	s.Fail(faulty.EIOLost, parts.Always, s.Call("ReadAt", "deeds/b"))
	out, err = s.Renewer.Renew(t.Context(), renew.Options{Force: true}, false)
	s.Faulty.Decide(nil)
	parts.Is(t, err, attest.ErrPending)
	parts.Equal(t, "unreadable documents", out.Behind, nil)
	parts.Equal(t, "something was renewed", out.Renewed > 0, true)

	parts.Must(t, s.Batcher.Configure(attest.Choice{Notary: tsa.LocalName}))
	run(t, s, renew.Options{}, true)
	hashes(crypto.SHA384, "deeds/a", "deeds/b", "deeds", "before", ".")
	parts.Equal(t, "the hashes in use", s.Ledger.Settings().Hashes, []crypto.Hash{crypto.SHA384})
	s.ExpectProblems()
}

func TestMigrationGoesOnPastADeadAttester(t *testing.T) {
	s, _ := withDeadNotary(t)
	docs, to := []ledger.DocID{s.Doc("deeds/a"), s.Doc("after")}, evidence.MTS
	var out renew.Result
	parts.Says(t, s.Renewer.Migrate(t.Context(), docs, to, "", &out), "deeds/a waits for the notary")
	parts.Equal(t, "the other's structure", s.Expect("after", evidence.Protected).Structure, to)
	parts.Must(t, s.Renewer.Migrate(t.Context(), docs, to, rules.TSA, &out))
	parts.Equal(t, "its structure under a TSA", s.Expect("deeds/a", evidence.Protected).Structure, to)
}
