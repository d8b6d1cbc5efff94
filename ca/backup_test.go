package ca_test

import (
	"crypto"
	"crypto/x509"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/ca"
)

func backUp(t *testing.T, h *ca.Home) {
	t.Helper()
	check(t, must(h.BeginBackup())(h.Now()))
	wantDue(t, h)
}

func wantDue(t *testing.T, h *ca.Home, reasons ...string) {
	t.Helper()
	b := must(reopen(h).Backup())
	if !slices.EqualFunc(b.Due, reasons, strings.Contains) || b.Urgent != (len(reasons) > 0) {
		t.Fatalf("got %+v, want it due for %q", b, reasons)
	}
}

func writeFile(t *testing.T, h *ca.Home, name, text string) {
	t.Helper()
	check(t, h.UpdateFile(name, func([]byte) ([]byte, error) { return []byte(text), nil }))
}

func TestFirstBackupIsUrgentOnlyWithAReplicaOrASecondRoot(t *testing.T) {
	c := new(clock)
	h, other := newHome(t, c), newHome(t, c)
	must(h.AddTrust(must(other.Export())))
	wantDue(t, h) // it only verifies

	must(h.Signer(crypto.SHA256))
	if b := must(h.Backup()); len(b.Due) != 1 || b.Urgent || !b.Made.IsZero() {
		t.Errorf("with its first keys: %+v", b)
	}
	writeFile(t, h, "replicas/a.json", `{"url": "/mnt/second"}`)
	wantDue(t, h, "no backup")

	c.pass(5 * year)
	must(other.Signer(crypto.SHA256))
	wantDue(t, other, "no backup")
}

func TestBackupIsDueForWhatARestoreNeeds(t *testing.T) {
	c := new(clock)
	h, other := newHome(t, c), newHome(t, c)
	signer := must(h.Signer(crypto.SHA256))
	theirs := must(other.Signer(crypto.SHA256))
	revoke := func(h *ca.Home, leaf *x509.Certificate, reason ca.Reason) {
		check(t, h.Revoke([]*x509.Certificate{leaf}, reason, time.Time{}))
	}
	backUp(t, h)
	for _, step := range []struct {
		do  func()
		due []string
	}{
		{func() { c.pass(year + day); must(h.Signer(crypto.SHA256)) }, nil},
		{func() { must(h.Gather(t.Context(), signer.Chain)) }, nil},
		{func() { writeFile(t, h, "stores/a.json", "{}") }, nil},
		{func() { must(h.AddTrust(must(other.Export()))) }, []string{"more is trusted"}},
		{func() { must(h.AddTrustFor(ca.ForTime, must(other.Export()))) }, []string{"more is trusted"}},
		{func() { must(h.AddTrust(must(other.Gather(t.Context(), theirs.Chain)).CRLs[0])) }, nil},
		{func() { revoke(other, theirs.Chain[0], ca.Superseded); must(h.AddTrust(must(other.Export()))) }, []string{"revoked"}},
		{func() { check(t, h.RemoveTrust(must(h.FindAnchor(idOf(other))), ca.ForTime)) }, []string{"withdrawn"}},
		{func() { revoke(h, signer.Chain[0], ca.Superseded) }, []string{"revoked"}},
		{func() { revoke(h, signer.Chain[0], ca.KeyCompromise) }, []string{"revoked"}},
		{func() { writeFile(t, h, "replicas/a.json", `{"url": "/mnt/a", "shipped": 1}`) }, []string{"address"}},
		{func() { writeFile(t, h, "replicas/a.json", `{"url": "/mnt/a", "shipped": 2}`) }, nil},
		{func() { writeFile(t, h, "stores/key", "unused") }, nil},
		{func() {
			writeFile(t, h, "replicas/a.json", `{"url": "/mnt/a", "others": [{"url": "/mnt/b", "encrypt": true}]}`)
		}, []string{"address"}},
		{func() { writeFile(t, h, "stores/key", "another") }, []string{"key of an encrypted replica"}},
		{func() { writeFile(t, h, "replicas/a.json", "null") }, nil},
		{func() { writeFile(t, h, "log/key", "secret") }, []string{"a log"}},
		{func() { check(t, h.Configure(func(s *ca.Settings) { s.URL = "http://127.0.0.1:1" })) }, []string{"issuing key"}},
		{func() { c.pass(4 * year); must(h.Signer(crypto.SHA256)) }, []string{"new root"}},
	} {
		step.do()
		wantDue(t, h, step.due...)
		backUp(t, h)
	}
	if made := must(h.Backup()).Made; !made.Equal(h.Now()) {
		t.Errorf("the backup was made at %v, not %v", h.Now(), made)
	}
}

func TestChangeDuringABackupIsNotInIt(t *testing.T) {
	h := newHome(t, new(clock))
	finish := must(h.BeginBackup())
	must(h.Signer(crypto.SHA256))
	check(t, finish(h.Now()))
	wantDue(t, h, "new root")

	writeFile(t, h, "backup.json", "damaged")
	if b := must(h.Backup()); !b.Made.IsZero() || len(b.Due) == 0 {
		t.Errorf("with a damaged record: %+v", b)
	}
	backUp(t, h)
}
