package verify

import (
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/status"
)

// An OpenFile is a file to read anywhere.
type OpenFile struct {
	Name string
	Data io.ReaderAt
	Size int64
}

// A SignatureReader is [evidence.ReadSignedDocument], in whatever place the caller
// can afford to have it loop or crash.
type SignatureReader func(document OpenFile, detached []OpenFile, known [][]byte) (*evidence.SignedDocument, error)

// A signatureCheck judges the signatures that documents carry themselves.
type signatureCheck struct {
	*Checker
	read  SignatureReader
	known [][]byte

	verdicts []status.Document
	notes    []string
	covered  map[string]bool // the names that a verdict is about
}

// all checks the files that were given, and not what lies in bundles.
func (c *signatureCheck) all(jobs []Job) {
	var alone []Input
	for _, job := range jobs {
		if job.Kind == Document {
			alone = append(alone, job.Input)
		}
	}
	for _, job := range jobs {
		switch job.Kind {
		case Document:
			c.one(job.Input, slices.DeleteFunc(slices.Clone(alone), func(in Input) bool { return in.Name == job.Name }), true)
		case Container:
			c.one(job.Input, nil, false)
		case Record:
			for _, in := range job.Documents {
				c.one(in, nil, false)
			}
		}
	}
}

// one checks a file, whose signatures may be over some of others. That it cannot be
// parsed is worth a note only if it has no other evidence.
func (c *signatureCheck) one(in Input, others []Input, needed bool) {
	result, err := c.judge(in, nil)
	var detached []Input
	if err == nil && len(others) > 0 && lacksData(result) {
		detached = others
		if i := slices.IndexFunc(others, func(other Input) bool { return other.Name == namesake(in.Name) }); i >= 0 {
			detached = others[i : i+1]
		}
		result, err = c.judge(in, detached)
	}
	if err != nil && needed && !errors.Is(err, evidence.ErrNotSignable) {
		c.notes = append(c.notes, fmt.Sprintf("%s: its signatures cannot be read: %v", in.Name, err))
	}
	if err != nil || len(result.Signatures) == 0 {
		return
	}
	c.verdicts, c.covered[in.Name] = append(c.verdicts, status.Document{Path: in.Name, SignaturesResult: result}), true
	for _, data := range detached {
		c.covered[data.Name] = true
	}
}

// lacksData reports whether there are signatures, and none could be checked.
func lacksData(r evidence.SignaturesResult) bool {
	checked := func(s evidence.SignatureResult) bool { return s.Intact || s.State == evidence.Tampered }
	return len(r.Signatures) > 0 && !slices.ContainsFunc(r.Signatures, checked)
}

func (c *signatureCheck) judge(in Input, detached []Input) (none evidence.SignaturesResult, err error) {
	if !mayBeSigned(in) {
		return none, evidence.ErrNotSignable
	}
	var files []OpenFile
	for _, in := range append([]Input{in}, detached...) {
		f, err := in.openSeekable()
		if err != nil {
			return none, err
		}
		defer func() { _ = f.Close() }()
		files = append(files, OpenFile{in.base(), f, f.Size()})
	}
	found, err := c.read(files[0], files[1:], c.known)
	if err != nil {
		return none, err
	}
	result := c.Verifier.Signatures(found, evidence.VerificationData{}, time.Time{}, c.Now())
	return result, CheckName(in.Name, result)
}

// CheckName refuses a file whose signatures are those of another format than its name
// says, where the program that opens it could show something else than was signed.
func CheckName(name string, r evidence.SignaturesResult) error {
	if !lenientName.MatchString(name) {
		return nil
	}
	for _, s := range r.Signatures {
		if s.Format != "PAdES" || !strings.EqualFold(path.Ext(name), ".pdf") {
			return fmt.Errorf("its signature is %s, which does not cover what a viewer of %s files shows: give it the ending that fits", s.Format, path.Ext(name))
		}
	}
	return nil
}

func mayBeSigned(in Input) bool {
	f, err := in.open()
	if err != nil {
		return false
	}
	defer func() { _ = f.Close() }()
	head, _ := io.ReadAll(io.LimitReader(f, headSize)) // a folder has none
	return evidence.MayBeSigned(head)
}
