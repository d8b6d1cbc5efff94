// Package renew keeps proofs alive, and carries them over to other forms.
//
// A proof lapses when the certificate or an algorithm of its last attestation
// ends. Before that, a new attestation has to cover the old one: one request does
// for a whole store, and no document is read (renew.go). When a hash weakens,
// every document is read and attested again under a better one (rehash.go). A
// migration gives proofs another structure or attester (migrate.go). The last two,
// and the renewal of a notary's wrapper, are all one step (convert.go).
package renew

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/info/text"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A Renewer renews the proofs of one store.
type Renewer struct {
	// Mutex is held for a whole renewal or migration, and by whatever would take
	// documents away or add them under its hands. Renew and Migrate expect it held.
	sync.Mutex

	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger
	home    *ca.Home

	wasDown outages // in the last renewal
}

// New returns a Renewer that sends its requests through b.
func New(b *attest.Batcher) *Renewer {
	return &Renewer{batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, home: b.Home()}
}

// Options are protect.Renewal.
type Options struct {
	Force    bool
	Hash     crypto.Hash
	Progress func(done int)
}

// A Result is protect.Renewed.
type Result struct {
	Hash                                     crypto.Hash
	Attestations, Renewed, Rehashed, Thinned int
	Behind                                   []string
	Tampered                                 bool
	Warnings                                 []string
	Next                                     time.Time
}

// add counts requests that went through.
func (out *Result) add(sent ...*attest.Request) {
	for _, r := range sent {
		if r.Len()+len(r.Signers) > 0 {
			out.Attestations++
		}
		for _, w := range r.Warnings {
			if !slices.Contains(out.Warnings, w) {
				out.Warnings = append(out.Warnings, w)
			}
		}
	}
}

func (out *Result) leave(path string, err error) {
	out.Behind = append(out.Behind, text.Line(path)+": "+err.Error())
	out.Tampered = out.Tampered || errors.Is(err, evidence.ErrChanged) || errors.Is(err, objects.ErrNoBytes) || errors.Is(err, ledger.ErrLost)
}

// Renew renews whatever is due. Unasked, it renews nothing twice in a day. If an
// attester fails it renews all else, and its error then wraps attest.ErrPending.
func (r *Renewer) Renew(ctx context.Context, o Options, unasked bool) (out Result, err error) {
	wasRehashing := r.ledger.Settings().Rehashing
	if err := r.batcher.Exclusively(ctx, func() error { return r.chooseHash(o.Hash) }); err != nil {
		return out, err
	}
	// Attestations come first: they are quick, and a long hash renewal must
	// not let them lapse.
	settings := r.ledger.Settings()
	out.Hash = settings.Hashes[0]
	down := new(outages)
	defer func() { r.wasDown = *down }()
	// A hash renewal that begins now attests everything anyway. One that was begun
	// earlier may be waiting for an attester that never comes back.
	force := o.Force && (wasRehashing || !settings.Rehashing)
	if err := r.renewAttestations(ctx, rules.AttesterKinds, force, unasked, &out, down); err != nil {
		return out, err
	}
	if err := r.renewWrappers(ctx, force, unasked, &out, down); err != nil {
		return out, err
	}
	if settings.Rehashing || o.Hash != 0 || len(settings.Hashes) > 1 && (!unasked || out.Renewed > 0) {
		err = r.rehash(ctx, o.Progress, &out, down)
	}
	return out, cmp.Or(err, down.err())
}

// chooseHash records the start of a hash renewal, if one is wanted or due.
func (r *Renewer) chooseHash(wanted crypto.Hash) error {
	settings, policy, current := r.ledger.Settings(), r.home.Policy(), r.tree.Hash()
	if wanted == 0 && policy.HashUntil(r.home.Hash()).After(policy.HashUntil(current)) {
		wanted = r.home.Hash()
	}
	switch {
	case len(settings.Hashes) == 0:
		return errors.New("the store's settings are lost from its journal: open it again")
	case wanted == 0 || wanted == current:
		return nil
	case wanted != crypto.SHA256 && wanted != crypto.SHA384 && wanted != crypto.SHA512:
		return fmt.Errorf("a store can use sha256, sha384 or sha512, not %s", info.HashName(wanted))
	case wanted.Size() < current.Size() && !policy.HashUntil(wanted).After(policy.HashUntil(current)):
		return fmt.Errorf("%s is weaker than %s, which the store uses", info.HashName(wanted), info.HashName(current))
	case !policy.HashUntil(wanted).After(r.home.Now()):
		return fmt.Errorf("policy %q does not accept %s now", policy.Name(), info.HashName(wanted))
	}
	others := slices.DeleteFunc(slices.Clone(settings.Hashes), func(h crypto.Hash) bool { return h == wanted })
	settings.Hashes, settings.Rehashing = append([]crypto.Hash{wanted}, others...), true
	return r.ledger.SetSettings(settings)
}

// Anchor has a TSA that is new to the store attest all that came before it.
func (r *Renewer) Anchor(ctx context.Context) error {
	if r.ledger.Settings().Anchor == 0 || !slices.ContainsFunc(r.unrenewed(r.renewable()...), r.unanchored) {
		return nil
	}
	down := new(outages)
	err := r.renewAttestations(ctx, []ledger.Attester{rules.TSA}, false, true, new(Result), down)
	return cmp.Or(err, down.err())
}

// renewAttestations renews every attestation that ends a proof, with one
// request for each hash and kind of attester in use. It reads no document.
func (r *Renewer) renewAttestations(ctx context.Context, kinds []ledger.Attester, force, unasked bool, out *Result, down *outages) error {
	return r.batcher.Exclusively(ctx, func() (failed error) {
		for _, h := range r.renewable() {
			all := r.unrenewed(h)
			for _, by := range kinds {
				stamps := slices.DeleteFunc(slices.Clone(all), func(s ledger.Stamp) bool { return s.Attester != by })
				due, err := r.dueAt(stamps, unasked)
				if err == nil && !due.IsZero() && (force || !due.After(r.home.Now())) {
					_, err = down.ask(ctx, service{by, h}, func() error { return r.renewAll(r.batcher.NewRequest(ctx, h, by), stamps, out) })
				}
				failed = cmp.Or(failed, err)
			}
		}
		return failed
	})
}

// renewAll renews all that it can, and then fails if any could not be read.
func (r *Renewer) renewAll(request *attest.Request, stamps []ledger.Stamp, out *Result) (unread error) {
	for _, s := range stamps {
		attestation, _, err := r.ledger.Attestation(s.Batch)
		var data evidence.VerificationData
		if err == nil {
			data, err = request.Renews(s.Batch)
		}
		if err != nil && !errors.Is(err, ledger.ErrLost) {
			unread = err
			continue
		}
		if err == nil {
			err = request.AddRenewal(s.Batch, attestation, data)
		}
		if err != nil {
			request.Warnings = append(request.Warnings, "an attestation cannot be renewed: "+err.Error())
		}
	}
	if err := request.Send(); err != nil {
		return err
	}
	out.add(request)
	out.Renewed += request.Len()
	return unread
}

// renewWrappers has the notary replace every wrapper, if any is due.
func (r *Renewer) renewWrappers(ctx context.Context, force, unasked bool, out *Result, down *outages) error {
	var stamps []ledger.Stamp
	var all []conversion
	wrapped := r.wrapped()
	for _, batch := range slices.Sorted(maps.Keys(wrapped)) {
		stamps = append(stamps, wrapperStamp(batch))
		for _, doc := range wrapped[batch] {
			all = append(all, conversion{id: doc, to: evidence.NAW, by: rules.Notary, sameHash: true})
		}
	}
	due, err := r.dueAt(stamps, unasked)
	if err != nil || due.IsZero() || !force && due.After(r.home.Now()) {
		return err
	}
	done, err := r.convertAll(ctx, all, out, down, func(doc ledger.DocID, err error) { out.leave(r.tree.PathOfDocument(doc), err) })
	out.Renewed += done
	return err
}
