package protect

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// A rechaining carries a document's proof over to another hash, structure or
// kind of attester. Hash renewal, migration and the renewal of a wrapper are
// all this: a new chain that covers the proof so far, or a wrapper in its place.
type rechaining struct {
	id       ledger.DocID
	to       evidence.Structure
	by       Attester
	sameHash bool             // stay under the document's hash, not the store's
	digests  evidence.Digests // under the store's hash, if it has been read for that
}

type rechainGroup struct {
	hash crypto.Hash
	by   Attester
	wrap bool
}

// rechainAll is rechain for any number, with other batches in between.
func (s *Store) rechainAll(ctx context.Context, all []rechaining, out *Renewed, failed func(ledger.DocID, error)) (done int, err error) {
	for chunk := range slices.Chunk(all, batchLimit) {
		err := s.exclusively(ctx, func() error {
			n, err := s.rechain(ctx, chunk, out, failed)
			done += n
			return err
		})
		if err != nil {
			return done, err
		}
	}
	return done, nil
}

// rechain is called exclusively. A document that cannot be carried over keeps
// the proof it has and is passed to failed; the error is for all the rest.
func (s *Store) rechain(ctx context.Context, list []rechaining, out *Renewed, failed func(ledger.DocID, error)) (done int, err error) {
	groups := map[rechainGroup][]rechaining{}
	for _, c := range list {
		g := rechainGroup{s.hash(), c.by, c.to == evidence.NAW}
		if c.sameHash {
			if doc, err := s.ledger.Document(c.id); err == nil {
				g.hash = doc.Hash
			}
		}
		groups[g] = append(groups[g], c)
	}
	for g, members := range groups {
		r := s.newRound(ctx, g.hash, g.by)
		carry := r.chain
		if g.wrap {
			carry = r.wrap
		}
		n, groupErr := carry(members, failed)
		if err = cmp.Or(err, groupErr); groupErr == nil && out != nil {
			out.add(r)
			done += n
		}
	}
	return done, err
}

// assemble returns each document as it is now, or why it cannot be had.
func (s *Store) assemble(list []rechaining) ([]*ledger.Document, []error) {
	docs, errs := make([]*ledger.Document, len(list)), make([]error, len(list))
	inParallel(context.Background(), len(list), func(i int) { docs[i], errs[i] = s.ledger.Document(list[i].id) })
	return docs, errs
}

// prepare returns the verification data of a document, unless that is lost.
func (r *round) prepare(doc *ledger.Document, lost error) (evidence.VerificationData, error) {
	if lost != nil {
		return evidence.VerificationData{}, lost
	}
	return r.verificationData(doc.Tip)
}

func (r *round) chain(members []rechaining, failed func(ledger.DocID, error)) (int, error) {
	docs, errs := r.store.assemble(members)
	for i, c := range members {
		doc := docs[i]
		data, err := r.prepare(doc, errs[i])
		digest := c.digests[r.Hash()]
		if err == nil && digest == nil {
			if digest = doc.Digests()[r.Hash()]; digest == nil {
				digest, err = r.store.content(r.ctx, c.id).Rehash(doc.Digests(), r.Hash())
			}
		}
		if err == nil {
			r.renewed[doc.Tip] = true
			err = r.AddChain(doc, digest, c.to, data)
		}
		if err != nil {
			failed(c.id, err)
		}
	}
	return r.Len(), errors.Join(r.ctx.Err(), r.commit())
}

// wrap has the notary verify each proof and give a wrapper for it. The old proof
// gives way only to a wrapper that verifies here, with the same date.
func (r *round) wrap(members []rechaining, failed func(ledger.DocID, error)) (done int, err error) {
	s, home := r.store, r.store.options.Home
	attester, err := s.attester(Notary)
	if err != nil {
		return 0, attesterError{err}
	}
	var request evidence.Request
	var docs []*ledger.Document
	for _, c := range members {
		doc, err := s.ledger.Document(c.id)
		data, err := r.prepare(doc, err)
		p := evidence.Petition{Digests: c.digests, Data: data}
		if err == nil && c.digests != nil {
			p.Record = doc.Record
		} else if err == nil {
			p, err = evidence.NewPetition(evidence.Proof{Record: doc.Record}, r.Hash(), s.content(r.ctx, c.id), data)
		}
		if err != nil {
			failed(c.id, err)
			continue
		}
		docs, request.Petitions = append(docs, doc), append(request.Petitions, p)
	}
	if len(docs) == 0 {
		return 0, r.ctx.Err()
	}
	reply, err := r.notarize(attester.(evidence.Notary), request)
	if err != nil {
		s.watch.attesterErrors.Add(1)
		return 0, attesterError{err}
	}
	verifier, err := home.Verifier()
	if err != nil {
		return 0, err
	}
	for i, outcome := range reply.Outcomes {
		var err error = outcome.Refusal
		if w := outcome.Wrapper; w != nil {
			before, _ := verifier.Record(docs[i].Record, nil, home.Now()) // there is no content to fail
			after, _ := verifier.Record(request.Petitions[i].Wrapped(w), nil, home.Now())
			signer, _ := docs[i].Signature.Certificates() // it has just verified
			switch {
			case after.State != evidence.Protected || after.Since.After(before.Since) || !bytes.Equal(w.Attestation, reply.Attestation):
				err = fmt.Errorf("the notary's wrapper proves less than the old proof, which stays (%s: %s)", after.State, after.Reason)
			case after.IndependentSince.IsZero() && !before.IndependentSince.IsZero():
				err = errors.New("a notary that the owner runs would cost the proof its independent date: use another, with --notary")
			default:
				err = r.AddWrapper(docs[i].ID, w, signer)
			}
		}
		if done++; err != nil {
			done--
			failed(docs[i].ID, err)
		}
	}
	if done == 0 {
		return 0, nil
	}
	return done, r.keep(reply.Attestation)
}

// pathOfDocument returns a path that a document has had.
func (s *Store) pathOfDocument(doc ledger.DocID) string {
	var slot ledger.Slot
	if places := s.ledger.Places(doc); len(places) > 0 {
		slot = places[0]
	}
	return Name{s, slot}.Path()
}
