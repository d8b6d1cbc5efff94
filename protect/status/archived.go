package status

import (
	"fmt"
	"time"

	"mopsfs/evidence"
)

// A Signature is the verdict on one of a document's own signatures, as of when the
// document was archived. Its fields are those of [evidence.ArchivedSignature].
type Signature struct {
	Signer           string         `json:"signer"`
	SignerID         string         `json:"signer_id,omitempty"`
	Format           string         `json:"format"`
	Countersignature bool           `json:"countersignature,omitempty"`
	Intact           bool           `json:"intact"`
	CoversAll        bool           `json:"covers_all"`
	State            evidence.State `json:"state"`
	// Time is the earliest at which it is proved to have existed: by a timestamp of its
	// own, or by the archive.
	Time   time.Time `json:"time"`
	Reason string    `json:"reason"`

	Good              bool      `json:"good_when_archived"`
	Archived          time.Time `json:"archived"`
	GoodIndependently time.Time `json:"good_independently,omitzero"`
	UnrevokedAsOf     time.Time `json:"unrevoked_as_of,omitzero"`
	// DatedBy says on whose word Archived rests.
	DatedBy string `json:"dated_by"`
}

// SetSignatures adds the verdicts on the document's own signatures, or why those
// cannot be read. Neither changes the state of its bytes.
func (s *Status) SetSignatures(verdicts []evidence.ArchivedSignature, unreadable error) {
	s.Signatures, s.SignaturesNote = nil, ""
	if unreadable != nil {
		s.SignaturesNote = "they cannot be read, so it is protected only as bytes: " + unreadable.Error()
	}
	for _, v := range verdicts {
		existed := s.Since
		if !v.Time.IsZero() && v.Time.Before(existed) {
			existed = v.Time
		}
		s.Signatures = append(s.Signatures, Signature{
			v.Signer, v.SignerID, v.Format, v.Countersignature, v.Intact, v.CoversAll, v.State, existed.UTC(), v.Reason,
			v.Good, v.Archived.UTC(), v.GoodIndependently.UTC(), v.UnrevokedAsOf.UTC(), datedBy(v),
		})
	}
}

func datedBy(v evidence.ArchivedSignature) string {
	switch {
	case !v.GoodIndependently.IsZero() && !v.GoodIndependently.After(v.Archived):
		return "an attester that you chose for time"
	case v.OwnerDated:
		return "the owner's own attester, so the owner could backdate it"
	case v.DatedBy.Name != "":
		return v.DatedBy.String() + ", who could backdate it"
	}
	return "the archive's attesters"
}

// String returns the verdict as a sentence.
func (s Signature) String() string {
	who := fmt.Sprintf("%s by %q", s.Format, s.Signer)
	if s.Countersignature {
		who = "countersignature, " + who
	}
	switch {
	case s.State == evidence.Pending:
		return fmt.Sprintf("%s: pending: %s", who, s.Reason)
	case s.State == evidence.Protected && !s.Good:
		return fmt.Sprintf("%s: good when it was made: %s", who, s.Reason)
	case !s.Good:
		return fmt.Sprintf("%s: %s, and not shown to have been good when it was archived: %s", who, s.State, s.Reason)
	}
	text := fmt.Sprintf("%s under the root %s: good when it was archived on %s, by the word of %s",
		who, evidence.Fingerprint(s.SignerID), timeText(s.Archived), s.DatedBy)
	if s.GoodIndependently.After(s.Archived) {
		text += "; still good on the independent date " + timeText(s.GoodIndependently)
	}
	if s.Reason != "" {
		text += "; " + s.Reason
	}
	return text
}

// signatureLines passes line what Text says of the document's own signatures.
func (s Status) signatureLines(line func(key, value string)) {
	for _, signature := range s.Signatures {
		line("signature", signature.String())
	}
	line("signatures", s.SignaturesNote)
}
