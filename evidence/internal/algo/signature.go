package algo

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/mldsa"
	"crypto/rand"
	"crypto/rsa"
	"crypto/x509"
	"errors"
	"fmt"
	"math/big"

	"mopsfs/evidence/internal/ber"
	"mopsfs/info"
)

// ErrBadSignature is the error of a signature that does not match.
var ErrBadSignature = errors.New("the signature is wrong")

// A Signature is a signature algorithm with its parameters.
type Signature struct {
	Scheme info.Scheme
	Hash   crypto.Hash // zero for schemes that sign the message itself
	mask   crypto.Hash // that of the mask function, for RSA-PSS alone
	level  int         // the ML-DSA parameter set
}

// PSS returns RSA-PSS with h for both the message and the mask.
func PSS(h crypto.Hash) Signature { return Signature{Scheme: info.RSAPSS, Hash: h, mask: h} }

type namedSignature struct {
	oid []byte
	Signature
}

func pkcs1(n int) []byte    { return ber.ObjectID(1, 2, 840, 113549, 1, 1, n) }
func x962(n ...int) []byte  { return ber.ObjectID(append([]int{1, 2, 840, 10045}, n...)...) }
func nistSign(n int) []byte { return ber.ObjectID(2, 16, 840, 1, 101, 3, 4, 3, n) }

var (
	oidPSS  = pkcs1(10)
	oidMGF1 = pkcs1(8)

	signatures = []namedSignature{
		{pkcs1(1), Signature{Scheme: info.RSA}},
		{pkcs1(4), Signature{Scheme: info.RSA, Hash: crypto.MD5}},
		{pkcs1(5), Signature{Scheme: info.RSA, Hash: crypto.SHA1}},
		{pkcs1(11), Signature{Scheme: info.RSA, Hash: crypto.SHA256}},
		{pkcs1(12), Signature{Scheme: info.RSA, Hash: crypto.SHA384}},
		{pkcs1(13), Signature{Scheme: info.RSA, Hash: crypto.SHA512}},
		{pkcs1(14), Signature{Scheme: info.RSA, Hash: crypto.SHA224}},
		{pkcs1(15), Signature{Scheme: info.RSA, Hash: crypto.SHA512_224}},
		{pkcs1(16), Signature{Scheme: info.RSA, Hash: crypto.SHA512_256}},
		{nistSign(13), Signature{Scheme: info.RSA, Hash: crypto.SHA3_224}},
		{nistSign(14), Signature{Scheme: info.RSA, Hash: crypto.SHA3_256}},
		{nistSign(15), Signature{Scheme: info.RSA, Hash: crypto.SHA3_384}},
		{nistSign(16), Signature{Scheme: info.RSA, Hash: crypto.SHA3_512}},
		{x962(2, 1), Signature{Scheme: info.ECDSA}},
		{x962(4, 1), Signature{Scheme: info.ECDSA, Hash: crypto.SHA1}},
		{x962(4, 3, 1), Signature{Scheme: info.ECDSA, Hash: crypto.SHA224}},
		{x962(4, 3, 2), Signature{Scheme: info.ECDSA, Hash: crypto.SHA256}},
		{x962(4, 3, 3), Signature{Scheme: info.ECDSA, Hash: crypto.SHA384}},
		{x962(4, 3, 4), Signature{Scheme: info.ECDSA, Hash: crypto.SHA512}},
		{nistSign(9), Signature{Scheme: info.ECDSA, Hash: crypto.SHA3_224}},
		{nistSign(10), Signature{Scheme: info.ECDSA, Hash: crypto.SHA3_256}},
		{nistSign(11), Signature{Scheme: info.ECDSA, Hash: crypto.SHA3_384}},
		{nistSign(12), Signature{Scheme: info.ECDSA, Hash: crypto.SHA3_512}},
		{ber.ObjectID(1, 3, 101, 112), Signature{Scheme: info.Ed25519}},
		{nistSign(17), Signature{Scheme: info.MLDSA, level: 44}},
		{nistSign(18), Signature{Scheme: info.MLDSA, level: 65}},
		{nistSign(19), Signature{Scheme: info.MLDSA, level: 87}},
	}
)

// ParseSignature reads the AlgorithmIdentifier of a signature. CMS may name
// only the key's algorithm there; the hash is then digest.
func ParseSignature(id ber.Value, digest crypto.Hash) (Signature, error) {
	oid, params, err := split(id)
	if err != nil {
		return Signature{}, err
	}
	if oid.Is(oidPSS) {
		return parsePSS(params)
	}
	for _, known := range signatures {
		if !oid.Is(known.oid) {
			continue
		}
		s := known.Signature
		if s.Hash == 0 && s.prehashed() {
			if s.Hash = digest; digest == 0 {
				return s, UnsupportedError("a signature algorithm that names no hash")
			}
		}
		return s, noParameters(params)
	}
	return Signature{}, UnsupportedError("signature " + oid.OIDString())
}

func (s Signature) prehashed() bool { return s.Scheme != info.Ed25519 && s.Scheme != info.MLDSA }

// parsePSS reads RSASSA-PSS-params (RFC 4055, section 3.1).
func parsePSS(params ber.Value) (Signature, error) {
	s := Signature{Scheme: info.RSAPSS, Hash: crypto.SHA1, mask: crypto.SHA1}
	r := ber.Read(params, ber.Sequence)
	var err error
	if v, ok := r.Optional(ber.Context(0)); ok {
		s.Hash, err = ParseHash(r.Inside(v).Next(ber.Sequence))
		r.Fail(err)
	}
	if v, ok := r.Optional(ber.Context(1)); ok {
		mgf := r.Inside(v).Enter(ber.Sequence)
		if oid := mgf.Next(ber.OID); !oid.Is(oidMGF1) {
			r.Fail(UnsupportedError("RSA-PSS mask function " + oid.OIDString()))
		}
		s.mask, err = ParseHash(mgf.Next(ber.Sequence))
		r.Fail(err)
	}
	r.Optional(ber.Context(2)) // the salt's length, which the signature shows
	if v, ok := r.Optional(ber.Context(3)); ok && !r.Inside(v).Any().Is(ber.Encode(ber.Integer, []byte{1})) {
		r.Fail(UnsupportedError("RSA-PSS with another trailer than 0xbc"))
	}
	if r.Err() != nil && !Unsupported(r.Err()) {
		return s, UnsupportedError("RSA-PSS with parameters that cannot be read")
	}
	return s, r.Err()
}

// Verify checks sig over message with the key of c, and returns that key's
// description for the policy. Tables may be nil.
func (s Signature) Verify(c *x509.Certificate, message, sig []byte, tables *Tables) (info.Key, error) {
	if s.prehashed() {
		message = Sum(s.Hash, message)
	}
	return s.verify(c, message, sig, tables)
}

// VerifyDigest is Verify for a message of which only the hash under s.Hash is at hand.
func (s Signature) VerifyDigest(c *x509.Certificate, digest, sig []byte, tables *Tables) (info.Key, error) {
	if !s.prehashed() {
		return info.Key{}, UnsupportedError("a signature over content that is not hashed first")
	}
	return s.verify(c, digest, sig, tables)
}

// verify takes the message's hash, if the scheme has one.
func (s Signature) verify(c *x509.Certificate, message, sig []byte, tables *Tables) (key info.Key, err error) {
	pub := c.PublicKey
	if pub == nil {
		if pub, err = ParsePublicKey(c.RawSubjectPublicKeyInfo); err != nil {
			return key, err
		}
	}
	key, known := info.KeyOf(pub)
	if large, ok := pub.(*rsaKey); ok {
		key, known = info.Key{Scheme: info.RSA, Bits: large.N.BitLen()}, true
	}
	if !known {
		return key, UnsupportedError("public key " + c.PublicKeyAlgorithm.String())
	}
	if key.Scheme == info.RSA && s.Scheme == info.RSAPSS {
		key.Scheme = info.RSAPSS
	}
	if key.Scheme != s.Scheme || s.level != 0 && s.level != key.Bits {
		return key, fmt.Errorf("%w: its algorithm does not fit the key", ErrBadSignature)
	}
	switch pub := pub.(type) {
	case *rsa.PublicKey:
		return key, (&rsaKey{pub.N, big.NewInt(int64(pub.E))}).verify(s, message, sig)
	case *rsaKey:
		return key, pub.verify(s, message, sig)
	case *ecdsa.PublicKey:
		return key, matched(tables.verifyECDSA(pub, message, sig))
	case ed25519.PublicKey:
		return key, matched(ed25519.Verify(pub, message, sig))
	case *mldsa.PublicKey:
		return key, matched(mldsa.Verify(pub, message, sig, nil) == nil)
	}
	return key, UnsupportedError("public key " + key.String())
}

func matched(ok bool) error {
	if !ok {
		return ErrBadSignature
	}
	return nil
}

// Sign signs message, hashed with h where the scheme wants that, and returns
// the AlgorithmIdentifier and the signature.
func Sign(signer crypto.Signer, h crypto.Hash, message []byte) (id, sig []byte, err error) {
	key, _ := info.KeyOf(signer.Public())
	want := Signature{Scheme: key.Scheme}
	if want.prehashed() {
		want.Hash, message = h, Sum(h, message)
	} else if key.Scheme == info.MLDSA {
		want.level = key.Bits
	}
	for _, known := range signatures {
		if known.Signature != want {
			continue
		}
		id = ber.Encode(ber.Sequence, known.oid)
		if key.Scheme == info.RSA {
			id = ber.Encode(ber.Sequence, known.oid, ber.Encode(ber.Null))
		}
		sig, err = signer.Sign(rand.Reader, message, want.Hash)
		return id, sig, err
	}
	return nil, nil, UnsupportedError(fmt.Sprintf("signing with a %T key and %v", signer.Public(), h))
}
