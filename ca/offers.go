package ca

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"

	"mopsfs/evidence"
)

// OfferForTime notes that the owner has named the attester at address together
// with the file of trust b, which was given to [Home.AddTrust]. The file may have
// a signer's root too, so only those of its roots and logs are chosen for time
// under which [Home.Attested] finds that attester, or has found it.
func (h *Home) OfferForTime(address string, b []byte) error {
	var t evidence.Trust
	if err := ExtendTrust(&t, b); err != nil {
		return err
	}
	address, err := plainAddress(address)
	if err != nil {
		return err
	}
	err = h.changeAdded(func(a *added) error {
		a.offer(address, t)
		return nil
	})
	if err != nil {
		return err
	}
	sample, err := h.ReadFile(sampleFile(address))
	if err != nil || sample == nil {
		return err
	}
	return h.Attested(address, sample)
}

func (a *added) offer(address string, t evidence.Trust) {
	ids := a.ByAttester[address]
	for _, root := range slices.Concat(t.Roots, t.Dates) {
		if holds(a.Roots, root.Raw) || holds(a.DateRoots, root.Raw) {
			include(&ids, evidence.RootID(root))
		}
	}
	for _, policy := range t.Logs {
		include(&ids, logID(string(policy)))
	}
	if len(ids) > 0 {
		a.ByAttester[address] = ids
	}
}

// HasHeard reports whether the attester at address has ever answered this home.
func (h *Home) HasHeard(address string) bool {
	address, err := plainAddress(address)
	if err != nil {
		return false
	}
	sample, _ := h.ReadFile(sampleFile(address)) // nil if it cannot be read
	return sample != nil
}

// Attested tells the home of an attestation that has just come from address. See
// [Home.OfferForTime]. The home keeps one from each address for later offers, and
// exports the root that it is under.
func (h *Home) Attested(address string, attestation evidence.Attestation) error {
	address, err := plainAddress(address)
	if err != nil {
		return err
	}
	s, err := h.sources()
	if err != nil {
		return err
	}
	candidates := h.candidates(s, s.added.ByAttester[address])
	if candidates.try(attestation); len(candidates.used) > 0 {
		err := h.changeAdded(func(a *added) error {
			if err := h.keepLoans(a, s.ledger, address); err != nil {
				return err
			}
			a.chooseForTime(candidates.used, a.ByAttester[address])
			return nil
		})
		if err != nil {
			return fmt.Errorf("choosing its root for time: %w", err)
		}
	}
	if err := h.exportRootOf(attestation); err != nil {
		return fmt.Errorf("noting its root for exports: %w", err)
	}
	kept, err := h.ReadFile(sampleFile(address))
	if err != nil || kept != nil && issuerKey(kept) == issuerKey(attestation) {
		return err
	}
	return h.UpdateFile(sampleFile(address), func([]byte) ([]byte, error) { return attestation, nil })
}

func (h *Home) exportRootOf(attestation evidence.Attestation) error {
	verifier, err := h.Verifier()
	if err != nil {
		return err
	}
	stamp, _ := attestation.Stamp() // what cannot be read is under no root
	id := verifier.Attestation(attestation, stamp.Time).AttesterID
	if id == "" {
		return nil
	}
	return h.ExportWith(id)
}

// plainAddress returns a URL without credentials or a last slash.
func plainAddress(address string) (string, error) {
	u, err := url.Parse(address)
	if err != nil {
		return "", errNoURL // err would repeat a password
	}
	u.User = nil
	return strings.TrimSuffix(u.String(), "/"), nil
}

var errNoURL = errors.New("an attester's address must be a URL such as https://tsa.example.org")

func sampleFile(address string) string {
	return fmt.Sprintf("attesters/%.16x", sha256.Sum256([]byte(address)))
}

// issuerKey is the same for two tokens that enclose the same certificates. It is
// empty for the attestation of a log.
func issuerKey(attestation evidence.Attestation) string {
	stamp, _ := attestation.Stamp() // what cannot be read encloses none
	var key bytes.Buffer
	for _, c := range stamp.Certificates {
		key.Write(c.Signature)
	}
	return key.String()
}

// candidates are roots and logs that are not chosen for time yet.
type candidates struct {
	sources
	simulation bool
	anchors    []Anchor // all that were added
	unused     map[string]bool
	used       []string
}

func (h *Home) candidates(s sources, ids []string) *candidates {
	c := &candidates{sources: s, simulation: h.Simulation(), unused: map[string]bool{}}
	if len(ids) == 0 {
		return c
	}
	c.anchors = s.added.anchors()
	for _, anchor := range c.anchors {
		if slices.Contains(ids, anchor.ID) && !slices.Contains(anchor.Uses, ForTime) {
			c.unused[anchor.ID] = true
		}
	}
	return c
}

// try moves to c.used those that the attestation is under.
//
// A sender's file of roots can hold a certificate from their root for the key of
// any authority. So the home's intermediates count only for an attestation that
// reaches no root without them, and only if they lead it to a single one.
func (c *candidates) try(attestation evidence.Attestation) {
	if len(c.unused) == 0 {
		return
	}
	ids := c.above(attestation, nil)
	if len(ids) == 0 {
		ids = c.above(attestation, c.added.Intermediates)
		if len(ids) > 1 {
			return
		}
	}
	for _, id := range ids {
		if c.unused[id] {
			c.used = append(c.used, id)
			delete(c.unused, id)
		}
	}
}

// above returns the IDs of the anchors under which the attestation, when it was
// made, gave an independent date.
func (c *candidates) above(attestation evidence.Attestation, intermediates [][]byte) (ids []string) {
	stamp, _ := attestation.Stamp() // what cannot be read does not verify either
	for _, anchor := range c.anchors {
		t := evidence.Trust{Policy: c.policy, Simulation: c.simulation, Known: evidence.VerificationData{Certificates: intermediates}}
		if anchor.Root != nil {
			t.Time = []*x509.Certificate{anchor.Root}
		} else {
			t.TimeLogs = [][]byte{anchor.Log}
		}
		if !evidence.NewVerifier(t).Attestation(attestation, stamp.Time).IndependentSince.IsZero() {
			include(&ids, anchor.ID)
		}
	}
	return ids
}

// chooseForTime chooses the roots and logs that were used, and are still offered.
func (a *added) chooseForTime(used, offered []string) {
	for _, anchor := range a.anchors() {
		switch {
		case !slices.Contains(used, anchor.ID) || !slices.Contains(offered, anchor.ID) || slices.Contains(anchor.Uses, ForTime):
		case anchor.Root != nil:
			a.TimeRoots = append(a.TimeRoots, anchor.Root.Raw)
			include(&a.Exported, anchor.ID)
		default:
			a.TimeLogs = append(a.TimeLogs, string(anchor.Log))
		}
	}
}
