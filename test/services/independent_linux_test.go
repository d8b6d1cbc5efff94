package services

import (
	"net/http"
	"net/http/httptest"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"testing"
)

func (u user) newStore() {
	must(0, os.Mkdir(filepath.Join(u.dir, "store"), 0o700))
	u.write("store/deed", []byte("deed"))
}

// The proxy forwards nothing: it has sigstore's TSA answer for the second authority,
// and refuses all else.
func TestPublicAuthoritiesThroughAProxy(t *testing.T) {
	u := newUser(t)
	sigstore, chain := startSigstore(u)
	var answered, refused atomic.Int64
	proxy := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Host != "timestamp.digicert.com" {
			refused.Add(1)
			w.WriteHeader(http.StatusBadGateway)
			return
		}
		answered.Add(1)
		r.URL.Path = sigstorePath
		sigstore.Config.Handler.ServeHTTP(w, r)
	}))
	defer proxy.Close()
	u = u.with("HTTP_PROXY="+proxy.URL, "HTTPS_PROXY="+proxy.URL)
	u.write("chain.pem", chain)
	u.newStore()
	u.run("mopsfs trust add --for time chain.pem")
	u.run("mopsfs protect store")
	u.refuse("mopsfs sync --independent store", "no independent authority")
	u.refuse("mopsfs renew store --independent nobody", "one of certum, digicert")
	if answered.Load()+refused.Load() > 0 {
		t.Fatal("an authority was contacted unasked")
	}
	u.run("mopsfs renew store --independent public", "got an independent date")
	u.run("mopsfs verify --require independent store")
	if answered.Load() != 1 || refused.Load() != 1 {
		t.Errorf("%d requests were answered and %d refused, want one each", answered.Load(), refused.Load())
	}

	u.run("mopsfs trust remove certum", "removed")
	u.run("mopsfs trust authorities", "time.certum.pl  (removed)")
	u.refuse("mopsfs renew store --independent certum", "was removed")
	u.write("store/will", []byte("will"))
	u.run("mopsfs sync --independent store")
	u.run("mopsfs verify --require independent store")
	if refused.Load() != 1 {
		t.Error("an authority that was removed was asked")
	}
}

func TestIndependentURLAndItsRecipient(t *testing.T) {
	u := newUser(t)
	sigstore, chain := startSigstore(u)
	u.write("chain.pem", chain)
	u.newStore()
	u.run("mopsfs protect store --independent "+sigstore.URL+sigstorePath+" --tsa-budget 1/1h --trust chain.pem", "got an independent date")
	u.run("mopsfs export store -o out.mops.zip")
	u.write("roots.pem", u.run("mopsfs trust export"))
	recipient := u.with("MOPSFS_HOME=" + t.TempDir())
	if out := recipient.run("mopsfs verify --json --trust roots.pem out.mops.zip"); strings.Contains(string(out), `"trust":"independent"`) {
		t.Errorf("the sender's roots made a date independent: %s", out)
	}
	recipient.run("mopsfs verify --require independent --trust roots.pem --trust-time chain.pem out.mops.zip")

	u.write("store/will", []byte("will"))
	u.run("mopsfs protect store", "budget of 1 requests")
	u.run("mopsfs status --json store/will", `"state":"protected"`, `"independent_pending":"waiting`)
}

func TestFreshExportHasRevocationData(t *testing.T) {
	u := newUser(t)
	u.newStore()
	u.run("mopsfs protect store")
	u.write("roots.pem", u.run("mopsfs trust export"))
	for _, name := range []string{"out.mops.zip", "out.asice"} {
		u.run("mopsfs export store -o " + name)
		u.with("MOPSFS_HOME=" + t.TempDir()).run("mopsfs verify --require revocation --trust roots.pem " + name)
	}
}
