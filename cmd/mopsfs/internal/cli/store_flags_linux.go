package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/evidence"
	"mopsfs/protect"
	"mopsfs/tsa"
)

// storeFlags declares the flags that say how a store makes evidence. The
// function that it returns gives them as options, and --independent in authority.
func storeFlags(s *session, f *pflag.FlagSet, authority *string) func() (protect.Options, error) {
	tsas := tsaFlags(s, f, authority)
	folders := f.String("folders", "", "keep directory histories as `sls|mds` from now on (a new store: sls)")
	services, addTrust := serviceFlags(f), addTrustFlag(s, f)
	index := f.String("index", "", "from now on keep the index in `DIR`, on a local disk, for a store on NFS or CephFS")
	key := keyFlag(s, f)
	s.policyFlag(f)
	return func() (o protect.Options, err error) {
		if o.Folders = evidence.Structure(*folders); f.Changed("folders") && o.Folders != evidence.SLS && o.Folders != evidence.MDS {
			return o, fmt.Errorf("--folders takes sls or mds, not %q", *folders)
		}
		if o.TSAs, err = tsas(); err != nil {
			return o, err
		}
		attesters := append(slices.Clip(o.TSAs), services.Notary, services.WitnessLog)
		if *authority != "" && *authority != protect.NoAuthority {
			if _, err := tsa.DialIndependent(s.theHome, *authority); err != nil {
				return o, fmt.Errorf("--independent: %w", err)
			}
			if strings.Contains(*authority, "://") {
				attesters = append(attesters, *authority)
			}
		}
		if err := addTrust(attesters...); err != nil {
			return o, err
		}
		if slices.Equal(o.TSAs, []string{tsa.LocalName}) {
			o.TSAs = []string{}
		}
		if *index != "" {
			if o.Index, err = mounts.Resolve(*index); err != nil {
				return o, err
			}
		}
		o.Services = *services
		o.Signer, err = key()
		return o, err
	}
}

// storesWith returns the stores for a command that has storeFlags.
func (s *session) storesWith(options func() (protect.Options, error), f *pflag.FlagSet) (*stores, error) {
	o, err := options()
	if err != nil {
		return nil, err
	}
	stores := s.newStores(o)
	for _, name := range []string{"tsa", "notary", "log", "folders", "index", "key", "policy"} {
		if f.Changed(name) {
			stores.fixed = name
		}
	}
	return stores, nil
}

// serviceFlags declares --notary and --log, which the store remembers.
func serviceFlags(f *pflag.FlagSet) *protect.Services {
	var services protect.Services
	f.StringVar(&services.Notary, "notary", "", "where a scheme asks for a notary, use the one at `URL`, or \"local\" (a new store: local)")
	f.StringVar(&services.WitnessLog, "log", "", "where a scheme asks for wvm, use the witnessed log at `URL`")
	return &services
}

// addTrustFlag declares a --trust that adds to the home for good. The function
// that it returns does that. It takes the addresses of the attesters that the
// command names, whose roots among those are chosen for time as well.
func addTrustFlag(s *session, f *pflag.FlagSet) func(attesters ...string) error {
	usage := "from now on trust the roots in this `PEM` file, as \"trust add\" does"
	if f.Lookup("notary") != nil {
		usage += "; that of an attester named here, for time too"
	}
	files := f.StringArray("trust", nil, usage)
	return func(attesters ...string) error {
		h, err := s.home()
		if err != nil {
			return err
		}
		for _, name := range *files {
			b, err := s.readTrustFile(name)
			if err != nil {
				return err
			}
			if _, err := h.AddTrust(b); err != nil {
				return fmt.Errorf("%s: %w", name, err)
			}
			for _, address := range attesters {
				if address == "" || address == tsa.LocalName {
					continue
				}
				if err := h.OfferForTime(address, b); err != nil {
					return err
				}
			}
		}
		return nil
	}
}
