package cli

import (
	"errors"
	"fmt"
	"slices"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/evidence"
)

// carriesRoots reports whether name is a bundle, zipped or not.
func carriesRoots(name string) bool {
	kind := verify.KindOf(localFile(name))
	return name != "-" && (kind == verify.Bundle || kind == verify.Unpacked)
}

var errUnconfirmed = errors.New("a bundle's roots are only its sender's claim: ask the sender for their fingerprint, " +
	`and give it with --fingerprint; "mopsfs verify" shows the one to compare`)

// addConfirmed trusts those roots of a bundle or a file that have the fingerprints.
func (s *session) addConfirmed(h *ca.Home, name string, signing, timestamps []string) error {
	read := s.readTrustFile
	if carriesRoots(name) {
		read = func(name string) ([]byte, error) { return verify.SenderRoots(localFile(name)) }
	}
	b, err := read(name)
	if err != nil {
		return err
	}
	ids, err := h.AddConfirmed(b, signing, timestamps)
	if err != nil {
		return fmt.Errorf("%s: %w", name, err)
	}
	anchors, err := h.Anchors()
	for _, a := range anchors {
		if slices.Contains(ids, a.ID) {
			fmt.Fprintln(s.stdout, "trusted:", describeAnchor(a))
		}
		if slices.Contains(ids, a.ID) && a.Revoked {
			s.printWarning(fmt.Errorf("its owner has revoked the root %s", evidence.Fingerprint(a.ID)))
		}
	}
	return err
}
