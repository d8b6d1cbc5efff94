package evidence

// This file has what can be said of evidence from a sender whom the verifier does not know.

import (
	"crypto/x509"
	"slices"
	"strings"
	"sync"
	"time"

	"mopsfs/evidence/internal/pki"
)

// An Existence is what is proved of a document on no word of its sender's: that
// these very bytes existed at a time. It says nothing of who made or named them.
type Existence struct {
	Since time.Time // zero if nothing is proved
	// By is the attester, whom the verifier chose for time. It is zero for documents
	// together, unless all have the same.
	By Identity
}

// existence returns what the attesters that were chosen for time prove of p.
func (val *validation) existence(p proof, now time.Time) Existence {
	found := val.independence(p.links, p.signatures, now)
	if found.since.IsZero() {
		return Existence{}
	}
	l := p.links[found.earliest]
	path, _ := val.independentPath(l, found.needed, p.signatures)
	return Existence{found.since, Identity{l.attester(), answer{path: path}.rootID()}}
}

// A ClaimedRoot is one that came with the evidence, that the verifier does not
// trust, and that a signer or an attester of the evidence is under.
type ClaimedRoot struct {
	Identity // its name is whatever its maker chose
	// Signs says that a signer is under it. Otherwise only attesters are.
	Signs       bool
	Certificate *x509.Certificate
}

// maxClaimedRoots is how many of a sender's roots are looked at.
const maxClaimedRoots = 64

// claimedRoots notes which of a sender's roots the evidence turns out to need.
type claimedRoots struct {
	offered []*pki.Certificate
	outer   *claimedRoots // those that the verifier was considering already

	mu     sync.Mutex
	needed map[string]ClaimedRoot // by ID
}

// Considering returns a verifier that gives the same results as v, and a function
// that tells which of the sender's roots those results have lacked so far. It
// trusts none of them. A certificate that its own key has not signed is passed
// over, since a [RootID] vouches for the key alone.
func (v *Verifier) Considering(roots []*x509.Certificate) (_ *Verifier, lacked func() []ClaimedRoot) {
	offered := v.cache.Certificates(raw(roots[:min(len(roots), maxClaimedRoots)]))
	c := &claimedRoots{outer: v.claimed, needed: map[string]ClaimedRoot{}}
	c.offered = slices.DeleteFunc(offered, func(root *pki.Certificate) bool { return !root.IssuedBy(root) })
	next := *v
	next.claimed = c
	return &next, c.list
}

func (c *claimedRoots) list() (roots []ClaimedRoot) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, root := range c.needed {
		roots = append(roots, root)
	}
	slices.SortFunc(roots, func(a, b ClaimedRoot) int { return strings.Compare(a.ID, b.ID) })
	return roots
}

// noteUnknown is told of a signer, or an attester, who is under no trusted root.
func (val *validation) noteUnknown(q question, signs bool) {
	for c := val.claimed; c != nil; c = c.outer {
		c.note(val, q, signs)
	}
}

func (c *claimedRoots) note(val *validation, q question, signs bool) {
	if len(c.offered) == 0 {
		return
	}
	q.roots = c.offered
	paths, _ := val.paths(q) // the sender need not have given that root
	if len(paths) == 0 {
		return
	}
	root := rootOf(paths[0])
	id := RootID(root.Certificate)
	c.mu.Lock()
	defer c.mu.Unlock()
	c.needed[id] = ClaimedRoot{Identity{root.Name(), id}, signs || c.needed[id].Signs, root.Certificate}
}
