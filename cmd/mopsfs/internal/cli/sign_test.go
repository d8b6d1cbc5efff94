package cli

import (
	"crypto"
	"crypto/ed25519"
	"testing"

	"mopsfs/ca"
	"mopsfs/info"
)

func TestSignUsesAHashThatSuitsTheKey(t *testing.T) {
	for kind, want := range map[info.Key]crypto.Hash{
		{Scheme: info.ECDSA, Bits: 256}: crypto.SHA256,
		{Scheme: info.MLDSA, Bits: 44}:  crypto.SHA256,
		{Scheme: info.MLDSA, Bits: 65}:  crypto.SHA384,
		{Scheme: info.MLDSA, Bits: 87}:  crypto.SHA512,
	} {
		key, err := ca.GenerateKey(kind)
		if err != nil {
			t.Fatal(err)
		}
		if got := hashFor(key.Public(), crypto.SHA256); got != want {
			t.Errorf("%v signs under %v, want %v", kind, got, want)
		}
		if got := hashFor(key.Public(), crypto.SHA512); got != crypto.SHA512 {
			t.Errorf("%v lowers the home's SHA-512 to %v", kind, got)
		}
	}
	if got := hashFor(make(ed25519.PublicKey, ed25519.PublicKeySize), crypto.SHA256); got != crypto.SHA512 {
		t.Errorf("Ed25519 signs under %v", got)
	}
}
