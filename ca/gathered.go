package ca

import (
	"context"
	"crypto/x509"
	"errors"
	"slices"

	"mopsfs/evidence"
)

// Gathered is [Home.Gather] from what the home has already, and includes the
// root's certificate. It uses no network, writes nothing, and leaves out what is
// no longer current.
func (h *Home) Gathered(certs []*x509.Certificate) (evidence.VerificationData, error) {
	return h.gather(context.Background(), certs, true)
}

var errNotGathered = errors.New("no current revocation data has been gathered")

// RefreshCRLs signs anew each CRL of the home's own that is missing or a day old.
func (h *Home) RefreshCRLs() error {
	l, err := h.ledger.Get()
	if err != nil {
		return err
	}
	for _, e := range l.Entries {
		if !e.Role.issues() || h.Now().After(e.certificate.NotAfter) {
			continue
		}
		if _, err := h.crl(e); err != nil {
			return err
		}
	}
	return nil
}

// keptStatus adds a current statement on c from those that the home has.
func (g *gathering) keptStatus(c, issuer *x509.Certificate) error {
	items := g.sources.gathered.Items
	if revoked, ok := items[itemKey("revoked", c)]; ok {
		revoked.addTo(&g.data)
	}
	if g.reuse(items[itemKey("ocsp", c)], c, issuer) {
		return nil
	}
	for _, address := range c.CRLDistributionPoints {
		if g.reuse(items[itemKey("crl "+address, issuer)], c, issuer) {
			return nil
		}
	}
	for _, der := range slices.Backward(g.sources.added.CRLs) {
		if g.reuse(item{Kind: crlItem, DER: der}, c, issuer) {
			return nil
		}
	}
	if len(c.OCSPServer)+len(c.CRLDistributionPoints) == 0 {
		return nil
	}
	return errNotGathered
}
