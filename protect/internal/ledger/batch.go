package ledger

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// A Batch collects all that one attestation will cover. Nothing else may be
// written to the ledger between NewBatch and Commit.
type Batch struct {
	Signers [][]*x509.Certificate // of all that has been added

	ledger     *Ledger
	generation int
	record     schema.BatchRecord
	records    []journal.Record
	users      schema.UsersRecord
	blobs      map[schema.BlobID]bool // in the ledger already, or in records
	sets       map[string]int
	covered    map[BatchID]bool
}

// NewBatch starts a batch under the hash h.
func (l *Ledger) NewBatch(h crypto.Hash, by Attester) *Batch {
	return &Batch{
		ledger: l, generation: l.Generation(), record: schema.BatchRecord{ID: l.Next(), Attester: string(by), Hash: h},
		blobs: map[schema.BlobID]bool{}, sets: map[string]int{}, covered: map[BatchID]bool{},
	}
}

// Len returns the number of leaves so far.
func (b *Batch) Len() int { return len(b.record.Leaves) / b.record.Hash.Size() }

// Hash returns the batch's hash.
func (b *Batch) Hash() crypto.Hash { return b.record.Hash }

// Root returns the digest to attest.
func (b *Batch) Root() []byte {
	return evidence.NewTree(b.record.Hash, slices.Collect(slices.Chunk(b.record.Leaves, b.record.Hash.Size()))).Root()
}

func (b *Batch) leaf(leaf []byte) schema.LeafRef {
	ref := schema.LeafRef{Batch: b.record.ID, Index: b.Len()}
	b.record.Leaves = append(b.record.Leaves, leaf...)
	return ref
}

func (b *Batch) add(t journal.Type, v wire.Coder) {
	b.records = append(b.records, journal.Record{Type: t, Payload: wire.Encode(v)})
}

func (b *Batch) blob(data []byte) schema.BlobID {
	id := schema.BlobOf(data)
	if !b.blobs[id] {
		if _, err := b.ledger.blob(id); err != nil {
			b.records = append(b.records, journal.Record{Type: typeBlob, Payload: data})
		}
		b.blobs[id] = true
	}
	return id
}

func (b *Batch) dataSet(d evidence.VerificationData) schema.DataSet {
	refer := func(list [][]byte) (ids []schema.BlobID) {
		for _, item := range list {
			ids = append(ids, b.blob(item))
		}
		return ids
	}
	return schema.DataSet{Certificates: refer(d.Certificates), CRLs: refer(d.CRLs), OCSP: refer(d.OCSP)}
}

// addSigner stores a signer's certificates, joined as a signature has them.
func (b *Batch) addSigner(chain []*x509.Certificate) (joined []byte, id schema.BlobID) {
	raw := make([][]byte, len(chain))
	for i, c := range chain {
		raw[i] = c.Raw
	}
	slices.SortFunc(raw, bytes.Compare)
	joined = bytes.Join(raw, nil)
	id = b.blob(joined)
	if !slices.Contains(b.record.Signers, id) {
		b.record.Signers, b.Signers = append(b.record.Signers, id), append(b.Signers, chain)
	}
	return joined, id
}

// shorten takes the signer's certificates out of a signature, to store them once.
func (b *Batch) shorten(s evidence.Signature, chain []*x509.Certificate) schema.ShortSignature {
	joined, id := b.addSigner(chain)
	head, tail, found := bytes.Cut(s, joined)
	if !found {
		return schema.ShortSignature{Head: s}
	}
	return schema.ShortSignature{Head: head, Tail: tail, Certificates: id}
}

// A Signed is a document that is not yet attested.
type Signed struct {
	Leaf      []byte
	Hash      crypto.Hash
	Digest    []byte
	Size      int64
	Origin    evidence.Cause
	Signature evidence.Signature
	Signer    []*x509.Certificate
}

// AddDocument adds a new document.
func (b *Batch) AddDocument(d *Signed, structure evidence.Structure) {
	start := schema.ChainStart{Doc: DocOf(d.Leaf), Hash: d.Hash, Digest: d.Digest, Leaf: b.leaf(d.Leaf)}
	b.add(typeDocument, &schema.DocumentRecord{
		ChainStart: start, Size: d.Size, Structure: structure, Origin: d.Origin, Signature: b.shorten(d.Signature, d.Signer),
	})
}

// AddElement adds the last element of f, whose leaf is leaf.
func (b *Batch) AddElement(f *Folder, leaf []byte, signer []*x509.Certificate) {
	i := len(f.Elements) - 1
	e := f.Elements[i]
	if e.Users != nil {
		b.users.Add(b.Len(), e.Users)
	}
	b.add(typeElement, &schema.ElementRecord{
		Dir: f.dir, Index: i, Leaf: b.leaf(leaf), Structure: e.Structure, Hash: e.Hash, Past: e.Past,
		Data: b.dataSet(e.Data), Signature: b.shorten(e.Signature, signer), Changes: e.Changes,
	})
}

func (b *Batch) cover(c schema.Cover, data evidence.VerificationData) {
	set := b.dataSet(data)
	encoded := string(wire.Encode(&set))
	i, ok := b.sets[encoded]
	if !ok {
		i, b.record.Data = len(b.record.Data), append(b.record.Data, set)
		b.sets[encoded] = i
	}
	c.Data, b.covered[c.Batch] = i, true
	b.record.Covers = append(b.record.Covers, c)
}

// AddRenewal renews the attestation a of an earlier batch.
func (b *Batch) AddRenewal(of BatchID, a evidence.Attestation, data evidence.VerificationData) error {
	leaf, err := a.RenewalLeaf(b.record.Hash, data)
	if err == nil {
		b.cover(schema.Cover{Batch: of, Whole: true, Leaf: b.leaf(leaf).Index}, data)
	}
	return err
}

// AddChain starts a chain under the batch's hash for d, whose bytes hash to
// digest, and gives it a structure. The data is for d's last attestation, and
// must be the same for all that share it.
func (b *Batch) AddChain(d *Document, digest []byte, structure evidence.Structure, data evidence.VerificationData) error {
	*d.lastData() = data
	d.Chains = append(d.Chains, evidence.Chain{Hash: b.record.Hash, Digest: digest})
	value, _, err := d.Opening(len(d.Chains) - 1)
	if err != nil {
		return err
	}
	if !b.covered[d.Last] {
		b.cover(schema.Cover{Batch: d.Last}, data)
	}
	start := schema.ChainStart{Doc: d.ID, Hash: b.record.Hash, Digest: digest, Leaf: b.leaf(value)}
	b.add(typeRehash, &schema.RehashRecord{ChainStart: start, After: d.Last, Structure: structure})
	return nil
}

// AddWrapper replaces a document's proof by a wrapper under the batch's attestation.
func (b *Batch) AddWrapper(doc DocID, w *evidence.Wrapper, signer []*x509.Certificate) error {
	encoded, err := w.MarshalBinary()
	if err == nil {
		b.addSigner(signer)
		b.add(typeWrapper, &schema.WrapperRecord{Doc: doc, Batch: b.record.ID, Wrapper: encoded})
	}
	return err
}

// Commit stores the batch with the attestation of its root. When it returns
// nil, all of it is on stable storage and the home knows the new head.
func (b *Batch) Commit(a evidence.Attestation) error {
	b.record.Attestation = a
	if !b.users.Empty() {
		b.add(typeUsers, &b.users)
	}
	b.add(typeBatch, &b.record)
	return b.ledger.write(b.generation, b.records)
}
