package ledger

import (
	"bytes"
	"cmp"
	"crypto/x509"
	"errors"
	"fmt"
	"math"
	"slices"

	"golang.org/x/crypto/cryptobyte"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// ErrLost is wrapped by every error about evidence that the journal should
// hold and does not.
var ErrLost = errors.New("its evidence is damaged or missing")

// lost is the error for something that the index does not have.
func (l *Ledger) lost(what string) error {
	return cmp.Or(l.Err(), fmt.Errorf("%w: the journal lacks %s", ErrLost, what))
}

// read returns the record at a position, which must have one of the given
// types, and decodes it into v unless that is nil.
func (l *Ledger) read(at journal.Position, v wire.Coder, types ...journal.Type) (journal.Record, error) {
	r, err := l.journal.Read(at)
	if err != nil && !errors.Is(err, journal.ErrDamaged) {
		l.suspect.Store(l.suspect.Load() || disk.Unreadable(err))
		return r, err
	}
	if err == nil && !slices.Contains(types, r.Type) {
		err = errors.New("a journal record is not of the expected type")
	}
	if err == nil && v != nil {
		err = wire.Decode(r.Payload, v)
	}
	if err != nil {
		l.suspect.Store(true)
		return r, fmt.Errorf("%w: %w", ErrLost, err)
	}
	return r, nil
}

func (l *Ledger) blob(id schema.BlobID) ([]byte, error) {
	return l.blobs.Get(id, func() ([]byte, int, error) {
		var at positions
		if !l.get(key(keyBlob, id[:]), &at) || len(at) == 0 {
			return nil, 0, l.lost("a certificate, a revocation list or a set of attributes")
		}
		r, err := l.read(at[0], nil, typeBlob)
		return r.Payload, len(r.Payload), err
	})
}

func (l *Ledger) data(set schema.DataSet) (d evidence.VerificationData, err error) {
	load := func(ids []schema.BlobID) (out [][]byte) {
		for _, id := range ids {
			b, blobErr := l.blob(id)
			out, err = append(out, b), errors.Join(err, blobErr)
		}
		return out
	}
	d = evidence.VerificationData{Certificates: load(set.Certificates), CRLs: load(set.CRLs), OCSP: load(set.OCSP)}
	return d, err
}

func (l *Ledger) signature(s schema.ShortSignature) (evidence.Signature, error) {
	if s.Certificates == (schema.BlobID{}) {
		return s.Head, nil
	}
	certificates, err := l.blob(s.Certificates)
	return slices.Concat(s.Head, certificates, s.Tail), err
}

// A batch is a batch record with its tree.
type batch struct {
	schema.BatchRecord
	tree    *evidence.Tree
	count   int
	covered map[BatchID]schema.Cover
}

func (l *Ledger) batchRecord(id BatchID) (r schema.BatchRecord, err error) {
	var v batchValue
	if !l.get(key(keyBatch, number(id)), &v) {
		return r, l.lost("an attestation")
	}
	_, err = l.read(v.at, &r, typeBatch)
	if err == nil && !r.Hash.Available() {
		err = l.lost("an attestation")
	}
	return r, err
}

func (l *Ledger) batch(id BatchID) (*batch, error) {
	return l.batches.Get(id, func() (*batch, int, error) {
		r, err := l.batchRecord(id)
		if err != nil {
			return nil, 0, err
		}
		leaves := slices.Collect(slices.Chunk(r.Leaves, r.Hash.Size()))
		b := &batch{r, evidence.NewTree(r.Hash, leaves), len(leaves), map[BatchID]schema.Cover{}}
		for _, c := range r.Covers {
			b.covered[c.Batch] = c
		}
		return b, len(r.Attestation) + 2*len(r.Leaves) + 48*len(leaves) + 96*len(r.Covers), nil
	})
}

// Attestation returns the attestation of a batch, and the certificates of each
// signer in it.
func (l *Ledger) Attestation(id BatchID) (evidence.Attestation, [][]*x509.Certificate, error) {
	r, err := l.batchRecord(id)
	if err != nil {
		return nil, nil, err
	}
	var signers [][]*x509.Certificate
	for _, id := range r.Signers {
		b, err := l.blob(id)
		if err != nil && !errors.Is(err, ErrLost) {
			return nil, nil, err
		}
		signers = append(signers, parseCertificates(b))
	}
	return bytes.Clone(r.Attestation), signers, nil
}

// parseCertificates reads joined certificates as far as it can. For the rest,
// only revocation data is forgone.
func parseCertificates(joined []byte) (chain []*x509.Certificate) {
	var der cryptobyte.String
	for rest := cryptobyte.String(joined); rest.ReadAnyASN1Element(&der, nil); {
		if c, err := evidence.ParseCertificate(der); err == nil {
			chain = append(chain, c)
		}
	}
	return chain
}

// cover returns how the batch by covers the batch of.
func (l *Ledger) cover(by, of BatchID) (schema.Cover, evidence.VerificationData, error) {
	b, err := l.batch(by)
	if err != nil {
		return schema.Cover{}, evidence.VerificationData{}, err
	}
	c, ok := b.covered[of]
	if !ok || c.Data >= len(b.Data) {
		return c, evidence.VerificationData{}, l.lost("a renewal")
	}
	data, err := l.data(b.Data[c.Data])
	return c, data, err
}

const noLimit BatchID = math.MaxUint64

// steps follows a leaf through its attestation's renewals up to the batch
// limit, and returns the last batch on the way.
func (l *Ledger) steps(leaf schema.LeafRef, limit BatchID) ([]evidence.Step, BatchID, error) {
	var steps []evidence.Step
	for {
		b, err := l.batch(leaf.Batch)
		if err != nil {
			return nil, 0, err
		}
		if leaf.Index >= b.count {
			return nil, 0, l.lost("a leaf")
		}
		step := evidence.Step{Path: b.tree.Path(leaf.Index), Attestation: b.Attestation}
		var next BatchID
		if !l.get(key(keyRenewal, number(leaf.Batch)), &next) || next > limit {
			return append(steps, step), leaf.Batch, nil
		}
		var c schema.Cover
		c, step.Data, err = l.cover(next, leaf.Batch)
		if err != nil {
			return nil, 0, err
		}
		steps, leaf = append(steps, step), schema.LeafRef{Batch: next, Index: c.Leaf}
	}
}

// A Folder is a directory's sequence, being assembled. Elements that were not
// asked for are nil.
type Folder struct {
	evidence.Sequence
	Last map[int]BatchID // the last attestation of each element that is there

	ledger *Ledger
	dir    DirID
}

// Sequence returns a directory's sequence with no element loaded yet.
func (l *Ledger) Sequence(dir DirID) *Folder {
	elements := make([]*evidence.Element, l.Head(dir).Length)
	return &Folder{evidence.Sequence{ID: dir[:], Elements: elements}, map[int]BatchID{}, l, dir}
}

func (f *Folder) value(i int) (v elementValue, err error) {
	if i >= len(f.Elements) || !f.ledger.get(key(keyElement, f.dir[:], number(i)), &v) {
		err = f.ledger.lost(fmt.Sprintf("element %d of the directory's history", i+1))
	}
	return v, err
}

// LoadSteps loads of element i what later elements link to.
func (f *Folder) LoadSteps(i int) error {
	v, err := f.value(i)
	if err != nil || f.Elements[i] != nil {
		return err
	}
	limit := noLimit
	if i+1 < len(f.Elements) {
		next, err := f.value(i + 1)
		if err != nil {
			return err
		}
		limit = next.leaf.Batch
	}
	e := &evidence.Element{Hash: v.hash}
	e.Steps, f.Last[i], err = f.ledger.steps(v.leaf, limit)
	if err == nil {
		f.Elements[i] = e
	}
	return err
}

// Load loads element i whole, and the steps of those it links to.
func (f *Folder) Load(i int) error {
	if err := f.LoadSteps(i); err != nil {
		return err
	}
	v, err := f.value(i)
	if err != nil {
		return err
	}
	var r schema.ElementRecord
	if _, err := f.ledger.read(v.at, &r, typeElement); err != nil {
		return err
	}
	e := f.Elements[i]
	e.Structure, e.Past, e.Changes = r.Structure, r.Past, r.Changes
	e.Data, err = f.ledger.data(r.Data)
	if err != nil {
		return err
	}
	e.Signature, err = f.ledger.signature(r.Signature)
	if err != nil {
		return err
	}
	for _, j := range e.Structure.Links(i) {
		if err := f.LoadSteps(j); err != nil {
			return err
		}
	}
	return nil
}

// LoadAll loads every element whole.
func (f *Folder) LoadAll() error {
	for i := range f.Elements {
		if err := f.Load(i); err != nil {
			return err
		}
	}
	return nil
}

// Snapshot returns a directory's whole sequence and its entries, both as they
// were at one moment.
func (l *Ledger) Snapshot(dir DirID) (*Folder, map[string]Entry, error) {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	f := l.Sequence(dir)
	return f, l.Entries(dir), f.LoadAll()
}
