package cli

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/spf13/pflag"

	"mopsfs/evidence"
	"mopsfs/protect/status"
)

// A requirement is something that a script insists on, beyond "protected".
type requirement string

const (
	requireIndependent requirement = "independent"
	requireRevocation  requirement = "revocation"
	requireComplete    requirement = "complete"
	requireQualified   requirement = "qualified"
)

type requirements []requirement

// requireFlag declares --require.
func requireFlag(f *pflag.FlagSet) *requirements {
	var required requirements
	f.Func("require", "exit with 3 unless all meets each of this `LIST`: independent, revocation, complete, qualified", func(value string) error {
		for word := range strings.SplitSeq(value, ",") {
			r := requirement(strings.TrimSpace(word))
			if !slices.Contains(requirements{requireIndependent, requireRevocation, requireComplete, requireQualified}, r) {
				return errors.New("it takes independent, revocation, complete or qualified, with commas between")
			}
			if !slices.Contains(required, r) {
				required = append(required, r)
			}
		}
		return nil
	})
	return &required
}

// unmet names the requirements that st does not meet, and says why. It is empty
// if there are none, or st has no proof that could meet any.
func (required requirements) unmet(st status.Status, named bool, show view) string {
	if st.State != evidence.Protected && st.State != evidence.Pending {
		return ""
	}
	var reasons []string
	for _, r := range required {
		if why := r.lack(st, named, show); why != "" {
			reasons = append(reasons, fmt.Sprintf("--require %s is not met: %s", r, why))
		}
	}
	return strings.Join(reasons, "; ")
}

// lack returns why st does not meet r, or "" if it does.
func (r requirement) lack(st status.Status, named bool, show view) string {
	switch {
	case r == requireIndependent && st.IndependentSince.IsZero():
		return "no attester that you chose for time vouches for it"
	case r == requireRevocation && !st.RevocationChecked:
		return "a certificate that it rests on has no current CRL or OCSP answer; give one with --trust"
	case r == requireQualified && !st.Qualified():
		return `it has no independent date from a service that a trusted list had as qualified; see "mopsfs trust lists show"`
	case r != requireComplete:
		return ""
	case st.Kind != evidence.KindDirectory && named:
		return "a file by itself says nothing of what else its folder held"
	case show.unlisted:
		return "the record has no history of the folder"
	case st.Kind == evidence.KindDirectory && !show.walked && (show.complete == nil || !*show.complete):
		return "it is not proved that nothing was left out"
	}
	return ""
}
