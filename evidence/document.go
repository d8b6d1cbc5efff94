package evidence

import (
	"cmp"
	"encoding/json"
	"errors"
	"fmt"
	"io"

	"mopsfs/evidence/internal/asic"
	"mopsfs/evidence/internal/cades"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pades"
	"mopsfs/evidence/internal/pki"
	"mopsfs/evidence/internal/xades"
)

// ErrNotSignable means that a file is in none of the formats that carry signatures.
var ErrNotSignable = errors.New("it is not a PDF, a CMS signature, an XML document or an ASiC container")

// A documentFormat is a kind of file that may carry signatures.
type documentFormat struct {
	matches func(head []byte) bool // by its first docsig.HeadSize bytes
	read    func(docsig.Input) (*docsig.Document, error)
}

// documentFormats are tried in order.
var documentFormats = []documentFormat{
	{asic.Matches, asic.Read},
	{xades.Matches, xades.Read},
	{cades.Matches, cades.Read},
	{pades.Matches, pades.Read},
}

func formatOf(head []byte) (documentFormat, bool) {
	for _, format := range documentFormats {
		if format.matches(head[:min(len(head), docsig.HeadSize)]) {
			return format, true
		}
	}
	return documentFormat{}, false
}

// MayBeSigned reports whether a file that starts with head is in a format that
// [ReadSignedDocument] reads. It looks at 1,024 bytes at most, and parses nothing.
func MayBeSigned(head []byte) bool {
	_, known := formatOf(head)
	return known
}

// A SignedDocument is what was found of a document's own signatures: PAdES, CAdES
// or XAdES, also inside an ASiC container. [Verifier.Signatures] judges it.
type SignedDocument struct{ found docsig.Document }

// ReadSignedDocument finds the signatures in a file, whose format it tells by the
// content, and checks them against the bytes. Detached is what a signature that
// does not enclose its content may be over. Known are certificates in DER, for a
// signer whose own is not enclosed; they are not trusted for that.
//
// A document without signatures is no error. One that is malformed, or past a
// cap, is. Since a document is untrusted input, a program that has to stay up
// should call this in a process of its own, with limits on time and memory.
func ReadSignedDocument(file io.ReaderAt, size int64, detached []FolderEntry, known [][]byte) (*SignedDocument, error) {
	var reads readWatch
	in := docsig.Input{File: io.NewSectionReader(watchedFile{file, size, &reads}, 0, size), Cache: new(pki.Cache)}
	in.Known = in.Cache.Certificates(known)
	for _, entry := range detached {
		in.Detached = append(in.Detached, &docsig.Content{Name: entry.Name, Open: reads.content(entry.Content)})
	}
	head, err := io.ReadAll(io.NewSectionReader(in.File, 0, docsig.HeadSize))
	if err != nil {
		return nil, err
	}
	format, isKnown := formatOf(head)
	if !isKnown {
		return nil, ErrNotSignable
	}
	found, err := format.read(in)
	if errors.Is(err, asic.ErrNoContainer) {
		err = ErrNotSignable
	}
	if err = cmp.Or(reads.err, err); err != nil {
		return nil, err
	}
	if err := found.Finish(); err != nil {
		return nil, err
	}
	if err := found.CheckEffort(in.Cache); err != nil {
		return nil, err
	}
	return &SignedDocument{*found}, nil
}

// MarshalBinary encodes d for another process of the same program. It is no
// format to keep, and no evidence: whoever writes it can make it say anything.
func (d *SignedDocument) MarshalBinary() ([]byte, error) { return json.Marshal(d.found) }

// UnmarshalBinary is the reverse of [SignedDocument.MarshalBinary].
func (d *SignedDocument) UnmarshalBinary(b []byte) error {
	d.found = docsig.Document{}
	if err := json.Unmarshal(b, &d.found); err != nil {
		return fmt.Errorf("decoding a document's signatures: %w", err)
	}
	return d.found.Finish()
}

// A readWatch keeps the first failure to read, so that no parser can take it for
// a fault of the document.
type readWatch struct{ err error }

func (w *readWatch) content(c Content) Content {
	return func() (io.ReadCloser, error) {
		r, err := c()
		if err != nil {
			w.err = cmp.Or(w.err, err)
			return nil, err
		}
		return watchedContent{r, w}, nil
	}
}

type watchedContent struct {
	io.ReadCloser
	watch *readWatch
}

func (c watchedContent) Read(p []byte) (int, error) {
	n, err := c.ReadCloser.Read(p)
	if !errors.Is(err, io.EOF) {
		c.watch.err = cmp.Or(c.watch.err, err)
	}
	return n, err
}

type watchedFile struct {
	file  io.ReaderAt
	size  int64
	watch *readWatch
}

func (f watchedFile) ReadAt(p []byte, offset int64) (int, error) {
	n, err := f.file.ReadAt(p, offset)
	if errors.Is(err, io.EOF) && offset+int64(n) < f.size {
		err = errors.New("the file became shorter while it was read")
	}
	if !errors.Is(err, io.EOF) {
		f.watch.err = cmp.Or(f.watch.err, err)
	}
	return n, err
}
