package cli

import (
	"bytes"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// record verifies each of data against the evidence in a file. A file has one
// verdict; a directory has those of [evidence.Verifier.Folder]. What cannot be
// read is in the error, after the verdicts on the rest.
func (v *verdicts) record(t evidence.Trust, record input, data []input) error {
	h, err := v.home()
	if err != nil {
		return err
	}
	check := recordCheck{verifier: evidence.NewVerifier(t), now: h.Now(), record: record}
	if err := check.load(); err != nil {
		return err
	}
	var errs []error
	for _, in := range data {
		found, err := check.input(in)
		errs = append(errs, err)
		for _, verdict := range found {
			st := verdict.Status
			show, named := view{reasons: true, complete: &verdict.complete}, st.Path == in.name
			show.unlisted = !named && check.set.Sequence == nil
			show.vouchers = named || show.unlisted && st.State == evidence.Protected
			if v.page != nil && named && st.Intact && st.Kind != evidence.KindDirectory {
				show.proof = check.proof(in)
			}
			errs = append(errs, v.report(st, named, show))
		}
	}
	return errors.Join(errs...)
}

// proof describes the evidence for a file that was found intact. Where that is
// not one record of ours, it gives the file's digest alone.
func (c *recordCheck) proof(in input) *report.Proof {
	if c.set != nil && c.set.Sequence == nil && len(c.set.Records) == 1 {
		return report.ProofOf(c.verifier, c.set.Records[0], c.now)
	}
	digests, err := evidence.File(in.path).Digests(crypto.SHA256)
	if err != nil {
		return nil
	}
	return &report.Proof{Hash: info.HashName(crypto.SHA256), Digest: hex.EncodeToString(digests[crypto.SHA256])}
}

// A recordVerdict is the status of a file, or of a folder with its completeness.
type recordVerdict struct {
	status.Status
	complete bool
}

// A recordCheck holds an evidence file, as either set or foreign.
type recordCheck struct {
	verifier  *evidence.Verifier
	now       time.Time
	record    input
	set       *evidence.Set
	documents *evidence.Documents // of set
	foreign   *evidence.Foreign
}

func (c *recordCheck) load() error {
	b, err := readEvidenceFile(c.record.path, evidence.MaxFileSize)
	if err != nil {
		return err
	}
	if evidence.IsXML(b) {
		if c.set, err = evidence.ParseXML(b); err == nil {
			c.documents = c.verifier.Documents(c.set, c.now)
		}
	} else {
		c.foreign, err = evidence.ParseForeign(b)
	}
	if err != nil {
		return fmt.Errorf("%s: %w", c.record.name, err)
	}
	return nil
}

// readEvidenceFile reads a file of up to limit bytes, into no more memory than it takes.
func readEvidenceFile(name string, limit int64) ([]byte, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	stat, err := f.Stat()
	if err != nil {
		return nil, err
	}
	size := stat.Size() // zero for a pipe
	if size <= limit {
		b := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
		size, err = b.ReadFrom(io.LimitReader(f, limit+1))
		if size <= limit {
			return b.Bytes(), err
		}
	}
	if limit >= 1<<30 {
		return nil, fmt.Errorf("%s: the record exceeds the cap of %d GiB", name, limit>>30)
	}
	return nil, fmt.Errorf("%s: the record exceeds the cap of %d MiB", name, limit>>20)
}

func (c *recordCheck) input(in input) ([]recordVerdict, error) {
	path := in.path
	stat, err := os.Stat(path)
	var result evidence.Result
	switch {
	case err != nil:
	case stat.IsDir() && c.set != nil:
		return c.directory(path)
	case stat.IsDir():
		err = fmt.Errorf("%s is a directory, and this kind of record proves files; name them", path)
	case !stat.Mode().IsRegular(): // a pipe would be empty when read again, and look tampered
		err = fmt.Errorf("%s is not a regular file; save the data to one", path)
	case c.set != nil:
		result, err = c.documents.Verify(filepath.Base(in.name), evidence.File(path))
	default:
		result, err = c.verifier.Foreign(c.foreign, []evidence.Content{evidence.File(path)}, c.now)
	}
	if err != nil {
		return nil, err
	}
	return []recordVerdict{{Status: status.Status{Path: in.name, Result: result}}}, nil
}

func (c *recordCheck) directory(dir string) ([]recordVerdict, error) {
	record, _ := os.Stat(c.record.path) // nil is the same file as no other
	verdicts, err := c.verifier.Folder(c.set, dir, func(name string) bool {
		if name == ".mops" || strings.HasSuffix(name, ".mops.status") || strings.HasSuffix(name, ".mops.er.xml") {
			return true
		}
		stat, err := os.Stat(filepath.Join(dir, name))
		return err == nil && os.SameFile(stat, record)
	}, c.now)
	reports := make([]recordVerdict, len(verdicts))
	for i, verdict := range verdicts {
		reports[i] = recordVerdict{status.Status{Path: dir, Result: verdict.Result}, !verdict.Extent.IsZero()}
		if verdict.Name != "" { // not Join, which would act on a ".." in the record
			reports[i].Path = strings.TrimRight(dir, string(filepath.Separator)) + string(filepath.Separator) + verdict.Name
		}
		if stat, err := os.Stat(reports[i].Path); err == nil && stat.IsDir() {
			reports[i].Kind = evidence.KindDirectory
		}
	}
	return reports, err
}
