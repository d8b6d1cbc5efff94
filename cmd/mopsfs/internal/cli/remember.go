package cli

import (
	"fmt"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/tsa"
)

// A remembered is what a command's flags have the home remember. It is read and
// checked at the start, and kept only once the command can no longer be refused.
type remembered struct {
	Endpoints []tsa.Endpoint
	Trust     [][]byte // the files given to --trust
	Attesters []string // addresses, whose roots among those are chosen for time as well
}

// addTrustFlag declares a --trust that adds to the home for good. The function
// that it returns reads the files. It takes the attesters that the command names.
func addTrustFlag(s *session, f *pflag.FlagSet) func(attesters ...string) (remembered, error) {
	usage := "from now on trust the roots in this `PEM` file, as \"trust add\" does"
	if f.Lookup("notary") != nil {
		usage += "; that of an attester named here, for time too"
	}
	files := f.StringArray("trust", nil, usage)
	return func(attesters ...string) (r remembered, err error) {
		for _, address := range attesters {
			if address != "" && address != tsa.LocalName {
				r.Attesters = append(r.Attesters, address)
			}
		}
		r.Trust, err = s.readTrustFiles(*files)
		return r, err
	}
}

// readTrustFiles fails unless the home would take every one of the files.
func (s *session) readTrustFiles(names []string) (files [][]byte, err error) {
	for _, name := range names {
		b, err := s.readTrustFile(name)
		if err != nil {
			return nil, err
		}
		if err := ca.ExtendTrust(new(evidence.Trust), b); err != nil {
			return nil, fmt.Errorf("%s: %w", name, err)
		}
		files = append(files, b)
	}
	return files, nil
}

func (r remembered) keep(h *ca.Home) error {
	for _, e := range r.Endpoints {
		if _, err := tsa.Remember(h, e); err != nil {
			return err
		}
	}
	for _, file := range r.Trust {
		if _, err := h.AddTrust(file); err != nil {
			return err
		}
		for _, address := range r.Attesters {
			if err := h.OfferForTime(address, file); err != nil {
				return err
			}
		}
	}
	return nil
}

// trusting is for work that needs the roots before it can tell whether it will be
// refused. They are lent to the home meanwhile, and kept if work says that it is done.
func (s *session) trusting(r remembered, work func() (done bool, err error)) error {
	h, err := s.home()
	if err != nil {
		return err
	}
	if len(r.Trust) > 0 {
		end, err := h.LendTrust(r.Trust, r.Attesters...)
		if err != nil {
			return err
		}
		defer end()
	}
	done, err := work()
	if !done {
		return err
	}
	if keepErr := r.keep(h); keepErr != nil {
		return fmt.Errorf(`it is done, but the home could not keep the roots; run "mopsfs trust add": %w`, keepErr)
	}
	return err
}
