package ca_test

import (
	"bytes"
	"crypto/x509"
	"strings"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// senderWithTSA returns a home that has had an attestation from another.
func senderWithTSA(t *testing.T) (sender, authority *ca.Home) {
	sender, authority = must(ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now})), must(ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now}))
	must(sender.AddTrust(must(authority.Export())))
	check(t, sender.Attested("http://tsa.invalid", stampBy(authority)))
	return sender, authority
}

func TestExportedTSARootGivesLocalDatesAlone(t *testing.T) {
	sender, authority := senderWithTSA(t)
	export := must(sender.Export())
	for _, file := range [][]byte{export, bytes.ReplaceAll(export, []byte("only: "), []byte("only:\r\n   "))} {
		reader := must(ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now}))
		must(reader.AddTrust(file))
		trust := must(reader.Trust())
		if len(trust.Roots) != 1 || evidence.RootID(trust.Roots[0]) != idOf(sender) || len(trust.Time) != 0 {
			t.Fatalf("%d roots for signing and %d for time", len(trust.Roots), len(trust.Time))
		}
		r := must(reader.Verifier()).Attestation(stampBy(authority), reader.Now())
		if r.State != evidence.Protected || !r.IndependentSince.IsZero() {
			t.Errorf("its timestamp: %+v", r)
		}
		check(t, reader.RemoveTrust(must(reader.FindAnchor(idOf(authority)))))
		if len(must(reader.Trust()).Dates) != 0 {
			t.Error("it cannot be removed")
		}
	}
}

func TestAddConfirmed(t *testing.T) {
	sender, authority := senderWithTSA(t)
	own, tsa := evidence.Fingerprint(idOf(sender)), evidence.Fingerprint(idOf(authority))
	export, unmarked := must(sender.Export()), toPEM(must(sender.Roots())[0], must(authority.Roots())[0])
	forged := bytes.Clone(must(sender.Roots())[0].Raw)
	forged[len(forged)-1] ^= 1
	for _, c := range []struct {
		file                []byte
		signing, timestamps []string
		roots, dates        int
		refusal             string
	}{
		{export, []string{strings.ToUpper(own)}, nil, 1, 0, ""},
		{export, []string{own, tsa}, nil, 1, 1, ""},
		{unmarked, []string{own}, []string{tsa}, 1, 1, ""},
		{export, []string{own[:19]}, nil, 0, 0, "not a whole fingerprint"},
		{export, []string{own, strings.Repeat("0", 24)}, nil, 0, 0, "no root with the fingerprint"},
		{toPEM(&x509.Certificate{Raw: forged}), []string{own}, nil, 0, 0, "no root with the fingerprint"},
	} {
		reader := must(ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now}))
		_, err := reader.AddConfirmed(c.file, c.signing, c.timestamps)
		if c.refusal != "" {
			wantError(t, err, c.refusal)
		} else {
			check(t, err)
		}
		if trust := must(reader.Trust()); len(trust.Roots) != c.roots || len(trust.Dates) != c.dates || len(trust.Time) != 0 {
			t.Errorf("%q and %q: %d roots for signing, %d for dates, %d for time", c.signing, c.timestamps, len(trust.Roots), len(trust.Dates), len(trust.Time))
		}
	}
}
