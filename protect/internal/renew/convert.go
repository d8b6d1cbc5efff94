package renew

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A conversion carries a document's proof over to another hash, structure or
// kind of attester: a new chain covers the proof so far, or a wrapper takes its place.
type conversion struct {
	id       ledger.DocID
	to       evidence.Structure
	by       ledger.Attester
	sameHash bool             // stay under the document's hash, not the store's
	digests  evidence.Digests // nil until they are known
}

// A failure is told of a document that keeps the proof it has, and why.
type failure func(ledger.DocID, error)

// Wrap is attest.Batcher.Wrap.
func (r *Renewer) Wrap(ctx context.Context, docs []ledger.DocID) {
	warn := func(_ ledger.DocID, err error) { r.tree.Log.Warn(err.Error()) }
	list := make([]conversion, len(docs))
	for i, doc := range docs {
		list[i] = conversion{id: doc, to: evidence.NAW, by: rules.Notary}
	}
	assembled, errs := r.assemble(list)
	for i, doc := range assembled {
		if errs[i] == nil {
			list[i].digests = doc.Digests() // their batch has just taken them
		}
	}
	down := new(outages)
	_, err := r.convert(ctx, list, new(Result), down, warn)
	if err := cmp.Or(err, down.err()); err != nil {
		warn(ledger.DocID{}, err)
	}
}

// convertAll is convert for any number, with other batches in between.
func (r *Renewer) convertAll(ctx context.Context, all []conversion, out *Result, down *outages, failed failure) (done int, err error) {
	for chunk := range slices.Chunk(all, tree.BatchLimit) {
		chunk = r.readAhead(ctx, chunk, failed)
		err := r.batcher.Exclusively(ctx, func() error {
			n, err := r.convert(ctx, chunk, out, down, failed)
			done += n
			return err
		})
		if err != nil {
			return done, err
		}
	}
	return done, ctx.Err()
}

// readAhead gives the conversions their digests, which may take reading the
// documents, while saving goes on. It returns those that have them.
func (r *Renewer) readAhead(ctx context.Context, list []conversion, failed failure) (ready []conversion) {
	errs := make([]error, len(list))
	list = slices.Clone(list)
	attest.InParallel(ctx, len(list), func(i int) {
		if list[i].digests == nil {
			list[i].digests, errs[i] = r.digests(ctx, list[i])
		}
	})
	for i := 0; i < len(list) && ctx.Err() == nil; i++ {
		if errs[i] == nil {
			ready = append(ready, list[i])
		} else {
			failed(list[i].id, errs[i])
		}
	}
	return ready
}

func (r *Renewer) digests(ctx context.Context, c conversion) (evidence.Digests, error) {
	doc, err := r.ledger.Document(c.id)
	if err != nil {
		return nil, err
	}
	h, content, known := r.tree.Hash(), r.tree.Content(ctx, c.id), doc.Digests()
	if c.sameHash {
		h = doc.Hash
	}
	if c.to == evidence.NAW {
		p, err := evidence.NewPetition(evidence.Proof{Record: doc.Record}, h, content, evidence.VerificationData{})
		return p.Digests, err
	}
	if known[h] == nil {
		known[h], err = content.Rehash(doc.Digests(), h)
	}
	return known, err
}

// convert is called exclusively, and reads no document. Its error is for all that
// neither down nor failed is told of.
func (r *Renewer) convert(ctx context.Context, list []conversion, out *Result, down *outages, failed failure) (done int, err error) {
	type group struct {
		hash crypto.Hash
		by   ledger.Attester
		wrap bool
	}
	groups := map[group][]conversion{}
	for _, c := range list {
		g := group{r.tree.Hash(), c.by, c.to == evidence.NAW}
		if c.sameHash {
			doc, err := r.ledger.Document(c.id)
			if err != nil {
				failed(c.id, err)
				continue
			}
			g.hash = doc.Hash
		}
		groups[g] = append(groups[g], c)
	}
	for g, members := range groups {
		request, carry := r.batcher.NewRequest(ctx, g.hash, g.by), r.chain
		if g.wrap {
			carry = r.wrap
		}
		n, s := 0, service{g.by, g.hash}
		ok, groupErr := down.ask(ctx, s, func() (err error) {
			n, err = carry(ctx, request, members, failed)
			return err
		})
		switch {
		case ok:
			out.add(request)
			done += n
		case groupErr == nil:
			for _, c := range members {
				down.hold(s, func() string { return r.tree.PathOfDocument(c.id) })
			}
		}
		err = cmp.Or(err, groupErr)
	}
	return done, err
}

// assemble returns each document as it is now, or why it cannot be had.
func (r *Renewer) assemble(list []conversion) ([]*ledger.Document, []error) {
	docs, errs := make([]*ledger.Document, len(list)), make([]error, len(list))
	attest.InParallel(context.Background(), len(list), func(i int) { docs[i], errs[i] = r.ledger.Document(list[i].id) })
	return docs, errs
}

func (r *Renewer) chain(ctx context.Context, request *attest.Request, members []conversion, failed failure) (int, error) {
	h := request.Hash()
	add := func(c conversion, doc *ledger.Document) error {
		data, err := request.Renews(doc.Last)
		if err != nil {
			return err
		}
		return request.AddChain(doc, c.digests[h], c.to, data)
	}
	docs, errs := r.assemble(members)
	for i, c := range members {
		if errs[i] == nil {
			errs[i] = add(c, docs[i])
		}
		if errs[i] != nil {
			failed(c.id, errs[i])
		}
	}
	return request.Len(), errors.Join(ctx.Err(), request.Send())
}

// wrap has the notary verify each proof and give a wrapper for it.
func (r *Renewer) wrap(ctx context.Context, request *attest.Request, members []conversion, failed failure) (done int, err error) {
	var petitions []evidence.Petition
	var docs []*ledger.Document
	all, errs := r.assemble(members)
	for i, c := range members {
		doc, p, err := all[i], evidence.Petition{Digests: c.digests}, errs[i]
		if err == nil {
			p.Record = doc.Record
			p.Data, err = request.VerificationData(doc.Last)
		}
		if err != nil {
			failed(c.id, err)
			continue
		}
		docs, petitions = append(docs, doc), append(petitions, p)
	}
	if len(docs) == 0 {
		return 0, ctx.Err()
	}
	reply, err := request.Notarize(evidence.Request{Petitions: petitions})
	if err != nil {
		return 0, err
	}
	for i, outcome := range reply.Outcomes {
		var err error = outcome.Refusal
		if w := outcome.Wrapper; w != nil {
			err = r.checkWrapper(docs[i].Record, petitions[i].Wrapped(w), bytes.Equal(w.Attestation, reply.Attestation))
		}
		if err == nil {
			signer, _ := docs[i].Signature.Certificates() // it has just verified
			err = request.AddWrapper(docs[i].ID, outcome.Wrapper, signer)
		}
		if err != nil {
			failed(docs[i].ID, err)
		} else {
			done++
		}
	}
	if done == 0 {
		return 0, nil
	}
	return done, request.Store(reply.Attestation)
}

// checkWrapper lets the old proof give way only to one that verifies here, with
// the same date, and under the attestation that is to be stored.
func (r *Renewer) checkWrapper(old, wrapped *evidence.Record, sameAttestation bool) error {
	verifier, err := r.home.Verifier()
	if err != nil {
		return err
	}
	before, _ := verifier.Record(old, nil, r.home.Now()) // there is no content to fail
	after, _ := verifier.Record(wrapped, nil, r.home.Now())
	switch {
	case after.State != evidence.Protected || after.Since.After(before.Since) || !sameAttestation:
		return fmt.Errorf("the notary's wrapper proves less than the old proof, which stays (%s: %s)", after.State, after.Reason)
	case after.IndependentSince.IsZero() && !before.IndependentSince.IsZero():
		return errors.New("a notary that the owner runs would cost the proof its independent date: use another, with --notary")
	}
	return nil
}
