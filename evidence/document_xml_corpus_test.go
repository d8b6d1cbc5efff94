package evidence_test

import (
	"bytes"
	"encoding/binary"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"
	"unicode/utf16"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/corpus"
)

// judgeUntrusting returns the verdict on a document's signatures by one who trusts nobody.
func judgeUntrusting(t *testing.T, file []byte, detached ...[]byte) evidence.SignaturesResult {
	t.Helper()
	d, err := readSigned(file, detached...)
	if err != nil {
		t.Fatal(err)
	}
	return evidence.NewVerifier(evidence.Trust{}).Signatures(d, none, time.Time{}, year(2026))
}

// holdToRow compares signatures with the columns of a cases.tsv that are about them.
func holdToRow(t *testing.T, row map[string]string, r evidence.SignaturesResult) {
	t.Helper()
	got := map[string][]string{"signatures": {strconv.Itoa(len(r.Signatures))}}
	for _, s := range r.Signatures {
		got["signers"] = append(got["signers"], s.Signer)
		got["signature_states"] = append(got["signature_states"], map[bool]string{true: "intact", false: "broken"}[s.Intact])
		got["signature_times"] = append(got["signature_times"], listedTimes(s.Timestamps, false, ", ", "none"))
		if archives := listedTimes(s.Timestamps, true, ", ", ""); archives != "" {
			got["archive_times"] = append(got["archive_times"], archives)
		}
		if s.CoversAll != s.Intact || !s.Intact && s.State != evidence.Tampered || !s.Time.IsZero() || s.SignerID != "" {
			t.Errorf("got %+v", s)
		}
		for _, stamp := range s.Timestamps {
			if stamp.Archive && !stamp.Intact {
				t.Errorf("got the archive timestamp %+v", stamp)
			}
		}
	}
	got["container_times"] = []string{listedTimes(r.Timestamps, true, " | ", "-")}
	for _, column := range []string{"signatures", "signers", "signature_states", "signature_times", "archive_times", "container_times"} {
		text := strings.Join(got[column], " | ")
		if want, listed := row[column]; listed && text != want && (text != "" || want != "-") {
			t.Errorf("%s: got %q, want %q", column, text, want)
		}
	}
}

func inUTF16(b []byte) []byte {
	out := []byte{0xff, 0xfe}
	for _, unit := range utf16.Encode(bytes.Runes(b)) {
		out = binary.LittleEndian.AppendUint16(out, unit)
	}
	return out
}

func TestSignedXMLOfOtherTools(t *testing.T) {
	rows := corpus.Table("signed-documents")
	if rows == nil {
		t.Skip("../shared/signed-documents is absent")
	}
	for _, row := range rows {
		if !strings.HasPrefix(row["format"], "xades") {
			continue
		}
		folder := filepath.Join("signed-documents", row["case"])
		file, data := corpus.Files(t, folder, row["file"], "")[0], corpus.Files(t, folder, strings.TrimPrefix(row["data"], "-"), "")
		withLF := bytes.ReplaceAll(file, []byte("\r\n"), []byte("\n"))
		for saved, file := range map[string][]byte{
			"as it is":      file,
			"mark and CRLF": append([]byte("\ufeff"), bytes.ReplaceAll(withLF, []byte("\n"), []byte("\r\n"))...),
			"UTF-16":        inUTF16(file),
		} {
			t.Run(row["case"]+"/"+saved, func(t *testing.T) {
				r := judgeUntrusting(t, file, data...)
				holdToRow(t, row, r)
				if tampered := strings.Contains(row["notes"], "FAULT"); tampered != (r.State == evidence.Tampered) || r.Signatures[0].Format != "XAdES" {
					t.Errorf("got %+v", r)
				}
			})
		}
	}
}

func TestSignedContainersOfOtherTools(t *testing.T) {
	rows := corpus.Table("asic")
	if rows == nil {
		t.Skip("../shared/asic is absent")
	}
	for _, row := range rows {
		t.Run(row["case"], func(t *testing.T) {
			r := judgeUntrusting(t, corpus.Files(t, "asic", row["file"], "")[0])
			if strings.Contains(row["notes"], "itself a signed container") { // the table does not look inside
				if len(r.Signatures) != 1 || !r.Signatures[0].CoversAll || listedTimes(r.Signatures[0].Timestamps, true, " | ", "") != row["container_times"] {
					t.Errorf("got %+v", r.Signatures)
				}
				r.Signatures = nil
			}
			holdToRow(t, row, r)
			if tampered := row["expect"] == "broken" && row["record_times"] == "-"; tampered != (r.State == evidence.Tampered) {
				t.Errorf("got %s (%s)", r.State, r.Reason)
			}
		})
	}
}
