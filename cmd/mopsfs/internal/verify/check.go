package verify

import (
	"cmp"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path/filepath"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// A Checker gives verdicts by one verifier's trust.
type Checker struct {
	Verifier *evidence.Verifier
	Now      func() time.Time
	// Proofs has each verdict describe its proof, as a report needs.
	Proofs bool
	// Meter, if not nil, stands between a ZIP file and its reader, to show progress or to stop.
	Meter func(r io.ReaderAt, size int64) io.ReaderAt
	// ReadSignatures reads the signatures of a document that comes with gathered data.
	ReadSignatures evidence.DocumentReader
	// SameFile, if not nil, is like os.SameFile. It keeps a record that lies in the
	// folder which it proves from being taken for a document.
	SameFile func(a, b fs.FileInfo) bool
}

// A Job is an input, with what it is.
type Job struct {
	Input
	Kind      Kind
	Documents []Input // the files and folders that a Record is to prove
	// Given is the name of the input that [Checker.Sort] made it of. That is not Name
	// where the evidence was found beside the input.
	Given string
}

// isDisguised reports whether a file was taken for evidence by its content, and
// would be opened as a document by its name.
func (job Job) isDisguised() bool {
	isEvidence := job.Kind == Bundle || job.Kind == Container || job.Kind == Record
	return isEvidence && job.Given != "" && lenientName.MatchString(job.Name)
}

// A Verdict is the status of an input, or of something in it.
type Verdict struct {
	Status status.Status
	// Named means that it is on an input itself. If that is a folder, a bundle or a
	// container, the verdicts on what it holds follow.
	Named bool
	// Complete is set for a folder of which it is proved that nothing was left out.
	Complete bool
	// Unlisted means that it lies in a named folder on which there is no verdict,
	// since the record has no history of it.
	Unlisted bool
	Proof    *report.Proof // may be nil
}

// Errors for inputs that prove nothing alone.
var (
	ErrNoRecord   = errors.New("a document cannot be checked without its record")
	ErrNoDocument = errors.New("a record cannot be checked without its document")
	ErrOnlyRoots  = errors.New("it holds certificates, and no evidence to verify")
)

// Run returns the verdicts of a job. The error names what could not be checked, and
// may come with verdicts on the rest.
func (c *Checker) Run(job Job) (verdicts []Verdict, err error) {
	if job.isDisguised() {
		return nil, fmt.Errorf("%s: it is named as a document and holds a %s, so what it shows when opened is not proved; "+
			"to check the %[2]s, give it another ending", job.Name, job.Kind)
	}
	switch job.Kind {
	case Record:
		return c.record(job.Input, job.Documents)
	case Bundle, Container, Unpacked:
		verdicts, err = c.bundle(job)
	case Roots:
		err = ErrOnlyRoots
	case Document:
		err = cmp.Or(withoutPath(job.checkReadable()), ErrNoRecord) // it may be anything, if it cannot be read
	default:
		err = ErrNoRecord
	}
	if err != nil {
		err = fmt.Errorf("%s: %w", job.Name, err)
	}
	return verdicts, err
}

func (c *Checker) bundle(job Job) ([]Verdict, error) {
	r, done, err := c.openBundle(job)
	if err != nil {
		return nil, err
	}
	defer done()
	now := c.Now()
	items, err := r.Verify(c.Verifier, now)
	if err != nil {
		return nil, err
	}
	verdicts := make([]Verdict, len(items))
	for i, it := range items {
		v := Verdict{Status: status.Status{Path: job.Name, Kind: it.Kind, Result: it.Result, User: it.User, ClaimedRoots: it.ClaimedRoots}, Named: i == 0, Complete: it.Complete}
		if i > 0 {
			v.Status.Path = job.child(filepath.FromSlash(it.Path)).Name
		}
		if c.Proofs {
			if set, err := evidence.ParseXML(it.Proof()); err == nil && len(set.Records) == 1 {
				v.Proof = report.ProofOf(c.Verifier, set.Records[0], now)
			}
		}
		c.addItemSignatures(&v.Status, it)
		verdicts[i] = v
	}
	return verdicts, nil
}

// SenderRoots returns the roots that a bundle, zipped or not, claims.
func SenderRoots(in Input) ([]byte, error) {
	r, done, err := new(Checker).openBundle(Job{Input: in, Kind: KindOf(in)})
	if err != nil {
		return nil, fmt.Errorf("%s: %w", in.Name, err)
	}
	defer done()
	roots, err := r.SenderRoots()
	if err == nil && roots == nil {
		err = errors.New(`it has no roots; ask its sender for the output of "mopsfs trust export"`)
	}
	if err != nil {
		return nil, fmt.Errorf("%s: %w", in.Name, err)
	}
	return roots, nil
}

// openBundle opens a bundle or a container, which can be read until done is called.
func (c *Checker) openBundle(job Job) (r *bundle.Reader, done func(), err error) {
	if job.Kind == Unpacked {
		r, err = bundle.OpenFS(folderFS(job.Input))
		return r, func() {}, err
	}
	stat, err := job.stat()
	if err != nil {
		return nil, nil, withoutPath(err)
	} else if !stat.Mode().IsRegular() {
		return nil, nil, errors.New("it is not a regular file; save the bundle to one")
	}
	f, err := job.openSeekable()
	if err != nil {
		return nil, nil, withoutPath(err)
	}
	open, source := bundle.Open, io.ReaderAt(f)
	if job.Kind == Container {
		open = bundle.OpenContainer
	}
	if c.Meter != nil {
		source = c.Meter(f, f.Size())
	}
	done = func() { _ = f.Close() }
	if r, err = open(source, f.Size()); err != nil {
		done()
	}
	return r, done, err
}

func withoutPath(err error) error {
	if e, ok := errors.AsType[*fs.PathError](err); ok {
		return e.Err
	}
	return err
}
