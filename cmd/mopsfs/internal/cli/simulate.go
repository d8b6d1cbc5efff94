package cli

import (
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
			"home, never yours, and takes a few minutes.",
		example: "mopsfs simulate\nmopsfs simulate --years 30",
		setup:   setupSimulate,
	}}
}

func setupSimulate(s *session, f *pflag.FlagSet) func([]string) error {
	var c simulate.Config
	f.IntVar(&c.Years, "years", 100, "how many years to simulate")
	f.IntVar(&c.Documents, "documents", 100, "how many documents the MTS protects")
	return func([]string) error {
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
			"100 years, and its times for web services on other hardware.\n", c.Years)
		return err
	}
}
