package xmldsig

import (
	"bytes"
	"errors"
	"fmt"
	"time"

	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/pki"
	"mopsfs/info"
)

// ReadEnveloped checks a document that one signature, a child of its root, covers
// whole, with algorithms that the policy accepts at now. It returns the canonical
// form of the document without that signature, and the signer's certificate.
func ReadEnveloped(b []byte, policy *info.Policy, now time.Time) ([]byte, *pki.Certificate, error) {
	d, err := Parse(b, new(c14n.Budget))
	switch {
	case err != nil:
		return nil, nil, fmt.Errorf("reading the XML: %w", err)
	case d.ambiguous != nil:
		return nil, nil, fmt.Errorf("reading the XML: %w", d.ambiguous)
	case len(d.Signatures) == 0:
		return nil, nil, errors.New("it is not signed")
	case len(d.Signatures) > 1 || d.Signatures[0].Element.Parent() != d.tree.Root():
		return nil, nil, errors.New("it must have one signature, directly in its root element")
	}
	signed, err := d.Signatures[0].Verify(nil, nil)
	if err == nil {
		err = signed.checkAlgorithms(policy, now)
	}
	if err != nil {
		return nil, nil, fmt.Errorf("checking its signature: %w", err)
	}
	for _, r := range signed.References {
		if r.set != nil && r.set.isDocument() {
			var hashed bytes.Buffer
			err := r.Write(&hashed, c14n.Method{})
			return hashed.Bytes(), signed.Certificate, err
		}
	}
	return nil, nil, errors.New("its signature does not cover the whole document")
}

func (s *Signed) checkAlgorithms(policy *info.Policy, now time.Time) error {
	for _, used := range s.Algorithms {
		if used.Hash != 0 && !now.Before(policy.HashUntil(used.Hash)) {
			return fmt.Errorf("policy %q does not accept %s now", policy.Name(), info.HashName(used.Hash))
		}
		if used.Key != (info.Key{}) && !now.Before(policy.KeyUntil(used.Key)) {
			return fmt.Errorf("policy %q does not accept %s now", policy.Name(), used.Key)
		}
	}
	return nil
}
