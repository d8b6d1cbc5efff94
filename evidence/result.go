package evidence

import (
	"crypto"
	"errors"
	"time"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/cms"
)

// A State is the verdict on a document or a folder.
type State string

// The states that evidence alone can have.
const (
	Protected State = "protected" // intact, with an unbroken chain of attestations to a trusted root
	Tampered  State = "tampered"  // the bytes or the evidence do not match
	Untrusted State = "untrusted" // an issuer is unknown or revoked, or an algorithm cannot be checked
	Expired   State = "expired"   // intact, but the proof has lapsed
	Missing   State = "missing"   // a folder's record lists it, and the folder lacks it
)

// A Result is what a verifier found.
type Result struct {
	State  State
	Intact bool   // hash links and signatures are right, whatever the trust
	Reason string // why the state is not Protected, or why Since is not FirstAttested

	FirstAttested time.Time // the time in the first attestation
	Since         time.Time // the earliest time that is still proved; zero if none is
	ValidUntil    time.Time // when the last attestation stops being good
	// IndependentSince is the earliest time still proved by an attester that the
	// verifier chose for time. It is zero if no date is independent, or none shows
	// that a compromised key had signed before its compromise.
	IndependentSince time.Time
	// QualifiedBy is the service whose timestamp gives IndependentSince, if a trusted
	// list had it as qualified at that time. See [Result.Qualified].
	QualifiedBy Qualification
	// SignedSince is the time from which the signature of Signer is proved, if
	// that is later than Since or less independent, as after an import. Otherwise it is zero.
	SignedSince time.Time
	// DatedBy is the attester on whose word Since or the date of a signature rests,
	// if that is not one that was chosen for time. OwnerDated says that the verifier
	// or the signer runs it.
	DatedBy    Identity
	OwnerDated bool
	// RevocationChecked says that current revocation data covers every
	// certificate that the result rests on.
	RevocationChecked bool

	Structure    Structure
	Hash         crypto.Hash // the one now in use
	Attestations int         // how many the proof has
	Checked      int         // how many of them had to be checked
	// Signer is the name in the certificate of the document's first signer. A
	// Protected result names only one whose signature is still proved, or none.
	Signer string
	// SignerID is the [RootID] of the root that vouches for Signer, if one does.
	SignerID string
	// Signers are all the good signers that the result rests on: for a folder,
	// those of its documents and its history.
	Signers  Identities
	Attester string // the name in the last attester's certificate, or that of its log
	// AttesterID is the [RootID] of the root that vouches for Attester, if one does.
	AttesterID string
	// UnknownRoot says that the last attester's certificates lead to no trusted
	// root, which hides whatever else may be wrong with them.
	UnknownRoot bool
	// Existed is set for an intact document that is Untrusted because its signer or
	// its last attester is under no trusted root, if it has an independent date.
	Existed Existence
}

// A fault is why something does not verify.
type fault struct {
	state  State
	reason string
}

// about puts the name of what is at fault before the reason.
func (f *fault) about(subject string) *fault {
	if f == nil {
		return nil
	}
	return &fault{f.state, subject + ": " + f.reason}
}

// broken returns r for evidence whose hashes or signatures failed with err.
// What could not be checked at all is not called tampering.
func (r Result) broken(err error) Result {
	r.State, r.Intact, r.Reason = Tampered, false, err.Error()
	r.ValidUntil, r.SignerID, r.AttesterID, r.Signers = time.Time{}, "", "", Identities{}
	r.withdraw()
	if uncheckable(err) {
		r.State = Untrusted
	}
	return r
}

func uncheckable(err error) bool {
	return algo.Unsupported(err) || errors.Is(err, cms.ErrNoCertificate)
}

// A readError is an error from reading content, which says nothing of evidence.
type readError struct{ error }

// failed returns what a verification that stopped at err hands to its caller.
func (r Result) failed(err error) (Result, error) {
	if read, ok := errors.AsType[readError](err); ok {
		return r, read.error
	}
	return r.broken(err), nil
}

// note adds a remark to the reason.
func (r *Result) note(remark string) {
	if r.Reason != "" {
		remark = r.Reason + "; " + remark
	}
	r.Reason = remark
}

// fail lowers a result that was Protected so far.
func (r *Result) fail(f *fault) {
	if f != nil && r.State == Protected {
		r.State, r.Reason = f.state, f.reason
		r.withdraw()
	}
}

// withdraw removes the claims that only a proof which holds can make.
func (r *Result) withdraw() {
	r.Since, r.IndependentSince, r.SignedSince = time.Time{}, time.Time{}, time.Time{}
	r.QualifiedBy, r.DatedBy, r.OwnerDated, r.RevocationChecked = Qualification{}, Identity{}, false, false
	r.Existed = Existence{}
}

// relyOn records that r rests on the signer of c too. A good signer joins
// r.Signers, and any other fails r.
func (r *Result) relyOn(c signerCheck) {
	if c.fault != nil {
		r.fail(c.fault)
		return
	}
	r.Signers = r.Signers.With(c.Identity)
	r.RevocationChecked = r.RevocationChecked && c.revocationChecked
}

func date(t time.Time) string { return t.UTC().Format(time.RFC3339) }
