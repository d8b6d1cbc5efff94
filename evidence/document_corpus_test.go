package evidence_test

import (
	"bytes"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/corpus"
)

// readSigned reads a document as the program does, across an encoding.
func readSigned(file []byte, detached ...[]byte) (*evidence.SignedDocument, error) {
	var entries []evidence.FolderEntry
	for _, b := range detached {
		entries = append(entries, evidence.FolderEntry{Name: "data", Content: evidence.Bytes(b)})
	}
	d, err := evidence.ReadSignedDocument(bytes.NewReader(file), int64(len(file)), entries, nil)
	if err != nil {
		return nil, err
	}
	decoded := new(evidence.SignedDocument)
	return decoded, decoded.UnmarshalBinary(must(d.MarshalBinary()))
}

// listedTimes writes the times of one kind of timestamp as cases.tsv does.
func listedTimes(timestamps []evidence.TimestampResult, archive bool, separator, otherwise string) string {
	var times []string
	for _, stamp := range timestamps {
		if stamp.Archive != archive {
			continue
		}
		text := stamp.Time.Format(time.RFC3339Nano)
		if stamp.State == evidence.Tampered {
			text += " (broken)"
		} else if !stamp.Intact && !strings.Contains(stamp.Reason, "neither enclosed") {
			text += " (" + stamp.Reason + ")"
		}
		times = append(times, text)
	}
	if times == nil {
		return otherwise
	}
	return strings.Join(times, separator)
}

func TestSignedPDFAndCMSOfOtherTools(t *testing.T) {
	rows := corpus.Table("signed-documents")
	if rows == nil {
		t.Skip("../shared/signed-documents is absent")
	}
	for _, row := range rows {
		if strings.HasPrefix(row["format"], "xades") {
			continue
		}
		t.Run(row["case"], func(t *testing.T) {
			folder := filepath.Join("signed-documents", row["case"])
			d, err := readSigned(corpus.Files(t, folder, row["file"], "")[0], corpus.Files(t, folder, strings.TrimPrefix(row["data"], "-"), "")...)
			if err != nil {
				t.Fatal(err)
			}
			r := evidence.NewVerifier(evidence.Trust{}).Signatures(d, none, time.Time{}, year(2026))
			got := map[string][]string{}
			for _, s := range r.Signatures {
				got["signers"] = append(got["signers"], s.Signer)
				got["signature_states"] = append(got["signature_states"], map[bool]string{true: "intact", false: "broken"}[s.Intact])
				got["signature_times"] = append(got["signature_times"], listedTimes(s.Timestamps, false, ", ", "none"))
				got["archive_times"] = []string{listedTimes(s.Timestamps, true, ", ", "-")}
				if s.CoversAll != (s.Intact && !strings.Contains(row["notes"], "CHANGED")) || !s.Time.IsZero() || s.SignerID != "" {
					t.Errorf("got %+v", s)
				}
				if counted := len(s.Countersignatures) == 1 && s.Countersignatures[0].Intact; counted != strings.Contains(row["notes"], "countersignature") {
					t.Errorf("got the countersignatures %+v", s.Countersignatures)
				}
			}
			if row["format"] == "pdf" {
				got["archive_times"] = []string{listedTimes(r.Timestamps, true, " | ", "-")}
			}
			for _, column := range []string{"signers", "signature_states", "signature_times", "archive_times"} {
				if text := strings.Join(got[column], " | "); text != row[column] {
					t.Errorf("%s: got %q, want %q", column, text, row[column])
				}
			}
			state := evidence.Untrusted
			if strings.Contains(row["notes"], "FAULT") || strings.Contains(row["notes"], "CHANGED") {
				state = evidence.Tampered
			}
			if r.State != state {
				t.Errorf("got %s (%s), want %s", r.State, r.Reason, state)
			}
		})
	}
}
