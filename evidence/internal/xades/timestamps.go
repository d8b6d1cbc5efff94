package xades

import (
	"bytes"
	"crypto"
	"io"
	"slices"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/xmldsig"
)

// maxReread caps the bytes that are hashed for archive timestamps, each of which is
// over all the signed files again.
const maxReread = 16 << 30

// timestamps returns those over the signature value and the archive timestamps, in order.
// An archive timestamp can be checked only if the references are intact.
func (f *file) timestamps(s *xmldsig.Signed, properties []*etree.Element, intact bool) (found []docsig.Timestamp, err error) {
	for i, e := range properties {
		archive := xmldsig.IsXAdES(e, "ArchiveTimeStamp")
		if !archive && !xmldsig.IsXAdES(e, "SignatureTimeStamp") {
			continue
		}
		before := len(found)
		for _, encoded := range e.ChildElements() {
			if encoded.Tag != "EncapsulatedTimeStamp" && encoded.Tag != "XMLTimeStamp" {
				continue
			}
			if len(found) == docsig.MaxTimestamps {
				return nil, docsig.Exceeds(docsig.MaxTimestamps, "timestamps over a signature")
			}
			token, _ := c14n.Base64(c14n.Text(encoded)) // what is not base64 is a token that cannot be read
			switch {
			case !archive:
				found = append(found, docsig.NewTimestamp(token, digestOf(e, func(w io.Writer, method c14n.Method) error {
					return writeValue(w, s, method)
				})))
			case !intact:
				found = append(found, docsig.Timestamp{Token: token, Archive: true, Problem: docsig.Unchecked("the signature below it does not hold")})
			case len(found) > before: // it would be taken to cover the token beside it
				found = append(found, docsig.Timestamp{Token: token, Archive: true, Problem: docsig.Unchecked("only the first token of an archive timestamp counts")})
			default:
				found = append(found, f.archiveTimestamp(token, s, e, properties[:i]))
			}
		}
	}
	return found, nil
}

// digestOf returns the digest function of a timestamp property that is over what write gives.
func digestOf(property *etree.Element, write func(io.Writer, c14n.Method) error) func(crypto.Hash) ([]byte, error) {
	return func(h crypto.Hash) ([]byte, error) {
		method, err := methodOf(property)
		if err != nil {
			return nil, err
		}
		state := h.New()
		err = write(state, method)
		return state.Sum(nil), err
	}
}

// methodOf returns the canonicalisation of a timestamp. XAdES 1.1.1 has it as a transform.
func methodOf(property *etree.Element) (c14n.Method, error) {
	named := c14n.Children(property, xmldsig.Namespace, "CanonicalizationMethod")
	for _, e := range c14n.Children(property, property.NamespaceURI(), "HashDataInfo") {
		for _, list := range e.ChildElements() {
			named = append(named, list.ChildElements()...)
		}
	}
	switch len(named) {
	case 0:
		return c14n.Method{}, nil
	case 1:
		return xmldsig.Canonicalisation(named[0])
	}
	return c14n.Method{}, algo.UnsupportedError("a timestamp with several transforms")
}

func writeValue(w io.Writer, s *xmldsig.Signed, method c14n.Method) error {
	value, err := c14n.Child(s.Element, xmldsig.Namespace, "SignatureValue")
	if err != nil {
		return err
	}
	return s.Canonicalise(w, value, method)
}

// archiveTimestamp checks one that follows the given properties. Versions of XAdES and
// their tools have put its input together in many ways, of which only today's is tried.
// So one that does not fit counts for nothing, and is no sign of tampering.
func (f *file) archiveTimestamp(token []byte, s *xmldsig.Signed, property *etree.Element, earlier []*etree.Element) docsig.Timestamp {
	t := docsig.NewTimestamp(token, digestOf(property, func(w io.Writer, method c14n.Method) error {
		return writeArchived(rereader{w, f.Reader}, s, method, property, earlier)
	}))
	t.Archive = true
	if t.Problem != nil {
		return t
	}
	if parsed, _ := cms.ParseToken(token); !bytes.Equal(parsed.Imprint, t.Digests[0]) {
		t.Problem = docsig.Unchecked("it is not over the signature as EN 319 132-1 has an archive timestamp")
		return t
	}
	t.Certificates = carried(s.Signature, earlier).Certificates
	if slices.ContainsFunc(s.References, func(r xmldsig.Reference) bool { return r.InManifest }) {
		for _, used := range s.Algorithms { // it reaches the files of a manifest only through their digests
			if used.Hash != 0 {
				t.Hashes = append(t.Hashes, used.Hash)
			}
		}
	}
	return t
}

// writeArchived gives the signed data, the parts of the signature, the earlier
// properties, and the objects other than that with the properties.
func writeArchived(w io.Writer, s *xmldsig.Signed, method c14n.Method, property *etree.Element, earlier []*etree.Element) error {
	for _, r := range s.References {
		if r.InManifest {
			continue
		}
		if err := r.Write(w, method); err != nil {
			return err
		}
	}
	parts := func(name string) []*etree.Element { return c14n.Children(s.Element, xmldsig.Namespace, name) }
	own := property.Parent().Parent().Parent().Parent()
	objects := slices.DeleteFunc(parts("Object"), func(e *etree.Element) bool { return e == own })
	for _, e := range slices.Concat(parts("SignedInfo"), parts("SignatureValue"), parts("KeyInfo"), earlier, objects) {
		if err := s.Canonicalise(w, e, method); err != nil {
			return err
		}
	}
	return nil
}

// A rereader holds a [Reader] to maxReread.
type rereader struct {
	io.Writer
	*Reader
}

func (r rereader) Write(p []byte) (int, error) {
	r.reread += int64(len(p))
	if r.reread > maxReread {
		return 0, docsig.Exceeds(maxReread>>30, "GiB under archive timestamps")
	}
	return r.Writer.Write(p)
}
