package compact_test

import (
	"errors"
	"io"
	"math/rand/v2"
	"path"
	"slices"
	"strings"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	parts "mopsfs/protect/internal/testparts"
)

const size = 3 << 19

func random(seed byte) string {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{seed}).Read(b)
	return string(b)
}

// A file is one under test, with all that it has held.
type file struct {
	*parts.Store
	t     *testing.T
	name  string
	docs  []ledger.DocID
	texts []string
}

// edited returns a file with two versions, both held as chunks.
func edited(t *testing.T, s *parts.Store, name, text string) *file {
	f := &file{s, t, name, []ledger.DocID{s.Save(name, text)}, []string{text}}
	f.edit(size/2, name)
	return f
}

func (f *file) write(offset int, text string) {
	f.t.Helper()
	open, err := f.Node(f.name).Open(unix.O_WRONLY)
	parts.Must(f.t, err)
	_, err = open.WriteAt([]byte(text), int64(offset))
	parts.Must(f.t, errors.Join(err, open.Close()))
}

func (f *file) edit(offset int, text string) {
	f.t.Helper()
	f.write(offset, text)
	f.Attest()
	f.Compact.Finish(f.t.Context(), f.Tree.Top())
	old := f.texts[len(f.texts)-1]
	f.docs, f.texts = append(f.docs, f.Doc(f.name)), append(f.texts, old[:offset]+text+old[min(len(old), offset+len(text)):])
}

func (f *file) expectAllVersions() {
	f.t.Helper()
	for i, doc := range f.docs {
		if f.Version(doc) != f.texts[i] {
			f.t.Errorf("version %d of %s has other bytes", i+1, f.name)
		}
	}
}

// chunkAt returns the path of the chunk that has a byte of a version.
func (f *file) chunkAt(version int, offset int64) string {
	list, err := f.Objects.ChunksOf(f.docs[version-1])
	parts.Must(f.t, err)
	for offset >= list[0].Size {
		offset, list = offset-list[0].Size, list[1:]
	}
	return path.Join(".mops/chunks", list[0].ID.String()[:2], list[0].ID.String())
}

func (f *file) list(version int) string {
	id := f.docs[version-1].String()
	return path.Join(".mops/objects", id[:2], id+".chunks")
}

// flip changes a byte of any file in the store.
func flip(t *testing.T, s *parts.Store, at string, offset int64) {
	t.Helper()
	f, err := s.Disk.Top.Open(at, unix.O_RDWR, 0)
	parts.Must(t, err)
	b := []byte{0}
	_, readErr := f.ReadAt(b, offset)
	_, err = f.WriteAt([]byte{^b[0]}, offset)
	parts.Must(t, errors.Join(readErr, err, f.Close()))
}

// stored returns the bytes that old versions take.
func stored(t *testing.T, s *parts.Store) (total int64) {
	t.Helper()
	for _, dir := range []string{"objects", "chunks", "staging"} {
		parts.Must(t, disk.Walk(s.Disk.Private, dir, func(at string, _ disk.Entry) error {
			st, err := s.Disk.Private.Stat(at)
			total += st.Size
			if disk.Absent(err) {
				return nil
			}
			return err
		}))
	}
	return total
}

func TestVersionsShareTheirChunks(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		s.Save("once", random(9))
		s.Compact.Finish(t.Context(), s.Tree.Top())
		parts.Equal(t, "the room for a file that was saved once", stored(t, s), 0)

		f := edited(t, s, "a", random(1))
		s.Reopen()
		before := stored(t, s)
		f.write(size, "more")
		parts.Equal(t, "the room after a write", stored(t, s), before)
		parts.Equal(t, "the version that is being overwritten is whole", s.Version(f.docs[1]) == f.texts[1], true)
		for i := range 3 {
			f.edit(size+4*i, "more")
		}
		if total := stored(t, s); before > size*3/2 || total > before+60<<10 {
			t.Errorf("two versions take %d bytes, and three appends %d", before, total-before)
		}
		f.expectAllVersions()
		s.ExpectProblems()
	})
}

func TestRandomAccessAndHoles(t *testing.T) {
	s := parts.OnDisk(t)
	text := random(1)[:100_000] + strings.Repeat("\x00", 8<<20) + random(2)[:300_000]
	f := edited(t, s, "a", text)
	if total := stored(t, s); total > 450_000 {
		t.Errorf("400,000 bytes and a hole take %d", total)
	}
	r, err := s.Tree.OpenVersion(t.Context(), f.docs[0])
	parts.Must(t, err)
	defer func() { parts.Must(t, r.Close()) }()
	choose := rand.New(rand.NewPCG(1, 2))
	for range 100 {
		offset := (choose.IntN(800_000) + len(text) - 500_000) % (len(text) + 100)
		b := make([]byte, choose.IntN(200_000))
		n, err := r.ReadAt(b, int64(offset))
		want := text[min(offset, len(text)):min(offset+len(b), len(text))]
		if string(b[:n]) != want || errors.Is(err, io.EOF) != (n < len(b)) {
			t.Fatalf("%d bytes at %d: %d, %v", len(b), offset, n, err)
		}
	}
	parts.Must(t, disk.Create(s.Disk.Private, "copy", r.CopyTo))
	st, statErr := s.Disk.Private.Stat("copy")
	b, err := disk.ReadFile(s.Disk.Private, "copy")
	parts.Must(t, errors.Join(statErr, err))
	if string(b) != text || st.Blocks*512 > 450_000 {
		t.Errorf("the copy differs, or takes %d bytes", st.Blocks*512)
	}
}

func TestAnOldVersionIsAsPrivateAsItsFileLastWas(t *testing.T) {
	s := parts.OnDisk(t)
	f := edited(t, s, "a", random(1))
	live, err := disk.OpenHandle(s.Disk.Top, "a")
	parts.Must(t, err)
	parts.Must(t, errors.Join(disk.Chmod(live, 0o600), live.Close()))
	for _, when := range []string{"live", "old"} {
		at, err := s.Tree.Locate(f.docs[1])
		parts.Must(t, err)
		parts.Equal(t, "the mode when it is "+when, at.Access.Mode, 0o400)
		parts.Equal(t, "its size", at.Access.Size, size)
		f.edit(0, when)
	}
}

func TestDamageIsFoundAndMendedFromTheLiveFile(t *testing.T) {
	for name, c := range map[string]struct {
		harm func(*file)
		hurt []int
	}{
		"a shared chunk":        {func(f *file) { flip(f.t, f.Store, f.chunkAt(1, 0), 100) }, []int{1, 2}},
		"a missing chunk":       {func(f *file) { parts.Must(f.t, disk.RemoveAll(f.Disk.Top, f.chunkAt(1, size-1))) }, []int{1, 2}},
		"the list of a current": {func(f *file) { flip(f.t, f.Store, f.list(2), 20) }, []int{2}},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := edited(t, parts.InMemory(t, faulty.Local), "a", random(1))
			c.harm(f)
			f.Expect("a", evidence.Protected)
			f.ExpectProblems(slices.Repeat([]string{"tampered: a"}, len(c.hurt))...)
			if c.hurt[0] == 1 {
				_, err := f.Tree.Content(t.Context(), f.docs[0]).Digests()
				parts.Equal(t, "reading it tells of the damage", errors.Is(err, evidence.ErrChanged), true)
			}
			parts.Must(t, f.Compact.Mend(t.Context(), f.docs[c.hurt[0]-1], nil))
			f.ExpectProblems()
			f.expectAllVersions()
		})
	}
}

func TestMendingFromAnotherFile(t *testing.T) {
	f := edited(t, parts.InMemory(t, faulty.Local), "a", random(1))
	flip(t, f.Store, f.chunkAt(1, size/2), 100)
	if err := f.Compact.Mend(t.Context(), f.docs[0], nil); err == nil {
		t.Fatal("it was mended from nothing")
	}
	f.Save("moved along", "a new start"+random(1))
	parts.Must(t, f.Compact.Mend(t.Context(), f.docs[0], nil))
	f.ExpectProblems()
}

func TestADamagedChunkIsNotReliedOn(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		f := edited(t, s, "a", random(1))
		flip(t, s, f.chunkAt(2, 0), 100)      // whose other copy is about to be overwritten
		flip(t, s, f.chunkAt(2, size-1), 100) // which the next version shares
		f.edit(10, "edit")
		s.ExpectProblems()
		f.expectAllVersions()

		flip(t, s, f.chunkAt(3, size/2), 100)
		s.Save("a", "short")
		s.ExpectProblems()
		f.expectAllVersions()
	})
}

func TestTamperingIsFoundWithoutACopy(t *testing.T) {
	for name, offset := range map[string]int64{"where it is written": 20, "elsewhere": size - 20} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			f := edited(t, parts.InMemory(t, faulty.Plain), "a", random(1))
			flip(t, f.Store, "a", offset)
			f.write(10, strings.Repeat("x", 20))
			f.Attest()
			f.ExpectHistory("a", "added saved", "replaced saved", "noted finding", "replaced saved")
			f.expectAllVersions()
		})
	}
}

func TestManyWritesBeforeABatchAreNoTampering(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		f := edited(t, s, "a", random(1))
		f.write(0, "one")
		parts.Must(t, s.Rename("a", "b", 0))
		f.name = "b"
		f.write(size-1, "two")
		s.Write("a", "another")
		s.Attest()
		s.ExpectHistory("a", "added saved", "replaced saved", "replaced saved")
		f.expectAllVersions()
	})
}

func TestAPurgeErasesWhatNoOtherNeeds(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		other := edited(t, s, "other", random(1))
		before := stored(t, s)
		f := edited(t, s, "a", random(1)[:size/2]+random(2)[size/2:])
		flip(t, s, other.list(1), 0) // which must not cost it its chunks
		parts.Must(t, s.Remove("a"))
		s.Attest()
		s.Purge("a", f.docs[0])
		s.Purge("a", f.docs[1])
		parts.Equal(t, "the room after the purge", stored(t, s), before)
		flip(t, s, other.list(1), 0)
		other.expectAllVersions()
		s.ExpectProblems()
	})
}

func TestAPurgeErasesWhatACrashHasLeft(t *testing.T) {
	s := parts.InMemory(t, faulty.Local)
	doc := s.Save("a", random(1))
	s.Save("a", "short")
	var synced atomic.Bool
	s.Fail(faulty.Stop, parts.Always, func(c faulty.Call) bool {
		synced.CompareAndSwap(false, s.Call("Sync", ".mops/chunks")(c))
		return synced.Load()
	})
	s.Compact.Finish(t.Context(), s.Tree.Top())
	s.Kill()
	s.Open()
	if total := stored(t, s); total < 2*size {
		t.Fatalf("the crash has left only %d bytes", total)
	}
	s.Purge("a", doc)
	parts.Equal(t, "the room after the purge", stored(t, s), 0)
}

func TestTheNextStartFindsWhatIsLeft(t *testing.T) {
	s := parts.InMemory(t, faulty.Local)
	old, current := s.Save("a", random(1)), s.Save("a", random(1)+"more")
	s.Reopen()
	s.Background(s.Compact.Run)
	parts.Await(t, "both versions in chunks", func() bool {
		return s.Objects.IsChunked(old) && s.Objects.IsChunked(current) && stored(t, s) < size*3/2
	})
	s.ExpectProblems()
}

func TestANearlyFullDiskIsLeftToTheUsers(t *testing.T) {
	s := parts.InMemory(t, faulty.Local)
	s.Faulty.SetRoom(disk.Room{Bytes: 8 << 20, Files: 1 << 20})
	f := edited(t, s, "a", random(1))
	parts.Equal(t, "the room of one plain version", stored(t, s), size)
	f.expectAllVersions()
}

func TestSendingAwayFreesWhatListPromises(t *testing.T) {
	f := edited(t, parts.OnDisk(t), "a", random(1))
	room := func() (total int64) {
		all, err := f.Objects.List()
		parts.Must(t, err)
		for _, o := range all {
			total += o.Stat.Size
		}
		return total
	}
	before := room()
	r, err := f.Objects.OpenChunked(f.docs[0], disk.OpenToRead)
	parts.Must(t, err)
	parts.Must(t, errors.Join(f.Objects.SendAway(f.docs[0]), f.Objects.Sweep(), r.Close()))
	parts.Equal(t, "the room while it is being read", room(), before)

	parts.Must(t, errors.Join(f.Objects.SendAway(f.docs[0]), f.Objects.Sweep()))
	if freed := before - room(); before < size || freed <= 0 || freed > chunk.MaxSize || stored(t, f.Store) > room() {
		t.Errorf("of %d bytes, %d were freed, and %d are left", before, freed, stored(t, f.Store))
	}
	_, err = f.Objects.OpenChunked(f.docs[0], disk.OpenToRead)
	parts.Equal(t, "what is left of it", err, objects.ErrNoBytes)
	st, _ := f.Inspect(check.Read).Kept(f.docs[1])
	parts.Equal(t, "the other version", st.State, evidence.Protected)
}
