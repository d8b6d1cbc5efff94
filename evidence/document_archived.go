package evidence

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

// An ArchivedSignature is the verdict on one of a document's own signatures as of
// when the document was archived, however long ago that is.
type ArchivedSignature struct {
	// SignatureResult is Protected only if attested revocation data covers it. Its
	// countersignatures follow it in the list, and are not repeated here.
	SignatureResult
	Countersignature bool
	// LacksData says that only the want of revocation data keeps it from being Protected.
	LacksData bool

	// Archived is from when the document and the data for this signer are both proved.
	Archived time.Time
	// Good says that at that time the signature was intact, its algorithms secure, and
	// its signer valid and unrevoked by data that was current. UnrevokedAsOf says how old
	// that was. One that is Protected and not Good holds by a timestamp of its own from before.
	Good bool
	// GoodIndependently is the earliest time at which it was so by attesters that the
	// verifier chose for time, or zero.
	GoodIndependently time.Time
	// DatedBy and OwnerDated say on whose word Archived rests, as in [Result].
	DatedBy    Identity
	OwnerDated bool
}

// restsOnOlderData reports whether s is Good only by revocation data that was issued before
// it was archived, and so would not show a revocation in between.
func (s ArchivedSignature) restsOnOlderData() bool {
	return s.Good && s.UnrevokedAsOf.Add(MaxSkew).Before(s.Archived)
}

// An archiving is data that is proved to have existed together with a document.
type archiving struct {
	data VerificationData
	Result
}

// ArchivedSignatures judges the signatures that d found in the document of a record.
// The caller has verified that record against the same bytes, with the result given.
// Unless that is Protected nothing is proved, and there are no verdicts.
func (v *Verifier) ArchivedSignatures(d *SignedDocument, record *Record, result Result, now time.Time) (verdicts []ArchivedSignature) {
	if result.State != Protected || result.Since.IsZero() {
		return nil
	}
	archivings, carried, problem := v.archivings(record, result, now)
	informed := v.knowing(carried)
	for _, a := range archivings {
		for i, next := range informed.judgeArchived(d, a, now) {
			if i == len(verdicts) {
				verdicts = append(verdicts, next)
			} else if next.saysMore(verdicts[i]) {
				verdicts[i] = next
			}
		}
	}
	for i := range verdicts {
		if problem != "" && !verdicts[i].Good {
			verdicts[i].note("what was gathered for it does not count: " + problem)
		}
	}
	return verdicts
}

// ArchivedSignaturesOf verifies a record against content, and judges the signatures
// in the very bytes that it has verified. Unless the record has gathered data, it reads
// nothing and returns none. An error says that the signatures cannot be read.
func (v *Verifier) ArchivedSignaturesOf(ctx context.Context, record *Record, content Content, size int64, read DocumentReader, now time.Time) ([]ArchivedSignature, error) {
	if !record.HasGathered() {
		return nil, nil
	}
	b, err := loadSignable(content, size)
	if err != nil || b == nil {
		return nil, err
	}
	result, _ := v.Record(record, Bytes(b), now) // bytes in memory can be read
	if result.State != Protected {
		return nil, errors.New(result.Reason)
	}
	found, err := read.parse(ctx, b)
	if err != nil || found == nil {
		return nil, err
	}
	return v.ArchivedSignatures(found, record, result, now), nil
}

func (s ArchivedSignature) saysMore(other ArchivedSignature) bool {
	return s.rank() < other.rank() || s.Good && other.restsOnOlderData() && s.UnrevokedAsOf.After(other.UnrevokedAsOf)
}

// rank orders verdicts from best to worst. One that rests on data says more than
// one that lacks it.
func (s ArchivedSignature) rank() int {
	switch {
	case s.Good:
		return 0
	case s.LacksData:
		return 2 + rank(Tampered)
	}
	return 1 + rank(s.State)
}

// archivings returns the document alone, and then with each gathering that is proved.
// It also returns all revocation data, proved or not, and why any gathering is not.
func (v *Verifier) archivings(record *Record, document Result, now time.Time) (all []archiving, carried pki.Material, problem string) {
	all = []archiving{{Result: document}}
	add := func(list []Gathered, neededUntil time.Time) {
		for _, g := range list {
			data, err := g.Data()
			if err != nil {
				problem = err.Error()
				continue
			}
			carried.Add(pki.Material(data))
			proof, _ := v.Record(g.Record, Bytes(g.Bytes), neededUntil) // bytes in memory can be read
			if proof.State != Protected {
				problem = proof.Reason
				continue
			}
			all = append(all, archiving{data, together(document, proof)})
		}
	}
	// What came with an import is inside the importer's signature, so its own proof
	// had to last only until that was attested.
	var importers []*Record
	if record.HasGathered() {
		importers = append([]*Record{record}, record.imported()...)
	}
	for i := len(importers) - 1; i > 0; i-- {
		add(importers[i].Gathered, v.outline(importers[i-1]).FirstAttested)
	}
	add(record.Gathered, now)
	return all, carried, problem
}

// together returns the dates from which two things are both proved.
func together(a, b Result) Result {
	if a.Since.After(b.Since) {
		a, b = b, a
	}
	both := Result{Since: b.Since, DatedBy: b.DatedBy, OwnerDated: b.OwnerDated}
	if !a.IndependentSince.IsZero() && !b.IndependentSince.IsZero() {
		both.IndependentSince = latest(a.IndependentSince, b.IndependentSince)
	}
	if both.DatedBy.Name == "" || a.OwnerDated {
		both.DatedBy, both.OwnerDated = a.DatedBy, a.OwnerDated
	}
	return both
}

func (v *Verifier) judgeArchived(d *SignedDocument, a archiving, now time.Time) []ArchivedSignature {
	verdicts := v.shownAt(d, a.data, a.Since, now)
	bare := &SignedDocument{docsig.Document{Signatures: withoutTimestamps(d.found.Signatures), Data: d.found.Data}}
	byItself := v.shownAt(bare, a.data, a.Since, now)
	var independently []ArchivedSignature
	if !a.IndependentSince.IsZero() {
		independently = v.shownAt(bare, a.data, a.IndependentSince, now)
	}
	for i := range verdicts {
		s, alone := &verdicts[i], byItself[i]
		s.Archived, s.DatedBy, s.OwnerDated = a.Since, a.DatedBy, a.OwnerDated
		s.Good = alone.State == Protected && (s.State == Protected || s.LacksData)
		switch {
		case s.Good && s.LacksData: // for its timestamp, which it can do without
			s.State, s.Reason, s.LacksData, s.RevocationChecked = Protected, "", false, true
		case !s.Good && s.State == Protected:
			s.note(fmt.Sprintf("it holds by its own timestamp of %s alone: %s", date(s.Time), alone.Reason))
		}
		if s.Good {
			s.UnrevokedAsOf = alone.UnrevokedAsOf
		}
		if s.restsOnOlderData() {
			s.note(fmt.Sprintf("its authority's revocation data is of %s, and would not show a revocation since then", s.UnrevokedAsOf.UTC().Format(time.RFC3339)))
		}
		if s.Good && independently != nil && independently[i].State == Protected {
			s.GoodIndependently = a.IndependentSince
		}
	}
	return verdicts
}

// shownAt judges signatures that existed at a time together with data. Any revocation
// counts against them. But once an issuer's key is weak anyone can forge a clean
// list, so only data, the document and the verifier's own knowledge can clear a signer.
func (v *Verifier) shownAt(d *SignedDocument, data VerificationData, existed, now time.Time) []ArchivedSignature {
	unaided := *v
	unaided.revocation = v.ownRevocation
	verdicts := flatten(v.Signatures(d, data, existed, now).Signatures, false)
	for i, cleared := range flatten(unaided.Signatures(d, data, existed, now).Signatures, false) {
		s := &verdicts[i]
		s.RevocationChecked, s.UnrevokedAsOf = s.RevocationChecked && cleared.RevocationChecked, cleared.UnrevokedAsOf
		if s.State == Protected && (!s.RevocationChecked || cleared.State != Protected) {
			s.LacksData = true
			s.lower(&fault{Untrusted, cmp.Or(cleared.Reason, "no attested revocation data shows that its signer was not revoked")})
		}
	}
	return verdicts
}

func flatten(results []SignatureResult, counter bool) (list []ArchivedSignature) {
	for _, r := range results {
		below := flatten(r.Countersignatures, true)
		r.Countersignatures = nil
		list = append(append(list, ArchivedSignature{SignatureResult: r, Countersignature: counter}), below...)
	}
	return list
}

func withoutTimestamps(signatures []docsig.Signature) []docsig.Signature {
	signatures = slices.Clone(signatures)
	for i := range signatures {
		s := &signatures[i]
		s.Timestamps, s.Countersignatures = nil, withoutTimestamps(s.Countersignatures)
	}
	return signatures
}

// UnknownSigners reports whether an intact signature of d has a signer who leads to no
// trusted root, and so is not among [Verifier.SignatureChains].
func (v *Verifier) UnknownSigners(d *SignedDocument) bool {
	known := map[string]bool{}
	for _, chain := range v.SignatureChains(d, VerificationData{}) {
		known[string(chain[0].Raw)] = true
	}
	for _, s := range d.found.All() {
		if s.Problem == nil && !known[string(s.Certificate)] {
			return true
		}
	}
	return false
}
