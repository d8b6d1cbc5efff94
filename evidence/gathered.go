package evidence

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/asn1"
	"errors"
	"fmt"
	"io"
	"slices"

	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
)

// Gathered is what an archive fetched about the signers of a document's own
// signatures, kept as a document with a proof of its own. It holds certificates and
// revocation data, which speak by their issuers' signatures, and no verdict. So nothing
// has to tie it to the document: its proof shows only when the data existed.
type Gathered struct {
	Bytes  []byte // as [EncodeGathered] returns them
	Record *Record
}

// maxGatherings caps the Gathered of one record.
const maxGatherings = 16

const gatheredLabel = "mopsfs signers 1"

type gatheredForm struct {
	Label string `asn1:"utf8"`
	// Salt keeps the same data for two documents apart, so that each can be erased.
	Salt                     []byte
	Certificates, CRLs, OCSP [][]byte
}

// EncodeGathered returns new bytes to attest for data.
func EncodeGathered(data VerificationData) ([]byte, error) {
	return asn1.Marshal(gatheredForm{gatheredLabel, []byte(rand.Text()), data.Certificates, data.CRLs, data.OCSP})
}

// Data returns what the bytes hold. It does not verify them.
func (g Gathered) Data() (VerificationData, error) {
	var form gatheredForm
	rest, err := asn1.Unmarshal(g.Bytes, &form)
	switch {
	case err != nil || len(rest) > 0 || form.Label != gatheredLabel:
		return VerificationData{}, errors.New("it is not in the form of gathered data")
	case len(form.Certificates)+len(form.CRLs)+len(form.OCSP) > maxData:
		return VerificationData{}, exceeds(maxData, "items of gathered data")
	}
	return VerificationData{Certificates: form.Certificates, CRLs: form.CRLs, OCSP: form.OCSP}, nil
}

const gatheredElement = "Gathered"

// HasGathered reports whether anything was gathered for the document's own
// signatures, here or in an archive that it was imported from.
func (r *Record) HasGathered() bool {
	return len(r.Gathered) > 0 || bytes.Contains(r.Signature, []byte("<"+gatheredElement+">"))
}

// imported returns the records that r was imported with, newest first.
func (r *Record) imported() (records []*Record) {
	signature, err := cms.Parse(r.Signature)
	if err != nil {
		return nil
	}
	priors, _ := priorsOf(signature) // the document's own verdict tells of a bad one
	for _, p := range priors {
		if p.record != nil {
			records = append(records, p.record)
		}
	}
	return records
}

func (w *xmlWriter) gathered(list []Gathered) {
	for _, g := range list {
		w.version = xmlVersion2
		w.body.WriteString("    <" + gatheredElement + ">\n")
		writeBase64(&w.body, "      ", "Bytes", "", g.Bytes)
		record := *g.Record
		record.Name, record.Gathered = "", nil
		w.record(&record)
		w.body.WriteString("    </" + gatheredElement + ">\n")
	}
}

func (p *xmlParser) gathered() (list []Gathered) {
	if p.version == xmlVersion1 {
		return nil
	}
	for range p.each(gatheredElement, maxGatherings) {
		g := Gathered{Bytes: p.base64(p.required("Bytes"))}
		for a := range p.each("Document", 1, "structure") {
			g.Record = p.record(a)
		}
		if g.Record == nil {
			p.fail(errors.New("gathered data lacks its record"))
		}
		list = append(list, g)
	}
	return list
}

// A DocumentReader does the work of [ReadSignedDocument], as a rule in another
// process. A nil one does it in this process.
type DocumentReader func(ctx context.Context, file io.ReaderAt, size int64) (*SignedDocument, error)

// maxArchived caps a document whose signatures are read from a stream.
const maxArchived = 256 << 20

// Read finds the signatures in content, and returns nil if there are none. It takes
// all of content into memory first, so that a reader which checks the bytes as they
// pass has vouched for the very ones that are parsed.
func (read DocumentReader) Read(ctx context.Context, content Content, size int64) (*SignedDocument, error) {
	b, err := loadSignable(content, size)
	if err != nil || b == nil {
		return nil, err
	}
	return read.parse(ctx, b)
}

// loadSignable returns nil for content that cannot carry signatures.
func loadSignable(content Content, size int64) ([]byte, error) {
	r, err := content()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }() // it was only read
	head, err := io.ReadAll(io.LimitReader(r, docsig.HeadSize))
	if err != nil || !MayBeSigned(head) {
		return nil, err
	}
	if size > maxArchived {
		return nil, docsig.Exceeds(maxArchived>>20, "MiB")
	}
	all := bytes.NewBuffer(slices.Grow(head, int(size)+bytes.MinRead))
	if _, err := all.ReadFrom(io.LimitReader(r, size+1)); err != nil {
		return nil, err
	}
	if int64(all.Len()) != size {
		return nil, fmt.Errorf("%w: it does not have %d bytes", ErrChanged, size)
	}
	return all.Bytes(), nil
}

// ReadFile calls read, or [ReadSignedDocument] if that is nil.
func (read DocumentReader) ReadFile(ctx context.Context, file io.ReaderAt, size int64) (*SignedDocument, error) {
	if read == nil {
		return ReadSignedDocument(file, size, nil, nil)
	}
	return read(ctx, file, size)
}

func (read DocumentReader) parse(ctx context.Context, b []byte) (*SignedDocument, error) {
	found, err := read.ReadFile(ctx, bytes.NewReader(b), int64(len(b)))
	if errors.Is(err, ErrNotSignable) || err == nil && len(found.found.Signatures) == 0 {
		return nil, nil
	}
	return found, err
}
