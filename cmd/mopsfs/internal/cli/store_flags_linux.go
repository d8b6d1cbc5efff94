package cli

import (
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/mounts"
	"mopsfs/evidence"
	"mopsfs/notary"
	"mopsfs/protect"
	"mopsfs/tsa"
)

// storeChoices are what the flags say of how a store makes evidence.
type storeChoices struct {
	protect.Options
	remembered
}

// storeFlags declares the flags that say how a store makes evidence. The
// function that it returns checks and gives them, with --independent in authority.
func storeFlags(s *session, f *pflag.FlagSet, authority *string) func() (storeChoices, error) {
	tsas := tsaFlags(s, f, authority)
	folders := f.String("folders", "", "keep directory histories as `sls|mds` from now on (a new store: sls)")
	services, addTrust := serviceFlags(f), addTrustFlag(s, f)
	index := f.String("index", "", "from now on keep the index in `DIR`, on a local disk, for a store on NFS or CephFS")
	key := keyFlag(s, f)
	s.policyFlag(f)
	return func() (o storeChoices, err error) {
		if o.Folders = evidence.Structure(*folders); f.Changed("folders") && o.Folders != evidence.SLS && o.Folders != evidence.MDS {
			return o, fmt.Errorf("--folders takes sls or mds, not %q", *folders)
		}
		urls, endpoints, err := tsas()
		if err != nil {
			return o, err
		}
		if err := s.checkServices(*services); err != nil {
			return o, err
		}
		o.TSAs = urls
		attesters := append(slices.Clip(o.TSAs), services.Notary, services.WitnessLog)
		if *authority != "" && *authority != protect.NoAuthority {
			if _, err := tsa.DialIndependent(s.theHome, *authority); err != nil {
				return o, fmt.Errorf("--independent: %w", err)
			}
			if strings.Contains(*authority, "://") {
				attesters = append(attesters, *authority)
			}
		}
		o.remembered, err = addTrust(attesters...)
		if err != nil {
			return o, err
		}
		o.Endpoints = endpoints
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
func (s *session) storesWith(options func() (storeChoices, error), f *pflag.FlagSet) (*stores, error) {
	o, err := options()
	if err != nil {
		return nil, err
	}
	stores := s.newStores(o.Options)
	stores.remember = o.remembered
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

// checkServices refuses an address that a store would not take.
func (s *session) checkServices(services protect.Services) error {
	h, err := s.home()
	if err == nil && services.Notary != "" && services.Notary != tsa.LocalName {
		_, err = notary.Dial(h, services.Notary)
	}
	if err == nil && services.WitnessLog != "" {
		_, err = tsa.Check(h, tsa.Endpoint{URL: services.WitnessLog})
	}
	return err
}
