package simulate

import (
	"strings"
	"testing"
)

func TestSignaturesOutliveTheirCertificateAndAlgorithm(t *testing.T) {
	s, err := RunSigned(t.Context(), 70)
	if err != nil {
		t.Fatal(err)
	}
	if !s.CertificateEnds.Before(s.AlgorithmEnds) || !s.AlgorithmEnds.Before(s.Checked) || s.Hash == "sha256" {
		t.Errorf("the run has not outlived certificate, algorithm and hash: %+v", s)
	}
	if !s.Good.Good || s.Good.Archived.Year() != 2026 || !strings.Contains(s.Good.DatedBy, "owner") {
		t.Errorf("the good signer: %s", s.Good)
	}
	if s.Revoked.Good || !s.Revoked.Intact || !strings.Contains(s.Revoked.Reason, "revoked as of 2026-07-01") {
		t.Errorf("the revoked signer: %s", s.Revoked)
	}
}
