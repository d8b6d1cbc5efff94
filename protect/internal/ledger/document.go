package ledger

import (
	"crypto"
	"errors"
	"fmt"

	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// A Document is an attested document with its proof.
type Document struct {
	*evidence.Record
	ID     DocID
	Size   int64
	Origin evidence.Cause

	// These are of the proof's last attestation.
	Last     BatchID
	Hash     crypto.Hash
	Attester Attester
}

// Document assembles a document's record.
func (l *Ledger) Document(id DocID) (*Document, error) {
	var at positions
	if !l.get(key(keyDocument, id[:]), &at) || len(at) == 0 {
		return nil, l.lost("its signature")
	}
	var first schema.DocumentRecord
	if _, err := l.read(at[0], &first, typeDocument); err != nil {
		return nil, err
	}
	signature, err := l.signature(first.Signature)
	if err != nil {
		return nil, err
	}
	d := &Document{Record: &evidence.Record{Signature: signature}, ID: id, Size: first.Size, Origin: first.Origin}
	starts := []schema.RehashRecord{{ChainStart: first.ChainStart, Structure: first.Structure}}
	for _, position := range at[1:] {
		r, err := l.read(position, nil, typeRehash, typeWrapper)
		if err != nil {
			return nil, err
		}
		if r.Type == typeWrapper {
			starts, err = nil, l.wrap(d, r.Payload)
		} else {
			starts = append(starts, schema.RehashRecord{})
			err = malformed(wire.Decode(r.Payload, &starts[len(starts)-1]))
		}
		if err != nil {
			return nil, err
		}
	}
	for i, start := range starts {
		limit := noLimit
		if i+1 < len(starts) {
			limit = starts[i+1].After
		}
		if err := l.addChain(d, start, limit); err != nil {
			return nil, err
		}
	}
	last, err := l.batch(d.Last)
	if err != nil {
		return nil, err
	}
	d.Hash, d.Attester = last.Hash, Attester(last.Attester)
	if leaf, err := d.Leaf(0); err != nil || DocOf(leaf) != id {
		return nil, fmt.Errorf("%w: the journal holds another document in its place", ErrLost)
	}
	return d, nil
}

// malformed counts a failure to decode a record, if there is one, as its loss.
func malformed(err error) error {
	if err != nil {
		return fmt.Errorf("%w: %w", ErrLost, err)
	}
	return nil
}

func (l *Ledger) wrap(d *Document, payload []byte) error {
	var r schema.WrapperRecord
	if err := wire.Decode(payload, &r); err != nil {
		return malformed(err)
	}
	b, err := l.batch(r.Batch)
	if err != nil {
		return err
	}
	d.Structure, d.Wrapper, d.Last = evidence.NAW, &evidence.Wrapper{Attestation: b.Attestation}, r.Batch
	return malformed(d.Wrapper.UnmarshalBinary(r.Wrapper))
}

// lastData returns where the verification data for d's last attestation goes.
func (d *Document) lastData() *evidence.VerificationData {
	if len(d.Chains) == 0 {
		return &d.Wrapper.Data
	}
	steps := d.Chains[len(d.Chains)-1].Steps
	return &steps[len(steps)-1].Data
}

func (l *Ledger) addChain(d *Document, start schema.RehashRecord, limit BatchID) (err error) {
	if d.Last != 0 {
		_, *d.lastData(), err = l.cover(start.Leaf.Batch, d.Last)
		if err != nil {
			return err
		}
	}
	chain := evidence.Chain{Hash: start.Hash, Digest: start.Digest}
	chain.Steps, d.Last, err = l.steps(start.Leaf, limit)
	if err != nil {
		return err
	}
	if d.Wrapper != nil {
		sibling, err := d.Wrapper.Sibling(start.Hash)
		if err != nil {
			return malformed(err)
		}
		chain.Steps[0].Path = append(evidence.Path{sibling}, chain.Steps[0].Path...)
	}
	d.Structure, d.Chains = start.Structure, append(d.Chains, chain)
	return nil
}

// Documents passes visit every document whose record starts at a position or
// later, in the journal's order, which keeps those of one batch together.
func (l *Ledger) Documents(from journal.Position, visit func(DocID, journal.Position) error) error {
	if from >= l.LastDocument() {
		return nil
	}
	extents, err := l.journal.Extents(from, l.End())
	for i := 0; err == nil && i < len(extents); i++ {
		data, bad, readErr := l.journal.Bytes(extents[i])
		if len(bad) > 0 && !l.Findings().Incomplete {
			l.suspect.Store(true)
			return errors.New("part of the journal cannot be read")
		} else if readErr != nil {
			return readErr
		}
		type found struct {
			id DocID
			at journal.Position
		}
		var docs []found // so that the extent need not be held while they are dealt with
		_, _ = l.journal.Records(extents[i].At, data, func(r journal.Record) error {
			if r.Type == typeDocument {
				docs = append(docs, found{DocOf(r.Payload), r.At})
			}
			return nil
		})
		for j := 0; err == nil && j < len(docs); j++ {
			err = visit(docs[j].id, docs[j].at)
		}
	}
	return err
}

// Matches reads content, and returns evidence.ErrChanged unless it is the document.
func (d *Document) Matches(content evidence.Content) error {
	_, err := content.Rehash(d.Digests(), d.Hash)
	return err
}
