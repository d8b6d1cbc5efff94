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

func (l *Ledger) blob(id blobID) ([]byte, error) {
	return l.blobs.Get(id, func() ([]byte, int, error) {
		var at positions
		if !l.get(key(keyBlob, id[:]), &at) || len(at) == 0 {
			return nil, 0, l.lost("a certificate, a revocation list or a set of attributes")
		}
		r, err := l.read(at[0], nil, typeBlob)
		return r.Payload, len(r.Payload), err
	})
}

func (l *Ledger) data(set dataSet) (d evidence.VerificationData, err error) {
	load := func(ids []blobID) (out [][]byte) {
		for _, id := range ids {
			b, blobErr := l.blob(id)
			out, err = append(out, b), errors.Join(err, blobErr)
		}
		return out
	}
	d = evidence.VerificationData{Certificates: load(set.certificates), CRLs: load(set.crls), OCSP: load(set.ocsp)}
	return d, err
}

func (l *Ledger) signature(s shortSignature) (evidence.Signature, error) {
	if s.certificates == (blobID{}) {
		return s.head, nil
	}
	certificates, err := l.blob(s.certificates)
	return slices.Concat(s.head, certificates, s.tail), err
}

// A batch is a batch record with its tree.
type batch struct {
	batchRecord
	tree    *evidence.Tree
	count   int
	covered map[BatchID]cover
}

func (l *Ledger) batchRecord(id BatchID) (r batchRecord, err error) {
	var v batchValue
	if !l.get(key(keyBatch, number(id)), &v) {
		return r, l.lost("an attestation")
	}
	_, err = l.read(v.at, &r, typeBatch)
	if err == nil && !r.hash.Available() {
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
		leaves := slices.Collect(slices.Chunk(r.leaves, r.hash.Size()))
		b := &batch{r, evidence.NewTree(r.hash, leaves), len(leaves), map[BatchID]cover{}}
		for _, c := range r.covers {
			b.covered[c.batch] = c
		}
		return b, len(r.attestation) + 2*len(r.leaves) + 48*len(leaves) + 96*len(r.covers), nil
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
	for _, id := range r.signers {
		b, err := l.blob(id)
		if err != nil && !errors.Is(err, ErrLost) {
			return nil, nil, err
		}
		signers = append(signers, parseCertificates(b))
	}
	return bytes.Clone(r.attestation), signers, nil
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
func (l *Ledger) cover(by, of BatchID) (cover, evidence.VerificationData, error) {
	b, err := l.batch(by)
	if err != nil {
		return cover{}, evidence.VerificationData{}, err
	}
	c, ok := b.covered[of]
	if !ok || c.data >= len(b.data) {
		return c, evidence.VerificationData{}, l.lost("a renewal")
	}
	data, err := l.data(b.data[c.data])
	return c, data, err
}

const noLimit BatchID = math.MaxUint64

// steps follows a leaf through its attestation's renewals up to the batch
// limit, and returns the last batch on the way.
func (l *Ledger) steps(leaf leafRef, limit BatchID) ([]evidence.Step, BatchID, error) {
	var steps []evidence.Step
	for {
		b, err := l.batch(leaf.batch)
		if err != nil {
			return nil, 0, err
		}
		if leaf.index >= b.count {
			return nil, 0, l.lost("a leaf")
		}
		step := evidence.Step{Path: b.tree.Path(leaf.index), Attestation: b.attestation}
		var next BatchID
		if !l.get(key(keyRenewal, number(leaf.batch)), &next) || next > limit {
			return append(steps, step), leaf.batch, nil
		}
		var c cover
		c, step.Data, err = l.cover(next, leaf.batch)
		if err != nil {
			return nil, 0, err
		}
		steps, leaf = append(steps, step), leafRef{next, c.leaf}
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
		limit = next.leaf.batch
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
	var r elementRecord
	if _, err := f.ledger.read(v.at, &r, typeElement); err != nil {
		return err
	}
	e := f.Elements[i]
	e.Structure, e.Past, e.Changes = r.structure, r.past, r.changes
	e.Data, err = f.ledger.data(r.data)
	if err != nil {
		return err
	}
	e.Signature, err = f.ledger.signature(r.signature)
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
