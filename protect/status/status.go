// Package status is what mopsfs says about a file or folder, as text for people
// and as JSON for programs. Unlike package protect, it builds on every system.
package status

import (
	"bytes"
	"fmt"
	"strconv"
	"time"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/info/text"
)

// The states that only something in a store can have. The others are those of
// package evidence.
const (
	Ignored evidence.State = "ignored" // a temporary or special file, which is not protected
	Open    evidence.State = "open"    // being written
)

// Unchecked is what a glance says of a file that may have changed, and that only
// reading can tell about. No Status has this state.
const Unchecked evidence.State = "unchecked"

// A Status is the verdict on one path.
type Status struct {
	Path string
	Kind evidence.Kind
	evidence.Result
	Origin evidence.Cause // how the document came into the store
	// User is who gave it its name and content, if it lies in a bundle that proves that.
	User string
	// ClaimedRoots are the sender's roots that an untrusted bundle rests on.
	ClaimedRoots []evidence.ClaimedRoot
	// LastRead is when the bytes were read, if the verdict rests on an earlier
	// reading of a large file.
	LastRead time.Time
	// ProtectedUpTo is, for a file in use, the instant that its newest version is a
	// copy of. What was written later is not protected.
	ProtectedUpTo time.Time
	// Unreadable means that the bytes could not be read, so nothing is known.
	Unreadable bool
	// IndependentPending says what it waits for, if an independent date is to come.
	IndependentPending string
	// Replica says whether it has been copied, if the store has a replica.
	Replica string
	// Signatures are the document's own, where a directory has asked for them.
	// SignaturesNote says what kept them, or their data, from being read.
	Signatures     []Signature
	SignaturesNote string
	// Rules say how it is kept and what it does not allow.
	Rules []string
	// Problems lists, for a folder, the first few things in it that are not
	// protected.
	Problems []string
}

// Severity orders states by how much attention they need, from 0 for none.
func Severity(state evidence.State) int {
	switch state {
	case evidence.Protected, Ignored:
		return 0
	case evidence.Pending, Open:
		return 1
	case evidence.Tampered, evidence.Missing:
		return 3
	}
	return 2
}

var origins = map[evidence.Cause]string{
	evidence.Saved:     "saved through the mount",
	evidence.Found:     "found in the store, not saved through the mount",
	evidence.Recovered: "recovered: it was not yet attested when mopsfs last stopped",
	evidence.Accepted:  "accepted after it was changed behind the mount",
	evidence.Imported:  "imported with a proof from elsewhere",
}

func timeText(t time.Time) string {
	if t.IsZero() {
		return ""
	}
	return t.UTC().Format(time.RFC3339Nano)
}

func (s Status) hashName() string {
	if s.Hash == 0 {
		return ""
	}
	return info.HashName(s.Hash)
}

// Text returns the status as "key: value" lines, the state first. A value that
// would not stay on its line is quoted.
func (s Status) Text() []byte {
	var out bytes.Buffer
	line := func(key, value string) {
		if value != "" {
			fmt.Fprintf(&out, "%s: %s\n", key, text.Line(value))
		}
	}
	line("state", string(s.State))
	line("proved", s.Proved())
	line("path", s.Path)
	line("reason", s.Reason)
	for _, question := range s.Confirmations() {
		line("confirm", question)
	}
	line("once_confirmed", s.TrustCommand())
	line("protected_up_to", timeText(s.ProtectedUpTo))
	line("since", timeText(s.Since))
	line("independent_since", timeText(s.IndependentSince))
	line("signed_since", timeText(s.SignedSince))
	line("first_attested", timeText(s.FirstAttested))
	line("valid_until", timeText(s.ValidUntil))
	if s.Attestations > 0 {
		line("scheme", string(s.Structure))
		line("hash", s.hashName())
		line("attestations", strconv.Itoa(s.Attestations))
	}
	line("signer", s.Signer)
	line("signer_id", s.SignerID)
	for _, signer := range s.OtherSigners() {
		line("signed_by", signer.String())
	}
	line("attester", s.Attester)
	line("attester_id", s.AttesterID)
	if !s.Since.IsZero() {
		line("trust", s.Trust())
		line("independent_pending", s.IndependentPending)
		line("note", s.TrustNote())
	}
	if s.Qualified() {
		line("qualified", "by "+s.QualifiedBy.String())
	}
	if !s.Since.IsZero() || s.SignerID != "" {
		line("revocation", s.Revocation())
	}
	s.signatureLines(line)
	line("origin", origins[s.Origin])
	line("user", s.User)
	line("last_read", timeText(s.LastRead))
	line("replica", s.Replica)
	for _, rule := range s.Rules {
		line("rule", rule)
	}
	for _, p := range s.Problems {
		fmt.Fprintf(&out, "problem: %s\n", p)
	}
	return out.Bytes()
}

// Line returns the state, path and reason on one line.
func (s Status) Line() string {
	line := fmt.Sprintf("%s: %s", s.State, text.Line(s.Path))
	proved := s.Proved()
	if proved != "" {
		line += ": " + text.Line(proved+"; but "+s.Reason)
	} else if s.Reason != "" {
		line += ": " + text.Line(s.Reason)
	}
	if s.User != "" {
		line += " (by " + text.Line(s.User) + ")"
	}
	if !s.SignedSince.IsZero() {
		line += fmt.Sprintf(" (its bytes are proved since %s, its signature only since %s)", timeText(s.Since), timeText(s.SignedSince))
	}
	return line
}
