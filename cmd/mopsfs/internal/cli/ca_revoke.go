package cli

import (
	"crypto/x509"
	"fmt"
	"math/big"
	"slices"
	"strings"
	"time"

	"github.com/spf13/pflag"

	"mopsfs/ca"
)

func revokeCommands() []command {
	return []command{{
		name: "ca revoke", operands: "ROLE|SERIAL...", min: 1, max: many,
		summary: "Revoke certificates that this home has issued",
		details: "A role, as \"ca list\" shows it, stands for all the keys that the home has had in it, those it\n" +
			"has replaced too; with --since, for those it still had at that time. \"ca list\" gives the serials.\n" +
			"The home makes new keys by itself. Others learn of a revocation from a new \"trust export\".\n\n" +
			"After a compromise, a timestamp by that key counts only if it was renewed before the\n" +
			"compromise. After any other reason, all that the key signed until now stays good.\n" +
			"A revocation cannot be undone.",
		example: "mopsfs ca revoke tsa --reason superseded\nmopsfs ca revoke signer --reason key-compromise --since 2026-03-01",
		setup:   setupRevoke,
	}}
}

func setupRevoke(s *session, f *pflag.FlagSet) func([]string) error {
	reason := f.String("reason", string(ca.KeyCompromise), "`WHY`: key-compromise, ca-compromise, superseded, affiliation-changed or cessation-of-operation")
	from := f.String("since", "", "the `TIME` from which the key was unsafe, if that is before now; a date alone starts in UTC")
	return func(operands []string) error {
		var since time.Time
		h, err := s.home()
		if err == nil && *from != "" {
			since, err = parseInstant(*from, h.Now())
		}
		if err != nil {
			return err
		}
		all, err := h.Issued()
		if err != nil {
			return err
		}
		var targets []*x509.Certificate
		for _, operand := range operands {
			named, err := s.toRevoke(all, operand, since)
			if err != nil {
				return err
			}
			targets = append(targets, named...)
		}
		// CRLs and tokens count in seconds. Waiting for the next one puts the
		// revocation after all that was signed before this command. A simulated
		// clock starts over in the next process, which would find it in the future.
		if now := h.Now(); !h.Simulation() {
			time.Sleep(now.Truncate(time.Second).Add(time.Second).Sub(now))
		}
		if err := h.Revoke(targets, ca.Reason(*reason), since); err != nil {
			return err
		}
		if all, err = h.Issued(); err != nil {
			return err
		}
		fmt.Fprintln(s.stderr, `Give a new "mopsfs trust export" to whoever verifies your proofs.`)
		return writeIssued(s.stdout, h.Now(), slices.DeleteFunc(all, func(i ca.Issued) bool { return !slices.ContainsFunc(targets, i.Certificate.Equal) }))
	}
}

// toRevoke returns the certificates that a role or a serial stands for. A key
// that was erased before since cannot have been taken from the home after that.
func (s *session) toRevoke(all []ca.Issued, operand string, since time.Time) ([]*x509.Certificate, error) {
	serial, isSerial := new(big.Int).SetString(strings.ReplaceAll(operand, ":", ""), 16)
	var named []*x509.Certificate
	for _, i := range all {
		inRole := i.Role == ca.Role(operand) && i.Role != ca.User && i.Role != ca.OutsideTSA
		switch {
		case inRole && !i.Erased.IsZero() && i.Erased.Before(since):
			s.printWarning(fmt.Errorf("the %s key %x was erased on %s, and stays valid; if a backup of it was exposed, revoke it by that serial",
				i.Role, i.Certificate.SerialNumber, i.Erased.Format(time.DateOnly)))
		case inRole, isSerial && i.Certificate.SerialNumber.Cmp(serial) == 0:
			named = append(named, i.Certificate)
		}
	}
	if len(named) == 0 {
		return nil, fmt.Errorf("%q is neither the role of a key in this home nor a serial; see \"mopsfs ca list\"", operand)
	}
	return named, nil
}
