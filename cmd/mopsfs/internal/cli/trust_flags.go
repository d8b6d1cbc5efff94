package cli

import (
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// trustFlags declares --trust, --trust-time and --policy. The function that it
// returns gives the home's trust with those added, for this run only.
func trustFlags(s *session, f *pflag.FlagSet) func() (evidence.Trust, error) {
	forSigning := f.StringArray("trust", nil, "for this run, also trust the roots and CRLs in this `PEM` file; their dates are local")
	forTime := f.StringArray("trust-time", nil, "for this run, take dates under the roots in this `PEM` file as independent")
	s.policyFlag(f)
	return func() (t evidence.Trust, err error) {
		h, err := s.home()
		if err == nil {
			t, err = h.Trust()
		}
		if err == nil {
			err = extendTrust(&t, ca.ForSigning, localInputs(*forSigning)...)
		}
		if err == nil {
			err = extendTrust(&t, ca.ForTime, localInputs(*forTime)...)
		}
		return t, err
	}
}

func extendTrust(t *evidence.Trust, use ca.Use, files ...input) error {
	for _, in := range files {
		b, err := readSmallInput(in.path)
		if err != nil {
			return err
		}
		if err := ca.ExtendTrustFor(use, t, b); err != nil {
			return fmt.Errorf("%s: %w", in.name, err)
		}
	}
	return nil
}

// readTrustFile reads the named file, or standard input for "-".
func (s *session) readTrustFile(name string) ([]byte, error) {
	if name == "-" {
		return readCapped(s.stdin, "standard input")
	}
	return readSmallInput(name)
}
