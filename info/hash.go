package info

import (
	"crypto"
	"fmt"
	"strings"
)

// hashes lists every hash a policy can judge.
var hashes = []struct {
	hash      crypto.Hash
	name, oid string
}{
	{crypto.MD5, "md5", "1.2.840.113549.2.5"},
	{crypto.SHA1, "sha1", "1.3.14.3.2.26"},
	{crypto.RIPEMD160, "ripemd160", "1.3.36.3.2.1"},
	{crypto.SHA224, "sha224", "2.16.840.1.101.3.4.2.4"},
	{crypto.SHA256, "sha256", "2.16.840.1.101.3.4.2.1"},
	{crypto.SHA384, "sha384", "2.16.840.1.101.3.4.2.2"},
	{crypto.SHA512, "sha512", "2.16.840.1.101.3.4.2.3"},
	{crypto.SHA512_224, "sha512-224", "2.16.840.1.101.3.4.2.5"},
	{crypto.SHA512_256, "sha512-256", "2.16.840.1.101.3.4.2.6"},
	{crypto.SHA3_224, "sha3-224", "2.16.840.1.101.3.4.2.7"},
	{crypto.SHA3_256, "sha3-256", "2.16.840.1.101.3.4.2.8"},
	{crypto.SHA3_384, "sha3-384", "2.16.840.1.101.3.4.2.9"},
	{crypto.SHA3_512, "sha3-512", "2.16.840.1.101.3.4.2.10"},
}

// HashName returns the name mopsfs uses for h, such as "sha256" or "sha3-256".
func HashName(h crypto.Hash) string {
	for _, known := range hashes {
		if known.hash == h {
			return known.name
		}
	}
	return strings.ToLower(h.String())
}

// ParseHash is the inverse of [HashName]. It ignores case and punctuation, so
// "SHA-256" is understood too. That a hash has a name does not make it secure,
// nor link its implementation into the program.
func ParseHash(name string) (crypto.Hash, error) {
	for _, known := range hashes {
		if known.name == name { // as every stored record has it
			return known.hash, nil
		}
	}
	folded := fold(name)
	names := make([]string, len(hashes))
	for i, known := range hashes {
		if fold(known.name) == folded {
			return known.hash, nil
		}
		names[i] = known.name
	}
	return 0, fmt.Errorf("unknown hash %.40q (known: %s)", name, strings.Join(names, ", "))
}

// fold drops the case and punctuation in which spellings of one name differ.
func fold(name string) string {
	return strings.Map(func(r rune) rune {
		if strings.ContainsRune("-_/ \t\n", r) {
			return -1
		}
		return r
	}, strings.ToLower(name))
}
