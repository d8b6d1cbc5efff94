package algo

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/asn1"
	"math/big"
	mathrand "math/rand/v2"
	"slices"
	"testing"
	"testing/cryptotest"

	"filippo.io/nistec"
)

var order = elliptic.P256().Params().N

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func pair(r, s *big.Int) []byte { return must(asn1.Marshal([]*big.Int{r, s})) }

func scalar(n *big.Int) []byte { return new(big.Int).Mod(n, order).FillBytes(make([]byte, scalarSize)) }

func product(a, b *big.Int) *big.Int { return new(big.Int).SetBytes(scalar(new(big.Int).Mul(a, b))) }

func plus(a, b *big.Int) *big.Int { return new(big.Int).Add(a, b) }

func inverse(n *big.Int) *big.Int { return new(big.Int).ModInverse(n, order) }

// signed returns a key, a digest and a signature whose check comes to the sum
// u1·G + u2·Q = point. Whoever may choose the key can have any such sum.
func signed(point *nistec.P256Point, u1, u2 *big.Int) (pub *ecdsa.PublicKey, digest []byte, r, s *big.Int) {
	q := must(nistec.NewP256Point().ScalarBaseMult(scalar(new(big.Int).Neg(u1))))
	must(q.ScalarMult(q.Add(q, point), scalar(inverse(u2))))
	r = product(new(big.Int).SetBytes(must(point.BytesX())), big.NewInt(1))
	s = product(r, inverse(u2))
	return must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), q.Bytes())), scalar(product(u1, s)), r, s
}

// pointFrom returns the first point whose x is at least from.
func pointFrom(from *big.Int) *nistec.P256Point {
	for x := from; ; x = plus(x, big.NewInt(1)) {
		if p, err := nistec.NewP256Point().SetBytes(append([]byte{2}, x.FillBytes(make([]byte, scalarSize))...)); err == nil {
			return p
		}
	}
}

func TestTableAtTheEdges(t *testing.T) {
	zero, one, seven := new(big.Int), big.NewInt(1), big.NewInt(7)
	check := func(name string, want bool, pub *ecdsa.PublicKey, digest, sig []byte) {
		t.Helper()
		if ours, theirs := newTable(pub).verify(digest, sig), ecdsa.VerifyASN1(pub, digest, sig); ours != want || theirs != want {
			t.Errorf("%s: the table says %t and crypto/ecdsa %t, want %t", name, ours, theirs, want)
		}
	}
	for name, c := range map[string]struct {
		point  *nistec.P256Point
		u1, u2 *big.Int
	}{
		"x above the order":   {pointFrom(plus(order, one)), seven, seven},
		"a digest of zero":    {pointFrom(one), zero, seven},
		"the largest scalars": {pointFrom(one), plus(order, big.NewInt(-1)), plus(order, big.NewInt(-1))},
		"one term":            {pointFrom(one), seven, new(big.Int).Lsh(one, 255)},
		"equal terms":         {must(nistec.NewP256Point().ScalarBaseMult(scalar(big.NewInt(14)))), seven, one},
	} {
		pub, digest, r, s := signed(c.point, c.u1, c.u2)
		check(name, true, pub, digest, pair(r, s))
	}

	pub, digest, r, s := signed(pointFrom(one), seven, big.NewInt(9))
	good := pair(r, s)
	check("the other s", true, pub, digest, pair(r, new(big.Int).Sub(order, s)))
	check("a long digest", true, pub, append(slices.Clone(digest), 1, 2, 3), good)
	for name, sig := range map[string][]byte{
		"r of zero": pair(zero, s), "s of zero": pair(r, zero), "both zero": pair(zero, zero), "s of the order": pair(r, order),
		"r plus the order": pair(plus(r, order), s), "s plus the order": pair(r, plus(s, order)),
		"a negative s": pair(r, new(big.Int).Neg(s)), "a negative r": pair(new(big.Int).Sub(r, order), s),
		"a third number": must(asn1.Marshal([]*big.Int{r, s, one})), "a byte after it": append(slices.Clone(good), 0),
		"a padded length": slices.Concat(good[:1], []byte{0x81}, good[1:]), "nothing": nil,
	} {
		check(name, false, pub, digest, sig)
	}
	pub, _, r, s = signed(pointFrom(one), zero, seven)
	check("no digest", false, pub, nil, pair(r, s))

	// With Q = G and a digest of −r, the sum is at infinity.
	generator := must(ecdsa.ParseUncompressedPublicKey(elliptic.P256(), nistec.NewP256Point().SetGenerator().Bytes()))
	check("a sum at infinity", false, generator, scalar(big.NewInt(-7)), pair(seven, one))
}

func TestTablesAgreeWithTheStandardLibrary(t *testing.T) {
	cryptotest.SetGlobalRandom(t, 1)
	random := mathrand.New(mathrand.NewPCG(1, 2))
	keys := []*ecdsa.PrivateKey{
		must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)),
		must(ecdsa.GenerateKey(elliptic.P224(), rand.Reader)),
	}
	var tables Tables
	for i := range 600 {
		key, other := &keys[i%3].PublicKey, &keys[(i+1)%3].PublicKey
		digest := make([]byte, []int{20, 32, 48, 64}[i%4])
		must(rand.Read(digest))
		sig := must(ecdsa.SignASN1(rand.Reader, keys[i%3], digest))
		if !tables.verifyECDSA(key, digest, sig) || tables.verifyECDSA(other, digest, sig) {
			t.Fatalf("signature %d is refused with its key, or accepted with another", i)
		}
		damaged := [][]byte{digest, sig}[random.IntN(2)]
		damaged[random.IntN(len(damaged))] ^= 1 << random.IntN(8)
		if ours, theirs := tables.verifyECDSA(key, digest, sig), ecdsa.VerifyASN1(key, digest, sig); ours != theirs {
			t.Fatalf("signature %d with a bit flipped: %t, and from crypto/ecdsa %t", i, ours, theirs)
		}
	}
	if len(tables.keys) != 2 || tables.key(&keys[0].PublicKey).table.Load() == nil {
		t.Errorf("%d keys are known, want the two of P-256, with tables", len(tables.keys))
	}
	for range 3 * maxKeys {
		tables.key(new(ecdsa.PublicKey))
	}
	if len(tables.keys) > maxKeys {
		t.Errorf("%d keys are kept", len(tables.keys))
	}
}
