package ca

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"maps"
	"slices"
	"strings"

	"mopsfs/evidence"
)

// An Anchor is a root, or a log, that the home trusts.
type Anchor struct {
	ID   string            // the [evidence.RootID], or the SHA-256 of Log
	Root *x509.Certificate // nil for a log
	Log  []byte            // the text of its policy

	Uses    []Use // none if it gives local dates and no more
	Own     bool  // the home made it
	Revoked bool  // by its own CRL or OCSP answer
	// Awaits are the addresses given to [Home.OfferForTime] with it, as long as it
	// is not chosen for time.
	Awaits []string
}

// Anchors returns the home's own roots, then those that were added, then its logs.
func (h *Home) Anchors() ([]Anchor, error) {
	s, err := h.sources()
	if err != nil {
		return nil, err
	}
	var all []Anchor
	for _, e := range s.ledger.Entries {
		if e.Role == Root {
			all = append(all, Anchor{ID: evidence.RootID(e.certificate), Root: e.certificate, Uses: []Use{ForSigning}, Own: true, Revoked: e.Revoked != nil})
		}
	}
	known := evidence.VerificationData{Certificates: s.added.Intermediates, CRLs: s.added.CRLs, OCSP: s.added.OCSP}
	for _, anchor := range s.added.anchors() {
		anchor.Revoked = anchor.Root != nil && revokesItself(anchor.Root, known)
		all = append(all, anchor)
	}
	return all, nil
}

func (a *added) anchors() []Anchor {
	var all []Anchor
	add := func(anchor Anchor, forSigning, forTime bool) {
		if forSigning {
			anchor.Uses = append(anchor.Uses, ForSigning)
		}
		if forTime {
			anchor.Uses = append(anchor.Uses, ForTime)
		}
		for _, address := range slices.Sorted(maps.Keys(a.ByAttester)) {
			if !forTime && slices.Contains(a.ByAttester[address], anchor.ID) {
				anchor.Awaits = append(anchor.Awaits, address)
			}
		}
		all = append(all, anchor)
	}
	for _, root := range a.roots {
		add(Anchor{ID: evidence.RootID(root), Root: root}, true, holds(a.TimeRoots, root.Raw))
	}
	for _, root := range a.timeRoots {
		if !holds(a.Roots, root.Raw) {
			add(Anchor{ID: evidence.RootID(root), Root: root}, false, true)
		}
	}
	for _, root := range a.dateRoots {
		if !holds(a.Roots, root.Raw) && !holds(a.TimeRoots, root.Raw) {
			add(Anchor{ID: evidence.RootID(root), Root: root}, false, false)
		}
	}
	for _, policy := range a.Logs {
		add(Anchor{ID: logID(policy), Log: []byte(policy)}, false, slices.Contains(a.TimeLogs, policy))
	}
	return all
}

// minDigits is how much of an ID it takes to name an anchor.
const minDigits = 8

func fingerprintDigits(id string) string {
	return strings.NewReplacer(" ", "", "-", "", ":", "").Replace(strings.ToLower(id))
}

// startsWith reports whether the anchor's ID, or the SHA-256 of its certificate, does.
func (a Anchor) startsWith(digits string) bool {
	if a.Root != nil {
		sum := sha256.Sum256(a.Root.Raw)
		if strings.HasPrefix(hex.EncodeToString(sum[:]), digits) {
			return true
		}
	}
	return strings.HasPrefix(a.ID, digits)
}

// FindAnchor returns the one root or log that id names: the start, of at least
// eight digits, of its ID or of the SHA-256 of its certificate. Case, spaces,
// hyphens and colons do not matter.
func (h *Home) FindAnchor(id string) (Anchor, error) {
	digits := fingerprintDigits(id)
	if len(digits) < minDigits || strings.Trim(digits, "0123456789abcdef") != "" {
		return Anchor{}, fmt.Errorf("%q is not a fingerprint, or its first %d or more hexadecimal digits", id, minDigits)
	}
	all, err := h.Anchors()
	if err != nil {
		return Anchor{}, err
	}
	all = slices.DeleteFunc(all, func(a Anchor) bool { return !a.startsWith(digits) })
	switch {
	case len(all) == 0:
		return Anchor{}, fmt.Errorf("no trusted root or log has the fingerprint %q", id)
	case slices.ContainsFunc(all, func(a Anchor) bool { return a.ID != all[0].ID }):
		return Anchor{}, fmt.Errorf("several fingerprints start with %q, so more digits are needed", id)
	}
	return all[0], nil
}

// RemoveTrust takes those uses from an anchor that was added, and from every
// other certificate of its key. Without any, it takes all trust. What the home
// knows to be revoked stays so. A public authority under that root loses its
// trust for time with it.
func (h *Home) RemoveTrust(anchor Anchor, uses ...Use) error {
	if err := checkUses(uses); err != nil {
		return err
	}
	if anchor.Own {
		return fmt.Errorf("%q is the home's own root, which can only be revoked", anchor.Root.Subject.CommonName)
	}
	takes := func(use Use) bool { return len(uses) == 0 || slices.Contains(uses, use) }
	isLog := func(policy string) bool { return logID(policy) == anchor.ID }
	without := func(roots []*x509.Certificate) (rest [][]byte) {
		for _, root := range roots {
			if evidence.RootID(root) != anchor.ID {
				rest = append(rest, root.Raw)
			}
		}
		return rest
	}
	return h.changeAdded(func(a *added) error {
		if len(uses) == 0 {
			a.Logs, a.DateRoots = slices.DeleteFunc(a.Logs, isLog), without(a.dateRoots)
		}
		if takes(ForSigning) {
			a.Roots = without(a.roots)
		}
		if takes(ForTime) {
			a.TimeRoots, a.TimeLogs = without(a.timeRoots), slices.DeleteFunc(a.TimeLogs, isLog)
			for _, authority := range h.authorities(a) {
				if authority.Matches(anchor.ID) {
					include(&a.RemovedAuthorities, authority.Name)
				}
			}
		}
		withdraw(a.ByAttester, anchor.ID)
		withdraw(a.ByStore, anchor.ID)
		return nil
	})
}

// withdraw removes an ID from all offers, so that it is not chosen for time again unasked.
func withdraw(offers map[string][]string, id string) {
	for key, ids := range offers {
		offers[key] = slices.DeleteFunc(ids, func(other string) bool { return other == id })
		if len(offers[key]) == 0 {
			delete(offers, key)
		}
	}
}
