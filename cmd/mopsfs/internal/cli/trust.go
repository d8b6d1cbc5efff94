package cli

import (
	"cmp"
	"crypto/sha256"
	"crypto/x509"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"text/tabwriter"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/witnessed"
	"mopsfs/info"
	"mopsfs/info/text"
)

func trustCommands() []command {
	return []command{{
		name:    "trust list",
		summary: "List the roots and logs that this home trusts, and for what",
		details: "A root is \"own\" if this home made it, and \"added\" if it came from \"trust add\". The fingerprint\n" +
			"is the start of the signer_id in verdicts. Compare it with its owner's, by telephone for instance.",
		example: "mopsfs trust list",
		setup:   withHome(listTrust),
	}, {
		name: "trust add", operands: "PEM... | BUNDLE --fingerprint ID", min: 1, max: many,
		summary: "Trust the roots, or the log, in a file from now on",
		details: "A file holds certificates, CRLs or OCSP answers, as PEM, DER or PKCS #7; \"-\" is standard input.\n" +
			"Of a chain, the topmost certificate becomes the root. Whoever holds a root's key can forge\n" +
			"proofs that you will accept, so get the file from a source you believe. A file may\n" +
			"instead be the policy of a log: its key, its witnesses and their quorum.\n\n" +
			"A root for signing vouches for signers, and the dates under it are local. A root for time\n" +
			"gives independent dates, and vouches for no signer. Never add a sender's roots for time.\n" +
			"The roots of timestamp authorities in a \"trust export\" give local dates, and no more.\n\n" +
			"Of a bundle, only the roots whose fingerprints you give are trusted. Get those from the sender\n" +
			"by another way than the bundle, by telephone for instance.",
		example: "mopsfs trust add their-roots.pem\nmopsfs trust add --for time tsa-root.pem\n" +
			"mopsfs trust add contracts.mops.zip --fingerprint 3f9a-61c0-d2e4-7b58-0aa1-9c3d",
		setup: setupTrustAdd,
	}, {
		name: "trust remove", operands: "ID...", min: 1, max: many,
		summary: "Stop trusting a root, a log or a public authority",
		details: "An ID is a fingerprint from \"trust list\" or a signer_id from a verdict; its first 8 digits will do.\n" +
			"It may be a name from \"trust authorities\".\n" +
			"Proofs that rest on it become untrusted. CRLs that came with it stay.",
		example: "mopsfs trust remove 3f9a-61c0-d2e4-7b58-0aa1-9c3d\nmopsfs trust remove --for time 3f9a61c0",
		setup:   setupTrustRemove,
	}, {
		name: "trust export", operands: "[PATH]", max: 1,
		summary: "Print this home's roots as PEM, with what it has revoked",
		details: "Others need them to verify your proofs. They hold no secret. Export them again after the\n" +
			"home has moved to a new algorithm, and after \"ca revoke\".\n\n" +
			"With a PATH in a mount, it prints the roots of the user who made that, which sign what is saved there.",
		example: "mopsfs trust export > my-roots.pem",
		setup:   withHome(exportTrust),
	}}
}

// withHome is the setup of a command that has no flags and works on the home.
func withHome(work func(s *session, h *ca.Home, operands []string) error) func(*session, *pflag.FlagSet) func([]string) error {
	return func(s *session, _ *pflag.FlagSet) func([]string) error {
		return func(operands []string) error {
			h, err := s.home()
			if err != nil {
				return err
			}
			return work(s, h, operands)
		}
	}
}

func listTrust(s *session, h *ca.Home, _ []string) error {
	anchors, err := h.Anchors()
	if err != nil {
		return err
	}
	if len(anchors) == 0 {
		fmt.Fprintln(s.stderr, "This home has no roots yet. It makes its own on first use; \"mopsfs trust add\" adds others.")
		return nil
	}
	table := tabwriter.NewWriter(s.stdout, 0, 0, 2, ' ', 0)
	fmt.Fprintln(table, "ROOT\tKEY\tEXPIRES\tSHA-256\tFOR\tFINGERPRINT\tSUBJECT")
	for i, a := range anchors {
		if a.Root != nil {
			listRoot(table, a)
			continue
		}
		if i == 0 || anchors[i-1].Root != nil {
			fmt.Fprintln(table, "\nLOG\tQUORUM\tWITNESS\tKEY\tFOR\tFINGERPRINT")
		}
		if err := listLog(table, a); err != nil {
			return err
		}
	}
	if err := table.Flush(); err != nil {
		return err
	}
	for _, a := range anchors {
		for _, address := range a.Awaits {
			fmt.Fprintf(s.stderr, "%s is chosen for time if an attestation from %s turns out to be under it.\n", evidence.Fingerprint(a.ID), text.Line(address))
		}
	}
	return nil
}

func listRoot(table io.Writer, a ca.Anchor) {
	origin, c := "added", a.Root
	if a.Own {
		origin = "own"
	}
	fmt.Fprintf(table, "%s\t%s\t%s\t%x\t%s\t%s\t%s\n",
		origin, keyKind(c), c.NotAfter.Format(time.DateOnly), sha256.Sum256(c.Raw), usesOf(a), evidence.Fingerprint(a.ID), text.Line(c.Subject.String()))
}

func listLog(table io.Writer, a ca.Anchor) error {
	policy, err := witnessed.ParsePolicy(a.Log)
	if err != nil {
		return err
	}
	for _, w := range policy.Witnesses {
		fmt.Fprintf(table, "%s\t%s\t%s+%08x\t%s\t%s\t%s\n",
			text.Line(policy.Origin), text.Line(policy.Quorum), text.Line(w.Name()), w.KeyHash(), w.Key, usesOf(a), evidence.Fingerprint(a.ID))
	}
	return nil
}

// usesOf says in one word what an anchor is trusted for.
func usesOf(a ca.Anchor) string {
	var words []string
	for _, use := range a.Uses {
		words = append(words, string(use))
	}
	if a.Revoked {
		words = append(words, "revoked")
	}
	return cmp.Or(strings.Join(words, ","), "local-dates")
}

func keyKind(c *x509.Certificate) string {
	if key, ok := info.KeyOf(c.PublicKey); ok {
		return key.String()
	}
	return "unknown"
}

// useFlag declares --for.
func useFlag(f *pflag.FlagSet, usage string) *[]ca.Use {
	var uses []ca.Use
	f.Func("for", usage, func(value string) error {
		for word := range strings.SplitSeq(value, ",") {
			use := ca.Use(strings.TrimSpace(word))
			if use != ca.ForSigning && use != ca.ForTime {
				return errors.New("it takes signing, time, or both with a comma between")
			}
			uses = append(uses, use)
		}
		return nil
	})
	return &uses
}

func setupTrustAdd(s *session, f *pflag.FlagSet) func([]string) error {
	uses := useFlag(f, "trust them for `signing|time`, besides what they are trusted for already (default: signing)")
	signing := f.StringArray("fingerprint", nil, "trust only the root with this fingerprint `ID`, and only for signing")
	timestamps := f.StringArray("tsa-fingerprint", nil, "trust the root with this fingerprint `ID` for local dates, and for no signer")
	return withHome(func(s *session, h *ca.Home, names []string) error {
		switch confirmed := len(*signing)+len(*timestamps) > 0; {
		case confirmed && slices.Contains(*uses, ca.ForTime):
			return errors.New("a sender's roots are never for time: get an authority's root from that authority, and add it without a fingerprint")
		case confirmed && len(names) > 1:
			return errors.New("a fingerprint goes with one bundle or file")
		case confirmed:
			return s.addConfirmed(h, names[0], *signing, *timestamps)
		case slices.ContainsFunc(names, carriesRoots):
			return errUnconfirmed
		}
		if len(*uses) == 0 {
			*uses = []ca.Use{ca.ForSigning}
		}
		files, err := s.readTrustFiles(names)
		if err != nil {
			return err
		}
		for i, name := range names {
			if err := s.addTrust(h, name, files[i], *uses); err != nil {
				return err
			}
		}
		return nil
	})(s, f)
}

// addTrust adds a file for each of uses, and prints what its roots are trusted for now.
func (s *session) addTrust(h *ca.Home, name string, b []byte, uses []ca.Use) error {
	added := 0
	for _, use := range uses {
		n, err := h.AddTrustFor(use, b)
		if err != nil {
			return fmt.Errorf("%s: %w", name, err)
		}
		added = max(added, n)
	}
	roots, known, _ := ca.ReadTrust(b) // the policy of a log has none
	outcome := fmt.Sprintf("added %d certificates or CRLs", added)
	switch {
	case added == 0:
		outcome = "all of it is known already"
	case len(known.OCSP) > 0:
		outcome = fmt.Sprintf("added %d of its OCSP answers, CRLs and certificates", added)
	case added == 1:
		outcome = "added 1 certificate, CRL or log"
	}
	fmt.Fprintf(s.stdout, "%s: %s\n", text.Line(name), outcome)
	anchors, err := h.Anchors()
	for _, a := range anchors {
		switch {
		case a.Root == nil || !slices.ContainsFunc(roots, a.Root.Equal):
		case !a.Own:
			fmt.Fprintf(s.stdout, "  %s\n", describeAnchor(a))
		case slices.Contains(uses, ca.ForTime):
			s.printWarning(fmt.Errorf("%s is this home's own root, whose dates are never independent", evidence.Fingerprint(a.ID)))
		}
	}
	return err
}

func describeAnchor(a ca.Anchor) string {
	name := "a log"
	if a.Root != nil {
		name = text.Line(a.Root.Subject.String())
	}
	return fmt.Sprintf("%s  %s  %s", evidence.Fingerprint(a.ID), usesOf(a), name)
}

func setupTrustRemove(s *session, f *pflag.FlagSet) func([]string) error {
	uses := useFlag(f, "stop trusting it only for `signing|time`")
	return withHome(func(s *session, h *ca.Home, ids []string) error {
		var anchors []ca.Anchor
		var authorities []string
		for _, id := range ids {
			anchor, err := h.FindAnchor(id)
			switch name := authorityNamed(h, id, *uses); {
			case err == nil:
				anchors = append(anchors, anchor)
			case name != "":
				authorities = append(authorities, name)
			default:
				return fmt.Errorf(`%w; see "mopsfs trust list"`, err)
			}
		}
		for _, name := range authorities {
			if err := h.RemoveAuthority(name); err != nil {
				return err
			}
			fmt.Fprintln(s.stdout, "removed: the public authority", name)
		}
		for _, a := range anchors {
			if err := h.RemoveTrust(a, *uses...); err != nil {
				return err
			}
			if rest, err := h.FindAnchor(a.ID); err == nil {
				fmt.Fprintln(s.stdout, "now:", describeAnchor(rest))
			} else {
				fmt.Fprintln(s.stdout, "removed:", describeAnchor(a))
			}
		}
		return nil
	})(s, f)
}

func exportTrust(s *session, h *ca.Home, operands []string) error {
	if len(operands) > 0 {
		return s.exportRootsOf(operands[0])
	}
	b, err := h.Export()
	if err == nil {
		_, err = s.stdout.Write(b)
	}
	return err
}
