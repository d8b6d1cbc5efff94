package cli

import (
	"fmt"
	"slices"

	"github.com/spf13/pflag"

	"mopsfs/ca"
	"mopsfs/evidence"
)

func authorityCommands() []command {
	return []command{{
		name:    "trust authorities",
		summary: "List the public timestamp authorities that are built in",
		details: "Their dates are independent, and \"--independent public\" asks them in this order. None is contacted\n" +
			"until you choose that. \"trust remove NAME\" has this home neither believe nor ask one.",
		example: "mopsfs trust authorities\nmopsfs trust authorities --restore freetsa",
		setup:   setupTrustAuthorities,
	}}
}

func setupTrustAuthorities(s *session, f *pflag.FlagSet) func([]string) error {
	restore := f.StringArray("restore", nil, "trust the authority `NAME` again, after \"trust remove\"")
	return withHome(func(s *session, h *ca.Home, _ []string) error {
		for _, name := range *restore {
			if err := h.RestoreAuthority(name); err != nil {
				return err
			}
		}
		all, err := h.Authorities()
		for _, a := range all {
			state := "trusted for time"
			if a.Removed {
				state = "removed"
			}
			fmt.Fprintf(s.stdout, "%s  %s  (%s)\n  terms: %s\n", a.Name, a.URL, state, a.Terms)
			for _, root := range a.Roots {
				fmt.Fprintf(s.stdout, "  root: %s  SHA-256 %s\n", evidence.Fingerprint(root.ID), root.SHA256)
			}
		}
		return err
	})(s, f)
}

// authorityNamed returns the name of the public authority that "trust remove"
// means by id, or "". They are trusted for time alone.
func authorityNamed(h *ca.Home, id string, uses []ca.Use) string {
	all, _ := h.Authorities() // the caller has an error of its own to report
	i := slices.IndexFunc(all, func(a ca.Authority) bool { return a.Matches(id) })
	if i < 0 || len(uses) > 0 && !slices.Contains(uses, ca.ForTime) {
		return ""
	}
	return all[i].Name
}
