package signers

import (
	"bytes"
	"cmp"
	"context"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// Caps that keep a record within what its readers take.
const (
	maxGatherings = 8        // for one document
	maxDataSize   = 64 << 20 // of one
)

// How much is attested together. Data is to be fresh when it is, and is held in memory.
const (
	batchDocuments = 256
	batchBytes     = 16 << 20
)

// A find is what a round has got for one document.
type find struct {
	ledger.Gathering
	bytes []byte // of new data, if there is any
	wait
}

// Gather does all that is left to do, and returns the first failure. The others go on.
func (g *Gatherer) Gather(ctx context.Context) error { return g.gather(ctx, true) }

func (g *Gatherer) gather(ctx context.Context, retry bool) (failed error) {
	if !g.tree.Book().GathersSigners() {
		return nil
	} else if g.tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	select {
	case g.turn <- struct{}{}:
		defer func() { <-g.turn }()
	case <-ctx.Done():
		return ctx.Err()
	}
	verifier, err := g.home.Verifier()
	if err != nil {
		return err
	}
	for docs := g.due(verifier, retry); len(docs) > 0 && ctx.Err() == nil; {
		var finds []find
		round := g.home.NewRound()
		for size := 0; len(docs) > 0 && len(finds) < batchDocuments && size < batchBytes; docs = docs[1:] {
			f := g.examine(ctx, round, verifier, docs[0])
			finds, size = append(finds, f), size+len(f.bytes)
		}
		err := g.store(ctx, finds)
		failed = cmp.Or(failed, g.note(finds, err))
	}
	if err := cmp.Or(ctx.Err(), g.ledger.Err()); err != nil {
		g.mu.Lock()
		defer g.mu.Unlock()
		g.surveyed = false
		return err
	}
	return failed
}

// note keeps track of the finds that are not finished, given how storing them ended.
func (g *Gatherer) note(finds []find, storeErr error) (failed error) {
	for _, f := range finds {
		f.trouble = cmp.Or(f.trouble, storeErr)
		if f.trouble != nil && failed == nil {
			failed = fmt.Errorf("%s: %w", g.tree.PathOfDocument(f.Doc), f.trouble)
		}
		g.mu.Lock()
		delete(g.waiting, f.Doc)
		if f.trouble != nil || f.trust != nil {
			g.waiting[f.Doc] = f.wait
		}
		g.mu.Unlock()
	}
	return failed
}

// examine reads a document, and fetches what its signers still lack.
func (g *Gatherer) examine(ctx context.Context, round *ca.Round, verifier *evidence.Verifier, doc ledger.DocID) find {
	f := find{Gathering: g.ledger.Gathering(doc)}
	if g.tree.Gone(doc) || !g.ledger.Has(doc) {
		return f
	}
	r, err := g.signatures(ctx, doc)
	switch {
	case err != nil:
		f.trouble = err
		return f
	case r.malformed != nil: // the next start tries again, since the cause may be a busy machine
		return f
	case r.found == nil:
		f.Done = true
		return f
	}
	data, err := g.fetch(ctx, round, verifier.SignatureChains(r.found, evidence.VerificationData{}), g.served(ctx, doc))
	f.trouble = err
	if verifier.UnknownSigners(r.found) {
		f.trust = verifier
	}
	if len(f.Data) == maxGatherings-1 && f.trouble != nil {
		return f // the last place is kept for all the rest
	}
	if len(data.Certificates) > 0 && len(f.Data) < maxGatherings {
		f.bytes, err = evidence.EncodeGathered(data)
		if len(f.bytes) > maxDataSize {
			f.bytes, err = nil, fmt.Errorf("its signers' revocation data exceeds the cap of %d MiB", maxDataSize>>20)
		}
		f.trouble = cmp.Or(f.trouble, err)
	}
	// One whose signatures are all broken is not done: that would read as having none.
	f.Done = f.trouble == nil && f.trust == nil && len(f.Data)+len(f.bytes) > 0
	return f
}

// served returns the certificates that there is data for already.
func (g *Gatherer) served(ctx context.Context, doc ledger.DocID) map[string]bool {
	served := map[string]bool{}
	list, _ := g.Gathered(ctx, doc) // what is lost is gathered again
	for _, gathered := range list {
		data, _ := gathered.Data() // likewise
		for _, der := range data.Certificates {
			served[string(der)] = true
		}
	}
	return served
}

// fetch gathers for the paths whose leaves are not served. One that fails is left out
// whole, unless no later try could help since it has expired.
func (g *Gatherer) fetch(ctx context.Context, round *ca.Round, paths [][]*x509.Certificate, served map[string]bool) (all evidence.VerificationData, failed error) {
	failures := map[string]error{}
	for _, path := range paths {
		leaf := string(path[0].Raw)
		if served[leaf] {
			continue
		}
		data, err := round.Gather(ctx, path)
		if err != nil && (ctx.Err() != nil || !g.home.Now().After(path[0].NotAfter)) {
			failures[leaf] = err
			continue
		}
		served[leaf], failures[leaf] = true, nil
		all = evidence.VerificationData{
			Certificates: union(all.Certificates, data.Certificates), CRLs: union(all.CRLs, data.CRLs), OCSP: union(all.OCSP, data.OCSP),
		}
	}
	for _, path := range paths {
		failed = cmp.Or(failed, failures[string(path[0].Raw)])
	}
	return all, failed
}

func union(list, more [][]byte) [][]byte {
	for _, der := range more {
		if !slices.ContainsFunc(list, func(b []byte) bool { return bytes.Equal(b, der) }) {
			list = append(list, der)
		}
	}
	return list
}

// A reading is what a document's bytes say, which never changes.
type reading struct {
	found     *evidence.SignedDocument // nil if it has no signature
	malformed error
}

// signatures reads a document, or remembers it. The error is one from getting its bytes.
func (g *Gatherer) signatures(ctx context.Context, id ledger.DocID) (reading, error) {
	return g.readings.Get(id, func() (r reading, weight int, err error) {
		doc, err := g.ledger.Document(id)
		if err != nil {
			return r, 0, err
		}
		select {
		case g.reader <- struct{}{}:
			defer func() { <-g.reader }()
		case <-ctx.Done():
			return r, 0, ctx.Err()
		}
		source, err := g.tree.Content(ctx, id)()
		if err != nil {
			return r, 0, err
		}
		checked := objects.Checked(source, doc)
		r.found, r.malformed = g.read.Read(ctx, closing(checked, source), doc.Size)
		if err := errors.Join(checked.Failure, ctx.Err()); err != nil {
			return reading{}, 0, err
		}
		weight = 256
		if r.malformed != nil {
			r.found = nil
		} else if r.found != nil {
			encoded, _ := r.found.MarshalBinary() // for its size alone
			weight += len(encoded)
		}
		return r, weight, nil
	})
}
