package signers

import (
	"context"
	"errors"
	"io"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// origin is that of the documents which hold gathered data.
const origin evidence.Cause = "gathered"

// A staged is a find whose data is durably in staging, under a temporary name.
type staged struct {
	find
	name string
}

// store records the finds. New data is attested by the kind of attester that its
// document has, with one request to each.
func (g *Gatherer) store(ctx context.Context, finds []find) (failed error) {
	var done []ledger.Gathering
	byAttester := map[ledger.Attester][]staged{}
	for _, f := range finds {
		if f.bytes == nil {
			if f.Done {
				done = append(done, f.Gathering)
			}
			continue
		}
		doc, err := g.ledger.Document(f.Doc)
		if err != nil {
			return err
		}
		name, err := g.tree.Objects.Stage(int64(len(f.bytes)), disk.Holding(f.bytes))
		if err != nil {
			return err
		}
		defer g.tree.Objects.Discard(name)
		byAttester[doc.Attester] = append(byAttester[doc.Attester], staged{f, name})
	}
	if len(done) > 0 {
		failed = g.batcher.Exclusively(ctx, func() error { return g.ledger.SetGatherings(done) })
	}
	for by, list := range byAttester {
		failed = errors.Join(failed, g.batcher.Exclusively(ctx, func() error { return g.attest(ctx, by, list) }))
	}
	return failed
}

// attest runs exclusively. The bytes get their document's name in staging before the
// journal has that, so after a crash the next batch keeps or drops them as it does
// any that were set aside.
func (g *Gatherer) attest(ctx context.Context, by ledger.Attester, list []staged) error {
	h, kept := g.tree.Hash(), g.tree.Objects
	signer, err := g.batcher.Signer(h)
	if err != nil {
		return err
	}
	request := g.batcher.NewRequest(ctx, h, by)
	var sources []objects.Source
	for _, s := range list {
		if g.ledger.Purged(s.Doc) {
			continue
		}
		digests, _ := evidence.Bytes(s.bytes).Digests(h) // bytes in memory can be read
		signature, err := signer.Sign(h, digests[h], g.home.Now())
		if err != nil {
			return err
		}
		signed, err := attest.NewSigned(h, digests[h], int64(len(s.bytes)), signature, signer.Chain, origin)
		if err != nil {
			return err
		}
		id := ledger.DocOf(signed.Leaf)
		request.AddDocument(signed, evidence.AS)
		request.AddGathering(ledger.Gathering{Doc: s.Doc, Data: append(s.Data, id), Done: s.Done})
		sources = append(sources, objects.Source{Staged: objects.Staged{Doc: id, Size: signed.Size}, Copy: s.name})
	}
	if err := g.ledger.Err(); err != nil {
		return err
	}
	files, err := kept.Keep(sources)
	if err != nil {
		return err
	}
	if err := request.Send(); errors.Is(err, attest.ErrPending) {
		kept.Unkeep(files) // the attester has failed, so nothing was written
		return err
	} else if err != nil {
		return err
	}
	verdicts := make([]objects.Verdict, len(files))
	for i := range verdicts {
		verdicts[i] = objects.Genuine
	}
	_ = kept.Dispose(files, verdicts) // or the next batch does; they can be read where they are
	return nil
}

// Gathered returns what has been gathered for a document, with its proofs, and an
// error for any that cannot be read. It does not verify them.
func (g *Gatherer) Gathered(ctx context.Context, doc ledger.DocID) (list []evidence.Gathered, failed error) {
	if !g.ledger.HasGathered() || g.ledger.Purged(doc) {
		return nil, nil
	}
	for _, id := range g.ledger.Gathering(doc).Data {
		gathered, err := g.load(ctx, id)
		if err == nil {
			list = append(list, gathered)
		}
		failed = errors.Join(failed, err)
	}
	return list, failed
}

func (g *Gatherer) load(ctx context.Context, id ledger.DocID) (evidence.Gathered, error) {
	doc, err := g.ledger.Document(id)
	if err != nil {
		return evidence.Gathered{}, err
	}
	source, err := g.tree.Content(ctx, id)()
	if err != nil {
		return evidence.Gathered{}, err
	}
	b, err := io.ReadAll(objects.Checked(source, doc))
	return evidence.Gathered{Bytes: b, Record: doc.Record}, errors.Join(err, source.Close())
}

// closing is content that can be read once.
func closing(r io.Reader, c io.Closer) evidence.Content {
	return func() (io.ReadCloser, error) {
		return struct {
			io.Reader
			io.Closer
		}{r, c}, nil
	}
}
