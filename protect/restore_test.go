package protect_test

import (
	"os"
	"path/filepath"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect"
	parts "mopsfs/protect/internal/testparts"
)

func (s *plainStore) restore(at string) (count int, warnings string) {
	s.Helper()
	versions := s.name(at).Versions()
	ctx := protect.WithWarnings(s.Context(), func(text string) { warnings += text + "\n" })
	count, err := versions[len(versions)-1].Restore(ctx, s.name(at))
	parts.Must(s, err)
	s.sync()
	return count, warnings
}

func TestRestoreBringsBackTheRestOfAFolder(t *testing.T) {
	mkdir := func(s *plainStore) {
		_, _, err := s.Root().Mkdir("d", unix.S_IRWXU, nil)
		parts.Must(s, err)
		s.sync()
	}
	for name, c := range map[string]struct {
		between func(*plainStore)
		want    int
	}{
		"one file is back":         {func(s *plainStore) { s.sync(); s.restore("d/a") }, 3},
		"a deep file is back":      {func(s *plainStore) { s.sync(); s.restore("d/e/c") }, 2},
		"it is made again":         {func(s *plainStore) { s.sync(); mkdir(s) }, 4},
		"it is made again at once": {mkdir, 4},
	} {
		t.Run(name, func(t *testing.T) {
			s := newPlainStore(t)
			for _, at := range []string{"d/a", "d/b", "d/e/c", "d/old"} {
				s.put(at, at)
			}
			s.sync()
			s.remove("d/old")
			s.sync()
			s.pass(time.Hour)
			s.remove("d/a", "d/b", "d/e/c", "d/e/", "d/")
			c.between(s)
			count, warnings := s.restore("d")
			parts.Equal(t, "names restored", count, c.want)
			parts.Contains(t, warnings, `stays deleted (1, such as "old")`)
			for _, at := range []string{"d/a", "d/b", "d/e/c"} {
				text, err := os.ReadFile(filepath.Join(s.dir, at))
				parts.Must(t, err)
				parts.Equal(t, at, string(text), at)
			}
		})
	}
}
