package protect_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/pem"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect"
	parts "mopsfs/protect/internal/testparts"
)

// ownKey returns a signer that the home trusts, whose certificate lasts so long.
func (s *plainStore) ownKey(lasts time.Duration) *evidence.Signer {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	parts.Must(s, err)
	c := &x509.Certificate{Subject: pkix.Name{CommonName: "Ada"}, NotBefore: s.home.Now(), NotAfter: s.home.Now().Add(lasts), IsCA: true, BasicConstraintsValid: true}
	c.KeyUsage = x509.KeyUsageCertSign | x509.KeyUsageDigitalSignature
	der, err := x509.CreateCertificate(rand.Reader, c, c, key.Public(), key)
	parts.Must(s, err)
	c, err = x509.ParseCertificate(der)
	parts.Must(s, err)
	_, err = s.home.AddTrust(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: der}))
	parts.Must(s, err)
	return &evidence.Signer{Key: key, Chain: []*x509.Certificate{c}}
}

func TestAKeyThatRunsOutSignsNoMore(t *testing.T) {
	s := newPlainStore(t)
	s.reopen(protect.Options{Signer: s.ownKey(40 * parts.Day)})
	expiring := func() string {
		v, err := s.Vitals()
		parts.Must(t, err)
		return v.Expiring
	}
	s.put("d/early", "one")
	s.sync()
	parts.Equal(t, "the notice, 40 days ahead", expiring(), "")
	s.pass(20 * parts.Day)
	parts.Contains(t, expiring(), `"Ada" is valid only until 2020-02-10`)
	s.pass(21 * parts.Day)
	s.put("d/late", "two")
	_, err := s.Top().Sync(t.Context(), protect.SyncOptions{})
	parts.Is(t, err, protect.ErrPending)
	parts.Says(t, err, "new --key")
	s.reopen(protect.Options{Signer: s.ownKey(400 * parts.Day)})
	s.sync()
	for _, at := range []string{".", "d", "d/early", "d/late"} {
		st, err := s.name(at).Status(t.Context(), protect.Check{})
		parts.Must(t, err)
		parts.Equal(t, at+", "+st.Reason, st.State, evidence.Protected)
	}
}

func TestTheEndOfAnAttestersCertificateIsToldAhead(t *testing.T) {
	s := newPlainStore(t)
	s.put("a", "one")
	s.sync()
	v, err := s.Vitals()
	parts.Must(t, err)
	s.home.SetClock(v.NextExpiry.Add(-10 * parts.Day))
	v, err = s.Vitals()
	parts.Must(t, err)
	parts.Contains(t, v.Expiring, "proofs lapse on")
}
