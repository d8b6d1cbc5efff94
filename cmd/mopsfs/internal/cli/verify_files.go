package cli

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"

	"mopsfs/cmd/mopsfs/internal/docreader"
	"mopsfs/cmd/mopsfs/internal/homes"
	"mopsfs/cmd/mopsfs/internal/shell"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
)

func hasBundleSuffix(path string) bool {
	return strings.HasSuffix(strings.ToLower(path), bundle.Suffix)
}

// belongsToStore reports whether it is for a store to give the verdict on path. In
// one, all is a document like any other, but for a file that is named as a bundle.
// That holds also where the home remembers a store that is gone: whoever can write to
// a store could put a bundle of its past in its place.
func belongsToStore(path string, remembered []homes.Memory) bool {
	if hasBundleSuffix(path) {
		if stat, err := os.Stat(path); err != nil || !stat.IsDir() {
			return false
		}
	}
	return inStore(path) || liesInAny(path, remembered)
}

func liesInAny(path string, stores []homes.Memory) bool {
	given, _ := filepath.Abs(path) // what cannot be found is reported when it is read
	followed, _ := filepath.EvalSymlinks(given)
	return slices.ContainsFunc(stores, func(m homes.Memory) bool {
		const separator = string(filepath.Separator)
		return strings.HasPrefix(given+separator, m.Store+separator) || strings.HasPrefix(followed+separator, m.Store+separator)
	})
}

// localFiles is this computer's files, under any path that it takes.
type localFiles struct{}

func (localFiles) Open(name string) (fs.File, error)      { return os.Open(name) }
func (localFiles) Stat(name string) (fs.FileInfo, error)  { return os.Stat(name) }
func (localFiles) Lstat(name string) (fs.FileInfo, error) { return os.Lstat(name) }
func (localFiles) ReadLink(name string) (string, error)   { return os.Readlink(name) }

func localFile(path string) verify.Input {
	return verify.Input{Name: path, FS: localFiles{}, Path: filepath.ToSlash(path)}
}

// readEvidenceFile reads a file of up to limit bytes.
func readEvidenceFile(path string, limit int64) ([]byte, error) {
	return localFile(path).ReadRecord(limit)
}

// checker returns what gives the verdicts outside stores, as yet without a verifier.
// The home is open.
func (s *session) checker(progress *progressLine) verify.Checker {
	return verify.Checker{
		Now: s.theHome.Now, SameFile: os.SameFile, ReadSignatures: docreader.ReadAlone,
		Meter: func(r io.ReaderAt, size int64) io.ReaderAt { return s.meteredReader(r, size, progress, "verifying") },
	}
}

func (v *verdicts) checkerOf(t evidence.Trust) *verify.Checker {
	c := v.checker(v.progress)
	c.Verifier, c.Proofs = evidence.NewVerifier(t), v.page != nil
	return &c
}

// record verifies each of data against the evidence in a file.
func (v *verdicts) record(t evidence.Trust, record string, data []string) error {
	job := verify.Job{Input: localFile(record), Kind: verify.Record}
	for _, path := range data {
		job.Documents = append(job.Documents, localFile(path))
	}
	return v.run(v.checkerOf(t), job)
}

// anyPaths reports on each path in turn, in a store or not. Neighbours in stores go
// together, so that their store is opened once.
func (v *verdicts) anyPaths(t evidence.Trust, paths []string) {
	var outside []verify.Input
	stored, remembered := make([]bool, len(paths)), homes.Memories(v.theHome.Dir())
	for i, path := range paths {
		stored[i] = belongsToStore(path, remembered)
		if !stored[i] {
			outside = append(outside, localFile(path))
		}
	}
	checker := v.checkerOf(t)
	jobs := v.setRootsAside(checker.Sort(outside))
	for len(paths) > 0 && v.ctx.Err() == nil {
		n := 0
		for n < len(paths) && stored[n] {
			n++
		}
		var err error
		if n > 0 {
			err = v.paths(t, paths[:n], true)
		} else if len(jobs) > 0 && jobs[0].Given == paths[0] {
			err, jobs = v.runGiven(checker, jobs[0]), jobs[1:]
		}
		paths, stored = paths[max(n, 1):], stored[max(n, 1):]
		if err != nil {
			v.fail(err)
		}
	}
	if len(paths) > 0 {
		v.fail(errors.New("interrupted before all paths were verified"))
	}
}

// setRootsAside leaves out the files of roots that came with other inputs, and says
// that they were not used.
func (v *verdicts) setRootsAside(jobs []verify.Job) []verify.Job {
	isRoots := func(job verify.Job) bool { return job.Kind == verify.Roots }
	others := slices.DeleteFunc(slices.Clone(jobs), isRoots)
	if len(others) == 0 {
		return jobs
	}
	for _, job := range jobs {
		if isRoots(job) {
			v.printWarning(fmt.Errorf("%s is not trusted for coming with the evidence; have the sender read you their fingerprint, and run "+
				"mopsfs trust add %s --fingerprint FINGERPRINT",
				job.Name, shell.Quote(job.Name)))
		}
	}
	return others
}

// runGiven is run for what was named with no word of what it is.
func (v *verdicts) runGiven(checker *verify.Checker, job verify.Job) error {
	if job.Kind == verify.Document || job.Kind == verify.Folder {
		if _, err := os.Stat(job.Name); err != nil {
			return err
		}
		return fmt.Errorf("%s: %w, and is no bundle; if it has a record, name that too", job.Name, errOutsideStores)
	}
	err := v.run(checker, job)
	if errors.Is(err, verify.ErrNoDocument) {
		return fmt.Errorf(`%w; name both, as in "mopsfs verify --record FILE DATA"`, err)
	}
	return err
}

// run reports the verdicts of a job. What cannot be read is in the error.
func (v *verdicts) run(checker *verify.Checker, job verify.Job) error {
	found, err := checker.Run(job)
	for _, verdict := range found {
		show := view{reasons: true, complete: &verdict.Complete, unlisted: verdict.Unlisted, proof: verdict.Proof}
		if job.Kind == verify.Record {
			show.vouchers = verdict.Named || verdict.Unlisted && verdict.Status.State == evidence.Protected
		} else {
			show.inFull = verdict.Named
		}
		if err := v.report(verdict.Status, verdict.Named, show); err != nil {
			return err
		}
	}
	return err
}
