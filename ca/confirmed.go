package ca

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"

	"mopsfs/evidence"
)

// confirmedDigits is how much of an ID it takes to trust a root: all of its
// [evidence.Fingerprint]. A forger can find a key that matches fewer.
const confirmedDigits = 24

// AddConfirmed is [Home.AddTrust] for a file from a source that is not believed,
// such as a bundle. It takes only the roots with the given fingerprints: those in
// signing for signing, and those in timestamps so that attestations under them
// hold. None is chosen for time. What the file says to be revoked is taken too.
// It returns the roots' IDs.
func (h *Home) AddConfirmed(b []byte, signing, timestamps []string) (ids []string, err error) {
	var t evidence.Trust
	ids, err = ExtendTrustConfirmed(&t, b, signing, timestamps)
	if err != nil {
		return nil, err
	}
	_, err = h.addTrust(t)
	return ids, err
}

// ExtendTrustConfirmed is [ExtendTrust] for the roots that [Home.AddConfirmed] takes.
// After an error, trust is as it was.
func ExtendTrustConfirmed(trust *evidence.Trust, b []byte, signing, timestamps []string) (ids []string, err error) {
	var all evidence.Trust
	if err := ExtendTrust(&all, b); err != nil {
		return nil, err
	}
	t := *trust
	t.Known.CRLs, t.Known.OCSP = slices.Concat(t.Known.CRLs, all.Known.CRLs), slices.Concat(t.Known.OCSP, all.Known.OCSP)
	for i, fingerprint := range slices.Concat(signing, timestamps) {
		root, err := confirmedRoot(slices.Concat(all.Roots, all.Dates), fingerprint)
		if err != nil {
			return nil, err
		}
		if i < len(signing) && slices.Contains(all.Roots, root) {
			t.Roots = append(slices.Clip(t.Roots), root)
		} else {
			t.Dates = append(slices.Clip(t.Dates), root)
		}
		ids = append(ids, evidence.RootID(root))
		t.Known.Certificates = slices.Concat(t.Known.Certificates, issuedBelow(root, all.Known.Certificates))
	}
	*trust = t
	return ids, nil
}

// confirmedRoot returns the root with a fingerprint. That is of its key, so the
// rest of a certificate counts only if the key has signed it.
func confirmedRoot(roots []*x509.Certificate, fingerprint string) (*x509.Certificate, error) {
	digits := fingerprintDigits(fingerprint)
	if len(digits) < confirmedDigits || strings.Trim(digits, "0123456789abcdef") != "" {
		return nil, fmt.Errorf("%q is not a whole fingerprint, which has %d hexadecimal digits", fingerprint, confirmedDigits)
	}
	for _, root := range roots {
		if strings.HasPrefix(evidence.RootID(root), digits) && evidence.IssuedBy(root, root) {
			return root, nil
		}
	}
	return nil, fmt.Errorf("it has no root with the fingerprint %s, so nothing was trusted; if its owner gave you that fingerprint, this is not from them", fingerprint)
}

// issuedBelow returns those of the intermediates that lead to root.
func issuedBelow(root *x509.Certificate, intermediates [][]byte) (found [][]byte) {
	rest, _ := parseRoots(intermediates) // they have been read before
	for issuers := []*x509.Certificate{root}; len(issuers) > 0; issuers = issuers[1:] {
		rest = slices.DeleteFunc(rest, func(c *x509.Certificate) bool {
			issued := evidence.IssuedBy(c, issuers[0])
			if issued {
				issuers, found = append(issuers, c), append(found, c.Raw)
			}
			return issued
		})
	}
	return found
}
