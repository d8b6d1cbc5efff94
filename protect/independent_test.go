package protect_test

import (
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
	"mopsfs/tsa"
)

// A dated is a store whose only public authority is a TSA on loopback. The tokens
// of that lack their root, which its CA serves along with the CRLs.
type dated struct {
	*testing.T
	*protect.Store
	dir         string
	home        *ca.Home
	authorities []ca.Authority
	ahead       atomic.Int64 // of the real time, for all clocks

	stamps, fetches atomic.Int64
	before          atomic.Pointer[func(http.ResponseWriter) (answered bool)]
}

func (d *dated) now() time.Time { return time.Now().Add(time.Duration(d.ahead.Load())) }

func (d *dated) pass(t time.Duration) { d.ahead.Add(int64(t)) }

func (d *dated) newHome(dir string) *ca.Home {
	h, err := ca.OpenHome(dir, ca.Options{Now: d.now, Authorities: d.authorities})
	parts.Must(d, err)
	return h
}

func newDated(t *testing.T) *dated {
	t.Parallel()
	d := &dated{T: t, dir: t.TempDir(), authorities: []ca.Authority{}}
	theirs := d.newHome(t.TempDir())
	issuers := theirs.Handler(func(error) {})
	caServer := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.fetches.Add(1)
		issuers.ServeHTTP(w, r)
	}))
	t.Cleanup(caServer.Close)
	parts.Must(t, theirs.Configure(func(s *ca.Settings) { s.URL = caServer.URL }))
	handler, err := tsa.Handler(theirs, func(error) {})
	parts.Must(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		d.stamps.Add(1)
		if before := d.before.Load(); before == nil || !(*before)(w) {
			handler.ServeHTTP(w, r)
		}
	}))
	t.Cleanup(server.Close)
	roots, err := theirs.Roots()
	parts.Must(t, err)
	d.authorities = []ca.Authority{{
		Name: "near", URL: server.URL, Operators: roots[0].Subject.Organization,
		Roots: []ca.AuthorityRoot{{SHA256: fmt.Sprintf("%x", sha256.Sum256(roots[0].Raw)), ID: evidence.RootID(roots[0])}},
	}}
	d.open(t.TempDir())
	t.Cleanup(func() { _ = d.Close() })
	parts.Must(t, d.Outside().Choose(t.Context(), tsa.Public))
	return d
}

func (d *dated) open(home string) {
	var err error
	d.home = d.newHome(home)
	d.Store, err = protect.Open(d.dir, protect.Options{Home: d.home, RebuildIndex: true})
	parts.Must(d, err)
}

func (d *dated) save(name string) {
	parts.Must(d, os.WriteFile(filepath.Join(d.dir, name), []byte(name), 0o600))
	_, err := d.Top().Sync(d.Context(), protect.SyncOptions{})
	parts.Must(d, err)
}

func (d *dated) name(path string) protect.Name {
	n, err := d.Resolve(path)
	parts.Must(d, err)
	return n
}

func (d *dated) status(path string) status.Status {
	st, err := d.name(path).Status(d.Context(), protect.Check{})
	parts.Must(d, err)
	parts.Equal(d, path+" "+st.Reason, st.State, evidence.Protected)
	return st
}

func (d *dated) date() error {
	d.pass(time.Second)
	_, err := d.Outside().Date(d.Context(), protect.SyncOptions{})
	return err
}

func TestOneRequestDatesAllThatIsNew(t *testing.T) {
	d := newDated(t)
	d.save("a")
	d.save("b")
	parts.Contains(t, d.status("a").IndependentPending, "public authority")
	parts.Equal(t, "contacts before the date", d.stamps.Load()+d.fetches.Load(), 0)
	parts.Must(t, d.date())
	parts.Must(t, d.date())
	parts.Equal(t, "requests", d.stamps.Load(), 1)
	d.save("c")
	parts.Must(t, d.date())
	for _, path := range []string{"a", "b", "c"} {
		st := d.status(path)
		parts.Equal(t, path, fmt.Sprint(st.Trust(), st.Attestations, st.IndependentPending), "independent2")
	}
	parts.Equal(t, "the folder", d.status(".").Trust(), "independent")

	// A recipient has only the sender's root and the pin, and reading fetches nothing.
	fetches := d.fetches.Load()
	record, err := d.name("a").Record()
	parts.Must(t, err)
	trust, err := d.newHome(t.TempDir()).Trust()
	parts.Must(t, err)
	judge := func() evidence.Result {
		r, err := evidence.NewVerifier(trust).Record(record, evidence.Bytes([]byte("a")), d.now())
		parts.Must(t, err)
		return r
	}
	parts.Equal(t, "without the sender's root", judge().State, evidence.Untrusted)
	trust.Roots, err = d.home.Roots()
	parts.Must(t, err)
	r := judge()
	parts.Equal(t, "independent, and checked", fmt.Sprint(!r.IndependentSince.IsZero(), r.RevocationChecked), "true false")
	d.Outside().Enclose(record)
	parts.Equal(t, "checked with what is enclosed", judge().RevocationChecked, true)

	// Once the CRLs are out of date, a save still fetches none.
	d.pass(30 * parts.Day)
	d.save("d")
	parts.Equal(t, "fetches", d.fetches.Load(), fetches)

	parts.Must(t, d.home.RemoveAuthority("near"))
	parts.Says(t, d.date(), "was removed")
}

func TestFirstDateCoversRevocationDataOfAnOutsideSigner(t *testing.T) {
	d := newDated(t)
	employer := d.newHome(t.TempDir())
	server := httptest.NewServer(employer.Handler(func(error) {}))
	t.Cleanup(server.Close)
	parts.Must(t, employer.Configure(func(s *ca.Settings) { s.URL = server.URL }))
	signer, err := employer.Signer(crypto.SHA256)
	parts.Must(t, err)
	exported, err := employer.Export()
	parts.Must(t, err)
	_, err = d.home.AddTrust(exported)
	parts.Must(t, err)
	parts.Must(t, d.Close())
	d.Store, err = protect.Open(d.dir, protect.Options{Home: d.home, Signer: &signer})
	parts.Must(t, err)
	d.save("a")
	parts.Must(t, d.date())

	record, err := d.name("a").Record()
	parts.Must(t, err)
	d.Outside().Enclose(record)
	trust, err := d.newHome(t.TempDir()).Trust()
	parts.Must(t, err)
	for _, h := range []*ca.Home{d.home, employer} {
		roots, err := h.Roots()
		parts.Must(t, err)
		trust.Roots = append(trust.Roots, roots...)
	}
	r, err := evidence.NewVerifier(trust).Record(record, nil, d.now())
	parts.Must(t, err)
	parts.Equal(t, "independent, and checked", fmt.Sprint(!r.IndependentSince.IsZero(), r.RevocationChecked), "true true")
}

func TestPinnedRootVouchesForNoSigner(t *testing.T) {
	d := newDated(t)
	d.save("a")
	parts.Must(t, d.date())
	record, err := d.name("a").Record()
	parts.Must(t, err)
	roots, err := d.home.Roots()
	parts.Must(t, err)
	trust, err := d.home.Trust()
	parts.Must(t, err)
	trust.Own = nil
	trust.Pinned = append(trust.Pinned, evidence.PinnedRoot{
		SHA256: fmt.Sprintf("%x", sha256.Sum256(roots[0].Raw)), Operators: roots[0].Subject.Organization, Certificate: roots[0].Raw,
	})
	r, err := evidence.NewVerifier(trust).Record(record, nil, d.now())
	parts.Must(t, err)
	parts.Equal(t, "state", r.State, evidence.Untrusted)
	parts.Contains(t, r.Reason, "the signer")
}

func TestSavesGoOnWhileTheAuthorityThinks(t *testing.T) {
	d := newDated(t)
	d.save("a")
	d.before.Store(new(func(http.ResponseWriter) bool {
		d.save("meanwhile")
		return false
	}))
	parts.Must(t, d.date())
	parts.Equal(t, "trust", d.status("a").Trust()+" "+d.status("meanwhile").Trust(), "independent local")

	// An answer for what was renewed meanwhile is dropped, and the next round mends that.
	d.before.Store(new(func(http.ResponseWriter) bool {
		_, err := d.Renew(d.Context(), protect.Renewal{Force: true})
		parts.Must(t, err)
		return false
	}))
	parts.Is(t, d.date(), protect.ErrPending)
	d.before.Store(nil)
	parts.Must(t, d.date())
	parts.Equal(t, "trust", d.status("meanwhile").Trust(), "independent")
	d.status(".")
}

func TestRetryAfterAndTheChoiceSurviveARestart(t *testing.T) {
	d := newDated(t)
	d.save("a")
	d.before.Store(new(func(w http.ResponseWriter) bool {
		w.Header().Set("Retry-After", "600")
		w.WriteHeader(http.StatusTooManyRequests)
		return true
	}))
	parts.Is(t, d.date(), protect.ErrPending)
	parts.Contains(t, d.status("a").IndependentPending, "429")
	d.before.Store(nil)
	parts.Must(t, d.Close())
	d.open(d.home.Dir())
	parts.Says(t, d.date(), "left alone")
	parts.Equal(t, "requests", d.stamps.Load(), 1)

	d.pass(11 * time.Minute)
	ctx, stop := context.WithCancel(t.Context())
	stopped := make(chan struct{})
	go func() {
		defer close(stopped)
		d.Store.Run(ctx)
	}()
	parts.Await(t, "the date", func() bool { return d.status("a").Trust() == "independent" })
	stop()
	<-stopped

	parts.Must(t, d.Outside().Choose(t.Context(), protect.NoAuthority))
	d.save("b")
	parts.Equal(t, "pending without an authority", d.status("b").IndependentPending, "")
}

func TestTimestampUnderNoChosenRootIsRefused(t *testing.T) {
	d := newDated(t)
	parts.Must(t, d.home.RemoveAuthority("near"))
	parts.Must(t, d.Outside().Choose(t.Context(), strings.Replace(d.authorities[0].URL, "//", "//ada:secret@", 1)))
	parts.Equal(t, "the choice", d.Outside().Authority(), d.authorities[0].URL)
	d.save("a")
	if err := d.date(); !errors.Is(err, protect.ErrPending) || !strings.Contains(err.Error(), "chosen for time") {
		t.Errorf("got %v", err)
	}
	parts.Equal(t, "attestations", d.status("a").Attestations, 1)
}

func TestTimesInAChainRise(t *testing.T) {
	d := newDated(t)
	d.save("a")
	for _, r := range []protect.Renewal{{Force: true}, {Hash: crypto.SHA384}} {
		_, err := d.Renew(t.Context(), r)
		parts.Must(t, err)
	}
	_, err := d.Outside().Date(t.Context(), protect.SyncOptions{})
	parts.Must(t, err)
	record, err := d.name("a").Record()
	parts.Must(t, err)
	var times []int64
	for _, chain := range record.Chains {
		for _, step := range chain.Steps {
			stamp, err := step.Attestation.Stamp()
			parts.Must(t, err)
			if times = append(times, stamp.Time.Unix()); len(times) > 1 && times[len(times)-2] >= stamp.Time.Unix() {
				t.Errorf("the times are %v", times)
			}
		}
	}
	parts.Equal(t, "attestations", len(times), 4)
}
