package evidence

import (
	"bytes"
	"crypto"
	"errors"
	"slices"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/witnessed"
)

// A Structure is one of the paper's ways to arrange a proof.
type Structure string

// The structures.
const (
	AS  Structure = "as"  // attestation sequence: a document on its own
	MTS Structure = "mts" // Merkle tree sequence: a document that came with others
	MDS Structure = "mds" // multiple documents sequence: each element links to the one before
	SLS Structure = "sls" // skip-list sequence: elements also link further back
	NAW Structure = "naw" // notarial attestation wrapper: a notary replaces the proof at each renewal
)

// A Record is the proof of one document. It says nothing of other documents.
type Record struct {
	Name      string    // tells the records of a Set apart; not proved
	Structure Structure // AS or MTS, which are verified alike, or NAW; not proved
	Signature Signature
	Chains    []Chain // one for each hash the document has been under, oldest first

	// Wrapper is all the proof of a NAW record, which has no chains. A record
	// that has left NAW keeps it, and one that has left a sequence has Former.
	// Each chain covers whichever there is; see [Record.Opening].
	Wrapper *Wrapper
	Former  *Former

	// Gathered is what was gathered for the document's own signatures. The proof of
	// the bytes does not depend on it; see [Verifier.ArchivedSignatures].
	Gathered []Gathered
}

var errNoAttestation = errors.New("the record has no attestation")

// A Chain is the part of a record that uses one hash. Its first step covers
// the document and all earlier chains; each further step, the step before.
type Chain struct {
	Hash   crypto.Hash
	Digest []byte // of the document's bytes
	Steps  []Step
}

// Leaf returns the leaf with which chain i of the record starts. It reads the
// hash and digest of that chain, and the chains before it.
//
// Leaf 0 is the document's identity, by which folders refer to it: the node over
// its first digest and its signature, whatever it has been migrated to since.
// To start a chain of a record that may have migrated, use [Record.Opening].
func (r *Record) Leaf(i int) ([]byte, error) {
	if i != 0 {
		return r.chainLeaf(i)
	}
	s, err := Proof{Record: r}.subject()
	if err != nil || len(s.claims) == 0 {
		return nil, errNoChain
	}
	return r.leaf(Chain{Hash: s.claims[0].hash, Digest: s.claims[0].digest}, nil)
}

var errNoChain = errors.New("the record has no such chain")

func (r *Record) chainLeaf(i int) ([]byte, error) {
	if i < 0 || i >= len(r.Chains) {
		return nil, errNoChain
	}
	earlier, err := r.archiveChains(i)
	if err != nil {
		return nil, err
	}
	return r.leaf(r.Chains[i], earlier)
}

// Opening returns the value to put into a batch's tree to start chain i, and
// the siblings that must come before the batch's own in that step's path. There
// is one if the record has a Wrapper or a Former: its hash, as [Wrapper.Sibling]
// gives it. Otherwise there is none, and the value is the chain's leaf.
func (r *Record) Opening(i int) (value []byte, before Path, err error) {
	leaf, err := r.chainLeaf(i)
	if err != nil {
		return nil, nil, err
	}
	if origin := r.origin(r.Chains[i].Hash); origin != nil {
		before = Path{origin}
	}
	value, err = before.root(r.Chains[i].Hash, leaf)
	return value, before, err
}

// origin returns the hash of the proof from before the chains, if there is one.
func (r *Record) origin(h crypto.Hash) []byte {
	if r.Wrapper == nil {
		return r.Former.sum(h)
	}
	sibling, _ := r.Wrapper.Sibling(h) // callers have checked h
	return sibling
}

func (r *Record) leaf(c Chain, earlier [][]byte) ([]byte, error) {
	pair, err := r.pair(c, earlier)
	if err != nil {
		return nil, err
	}
	return node(c.Hash, pair[0], pair[1]), nil
}

// pair returns the hashes that stand for the bytes and for the signature at
// the start of c, after the given chains (RFC 4998, sections 4.2 and 5.2).
func (r *Record) pair(c Chain, earlier [][]byte) ([][]byte, error) {
	if err := checkDigest(c.Hash, c.Digest); err != nil {
		return nil, err
	}
	pair := [][]byte{c.Digest, algo.Sum(c.Hash, r.Signature)}
	if len(earlier) == 0 {
		return pair, nil
	}
	past := algo.Sum(c.Hash, ber.Encode(ber.Sequence, earlier...))
	return [][]byte{algo.Sum(c.Hash, pair[0], past), algo.Sum(c.Hash, pair[1], past)}, nil
}

// archiveChains encodes each of the first n chains as an ArchiveTimeStampChain.
// Hash renewals cover these bytes, so their form must never change.
func (r *Record) archiveChains(n int) ([][]byte, error) {
	var chains [][]byte
	for _, c := range r.Chains[:n] {
		if len(c.Steps) == 0 {
			return nil, errors.New("a chain has no attestation")
		}
		covered, err := r.pair(c, chains)
		if err != nil {
			return nil, err
		}
		var stamps [][]byte
		for _, step := range c.Steps {
			token, err := step.Attestation.embed(step.Data)
			if err != nil {
				return nil, err
			}
			stamps = append(stamps, ber.Encode(ber.Sequence,
				algo.HashID(ber.Context(0), c.Hash), reducedTree(covered, step.Path), token))
			covered = [][]byte{algo.Sum(c.Hash, token)}
		}
		chains = append(chains, ber.Encode(ber.Sequence, stamps...))
	}
	return chains, nil
}

// reducedTree encodes a reducedHashtree. Its first list never holds a single
// value, since implementations disagree on whether to hash one.
func reducedTree(covered [][]byte, path Path) []byte {
	if len(covered) == 1 {
		if len(path) == 0 {
			return nil
		}
		covered, path = append(covered, path[0]), path[1:]
	}
	slices.SortFunc(covered, bytes.Compare)
	lists := [][]byte{ber.Encode(ber.Sequence, ber.Encode(ber.OctetString, covered[0]), ber.Encode(ber.OctetString, covered[1]))}
	for _, sibling := range path {
		lists = append(lists, ber.Encode(ber.Sequence, ber.Encode(ber.OctetString, sibling)))
	}
	return ber.Encode(ber.Context(2), lists...)
}

// ERS returns the record in the form of RFC 4998. It protects a group of two
// data objects: the document's bytes and its signature. It holds the chains
// alone, and so proves nothing from before a migration to them.
func (r *Record) ERS() ([]byte, error) {
	if len(r.Chains) == 0 && r.Wrapper != nil {
		return nil, errors.New("RFC 4998 has no form for a NAW record; use the .er.xml file")
	} else if len(r.Chains) == 0 {
		return nil, errNoAttestation
	}
	for _, c := range r.Chains {
		if slices.ContainsFunc(c.Steps, func(s Step) bool { return witnessed.IsProof(s.Attestation) }) {
			return nil, errors.New("RFC 4998 has no form for the attestation of a log; use the .er.xml file")
		}
	}
	chains, err := r.archiveChains(len(r.Chains))
	if err != nil {
		return nil, err
	}
	var hashes [][]byte
	for _, c := range r.Chains {
		if id := algo.HashID(ber.Sequence, c.Hash); !slices.ContainsFunc(hashes, func(b []byte) bool { return bytes.Equal(b, id) }) {
			hashes = append(hashes, id)
		}
	}
	return ber.Encode(ber.Sequence, ber.Encode(ber.Integer, []byte{1}), ber.Encode(ber.Sequence, hashes...),
		ber.Encode(ber.Sequence, chains...)), nil
}
