package ca

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"
	"slices"

	"mopsfs/evidence"
)

// Roots returns all the roots that the home has had, oldest first. A home that
// has none, or has revoked all, makes one.
func (h *Home) Roots() ([]*x509.Certificate, error) {
	l, err := h.ledgerWithRoot()
	if err != nil {
		return nil, err
	}
	var roots []*x509.Certificate
	for _, e := range l.Entries {
		if e.Role == Root {
			roots = append(roots, e.certificate)
		}
	}
	return roots, nil
}

func (h *Home) ledgerWithRoot() (*ledger, error) {
	l, err := h.ledger.Get()
	if err != nil || l.latest(func(e *entry) bool { return e.Role == Root && e.Revoked == nil }) != nil {
		return l, err
	}
	if err := h.Configure(func(*Settings) {}); err != nil {
		return nil, err
	}
	return h.ledger.Get()
}

// Export returns, as PEM, what others need to judge the home's proofs: its
// [Home.Roots], and the CRL of each issuer that has revoked anything. A revoked
// root stays among them, for the proofs that were renewed before it fell. The
// roots given to [Home.ExportWith] follow the home's own, with their intermediates.
// A line before each has [ExtendTrust] take it for timestamps only.
func (h *Home) Export() ([]byte, error) {
	l, err := h.ledgerWithRoot()
	if err != nil {
		return nil, err
	}
	var roots, crls []byte
	for _, e := range l.Entries {
		if e.Role == Root {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: e.DER})...)
		}
		hasRevoked := slices.ContainsFunc(l.Entries, func(other *entry) bool { return other.Revoked != nil && other.revoker() == e })
		if hasRevoked && e.CRL != nil {
			crls = append(crls, pem.EncodeToMemory(&pem.Block{Type: "X509 CRL", Bytes: e.CRL.DER})...)
		}
	}
	added, err := h.currentAdded()
	if err != nil {
		return nil, err
	}
	for _, anchor := range added.anchors() {
		if anchor.Root == nil || !slices.Contains(added.Exported, anchor.ID) {
			continue
		}
		roots = fmt.Appendf(roots, "%s %s\n", timestampsOnly, evidence.Fingerprint(anchor.ID))
		for _, der := range append([][]byte{anchor.Root.Raw}, issuedBelow(anchor.Root, added.Intermediates)...) {
			roots = append(roots, pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der})...)
		}
	}
	return append(roots, crls...), nil
}
