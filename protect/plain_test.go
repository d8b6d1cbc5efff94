package protect_test

import (
	"os"
	"path"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mopsfs/protect"
	parts "mopsfs/protect/internal/testparts"
)

// A plainStore is a store in a real directory, with a clock that a test sets.
type plainStore struct {
	*testing.T
	*protect.Store
	home *parts.Home
	dir  string
}

func newPlainStore(t *testing.T) *plainStore {
	t.Parallel()
	s := &plainStore{T: t, home: parts.NewHome(t), dir: t.TempDir()}
	t.Cleanup(func() { _ = s.Close() })
	s.reopen(protect.Options{})
	return s
}

func (s *plainStore) reopen(o protect.Options) {
	s.Helper()
	if s.Store != nil {
		parts.Must(s, s.Close())
	}
	var err error
	o.Home = s.home.Home
	s.Store, err = protect.Open(s.dir, o)
	parts.Must(s, err)
}

func (s *plainStore) pass(d time.Duration) { s.home.SetClock(s.home.Now().Add(d)) }

func (s *plainStore) name(at string) protect.Name {
	s.Helper()
	n, err := s.Resolve(at)
	parts.Must(s, err)
	return n
}

func (s *plainStore) node(at string) *protect.Node {
	s.Helper()
	if at == "." {
		return s.Root()
	}
	n, _, err := s.node(path.Dir(at)).Lookup(path.Base(at))
	parts.Must(s, err)
	return n
}

// put writes a file behind the store's back, for the next sync to adopt.
func (s *plainStore) put(at, text string) {
	s.Helper()
	parts.Must(s, os.MkdirAll(filepath.Join(s.dir, path.Dir(at)), 0o755))
	parts.Must(s, os.WriteFile(filepath.Join(s.dir, at), []byte(text), 0o644))
}

func (s *plainStore) remove(paths ...string) {
	s.Helper()
	for _, at := range paths {
		at, isDir := strings.CutSuffix(at, "/")
		dir := s.node(path.Dir(at))
		if isDir {
			parts.Must(s, dir.Rmdir(path.Base(at)))
		} else {
			parts.Must(s, dir.Unlink(path.Base(at)))
		}
	}
}

func (s *plainStore) sync() {
	s.Helper()
	s.pass(time.Minute)
	_, err := s.Top().Sync(s.Context(), protect.SyncOptions{})
	parts.Must(s, err)
}
