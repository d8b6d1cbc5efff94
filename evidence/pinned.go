package evidence

import (
	"crypto/sha256"
	"encoding/hex"
	"slices"
	"time"

	"mopsfs/evidence/internal/pki"
)

// A PinnedRoot is a root for time that the verifier knows by its hash, so that the
// certificate may come with the evidence. It vouches for no signer and no notary.
type PinnedRoot struct {
	// SHA256 is that of the whole certificate, in lower-case hexadecimal.
	SHA256 string `json:"sha256"`
	// Operators are the organizations whose TSAs count under it. A public CA may
	// certify a customer's TSA too, and that customer could be the sender.
	Operators []string `json:"operators"`
	// Certificate is its DER, if the verifier has that.
	Certificate []byte `json:"certificate,omitempty"`
}

func (p PinnedRoot) is(c *pki.Certificate) bool {
	sum := sha256.Sum256(c.Raw)
	return hex.EncodeToString(sum[:]) == p.SHA256
}

// pinnedRoots returns those at hand that may vouch for the attester of l.
func (v *Verifier) pinnedRoots(l link) (roots []*pki.Certificate) {
	if l.parsed == nil || l.wrapper != nil {
		return nil
	}
	named := func(operator string) bool {
		return slices.Contains(l.signer.Certificate.Subject.Organization, operator)
	}
	for _, pin := range v.pinned {
		if !slices.ContainsFunc(pin.Operators, named) {
			continue
		}
		atHand := slices.Concat(v.known, v.certificates(l.data))
		if pin.Certificate != nil {
			atHand = append(atHand, v.cache.Certificates([][]byte{pin.Certificate})...)
		}
		if i := slices.IndexFunc(atHand, pin.is); i >= 0 {
			roots = append(roots, atHand[i])
		}
	}
	return roots
}

// goodAsPinned asks whether l is good at a time under a pinned root. It reports
// whether l leads to one at all.
func (val *validation) goodAsPinned(l link, at time.Time) (a answer, reached bool) {
	roots := val.pinnedRoots(l)
	if len(roots) == 0 {
		return answer{}, false
	}
	// A notary fetches revocation data for the paths it relies on, and nobody
	// has chosen to contact these authorities.
	unrecorded := *val
	unrecorded.relied = nil
	a = unrecorded.goodUnder(roots, l, at)
	return a, !a.unknownRoot
}
