package foreign

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/memo"
	"mopsfs/evidence/internal/xmldsig"
)

// ManifestNamespace is that of the manifests in an ASiC container.
const ManifestNamespace = "http://uri.etsi.org/02918/v1.2.1#"

// A Kind says how to read a member. The numbers are stored in routes.
type Kind int

// The kinds. A signature counts only for the digests that it holds.
const (
	KindRecord   Kind = 1 // a timestamp or an evidence record
	KindManifest Kind = 2
	KindCAdES    Kind = 3
	KindXAdES    Kind = 4
)

// A Member is a file of an ASiC container that holds the hashes of other files.
// It is safe for concurrent use.
type Member struct {
	Kind  Kind
	Bytes []byte
	// Record is set for [KindRecord], and Digests for the others. A CAdES signature
	// has one digest, without a URI.
	Record  *Record
	Digests []xmldsig.FileDigest
	// Subject is the URI of the signature, timestamp or record that a manifest belongs to.
	Subject string

	listed map[listedDigest]bool
	sums   memo.Map[[]byte]
}

type listedDigest struct {
	hash  crypto.Hash
	value string
}

// ParseMember reads a member, and keeps b.
func ParseMember(kind Kind, b []byte) (m *Member, err error) {
	m = &Member{Kind: kind, Bytes: b, listed: map[listedDigest]bool{}}
	switch {
	case len(b) > MaxSize:
		err = exceeds(MaxSize>>20, "MiB")
	case kind == KindRecord:
		m.Record, err = Parse(b)
	case kind == KindManifest:
		err = m.readManifest()
	case kind == KindCAdES:
		err = m.readCAdES()
	case kind == KindXAdES:
		err = m.readXAdES()
	default:
		err = algo.UnsupportedError(fmt.Sprintf("a member of kind %d", kind))
	}
	if err != nil {
		return nil, err
	}
	for _, d := range m.Digests {
		m.listed[listedDigest{d.Hash, string(d.Value)}] = true
	}
	return m, nil
}

func (m *Member) readManifest() error {
	doc, err := c14n.Parse(m.Bytes)
	if err != nil {
		return err
	}
	if !c14n.Is(doc.Root(), ManifestNamespace, "ASiCManifest") {
		return errors.New("it is not an ASiC manifest")
	}
	subject, err := c14n.Child(doc.Root(), ManifestNamespace, "SigReference")
	if err != nil {
		return err
	}
	m.Subject = c14n.Attribute(subject, "URI")
	for _, e := range c14n.Children(doc.Root(), ManifestNamespace, "DataObjectReference") {
		digest, err := xmldsig.ReadDigest(e)
		if err != nil {
			return err
		}
		m.Digests = append(m.Digests, xmldsig.FileDigest{URI: c14n.Attribute(e, "URI"), Digest: digest})
	}
	if len(m.Digests) == 0 {
		return errors.New("the manifest lists no file")
	}
	return nil
}

func (m *Member) readCAdES() error {
	s, err := cms.Parse(m.Bytes)
	if err == nil && s.Content == nil {
		m.Digests = []xmldsig.FileDigest{{Digest: xmldsig.Digest{Hash: s.Hash, Value: s.Digest}}}
	}
	return err
}

func (m *Member) readXAdES() error {
	doc, err := xmldsig.Parse(m.Bytes, new(c14n.Budget))
	if err != nil {
		return err
	}
	for _, s := range doc.Signatures {
		m.Digests = append(m.Digests, s.FileDigests()...)
	}
	return nil
}

// Object returns m as something that is covered, under the given hashes.
func (m *Member) Object(hashes ...crypto.Hash) Object {
	digests := map[crypto.Hash][]byte{}
	for _, h := range hashes {
		digests[h], _ = m.sums.Get([]byte{byte(h)}, func() ([]byte, error) { return algo.Sum(h, m.Bytes), nil })
	}
	return NewObject(digests, func() ([]byte, error) { return m.Bytes, nil })
}

// Hashes returns those that an object needs for [Member.Covers] with h.
func (m *Member) Hashes(h crypto.Hash) (hashes []crypto.Hash) {
	if m.Record == nil {
		return []crypto.Hash{h}
	}
	for _, c := range m.Record.Chains {
		if c.Err == nil {
			hashes = append(hashes, c.Hash)
		}
	}
	return hashes
}

// Covers checks that m holds the hash of o: under h, or for a record in each of its
// chains. That a record's trees lead to its tokens is for [Record.Link] to check.
func (m *Member) Covers(o Object, h crypto.Hash) error {
	if m.Record == nil {
		if digest := o.digests[h]; digest == nil || !m.listed[listedDigest{h, string(digest)}] {
			return errors.New("it does not have the digest of these bytes")
		}
		return nil
	}
	for _, c := range m.Record.Chains {
		if c.Err != nil {
			return c.Err
		}
		token, err := cms.ParseToken(c.Stamps[0].Token)
		if err == nil {
			err = m.Record.Covers(c, token.Imprint, o)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// Has reports whether o has that digest.
func (o Object) Has(d xmldsig.Digest) bool {
	return o.digests[d.Hash] != nil && bytes.Equal(o.digests[d.Hash], d.Value)
}
