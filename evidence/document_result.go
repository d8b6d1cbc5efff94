package evidence

import "time"

// A SignaturesResult is the verdict on a document's own signatures.
type SignaturesResult struct {
	// State is the worst of those of the signatures, and Untrusted if there are none.
	State      State
	Reason     string // why the state is not Protected
	Signatures []SignatureResult
	Timestamps []TimestampResult // of the document as a whole, as in a PDF
}

// A SignatureResult is the verdict on one signature in a document.
type SignatureResult struct {
	Format   string // PAdES, CAdES, XAdES, or XMLDSig for a plain XML signature
	Signer   string // the name in the certificate, which proves nothing without SignerID
	SignerID string // the [RootID] of the root that vouches for Signer, if one does

	Intact    bool // the signed bytes and the signature value are right, whatever the trust
	CoversAll bool // it is intact, and the document shows nothing but what it signed
	// State is Protected if it covers all, and its signer was good at a time at which
	// it is proved to have existed. It is Pending if no such time is proved, and the
	// signer is good now.
	State  State
	Reason string // why the state is not Protected, or why a timestamp does not count

	// Time is the earliest at which a good timestamp in the document proves that the
	// signature existed. It is zero if none does.
	Time time.Time
	// IndependentSince is Time by the attesters that were chosen for time alone. It
	// is zero unless the state would be Protected by those too.
	IndependentSince time.Time
	QualifiedBy      Qualification // as in [Result]
	// RevocationChecked says that revocation data covers every certificate that
	// the state rests on, at the time when it had to be good.
	RevocationChecked bool
	// UnrevokedAsOf is until when revocation data shows that the signer's own certificate
	// was not revoked: the time when it had to be good, or when the data was issued if
	// that is earlier. It is zero without such data.
	UnrevokedAsOf time.Time
	Claimed       time.Time // when the signer says it was made, which proves nothing

	Timestamps        []TimestampResult // its own, then the archive timestamps over it
	Countersignatures []SignatureResult
}

// A TimestampResult is the verdict on one timestamp in a document.
type TimestampResult struct {
	Archive  bool      // it covers the content too, and not only a signature value
	Time     time.Time // what it says, which is proved only if the state is Protected
	Attester string    // the name in the certificate
	Intact   bool      // its signature is right, and it is over the right bytes
	State    State
	Reason   string // why the state is not Protected
}

// note adds a remark to the reason.
func (r *SignatureResult) note(remark string) {
	if r.Reason != "" {
		remark = r.Reason + "; " + remark
	}
	r.Reason = remark
}

// lower gives r the state of f if that is worse, and adds its reason.
func (r *SignatureResult) lower(f *fault) {
	if f == nil {
		return
	}
	r.note(f.reason)
	if rank(f.state) > rank(r.State) {
		r.State = f.state
	}
}

// lower gives r a state and its reason, if that is worse than what it has.
func (r *SignaturesResult) lower(state State, reason string) {
	if rank(state) > rank(r.State) {
		r.State, r.Reason = state, reason
	}
}

// rank orders the states of a signature from best to worst.
func rank(s State) int {
	return map[State]int{Pending: 1, Expired: 2, Untrusted: 3, Tampered: 4}[s]
}
