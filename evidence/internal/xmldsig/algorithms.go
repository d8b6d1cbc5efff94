package xmldsig

import (
	"crypto"
	"encoding/asn1"
	"fmt"
	"math/big"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/info"
)

// Namespace is that of XML signatures.
const Namespace = "http://www.w3.org/2000/09/xmldsig#"

// The other prefixes of the identifiers in RFC 9231.
const (
	xmlenc   = "http://www.w3.org/2001/04/xmlenc#"
	more2001 = "http://www.w3.org/2001/04/xmldsig-more#"
	more2007 = "http://www.w3.org/2007/05/xmldsig-more#"
	more2021 = "http://www.w3.org/2021/04/xmldsig-more#"
)

var hashURIs = map[crypto.Hash]string{
	crypto.MD5:      more2001 + "md5",
	crypto.SHA1:     Namespace + "sha1",
	crypto.SHA224:   more2001 + "sha224",
	crypto.SHA256:   xmlenc + "sha256",
	crypto.SHA384:   more2001 + "sha384",
	crypto.SHA512:   xmlenc + "sha512",
	crypto.SHA3_224: more2007 + "sha3-224",
	crypto.SHA3_256: more2007 + "sha3-256",
	crypto.SHA3_384: more2007 + "sha3-384",
	crypto.SHA3_512: more2007 + "sha3-512",
}

// HashURI returns the identifier of h, or "" if it has none.
func HashURI(h crypto.Hash) string { return hashURIs[h] }

// ParseHash returns the hash with the given identifier.
func ParseHash(uri string) (crypto.Hash, error) {
	if uri == xmlenc+"sha384" { // XML Encryption has a name of its own for it
		return crypto.SHA384, nil
	}
	for h, known := range hashURIs {
		if uri == known {
			return h, nil
		}
	}
	return 0, algo.UnsupportedError(fmt.Sprintf("hash %.100q", uri))
}

// signatureMethods has no HMAC, whose key a certificate could stand in for.
var signatureMethods = map[string]algo.Signature{
	Namespace + "rsa-sha1":         {Scheme: info.RSA, Hash: crypto.SHA1},
	more2001 + "rsa-sha224":        {Scheme: info.RSA, Hash: crypto.SHA224},
	more2001 + "rsa-sha256":        {Scheme: info.RSA, Hash: crypto.SHA256},
	more2001 + "rsa-sha384":        {Scheme: info.RSA, Hash: crypto.SHA384},
	more2001 + "rsa-sha512":        {Scheme: info.RSA, Hash: crypto.SHA512},
	more2007 + "sha224-rsa-MGF1":   algo.PSS(crypto.SHA224),
	more2007 + "sha256-rsa-MGF1":   algo.PSS(crypto.SHA256),
	more2007 + "sha384-rsa-MGF1":   algo.PSS(crypto.SHA384),
	more2007 + "sha512-rsa-MGF1":   algo.PSS(crypto.SHA512),
	more2007 + "sha3-256-rsa-MGF1": algo.PSS(crypto.SHA3_256),
	more2007 + "sha3-384-rsa-MGF1": algo.PSS(crypto.SHA3_384),
	more2007 + "sha3-512-rsa-MGF1": algo.PSS(crypto.SHA3_512),
	more2001 + "ecdsa-sha1":        {Scheme: info.ECDSA, Hash: crypto.SHA1},
	more2001 + "ecdsa-sha224":      {Scheme: info.ECDSA, Hash: crypto.SHA224},
	more2001 + "ecdsa-sha256":      {Scheme: info.ECDSA, Hash: crypto.SHA256},
	more2001 + "ecdsa-sha384":      {Scheme: info.ECDSA, Hash: crypto.SHA384},
	more2001 + "ecdsa-sha512":      {Scheme: info.ECDSA, Hash: crypto.SHA512},
	more2021 + "ecdsa-sha3-256":    {Scheme: info.ECDSA, Hash: crypto.SHA3_256},
	more2021 + "ecdsa-sha3-384":    {Scheme: info.ECDSA, Hash: crypto.SHA3_384},
	more2021 + "ecdsa-sha3-512":    {Scheme: info.ECDSA, Hash: crypto.SHA3_512},
	more2021 + "eddsa-ed25519":     {Scheme: info.Ed25519},
}

func signatureMethod(signedInfo *etree.Element) (algo.Signature, error) {
	e, err := c14n.Child(signedInfo, Namespace, "SignatureMethod")
	if err != nil {
		return algo.Signature{}, err
	}
	uri := c14n.Attribute(e, "Algorithm")
	method, known := signatureMethods[uri]
	if !known {
		return method, algo.UnsupportedError(fmt.Sprintf("signature %.100q", uri))
	}
	return method, nil
}

// SignatureURI returns the identifier of a signature algorithm, or "" if it has none.
func SignatureURI(s algo.Signature) string {
	for uri, known := range signatureMethods {
		if known == s {
			return uri
		}
	}
	return ""
}

// ecdsaDER encodes an ECDSA signature that is r and s side by side as ASN.1 has it.
func ecdsaDER(value []byte) []byte {
	half := len(value) / 2
	der, _ := asn1.Marshal([]*big.Int{new(big.Int).SetBytes(value[:half]), new(big.Int).SetBytes(value[half:])})
	return der
}

// Canonicalisation reads a CanonicalizationMethod, or a Transform that names one.
func Canonicalisation(e *etree.Element) (c14n.Method, error) {
	m, err := c14n.Named(c14n.Attribute(e, "Algorithm"))
	lists := c14n.Children(e, c14n.Exclusive, "InclusiveNamespaces")
	if err != nil || len(lists) == 0 {
		return m, err
	}
	return m.WithPrefixes(c14n.Attribute(lists[0], "PrefixList"))
}

// A Digest is a hash value that an element gives for something.
type Digest struct {
	Hash  crypto.Hash
	Value []byte
}

// ReadDigest reads the DigestMethod and the DigestValue in e.
func ReadDigest(e *etree.Element) (Digest, error) { return readDigest(e, Namespace) }

func readDigest(e *etree.Element, namespace string) (d Digest, err error) {
	method, err := c14n.Child(e, namespace, "DigestMethod")
	if err != nil {
		return d, err
	}
	if d.Hash, err = ParseHash(c14n.Attribute(method, "Algorithm")); err != nil {
		return d, err
	}
	d.Value, err = binaryChild(e, namespace, "DigestValue")
	return d, err
}

func binaryChild(parent *etree.Element, namespace, name string) ([]byte, error) {
	e, err := c14n.Child(parent, namespace, name)
	if err != nil {
		return nil, err
	}
	b, err := c14n.Base64(c14n.Text(e))
	if err != nil {
		return nil, fmt.Errorf("a %s is not base64", name)
	}
	return b, nil
}
