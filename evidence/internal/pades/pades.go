// Package pades reads the signatures and document timestamps of a PDF (ISO 32000,
// section 12.8, and ETSI EN 319 142), and tells what was done to it after each.
//
// pdfcpu parses objects and decodes streams. The cross-reference sections are
// followed here, because its reader merges all revisions and mends what is
// malformed, and a verifier has to see both.
package pades

import (
	"bytes"
	"cmp"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"
	"time"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"

	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cades"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/pki"
)

// Matches reports whether a file that starts with head is a PDF.
func Matches(head []byte) bool {
	return bytes.HasPrefix(bytes.TrimLeft(bytes.TrimPrefix(head, []byte("\xef\xbb\xbf")), space), []byte("%PDF-"))
}

// Read checks the signatures of a PDF, the oldest first.
func Read(in docsig.Input) (doc *docsig.Document, err error) {
	if len(in.Detached) > 0 {
		return nil, errors.New("a PDF holds what it signs, and takes no other data")
	}
	f := &file{
		SectionReader: in.File, objects: map[int64]*object{}, containers: map[extent]*container{},
		sections: map[int64]*section{}, revisions: map[int64]*revision{},
	}
	defer func() {
		if cause := recover(); cause != nil {
			doc, err = nil, fmt.Errorf("the PDF cannot be read: its parser failed: %v", cause)
		}
	}()
	r := &reader{Input: in, history: history{f, map[int64]*docsig.Problem{}}, stored: map[extent]pki.Material{}}
	err = r.read()
	if f.exceeded != nil {
		return nil, f.exceeded
	}
	if err != nil {
		return nil, fmt.Errorf("the PDF cannot be read: %w", err)
	}
	return &r.doc, nil
}

type reader struct {
	docsig.Input
	history
	doc    docsig.Document
	stored map[extent]pki.Material // what the streams of a DSS hold

	// Of the seals so far, which the next document timestamp may cover:
	ends         []int64  // where the bytes of each signature end
	certificates [][]byte // those within such bytes
}

// A seal is the dictionary of a signature or of a document timestamp.
type seal struct {
	kind     types.Name // its SubFilter
	contents []byte
	ranges   []int64 // four, or none if ByteRange is malformed
	claimed  time.Time
}

// end returns where the bytes that s covers end.
func (s seal) end() int64 {
	if s.ranges == nil {
		return 0
	}
	return s.ranges[2] + s.ranges[3]
}

func (s seal) equal(other seal) bool {
	return s.kind == other.kind && slices.Equal(s.ranges, other.ranges) && bytes.Equal(s.contents, other.contents)
}

// seals returns those of the form's signature fields, in the order of signing.
func (v *view) seals() (seals []seal) {
	seen := map[int]bool{}
	for _, field := range v.fields() {
		o := v.object(field.Dict["V"])
		dict, _ := o.value.(types.Dict)
		if !isName(field.fieldType, "Sig") || dict == nil || o.number != 0 && seen[o.number] {
			continue
		}
		seen[o.number] = true
		if len(seals) == docsig.MaxSignatures {
			v.fail(v.exceeds(docsig.MaxSignatures, "signatures"))
			break
		}
		var s seal
		s.kind, _ = v.value(dict["SubFilter"]).(types.Name)
		s.contents, _ = bytesOf(v.value(dict["Contents"]))
		v.fail(v.spend(int64(len(s.contents))))
		if ranges := integers(v.value(dict["ByteRange"])); len(ranges) == 4 {
			s.ranges = ranges
		}
		date, _ := bytesOf(v.value(dict["M"]))
		if claimed, ok := types.DateTime(string(date), true); ok && claimed.UTC().Year() < 9999 && claimed.Year() > 0 {
			s.claimed = claimed.UTC()
		}
		if !slices.ContainsFunc(seals, s.equal) {
			seals = append(seals, s)
		}
	}
	slices.SortStableFunc(seals, func(a, b seal) int { return cmp.Compare(a.end(), b.end()) })
	return seals
}

// latest returns the last revision that can be read, and its seals.
func (r *reader) latest() (*revision, []seal, error) {
	try := func(end int64) (*revision, []seal, error) {
		rev, err := r.revisionEnding(end)
		if err != nil {
			return nil, nil, err
		}
		v := &view{revision: rev}
		seals := v.seals()
		return rev, seals, v.err
	}
	rev, seals, firstErr := try(r.Size())
	if firstErr == nil {
		return rev, seals, nil
	}
	ends, err := r.endMarks(max(0, r.Size()-maxAppended))
	for _, end := range slices.Backward(ends) {
		rev, seals, err := try(end)
		if err == nil && len(seals) > 0 {
			return rev, seals, nil
		}
	}
	return nil, nil, cmp.Or(err, firstErr)
}

func (r *reader) read() error {
	latest, seals, err := r.latest()
	if err != nil {
		return err
	}
	for _, s := range seals {
		content, problem := r.signedBytes(s)
		if s.kind == "ETSI.RFC3161" {
			r.addTimestamp(s, content, problem)
			continue
		}
		found, err := r.signatures(s, content)
		if err != nil {
			return err
		}
		for i := range found.Signatures {
			signature := &found.Signatures[i]
			signature.Problem = cmp.Or(problem, signature.Problem)
			if signature.Problem == nil {
				signature.Uncovered = r.uncovered(s)
			}
			if signature.Claimed.IsZero() {
				signature.Claimed = s.claimed
			}
			r.ends = append(r.ends, s.end())
		}
		if problem == nil {
			r.certificates = append(r.certificates, found.Data.Certificates...)
		}
		if r.doc.Add(found); len(r.doc.Signatures) > docsig.MaxSignatures {
			return r.exceeds(docsig.MaxSignatures, "signatures")
		}
	}
	for _, signature := range r.doc.All() {
		signature.Format = docsig.PAdES
	}
	r.doc.Data.Add(r.validationData(latest))
	return nil
}

// signedBytes returns what s covers. That must be all of the file up to some point,
// but for the one string that holds the signature.
func (r *reader) signedBytes(s seal) (*docsig.Content, *docsig.Problem) {
	if s.ranges == nil || s.ranges[0] != 0 || s.ranges[1] >= s.ranges[2] || s.end() > r.Size() {
		return nil, docsig.Broken("its byte range is missing, malformed, or outside the file")
	}
	gap, err := r.text(s.ranges[1], min(s.ranges[2]-s.ranges[1], maxObject))
	inside, opened := strings.CutPrefix(gap, "<")
	inside, closed := strings.CutSuffix(inside, ">")
	inside = strings.Join(strings.Fields(inside), "")
	value, malformed := hex.DecodeString(inside + "0"[:len(inside)%2])
	if err != nil || int64(len(gap)) != s.ranges[2]-s.ranges[1] || !opened || !closed || malformed != nil || !bytes.Equal(value, s.contents) {
		return nil, docsig.Broken("its byte range leaves out something other than the signature")
	}
	return docsig.Sections(r.part(extent{0, s.ranges[1]}), r.part(extent{s.ranges[2], s.end()})), nil
}

// signatures checks the CMS message of s. Content is nil if the byte range is wrong.
func (r *reader) signatures(s seal, content *docsig.Content) (*docsig.Document, error) {
	failed := func(p *docsig.Problem) (*docsig.Document, error) {
		return &docsig.Document{Signatures: []docsig.Signature{{Problem: p}}}, nil
	}
	if len(bytes.Trim(s.contents, "\x00")) == 0 {
		return failed(docsig.Broken("it has no signature value"))
	}
	if !slices.Contains([]types.Name{"ETSI.CAdES.detached", "adbe.pkcs7.detached", "adbe.pkcs7.sha1"}, s.kind) {
		return failed(docsig.Unchecked("signatures of the kind %.40q are not checked", string(s.kind)))
	}
	value, err := ber.First(s.contents)
	var m *cms.Message
	if err == nil {
		m, err = cms.ParseMessage(value.Raw)
	}
	switch {
	case err != nil:
		return failed(docsig.ProblemOf(fmt.Errorf("the signature cannot be read: %w", err)))
	case len(m.SignerInfos) == 0:
		return failed(docsig.Broken("it has no signer"))
	case s.kind != "adbe.pkcs7.sha1" || content == nil:
		return cades.Check(r.Input, m, content)
	}
	// The message encloses the document's SHA-1, and signs that.
	digest, err := content.Digest(crypto.SHA1)
	if err != nil {
		return nil, err
	}
	found, err := cades.Check(r.Input, m, docsig.Sections(io.NewSectionReader(bytes.NewReader(digest), 0, int64(len(digest)))))
	if err != nil {
		return nil, err
	}
	for i := range found.Signatures {
		found.Signatures[i].Algorithms = append(found.Signatures[i].Algorithms, pki.Algorithms{Hash: crypto.SHA1})
	}
	return found, nil
}

// uncovered returns what the document shows that s did not sign.
func (r *reader) uncovered(s seal) *docsig.Problem {
	signed, err := r.revisionEnding(s.end())
	if err != nil {
		return docsig.Unchecked("the signed bytes are not a whole revision of the document: %v", err)
	}
	if !slices.ContainsFunc((&view{revision: signed}).seals(), s.equal) {
		return changed("the revision that was signed does not have this signature")
	}
	return r.after(signed)
}

// addTimestamp adds a document timestamp, also to the signatures that it covers.
func (r *reader) addTimestamp(s seal, content *docsig.Content, problem *docsig.Problem) {
	token, _ := ber.First(s.contents) // what is no token cannot be read as one
	t := docsig.Timestamp{Token: token.Raw, Problem: problem}
	if problem == nil {
		t = docsig.NewTimestamp(token.Raw, content.Digest)
	}
	t.Archive = true
	r.doc.Timestamps = append(r.doc.Timestamps, t)
	if problem != nil {
		return
	}
	stamped, err := r.revisionEnding(s.end())
	if err == nil {
		data := r.validationData(stamped)
		r.doc.Data.Add(data)
		r.certificates = append(r.certificates, data.Certificates...)
	}
	t.Certificates = docsig.Distinct(r.certificates)
	for i, end := range r.ends {
		if end <= s.ranges[1] {
			r.doc.Signatures[i].Timestamps = append(r.doc.Signatures[i].Timestamps, t)
		}
	}
}

// validationData returns what the document security store of a revision holds.
// An item that cannot be read says nothing.
func (r *reader) validationData(rev *revision) (all pki.Material) {
	v := &view{revision: rev}
	store := v.dict(v.catalog()["DSS"])
	items := slices.Concat(v.array(store["Certs"]), v.array(store["CRLs"]), v.array(store["OCSPs"]))
	if len(items) > docsig.MaxItems {
		_ = r.exceeds(docsig.MaxItems, "certificates, CRLs and OCSP answers") // Read reports it
		return all
	}
	for _, item := range items {
		v := &view{revision: rev}
		o := v.object(item)
		data := v.stream(o)
		m, known := r.stored[data]
		if !known && v.err == nil {
			dict, _ := o.value.(types.Dict)
			b, _ := r.decode(dict, data)
			value, _ := ber.First(b)
			m.Collect(value)
			r.stored[data] = m
		}
		all.Add(m)
	}
	return all
}
