package status

import (
	"fmt"
	"slices"

	"mopsfs/evidence"
)

// Trust returns "independent" if an attester that the verifier chose for time
// vouches for it, and otherwise "local".
func (s Status) Trust() string {
	if s.IndependentSince.IsZero() {
		return "local"
	}
	return "independent"
}

// TrustNote says on whose word Since rests, and what to do about it. It is empty
// if nothing is proved, or Since and SignedSince are independent.
func (s Status) TrustNote() string {
	const choose = `if neither you nor the signer runs that attester, choose it with "mopsfs trust add --for time" or --trust-time`
	partly := !s.IndependentSince.IsZero()
	wholly := partly && !s.IndependentSince.After(s.Since)
	switch {
	case wholly && !s.SignedSince.IsZero() && s.DatedBy.Name != "":
		return fmt.Sprintf("the independent date is that of the bytes; when they were signed rests on the word of %s, who could backdate it", s.DatedBy)
	case s.Since.IsZero() || wholly:
		return ""
	case partly && s.OwnerDated:
		return "before the independent date the timestamps come from the owner's own TSA, so the owner could backdate them"
	case s.OwnerDated && s.IndependentPending != "":
		return "until the independent timestamp comes, the owner could backdate it"
	case s.OwnerDated:
		return `the timestamps come from the owner's own TSA, so the owner could backdate them; the owner gets independent ones with "mopsfs renew STORE --independent public"`
	case s.DatedBy.Name == "" && partly:
		return "before the independent date it rests on attesters that were not chosen for time, who could backdate it"
	case s.DatedBy.Name == "":
		return "some of its dates rest on attesters that you have not chosen for time, who could backdate them; the verdict on each document says which"
	case partly:
		return fmt.Sprintf("before the independent date it rests on the word of %s, who could backdate it; %s", s.DatedBy, choose)
	}
	return fmt.Sprintf("its date rests on the word of %s, who could backdate it; %s", s.DatedBy, choose)
}

const revocationChecked = "checked"

// Revocation returns "checked" if current revocation data covers every
// certificate that the status rests on, and otherwise "unknown".
func (s Status) Revocation() string {
	if s.RevocationChecked {
		return revocationChecked
	}
	return "unknown"
}

// OtherSigners returns those of Signers that are not the one named as Signer.
func (s Status) OtherSigners() []evidence.Identity {
	named := evidence.Identity{Name: s.Signer, ID: s.SignerID}
	return slices.DeleteFunc(s.Signers.All(), func(i evidence.Identity) bool { return i == named })
}
