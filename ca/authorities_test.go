package ca_test

import (
	"crypto/sha256"
	"crypto/x509"
	"fmt"
	"os"
	"slices"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// publicCases are the folders of ../shared/public-tsa with each authority's token.
var publicCases = map[string]string{
	"certum": "certum-ev", "digicert": "digicert", "identrust": "identrust", "sectigo": "sectigo-qualified",
	"freetsa": "freetsa", "aped": "aped", "belgium": "belgium-ecdsa", "dfn": "dfn",
}

func TestPinsFitRealTokens(t *testing.T) {
	const shared = "../../shared/public-tsa/"
	if _, err := os.Stat(shared); err != nil {
		t.Skip("there is no ../shared/public-tsa beside the repository")
	}
	ok := func(err error) {
		t.Helper()
		if err != nil {
			t.Fatal(err)
		}
	}
	h, err := ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now})
	ok(err)
	all, err := h.Authorities()
	ok(err)
	if len(all) != len(publicCases) {
		t.Fatalf("%d authorities, and tokens for %d", len(all), len(publicCases))
	}
	for _, a := range all {
		b, err := os.ReadFile(shared + publicCases[a.Name] + "/token.tst")
		ok(err)
		rootFile, err := os.ReadFile(shared + publicCases[a.Name] + "/root.pem")
		ok(err)
		roots, _, err := ca.ReadTrust(rootFile)
		ok(err)
		token := evidence.Attestation(b)
		stamp, err := token.Stamp()
		ok(err)
		judge := func(token evidence.Attestation, change func(*evidence.PinnedRoot)) evidence.Result {
			trust, err := h.Trust()
			ok(err)
			for i := range trust.Pinned {
				change(&trust.Pinned[i])
			}
			return evidence.NewVerifier(trust).Attestation(token, stamp.Time.Add(time.Minute))
		}
		asIs := func(*evidence.PinnedRoot) {}
		if a.Name == "digicert" || a.Name == "sectigo" { // their roots travel in the record
			if r := judge(token, asIs); r.State != evidence.Untrusted {
				t.Errorf("%s without its root: %+v", a.Name, r)
			}
			token, err = token.Enclosing(evidence.VerificationData{Certificates: [][]byte{roots[0].Raw}})
			ok(err)
		}
		if r := judge(token, asIs); r.State != evidence.Protected || !r.IndependentSince.Equal(stamp.Time) || r.AttesterID != a.Roots[0].ID {
			t.Errorf("%s: %+v", a.Name, r)
		}
		for what, change := range map[string]func(*evidence.PinnedRoot){
			"another operator": func(p *evidence.PinnedRoot) { p.Operators = []string{"Somebody Else"} },
			"another pin":      func(p *evidence.PinnedRoot) { p.SHA256 = fmt.Sprintf("%x", sha256.Sum256(nil)) },
		} {
			if r := judge(token, change); r.State != evidence.Untrusted || !r.IndependentSince.IsZero() {
				t.Errorf("%s under %s: %+v", a.Name, what, r)
			}
		}
		ok(h.RemoveAuthority(a.Name))
		if r := judge(token, asIs); r.State != evidence.Untrusted {
			t.Errorf("%s after its removal: %+v", a.Name, r)
		}
		ok(h.RestoreAuthority(a.Name))
	}

	trust, err := h.Trust()
	ok(err)
	for _, pin := range trust.Pinned {
		root, err := x509.ParseCertificate(pin.Certificate)
		if err == nil && !slices.ContainsFunc(all, func(a ca.Authority) bool {
			return slices.Contains(a.Roots, ca.AuthorityRoot{SHA256: pin.SHA256, ID: evidence.RootID(root)})
		}) {
			t.Errorf("the ID of %s is wrong", root.Subject)
		}
	}
}
