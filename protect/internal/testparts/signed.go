package testparts

import (
	"crypto"
	"crypto/sha256"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// An Authority is somebody else's CA, which serves its CRLs on loopback.
type Authority struct {
	*ca.Home
	Requests atomic.Int64
	Down     atomic.Bool

	t testing.TB
}

// NewAuthority returns one that goes by a home's clock, and that the home does not trust yet.
func NewAuthority(t testing.TB, clock *Home) *Authority {
	t.Helper()
	home, err := ca.OpenHome(t.TempDir(), ca.Options{Now: clock.Now, Simulation: true, LeafLifetime: 800 * Day})
	Must(t, err)
	a, handler := &Authority{Home: home, t: t}, home.Handler(func(error) {})
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		a.Requests.Add(1)
		if a.Down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	Must(t, home.Configure(func(s *ca.Settings) { s.URL = server.URL }))
	return a
}

// Person returns a new signer.
func (a *Authority) Person(name string) evidence.Signer {
	a.t.Helper()
	signer, err := a.Issue(ca.User, name, ca.ECDSA)
	Must(a.t, err)
	return signer
}

// Trust has a home trust the roots that another has by now.
func Trust(t testing.TB, home, other *ca.Home) {
	t.Helper()
	roots, err := other.Export()
	Must(t, err)
	_, err = home.AddTrust(roots)
	Must(t, err)
}

// SignedFile returns a CMS signature that encloses its text, as a .p7m file does.
func SignedFile(signer evidence.Signer, text string, at time.Time) (string, error) {
	digest := sha256.Sum256([]byte(text))
	detached, err := signer.Sign(crypto.SHA256, digest[:], at)
	if err != nil {
		return "", err
	}
	explicit := asn1.Tag(0).Constructed().ContextSpecific()
	var kind, version, hashes, contentKind cryptobyte.String
	rest := cryptobyte.String(detached) // it is ours, and so well formed
	rest.ReadASN1(&rest, asn1.SEQUENCE)
	rest.ReadAnyASN1Element(&kind, nil)
	rest.ReadASN1(&rest, explicit)
	rest.ReadASN1(&rest, asn1.SEQUENCE)
	rest.ReadAnyASN1Element(&version, nil)
	rest.ReadAnyASN1Element(&hashes, nil)
	rest.ReadASN1(&contentKind, asn1.SEQUENCE)
	wrap := func(tag asn1.Tag, parts ...[]byte) []byte {
		var b cryptobyte.Builder
		b.AddASN1(tag, func(b *cryptobyte.Builder) {
			for _, part := range parts {
				b.AddBytes(part)
			}
		})
		return b.BytesOrPanic()
	}
	content := wrap(asn1.SEQUENCE, contentKind, wrap(explicit, wrap(asn1.OCTET_STRING, []byte(text))))
	return string(wrap(asn1.SEQUENCE, kind, wrap(explicit, wrap(asn1.SEQUENCE, version, hashes, content, rest)))), nil
}
