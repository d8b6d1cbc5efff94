package cli

import (
	"crypto/x509"
	"errors"
	"fmt"
	"slices"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/trustlist"
	"mopsfs/info/text"
)

func trustListCommands() []command {
	return []command{{
		name:    "trust lists update",
		summary: "Fetch the EU's trusted lists, and take qualified timestamps as independent",
		details: "It asks the European Commission for the list of lists, and each country for its own. Every list\n" +
			"must be rightly signed, and an older one never replaces a newer one. Run it again each month:\n" +
			"a list tells nothing of timestamps made after its next edition was due.\n\n" +
			"Exit code: 2 if the list of lists is refused, and then nothing changes; 3 if a country's list\n" +
			"is, while the others are taken.",
		example: "mopsfs trust lists update",
		setup:   setupListsUpdate,
	}, {
		name: "trust lists add", operands: "FILE...", min: 1, max: many,
		summary: "Take EU trusted lists from files",
		details: "Give the list of lists, the pivots that lead to it and the countries' lists, in any order. The\n" +
			"rules are those of \"trust lists update\". A file that is refused does not stop the others.",
		example: "mopsfs trust lists add eu-lotl*.xml estonian-tsl.xml",
		setup:   setupListsAdd,
	}, {
		name:    "trust lists show",
		summary: "Show the EU trusted lists that this home has",
		example: "mopsfs trust lists show",
		setup:   withHome(showLists),
	}, {
		name:    "trust lists remove",
		summary: "Forget all EU trusted lists",
		details: "Proofs that rest on them alone become untrusted. The home also forgets which editions it has seen.",
		example: "mopsfs trust lists remove",
		setup:   withHome(func(_ *session, h *ca.Home, _ []string) error { return h.RemoveLists() }),
	}}
}

// listSignerFlag declares --signer. The function that it returns reads the files.
func listSignerFlag(s *session, f *pflag.FlagSet) func() ([]*x509.Certificate, error) {
	names := f.StringArray("signer", nil, "start from the certificates in this `PEM` file, in place of those in the Official Journal")
	return func() (signers []*x509.Certificate, err error) {
		for _, name := range *names {
			b, err := s.readTrustFile(name)
			if err != nil {
				return nil, err
			}
			found, err := certificatesIn(b)
			if err == nil && len(found) == 0 {
				return nil, fmt.Errorf("%s has no certificate", name)
			} else if err != nil {
				return nil, fmt.Errorf("%s: %w", name, err)
			}
			signers = append(signers, found...)
		}
		return signers, nil
	}
}

func certificatesIn(b []byte) ([]*x509.Certificate, error) {
	all, below, err := ca.ReadTrust(b)
	for _, der := range below.Certificates {
		c, err := evidence.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		all = append(all, c)
	}
	return all, err
}

func setupListsUpdate(s *session, f *pflag.FlagSet) func([]string) error {
	address := f.String("lotl", "", "the `URL` of the list of lists, in place of the Commission's")
	readSigners := listSignerFlag(s, f)
	s.policyFlag(f)
	return withHome(func(s *session, h *ca.Home, _ []string) error {
		if f.Changed("lotl") && *address == "" {
			return errors.New("--lotl takes a URL")
		}
		signers, err := readSigners()
		if err != nil {
			return err
		}
		outcomes, err := h.UpdateLists(s.ctx, ca.ListSource{URL: *address, Signers: signers})
		if err != nil {
			return fmt.Errorf("no list was taken: %w", err)
		}
		return s.reportLists(h, outcomes, exitUnsettled)
	})(s, f)
}

func setupListsAdd(s *session, f *pflag.FlagSet) func([]string) error {
	readSigners := listSignerFlag(s, f)
	s.policyFlag(f)
	return withHome(func(s *session, h *ca.Home, names []string) error {
		signers, err := readSigners()
		if err != nil {
			return err
		}
		files := make([]ca.ListFile, len(names))
		for i, name := range names {
			files[i].Name = name
			if files[i].XML, err = s.readTrustFile(name); err != nil {
				return err
			}
		}
		outcomes, err := h.AddLists(files, signers)
		if err != nil {
			return fmt.Errorf("no list was taken: %w", err)
		}
		return s.reportLists(h, outcomes, exitUsage)
	})(s, f)
}

// reportLists prints the outcomes, and returns ifRefused if any list was.
func (s *session) reportLists(h *ca.Home, outcomes []ca.ListOutcome, ifRefused exitCode) (result error) {
	for _, o := range outcomes {
		switch {
		case o.Err != nil:
			result = s.complain(failure{fmt.Errorf("%s: %w", o.Source, o.Err), ifRefused})
		case o.New:
			fmt.Fprintf(s.stdout, "%s: added %v\n", text.Line(o.Source), o.List)
		default:
			fmt.Fprintf(s.stdout, "%s: %v is nothing new\n", text.Line(o.Source), o.List)
		}
	}
	held, err := h.Lists()
	if err != nil {
		return err
	}
	for _, l := range held {
		came := slices.ContainsFunc(outcomes, func(o ca.ListOutcome) bool { return o.Err == nil && o.List.Territory == l.Territory })
		switch {
		case l.Dropped:
			s.printWarning(fmt.Errorf("%v counts no longer, since the list of lists does not name its signer; get its new edition", l.List))
		case came && l.Overdue(h.Now()):
			s.printWarning(fmt.Errorf("%v is out of date: its next update was due on %s, and it tells nothing of timestamps since",
				l.List, l.NextUpdate.Format(time.DateOnly)))
		}
	}
	return result
}

func showLists(s *session, h *ca.Home, _ []string) error {
	held, err := h.Lists()
	if err != nil {
		return err
	}
	if len(held) == 0 {
		fmt.Fprintln(s.stderr, `This home has no trusted lists. "mopsfs trust lists update" fetches the EU's.`)
		return nil
	}
	table := tabwriter.NewWriter(s.stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "LIST\tNUMBER\tISSUED\tNEXT UPDATE\tSTATE\tQUALIFIED\tSIGNER")
	for _, l := range held {
		next, state := l.NextUpdate.Format(time.DateOnly), "current"
		switch {
		case l.NextUpdate.IsZero():
			next, state = "-", "closed"
		case l.Overdue(h.Now()):
			state = "out-of-date"
		}
		if l.Dropped {
			state = "signer-dropped"
		}
		fmt.Fprintf(table, "%s\t%d\t%s\t%s\t%s\t%d\t%s\n",
			l.Territory, l.Sequence, l.Issued.Format(time.DateOnly), next, state, countQualified(l.List), text.Line(l.SignerName))
	}
	return table.Flush()
}

// countQualified counts the timestamping services that were qualified when l was issued.
func countQualified(l *trustlist.List) (n int) {
	for _, service := range l.Services {
		if status, _ := service.At(l.Issued); status.Qualified {
			n++
		}
	}
	return n
}
