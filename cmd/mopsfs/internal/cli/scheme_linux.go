package cli

import (
	"bufio"
	"cmp"
	"errors"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/wizard"
	"mopsfs/evidence"
	"mopsfs/info/text"
)

func schemeCommands() []command {
	return []command{{
		name: "scheme", operands: "DIR", min: 1, max: 1,
		summary: "Choose how a directory makes its evidence from now on",
		details: "It asks how documents are added and read and whom you trust, unless flags say so, picks a structure\n" +
			"and an attester, and says why. Subdirectories inherit it. Proofs that are there stay as they are;\n" +
			"migrate changes those.",
		example: "mopsfs scheme ~/Archive/patients\nmopsfs scheme ~/Archive/deeds --preset ac\n" +
			"mopsfs scheme ~/Archive/contracts --signatures",
		setup: setupScheme,
	}, {
		name: "migrate", operands: "PATH --to as|mts|mds|sls|naw", min: 1, max: 1,
		summary: "Carry proofs over to another structure or attester, keeping their dates",
		details: "A file, with its old versions, can go to as, mts or naw. A directory, with all below it, switches\n" +
			"between mds and sls. Migrating it to as, mts or naw closes it: it takes no more changes until it\n" +
			"is migrated back.",
		example: "mopsfs migrate ~/Archive/patients/1042 --to naw",
		setup:   setupMigrate,
	}}
}

func setupMigrate(s *session, f *pflag.FlagSet) func([]string) error {
	to := f.String("to", "", "the structure: `as|mts|mds|sls|naw`")
	attester := f.String("attester", "", "the kind of attester: `tsa|notary|wvm` (default: as before; for naw, notary)")
	services, addTrust := serviceFlags(f), addTrustFlag(s, f)
	return func(operands []string) error {
		if *to == "" {
			return errors.New("migrate takes --to as, mts, mds, sls or naw")
		}
		trust, err := addTrust(services.Notary, services.WitnessLog)
		if err != nil {
			return err
		}
		done, err := s.callTrusting(trust, api.Migrate, operands[0], api.Request{
			Structure: evidence.Structure(strings.ToLower(*to)), Attester: *attester, Notary: services.Notary, Log: services.WitnessLog, Patience: unmountPatience,
		})
		if err != nil {
			return err
		}
		fmt.Fprintf(s.stdout, "migrated %s in %s\n", count(done.Rehashed, "proof"), text.Line(operands[0]))
		return s.reportBehind(done)
	}
}

func setupScheme(s *session, f *pflag.FlagSet) func([]string) error {
	answers := make([]string, len(wizard.Questions))
	for i, q := range wizard.Questions {
		f.StringVar(&answers[i], q.Key, "", fmt.Sprintf("%s `%s`", q.Text, q.Keys()))
	}
	presets := strings.Join(slices.Sorted(maps.Keys(wizard.Presets)), "|")
	preset := f.String("preset", "", "take the scheme of `"+presets+"`, and ask nothing")
	signatures := f.Bool("signatures", false, "keep signed documents provable: fetch and attest their signers' revocation data (=false ends it)")
	show := f.Bool("show", false, "only print the scheme that holds now")
	services, addTrust := serviceFlags(f), addTrustFlag(s, f)
	return func(operands []string) (err error) {
		dir := operands[0] + "/"
		now, err := s.callOne(api.Scheme, dir, api.Request{}, nil)
		if err != nil {
			return err
		}
		var advice wizard.Advice
		switch known := false; {
		case *show:
			s.printScheme(*now.Scheme)
			return nil
		case f.Changed("signatures") && *preset == "" && cmp.Or(answers...) == "":
			advice.Scheme = *now.Scheme
		case *preset != "" && cmp.Or(answers...) != "":
			return errors.New("--preset takes the place of the answers: give one or the other")
		case *preset != "":
			if advice, known = wizard.Presets[strings.ToLower(*preset)]; !known {
				return fmt.Errorf("--preset takes %s, not %q", presets, *preset)
			}
		default:
			if err := s.ask(answers); err != nil {
				return err
			}
			if advice, err = wizard.Advise(answers[0], answers[1], answers[2]); err != nil {
				return err
			}
		}
		trust, err := addTrust(services.Notary, services.WitnessLog)
		if err != nil {
			return err
		}
		advice.Scheme.Signatures = now.Scheme.Signatures
		if f.Changed("signatures") {
			advice.Scheme.Signatures = *signatures
		}
		r := api.Request{Scheme: &advice.Scheme, Notary: services.Notary, Log: services.WitnessLog, Patience: unmountPatience}
		if _, err := s.callTrusting(trust, api.Scheme, dir, r); err != nil {
			return err
		}
		s.printScheme(advice.Scheme)
		for _, reason := range advice.Why {
			fmt.Fprintln(s.stdout, "why:", reason)
		}
		return nil
	}
}

// callTrusting is callOne for a command that names attesters, and perhaps their roots.
func (s *session) callTrusting(r remembered, op api.Operation, path string, request api.Request) (done api.Outcome, err error) {
	err = s.trusting(r, func() (bool, error) {
		done, err = s.callOne(op, path, request, nil)
		return err == nil, err
	})
	if err == nil {
		s.warnOfSilence(r.Attesters)
	}
	return done, err
}

func (s *session) printScheme(c api.SchemeChoice) {
	fmt.Fprintf(s.stdout, "folders: %s\nfiles: %s\nattester: %s\n", c.Folders, cmp.Or(c.Files, "as or mts, as they arrive"), c.Attester)
	if c.Signatures {
		fmt.Fprintln(s.stdout, "signatures: their signers' revocation data is gathered and attested")
	}
	if c.Closed {
		fmt.Fprintln(s.stdout, "closed: it takes no changes")
	}
}

// ask fills in the answers that are empty from standard input.
func (s *session) ask(answers []string) error {
	lines := make(chan string)
	go func() {
		defer close(lines)
		for scanner := bufio.NewScanner(s.stdin); scanner.Scan(); {
			lines <- strings.TrimSpace(scanner.Text())
		}
	}()
	for i, q := range wizard.Questions {
		for answers[i] == "" {
			fmt.Fprintln(s.stderr, q.Text)
			for n, a := range q.Answers {
				fmt.Fprintf(s.stderr, "  %d  %s\n", n+1, a.Text)
			}
			fmt.Fprint(s.stderr, "Your choice [1]: ")
			var line string
			var more bool
			select {
			case line, more = <-lines:
			case <-s.ctx.Done():
			}
			if fmt.Fprintln(s.stderr); !more {
				return fmt.Errorf("there is no answer: give --%s %s, or --preset", q.Key, q.Keys())
			}
			if n, err := strconv.Atoi(cmp.Or(line, "1")); err == nil && n >= 1 && n <= len(q.Answers) {
				answers[i] = q.Answers[n-1].Key
			} else if q.Check(line) == nil {
				answers[i] = line
			}
		}
	}
	return nil
}
