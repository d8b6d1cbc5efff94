package evidence

import (
	"bytes"
	"crypto"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/foreign"
)

// document returns the best that the container proves of a data file with those
// digests. The caller holds the file to the members that claim it directly.
func (c *container) document(name string, digests Digests) (best ContainerVerdict, err error) {
	best.SHA256 = digests[crypto.SHA256]
	if own, ok := c.own[name]; ok {
		best.Record = recordFromERS(own.Record, c.signatures[name], digests)
	}
	if best.Record != nil {
		best.Result, err = c.verifier.Record(best.Record, c.content[name], c.now)
		best.Structure = RFC4998
		return best, err
	}
	lines, err := c.Routes(name, func(r *foreign.Record) time.Time { return c.verifier.claimedTime(r.Chains[0].Stamps[0].Token) })
	if err != nil {
		return best, err
	}
	best.State, best.Reason = Untrusted, "no timestamp or evidence record in the container covers it"
	for _, line := range lines {
		// Anyone can add a timestamp, so one that does not hold takes nothing from those before it.
		for _, route := range slices.Backward(line) {
			if err := c.spend(route.Members...); err != nil {
				return best, err
			}
			r := c.judge(route)
			if best.Proof == nil || r.betterThan(best.Result) {
				best.Result, best.Proof = r, route.Encode
			}
			if r.State == Protected {
				break
			}
		}
	}
	return best, nil
}

func (c *container) spend(members ...*foreign.Member) error {
	for _, m := range members {
		c.room -= len(m.Bytes)
	}
	if c.room < 0 {
		return fmt.Errorf("the container exceeds the cap of %d MiB for evidence that its files share, counted at each use", maxSharedEvidence>>20)
	}
	return nil
}

func (c *container) judge(route *foreign.Route) Result {
	f := &Foreign{route: route}
	r := f.outline(c.verifier)
	p, err := f.proof(c.verifier)
	if err != nil {
		return r.broken(err)
	}
	return c.verifier.validation(c.now).conclude(r, p, c.now)
}

// betterThan compares the results of two proofs of one document. An independent
// date counts for more than an early one.
func (r Result) betterThan(other Result) bool {
	switch {
	case r.State != Protected || other.State != Protected:
		return r.State == Protected || r.Intact && !other.Intact
	case r.IndependentSince.Equal(other.IndependentSince):
		return r.Since.Before(other.Since)
	}
	return other.IndependentSince.IsZero() || !r.IndependentSince.IsZero() && r.IndependentSince.Before(other.IndependentSince)
}

// recordFromERS undoes [Record.ERS], given the signature and the document's digests.
// It returns nil unless the result has that very RFC 4998 form.
func recordFromERS(ers *foreign.Member, signature Signature, digests Digests) *Record {
	record := &Record{Structure: MTS, Signature: signature}
	for _, c := range ers.Record.Chains {
		if c.Err != nil {
			return nil
		}
		chain := Chain{Hash: c.Hash, Digest: digests[c.Hash]}
		for i, s := range c.Stamps {
			path := slices.Concat(s.Lists...)
			if i == 0 { // it starts with the document and its signature
				path = path[min(2, len(path)):]
			} else if len(path) > 1 { // with the timestamp before and a sibling, sorted
				if bytes.Equal(path[1], algo.Sum(c.Hash, c.Stamps[i-1].Token)) {
					path[1] = path[0]
				}
				path = path[1:]
			}
			if len(path) > maxSiblings {
				return nil
			}
			chain.Steps = append(chain.Steps, Step{Path: path, Attestation: s.Token})
		}
		record.Chains = append(record.Chains, chain)
	}
	if again, err := record.ERS(); err != nil || !bytes.Equal(again, ers.Bytes) {
		return nil
	}
	return record
}
