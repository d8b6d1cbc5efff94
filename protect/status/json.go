package status

import (
	"encoding/json"
	"time"
	"unicode/utf8"

	"mopsfs/evidence"
	"mopsfs/info"
)

// A jsonPath is a path in JSON, which cannot hold bytes that are not UTF-8.
type jsonPath struct {
	Path  string `json:"path"`
	Exact []byte `json:"path_base64,omitempty"`
}

func newJSONPath(path string) jsonPath {
	if utf8.ValidString(path) {
		return jsonPath{Path: path}
	}
	return jsonPath{path, []byte(path)}
}

func (p jsonPath) path() string {
	if p.Exact != nil {
		return string(p.Exact)
	}
	return p.Path
}

// A jsonTime is null when it is zero.
type jsonTime struct{ time.Time }

func (t jsonTime) MarshalJSON() ([]byte, error) {
	if t.IsZero() {
		return []byte("null"), nil
	}
	return json.Marshal(timeText(t.Time))
}

type jsonSigner struct {
	Name string `json:"signer"`
	ID   string `json:"signer_id"`
}

func (s Status) jsonSigners() (list []jsonSigner) {
	for _, signer := range s.Signers.All() {
		list = append(list, jsonSigner(signer))
	}
	return list
}

// A jsonDater is the attester of a date that is not independent.
type jsonDater struct {
	Name  string `json:"attester"`
	ID    string `json:"attester_id,omitempty"`
	Owner bool   `json:"owner"`
}

// A jsonQualification is an [evidence.Qualification].
type jsonQualification struct {
	List    string `json:"list"`
	Service string `json:"service,omitempty"`
}

type jsonStatus struct {
	jsonPath
	State              evidence.State     `json:"state"`
	Intact             bool               `json:"intact"`
	FirstAttested      jsonTime           `json:"first_attested"`
	Since              jsonTime           `json:"since"`
	ValidUntil         jsonTime           `json:"valid_until"`
	Scheme             evidence.Structure `json:"scheme"`
	Hash               string             `json:"hash"`
	Attestations       int                `json:"attestations"`
	Trust              string             `json:"trust"`
	Reason             string             `json:"reason"`
	IndependentSince   jsonTime           `json:"independent_since,omitzero"`
	IndependentPending string             `json:"independent_pending,omitempty"`
	SignedSince        jsonTime           `json:"signed_since,omitzero"`
	DatedBy            jsonDater          `json:"dated_by,omitzero"`
	Revocation         string             `json:"revocation"`
	Qualified          bool               `json:"qualified"`
	QualifiedBy        jsonQualification  `json:"qualified_by,omitzero"`
	Kind               evidence.Kind      `json:"kind,omitempty"`
	Origin             evidence.Cause     `json:"origin,omitempty"`
	User               string             `json:"user,omitempty"`
	Signer             string             `json:"signer,omitempty"`
	SignerID           string             `json:"signer_id,omitempty"`
	Signers            []jsonSigner       `json:"signers,omitempty"`
	Attester           string             `json:"attester,omitempty"`
	AttesterID         string             `json:"attester_id,omitempty"`
	LastRead           jsonTime           `json:"last_read,omitzero"`
	ProtectedUpTo      jsonTime           `json:"protected_up_to,omitzero"`
	Unreadable         bool               `json:"unreadable,omitempty"`
	Replica            string             `json:"replica,omitempty"`
	Rules              []string           `json:"rules,omitempty"`
	Problems           []string           `json:"problems,omitempty"`
	Existed            *jsonExistence     `json:"existed,omitempty"`
	ClaimedRoots       []jsonRoot         `json:"claimed_roots,omitempty"`
	TrustCommand       string             `json:"trust_command,omitempty"`
	Signatures         []Signature        `json:"signatures,omitempty"`
	SignaturesNote     string             `json:"signatures_note,omitempty"`
}

// MarshalJSON implements json.Marshaler.
func (s Status) MarshalJSON() ([]byte, error) {
	return json.Marshal(jsonStatus{
		newJSONPath(s.Path), s.State, s.Intact, jsonTime{s.FirstAttested}, jsonTime{s.Since}, jsonTime{s.ValidUntil},
		s.Structure, s.hashName(), s.Attestations, s.Trust(), s.Reason, jsonTime{s.IndependentSince}, s.IndependentPending,
		jsonTime{s.SignedSince}, jsonDater{s.DatedBy.Name, s.DatedBy.ID, s.OwnerDated}, s.Revocation(),
		s.Qualified(), jsonQualification(s.QualifiedBy),
		s.Kind, s.Origin, s.User, s.Signer, s.SignerID, s.jsonSigners(), s.Attester, s.AttesterID,
		jsonTime{s.LastRead}, jsonTime{s.ProtectedUpTo}, s.Unreadable, s.Replica, s.Rules, s.Problems,
		s.jsonExistence(), s.jsonRoots(), s.TrustCommand(),
		s.Signatures, s.SignaturesNote,
	})
}

// UnmarshalJSON implements json.Unmarshaler.
func (s *Status) UnmarshalJSON(b []byte) error {
	var j jsonStatus
	if err := json.Unmarshal(b, &j); err != nil {
		return err
	}
	hash, _ := info.ParseHash(j.Hash) // zero where there is none
	*s = Status{
		Path: j.path(), Kind: j.Kind, Origin: j.Origin, User: j.User, LastRead: j.LastRead.Time, Unreadable: j.Unreadable, Replica: j.Replica, Rules: j.Rules, Problems: j.Problems,
		Result: evidence.Result{
			State: j.State, Intact: j.Intact, Reason: j.Reason, Structure: j.Scheme, Hash: hash, Attestations: j.Attestations,
			FirstAttested: j.FirstAttested.Time, Since: j.Since.Time, ValidUntil: j.ValidUntil.Time,
			IndependentSince: j.IndependentSince.Time, Signer: j.Signer, SignerID: j.SignerID, Attester: j.Attester, AttesterID: j.AttesterID,
			SignedSince: j.SignedSince.Time, RevocationChecked: j.Revocation == revocationChecked,
			DatedBy: evidence.Identity{Name: j.DatedBy.Name, ID: j.DatedBy.ID}, OwnerDated: j.DatedBy.Owner,
			QualifiedBy: evidence.Qualification(j.QualifiedBy),
		},
	}
	s.ProtectedUpTo, s.IndependentPending = j.ProtectedUpTo.Time, j.IndependentPending
	if e := j.Existed; e != nil {
		s.Existed = evidence.Existence{Since: e.Since.Time, By: evidence.Identity{Name: e.Name, ID: e.ID}}
	}
	for _, root := range j.ClaimedRoots {
		s.ClaimedRoots = append(s.ClaimedRoots, evidence.ClaimedRoot{Identity: evidence.Identity{Name: root.Name, ID: root.ID}, Signs: root.Signs})
	}
	s.Signatures, s.SignaturesNote = j.Signatures, j.SignaturesNote
	for _, signer := range j.Signers {
		s.Signers = s.Signers.With(evidence.Identity(signer))
	}
	return nil
}
