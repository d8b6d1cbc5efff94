package verify

import (
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// record verifies each of documents against the evidence in a file. A file has one
// verdict; a folder has those of [evidence.Verifier.Folder].
func (c *Checker) record(record Input, documents []Input) (verdicts []Verdict, err error) {
	check, err := c.loadRecord(record)
	if err != nil {
		return nil, err
	} else if len(documents) == 0 {
		return nil, fmt.Errorf("%s: %w", record.Name, ErrNoDocument)
	}
	var errs []error
	for _, in := range documents {
		found, err := check.verify(in)
		verdicts, errs = append(verdicts, found...), append(errs, err)
	}
	return verdicts, errors.Join(errs...)
}

// A recordCheck holds an evidence file, as either set or foreign.
type recordCheck struct {
	*Checker
	now       time.Time
	source    Input
	set       *evidence.Set
	documents *evidence.Documents // of set
	foreign   *evidence.Foreign
}

func (c *Checker) loadRecord(in Input) (*recordCheck, error) {
	b, err := in.ReadRecord(evidence.MaxFileSize)
	if err != nil {
		return nil, err
	}
	check := &recordCheck{Checker: c, now: c.Now(), source: in}
	if evidence.IsXML(b) {
		if check.set, err = evidence.ParseXML(b); err == nil {
			check.documents = c.Verifier.Documents(check.set, check.now)
		}
	} else {
		check.foreign, err = evidence.ParseForeign(b)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", in.Name, err)
	}
	return check, nil
}

func (c *recordCheck) verify(in Input) ([]Verdict, error) {
	stat, err := in.stat()
	switch {
	case err != nil:
		return nil, err
	case stat.IsDir() && c.set != nil:
		return c.folder(in)
	case stat.IsDir():
		return nil, fmt.Errorf("%s is a directory, and this kind of record proves files; name them", in.Name)
	case !stat.Mode().IsRegular(): // a pipe would be empty when read again, and look tampered
		return nil, fmt.Errorf("%s is not a regular file; save the data to one", in.Name)
	}
	v := Verdict{Status: status.Status{Path: in.Name}, Named: true}
	if c.set != nil {
		v.Status.Result, err = c.documents.Verify(in.base(), in.open)
	} else {
		v.Status.Result, err = c.Verifier.Foreign(c.foreign, []evidence.Content{in.open}, c.now)
	}
	if err != nil {
		return nil, err
	}
	if c.Proofs && v.Status.Intact {
		v.Proof = c.proof(in)
	}
	c.addSignatures(&v.Status, in)
	return []Verdict{v}, nil
}

// proof describes the evidence for a file that was found intact. Where that is
// not one record of ours, it gives the file's digest alone.
func (c *recordCheck) proof(in Input) *report.Proof {
	if c.set != nil && c.set.Sequence == nil && len(c.set.Records) == 1 {
		return report.ProofOf(c.Verifier, c.set.Records[0], c.now)
	}
	digests, err := evidence.Content(in.open).Digests(crypto.SHA256)
	if err != nil {
		return nil
	}
	return &report.Proof{Hash: info.HashName(crypto.SHA256), Digest: hex.EncodeToString(digests[crypto.SHA256])}
}

func (c *recordCheck) folder(dir Input) ([]Verdict, error) {
	found, err := c.Verifier.FolderFS(c.set, folderFS(dir), func(name string) bool {
		return name == controlFolder || strings.HasSuffix(name, statusSuffix) || strings.HasSuffix(name, recordSuffix) || c.isSource(dir.child(name))
	}, c.now)
	verdicts := make([]Verdict, len(found))
	for i, verdict := range found {
		in, named := dir, verdict.Name == ""
		if !named {
			in = dir.child(verdict.Name)
		}
		verdicts[i] = Verdict{
			Status: status.Status{Path: in.Name, Result: verdict.Result},
			Named:  named, Complete: !verdict.Extent.IsZero(), Unlisted: !named && c.set.Sequence == nil,
		}
		if stat, err := in.stat(); err == nil && stat.IsDir() {
			verdicts[i].Status.Kind = evidence.KindDirectory
		} else if verdict.Record != nil && verdict.Record.HasGathered() {
			c.addSignatures(&verdicts[i].Status, in)
		}
	}
	return verdicts, err
}

// isSource reports whether in is the record's own file.
func (c *recordCheck) isSource(in Input) bool {
	if c.SameFile == nil {
		return false
	}
	a, errA := in.stat()
	b, errB := c.source.stat()
	return errA == nil && errB == nil && c.SameFile(a, b)
}
