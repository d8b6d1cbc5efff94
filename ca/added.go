package ca

import (
	"bytes"
	"crypto/sha256"
	"crypto/x509"
	"encoding/hex"
	"fmt"
	"slices"

	"mopsfs/evidence"
)

// A Use is what a root is trusted for.
type Use string

// The uses.
const (
	// ForSigning lets a root vouch for signers. The proofs of its attesters hold,
	// but their dates are not independent.
	ForSigning Use = "signing"
	// ForTime makes the dates of a root's attesters, or of a log, independent.
	ForTime Use = "time"
)

func checkUses(uses []Use) error {
	for _, use := range uses {
		if use != ForSigning && use != ForTime {
			return fmt.Errorf("a root is trusted for %s or for %s, not for %q", ForSigning, ForTime, use)
		}
	}
	return nil
}

// added is what the home was told to trust: DER, and the policies of logs.
type added struct {
	Version       int      `json:"version"` // zero in a file from before roots had uses
	Roots         [][]byte `json:"roots"`   // for signing
	TimeRoots     [][]byte `json:"time_roots,omitempty"`
	DateRoots     [][]byte `json:"date_roots,omitempty"` // see evidence.Trust.Dates
	Intermediates [][]byte `json:"intermediates"`
	CRLs          [][]byte `json:"crls"`
	OCSP          [][]byte `json:"ocsp,omitempty"`
	Logs          []string `json:"logs,omitempty"`
	TimeLogs      []string `json:"time_logs,omitempty"` // among Logs
	// ByAttester and ByStore have the IDs of those Roots and Logs that are chosen
	// for time once the attester at an address, or a store, is seen to use them.
	ByAttester map[string][]string `json:"time_if_attester_uses,omitempty"`
	ByStore    map[string][]string `json:"time_if_store_uses,omitempty"`
	// RemovedAuthorities are names of public TSAs; Exported, IDs for [Home.ExportWith].
	RemovedAuthorities []string `json:"removed_authorities,omitempty"`
	Exported           []string `json:"exported,omitempty"`

	roots, timeRoots, dateRoots []*x509.Certificate // as read; a change leaves them behind
}

func parseAdded(b []byte) (*added, error) {
	a, err := parseJSON[added](b)
	switch {
	case err != nil:
		return nil, err
	case b == nil:
		a.Version = latestVersion
	case a.Version > latestVersion:
		return nil, fmt.Errorf("it has format version %d, and this program knows only up to %d", a.Version, latestVersion)
	}
	if a.ByAttester == nil {
		a.ByAttester = map[string][]string{}
	}
	if a.ByStore == nil {
		a.ByStore = map[string][]string{}
	}
	if a.roots, err = parseRoots(a.Roots); err == nil {
		a.timeRoots, err = parseRoots(a.TimeRoots)
	}
	if err == nil {
		a.dateRoots, err = parseRoots(a.DateRoots)
	}
	return a, err
}

func parseRoots(list [][]byte) ([]*x509.Certificate, error) {
	var roots []*x509.Certificate
	for _, der := range list {
		root, err := evidence.ParseCertificate(der)
		if err != nil {
			return nil, err
		}
		roots = append(roots, root)
	}
	return roots, nil
}

// logID is to the policy of a log what [evidence.RootID] is to a root.
func logID(policy string) string {
	sum := sha256.Sum256([]byte(policy))
	return hex.EncodeToString(sum[:])
}

// AddTrust is [Home.AddTrustFor] with [ForSigning].
func (h *Home) AddTrust(b []byte) (added int, err error) { return h.AddTrustFor(ForSigning, b) }

// AddTrustFor makes the home believe what [ExtendTrust] finds in b. Roots keep
// any use that they have already, and the home's own are passed over. It returns
// how many certificates, CRLs and logs were new to it, or new in that use.
func (h *Home) AddTrustFor(use Use, b []byte) (added int, err error) {
	var t evidence.Trust
	if err := ExtendTrustFor(use, &t, b); err != nil {
		return 0, err
	}
	return h.addTrust(t)
}

// ExtendTrustFor is [ExtendTrust] for roots and logs of the given use.
func ExtendTrustFor(use Use, t *evidence.Trust, b []byte) error {
	if err := checkUses([]Use{use}); err != nil {
		return err
	}
	if use == ForSigning {
		return ExtendTrust(t, b)
	}
	timed := evidence.Trust{Roots: t.Time, Logs: t.TimeLogs, Known: t.Known}
	err := ExtendTrust(&timed, b)
	t.Time, t.TimeLogs, t.Known = slices.Concat(timed.Roots, timed.Dates), timed.Logs, timed.Known
	return err
}

func (h *Home) addTrust(t evidence.Trust) (int, error) {
	var own *ledger
	// A home that someone has told whom to trust is in use, and so is from now
	// on either real or a simulation.
	if err := h.changeLedger(func(l *ledger) error { own = l; return nil }); err != nil {
		return 0, err
	}
	n := 0
	err := h.changeAdded(func(a *added) error {
		n = a.add(t, own)
		return nil
	})
	if err != nil {
		return 0, err
	}
	return n, nil
}

// add returns how much of t is new. It passes over what is the home's own.
func (a *added) add(t evidence.Trust, own *ledger) (n int) {
	add := func(list *[][]byte, items ...[]byte) {
		for _, der := range items {
			if !holds(*list, der) && own.latest(func(e *entry) bool { return bytes.Equal(e.DER, der) }) == nil {
				*list, n = append(*list, der), n+1
			}
		}
	}
	for _, root := range t.Roots {
		add(&a.Roots, root.Raw)
	}
	for _, root := range t.Time {
		add(&a.TimeRoots, root.Raw)
	}
	for _, root := range t.Dates {
		if !holds(a.Roots, root.Raw) && !holds(a.TimeRoots, root.Raw) {
			add(&a.DateRoots, root.Raw)
		}
	}
	add(&a.Intermediates, t.Known.Certificates...)
	add(&a.CRLs, t.Known.CRLs...)
	add(&a.OCSP, t.Known.OCSP...)
	for _, policy := range t.Logs {
		if include(&a.Logs, string(policy)) {
			n++
		}
	}
	for _, policy := range t.TimeLogs {
		include(&a.Logs, string(policy))
		if include(&a.TimeLogs, string(policy)) {
			n++
		}
	}
	return n
}

// include adds item to the list unless it is there, and reports whether it did.
func include(list *[]string, item string) bool {
	absent := !slices.Contains(*list, item)
	if absent {
		*list = append(*list, item)
	}
	return absent
}

// changeAdded changes what the home trusts. Before it writes a root for time
// alone, it moves the home to the format version that has those.
func (h *Home) changeAdded(change func(*added) error) error {
	return h.added.Change(func(a *added) error {
		if err := h.offerToStores(a); err != nil { // in case opening could not write it
			return err
		}
		if err := change(a); err != nil {
			return err
		}
		if !slices.ContainsFunc(a.TimeRoots, func(der []byte) bool { return !holds(a.Roots, der) }) {
			return nil
		}
		return h.changeLedger(func(l *ledger) error { l.Version = latestVersion; return nil })
	})
}
