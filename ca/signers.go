package ca

import (
	"context"
	"crypto/x509"

	"mopsfs/ca/internal/fetch"
	"mopsfs/evidence"
)

// A Round fetches revocation data about other people's signers. Unlike [Home.Gather]
// it uses no answer from before it began, which could predate a revocation, and
// leaves nothing in the home. It asks each question once.
type Round struct {
	home    *Home
	fetcher *fetch.Client
}

// NewRound starts a round.
func (h *Home) NewRound() *Round { return &Round{h, fetch.NewClient(h.Now)} }

// Gather returns a path's certificates, with a CRL or OCSP answer for each below the
// last. It contacts the addresses in them, so the caller must have checked that the
// path, leaf first, leads to a trusted root. If something stays missing, it returns
// the rest together with an error.
func (r *Round) Gather(ctx context.Context, path []*x509.Certificate) (evidence.VerificationData, error) {
	s, err := r.home.sources()
	if err != nil {
		return evidence.VerificationData{}, err
	}
	s.gathered = new(gathered)
	g := &gathering{home: r.home, fetcher: r.fetcher, sources: s, learnt: map[string]item{}}
	for i, c := range path {
		g.data.Certificates = append(g.data.Certificates, c.Raw)
		if i+1 < len(path) {
			g.fail(c, g.status(ctx, c, path[i+1]))
		}
	}
	return g.data, oneLine(g.problems)
}
