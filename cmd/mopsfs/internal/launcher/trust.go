//go:build linux

package launcher

import (
	"context"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/evidence"
	"mopsfs/evidence/witnessed"
)

// An anchor is a root or a log, as the page shows it.
type anchor struct {
	ID          string    `json:"id"`
	Fingerprint string    `json:"fingerprint"`
	Name        string    `json:"name"`
	Expires     time.Time `json:"expires,omitzero"`
	Uses        []ca.Use  `json:"uses,omitempty"`
	Own         bool      `json:"own,omitempty"`
	Revoked     bool      `json:"revoked,omitempty"`
}

func describe(a ca.Anchor) anchor {
	out := anchor{ID: a.ID, Fingerprint: evidence.Fingerprint(a.ID), Uses: a.Uses, Own: a.Own, Revoked: a.Revoked}
	if a.Root != nil {
		out.Name, out.Expires = subjectOf(a.Root), a.Root.NotAfter
	} else if policy, err := witnessed.ParsePolicy(a.Log); err == nil {
		out.Name = "The log " + policy.Origin
	}
	return out
}

func subjectOf(c *x509.Certificate) string {
	if c.Subject.CommonName == "" {
		return c.Subject.String()
	}
	return strings.Join(append([]string{c.Subject.CommonName}, c.Subject.Organization...), ", ")
}

type publicAuthority struct {
	Name    string `json:"name"`
	URL     string `json:"url"`
	Terms   string `json:"terms"`
	Removed bool   `json:"removed"`
}

type trusted struct {
	Anchors     []anchor          `json:"anchors"`
	Authorities []publicAuthority `json:"authorities"`
}

func (l *Launcher) trust(context.Context, none) (trusted, error) {
	anchors, anchorsErr := l.Home.Anchors()
	authorities, authoritiesErr := l.Home.Authorities()
	out := trusted{Anchors: []anchor{}, Authorities: []publicAuthority{}}
	for _, a := range anchors {
		out.Anchors = append(out.Anchors, describe(a))
	}
	for _, a := range authorities {
		out.Authorities = append(out.Authorities, publicAuthority{a.Name, a.URL, a.Terms, a.Removed})
	}
	return out, errors.Join(anchorsErr, authoritiesErr)
}

type trustFile struct {
	File []byte `json:"file"`
	Use  ca.Use `json:"use"`
}

// readTrust returns what adding a file would trust, so that it can be shown first.
func readTrust(_ context.Context, in trustFile) ([]anchor, error) {
	var t evidence.Trust
	if err := ca.ExtendTrust(&t, in.File); err != nil {
		return nil, err
	}
	found := []anchor{}
	for _, root := range t.Roots {
		found = append(found, describe(ca.Anchor{ID: evidence.RootID(root), Root: root}))
	}
	for _, policy := range t.Logs {
		found = append(found, describe(ca.Anchor{ID: fmt.Sprintf("%x", sha256.Sum256(policy)), Log: policy}))
	}
	return found, nil
}

func (l *Launcher) addTrust(_ context.Context, in trustFile) (none, error) {
	_, err := l.Home.AddTrustFor(in.Use, in.File)
	return none{}, err
}

type anchorID struct {
	ID string `json:"id"`
}

func (l *Launcher) removeTrust(_ context.Context, in anchorID) (none, error) {
	a, err := l.Home.FindAnchor(in.ID)
	if err != nil {
		return none{}, err
	}
	return none{}, l.Home.RemoveTrust(a)
}

func (l *Launcher) believeAuthority(_ context.Context, in publicAuthority) (none, error) {
	if in.Removed {
		return none{}, l.Home.RemoveAuthority(in.Name)
	}
	return none{}, l.Home.RestoreAuthority(in.Name)
}

func (l *Launcher) exportTrust(w http.ResponseWriter, _ *http.Request) {
	roots, err := l.Home.Export()
	if err != nil {
		answer(w, none{}, err)
		return
	}
	api.Attach(w, "my-roots.pem", int64(len(roots)))
	_, _ = w.Write(roots) // a failure leaves it short of its length
}
