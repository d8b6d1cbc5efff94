package attest

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
)

// sign puts what the picks name on stable storage, and makes a document of each
// one's new bytes. A file that fails has that as its problem, and holds up no other.
func (b *batch) sign() error {
	h := b.Hash()
	signer, err := b.batcher.Signer(h)
	if err != nil {
		return err
	}
	flush := b.tree.Queue.Flush(b.picks, b.budget.take)
	InParallel(b.ctx, len(b.picks), func(i int) {
		p := &b.picks[i]
		d := p.Draft
		if p.Checkpoint != nil {
			if !b.signCheckpoint(p, signer) {
				p.Draft = nil
			}
			return
		} else if b.batcher.checkpointDatabase(*p) {
			p.Draft = nil
			return
		}
		if d.Kind != evidence.KindFile || !d.Doc.IsZero() && (d.Signed == nil || d.Signed.Hash == h || b.ledger.Has(d.Doc)) {
			return
		}
		d = unsigned(d)
		p.Next = d
		d.Problem = flush.File(b.ctx, p, h)
		if large, ok := errors.AsType[queue.TooLargeError](d.Problem); ok {
			b.batcher.prepare(*p, large.Size, h)
			p.Draft = nil
			return
		}
		if d.Problem == nil && d.Kind == evidence.KindFile {
			d.Problem = b.signFile(p.Slot, d, signer)
		}
		if d.Problem != nil {
			d.Touched = time.Now()
		}
	})
	b.picks = slices.DeleteFunc(b.picks, func(p queue.Pick) bool { return p.Draft == nil })
	b.joinLinks()
	return errors.Join(flush.Wait(), b.ctx.Err())
}

// unsigned returns a copy of a file's draft that is no document.
func unsigned(d *drafts.Draft) *drafts.Draft {
	next := *d
	next.Doc, next.Signed = ledger.DocID{}, nil
	return &next
}

// joinLinks makes one document of new bytes that have several names, so that the
// rules and a purge know them for the same file.
func (b *batch) joinLinks() {
	first := map[uint64]*ledger.Signed{}
	for _, p := range b.picks {
		d := p.Next
		if d == nil || d.Signed == nil || d.Inode == 0 {
			continue
		}
		if other := first[d.Inode]; other != nil && bytes.Equal(other.Digest, d.Signed.Digest) {
			d.Signed, d.Doc = other, ledger.DocOf(other.Leaf)
		}
		first[d.Inode] = d.Signed
	}
}

// signFile makes d, the draft at slot, that of a document.
func (b *batch) signFile(slot ledger.Slot, d *drafts.Draft, signer evidence.Signer) error {
	w, attested := d.Written, b.ledger.Entry(slot).Doc
	if b.signWithPrior(slot, d, signer) {
		return nil
	}
	for _, doc := range []ledger.DocID{d.Basis, attested} {
		same, err := b.stillIs(doc, w)
		if err != nil {
			return err
		} else if !same {
			continue
		}
		d.Doc = doc
		if b.afterCheckpoint(slot) {
			d.Force = true // the history is to say that the file is finished
		} else if doc != attested && d.Cause == evidence.Saved {
			d.Cause = evidence.Renamed
		}
		return nil
	}
	return b.signBytes(d, signer, d.Cause)
}

// signWithPrior makes d that of an imported document, if a proof has come with its
// bytes. A proof that fails here does not keep them from being protected.
func (b *batch) signWithPrior(slot ledger.Slot, d *drafts.Draft, signer evidence.Signer) bool {
	w := d.Written
	prior := b.batcher.Prior(b.ctx, slot, w)
	if prior == nil {
		return false
	}
	signature, err := signer.SignImported(w.Hash, w.Digest, prior, b.batcher.home.Now())
	if err != nil {
		return false
	}
	signed, err := NewSigned(w.Hash, w.Digest, w.Size, signature, signer.Chain, evidence.Imported)
	if err == nil {
		d.Signed, d.Doc, d.Cause = signed, ledger.DocOf(signed.Leaf), evidence.Imported
	}
	return err == nil
}

// signBytes makes d that of a new document.
func (b *batch) signBytes(d *drafts.Draft, signer evidence.Signer, origin evidence.Cause) error {
	w := d.Written
	signature, err := signer.Sign(w.Hash, w.Digest, b.batcher.home.Now())
	if err != nil {
		return err
	}
	signed, err := NewSigned(w.Hash, w.Digest, w.Size, signature, signer.Chain, origin)
	if err == nil {
		d.Signed, d.Doc = signed, ledger.DocOf(signed.Leaf)
	}
	return err
}

// NewSigned returns the document that bytes with a digest and a signature make.
func NewSigned(h crypto.Hash, digest []byte, size int64, signature evidence.Signature, signer []*x509.Certificate, origin evidence.Cause) (*ledger.Signed, error) {
	record := evidence.Record{Signature: signature, Chains: []evidence.Chain{{Hash: h, Digest: digest}}}
	leaf, err := record.Leaf(0)
	return &ledger.Signed{Leaf: leaf, Hash: h, Digest: digest, Size: size, Origin: origin, Signature: signature, Signer: signer}, err
}

// stillIs reports whether the bytes that were written are a document whose proof
// holds, so that saving them made no new version.
func (b *batch) stillIs(id ledger.DocID, w *drafts.Written) (bool, error) {
	if id.IsZero() || b.ledger.Purged(id) {
		return false, nil
	}
	doc, err := b.ledger.Document(id)
	if errors.Is(err, ledger.ErrLost) {
		return false, nil
	} else if err != nil || !bytes.Equal(doc.Digests()[w.Hash], w.Digest) {
		return false, err
	}
	verifier, err := b.batcher.home.Verifier()
	if err != nil {
		return false, err
	}
	result, _ := verifier.Record(doc.Record, nil, b.batcher.home.Now()) // there is no content to fail
	return result.State == evidence.Protected, nil
}
