package xades

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/x509"
	"encoding/asn1"
	"encoding/base64"
	"errors"
	"fmt"
	"math/big"
	"slices"
	"time"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/xmldsig"
	"mopsfs/info"
)

// MaxFiles is how many files one signature can be over, and still be checked.
const MaxFiles = xmldsig.MaxReferences - 1

// A File is one that is to be signed.
type File struct {
	URI, MediaType string
	Digest         []byte
}

// A Signer makes signatures of the baseline level B-B (EN 319 132-1, clause 6.3).
type Signer struct {
	key    crypto.Signer
	chain  []*x509.Certificate
	hash   crypto.Hash
	method string
}

// NewSigner takes a key, its certificate followed by its issuers', and the hash for
// everything. It refuses a key whose signatures other XAdES tools cannot check.
func NewSigner(key crypto.Signer, chain []*x509.Certificate, h crypto.Hash) (*Signer, error) {
	if key == nil || len(chain) == 0 {
		return nil, errors.New("the signer lacks a key or a certificate")
	}
	kind, _ := info.KeyOf(key.Public())
	if kind.Scheme != info.RSA && kind.Scheme != info.ECDSA {
		return nil, fmt.Errorf("XAdES takes an RSA or ECDSA key, and this one is %v", kind)
	}
	method := xmldsig.SignatureURI(algo.Signature{Scheme: kind.Scheme, Hash: h})
	if method == "" {
		return nil, fmt.Errorf("XAdES has no signature with a key of %v under %s", kind, info.HashName(h))
	}
	return &Signer{key, chain, h, method}, nil
}

// Sign returns the signature file of an ASiC container, with one signature over all the files.
func (s *Signer) Sign(files []File, now time.Time) ([]byte, error) {
	id := "S-" + rand.Text() // so that it can lie in one document with any other
	root := etree.NewElement("asic:XAdESSignatures")
	root.CreateAttr("xmlns:asic", xmldsig.ASiCNamespace)
	root.CreateAttr("xmlns:ds", xmldsig.Namespace)
	root.CreateAttr("xmlns:xades", xmldsig.XAdES)
	signature := child(root, "ds:Signature", "Id", id)
	signedInfo, value := child(signature, "ds:SignedInfo"), child(signature, "ds:SignatureValue", "Id", id+"-value")
	certificates := child(child(signature, "ds:KeyInfo"), "ds:X509Data")
	for _, c := range s.chain {
		setBinary(child(certificates, "ds:X509Certificate"), c.Raw)
	}
	qualifying := child(child(signature, "ds:Object"), "xades:QualifyingProperties", "Target", "#"+id)
	properties := child(qualifying, "xades:SignedProperties", "Id", id+"-properties")
	ofSignature := child(properties, "xades:SignedSignatureProperties")
	child(ofSignature, "xades:SigningTime").SetText(now.UTC().Format(time.RFC3339))
	pin := child(child(child(ofSignature, "xades:SigningCertificateV2"), "xades:Cert"), "xades:CertDigest")
	s.addDigest(pin, algo.Sum(s.hash, s.chain[0].Raw))

	child(signedInfo, "ds:CanonicalizationMethod", "Algorithm", c14n.Exclusive)
	child(signedInfo, "ds:SignatureMethod", "Algorithm", s.method)
	ofFiles := child(properties, "xades:SignedDataObjectProperties")
	for i, file := range files {
		reference := fmt.Sprintf("%s-file-%d", id, i+1)
		s.addDigest(child(signedInfo, "ds:Reference", "Id", reference, "URI", file.URI), file.Digest)
		child(child(ofFiles, "xades:DataObjectFormat", "ObjectReference", "#"+reference), "xades:MimeType").SetText(file.MediaType)
	}
	hashed, err := canonical(properties)
	if err != nil {
		return nil, err
	}
	reference := child(signedInfo, "ds:Reference", "Type", "http://uri.etsi.org/01903#SignedProperties", "URI", "#"+id+"-properties")
	child(child(reference, "ds:Transforms"), "ds:Transform", "Algorithm", c14n.Exclusive)
	s.addDigest(reference, algo.Sum(s.hash, hashed))

	signed, err := s.value(signedInfo)
	if err != nil {
		return nil, err
	}
	setBinary(value, signed)
	xml, err := c14n.Method{}.Element(root, root.Child)
	return fmt.Appendf(nil, "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n%s\n", xml), err
}

// value signs an element. An ECDSA signature is r and s side by side, each as long as
// the curve's order (XML Signature 1.1, section 6.4.3).
func (s *Signer) value(signedInfo *etree.Element) ([]byte, error) {
	message, err := canonical(signedInfo)
	if err != nil {
		return nil, err
	}
	_, value, err := algo.Sign(s.key, s.hash, message)
	public, isECDSA := s.key.Public().(*ecdsa.PublicKey)
	if err != nil || !isECDSA {
		return value, err
	}
	var pair struct{ R, S *big.Int }
	if _, err := asn1.Unmarshal(value, &pair); err != nil {
		return nil, err
	}
	size := (public.Params().N.BitLen() + 7) / 8
	return append(pair.R.FillBytes(make([]byte, size)), pair.S.FillBytes(make([]byte, size))...), nil
}

func (s *Signer) addDigest(e *etree.Element, digest []byte) {
	child(e, "ds:DigestMethod", "Algorithm", xmldsig.HashURI(s.hash))
	setBinary(child(e, "ds:DigestValue"), digest)
}

func canonical(e *etree.Element) ([]byte, error) {
	method, _ := c14n.Named(c14n.Exclusive)
	return method.Element(e, e.Child)
}

// child adds an element. Attributes are names and values in turn.
func child(parent *etree.Element, name string, attributes ...string) *etree.Element {
	e := parent.CreateElement(name)
	for pair := range slices.Chunk(attributes, 2) {
		e.CreateAttr(pair[0], pair[1])
	}
	return e
}

func setBinary(e *etree.Element, b []byte) { e.SetText(base64.StdEncoding.EncodeToString(b)) }
