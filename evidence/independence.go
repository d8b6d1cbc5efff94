package evidence

import (
	"slices"
	"strings"
	"time"

	"mopsfs/evidence/internal/pki"
)

// An independence is what an unbroken run of good links proves on the word of
// attesters chosen for time alone.
type independence struct {
	since             time.Time // zero if it proves nothing
	earliest          int       // the index of the link that gives since, or the number of links
	needed            time.Time // until when that link had to be good
	revocationChecked bool      // as in [Result]
}

// independence finds that of links. The dates of other attesters could be made
// up, so an independent link must last until the next independent one, or now.
// Revocation data must cover it until then, too.
func (val *validation) independence(links []link, signatures []signed, now time.Time) independence {
	found, at := independence{earliest: len(links), revocationChecked: true}, now
	for i, l := range slices.Backward(links) {
		path, ok := val.independentPath(l, at, signatures)
		if ok {
			found = independence{l.independentSince(), i, at, found.revocationChecked && val.revocationChecked(path, at)}
			at = l.time
		}
	}
	return found
}

// judgeIndependence gives r its independent date, and says on whose word an
// earlier one rests.
func (val *validation) judgeIndependence(r *Result, links []link, answers []answer, signatures []signed, now time.Time) {
	found := val.independence(links, signatures, now)
	r.IndependentSince, r.RevocationChecked = found.since, r.RevocationChecked && found.revocationChecked
	if found.earliest < len(links) && val.listed != nil {
		_, r.QualifiedBy = val.goodAsQualified(links[found.earliest], found.needed)
	}
	if found.earliest < len(links) && !r.IndependentSince.After(r.Since) {
		return
	}
	for i, l := range links[:found.earliest] {
		if !val.independent(l, l.time, signatures) {
			r.DatedBy, r.OwnerDated = Identity{l.attester(), answers[i].rootID()}, val.ownerRuns(l, answers[i], signatures)
			return
		}
	}
}

// restOn says in r that it takes the word of l on the date of s, unless r names
// such an attester already, or l was chosen for time.
func (val *validation) restOn(r *Result, l link, s signed) {
	if r.DatedBy != (Identity{}) || val.independent(l, l.time, []signed{s}) {
		return
	}
	a := val.good(l, l.time)
	if a.fault == nil {
		r.DatedBy, r.OwnerDated = Identity{l.attester(), a.rootID()}, val.ownerRuns(l, a, []signed{s})
	}
}

// independent reports whether l is good at a time by the roots and logs that
// were chosen for time, or by a trusted list. No other root may help it there, or keep it from it.
func (val *validation) independent(l link, at time.Time, signatures []signed) bool {
	_, ok := val.independentPath(l, at, signatures)
	return ok
}

// independentPath is independent, with the path to the root for time. A log has none.
func (val *validation) independentPath(l link, at time.Time, signatures []signed) (pki.Path, bool) {
	if l.present || l.published != nil && !l.published.forTime {
		return pki.Path{}, false
	}
	if l.parsed == nil || len(val.timeRoots) > 0 {
		if a := val.goodUnder(val.timeRoots, l, at); a.fault == nil {
			return a.path, !val.ownerRuns(l, a, signatures)
		}
	}
	if a, reached := val.goodAsPinned(l, at); reached && a.fault == nil {
		return a.path, !val.ownerRuns(l, a, signatures)
	}
	if val.listed == nil {
		return pki.Path{}, false
	}
	a, _ := val.goodAsQualified(l, at)
	return a.path, a.fault == nil && !val.ownerRuns(l, a, signatures)
}

// ownerRuns reports whether the attester of l, which was found good with the
// answer a, is known to be in the hands of the verifier or of a signer. It goes
// by names that the sender writes, so it may only ever count against a date.
func (val *validation) ownerRuns(l link, a answer, signatures []signed) bool {
	if l.parsed == nil { // whose a notary's coming attestation is, its verifiers will tell
		return l.present || val.ownerWitnesses(l.published, a.until, signatures)
	}
	if slices.Contains(l.signer.Certificate.Subject.OrganizationalUnit, OwnerUnit) || val.owns(rootOf(a.path)) {
		return true
	}
	return slices.ContainsFunc(a.path.Certificates, func(c *pki.Certificate) bool {
		return slices.ContainsFunc(signatures, func(s signed) bool { return sameHome(c, s.signer.Certificate) })
	})
}

// sameHome reports whether c belongs to the mopsfs home that signer names as its
// own, or as its issuer's.
func sameHome(c, signer *pki.Certificate) bool {
	return slices.ContainsFunc(c.Subject.Organization, func(name string) bool {
		return strings.HasPrefix(name, HomePrefix) &&
			(slices.Contains(signer.Subject.Organization, name) || slices.Contains(signer.Issuer.Organization, name))
	})
}
