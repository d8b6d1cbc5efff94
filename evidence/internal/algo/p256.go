package algo

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/fips140"
	"math/big"
	"sync"
	"sync/atomic"

	"filippo.io/nistec"
	"golang.org/x/crypto/cryptobyte"
	"golang.org/x/crypto/cryptobyte/asn1"
)

const (
	// tableAfter is how often a key is used before it gets a table, which takes
	// as long to make as some fifty checks.
	tableAfter = 128
	// maxKeys is the number of keys at which Tables start afresh. A table has 783 KB.
	maxKeys = 16
)

// Tables speed up the checking of many signatures by one P-256 key, as those of
// a store are. The zero value is ready, and is safe for concurrent use. With a
// nil one, as for every other key, crypto/ecdsa does the checking.
type Tables struct {
	mu   sync.Mutex
	keys map[*ecdsa.PublicKey]*usedKey
}

type usedKey struct {
	uses  atomic.Int64
	table atomic.Pointer[table]
}

// verifyECDSA is ecdsa.VerifyASN1.
func (t *Tables) verifyECDSA(pub *ecdsa.PublicKey, digest, sig []byte) bool {
	if t != nil && pub.Curve == elliptic.P256() && !fips140.Enabled() {
		key := t.key(pub)
		if key.uses.Add(1) == tableAfter {
			key.table.Store(newTable(pub))
		}
		if table := key.table.Load(); table != nil {
			return table.verify(digest, sig)
		}
	}
	return ecdsa.VerifyASN1(pub, digest, sig)
}

func (t *Tables) key(pub *ecdsa.PublicKey) *usedKey {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.keys[pub] == nil {
		if t.keys == nil || len(t.keys) >= maxKeys {
			t.keys = map[*ecdsa.PublicKey]*usedKey{}
		}
		t.keys[pub] = new(usedKey)
	}
	return t.keys[pub]
}

const scalarSize = 32

// A table holds b·256^i·Q at [i][b-1], for a public key Q. Any multiple of Q is
// then a sum of 32 points. Nothing in a check is secret, so its time may vary.
type table [scalarSize][255]nistec.P256Point

// newTable returns nil unless the key is a point of the curve other than infinity.
func newTable(pub *ecdsa.PublicKey) *table {
	encoded, err := pub.Bytes()
	if err != nil {
		return nil
	}
	unit, err := nistec.NewP256Point().SetBytes(encoded)
	if err != nil || unit.IsInfinity() == 1 {
		return nil
	}
	t := new(table)
	for i := range t {
		row := &t[i]
		row[0].Set(unit)
		for b := 1; b < len(row); b++ {
			row[b].Add(&row[b-1], unit)
		}
		unit.Add(&row[len(row)-1], unit)
	}
	return t
}

// verify follows FIPS 186-5, section 6.4.2.
func (t *table) verify(digest, sig []byte) bool {
	order := elliptic.P256().Params().N
	r, s, ok := parseECDSA(sig)
	if !ok || len(digest) == 0 || r.Sign() <= 0 || s.Sign() <= 0 || r.Cmp(order) >= 0 || s.Cmp(order) >= 0 {
		return false
	}
	inverse := new(big.Int).ModInverse(s, order)
	overS := func(n *big.Int) []byte {
		product := new(big.Int).Mul(n, inverse)
		return product.Mod(product, order).FillBytes(make([]byte, scalarSize))
	}
	sum, err := nistec.NewP256Point().ScalarBaseMult(overS(new(big.Int).SetBytes(digest[:min(len(digest), scalarSize)])))
	if err != nil {
		return false
	}
	terms := make([]nistec.P256Point, 0, scalarSize) // fetched first, so that the waits for memory overlap
	for i, b := range overS(r) {
		if b != 0 {
			terms = append(terms, t[scalarSize-1-i][b-1])
		}
	}
	for i := range terms {
		sum.Add(sum, &terms[i])
	}
	encoded, err := sum.BytesX() // which fails at infinity
	if err != nil {
		return false
	}
	x := new(big.Int).SetBytes(encoded)
	return x.Mod(x, order).Cmp(r) == 0
}

// parseECDSA reads an Ecdsa-Sig-Value in DER (RFC 3279, section 2.2.3).
func parseECDSA(sig []byte) (r, s *big.Int, ok bool) {
	r, s = new(big.Int), new(big.Int)
	outer := cryptobyte.String(sig)
	var pair cryptobyte.String
	return r, s, outer.ReadASN1(&pair, asn1.SEQUENCE) && pair.ReadASN1Integer(r) && pair.ReadASN1Integer(s) && pair.Empty() && outer.Empty()
}
