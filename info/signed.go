package info

import (
	"crypto/sha256"
	"encoding/xml"
	"errors"
	"fmt"
	"strings"

	"mopsfs/info/text"
)

// A fileRef is the path of a policy, and the key that must have signed it.
type fileRef struct {
	path string
	pin  *Fingerprint // nil if any content will do
}

// parseFileRef reads "PATH" or "PATH#sha256:…".
func parseFileRef(ref string) (fileRef, error) {
	path, digits, pinned := strings.Cut(ref, "#"+fingerprintPrefix)
	if !pinned {
		return fileRef{path: ref}, nil
	}
	pin, err := parseFingerprint(fingerprintPrefix + digits)
	return fileRef{path, &pin}, err
}

// parse reads the policy in the file's bytes. Of a signed catalogue, it reads only
// what the signature covers.
func (f fileRef) parse(b []byte, opts Options) (*Policy, error) {
	switch signed := hasXMLSignature(b); {
	case f.pin == nil && (!signed || opts.ReadSignedXML == nil):
		return parse(b)
	case !signed:
		return nil, errors.New("a key is pinned for it, and it is not a signed XML catalogue")
	case opts.ReadSignedXML == nil || opts.Now == nil:
		return nil, errors.New("checking its signature takes Options.ReadSignedXML and Options.Now")
	}
	content, signer, err := opts.ReadSignedXML(b, opts.Now())
	if err != nil {
		return nil, err
	}
	key := Fingerprint(sha256.Sum256(signer.RawSubjectPublicKeyInfo))
	if f.pin != nil && key != *f.pin {
		return nil, fmt.Errorf("it is signed with the key %v, and not with the pinned one", key)
	}
	if f.pin == nil && opts.Warn != nil {
		opts.Warn(fmt.Errorf("policy %s is as %q signed it, but anyone can use that name; once you have confirmed the key, add #%v to the path",
			f.path, signer.Subject.CommonName, key))
	}
	return parse(content)
}

// hasXMLSignature is false for what is not XML, or turns out not to be before a signature.
func hasXMLSignature(b []byte) bool {
	d, err := text.NewXMLDecoder(b)
	for err == nil {
		var token xml.Token
		token, err = d.Token()
		if start, ok := token.(xml.StartElement); ok && start.Name == (xml.Name{Space: "http://www.w3.org/2000/09/xmldsig#", Local: "Signature"}) {
			return true
		}
	}
	return false
}
