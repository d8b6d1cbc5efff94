package outside

import (
	"cmp"
	"context"
	"crypto/x509"
	"slices"
	"strings"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// Gather has the home fetch current revocation data for the attestations that
// end the store's proofs, and for the signers in the newest from each attester.
func (d *Dater) Gather(ctx context.Context) error {
	var newest []ledger.Stamp
	seen := map[[8]byte]bool{}
	for _, s := range slices.Backward(d.ledger.Unrenewed()) {
		if !seen[s.Issuer] {
			seen[s.Issuer], newest = true, append(newest, s)
		}
	}
	return cmp.Or(d.home.RefreshCRLs(), d.gatherFor(ctx, newest))
}

// gatherFor has the home fetch for each attester and signer of stamps, once.
func (d *Dater) gatherFor(ctx context.Context, stamps []ledger.Stamp) (failed error) {
	seen := map[string]bool{}
	for _, s := range stamps {
		attestation, signers, err := d.ledger.Attestation(s.Batch)
		if err != nil {
			continue // fsck tells
		}
		stamp, _ := attestation.Stamp() // what cannot be read encloses no certificate
		for _, chain := range append(signers, stamp.Certificates) {
			key := chainKey(chain)
			if seen[key] {
				continue
			}
			seen[key] = true
			_, err := d.home.Gather(ctx, chain)
			failed = cmp.Or(failed, err)
		}
	}
	return failed
}

func chainKey(chain []*x509.Certificate) string {
	var key strings.Builder
	for _, c := range chain {
		key.Write(c.Signature)
	}
	return key.String()
}

// maxEnclosed is the largest CRL that goes into a token. A bundle has a copy in
// each token that needs it.
const maxEnclosed = 1 << 20

// An Encloser puts the certificates and revocation data that the home has into
// the last tokens of proofs that leave the store. It uses no network and writes
// nothing. It serves one export, and is not safe for concurrent use.
type Encloser struct {
	home   *ca.Home
	ledger *ledger.Ledger
	chains map[string]evidence.VerificationData // by the certificates it is for
	tokens map[ledger.BatchID]evidence.Attestation
}

// NewEncloser returns an Encloser.
func (d *Dater) NewEncloser() *Encloser {
	return &Encloser{d.home, d.ledger, map[string]evidence.VerificationData{}, map[ledger.BatchID]evidence.Attestation{}}
}

// Record completes the last token of r. If that of a batch is meant, and not zero,
// the data for that batch's signers goes in too.
func (e *Encloser) Record(r *evidence.Record, last ledger.BatchID) {
	if n := len(r.Chains); n > 0 {
		e.steps(r.Chains[n-1].Steps, last)
	} else if r.Wrapper != nil {
		r.Wrapper.Attestation = e.token(r.Wrapper.Attestation, last)
	}
}

// Folder completes the last token of a history that is loaded whole.
func (e *Encloser) Folder(f *ledger.Folder) {
	if n := len(f.Elements); n > 0 {
		e.steps(f.Elements[n-1].Steps, f.Last[n-1])
	}
}

func (e *Encloser) steps(steps []evidence.Step, last ledger.BatchID) {
	if n := len(steps); n > 0 {
		steps[n-1].Attestation = e.token(steps[n-1].Attestation, last)
	}
}

func (e *Encloser) token(a evidence.Attestation, batch ledger.BatchID) evidence.Attestation {
	if done, ok := e.tokens[batch]; ok {
		return done
	}
	stamp, _ := a.Stamp() // what cannot be read encloses no certificate
	var signers [][]*x509.Certificate
	if batch != 0 {
		_, signers, _ = e.ledger.Attestation(batch) // only their revocation data is forgone
	}
	data := e.gathered(stamp.Certificates)
	for _, chain := range signers {
		more := e.gathered(chain)
		data.CRLs, data.OCSP = slices.Concat(data.CRLs, more.CRLs), slices.Concat(data.OCSP, more.OCSP)
	}
	if complete, err := a.Enclosing(data); err == nil { // a log's proof has no room
		a = complete
	}
	if batch != 0 {
		e.tokens[batch] = a
	}
	return a
}

func (e *Encloser) gathered(chain []*x509.Certificate) evidence.VerificationData {
	key := chainKey(chain)
	data, ok := e.chains[key]
	if !ok {
		data, _ = e.home.Gathered(chain) // the verdict says "unknown" of what is missing
		data.CRLs = slices.DeleteFunc(data.CRLs, func(crl []byte) bool { return len(crl) > maxEnclosed })
		e.chains[key] = data
	}
	return data
}
