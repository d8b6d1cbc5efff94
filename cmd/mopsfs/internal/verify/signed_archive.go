package verify

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/status"
)

// worseStates are those of a signature, from best to worst.
var worseStates = []evidence.State{evidence.Protected, evidence.Pending, evidence.Expired, evidence.Untrusted, evidence.Tampered}

// AdoptArchived gives the signatures of d, which were judged by the file alone, the verdicts
// in the file's status. Those also go by its archive's date and revocation data. If the
// status has none for these signatures, d only gets a note.
func AdoptArchived(d *status.Document, st status.Status) {
	all := eachSignature(d.Signatures)
	same := slices.EqualFunc(all, st.Signatures, func(s *evidence.SignatureResult, archived status.Signature) bool {
		return s.Signer == archived.Signer && s.Intact == archived.Intact
	})
	if !same {
		d.Note = `this goes by the file alone. Its archive's date counts for its signatures once the file is protected, under "mopsfs scheme DIR --signatures"`
		return
	}
	if d.State != evidence.Tampered {
		d.State, d.Reason = evidence.Protected, ""
	}
	var notes []string
	for i, s := range all {
		a := st.Signatures[i]
		s.State, s.Reason, s.SignerID, s.CoversAll, s.Time = a.State, a.Reason, a.SignerID, a.CoversAll, a.Time
		s.RevocationChecked, s.UnrevokedAsOf = a.State == evidence.Protected, a.UnrevokedAsOf
		if s.State == evidence.Protected {
			s.IndependentSince = cmp.Or(s.IndependentSince, a.GoodIndependently)
			notes = append(notes, a.String())
		} else {
			s.IndependentSince, s.QualifiedBy = a.GoodIndependently, evidence.Qualification{}
		}
		if slices.Index(worseStates, s.State) > slices.Index(worseStates, d.State) {
			d.State, d.Reason = s.State, fmt.Sprintf("the signature by %q: %s", s.Signer, s.Reason)
		}
	}
	d.Note = strings.Join(append([]string{"this goes by its archive's date and revocation data too"}, notes...), "; ")
}

// eachSignature returns the signatures, each followed by its countersignatures.
func eachSignature(signatures []evidence.SignatureResult) (all []*evidence.SignatureResult) {
	for i := range signatures {
		all = append(append(all, &signatures[i]), eachSignature(signatures[i].Countersignatures)...)
	}
	return all
}
