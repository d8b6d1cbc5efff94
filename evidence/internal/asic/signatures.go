package asic

import (
	"bytes"
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"io"
	"maps"
	"net/url"
	"slices"
	"strings"

	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cades"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/internal/xades"
	"mopsfs/evidence/internal/xmldsig"
)

const (
	maxNesting   = 4 // containers, one inside another
	maxManifests = 10_000
)

// Read checks the signatures in a container. Its timestamps are those of the document.
//
// A container that has no signature and holds only another container, as Estonia wraps
// old ones to timestamp them, has the signatures of that one.
func Read(in docsig.Input) (*docsig.Document, error) {
	return read(in, &xades.Reader{Known: in.Known, Cache: in.Cache}, 1)
}

// A reader is the reading of one container.
type reader struct {
	docsig.Input
	xades     *xades.Reader
	files     map[string]*docsig.Content
	content   []*docsig.Content         // what a signature should cover
	manifests map[string][]manifest     // by the path of their subject
	malformed error                     // about a manifest whose subject is not known
	damage    map[*docsig.Content]error // of the files that were read
}

type manifest struct {
	*docsig.Content
	digests []xmldsig.FileDigest
}

func read(in docsig.Input, shared *xades.Reader, depth int) (*docsig.Document, error) {
	files, err := unzip(in.File)
	if err != nil {
		return nil, err
	}
	r := &reader{Input: in, xades: shared, files: files, content: contentOf(files), damage: map[*docsig.Content]error{}}
	if err := r.readManifests(); err != nil {
		return nil, err
	}
	stamps, err := r.timestamps()
	if err != nil {
		return nil, err
	}
	doc := &docsig.Document{}
	for _, file := range r.named(foreign.KindXAdES, foreign.KindCAdES) {
		part, signed := r.signatures(file)
		stamps.addTo(part, append(signed, file))
		doc.Add(part)
		if len(doc.All()) > docsig.MaxSignatures {
			return nil, exceeds(docsig.MaxSignatures, "signatures")
		}
	}
	if len(doc.Signatures) == 0 && len(r.content) == 1 {
		if doc, err = r.nested(r.content[0], depth); err != nil {
			return nil, fmt.Errorf("%.200q: %w", r.content[0].Name, err)
		}
		stamps.addTo(doc, r.content)
	}
	var earlier []*docsig.Content // what the timestamps so far are, and are over
	if len(doc.Timestamps) > 0 {
		earlier = slices.Clone(r.content) // they are those of the container inside
	}
	for _, stamp := range stamps {
		stamp.Apart = !stamp.coversAll(earlier)
		earlier = slices.AppendSeq(append(earlier, stamp.file), maps.Keys(stamp.covered))
		doc.Timestamps = append(doc.Timestamps, stamp.Timestamp)
	}
	return doc, nil
}

// named returns the files whose names are of those kinds, in order: signatures2 before signatures10.
func (r *reader) named(kinds ...foreign.Kind) (files []*docsig.Content) {
	for _, name := range slices.Sorted(maps.Keys(r.files)) {
		if kind, _ := KindOf(name); slices.Contains(kinds, kind) {
			files = append(files, r.files[name])
		}
	}
	slices.SortStableFunc(files, func(a, b *docsig.Content) int { return len(a.Name) - len(b.Name) })
	return files
}

func (r *reader) resolve(uri string) string {
	return resolve(uri, func(name string) bool { return r.files[name] != nil })
}

// file returns the file that a URI stands for, once it is known to unpack.
func (r *reader) file(uri string) (*docsig.Content, error) {
	name := r.resolve(uri)
	file := r.files[name]
	switch {
	case file == nil && (uri == "" || strings.Contains(uri, "://")):
		return nil, ber.UnsupportedError(fmt.Sprintf("it refers to %.100q, which is outside the container and is not fetched", uri))
	case file == nil:
		return nil, fmt.Errorf("the container lacks %.100q", name)
	}
	if _, tried := r.damage[file]; !tried {
		_, r.damage[file] = file.Digest(crypto.SHA256) // a failure to read the ZIP file itself ends the whole check
	}
	if cause := r.damage[file]; cause != nil {
		return nil, fmt.Errorf("%.100q is damaged in the ZIP file: %s", name, cause.Error())
	}
	return file, nil
}

func (r *reader) readManifests() error {
	r.manifests = map[string][]manifest{}
	files := r.named(foreign.KindManifest)
	if len(files) > maxManifests {
		return exceeds(maxManifests, "manifests")
	}
	for _, file := range files {
		var m *foreign.Member
		b, err := xmldsig.ReadAll(file)
		if err == nil {
			m, err = foreign.ParseMember(foreign.KindManifest, b)
		}
		if err != nil {
			r.malformed = ber.UnsupportedError(fmt.Sprintf("%.100q cannot be read: %v", file.Name, err))
			continue
		}
		subject := r.resolve(m.Subject)
		r.manifests[subject] = append(r.manifests[subject], manifest{file, m.Digests})
	}
	return nil
}

// A subject is what a CAdES signature or a timestamp is over: a manifest, or the only data file.
type subject struct {
	*docsig.Content
	covered map[*docsig.Content]bool
	hashes  []crypto.Hash // through which it covers those
	fault   error         // in what a manifest lists
}

func (r *reader) subjectOf(member *docsig.Content) (subject, error) {
	manifests := r.manifests[member.Name]
	documents := slices.DeleteFunc(slices.Clone(r.content), func(file *docsig.Content) bool { return strings.HasPrefix(file.Name, MetaFolder+"/") })
	switch {
	case len(manifests) == 1:
		return r.checkManifest(manifests[0]), nil
	case len(manifests) > 1:
		return subject{}, ber.UnsupportedError("several manifests say that they belong to it")
	case r.malformed != nil:
		return subject{}, r.malformed
	case len(documents) != 1:
		return subject{}, fmt.Errorf("no manifest says what it covers, and the container has %d data files instead of one", len(documents))
	}
	_, err := r.file(url.PathEscape(documents[0].Name))
	return subject{Content: documents[0], covered: map[*docsig.Content]bool{documents[0]: true}}, err
}

func (r *reader) checkManifest(m manifest) subject {
	s := subject{Content: m.Content, covered: map[*docsig.Content]bool{}}
	for _, listed := range m.digests {
		var digest []byte
		file, err := r.file(listed.URI)
		if err == nil {
			digest, err = file.Digest(listed.Hash)
		}
		switch {
		case err != nil:
			s.fault = xmldsig.Graver(s.fault, err)
		case !bytes.Equal(digest, listed.Value):
			s.fault = xmldsig.Graver(s.fault, fmt.Errorf("%.100q was changed: it does not match %.100q", file.Name, m.Name))
		default:
			s.covered[file] = true
		}
		if !slices.Contains(s.hashes, listed.Hash) {
			s.hashes = append(s.hashes, listed.Hash)
		}
	}
	return s
}

// signatures checks those in one file, and returns the files that they are over. A file
// that cannot be read counts as one signature that could not be checked.
func (r *reader) signatures(file *docsig.Content) (doc *docsig.Document, signed []*docsig.Content) {
	check, format := r.xadesSignatures, docsig.XAdES
	if kind, _ := KindOf(file.Name); kind == foreign.KindCAdES {
		check, format = r.cadesSignatures, docsig.CAdES
	}
	doc, covered, err := check(file)
	if err == nil && len(doc.Signatures) == 0 {
		err = errors.New("it holds no signature")
	}
	if err != nil {
		return &docsig.Document{Signatures: []docsig.Signature{{Format: format, Problem: docsig.Unchecked("%.100q: %v", file.Name, err)}}}, nil
	}
	return doc, slices.Collect(maps.Keys(covered))
}

// wanted returns what a signature should cover, with any files that were given beside the container.
func (r *reader) wanted() []*docsig.Content { return slices.Concat(r.content, r.Detached) }

func (r *reader) xadesSignatures(member *docsig.Content) (*docsig.Document, map[*docsig.Content]bool, error) {
	named := map[*docsig.Content]bool{}
	doc, err := r.xades.ReadMember(member, func(uri string) ([]*docsig.Content, bool, error) {
		if uri == "" && len(r.content) == 1 { // ASiC-S may leave the URI out
			uri = url.PathEscape(r.content[0].Name)
		}
		file, err := r.file(uri)
		named[file] = true
		return []*docsig.Content{file}, true, err
	}, r.wanted())
	return doc, named, err
}

func (r *reader) cadesSignatures(member *docsig.Content) (*docsig.Document, map[*docsig.Content]bool, error) {
	b, err := xmldsig.ReadAll(member)
	if err != nil {
		return nil, nil, err
	}
	message, err := cms.ParseMessage(b)
	if err != nil {
		return nil, nil, err
	}
	over, unknown := r.subjectOf(member)
	if unknown != nil {
		over = subject{}
	}
	doc, err := cades.Check(r.Input, message, over.Content)
	if err != nil {
		return nil, nil, err
	}
	for i := range doc.Signatures {
		s := &doc.Signatures[i]
		if fault := docsig.ProblemOf(cmp.Or(unknown, over.fault)); fault != nil && (s.Problem == nil || !s.Problem.Broken) {
			s.Problem = fault
		}
		s.Uncovered = xades.LeftOut(r.wanted(), over.covered)
		for _, h := range over.hashes {
			s.Algorithms = append(s.Algorithms, pki.Algorithms{Hash: h})
		}
		for j := range s.Timestamps { // even an archive timestamp reaches the files only through the manifest
			s.Timestamps[j].Hashes = slices.Concat(s.Timestamps[j].Hashes, over.hashes)
		}
	}
	return doc, over.covered, nil
}

// nested returns the signatures of a file if that is a container, and otherwise none.
func (r *reader) nested(file *docsig.Content, depth int) (*docsig.Document, error) {
	if !HasContainerSuffix(file.Name) {
		return &docsig.Document{}, nil
	}
	if depth == maxNesting {
		return nil, exceeds(maxNesting, "containers one inside another")
	}
	b, err := xmldsig.ReadAll(file)
	if err != nil {
		return nil, err
	}
	in := r.Input
	in.File = io.NewSectionReader(bytes.NewReader(b), 0, int64(len(b)))
	doc, err := read(in, r.xades, depth+1)
	if errors.Is(err, ErrNoContainer) {
		return &docsig.Document{}, nil
	}
	return doc, err
}
