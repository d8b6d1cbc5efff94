package bundle

// This file writes what a bundle holds for people and for other tools.

import (
	"bytes"
	"crypto/sha256"
	_ "embed"
	"fmt"
	"hash/crc32"
	"html/template"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/info/text"
)

// Every RFC 4998 record has its own copy of each timestamp, which the evidence has
// once. So the records go in only if they take no more than all else, plus freeRecords.
const freeRecords = 8 << 20

// maxReported is how many documents the report lists.
const maxReported = 500

// NewExplained is [NewPinned] for a bundle that explains itself. It also holds a
// report to open first, the RFC 4998 record of each document, and roots: the PEM
// text of those that the proofs rest on, which may be nil. The records are left
// out where they would more than double a large bundle.
func NewExplained(top *Folder, keys KeySource, roots []byte) (*Archive, error) {
	l := layout{keys: keys, explained: true}
	if err := l.folder(top, ".", "", true); err != nil {
		return nil, err
	}
	records, fit := l.records()
	page := reportPage{Total: len(l.attested), Records: len(records), TooLarge: !fit}
	report, err := page.render(l.attested, roots)
	if err != nil {
		return nil, err
	}
	set, reportPath := l.topEvidence, evidence.ReportName
	set.Explanation = &evidence.Explanation{Report: sha256.Sum256(report), Roots: sha256.Sum256(roots)}
	if slices.ContainsFunc(l.entries, func(e *entry) bool { return strings.EqualFold(strings.TrimSuffix(e.name, "/"), reportPath) }) {
		reportPath = controlName + "/" + reportPath
	}
	var first layout
	first.literal(reportPath, 0o644, top.ModTime, report)
	if len(roots) > 0 {
		first.literal(controlName+"/"+rootsName, 0o644, top.ModTime, roots)
	}
	first.literal(evidenceName, 0o644, top.ModTime, set.XML())
	return assemble(slices.Concat(first.entries, l.entries, records))
}

// An attestedFile is a document of a layout that has a record.
type attestedFile struct {
	*entry
	record  *evidence.Record
	ersName string
}

// records returns the entries of the RFC 4998 records, or none if they do not fit.
// Their bytes are made anew when they are read.
func (l *layout) records() (entries []*entry, fit bool) {
	room := int64(freeRecords)
	for _, e := range l.entries {
		room += e.size
	}
	for _, r := range l.topEvidence.Records { // which have no entry yet
		room += int64(len(r.Signature))
	}
	for _, file := range l.attested {
		ers, err := file.record.ERS()
		if err != nil {
			continue // RFC 4998 has no form for it
		}
		room -= int64(len(ers))
		if room < 0 || len(l.entries)+len(entries)+4 > maxEntries {
			return nil, false
		}
		entries = append(entries, &entry{
			name: file.ersName, mode: 0o644, time: file.time, size: int64(len(ers)), crc: crc32.ChecksumIEEE(ers), generate: file.record.ERS,
		})
	}
	return entries, true
}

//go:embed report.html
var reportSource string

// A reportPage is what the evidence says of itself. It has no date of its own,
// so the same folder gives the same page.
type reportPage struct {
	Total, Records int
	TooLarge       bool // the records did not fit
	Documents      []reportRow
	Roots          []evidence.Identity
}

type reportRow struct {
	Path, Signer, Attester string
	Since                  time.Time
	Hash                   string
	Digest                 []byte
}

func (p reportPage) render(files []attestedFile, roots []byte) ([]byte, error) {
	reader := evidence.NewVerifier(evidence.Trust{}) // for what a record claims
	for _, file := range files[:min(len(files), maxReported)] {
		claims, _ := reader.Record(file.record, nil, time.Time{}) // there is no content to fail
		want := file.document.want
		p.Documents = append(p.Documents, reportRow{file.document.path, claims.Signer, claims.Attester, claims.FirstAttested.UTC(), info.HashName(want.hash), want.sum})
	}
	for _, root := range certificatesIn(roots) {
		if bytes.Equal(root.RawSubject, root.RawIssuer) {
			p.Roots = append(p.Roots, evidence.Identity{Name: root.Subject.String(), ID: evidence.RootID(root)})
		}
	}
	page, err := template.New("report").Funcs(template.FuncMap{"line": text.Line, "fingerprint": evidence.Fingerprint}).Parse(reportSource)
	var out bytes.Buffer
	if err == nil {
		err = page.Execute(&out, p)
	}
	if err != nil {
		return nil, fmt.Errorf("writing the bundle's report: %w", err)
	}
	return out.Bytes(), nil
}
