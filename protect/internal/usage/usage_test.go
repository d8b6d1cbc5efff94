package usage_test

import (
	"context"
	"fmt"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/usage"
	"mopsfs/protect/status"
)

const page = 4096

func pages(letter string, n int) string { return strings.Repeat(letter, n*page) }

func newStore(t *testing.T) *parts.Store {
	t.Parallel()
	return parts.InMemory(t, faulty.Local)
}

func take(t *testing.T, s *parts.Store, at string) *usage.Survey {
	t.Helper()
	survey, err := usage.Take(t.Context(), s.Tree, s.Slot(at))
	parts.Must(t, err)
	return survey
}

func TestFilesAndVersionsAreAddedUp(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	old := s.Save("d/a", pages("1", 2))
	s.Save("d/a", pages("2", 3))
	deleted := s.Save("deleted", pages("3", 4))
	parts.Must(t, s.Remove("deleted"))
	s.Attest()

	all, below := take(t, s, "."), take(t, s, "d")
	a := status.NameUsage{Path: "d/a", LiveBytes: 3 * page, Versions: 1, VersionBytes: 2 * page}
	parts.Equal(t, "the largest", all.Largest, []status.NameUsage{a, {Path: "deleted", Versions: 1, VersionBytes: 4 * page}})
	parts.Equal(t, "files and versions", []int{all.Files, all.Versions}, []int{1, 2})
	parts.Equal(t, "the versions' room", []int64{all.VersionBytes, all.WholeBytes}, []int64{6 * page, 6 * page})
	parts.Equal(t, "the journal counts", all.JournalBytes >= int64(s.JournalSize()), true)
	parts.Equal(t, "the total", all.TotalBytes, all.LiveBytes+6*page+all.JournalBytes+all.IndexBytes+all.OtherBytes)
	parts.Equal(t, "the largest in d", below.Largest, []status.NameUsage{a})
	parts.Equal(t, "the total of d", below.TotalBytes, below.LiveBytes+2*page)

	purged := map[ledger.DocID]ledger.Slot{old: {}, deleted: {}}
	parts.Equal(t, "freed", all.Freed(purged), status.Freed{Versions: 2, Bytes: 6 * page})
	parts.Equal(t, "freed in d", below.Freed(purged), status.Freed{Versions: 1, Bytes: 2 * page})
	parts.Equal(t, "freed by nothing", all.Freed(nil), status.Freed{})
}

func TestTenLargestAreListedAndLinksCountOnce(t *testing.T) {
	s := newStore(t)
	for n := 1; n <= 12; n++ {
		s.Write(fmt.Sprint("file", n), pages("x", n))
	}
	before := take(t, s, ".")
	parts.Equal(t, "listed", len(before.Largest), 10)
	parts.Equal(t, "the first and last", []string{before.Largest[0].Path, before.Largest[9].Path}, []string{"file12", "file3"})
	_, err := s.Node(".").Link("link", s.Node("file12"))
	parts.Must(t, err)
	after := take(t, s, ".")
	parts.Equal(t, "files", after.Files, 13)
	parts.Equal(t, "their room", after.LiveBytes, before.LiveBytes)
}

func TestSharedChunksCountOnceAndAreNotFreed(t *testing.T) {
	s := newStore(t)
	const size = 3 << 19
	text := string(parts.RandomBytes(size))
	old := s.Save("large", text)
	s.Save("large", text+"a line")
	s.Compact.Finish(t.Context(), s.Tree.Top())
	u := take(t, s, ".")
	parts.Equal(t, "as a plain copy", u.WholeBytes, size)
	freed := u.Freed(map[ledger.DocID]ledger.Slot{old: {}})
	if u.VersionBytes < size || u.CurrentBytes == 0 || u.CurrentBytes >= size || freed.Bytes == 0 || freed.Bytes >= size {
		t.Errorf("the old version takes %d, the current one adds %d, and a purge frees %d", u.VersionBytes, u.CurrentBytes, freed.Bytes)
	}
}

func TestNoSumsFromAnUnfinishedSurvey(t *testing.T) {
	s := newStore(t)
	s.Save("a", "text")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := usage.Take(ctx, s.Tree, s.Tree.Top())
	parts.Is(t, err, context.Canceled)
	s.Fail(faulty.EIOLost, parts.Always, s.Call("Stat", "a"))
	_, err = usage.Take(t.Context(), s.Tree, s.Tree.Top())
	parts.Is(t, err, unix.EIO)
}
