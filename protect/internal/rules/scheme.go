package rules

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// The kinds of attester.
const (
	TSA    ledger.Attester = "tsa"
	Notary ledger.Attester = "notary"
	WVM    ledger.Attester = "wvm"
)

// AttesterKinds lists them.
var AttesterKinds = []ledger.Attester{TSA, Notary, WVM}

// A Scheme is protect.Scheme.
type Scheme struct {
	Folders    evidence.Structure
	Files      evidence.Structure
	Attester   ledger.Attester
	Closed     bool
	Signatures bool
}

// String returns the scheme as a history records it.
func (c Scheme) String() string {
	text := fmt.Sprintf("folders=%s files=%s attester=%s", c.Folders, cmp.Or(c.Files, "auto"), c.Attester)
	if c.Signatures {
		text += " signatures"
	}
	if c.Closed {
		text += " closed"
	}
	return text
}

func parseScheme(detail string) Scheme {
	c := Scheme{Closed: strings.HasSuffix(detail, " closed"), Signatures: slices.Contains(strings.Fields(detail), "signatures")}
	_, err := fmt.Sscanf(detail, "folders=%s files=%s attester=%s", &c.Folders, &c.Files, &c.Attester)
	if c.Files == "auto" {
		c.Files = ""
	}
	if err != nil || c.Check() != nil {
		return Scheme{}
	}
	return c
}

// Check returns why a scheme cannot be used, if it cannot.
func (c Scheme) Check() error {
	switch {
	case c.Folders != evidence.MDS && c.Folders != evidence.SLS:
		return fmt.Errorf("a directory's history is kept as mds or sls, not as %q", c.Folders)
	case !slices.Contains([]evidence.Structure{"", evidence.AS, evidence.MTS, evidence.NAW}, c.Files):
		return fmt.Errorf("a file's proof is kept as as, mts or naw, not as %q", c.Files)
	case !slices.Contains(AttesterKinds, c.Attester):
		return fmt.Errorf("%q is no attester: there are tsa, notary and wvm", c.Attester)
	case c.Files == evidence.NAW && c.Attester != Notary:
		return fmt.Errorf("naw takes a notary: it is a notary's word that it has checked the old proof, and a %s checks nothing", c.Attester)
	}
	return nil
}

// FirstStructure returns the structure of a new document's first chain, given
// how many documents came together.
func (c Scheme) FirstStructure(together int) evidence.Structure {
	if c.Files == evidence.MTS || c.Files != evidence.AS && together > 1 {
		return evidence.MTS
	}
	return evidence.AS
}
