package cli

import (
	"errors"
	"fmt"
	"os"

	"github.com/spf13/pflag"
	"golang.org/x/term"

	"mopsfs/cmd/mopsfs/internal/simulate"
)

func simulateCommands() []command {
	return []command{{
		name:    "simulate",
		summary: "Repeat the MoPS paper's 100-year evaluation",
		details: "Protects documents in each structure from 2016 on, with real RSA keys, timestamps and CRLs,\n" +
			"verifies the proofs, and prints times and sizes beside the paper's. It uses a temporary\n" +
			"home, never yours, and takes a few minutes. Then it shows two signed documents outliving their\n" +
			"signers' certificates and algorithm.",
		example: "mopsfs simulate\nmopsfs simulate --years 30",
		setup:   setupSimulate,
	}}
}

func setupSimulate(s *session, f *pflag.FlagSet) func([]string) error {
	var c simulate.Config
	f.IntVar(&c.Years, "years", 100, "how many years to simulate")
	f.IntVar(&c.Documents, "documents", 100, "how many documents the MTS protects")
	onlySigned := f.Bool("signatures", false, "only simulate the signed documents, which takes seconds")
	signed := func() error {
		outcome, err := simulate.RunSigned(s.ctx, c.Years)
		if err != nil {
			return err
		}
		return outcome.Write(s.stdout)
	}
	return func([]string) error {
		if *onlySigned {
			return signed()
		}
		if out, ok := s.stderr.(*os.File); ok && term.IsTerminal(int(out.Fd())) {
			c.Progress = func(year int) { fmt.Fprintf(out, "\rsimulating %d", year) }
		}
		results, err := simulate.Run(s.ctx, c)
		if c.Progress != nil {
			fmt.Fprint(s.stderr, "\r               \r")
		}
		if err != nil {
			return err
		}
		if err := simulate.WriteTable(s.stdout, results); err != nil {
			return err
		}
		_, err = fmt.Fprintf(s.stdout, "\nEvery proof verified after %d years, with its first date. The paper's figures are for\n"+
			"100 years, and its times for web services on other hardware.\n\n", c.Years)
		if err == nil {
			err = signed()
		}
		if errors.Is(err, errors.ErrUnsupported) {
			return nil
		}
		return err
	}
}
