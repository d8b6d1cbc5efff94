package checkpoint_test

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"strconv"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

func begin(t *testing.T, s *parts.Store, at, text string) *tree.File {
	t.Helper()
	f, err := s.Begin(at, text)
	parts.Must(t, err)
	parts.Must(t, f.Sync(0))
	return f
}

func write(t *testing.T, f *tree.File, text string, offset int64) {
	t.Helper()
	_, err := f.WriteAt([]byte(text), offset)
	parts.Must(t, errors.Join(err, f.Sync(0)))
}

func TestOpenFileGetsVersionsAndIsNotCalledProtected(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		f := begin(t, s, "log", "one")
		parts.Equal(t, "protected up to", s.Expect("log", status.Open).ProtectedUpTo, time.Time{})
		parts.Must(t, s.Batcher.Checkpoint(t.Context()))
		first := s.Doc("log")

		later := parts.Start.Add(time.Hour)
		s.Home.SetClock(later)
		parts.Must(t, s.Batcher.Checkpoint(t.Context())) // of no change
		write(t, f, " two", 3)
		parts.Equal(t, "protected up to", s.Expect("log", status.Open).ProtectedUpTo, parts.Start)
		parts.Must(t, s.Batcher.Checkpoint(t.Context()))
		parts.Equal(t, "protected up to", s.Expect("log", status.Open).ProtectedUpTo, later)
		second := s.Doc("log")

		parts.Must(t, f.Close())
		s.Expect("log", evidence.Pending)
		s.Attest()
		s.ExpectHistory("log", "added checkpoint", "replaced checkpoint", "replaced saved")
		parts.Equal(t, "the finished file's document", s.Doc("log"), second)
		parts.Equal(t, "the first copy", s.Version(first), "one")
		s.ExpectProblems()
	})
}

func TestCrashAfterACheckpointIsNoTampering(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		f := begin(t, s, "log", "one")
		parts.Must(t, s.Batcher.Checkpoint(t.Context()))
		copied := s.Doc("log")
		write(t, f, "two", 0)
		s.Kill()
		s.Faulty.PowerCut(faulty.KeepNothing)
		s.Open()
		parts.Equal(t, "protected up to", s.Expect("log", evidence.Pending).ProtectedUpTo, parts.Start)
		s.Attest()
		parts.Equal(t, "the versions", []string{s.Version(copied), s.Version(s.Doc("log"))}, []string{"one", "two"})
		s.ExpectProblems()
	})
}

func TestFailedCopyIsInTheStatusAndSparesTheWriter(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	f := begin(t, s, "log", "one")
	s.Fail(faulty.FullLost, parts.Always, func(c faulty.Call) bool { return c.Method == "WriteAt" && strings.Contains(c.Path, "/staging/") })
	parts.Says(t, s.Batcher.Checkpoint(t.Context()), "no space")
	st := s.Expect("log", status.Open)
	parts.Contains(t, st.Reason, "the last try to copy it failed")
	parts.Equal(t, "protected up to", st.ProtectedUpTo, time.Time{})
	write(t, f, "two", 0)

	s.Faulty.Decide(nil)
	parts.Must(t, s.Batcher.Checkpoint(t.Context()))
	parts.Equal(t, "the copy", s.Version(s.Doc("log")), "two")
	parts.Must(t, f.Close())
}

// The writer goes through a fixed series of changes, and after each puts its number at
// the start. Every copy must be, byte for byte, the file between two of its calls.
func TestCopyIsOfOneInstantWhileTheWriterGoesOn(t *testing.T) {
	t.Parallel()
	const size = 6 << 20
	change := func(number uint64, write func([]byte, int64), truncate func(int64)) {
		random := rand.New(rand.NewPCG(number, 0))
		if number%50 == 0 {
			truncate(size/2 + random.Int64N(size/2))
		}
		write(bytes.Repeat([]byte{byte(number) | 1}, random.IntN(100<<10)), 8+random.Int64N(size))
	}
	s := parts.OnDisk(t)
	f := begin(t, s, "data", "00000000")
	stop := s.Background(func(ctx context.Context) {
		for number := uint64(1); ctx.Err() == nil; number++ {
			change(number, func(p []byte, at int64) { _, _ = f.WriteAt(p, at) }, func(to int64) { _ = f.Truncate(to) })
			_, _ = f.WriteAt(fmt.Appendf(nil, "%08d", number), 0)
			_ = f.Sync(0)
		}
	})
	want, done := []byte("00000000"), uint64(0)
	resize := func(to int64) {
		want = append(want[:min(to, int64(len(want)))], make([]byte, max(0, to-int64(len(want))))...)
	}
	overwrite := func(p []byte, at int64) {
		if len(p) > 0 {
			resize(max(int64(len(want)), at+int64(len(p))))
			copy(want[at:], p)
		}
	}
	for range 5 {
		time.Sleep(50 * time.Millisecond)
		parts.Must(t, s.Batcher.Checkpoint(t.Context()))
		got := s.Version(s.Doc("data"))
		number, err := strconv.ParseUint(got[:8], 10, 64)
		parts.Must(t, err)
		for ; done < number; done++ {
			change(done+1, overwrite, resize)
		}
		finished, matched := bytes.Clone(want), false
		compare := func() { matched = matched || got[8:] == string(want[8:]) }
		compare()
		change(number+1, func(p []byte, at int64) { overwrite(p, at); compare() }, func(to int64) { resize(to); compare() })
		if !matched {
			t.Fatalf("the copy after change %d is not what the file was then", number)
		}
		want = finished
	}
	stop()
	parts.Must(t, f.Close())
}
