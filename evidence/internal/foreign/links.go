package foreign

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/cms"
	"mopsfs/info"
)

// Link checks that the tree of stamp i leads to what its token attests, and
// that it covers the timestamps before it. An RFC 4998 hash renewal covers
// those only mixed with the data, which [Record.Covers] checks.
func (r *Record) Link(c *Chain, i int, token *cms.Token) error {
	s := c.Stamps[i]
	if token.ImprintHash != c.Hash {
		return fmt.Errorf("it attests a %s value, and its chain uses %s", info.HashName(token.ImprintHash), info.HashName(c.Hash))
	}
	if err := s.leadsTo(c.Hash, token.Imprint); err != nil {
		return err
	}
	earlier, what := c.past, "the chains before it"
	if i > 0 {
		earlier, what = c.Stamps[i-1].self, "the timestamp before it"
	} else if earlier == nil || r.Format == RFC4998 {
		return nil
	}
	hashes, err := earlier()
	if err == nil && !s.holds(token.Imprint, hashes...) {
		err = errors.New("it does not cover " + what)
	}
	return err
}

// leadsTo computes the root (RFC 4998, section 4.3). A first list of one value
// is hashed by some implementations and passed up by others; both are taken.
func (s *Stamp) leadsTo(h crypto.Hash, imprint []byte) error {
	if len(s.Lists) == 0 {
		return nil
	}
	for _, list := range s.Lists {
		if slices.ContainsFunc(list, func(value []byte) bool { return len(value) != h.Size() }) {
			return fmt.Errorf("its hash tree holds a value that is not a %s hash", info.HashName(h))
		}
	}
	starts := [][]byte{sumSorted(h, s.Lists[0])}
	if len(s.Lists[0]) == 1 {
		starts = append(starts, s.Lists[0][0])
	}
	for _, node := range starts {
		for _, list := range s.Lists[1:] {
			node = sumSorted(h, append(slices.Clip(list), node))
		}
		if bytes.Equal(node, imprint) {
			return nil
		}
	}
	return errors.New("its hash tree does not lead to what it attests")
}

func sumSorted(h crypto.Hash, values [][]byte) []byte {
	return algo.Sum(h, slices.SortedFunc(slices.Values(values), bytes.Compare)...)
}

// holds reports whether one of hashes is a leaf of the stamp.
func (s *Stamp) holds(imprint []byte, hashes ...[]byte) bool {
	leaves := [][]byte{imprint}
	if len(s.Lists) > 0 {
		leaves = s.Lists[0]
	}
	return slices.ContainsFunc(leaves, func(leaf []byte) bool {
		return slices.ContainsFunc(hashes, func(hash []byte) bool { return bytes.Equal(leaf, hash) })
	})
}

// An Object is a data object.
type Object struct {
	digests map[crypto.Hash][]byte
	xml     func() (*etree.Document, error) // nil and nil if it is not XML
}

// NewObject returns the object with the given digests, one for the hash of each
// chain. Only if those do not match is read called, for up to MaxSize+1 bytes.
func NewObject(digests map[crypto.Hash][]byte, read func() ([]byte, error)) Object {
	return Object{digests, sync.OnceValues(func() (*etree.Document, error) {
		b, err := read()
		if err != nil || !looksLikeXML(b) {
			return nil, err
		}
		if len(b) > MaxSize {
			return nil, algo.UnsupportedError(fmt.Sprintf("canonical XML above the cap of %d MiB", MaxSize>>20))
		}
		doc, err := c14n.Parse(b)
		if limit, ok := errors.AsType[c14n.CapError](err); ok {
			return nil, algo.UnsupportedError("canonical XML, since " + string(limit))
		}
		if algo.Unsupported(err) {
			return nil, err
		}
		return doc, nil
	})}
}

// Covers checks that the first stamp of c, which attests imprint, covers o.
func (r *Record) Covers(c *Chain, imprint []byte, o Object) error {
	err := r.covers(c, imprint, o)
	if err != nil && r.encrypted {
		return algo.UnsupportedError("the encryption of the data; the record is for encrypted bytes, and not for these")
	}
	return err
}

func (r *Record) covers(c *Chain, imprint []byte, o Object) error {
	s, digest := c.Stamps[0], o.digests[c.Hash]
	if r.Format == RFC4998 && c.past != nil {
		pasts, err := c.past()
		if err != nil {
			return err
		}
		for _, past := range pasts {
			// Section 5.2 joins the two as they come, and its figure 4 sorts them.
			if s.holds(imprint, algo.Sum(c.Hash, digest, past), sumSorted(c.Hash, [][]byte{digest, past})) {
				return nil
			}
		}
		return errors.New("its hash renewal does not cover these bytes and the chains before it")
	}
	if s.holds(imprint, digest) {
		return nil
	}
	if r.Format == RFC6283 {
		doc, err := o.xml()
		if err != nil {
			return err
		}
		if doc != nil {
			if b, err := c.method.Document(doc); err == nil && s.holds(imprint, algo.Sum(c.Hash, b)) {
				return nil
			}
		}
	}
	return errors.New("it does not cover these bytes")
}
