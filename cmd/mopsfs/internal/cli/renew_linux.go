package cli

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/info"
	"mopsfs/info/text"
)

func renewCommands() []command {
	return []command{{
		name: "renew", operands: "PATH", min: 1, max: 1,
		summary: "Renew the proofs of the store that PATH lies in, if they are due",
		details: "A mount does this by itself; for a store that is not mounted, run it from cron. Attestations are\n" +
			"renewed once half their life is used, and an algorithm is left five years before the policy ends\n" +
			"it. An interrupted hash renewal goes on where it stopped. It exits with 1 if a hash renewal met\n" +
			"a tampered file, and with 3 if an attester is down, after renewing all that does not need that one.",
		example: "mopsfs renew ~/Archive.store\nmopsfs renew ~/Archive --hash sha384\nmopsfs renew ~/Archive --independent public",
		setup:   setupRenew,
	}}
}

func setupRenew(s *session, f *pflag.FlagSet) func([]string) error {
	var r api.Request
	f.BoolVar(&r.Force, "force", false, "renew the attestations even if none is due")
	f.StringVar(&r.Hash, "hash", "", "move the store to the hash `sha384|sha512`, reading every version once")
	var authority string
	options := storeFlags(s, f, &authority)
	return func(operands []string) (err error) {
		if r.Hash != "" { // before the store takes the other flags
			hash, err := info.ParseHash(r.Hash)
			if err != nil || !slices.Contains([]crypto.Hash{crypto.SHA256, crypto.SHA384, crypto.SHA512}, hash) {
				return fmt.Errorf("a store can use sha256, sha384 or sha512, not %s", r.Hash)
			}
		}
		stores, err := s.storesWith(options, f)
		if err != nil {
			return err
		}
		defer stores.close(&err)
		stores.authority = authority
		place, err := locate(operands[0])
		if err != nil {
			return about(operands[0], err)
		}
		done, err := stores.callAt(api.Renew, place, operands[0], r, nil)
		if err != nil {
			return err
		}
		dated, dateErr := stores.dateIndependently(place, operands[0])
		for _, note := range done.Notes {
			s.printWarning(errors.New(note))
		}
		if done.Renewed > 0 {
			fmt.Fprintf(s.stdout, "renewed %s\n", count(done.Renewed, "attestation"))
		}
		if done.Rehashed > 0 {
			fmt.Fprintf(s.stdout, "moved %s to %s\n", count(done.Rehashed, "proof"), done.Hash)
		}
		if done.Versions > 0 {
			fmt.Fprintf(s.stdout, "thinned out %s\n", count(done.Versions, "old version"))
		}
		if done.Attestations == 0 && done.Versions == 0 && len(done.Behind) == 0 && dated == 0 && dateErr == nil {
			fmt.Fprintln(s.stdout, "nothing was due")
		}
		if !done.Next.IsZero() {
			fmt.Fprintf(s.stdout, "the next renewal is due on %s\n", done.Next.UTC().Format(time.DateOnly))
		}
		return cmp.Or(s.reportBehind(done), dateErr)
	}
}

// reportBehind prints what a renewal or migration had to leave as it was.
func (s *session) reportBehind(done api.Outcome) error {
	for _, line := range done.Behind {
		fmt.Fprintf(s.stdout, "left as it was: %s\n", text.Line(line))
	}
	switch {
	case done.Tampered:
		return exitTampered
	case len(done.Behind) > 0:
		return exitUnsettled
	}
	return nil
}
