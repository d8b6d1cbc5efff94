package attest

import (
	"bytes"
	"cmp"
	"context"
	"crypto"
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A Request is one request to an attester, being put together: of saves, of
// renewals or of notes. It is made and committed exclusively.
type Request struct {
	*ledger.Batch
	Warnings []string

	credits
	batcher  *Batcher
	by       ledger.Attester
	ctx      context.Context
	byBatch  map[ledger.BatchID]evidence.VerificationData
	gathered map[string]evidence.VerificationData // by the certificates it is for
	renewed  map[ledger.BatchID]bool              // for a notary to check
}

// NewRequest starts a request under a hash, to a kind of attester.
func (b *Batcher) NewRequest(ctx context.Context, h crypto.Hash, by ledger.Attester) *Request {
	return &Request{
		Batch: b.ledger.NewBatch(h, by), batcher: b, by: by, ctx: ctx, renewed: map[ledger.BatchID]bool{},
		byBatch: map[ledger.BatchID]evidence.VerificationData{}, gathered: map[string]evidence.VerificationData{},
		credits: credits{drafts: map[ledger.Slot]*drafts.Draft{}, names: map[ledger.Users]string{}},
	}
}

// Renews notes that the request carries a batch's attestation on, and returns
// its VerificationData.
func (r *Request) Renews(id ledger.BatchID) (evidence.VerificationData, error) {
	r.renewed[id] = true
	return r.VerificationData(id)
}

// VerificationData returns what shows a batch's attester and signers to be good
// now. Where that cannot be had the request goes on without: a proof that lapses
// is worse off than one that lacks a revocation list.
func (r *Request) VerificationData(id ledger.BatchID) (evidence.VerificationData, error) {
	data, ok := r.byBatch[id]
	if ok {
		return data, nil
	}
	attestation, chains, err := r.batcher.ledger.Attestation(id)
	if err != nil {
		return data, err
	}
	stamp, err := attestation.Stamp()
	if err != nil {
		return data, fmt.Errorf("%w: %w", ledger.ErrLost, err)
	}
	for _, chain := range append(chains, stamp.Certificates) {
		data = merge(data, r.gather(chain))
	}
	r.byBatch[id] = data
	return data, nil
}

func (r *Request) gather(chain []*x509.Certificate) evidence.VerificationData {
	var key strings.Builder
	for _, c := range chain {
		key.Write(c.Signature)
	}
	if data, ok := r.gathered[key.String()]; ok || len(chain) == 0 {
		return data
	}
	data, err := r.batcher.verificationData(r.ctx, chain)
	if err != nil {
		r.Warnings = append(r.Warnings, "some revocation data could not be gathered: "+err.Error())
	}
	r.gathered[key.String()] = data
	return data
}

// verificationData gathers for a request. A store that has had an outside authority
// goes by what was gathered in the background, so that no save waits for its servers.
func (b *Batcher) verificationData(ctx context.Context, chain []*x509.Certificate) (evidence.VerificationData, error) {
	if b.ledger.Independent() == "" {
		return b.home.Gather(ctx, chain)
	}
	refreshErr := b.home.RefreshCRLs()
	data, err := b.home.Gathered(chain)
	return data, cmp.Or(refreshErr, err)
}

func merge(a, b evidence.VerificationData) evidence.VerificationData {
	union := func(a, b [][]byte) [][]byte {
		all := slices.Concat(a, b)
		slices.SortFunc(all, bytes.Compare)
		return slices.CompactFunc(all, bytes.Equal)
	}
	return evidence.VerificationData{Certificates: union(a.Certificates, b.Certificates), CRLs: union(a.CRLs, b.CRLs), OCSP: union(a.OCSP, b.OCSP)}
}

// AppendElement adds an element with the given changes to a directory's
// sequence. If that is under another hash, the element renews it.
func (r *Request) AppendElement(f *ledger.Folder, structure evidence.Structure, changes []evidence.Change) error {
	b := r.batcher
	changes, err := b.ledger.WithRebindings(changes, r.Hash())
	if err != nil {
		return err
	}
	e := &evidence.Element{Structure: structure, Hash: r.Hash(), Changes: changes, Users: r.usersOf(ledger.DirID(f.ID), changes)}
	if e.Users != nil {
		e.Changes = append(e.Changes, e.Users.Note())
	}
	n := len(f.Elements)
	for _, j := range e.Structure.Links(n) {
		if err := f.LoadSteps(j); err != nil {
			return err
		}
		data, err := r.VerificationData(f.Last[j])
		if err != nil {
			return err
		}
		e.Data, r.renewed[f.Last[n-1]] = merge(e.Data, data), true
	}
	if n > 0 && f.Elements[n-1].Hash != e.Hash {
		if err := f.LoadAll(); err != nil {
			return err
		}
	}
	signer, err := b.Signer(e.Hash)
	if err != nil {
		return err
	}
	f.Elements = append(f.Elements, e)
	leaf, err := f.Seal(&signer, b.home.Now())
	if err == nil {
		r.AddElement(f, leaf, signer.Chain)
		b.lastSigned.Store(new(ledger.DirID(f.ID)))
	}
	return err
}

// Send has the request attested, unless it is empty, and stores it.
func (r *Request) Send() error {
	if r.Len() == 0 {
		return nil
	}
	client, err := r.batcher.Client(r.by)
	if err != nil {
		return attesterError{err}
	}
	r.awaitRise(r.batcher.home.Now())
	var reply evidence.Reply
	if _, ok := client.(evidence.Notary); ok {
		reply, err = r.Notarize(evidence.Request{Root: r.Root(), Signers: r.Signers, Renewed: r.stillGood()})
	} else {
		reply.Attestation, err = r.attestRising(client)
		err = r.failed(err)
	}
	if err != nil {
		return err
	}
	return r.Store(reply.Attestation)
}

// Notarize asks the notary, and checks that the reply answers the request.
func (r *Request) Notarize(request evidence.Request) (reply evidence.Reply, err error) {
	client, err := r.batcher.Client(rules.Notary)
	if err != nil {
		return reply, attesterError{err}
	}
	request.Hash = r.Hash()
	reply, err = client.(evidence.Notary).Notarize(r.ctx, request)
	if err == nil {
		err = reply.Check(request)
	}
	if err == nil && len(request.Root) > 0 && len(reply.Path) > 0 {
		err = errors.New("the notary attested more than the batch")
	}
	return reply, r.failed(err)
}

// failed counts an attester's error, if there is one.
func (r *Request) failed(err error) error {
	if err == nil {
		return nil
	}
	r.batcher.failures.Add(1)
	return attesterError{err}
}

// An attesterError is a failure that leaves something pending.
type attesterError struct{ error }

func (e attesterError) Unwrap() []error { return []error{e.error, ErrPending} }

// stillGood returns the attestations that the request renews, for a notary to
// check. One that has lapsed is left out: the verifier shows the lapse anyway,
// and a refusal would keep all else in the request from being attested.
func (r *Request) stillGood() (steps []evidence.Step) {
	home := r.batcher.home
	verifier, err := home.Verifier()
	for id := range r.renewed {
		attestation, _, lostErr := r.batcher.ledger.Attestation(id)
		if lostErr == nil && (err != nil || verifier.Attestation(attestation, home.Now()).State == evidence.Protected) {
			steps = append(steps, evidence.Step{Attestation: attestation, Data: r.byBatch[id]})
		}
	}
	return steps
}

// Store durably puts the request in the journal, with its attestation.
func (r *Request) Store(attestation evidence.Attestation) error {
	if err := r.batcher.Tree.Disk.InPlace(); err != nil {
		return err
	}
	for _, w := range r.Warnings {
		r.batcher.log.Warn(w)
	}
	return r.Commit(attestation)
}

// Note adds an element to each directory's history, by the given scheme, with
// the changes that it has for that one, and has the tree load the rules anew. It
// is called exclusively, and returns the requests that went through.
func (b *Batcher) Note(ctx context.Context, c rules.Scheme, dirs []ledger.DirID, changes map[ledger.DirID][]evidence.Change) (sent []*Request, err error) {
	defer b.Tree.LoadRules()
	for chunk := range slices.Chunk(dirs, tree.BatchLimit) {
		r := b.NewRequest(ctx, b.Tree.Hash(), c.Attester)
		r.noter = ledger.UserOf(ctx)
		for _, dir := range chunk {
			if err := r.AppendElement(b.ledger.Sequence(dir), c.Folders, changes[dir]); err != nil {
				return sent, fmt.Errorf("%s: %w", b.Tree.Path(ledger.Slot{Dir: dir}), err)
			}
		}
		if err := r.Send(); err != nil {
			return sent, err
		}
		sent = append(sent, r)
	}
	return sent, nil
}

// NoteOne is Note for one change, in one directory.
func (b *Batcher) NoteOne(ctx context.Context, c rules.Scheme, dir ledger.DirID, change evidence.Change) error {
	_, err := b.Note(ctx, c, []ledger.DirID{dir}, map[ledger.DirID][]evidence.Change{dir: {change}})
	return err
}
