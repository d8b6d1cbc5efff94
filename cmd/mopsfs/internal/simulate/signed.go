package simulate

import (
	"fmt"
	"io"
	"time"

	"mopsfs/protect/status"
)

// A Signed is what has become of two signed contracts in an archive.
type Signed struct {
	Checked         time.Time // the end of the run
	CertificateEnds time.Time
	AlgorithmEnds   time.Time
	Hash            string // the archive's, at the end
	// Good and Revoked are a recipient's verdicts, from a bundle, on the signature of
	// a signer who was in good standing and on that of one who had been revoked.
	Good, Revoked status.Signature
}

// Write prints the outcome.
func (s Signed) Write(w io.Writer) error {
	_, err := fmt.Fprintf(w, "Two signed contracts, checked from a bundle in %d, by which time their proofs use %s.\n"+
		"The signers' certificates ended in %d, their algorithm with %d, and their authority is gone.\n\n  %s\n  %s\n",
		s.Checked.Year(), s.Hash, s.CertificateEnds.Year(), s.AlgorithmEnds.Add(-time.Second).Year(), s.Good, s.Revoked)
	return err
}
