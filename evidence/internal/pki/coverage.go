package pki

import (
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"time"
)

// Why revocation data does not show a certificate's status.
var (
	errNoData      = errors.New("it is about other certificates, or not signed by the certificate's issuer")
	errSomeReasons = errors.New("the CRL is for some reasons only")
	errNoFullCRL   = errors.New("the CRL lists only changes")
	errForgotten   = errors.New("it was issued after the certificate had expired")
	errCRLSigner   = errors.New("it is not signed by the certificate's issuer")
	errOCSPSigner  = errors.New("it is signed neither by the certificate's issuer nor by its responder")
	errUnfitSigner = errors.New("the key that signed it was not good for that at the time")
)

// Covered reports whether k holds, for every certificate below p's root, CRLs or
// an OCSP answer that would show it if it had been revoked at the given time
// (RFC 5280, section 6.3). Data that was stale by then, is for other certificates,
// or is not signed with a good key that is entitled to, covers nothing. Data
// issued later covers a certificate that had not yet expired. Whether one is
// revoked is for [Checker.Revocations].
//
// A leaf that is trusted by itself needs data too, from an issuer that the verifier knows.
func (p Path) Covered(k *Checker, at time.Time) bool {
	k.visited = 0
	if leaf := p.Certificates[0]; len(p.Certificates) == 1 {
		return slices.ContainsFunc(k.known.own.bySubject[leaf.issuer], func(issuer *Certificate) bool {
			return leaf.IssuedBy(issuer) && k.cover([]*Certificate{leaf, issuer}, at) == nil
		})
	}
	for i := range len(p.Certificates) - 1 {
		if k.cover(p.Certificates[i:], at) != nil {
			return false
		}
	}
	return true
}

// LeafCoveredAsOf returns when the newest data that covers p's leaf at a time was issued,
// or that time itself if it is earlier. It is zero if no data covers the leaf.
func (p Path) LeafCoveredAsOf(k *Checker, at time.Time) (asOf time.Time) {
	k.visited = 0
	leaf, chains := p.Certificates[0], [][]*Certificate{p.Certificates}
	if len(p.Certificates) == 1 {
		chains = nil
		for _, issuer := range k.known.own.bySubject[leaf.issuer] {
			if leaf.IssuedBy(issuer) {
				chains = append(chains, []*Certificate{leaf, issuer})
			}
		}
	}
	newestFirst := slices.SortedStableFunc(slices.Values(k.findings(leaf)), func(a, b finding) int { return b.thisUpdate.Compare(a.thisUpdate) })
	for _, chain := range chains {
		issued, _ := k.coverBy(newestFirst, chain, at) // zero if it fails
		asOf = later(asOf, issued)
	}
	if asOf.After(at) {
		return at
	}
	return asOf
}

// Status returns when the newest of k's data on c was issued, and whether c is
// revoked and not merely on hold. It fails unless the data is current, and either
// revokes c or is the best that there can be: it would cover c, had c not expired.
func (k *Known) Status(c, issuer *Certificate, now time.Time) (issued time.Time, revoked bool, err error) {
	checker, chain := &Checker{known: k, now: now, overlookExpiry: true}, []*Certificate{c, issuer}
	current := false
	for _, f := range checker.findings(c) {
		issued, current = later(issued, f.thisUpdate), current || checker.timely(f, c, now) == nil
	}
	revoked = slices.ContainsFunc(checker.revocations(chain), func(r Revocation) bool { return r.Reason != certificateHold && r.Unchecked == nil })
	if revoked && current {
		return issued, true, nil
	}
	return issued, revoked, checker.cover(chain, now)
}

// cover fails unless the first certificate of chain is covered for all reasons.
func (k *Checker) cover(chain []*Certificate, at time.Time) error {
	_, err := k.coverBy(k.findings(chain[0]), chain, at)
	return err
}

// coverBy is cover by findings in their order. It returns when the last one needed was issued.
func (k *Checker) coverBy(findings []finding, chain []*Certificate, at time.Time) (time.Time, error) {
	if err := k.uncheckedEntry(chain); err != nil {
		return time.Time{}, err
	}
	var covered reasonSet
	var problem error
	for _, f := range findings {
		err := cmp.Or(f.unusable, k.timely(f, chain[0], at))
		if err == nil && f.reasons&^covered == 0 {
			continue
		}
		if err == nil {
			err = k.reliable(f, chain, at)
		}
		if err == nil && f.crl != nil && f.crl.base != nil && !k.hasFullCRL(f.crl, chain, at) {
			err = errNoFullCRL
		}
		if err == nil {
			covered, err = covered|f.reasons, errSomeReasons
		}
		if covered == allReasons {
			return f.thisUpdate, nil
		}
		problem = cmp.Or(problem, err)
	}
	return time.Time{}, cmp.Or(problem, errNoData)
}

// uncheckedEntry fails if the first certificate of chain is listed in data whose
// signature can be shown neither right nor wrong.
func (k *Checker) uncheckedEntry(chain []*Certificate) error {
	for _, f := range k.findings(chain[0]) {
		if !f.revokes() {
			continue
		}
		if _, doubt := k.signers(f, chain); doubt != nil {
			return doubt
		}
	}
	return nil
}

// hasFullCRL reports whether the list that delta adds to is at hand. It may be stale.
func (k *Checker) hasFullCRL(delta *crl, chain []*Certificate, at time.Time) bool {
	return slices.ContainsFunc(k.findings(chain[0]), func(f finding) bool {
		return f.crl != nil && f.unusable == nil && delta.updates(f.crl) && k.reliable(f, chain, at) == nil
	})
}

// These errors are made for most of the data of a long proof, so they cost nothing until printed.
type (
	staleError  struct{ *edition }
	futureError struct{ *edition }
)

func (e staleError) Error() string {
	return "it has been out of date since " + e.end().Format(time.RFC3339)
}

func (e futureError) Error() string {
	return fmt.Sprintf("it is dated %s, in the future", e.thisUpdate.Format(time.RFC3339))
}

// timely fails unless f speaks for c at a time.
func (k *Checker) timely(f finding, c *Certificate, at time.Time) error {
	switch {
	case at.After(f.end().Add(maxSkew)):
		return staleError{f.edition}
	case !k.now.IsZero() && f.thisUpdate.After(k.now.Add(maxSkew)):
		return futureError{f.edition}
	case !f.revokes() && !k.overlookExpiry && !f.remembers(c):
		return errForgotten
	}
	return nil
}

// reliable fails unless f is signed well enough to show that the first
// certificate of chain was not revoked at a time.
func (k *Checker) reliable(f finding, chain []*Certificate, at time.Time) error {
	if f.single != nil && !f.single.namesKeyOf(chain[1]) {
		return errNoData
	}
	signers, doubt := k.signers(f, chain)
	if len(signers) == 0 && f.crl != nil {
		return cmp.Or(doubt, errCRLSigner)
	} else if len(signers) == 0 {
		return cmp.Or(doubt, errOCSPSigner)
	}
	for _, s := range signers {
		if !k.secure(at, s.used) {
			continue
		}
		if s.path.Certificates == nil && (f.crl == nil || chain[1].allows(x509.KeyUsageCRLSign)) {
			return nil
		}
		if s.path.Certificates != nil && k.signerGood(f, s.path, chain, at) {
			return nil
		}
	}
	return errUnfitSigner
}

func (k *Checker) secure(at time.Time, used ...Algorithms) bool {
	policy := k.known.policy
	return policy == nil || !slices.ContainsFunc(used, func(a Algorithms) bool { return !a.secure(policy, at) })
}

// signerGood judges one who signed f on behalf of the issuer in chain. Its path
// must be valid, unrevoked and covered, up to where it joins chain.
func (k *Checker) signerGood(f finding, path Path, chain []*Certificate, at time.Time) bool {
	k.visited++
	if k.visited > maxTries || !path.issuedWithin(chain[1:]) || !k.secure(at, path.Algorithms...) {
		return false
	}
	signedAt := f.thisUpdate
	if f.single != nil {
		if !path.Certificates[0].respondsFor(chain[1]) {
			return false
		}
		signedAt = f.single.answer.producedAt
	}
	at = later(at, f.thisUpdate)
	k.pending = append(k.pending, chain[0])
	defer func() { k.pending = k.pending[:len(k.pending)-1] }()

	for i, c := range path.Certificates[:len(path.Certificates)-1] {
		switch {
		case slices.ContainsFunc(chain[1:], c.same):
			return true
		case signedAt.Add(maxSkew).Before(c.NotBefore) || later(at, signedAt).After(c.NotAfter):
			return false
		case slices.ContainsFunc(k.pending, c.sameContent):
			// No certificate vouches for itself, unless its issuer said so in it.
			if f.crl == nil || !c.same(chain[0]) || !c.leavesCRLsTo(f.crl.issuer) {
				return false
			}
		case slices.ContainsFunc(k.revocations(path.Certificates[i:]), func(r Revocation) bool { return !r.Retired() || !signedAt.Before(r.Time) }):
			return false
		case (f.crl != nil || c.needsStatus()) && k.cover(path.Certificates[i:], at) != nil:
			return false
		}
	}
	return true
}

func (c *Certificate) respondsFor(issuer *Certificate) bool {
	return slices.Contains(c.ExtKeyUsage, x509.ExtKeyUsageOCSPSigning) && c.IssuedBy(issuer) && c.understood() == nil && c.signs() == nil
}

// needsStatus reports whether the issuer of an OCSP responder wants it checked
// for revocation, and says where (RFC 6960, section 4.2.2.2.1).
func (c *Certificate) needsStatus() bool {
	_, exempt := c.extension(oidOCSPNoCheck)
	return !exempt && len(c.points) > 1
}

func later(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}
