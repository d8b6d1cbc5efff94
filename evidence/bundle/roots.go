package bundle

import (
	"crypto/x509"
	"encoding/pem"
	"fmt"

	"mopsfs/evidence"
)

// maxRoots caps the size of a bundle's roots.
const maxRoots = 4 << 20

// SenderRoots returns, as PEM, the roots that the sender says the bundle's proofs
// rest on, or nil if it has none. They are a claim, which anyone who has handled the
// bundle can have made. Trust one only once its owner has confirmed its fingerprint.
func (r *Reader) SenderRoots() ([]byte, error) {
	control := r.top.child(controlName)
	if r.container || !control.holds(rootsName, evidence.KindFile) {
		return nil, nil
	}
	file := control.child(rootsName)
	if file.size() > maxRoots {
		return nil, fmt.Errorf("the sender's roots exceed the cap of %d MiB", maxRoots>>20)
	}
	return file.bytes()
}

// certificatesIn returns those that can be read.
func certificatesIn(text []byte) (all []*x509.Certificate) {
	for block, rest := pem.Decode(text); block != nil; block, rest = pem.Decode(rest) {
		c, err := evidence.ParseCertificate(block.Bytes)
		if err == nil {
			all = append(all, c)
		}
	}
	return all
}

// existence returns what is proved of all documents together, whoever sent them.
// That is nothing unless each has an independent date.
func existence(items []Item) (all evidence.Existence) {
	for _, it := range items {
		if it.Kind != evidence.KindFile {
			continue
		}
		one := it.Existed
		if it.State == evidence.Protected {
			one = evidence.Existence{Since: it.IndependentSince}
		}
		switch {
		case one.Since.IsZero():
			return evidence.Existence{}
		case all.Since.IsZero():
			all = one
		case one.Since.After(all.Since):
			all.Since = one.Since
		}
		if one.By != all.By {
			all.By = evidence.Identity{}
		}
	}
	return all
}
