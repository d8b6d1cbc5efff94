package cli

import (
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"strings"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

func hasBundleSuffix(path string) bool {
	return strings.HasSuffix(strings.ToLower(path), bundle.Suffix)
}

// namesBundle reports whether verify takes path for a bundle or a container. A
// container in a store is a document like any other.
func namesBundle(path string) bool {
	if !hasBundleSuffix(path) && (!bundle.IsContainerName(path) || inStore(path)) {
		return false
	}
	stat, err := os.Stat(path)
	return err != nil || !stat.IsDir()
}

// pathsAndBundles reports on each path in turn. Neighbours that are not bundles
// go together, so that their store is opened once.
func (v *verdicts) pathsAndBundles(t evidence.Trust, paths []string) {
	verifier := evidence.NewVerifier(t)
	for len(paths) > 0 && v.ctx.Err() == nil {
		n := 0
		for n < len(paths) && !namesBundle(paths[n]) {
			n++
		}
		var err error
		if n > 0 {
			err = v.paths(t, paths[:n], true)
		} else if err = v.bundle(verifier, localInput(paths[0])); err != nil {
			err = fmt.Errorf("%s: %w", paths[0], err)
		}
		if paths = paths[max(n, 1):]; err != nil {
			v.fail(err)
		}
	}
	if len(paths) > 0 {
		v.fail(errors.New("interrupted before all paths were verified"))
	}
}

func (v *verdicts) bundle(verifier *evidence.Verifier, in input) error {
	h, err := v.home()
	if err != nil {
		return err
	}
	stat, err := os.Stat(in.path)
	if err != nil {
		return errors.Unwrap(err) // the caller gives the path
	} else if !stat.Mode().IsRegular() {
		return errors.New("it is not a regular file; save the bundle to one")
	}
	f, err := os.Open(in.path)
	if err != nil {
		return errors.Unwrap(err)
	}
	defer func() { _ = f.Close() }()
	if stat, err = f.Stat(); err != nil { // a bundle in a mount gets its size when it is opened
		return err
	}
	open := bundle.Open
	if bundle.IsContainerName(in.name) {
		open = bundle.OpenContainer
	}
	r, err := open(v.meteredReader(f, stat.Size(), v.progress, "verifying"), stat.Size())
	if err != nil {
		return err
	}
	items, err := r.Verify(verifier, h.Now())
	for i := 0; err == nil && i < len(items); i++ {
		it := items[i]
		st := status.Status{Path: in.name, Kind: it.Kind, Result: it.Result, User: it.User}
		if i > 0 {
			st.Path += string(filepath.Separator) + filepath.FromSlash(it.Path)
		}
		show := view{reasons: true, inFull: i == 0, complete: &it.Complete}
		if v.page != nil {
			if set, err := evidence.ParseXML(it.Proof()); err == nil && len(set.Records) == 1 {
				show.proof = report.ProofOf(verifier, set.Records[0], h.Now())
			}
		}
		err = v.report(st, i == 0, show)
	}
	return err
}

// meteredReader returns the first size bytes of r. Reading them shows progress,
// and ends when the session is interrupted.
func (s *session) meteredReader(r io.ReaderAt, size int64, progress *progressLine, doing string) *io.SectionReader {
	return io.NewSectionReader(&meter{session: s, r: r, size: size, progress: progress, doing: doing}, 0, size)
}

type meter struct {
	*session
	r          io.ReaderAt
	done, size int64
	progress   *progressLine
	doing      string
}

func (m *meter) ReadAt(p []byte, offset int64) (int, error) {
	if m.ctx.Err() != nil {
		return 0, errors.New("interrupted")
	}
	n, err := m.r.ReadAt(p, offset)
	m.done = min(m.done+int64(n), m.size)
	m.progress.show(func() string { return fmt.Sprintf("%s: %d of %d MiB", m.doing, m.done>>20, m.size>>20) })
	return n, err
}
