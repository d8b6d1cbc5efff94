package evidence

import "time"

// Including returns r as a summary that covers part too, and is no better than
// either: it has the later dates, the earlier end and the signers of both, and
// names one signer only if both name the same. State, Intact and Reason are left
// to the caller, who knows what to call the part.
func (r Result) Including(part Result) Result {
	signed := latest(latest(r.Since, r.SignedSince), latest(part.Since, part.SignedSince))
	signedApart := !r.SignedSince.IsZero() || !part.SignedSince.IsZero()
	r.Since, r.IndependentSince = laterOrNever(r.Since, part.Since), laterOrNever(r.IndependentSince, part.IndependentSince)
	if part.ValidUntil.Before(r.ValidUntil) {
		r.ValidUntil = part.ValidUntil
	}
	r.QualifiedBy = r.QualifiedBy.including(part.QualifiedBy)
	r.RevocationChecked = r.RevocationChecked && part.RevocationChecked
	if r.DatedBy == (Identity{}) || part.OwnerDated && !r.OwnerDated {
		r.DatedBy, r.OwnerDated = part.DatedBy, part.OwnerDated
	}
	r.Signers = r.Signers.Union(part.Signers)
	if r.Signer != part.Signer || r.SignerID != part.SignerID {
		r.Signer, r.SignerID = "", ""
	}
	r.SignedSince, r.Existed = time.Time{}, Existence{}
	lessIndependent := signedApart && r.DatedBy != (Identity{}) && !r.IndependentSince.IsZero()
	if r.Since.IsZero() {
		r.DatedBy, r.OwnerDated = Identity{}, false
	} else if signed.After(r.Since) || lessIndependent {
		r.SignedSince = signed
	}
	return r
}

// laterOrNever takes the zero time for never.
func laterOrNever(a, b time.Time) time.Time {
	if a.IsZero() || b.IsZero() {
		return time.Time{}
	}
	return latest(a, b)
}
