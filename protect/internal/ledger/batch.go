package ledger

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// A Batch collects all that one attestation will cover. Nothing else may be
// written to the ledger between NewBatch and Commit.
type Batch struct {
	Signers [][]*x509.Certificate // of all that has been added

	ledger     *Ledger
	generation int
	record     batchRecord
	records    []journal.Record
	users      usersRecord
	blobs      map[blobID]bool // in the ledger already, or in records
	sets       map[string]int
	covered    map[BatchID]bool
}

// NewBatch starts a batch under the hash h.
func (l *Ledger) NewBatch(h crypto.Hash, by Attester) *Batch {
	return &Batch{
		ledger: l, generation: l.Generation(), record: batchRecord{id: l.Next(), attester: by, hash: h},
		blobs: map[blobID]bool{}, sets: map[string]int{}, covered: map[BatchID]bool{},
	}
}

// Len returns the number of leaves so far.
func (b *Batch) Len() int { return len(b.record.leaves) / b.record.hash.Size() }

// Hash returns the batch's hash.
func (b *Batch) Hash() crypto.Hash { return b.record.hash }

// Root returns the digest to attest.
func (b *Batch) Root() []byte {
	return evidence.NewTree(b.record.hash, slices.Collect(slices.Chunk(b.record.leaves, b.record.hash.Size()))).Root()
}

func (b *Batch) leaf(leaf []byte) leafRef {
	ref := leafRef{b.record.id, b.Len()}
	b.record.leaves = append(b.record.leaves, leaf...)
	return ref
}

func (b *Batch) add(t journal.Type, v wire.Coder) {
	b.records = append(b.records, journal.Record{Type: t, Payload: wire.Encode(v)})
}

func (b *Batch) blob(data []byte) blobID {
	id := blobOf(data)
	if !b.blobs[id] {
		if _, err := b.ledger.blob(id); err != nil {
			b.records = append(b.records, journal.Record{Type: typeBlob, Payload: data})
		}
		b.blobs[id] = true
	}
	return id
}

func (b *Batch) dataSet(d evidence.VerificationData) dataSet {
	refer := func(list [][]byte) (ids []blobID) {
		for _, item := range list {
			ids = append(ids, b.blob(item))
		}
		return ids
	}
	return dataSet{refer(d.Certificates), refer(d.CRLs), refer(d.OCSP)}
}

// addSigner stores a signer's certificates, joined as a signature has them.
func (b *Batch) addSigner(chain []*x509.Certificate) (joined []byte, id blobID) {
	raw := make([][]byte, len(chain))
	for i, c := range chain {
		raw[i] = c.Raw
	}
	slices.SortFunc(raw, bytes.Compare)
	joined = bytes.Join(raw, nil)
	id = b.blob(joined)
	if !slices.Contains(b.record.signers, id) {
		b.record.signers, b.Signers = append(b.record.signers, id), append(b.Signers, chain)
	}
	return joined, id
}

// shorten takes the signer's certificates out of a signature, to store them once.
func (b *Batch) shorten(s evidence.Signature, chain []*x509.Certificate) shortSignature {
	joined, id := b.addSigner(chain)
	head, tail, found := bytes.Cut(s, joined)
	if !found {
		return shortSignature{head: s}
	}
	return shortSignature{head, tail, id}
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
	start := chainStart{DocOf(d.Leaf), d.Hash, d.Digest, b.leaf(d.Leaf)}
	b.add(typeDocument, &documentRecord{start, d.Size, structure, d.Origin, b.shorten(d.Signature, d.Signer)})
}

// AddElement adds the last element of f, whose leaf is leaf.
func (b *Batch) AddElement(f *Folder, leaf []byte, signer []*x509.Certificate) {
	i := len(f.Elements) - 1
	e := f.Elements[i]
	if e.Users != nil {
		b.users.add(b.Len(), e.Users)
	}
	b.add(typeElement, &elementRecord{
		f.dir, i, b.leaf(leaf), e.Structure, e.Hash, e.Past, b.dataSet(e.Data), b.shorten(e.Signature, signer), e.Changes,
	})
}

func (b *Batch) cover(c cover, data evidence.VerificationData) {
	set := b.dataSet(data)
	encoded := string(wire.Encode(&set))
	i, ok := b.sets[encoded]
	if !ok {
		i, b.record.data = len(b.record.data), append(b.record.data, set)
		b.sets[encoded] = i
	}
	c.data, b.covered[c.batch] = i, true
	b.record.covers = append(b.record.covers, c)
}

// AddRenewal renews the attestation a of an earlier batch.
func (b *Batch) AddRenewal(of BatchID, a evidence.Attestation, data evidence.VerificationData) error {
	leaf, err := a.RenewalLeaf(b.record.hash, data)
	if err == nil {
		b.cover(cover{batch: of, whole: true, leaf: b.leaf(leaf).index}, data)
	}
	return err
}

// AddChain starts a chain under the batch's hash for d, whose bytes hash to
// digest, and gives it a structure. The data is for d's last attestation, and
// must be the same for all that share it.
func (b *Batch) AddChain(d *Document, digest []byte, structure evidence.Structure, data evidence.VerificationData) error {
	*d.lastData() = data
	d.Chains = append(d.Chains, evidence.Chain{Hash: b.record.hash, Digest: digest})
	value, _, err := d.Opening(len(d.Chains) - 1)
	if err != nil {
		return err
	}
	if !b.covered[d.Last] {
		b.cover(cover{batch: d.Last}, data)
	}
	b.add(typeRehash, &rehashRecord{chainStart{d.ID, b.record.hash, digest, b.leaf(value)}, d.Last, structure})
	return nil
}

// AddWrapper replaces a document's proof by a wrapper under the batch's attestation.
func (b *Batch) AddWrapper(doc DocID, w *evidence.Wrapper, signer []*x509.Certificate) error {
	encoded, err := w.MarshalBinary()
	if err == nil {
		b.addSigner(signer)
		b.add(typeWrapper, &wrapperRecord{doc, b.record.id, encoded})
	}
	return err
}

// Commit stores the batch with the attestation of its root. When it returns
// nil, all of it is on stable storage and the home knows the new head.
func (b *Batch) Commit(a evidence.Attestation) error {
	b.record.attestation = a
	if len(b.users.elements) > 0 {
		b.add(typeUsers, &b.users)
	}
	b.add(typeBatch, &b.record)
	return b.ledger.write(b.generation, b.records)
}
