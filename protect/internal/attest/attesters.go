package attest

import (
	"cmp"
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"sync"
	"sync/atomic"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/notary"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/tsa"
)

// Attesters are the clients of the attesters that a store's settings name.
type Attesters struct {
	home     *ca.Home
	ledger   *ledger.Ledger
	failures atomic.Int64

	clientsMu sync.Mutex
	clients   map[ledger.Attester]evidence.Attester // made so far
}

// NewAttesters returns the attesters of a store. It contacts none.
func NewAttesters(home *ca.Home, l *ledger.Ledger) *Attesters {
	return &Attesters{home: home, ledger: l, clients: map[ledger.Attester]evidence.Attester{}}
}

// Failures returns how many requests have failed.
func (a *Attesters) Failures() int64 { return a.failures.Load() }

// A Choice changes a store's settings. What is nil or empty stays as it is.
type Choice struct {
	TSAs        []string
	Notary, Log string
	Folders     evidence.Structure
}

// Configure records changed settings. It is called while no request is being made.
func (a *Attesters) Configure(c Choice) (err error) {
	old := a.ledger.Settings()
	settings := old
	if len(settings.Hashes) == 0 {
		settings.Hashes, settings.Folders = []crypto.Hash{a.home.Hash()}, evidence.SLS
	}
	settings.Folders = cmp.Or(c.Folders, settings.Folders)
	if c.TSAs != nil {
		settings.TSAs = c.TSAs
	}
	if slices.ContainsFunc(c.TSAs, func(u string) bool { return !slices.Contains(old.TSAs, u) }) {
		settings.Anchor = a.ledger.Next()
	}
	if c.Notary != "" {
		settings.Notary, err = a.rememberNotary(c.Notary)
	}
	if c.Log != "" && err == nil {
		settings.Log, err = tsa.Remember(a.home, tsa.Endpoint{URL: c.Log})
	}
	if err != nil {
		return err
	}
	a.clientsMu.Lock()
	clear(a.clients)
	a.clientsMu.Unlock()
	if len(old.Hashes) > 0 && settings.Folders == old.Folders && slices.Equal(settings.TSAs, old.TSAs) &&
		settings.Notary == old.Notary && settings.Log == old.Log {
		return nil
	}
	return a.ledger.SetSettings(settings)
}

// Revert goes back to the former notary and log, unless the present one has ever
// answered, and so is no mistake. It is called while no request is being made.
func (a *Attesters) Revert(former ledger.Settings) error {
	now := a.ledger.Settings()
	settings := now
	if !a.home.HasHeard(now.Notary) {
		settings.Notary = former.Notary
	}
	if !a.home.HasHeard(now.Log) {
		settings.Log = former.Log
	}
	if settings.Notary == now.Notary && settings.Log == now.Log {
		return nil
	}
	a.clientsMu.Lock()
	clear(a.clients)
	a.clientsMu.Unlock()
	return a.ledger.SetSettings(settings)
}

func notaryFile(address string) string {
	return fmt.Sprintf("notaries/%.12x", sha256.Sum256([]byte(address)))
}

// rememberNotary keeps an address in the home, and returns it without credentials.
func (a *Attesters) rememberNotary(address string) (string, error) {
	if address == tsa.LocalName {
		return "", nil
	}
	if _, err := notary.Dial(a.home, address); err != nil {
		return "", err
	}
	u, err := url.Parse(address)
	if err != nil || u.User == nil {
		return address, err
	}
	u.User = nil
	return u.String(), a.home.UpdateFile(notaryFile(u.String()), func([]byte) ([]byte, error) { return []byte(address), nil })
}

// Client returns the store's attester of a kind.
func (a *Attesters) Client(kind ledger.Attester) (client evidence.Attester, err error) {
	a.clientsMu.Lock()
	defer a.clientsMu.Unlock()
	if client := a.clients[kind]; client != nil {
		return client, nil
	}
	client, err = a.dial(kind)
	if err == nil {
		a.clients[kind] = client
	}
	return client, err
}

func (a *Attesters) dial(kind ledger.Attester) (evidence.Attester, error) {
	switch settings := a.ledger.Settings(); {
	case kind == rules.TSA && len(settings.TSAs) == 0:
		return tsa.Local(a.home), nil
	case kind == rules.TSA:
		return tsa.Dial(a.home, settings.TSAs)
	case kind == rules.Notary && settings.Notary == "":
		return notary.Attester(notary.Local(a.home)), nil
	case kind == rules.Notary:
		withCredentials, _ := a.home.ReadFile(notaryFile(settings.Notary)) // most have none
		n, err := notary.Dial(a.home, cmp.Or(string(withCredentials), settings.Notary))
		if err != nil {
			return nil, err
		}
		return notary.Attester(n), nil
	case kind == rules.WVM && settings.Log == "":
		return nil, errors.New("the store knows no witnessed log: give its address with --log")
	case kind == rules.WVM:
		return tsa.DialLog(a.home, settings.Log)
	}
	return nil, fmt.Errorf("%q is no attester: there are tsa, notary and wvm", kind)
}
