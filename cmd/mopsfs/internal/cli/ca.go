package cli

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/whole"
	"mopsfs/evidence"
	"mopsfs/info/text"
)

const suiteChoices = "auto, ecdsa-p256, rsa-2048, rsa-4096, rsa-8192 or ml-dsa"

func caCommands() []command {
	return []command{{
		name:    "ca list",
		summary: "List the certificates that this home has issued",
		example: "mopsfs ca list",
		setup:   withHome(listIssued),
	}, {
		name: "ca issue", operands: "NAME -o K.p12", min: 1, max: 1,
		summary: "Issue a key and certificate for use elsewhere",
		details: "The file works with --key. This home keeps the certificate, so that it can revoke it, but\n" +
			"not the key. Its own keys need no command: it makes and replaces them unasked.",
		example: "mopsfs ca issue \"Records office\" -o office.p12",
		setup:   setupIssue,
	}, {
		name:    "ca config",
		summary: "Show or set the owner's name and the home's suite and CA address",
		details: "All apply to certificates made from now on. A suite other than auto holds until a year\n" +
			"before the policy ends it. A new suite means a new root, so run \"trust export\" again.",
		example: "mopsfs ca config --name \"Records office\"\nmopsfs ca config --suite rsa-4096 --url http://ca.example.org:8080",
		setup:   setupCAConfig,
	}}
}

func listIssued(s *session, h *ca.Home, _ []string) error {
	all, err := h.Issued()
	if err != nil {
		return err
	}
	return writeIssued(s.stdout, h.Now(), all)
}

func writeIssued(w io.Writer, now time.Time, all []ca.Issued) error {
	table := tabwriter.NewWriter(w, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "SERIAL\tROLE\tKEY\tEXPIRES\tSTATE\tNAME")
	for _, i := range all {
		c, state := i.Certificate, "valid"
		if r := i.Revoked; r != nil {
			state = fmt.Sprintf("revoked as of %s (%s)", r.Since.Format(time.RFC3339), r.Reason)
		} else if now.After(c.NotAfter) {
			state = "expired"
		}
		fmt.Fprintf(table, "%x\t%s\t%s\t%s\t%s\t%s\n", c.SerialNumber, i.Role, keyKind(c), c.NotAfter.Format(time.DateOnly), state, text.Line(c.Subject.CommonName))
	}
	return table.Flush()
}

func setupIssue(s *session, f *pflag.FlagSet) func([]string) error {
	output := f.StringP("output", "o", "", "write key and certificates to this new `K.p12` file")
	timestamping := f.Bool("timestamping", false, "make the certificate one for a TSA, not for signing documents")
	suite := f.String("suite", "", "the key's `SUITE`, if not the home's: "+suiteChoices)
	givenPassword := keyPasswordFlag(f)
	s.policyFlag(f)
	return func(operands []string) (err error) {
		if *output == "" {
			return errors.New("say where the key goes, with -o K.p12")
		}
		h, err := s.home()
		if err != nil {
			return err
		}
		password, given, err := givenPassword()
		if err == nil && !given {
			password, err = s.askNewPassword("Password for the new key")
		}
		if err != nil {
			return err
		}
		role := ca.User
		if *timestamping {
			role = ca.OutsideTSA
		}
		var signer evidence.Signer
		err = whole.Create(*output, 0o600, func(w io.Writer) (err error) {
			signer, err = h.Issue(role, operands[0], ca.Suite(*suite))
			if err != nil {
				return err
			}
			p12, err := ca.WritePKCS12(signer, password)
			if err == nil {
				_, err = w.Write(p12)
			}
			return err
		})
		if err != nil {
			return err
		}
		return writeIssued(s.stdout, h.Now(), []ca.Issued{{Role: role, Certificate: signer.Chain[0]}})
	}
}

func (s *session) askNewPassword(prompt string) (string, error) {
	password, err := s.askPassword(prompt)
	if err != nil {
		return "", err
	}
	again, err := s.askPassword("The same again")
	if err == nil && again != password {
		err = errors.New("the two passwords differ")
	}
	return password, err
}

func setupCAConfig(s *session, f *pflag.FlagSet) func([]string) error {
	suite := f.String("suite", "", "the `SUITE` for new keys: "+suiteChoices)
	name := f.String("name", "", "the `NAME` that verdicts give for what this home signs, or \"\" for none")
	address := f.String("url", "", "the `URL` at which others reach \"serve ca\", or \"\" for none")
	s.policyFlag(f)
	return func([]string) error {
		h, err := s.home()
		if err == nil && (f.Changed("suite") || f.Changed("url") || f.Changed("name")) {
			err = h.Configure(func(settings *ca.Settings) {
				if f.Changed("suite") {
					settings.Suite = ca.Suite(*suite)
				}
				if f.Changed("name") {
					settings.Name = *name
				}
				if f.Changed("url") {
					settings.URL = *address
				}
			})
		}
		if err != nil {
			return err
		}
		settings, err := h.Settings()
		if err == nil {
			_, err = fmt.Fprintf(s.stdout, "home: %s\nsuite: %s\nurl: %s\nname: %s\n",
				text.Line(h.Dir()), cmp.Or(settings.Suite, ca.Auto), cmp.Or(settings.URL, "none"), text.Line(cmp.Or(settings.Name, "none")))
		}
		return err
	}
}
