package ca

import (
	"crypto/sha256"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"slices"
	"strings"

	"golang.org/x/crypto/ocsp"
)

// An inventory has the fingerprints of all in a home that a restore needs, and
// cannot make or fetch again.
type inventory map[inventoryKind][]string

type inventoryKind string

const (
	ownRoots           inventoryKind = "roots"
	ownIntermediates   inventoryKind = "intermediates" // only they can vouch for, or revoke, their leaves
	serviceKeys        inventoryKind = "service_keys"
	trusted            inventoryKind = "trusted"
	revocations        inventoryKind = "revocations"
	removedAuthorities inventoryKind = "removed_authorities"
	replicaPlaces      inventoryKind = "replicas"
	encryptedPlaces    inventoryKind = "encrypted_replicas"
	replicaKeys        inventoryKind = "replica_keys"
)

func (v inventory) add(kind inventoryKind, format string, args ...any) {
	v[kind] = append(v[kind], fmt.Sprintf("%.16x", sha256.Sum256(fmt.Appendf(nil, format, args...))))
}

// exceeds reports whether v has something of a kind that other lacks.
func (v inventory) exceeds(other inventory, kind inventoryKind) bool {
	return slices.ContainsFunc(v[kind], func(item string) bool { return !slices.Contains(other[kind], item) })
}

func (h *Home) inventory() (inventory, error) {
	s, err := h.sources()
	if err != nil {
		return nil, err
	}
	v := inventory{}
	for _, e := range s.ledger.Entries {
		switch e.Role {
		case Root:
			v.add(ownRoots, "%x", e.DER)
		case Intermediate:
			v.add(ownIntermediates, "%x", e.DER)
		}
		if r := e.Revoked; r != nil {
			v.add(revocations, "%s %s %d", e.serial(), r.Reason, r.Since.Unix())
		}
	}
	for _, anchor := range s.added.anchors() {
		v.add(trusted, "%s", anchor.ID)
		for _, use := range anchor.Uses {
			v.add(trusted, "%s for %s", anchor.ID, use)
		}
	}
	for _, name := range s.added.RemovedAuthorities {
		v.add(removedAuthorities, "%s", name)
	}
	for _, der := range s.added.Intermediates {
		v.add(trusted, "%x", der)
	}
	for territory, list := range s.lists.Lists {
		if list.ByUser { // the others can be fetched again
			v.add(trusted, "the list of %s", territory)
		}
	}
	v.addRevocations(s)
	return v, v.addFiles(os.DirFS(h.dir))
}

// addRevocations adds those by others. A later edition of a CRL or an OCSP answer
// that revokes nothing more is the same item.
func (v inventory) addRevocations(s sources) {
	for _, der := range s.added.CRLs {
		list, err := x509.ParseRevocationList(der)
		if err != nil {
			v.add(revocations, "%x", der)
			continue
		}
		var entries []string
		for _, e := range list.RevokedCertificateEntries {
			entries = append(entries, string(e.Raw))
		}
		if len(entries) > 0 {
			slices.Sort(entries)
			v.add(revocations, "%x %x", list.RawIssuer, entries)
		}
	}
	for _, der := range s.added.OCSP {
		answer, err := ocsp.ParseResponse(der, nil)
		if err != nil {
			v.add(revocations, "%x", der)
		} else if answer.Status == ocsp.Revoked {
			v.add(revocations, "%x %d %d", answer.SerialNumber, answer.RevocationReason, answer.RevokedAt.Unix())
		}
	}
	for key := range s.gathered.Items {
		if strings.HasSuffix(key, " revoked") {
			v.add(revocations, "%s", key)
		}
	}
}

// Package protect keeps in replicasDir the addresses of replicas, beside how far
// each has got. The keys of those that are encrypted derive from storesKey.
const (
	replicasDir = "replicas"
	storesKey   = storesDir + "/key"
)

// addFiles adds what other packages keep in the home.
func (v inventory) addFiles(home fs.FS) error {
	policyKeys, _ := fs.Glob(home, "info/*.pem") // the pattern is sound
	for _, name := range append(policyKeys, "log/key", "witness/key", storesKey) {
		key, err := fs.ReadFile(home, name)
		switch {
		case errors.Is(err, fs.ErrNotExist):
		case err != nil:
			return err
		case name == storesKey:
			v.add(replicaKeys, "%x", key)
		default:
			v.add(serviceKeys, "%x", key)
		}
	}
	return fs.WalkDir(home, replicasDir, func(name string, e fs.DirEntry, err error) error {
		var data []byte
		if err == nil && !e.IsDir() && !strings.HasPrefix(e.Name(), ".") {
			data, err = fs.ReadFile(home, name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		v.addPlaces(data)
		return err
	})
}

// addPlaces adds each object with a "url" in JSON text, at any depth.
func (v inventory) addPlaces(text json.RawMessage) {
	var place struct {
		URL, Endpoint string
		Encrypt       bool
	}
	if json.Unmarshal(text, &place) == nil && place.URL != "" {
		v.add(replicaPlaces, "%q %q", place.URL, place.Endpoint)
		if place.Encrypt {
			v.add(encryptedPlaces, "%q %q", place.URL, place.Endpoint)
		}
	}
	var fields map[string]json.RawMessage
	var inner []json.RawMessage
	_, _ = json.Unmarshal(text, &fields), json.Unmarshal(text, &inner) // it is at most one of them
	for _, field := range fields {
		inner = append(inner, field)
	}
	for _, value := range inner {
		v.addPlaces(value)
	}
}
