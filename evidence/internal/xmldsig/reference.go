package xmldsig

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/beevik/etree"

	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/c14n"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

// Caps on the references of a signature, those in its manifests included.
const (
	MaxReferences = 10_000
	maxPasses     = 16 // over the whole document
)

// Files returns the files that a signature may mean by a URI, such as a member of the
// same container. The URI is the signer's text, not yet decoded, and is empty if there
// is none. Certain says that it means one of them, so that it is broken if none fits.
type Files func(uri string) (candidates []*docsig.Content, certain bool, err error)

// A Reference is one thing that a signature was found to cover.
type Reference struct {
	URI string
	// File is set for a reference to outside the document. Partial says that its
	// transforms leave out some of the file.
	File    *docsig.Content
	Partial bool
	// InManifest says that it is in a signed ds:Manifest, and not in SignedInfo.
	InManifest bool

	set        *nodeSet // of a reference into the document
	transforms []*etree.Element
	of         Signature
}

// isInner reports whether a Reference element points into its own document.
func isInner(e *etree.Element) bool {
	uri := c14n.Attribute(e, "URI")
	return e.SelectAttr("URI") != nil && (uri == "" || uri[0] == '#')
}

func transformsOf(reference *etree.Element) []*etree.Element {
	return Descend(reference, Namespace, "Transforms", "Transform")
}

// checkReferences goes on after a fault, so that one which is wrong is not hidden by one
// that cannot be checked. XML Signature leaves those of a manifest to the application:
// here they have to be right too.
func (s *Signed) checkReferences(signedInfo *etree.Element, files Files) (gravest error) {
	queue := c14n.Children(signedInfo, Namespace, "Reference")
	if len(queue) == 0 {
		return errors.New("the signature refers to nothing")
	}
	passes, queued := 0, map[*etree.Element]bool{}
	for i := 0; i < len(queue) && s.in.budget.Spend(64*c14n.NodeSteps) == nil; i++ {
		if len(queue) > MaxReferences {
			return Graver(gravest, docsig.Exceeds(MaxReferences, "references in a signature"))
		}
		r, err := s.checkReference(queue[i], files)
		if r.set != nil && r.set.fromRoot() {
			passes++
		}
		if passes > maxPasses {
			return Graver(gravest, docsig.Exceeds(maxPasses, "references to the whole of it"))
		}
		if err != nil {
			gravest = Graver(gravest, capped(err))
			continue
		}
		r.InManifest = queue[i].Parent() != signedInfo
		s.References = append(s.References, r)
		for _, manifest := range r.manifests() {
			if !queued[manifest] {
				queued[manifest], queue = true, append(queue, c14n.Children(manifest, Namespace, "Reference")...)
			}
		}
	}
	return gravest
}

// manifests returns those that r covers wholly, by themselves or with their Object.
func (r Reference) manifests() (found []*etree.Element) {
	if r.set == nil {
		return nil
	}
	candidates := []*etree.Element{r.set.top}
	if c14n.Is(r.set.top, Namespace, "Object") {
		candidates = r.set.top.ChildElements()
	}
	for _, e := range candidates {
		if c14n.Is(e, Namespace, "Manifest") && r.set.lacks(e, isComment) == nil {
			found = append(found, e)
		}
	}
	return found
}

func (s *Signed) checkReference(e *etree.Element, files Files) (Reference, error) {
	r := Reference{URI: c14n.Attribute(e, "URI"), transforms: transformsOf(e), of: s.Signature}
	want, err := ReadDigest(e)
	if err != nil {
		return r, err
	}
	if isInner(e) {
		err = r.checkInner(want)
	} else {
		err = r.checkFile(want, files)
	}
	if used := (pki.Algorithms{Hash: want.Hash}); !slices.Contains(s.Algorithms, used) {
		s.Algorithms = append(s.Algorithms, used)
	}
	return r, err
}

func (r *Reference) checkInner(want Digest) error {
	set, err := r.of.in.selectBy(r.URI)
	if err == nil {
		err = set.transform(r.transforms, r.of.Element)
	}
	if err != nil {
		return err
	}
	r.set = set
	got, err := r.hash(want.Hash)
	switch {
	case err != nil || bytes.Equal(got, want.Value):
		return err
	case set.fromRoot():
		return errors.New("the document was changed after it was signed")
	}
	return changed(r.URI)
}

func changed(name string) error { return fmt.Errorf("%.100q was changed after it was signed", name) }

func (r *Reference) checkFile(want Digest, files Files) error {
	if files == nil {
		return fmt.Errorf("the signature refers to %.100q, which is outside the document", r.URI)
	}
	candidates, certain, err := files(r.URI)
	if err != nil {
		return err
	}
	for _, r.File = range candidates {
		if err := r.of.in.budget.Spend(c14n.NodeSteps); err != nil {
			return err
		}
		got, err := r.hash(want.Hash)
		switch {
		case err == nil && bytes.Equal(got, want.Value):
			return nil
		case err != nil && (certain || algo.Unsupported(capped(err))):
			return err
		}
	}
	if certain && r.File != nil {
		return changed(candidates[0].Name)
	}
	return ber.UnsupportedError(fmt.Sprintf("the signature is over %.100q, which is not among the files given", r.URI))
}

func (r *Reference) hash(h crypto.Hash) ([]byte, error) {
	if r.File != nil && len(r.transforms) == 0 {
		return r.File.Digest(h)
	}
	state := h.New()
	err := r.Write(state, c14n.Method{})
	return state.Sum(nil), err
}

// Write gives the bytes that r stands for. XML is canonicalised by the given method,
// unless a transform has said how.
func (r *Reference) Write(w io.Writer, method c14n.Method) error {
	switch {
	case r.set != nil:
		return capped(r.set.write(w, method))
	case len(r.transforms) == 0:
		return r.File.CopyTo(w)
	}
	return capped(r.transformFile(w, method))
}

// transformFile also sets r.Partial.
func (r *Reference) transformFile(w io.Writer, method c14n.Method) error {
	budget := r.of.in.budget
	b, err := ReadAll(r.File)
	if err != nil {
		return cmp.Or(budget.Spend(parseSteps*MaxSize/4), err)
	}
	if len(r.transforms) == 1 && c14n.Attribute(r.transforms[0], "Algorithm") == base64Transform {
		return decode(w, string(b), budget)
	}
	doc, err := Parse(b, budget)
	if err != nil {
		return ber.UnsupportedError(fmt.Sprintf("%.100q is signed as XML, and cannot be read as that: %v", r.File.Name, err))
	}
	set, _ := doc.selectBy("#xpointer(/)")
	if err := set.transform(r.transforms, r.of.Element); err != nil {
		return err
	}
	r.Partial = set.lacks(doc.node(), nil) != nil
	return set.write(w, method)
}

// A FileDigest is the digest that some XML gives for a file.
type FileDigest struct {
	URI string
	Digest
}

// FileDigests returns the digests that the signature gives for the bytes of files,
// as far as they can be read. It checks nothing: they are for a caller who knows
// by other means when the document existed, and does not ask who wrote it.
func (s Signature) FileDigests() (found []FileDigest) {
	for _, e := range Descend(s.Element, Namespace, "SignedInfo", "Reference") {
		uri := c14n.Attribute(e, "URI")
		digest, err := ReadDigest(e)
		if err == nil && uri != "" && !isInner(e) && len(transformsOf(e)) == 0 {
			found = append(found, FileDigest{uri, digest})
		}
	}
	return found
}

// FileURIs returns those of the references to outside the document, in SignedInfo and in
// the signature's manifests.
func (s Signature) FileURIs() (uris []string) {
	all := slices.Concat(Descend(s.Element, Namespace, "SignedInfo", "Reference"), Descend(s.Element, Namespace, "Object", "Manifest", "Reference"))
	for _, e := range slices.DeleteFunc(all, isInner) {
		uris = append(uris, c14n.Attribute(e, "URI"))
	}
	return uris
}
