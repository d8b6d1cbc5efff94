package evidence_test

import (
	"crypto/x509"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/corpus"
	"mopsfs/evidence/internal/testpki"
	"mopsfs/evidence/trustlist"
	"mopsfs/info"
)

// granted returns a service that is qualified from one year until another, or for good if that is 0.
func granted(p *testpki.Party, from, until int) trustlist.Service {
	s := trustlist.Service{Name: p.Subject.CommonName, Certificates: [][]byte{p.Raw}, History: []trustlist.Status{{Since: year(from), Qualified: true}}}
	if until != 0 {
		s.History = slices.Insert(s.History, 0, trustlist.Status{Since: year(until)})
	}
	return s
}

func listOf(services ...trustlist.Service) []*trustlist.List {
	return []*trustlist.List{{Territory: "EE", Sequence: 5, Issued: year(2029), NextUpdate: year(2030), Services: services}}
}

func TestQualified(t *testing.T) {
	w, eu := newWorld(), newWorld()
	bare := eu.tsa.At(2026)
	bare.Enclosed = nil
	for name, c := range map[string]struct {
		services []trustlist.Service
		by       testpki.Stamper
		lack     string
	}{
		"its own key":          {[]trustlist.Service{granted(eu.tsa, 2026, 0)}, eu.tsa.At(2026), ""},
		"its issuer":           {[]trustlist.Service{granted(eu.ca, 2025, 0)}, eu.tsa.At(2026), ""},
		"withdrawn since":      {[]trustlist.Service{granted(eu.tsa, 2025, 2027)}, eu.tsa.At(2026), ""},
		"listed twice":         {[]trustlist.Service{granted(eu.tsa, 2021, 2022), granted(eu.tsa, 2025, 0)}, eu.tsa.At(2026), ""},
		"no certificates":      {[]trustlist.Service{granted(eu.tsa, 2025, 0)}, bare, ""},
		"not yet granted":      {[]trustlist.Service{granted(eu.tsa, 2027, 0)}, eu.tsa.At(2026), `does not have "Test TSA" as qualified on 2026`},
		"withdrawn then":       {[]trustlist.Service{granted(eu.tsa, 2025, 2026)}, eu.tsa.At(2026), "as qualified on 2026"},
		"withdrawn by itself":  {[]trustlist.Service{granted(eu.ca, 2021, 0), granted(eu.tsa, 2021, 2025)}, eu.tsa.At(2026), "as qualified on 2026"},
		"after the list's end": {[]trustlist.Service{granted(eu.tsa, 2025, 0)}, eu.tsa.At(2030), "tells nothing of the time since 2030"},
		"a namesake":           {[]trustlist.Service{granted(newWorld().ca, 2025, 0)}, eu.tsa.At(2026), "not a trusted root"},
		"two levels up":        {[]trustlist.Service{granted(eu.root, 2025, 0)}, eu.tsa.At(2026), "not a trusted root"},
		"not for timestamps":   {[]trustlist.Service{granted(eu.ca, 2025, 0)}, eu.owner.At(2026), "not for timestamping"},
		"the key, certified anew": {
			[]trustlist.Service{granted(eu.tsa, 2025, 0)}, testpki.Root("Thief").Issue("Test TSA", testpki.TSA, testpki.Key(eu.tsa.Key)).At(2026), "not a trusted root",
		},
	} {
		t.Run(name, func(t *testing.T) {
			w.trust.Lists = listOf(c.services...)
			r := w.check(w.record(c.by), 2031)
			if c.lack != "" {
				want(t, r, evidence.Untrusted, 0, c.lack)
			} else {
				want(t, r, evidence.Protected, 2026, "")
			}
			if r.Qualified() != (c.lack == "") || r.Qualified() && r.QualifiedBy.List != "EE no. 5 of 2029-01-01, out of date since 2030-01-01" {
				t.Errorf("got %+v", r.QualifiedBy)
			}
		})
	}
}

func TestQualifiedIsSaidOfTheIndependentDateAlone(t *testing.T) {
	w, eu := newWorld(), newWorld()
	short := eu.ca.Issue("Short", testpki.TSA, testpki.Valid(2020, 2027))
	w.trust.Lists = listOf(granted(eu.ca, 2025, 0))
	renewed := func(first, second testpki.Stamper) *evidence.Record {
		r := w.record(first)
		renew(second, none, r)
		return r
	}
	expect := func(name string, record *evidence.Record, since int, qualified bool) evidence.Result {
		t.Helper()
		r := w.check(record, 2029)
		if r.State != evidence.Protected || !r.IndependentSince.Equal(year(since)) || r.Qualified() != qualified {
			t.Errorf("%s: got %+v", name, r)
		}
		return r
	}
	plain := expect("another came first", renewed(w.tsa.At(2026), eu.tsa.At(2027)), 2026, false)
	first := expect("it came first", renewed(eu.tsa.At(2026), w.tsa.At(2027)), 2026, true)
	expect("it had lapsed", renewed(short.At(2026), w.tsa.At(2028)), 2028, false)
	w.trust.Time = nil
	expect("a local one came first", renewed(w.tsa.At(2026), eu.tsa.At(2027)), 2027, true)

	elsewhere := first
	elsewhere.QualifiedBy = evidence.Qualification{List: "BE no. 1", Service: "Other"}
	if first.Including(plain).Qualified() || plain.Including(first).Qualified() || first.Including(first).QualifiedBy != first.QualifiedBy ||
		first.Including(elsewhere).Including(first).QualifiedBy != (evidence.Qualification{List: "BE no. 1; EE no. 5 of 2029-01-01"}) {
		t.Error("a summary is better than its parts, or does not name their lists")
	}
}

func TestListsVouchForTimestampsAlone(t *testing.T) {
	w, eu := newWorld(), newWorld()
	w.trust.Lists = listOf(granted(eu.ca, 2025, 0))
	want(t, w.check(eu.record(eu.tsa.At(2026)), 2029), evidence.Untrusted, 0, "the signer")

	eu.trust.Lists, eu.trust.Time = w.trust.Lists, nil
	if r := eu.check(eu.wrapped().Records[0], 2031); r.State != evidence.Protected || !r.IndependentSince.IsZero() || r.Qualified() {
		t.Errorf("a notary under a listed issuer gives %+v", r)
	}
}

func TestListedServicesCanBeRevoked(t *testing.T) {
	w, eu := newWorld(), newWorld()
	record := w.record(eu.tsa.At(2026))
	w.trust.Lists = listOf(granted(eu.tsa, 2025, 0))
	w.trust.Known = eu.ca.CRL(testpki.Revocation{Party: eu.tsa, Year: 2028, Reason: testpki.KeyCompromise})
	want(t, w.check(record, 2029), evidence.Untrusted, 0, "key compromise")

	w.trust.Roots = []*x509.Certificate{w.root.Certificate, eu.root.Certificate}
	w.trust.Known = eu.root.CRL(testpki.Revocation{Party: eu.ca, Year: 2028, Reason: testpki.KeyCompromise})
	want(t, w.check(record, 2029), evidence.Untrusted, 0, "key compromise")
}

// TestRealQualifiedTokens judges each at its own time, with no root but the lists.
func TestRealQualifiedTokens(t *testing.T) {
	rows := corpus.Table("trusted-lists")
	if rows == nil || testing.Short() {
		t.Skip("it takes the EU's lists, and a few seconds")
	}
	var trust evidence.Trust
	for _, row := range rows {
		if row["kind"] == "list" && strings.HasPrefix(row["file"], "2025/") && !strings.Contains(row["file"], "lotl") {
			trust.Lists = append(trust.Lists, must(trustlist.Parse(corpus.Files(t, "trusted-lists", row["file"], "")[0], info.Default(), year(2026))))
		}
	}
	verifier := evidence.NewVerifier(trust)
	for _, row := range rows {
		if row["kind"] != "token" {
			continue
		}
		token := evidence.Attestation(corpus.Files(t, "trusted-lists", row["file"], "")[0])
		r := verifier.Attestation(token, must(token.Stamp()).Time.Add(time.Minute))
		got := fmt.Sprintf("2025/%.2s.xml %s", r.QualifiedBy.List, r.QualifiedBy.Service)
		if r.Qualified() != (row["expect"] == "qualified") || r.Qualified() && got != row["by"]+" "+row["service"] {
			t.Errorf("%s: got %s (%s), want %s by %s", row["case"], got, r.Reason, row["expect"], row["service"])
		}
	}
}
