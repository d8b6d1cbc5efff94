package asic

import (
	"cmp"
	"crypto"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/xmldsig"
)

// A stamp is a timestamp that is a file of the container.
type stamp struct {
	docsig.Timestamp
	file    *docsig.Content
	says    time.Time
	covered map[*docsig.Content]bool
}

func (s stamp) coversAll(files []*docsig.Content) bool {
	return !slices.ContainsFunc(files, func(file *docsig.Content) bool { return !s.covered[file] })
}

// stamps are those of one container, oldest first.
type stamps []stamp

func (r *reader) timestamps() (found stamps, err error) {
	for _, file := range r.named(foreign.KindRecord) {
		if !strings.HasSuffix(file.Name, ".tst") {
			continue
		}
		if len(found) == docsig.MaxTimestamps {
			return nil, exceeds(docsig.MaxTimestamps, "timestamps")
		}
		token, _ := xmldsig.ReadAll(file) // what does not unpack is a token that cannot be read
		over, unknown := r.subjectOf(file)
		s := stamp{file: file, covered: over.covered, Timestamp: docsig.NewTimestamp(token, func(h crypto.Hash) ([]byte, error) {
			if fault := cmp.Or(unknown, over.fault); fault != nil {
				return nil, fault
			}
			return over.Digest(h)
		})}
		s.Archive, s.Hashes = true, over.hashes
		if parsed, err := cms.ParseToken(token); err == nil {
			s.says = parsed.Time
		}
		found = append(found, s)
	}
	slices.SortStableFunc(found, func(a, b stamp) int { return cmp.Or(a.says.Compare(b.says), len(a.covered)-len(b.covered)) })
	return found, nil
}

// addTo gives the signatures of part, as archive timestamps, those that cover all the
// files that part rests on, and the ones given before.
func (all stamps) addTo(part *docsig.Document, files []*docsig.Content) {
	for _, s := range all {
		if s.Problem != nil || !s.coversAll(files) {
			continue
		}
		files = append(slices.Clip(files), s.file)
		s.Certificates = docsig.Distinct(part.Data.Certificates)
		for i := range part.Signatures {
			part.Signatures[i].Timestamps = append(part.Signatures[i].Timestamps, s.Timestamp)
		}
	}
}
