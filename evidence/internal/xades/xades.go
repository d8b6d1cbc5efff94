// Package xades reads and makes XAdES signatures (ETSI EN 319 132-1). Package xmldsig
// checks the XML signature. This one adds its timestamps, countersignatures and
// validation data, and says what was found in the terms of package docsig.
package xades

import (
	"bytes"
	"fmt"
	"net/url"
	"path"
	"slices"
	"strings"
	"time"

	"github.com/beevik/etree"
	"golang.org/x/text/unicode/norm"

	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/internal/xmldsig"
)

// Matches reports whether a file starts as XML does, in any encoding.
func Matches(head []byte) bool {
	// Without its zero bytes, UTF-16 or UTF-32 starts as UTF-8 does.
	start := bytes.ReplaceAll(head, []byte{0}, nil)
	for len(start) > 0 && bytes.IndexByte([]byte("\xef\xbb\xbf\xfe\xff \t\r\n"), start[0]) >= 0 {
		start = start[1:]
	}
	return len(start) > 1 && start[0] == '<' && start[1] > ' '
}

// Read checks the signatures in an XML document.
func Read(in docsig.Input) (*docsig.Document, error) {
	r := &Reader{Known: in.Known, Cache: in.Cache}
	return r.read(docsig.Sections(in.File), func(s xmldsig.Signature) xmldsig.Files { return detached(in.Detached, s) },
		func(s *xmldsig.Signed) *docsig.Problem {
			if err := s.Uncovered(); err != nil {
				return docsig.Unchecked("%v", err)
			}
			return filesLeftOut(s, in.Detached)
		})
}

// A Reader reads the signature files of one container, which share its caps on work.
type Reader struct {
	Known []*pki.Certificate
	Cache *pki.Cache

	budget c14n.Budget
	reread int64 // bytes, for archive timestamps
}

// ReadMember checks the signatures in one file of a container. Each should cover all of content.
func (r *Reader) ReadMember(member *docsig.Content, files xmldsig.Files, content []*docsig.Content) (*docsig.Document, error) {
	return r.read(member, func(xmldsig.Signature) xmldsig.Files { return files }, func(s *xmldsig.Signed) *docsig.Problem {
		if err := s.Smuggled(); err != nil {
			return docsig.Unchecked("%v", err)
		}
		return filesLeftOut(s, content)
	})
}

// A file is the reading of one XML document.
type file struct {
	*Reader
	found    docsig.Document
	filesFor func(xmldsig.Signature) xmldsig.Files
	inside   map[*etree.Element][]xmldsig.Signature // by the signature around them
}

// A coverage returns what an intact signature should cover and does not.
type coverage func(*xmldsig.Signed) *docsig.Problem

func (r *Reader) read(xml *docsig.Content, filesFor func(xmldsig.Signature) xmldsig.Files, uncovered coverage) (*docsig.Document, error) {
	b, err := xmldsig.ReadAll(xml)
	if err != nil {
		return nil, err
	}
	doc, err := xmldsig.Parse(b, &r.budget)
	if err != nil {
		return nil, fmt.Errorf("reading the XML: %w", err)
	}
	if len(doc.Signatures) > docsig.MaxSignatures {
		return nil, docsig.Exceeds(docsig.MaxSignatures, "signatures")
	}
	f := &file{Reader: r, filesFor: filesFor, inside: map[*etree.Element][]xmldsig.Signature{}}
	for _, s := range doc.Signatures {
		f.inside[s.Inside] = append(f.inside[s.Inside], s)
	}
	for _, s := range f.inside[nil] {
		signature, err := f.signature(s, uncovered)
		if err != nil {
			return nil, err
		}
		f.found.Signatures = append(f.found.Signatures, signature)
	}
	return &f.found, nil
}

// signature fails only past a cap.
func (f *file) signature(s xmldsig.Signature, uncovered coverage) (docsig.Signature, error) {
	properties := unsignedProperties(s)
	data := carried(s, properties)
	f.found.Data.Add(data)
	if len(data.Certificates) > docsig.MaxItems {
		return docsig.Signature{}, docsig.Exceeds(docsig.MaxItems, "certificates")
	}
	signed, err := s.Verify(f.filesFor(s), slices.Concat(f.Cache.Certificates(data.Certificates), f.Known))
	found := docsig.Signature{Format: docsig.XAdES, Algorithms: signed.Algorithms, Problem: docsig.ProblemOf(err), Claimed: claimed(signed)}
	if len(s.Qualifying()) == 0 {
		found.Format = docsig.XMLDSig
	}
	if signed.Certificate != nil {
		found.Certificate = signed.Certificate.Raw
	}
	if found.Problem == nil {
		found.Uncovered = uncovered(signed)
	}
	if found.Timestamps, err = f.timestamps(signed, properties, found.Problem == nil); err != nil {
		return found, err
	}
	for _, inner := range f.inside[s.Element] {
		if !xmldsig.IsXAdES(inner.Element.Parent(), "CounterSignature") {
			continue // it is part of some content
		}
		counter, err := f.signature(inner, countersigns)
		if err != nil {
			return found, err
		}
		found.Countersignatures = append(found.Countersignatures, counter)
	}
	return found, nil
}

func countersigns(s *xmldsig.Signed) *docsig.Problem {
	value, err := c14n.Child(s.Inside, xmldsig.Namespace, "SignatureValue")
	if err != nil || !s.Covers(value) {
		return docsig.Unchecked("it does not cover the signature that it lies in")
	}
	return nil
}

// filesLeftOut returns the problem of a signature that does not cover all of each file.
func filesLeftOut(s *xmldsig.Signed, files []*docsig.Content) *docsig.Problem {
	whole, partly := map[*docsig.Content]bool{}, map[*docsig.Content]bool{}
	for _, r := range s.References {
		whole[r.File], partly[r.File] = whole[r.File] || !r.Partial, true
	}
	for _, file := range files {
		if !whole[file] && partly[file] {
			return docsig.Unchecked("it covers only part of %.100q", file.Name)
		}
	}
	return LeftOut(files, whole)
}

// LeftOut returns the problem of a signature that covers only some of the files.
func LeftOut(files []*docsig.Content, covered map[*docsig.Content]bool) *docsig.Problem {
	left := slices.DeleteFunc(slices.Clone(files), func(file *docsig.Content) bool { return covered[file] })
	switch len(left) {
	case 0:
		return nil
	case 1:
		return docsig.Unchecked("it does not cover %.100q", left[0].Name)
	}
	return docsig.Unchecked("it does not cover %.100q and %d more", left[0].Name, len(left)-1)
}

// detached finds what a URI means among the files that the user gave: by its last name,
// or else by the digest. A file that has a signed name stands for no other, or two could
// change places. It never opens a URI.
func detached(given []*docsig.Content, s xmldsig.Signature) xmldsig.Files {
	lastName := func(name string) string { return norm.NFC.String(path.Base(strings.ReplaceAll(name, `\`, "/"))) }
	nameIn := func(uri string) string {
		decoded, err := url.PathUnescape(uri)
		if err != nil {
			decoded = uri
		}
		return lastName(decoded)
	}
	uris, signed := s.FileURIs(), map[string]bool{}
	for _, uri := range uris {
		signed[nameIn(uri)] = true
	}
	var renamed []*docsig.Content
	byName := map[string][]*docsig.Content{}
	for _, file := range given {
		if name := lastName(file.Name); signed[name] {
			byName[name] = append(byName[name], file)
		} else {
			renamed = append(renamed, file)
		}
	}
	only := len(given) == 1 && len(uris) == 1
	return func(uri string) ([]*docsig.Content, bool, error) {
		named := byName[nameIn(uri)]
		return slices.Concat(named, renamed), only || len(named) > 0, nil
	}
}

// claimed returns the signing time, if it is signed and can be read.
func claimed(s *xmldsig.Signed) time.Time {
	if s.Properties == nil {
		return time.Time{}
	}
	for _, e := range xmldsig.Descend(s.Properties, s.Properties.NamespaceURI(), "SignedSignatureProperties", "SigningTime") {
		at, err := time.Parse(time.RFC3339, strings.TrimSpace(c14n.Text(e)))
		if err == nil && at.UTC().Year() > 0 && at.UTC().Year() < 10000 {
			return at.UTC()
		}
	}
	return time.Time{}
}

// unsignedProperties returns what was added to a signature after it was made, in order.
func unsignedProperties(s xmldsig.Signature) (properties []*etree.Element) {
	for _, e := range s.Qualifying() {
		for _, list := range xmldsig.Descend(e, e.NamespaceURI(), "UnsignedProperties", "UnsignedSignatureProperties") {
			properties = append(properties, list.ChildElements()...)
		}
	}
	return properties
}

// carried returns the certificates and revocation data in KeyInfo and the properties.
func carried(s xmldsig.Signature, properties []*etree.Element) (m pki.Material) {
	add := func(der []byte) {
		if v, err := ber.Parse(der); err == nil {
			m.Collect(v)
		}
	}
	for _, der := range s.Enclosed() {
		add(der)
	}
	var search func(elements []*etree.Element)
	search = func(elements []*etree.Element) {
		for _, e := range elements {
			switch e.Tag {
			case "EncapsulatedX509Certificate", "EncapsulatedCRLValue", "EncapsulatedOCSPValue", "X509CRL":
				der, _ := c14n.Base64(c14n.Text(e)) // what is not base64 is no data
				add(der)
			case "CounterSignature":
			default:
				search(e.ChildElements())
			}
		}
	}
	search(slices.Concat(c14n.Children(s.Element, xmldsig.Namespace, "KeyInfo"), properties))
	return m
}
