package status

import (
	"bytes"
	"encoding/json"
	"fmt"
	"slices"

	"mopsfs/evidence"
	"mopsfs/info/text"
)

// A Document is the verdict on the signatures that a file carries itself.
type Document struct {
	Path string
	evidence.SignaturesResult
	// Note says what the verdict goes by, for a file in an archive.
	Note string
}

type jsonSignature struct {
	Signer            string            `json:"signer"`
	SignerID          string            `json:"signer_id,omitempty"`
	Format            string            `json:"format"`
	Intact            bool              `json:"intact"`
	CoversAll         bool              `json:"covers_all"`
	State             evidence.State    `json:"state"`
	Time              jsonTime          `json:"time"`
	Reason            string            `json:"reason"`
	IndependentSince  jsonTime          `json:"independent_since,omitzero"`
	Revocation        string            `json:"revocation"`
	UnrevokedAsOf     jsonTime          `json:"unrevoked_as_of,omitzero"`
	Qualified         bool              `json:"qualified"`
	QualifiedBy       jsonQualification `json:"qualified_by,omitzero"`
	Claimed           jsonTime          `json:"claimed_time,omitzero"`
	Timestamps        []jsonTimestamp   `json:"timestamps,omitempty"`
	Countersignatures []jsonSignature   `json:"countersignatures,omitempty"`
}

type jsonTimestamp struct {
	Archive  bool           `json:"archive"`
	Time     jsonTime       `json:"time"`
	Attester string         `json:"attester,omitempty"`
	Intact   bool           `json:"intact"`
	State    evidence.State `json:"state"`
	Reason   string         `json:"reason"`
}

// resultOf returns what a signature's verdict has in common with a file's.
func resultOf(s evidence.SignatureResult) Status {
	return Status{Result: evidence.Result{IndependentSince: s.IndependentSince, QualifiedBy: s.QualifiedBy, RevocationChecked: s.RevocationChecked}}
}

func jsonSignatures(signatures []evidence.SignatureResult) []jsonSignature {
	list := []jsonSignature{}
	for _, s := range signatures {
		list = append(list, jsonSignature{
			s.Signer, s.SignerID, s.Format, s.Intact, s.CoversAll, s.State, jsonTime{s.Time}, s.Reason,
			jsonTime{s.IndependentSince}, resultOf(s).Revocation(), jsonTime{s.UnrevokedAsOf}, resultOf(s).Qualified(), jsonQualification(s.QualifiedBy),
			jsonTime{s.Claimed}, jsonTimestamps(s.Timestamps), jsonSignatures(s.Countersignatures),
		})
	}
	return list
}

func jsonTimestamps(timestamps []evidence.TimestampResult) (list []jsonTimestamp) {
	for _, t := range timestamps {
		list = append(list, jsonTimestamp{t.Archive, jsonTime{t.Time}, t.Attester, t.Intact, t.State, t.Reason})
	}
	return list
}

// MarshalJSON implements json.Marshaler.
func (d Document) MarshalJSON() ([]byte, error) {
	intact := len(d.Signatures) > 0 && !slices.ContainsFunc(d.Signatures, func(s evidence.SignatureResult) bool { return !s.Intact })
	return json.Marshal(struct {
		jsonPath
		State      evidence.State  `json:"state"`
		Intact     bool            `json:"intact"`
		Reason     string          `json:"reason"`
		Note       string          `json:"note,omitempty"`
		Signatures []jsonSignature `json:"signatures"`
		Timestamps []jsonTimestamp `json:"timestamps,omitempty"`
	}{newJSONPath(d.Path), d.State, intact, d.Reason, d.Note, jsonSignatures(d.Signatures), jsonTimestamps(d.Timestamps)})
}

// Text returns the verdict as "key: value" lines, with a paragraph for each signature.
func (d Document) Text() []byte {
	var out paragraphs
	out.line("state", string(d.State))
	out.line("path", d.Path)
	out.line("reason", d.Reason)
	out.line("note", d.Note)
	for _, t := range d.Timestamps {
		out.timestamp("document_timestamp", t)
	}
	out.signatures("signature", "", d.Signatures)
	return out.Bytes()
}

type paragraphs struct{ bytes.Buffer }

func (p *paragraphs) line(key, value string) {
	if value != "" {
		fmt.Fprintf(p, "%s: %s\n", key, text.Line(value))
	}
}

func (p *paragraphs) signatures(key, prefix string, signatures []evidence.SignatureResult) {
	yesNo := map[bool]string{true: "yes", false: "no"}
	for i, s := range signatures {
		number := fmt.Sprint(prefix, i+1)
		p.WriteString("\n")
		p.line(key, fmt.Sprintf("%s, %s, %s", number, s.Format, s.State))
		if s.Signer != "" {
			p.line("signer", evidence.Identity{Name: s.Signer, ID: s.SignerID}.String())
		}
		p.line("intact", yesNo[s.Intact])
		p.line("covers_all", yesNo[s.CoversAll])
		p.line("reason", s.Reason)
		p.line("time", timeText(s.Time))
		p.line("independent_since", timeText(s.IndependentSince))
		if s.State == evidence.Protected && !s.Time.IsZero() && !s.IndependentSince.Equal(s.Time) {
			p.line("note", "the time rests on an attester that you have not chosen for time, who could backdate it")
		}
		if resultOf(s).Qualified() {
			p.line("qualified", "timestamp by "+s.QualifiedBy.String())
		}
		if s.SignerID != "" {
			p.line("revocation", resultOf(s).Revocation())
		}
		p.line("unrevoked_as_of", timeText(s.UnrevokedAsOf))
		p.line("claimed_time", timeText(s.Claimed))
		for _, t := range s.Timestamps {
			p.timestamp(map[bool]string{true: "archive_timestamp", false: "timestamp"}[t.Archive], t)
		}
		p.signatures("countersignature", number+".", s.Countersignatures)
	}
}

func (p *paragraphs) timestamp(key string, t evidence.TimestampResult) {
	value := string(t.State)
	if !t.Time.IsZero() {
		value += ", says " + timeText(t.Time)
	}
	if t.Attester != "" {
		value += fmt.Sprintf(", by %q", t.Attester)
	}
	p.line(key, value)
}
