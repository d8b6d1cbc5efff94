package evidence

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/info"
)

// A Sequence is the proof of a folder to which things are added over time. It
// proves their order, and that none was left out up to its last signed element.
type Sequence struct {
	ID       []byte // tells this folder's elements from another's
	Elements []*Element
}

// An Element is what was added to a sequence at one time: changes to a
// directory, or documents, or nothing but a new hash.
type Element struct {
	Structure Structure // MDS or SLS: decides which elements this one links to
	Hash      crypto.Hash
	Changes   []Change
	Members   []Member
	// Data is verification data for the attestations of the linked elements.
	Data VerificationData
	// Past is set in a hash renewal: the root, under Hash, of all before it.
	Past []byte
	// Signature is the folder owner's over this element. One that has changes
	// must have it; members bring their own.
	Signature Signature
	// Steps are the element's attestation, then those that renewed it before
	// the next element came.
	Steps []Step
	// Users, unless nil, opens the note that ends Changes. It is not part of the
	// element, which verifies without it.
	Users *Users
}

// A Member is a document in a sequence.
type Member struct {
	Signature Signature
	// Digests has the hash of its element and of each later hash renewal. A
	// renewal that could not read the document leaves it behind for good.
	Digests Digests
	Former  *Former // the proof that it was migrated from, if any
}

// Links returns the indexes of the elements that element i links to, nearest
// first. In an MDS that is the one before. An SLS is the skip list of Maniatis
// and Baker: counting from 1, element n = odd·2^l links to n−2^k for k = 0…l.
func (s Structure) Links(i int) []int {
	var links []int
	for n, distance := i+1, 1; distance < n && n%distance == 0; distance *= 2 {
		links = append(links, i-distance)
		if s != SLS {
			break
		}
	}
	return links
}

// contentRoot returns the Merkle root, under h, of the changes and members.
func (e *Element) contentRoot(h crypto.Hash) []byte {
	leaves := make([][]byte, 0, len(e.Changes)+len(e.Members))
	tag := slices.Grow(tagged("change"), 512) // with room for each change in turn
	for i := range e.Changes {
		leaves = append(leaves, e.Changes[i].encode(tag, i).sum(h))
	}
	for i, m := range e.Members {
		enc := tagged("member").number(i).bytes(m.Digests[h]).bytes(m.Signature)
		if m.Former != nil {
			enc = enc.bytes(m.Former.sum(h))
		}
		leaves = append(leaves, enc.sum(h))
	}
	return NewTree(h, leaves).Root()
}

// link returns the hash by which later elements commit to e. The first
// attestation and the path to it fix everything else in e.
func (e *Element) link(h crypto.Hash) []byte { return tagged("link").steps(e.Steps).sum(h) }

// past returns the hash of all that e, the element with index i, holds.
func (e *Element) past(h crypto.Hash, i int) []byte {
	enc := tagged("past").number(i + 1).text(string(e.Structure)).text(info.HashName(e.Hash)).
		number(len(e.Changes)).number(len(e.Members)).bytes(e.contentRoot(h)).bytes(e.Past).bytes(e.Signature).bytes(e.link(h))
	return e.Data.encode(enc).sum(h)
}

// statement returns the digest of what element i says, which its owner signs.
func (s *Sequence) statement(i int) ([]byte, error) {
	e := s.Elements[i]
	if err := checkHash(e.Hash); err != nil {
		return nil, err
	}
	if e.Structure != MDS && e.Structure != SLS {
		return nil, fmt.Errorf("%q is not a structure for sequences", e.Structure)
	}
	var links [][]byte
	for _, j := range e.Structure.Links(i) {
		if s.Elements[j] == nil || len(s.Elements[j].Steps) == 0 {
			return nil, fmt.Errorf("element %d, which it links to, is missing", j+1)
		}
		links = append(links, s.Elements[j].link(e.Hash))
	}
	enc := tagged("element").bytes(s.ID).number(i + 1).text(string(e.Structure)).text(info.HashName(e.Hash)).
		number(len(e.Changes)).number(len(e.Members)).bytes(e.contentRoot(e.Hash)).list(links).bytes(e.Past)
	return e.Data.encode(enc).sum(e.Hash), nil
}

func (e *Element) leaf(statement []byte) []byte {
	return node(e.Hash, statement, algo.Sum(e.Hash, e.Signature))
}

// renewsHash reports whether element i starts a new hash.
func (s *Sequence) renewsHash(i int) bool { return i > 0 && s.Elements[i-1].Hash != s.Elements[i].Hash }

// past returns the Merkle root, under the hash of element i, of all that the
// elements before it hold: the paper's r_k.
func (s *Sequence) past(i int) ([]byte, error) {
	h, leaves := s.Elements[i].Hash, make([][]byte, i)
	for j, e := range s.Elements[:i] {
		if e == nil {
			return nil, fmt.Errorf("element %d is missing", j+1)
		}
		leaves[j] = e.past(h, j)
	}
	return NewTree(h, leaves).Root(), nil
}

// Seal completes the last element, which has no steps yet, and returns the
// leaf to attest. It sets Past if the element's hash is new, and Signature if
// a signer is given.
//
// Unless the hash is new, only the hash and steps of the linked elements are
// read, and the others may be nil.
func (s *Sequence) Seal(signer *Signer, now time.Time) ([]byte, error) {
	i := len(s.Elements) - 1
	if i < 0 || len(s.Elements[i].Steps) > 0 {
		return nil, errors.New("the sequence has no new element")
	}
	e := s.Elements[i]
	if err := checkHash(e.Hash); err != nil {
		return nil, err
	}
	if signer == nil && len(e.Changes) > 0 {
		return nil, errors.New("an element with changes needs a signer")
	}
	var err error
	if i > 0 && s.Elements[i-1] != nil && s.renewsHash(i) {
		if e.Past, err = s.past(i); err != nil {
			return nil, err
		}
	}
	statement, err := s.statement(i)
	if err == nil && signer != nil {
		e.Signature, err = signer.sign(e.Hash, statement, now, cms.NewAttribute(oidElement, ber.Encode(ber.Null)))
	}
	if err != nil {
		return nil, err
	}
	return e.leaf(statement), nil
}
