package attest_test

import (
	"context"
	"errors"
	"os"
	"path/filepath"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	parts "mopsfs/protect/internal/testparts"
)

// writeSparse saves a file of a size that is all a hole, but for some text.
func writeSparse(t *testing.T, s *parts.Store, at, text string, size int64) {
	t.Helper()
	f, err := s.Begin(at, text)
	parts.Must(t, err)
	parts.Must(t, errors.Join(f.Truncate(size), f.Close()))
}

func TestSmallFileDoesNotWaitForAGiant(t *testing.T) {
	t.Parallel()
	s := parts.OnDisk(t)
	writeSparse(t, s, "giant", "", 1<<40)
	stop := s.Background(s.Batcher.Run)
	syncing := s.Background(func(ctx context.Context) { _, _ = s.Batcher.Attest(ctx, s.Tree.Top(), attest.Options{}) })
	s.Write("letter", "text")
	writeSparse(t, s, "film", "", 40<<20)
	parts.Await(t, "both are attested", func() bool { return !s.Doc("letter").IsZero() && !s.Doc("film").IsZero() })
	s.Expect("giant", evidence.Pending)
	syncing()
	stop()

	s.Write("giant", "cut down")
	s.Attest()
	s.ExpectHistory("giant", "added saved")
	s.ExpectProblems()
}

func TestLargeVersionIsCheckedWithTheChangeThatDisplacedIt(t *testing.T) {
	t.Parallel()
	s := parts.OnDisk(t)
	writeSparse(t, s, "film", "one", 40<<20)
	s.Attest()
	writeSparse(t, s, "film", "two", 40<<20)
	s.Attest()
	parts.Equal(t, "nothing is left to check", s.Objects.Idle(), true)
	s.ExpectProblems()

	f, err := os.OpenFile(filepath.Join(s.Path, "film"), os.O_WRONLY, 0)
	parts.Must(t, err)
	_, err = f.WriteString("six")
	parts.Must(t, errors.Join(err, f.Close()))
	parts.Must(t, s.Remove("film"))
	s.Attest()
	s.ExpectHistory("film", "added saved", "replaced saved", "noted finding", "removed saved")
}
