package evidence

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/pki"
	"mopsfs/info"
)

// MaxSkew is how far the clocks of attesters and verifiers may disagree.
const MaxSkew = 5 * time.Minute

// A validation judges intact evidence by time, trust and policy. This is the one
// place that decides what is Protected.
type validation struct {
	*Verifier
	now     time.Time
	checker *pki.Checker // has the verifier's own revocation data, and all that the evidence holds
	// relied, if not nil, collects the paths that were found good, by their leaves.
	relied map[*pki.Certificate]pki.Path
}

func (v *Verifier) validation(now time.Time) *validation {
	return &validation{Verifier: v, now: now, checker: v.revocation.Checker(now)}
}

// learn adds revocation data. It speaks by its own signature, so it need not be
// covered by anything.
func (val *validation) learn(data ...pki.Material) { val.checker.Add(data...) }

// A question asks whether a signature could be relied on.
type question struct {
	signer cms.Signer
	roots  []*pki.Certificate // those that may vouch for it
	// data may supply intermediate certificates. It must be covered along
	// with the signature, or one could be forged once the root's key is weak.
	data    []pki.Material
	purpose func(pki.Path) error
	hash    crypto.Hash // a further hash that the signature's meaning rests on
	made    time.Time   // when it says it was made
	at      time.Time   // when certificates and algorithms must still be good
	proved  time.Time   // when it is known to have existed
}

// An answer is the best that any certificate path says to a question.
type answer struct {
	fault *fault
	until time.Time
	path  pki.Path

	unknownRoot bool
}

func (val *validation) paths(q question) ([]pki.Path, error) {
	return pki.Paths(q.signer.Certificate, append(val.certificates(q.data), val.known...), q.roots)
}

func (val *validation) rely(path pki.Path) {
	if val.relied != nil && len(path.Certificates) > 1 {
		val.relied[path.Certificates[0]] = path
	}
}

func (val *validation) ask(q question) answer {
	paths, err := val.paths(q)
	if err != nil {
		a := val.lifetime(q, pki.Path{Certificates: []*pki.Certificate{q.signer.Certificate}})
		a.fault = &fault{Untrusted, err.Error()}
		_, a.unknownRoot = errors.AsType[pki.UnknownRootError](err)
		return a
	}
	var best answer
	for i, path := range paths {
		a := val.lifetime(q, path)
		if f := val.objection(q, path); f != nil {
			a.fault = f
		}
		if i == 0 || a.fault == nil && (best.fault != nil || a.until.After(best.until)) {
			best = a
		}
	}
	if best.fault == nil {
		val.rely(best.path)
	}
	return best
}

// lifetime finds the earliest of the paper's four dates along a path: the ends
// of the hashes, the signature schemes, the key lengths and the certificates.
func (val *validation) lifetime(q question, path pki.Path) answer {
	a := answer{path: path, until: path.Certificates[0].NotAfter.Add(time.Second)}
	var what func() string
	lower := func(until time.Time, name func() string) {
		if until.Before(a.until) {
			a.until, what = until, name
		}
	}
	for _, c := range path.Certificates {
		lower(c.NotAfter, func() string { return fmt.Sprintf("the certificate of %q", c.Name()) })
	}
	for _, used := range slices.Concat(q.signer.Algorithms, path.Algorithms, []pki.Algorithms{{Hash: q.hash}}) {
		if used.Hash != 0 {
			lower(val.policy.HashUntil(used.Hash), func() string { return info.HashName(used.Hash) })
		}
		if used.Key != (info.Key{}) {
			lower(val.policy.KeyUntil(used.Key), used.Key.String)
		}
	}
	a.fault = val.lapse(a.until, q.at, what)
	return a
}

// lapse returns the fault, at a time, of something that is good until then.
func (val *validation) lapse(until, at time.Time, what func() string) *fault {
	switch {
	case until.IsZero():
		return &fault{Untrusted, fmt.Sprintf("policy %q does not accept %s", val.policy.Name(), what())}
	case !at.Before(until):
		return &fault{Expired, fmt.Sprintf("%s was good only until %s", what(), date(until))}
	}
	return nil
}

// objection returns what, other than age, speaks against a path.
func (val *validation) objection(q question, path pki.Path) *fault {
	if err := q.purpose(path); err != nil {
		return &fault{Untrusted, err.Error()}
	}
	if f := val.repute(q, path); f != nil {
		return f
	}
	for i, c := range path.Certificates[:max(1, len(path.Certificates)-1)] {
		needed := q.at // an issuer may have been certified anew since the signature
		if i == 0 {
			needed = q.made
		}
		if needed.Add(MaxSkew).Before(c.NotBefore) {
			return &fault{Untrusted, fmt.Sprintf("the certificate of %q was not valid before %s", c.Name(), date(c.NotBefore))}
		}
	}
	return nil
}

// repute returns what is known against a path: that it is a simulation's, or revoked.
func (val *validation) repute(q question, path pki.Path) *fault {
	for _, c := range path.Certificates {
		if !val.simulation && slices.Contains(c.Subject.OrganizationalUnit, SimulationUnit) {
			return &fault{Untrusted, "its certificate was made under a simulated clock"}
		}
	}
	for _, r := range val.checker.Revocations(path) {
		// Whoever stole a key can give any date, so only a proved one counts.
		limit := q.proved
		if r.Retired() {
			limit = q.made
		}
		if !limit.Before(r.Time) {
			return &fault{Untrusted, r.String()}
		}
	}
	return nil
}

// revocationChecked reports whether the verifier would know if a certificate of
// the path had been revoked at a time. A log's answer has no path.
func (val *validation) revocationChecked(path pki.Path, at time.Time) bool {
	return len(path.Certificates) == 0 || val.owns(rootOf(path)) || path.Covered(val.checker, at)
}

// good asks whether the attestation l could still be relied on at a time.
func (val *validation) good(l link, at time.Time) answer {
	a := val.goodUnder(val.allRoots, l, at)
	if a.fault != nil && val.listed != nil {
		a = val.orQualified(a, l, at)
	}
	if a.fault != nil && a.unknownRoot {
		if pinned, reached := val.goodAsPinned(l, at); reached {
			return pinned
		}
		if l.parsed != nil {
			val.noteUnknown(question{signer: l.signer, data: l.data}, false)
		}
	}
	return a
}

// goodUnder is good for a verifier that has only those roots.
func (val *validation) goodUnder(roots []*pki.Certificate, l link, at time.Time) (a answer) {
	switch {
	case l.parsed != nil:
		a = val.ask(question{l.signer, roots, l.data, l.mayAttest, l.hash, l.time, at, at})
		a = val.limitedBy(a, l.hashesBelow, at)
		if f := tokenFault(l.parsed); f != nil {
			a.fault = f
		}
	case l.published != nil:
		a = val.askLog(l, at)
	}
	if a.fault == nil && l.time.After(at.Add(MaxSkew)) {
		a.fault = &fault{Untrusted, fmt.Sprintf("it is dated %s, which is later than %s", date(l.time), date(at))}
	}
	if a.fault == nil && l.wrapper != nil {
		a.fault = l.wrapperFault()
	}
	if a.fault != nil {
		a.fault = a.fault.about(fmt.Sprintf("%s by %q", l.label, l.attester()))
	}
	return a
}

// limitedBy returns a for a link that also rests on those hashes.
func (val *validation) limitedBy(a answer, hashes []crypto.Hash, at time.Time) answer {
	for _, h := range hashes {
		until := val.policy.HashUntil(h)
		if until.Before(a.until) {
			a.until = until
		}
		if a.fault == nil {
			a.fault = val.lapse(until, at, func() string { return info.HashName(h) })
		}
	}
	return a
}

// tokenFault returns what a token itself says against taking its time as it stands.
func tokenFault(token *cms.Token) *fault {
	switch {
	case token.Critical != nil:
		return &fault{Untrusted, fmt.Sprintf("it has the unknown critical extension %v", token.Critical)}
	case token.Accuracy > MaxSkew:
		return &fault{Untrusted, fmt.Sprintf("its time may be off by %v", token.Accuracy)}
	}
	return nil
}

func rootOf(path pki.Path) *pki.Certificate { return path.Certificates[len(path.Certificates)-1] }

// rootID returns the [RootID] at the end of a path that was found good, or "" for a log.
func (a answer) rootID() string {
	if a.fault != nil || len(a.path.Certificates) == 0 {
		return ""
	}
	return RootID(rootOf(a.path).Certificate)
}

func latest(a, b time.Time) time.Time {
	if a.Before(b) {
		return b
	}
	return a
}
