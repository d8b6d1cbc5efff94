package bundle

import (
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
