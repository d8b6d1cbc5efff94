package tree_test

import (
	"errors"
	"path"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/tree"
)

func TestWriteChangesEveryHardLink(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	doc := s.Save("a", "one")
	st, err := s.Node("d").Link("b", s.Node("a"))
	parts.Must(t, err)
	parts.Equal(t, "links", st.Nlink, 2)
	s.Attest()
	parts.Equal(t, "the link's document", s.Doc("d/b"), doc)

	s.Reopen() // so that no lookup has shown the other name
	s.Write("a", "two")
	s.Expect("d/b", evidence.Pending)
	s.Attest()
	parts.Equal(t, "the old version", s.Version(doc), "one")
	s.ExpectProblems()
}

func TestWriteIsRefusedIfTheOldVersionCannotBeKept(t *testing.T) {
	s := newStore(t)
	s.Save("a", "one")
	s.Faulty.SetRoom(disk.Room{})
	parts.Is(t, s.TryWrite("a", "two"), unix.ENOSPC)
	s.Expect("a", evidence.Protected)
}

func TestRemovedFileStaysUsableAndItsVersionWhole(t *testing.T) {
	s := newStore(t)
	doc := s.Save("a", "one")
	f, err := s.Node("a").Open(unix.O_RDWR)
	parts.Must(t, err)
	parts.Must(t, s.Remove("a"))
	_, err = f.WriteAt([]byte("longer"), 0)
	parts.Must(t, err)
	parts.Must(t, f.Close())
	parts.Is(t, f.Close(), unix.EBADF)
	st, err := f.Node().Stat()
	parts.Must(t, err)
	parts.Equal(t, "size and links", []int{int(st.Size), int(st.Nlink)}, []int{6, 0})
	f.Node().Forget()
	s.Attest()
	parts.Equal(t, "the version", s.Version(doc), "one")

	// A file that was closed becomes the old version itself.
	s.Save("b", "text")
	node := s.Node("b")
	parts.Must(t, s.Remove("b"))
	_, err = node.Open(unix.O_RDWR)
	parts.Is(t, err, unix.ESTALE)
	f, err = node.Open(unix.O_RDONLY)
	parts.Must(t, err)
	parts.Is(t, f.Truncate(0), unix.EBADF)
	parts.Must(t, f.Close())
}

func TestWriteGetsRoundAVersionThatIsLinkedToTheFile(t *testing.T) {
	s := newStore(t)
	old := s.Save("a", "same")
	s.Save("a", "other")
	s.Save("b", "same")
	s.RemoveBehind(parts.ObjectPath(old))
	s.Behind(func(top disk.File) error { // as tools do that link duplicates
		f, err := top.Open("b", unix.O_PATH, 0)
		if err != nil {
			return err
		}
		defer disk.Drop(f)
		return disk.In(top, path.Dir(parts.ObjectPath(old)), func(dir disk.File) error { return dir.Link(old.String(), f) })
	})
	s.Save("b", "changed")
	parts.Equal(t, "the old version", s.Version(old), "same")
	s.ExpectProblems()
}

func TestFailedSyncReachesTheWriter(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Plain)
	f, err := s.Begin("a", "text")
	parts.Must(t, err)
	s.Fail(faulty.FullLost, 2, s.Call("Sync", "a"))
	parts.Is(t, f.Sync(disk.Contents), unix.ENOSPC)
	parts.Is(t, f.Close(), unix.ENOSPC)
}

func TestCallsThatTakeARealDisk(t *testing.T) {
	t.Parallel()
	s := parts.OnDisk(t)
	if !s.Disk.UnnamedFiles {
		t.Skip("the temporary directory has no O_TMPFILE")
	}
	root, text := s.Tree.Root(), strings.Repeat("large enough to be hashed aside ", 4096)
	owner := &tree.Owner{UID: uint32(unix.Geteuid()), GID: uint32(unix.Getegid())}
	source, st, err := root.As("").CreateUnnamed(unix.O_RDWR, 0o4600, owner)
	parts.Must(t, err)
	parts.Equal(t, "the mode", st.Mode&0o7777, 0o4600)
	_, err = source.WriteAt([]byte(text), 0)
	parts.Must(t, err)
	_, err = root.Link("a", source.Node())
	parts.Must(t, err)

	copied, err := s.Begin("b", "a much longer start")
	parts.Must(t, err)
	parts.Must(t, copied.Truncate(2))
	_, err = copied.CopyFrom(source, 0, 2, 5)
	parts.Must(t, err)
	parts.Must(t, errors.Join(copied.Allocate(0, 0, 8), copied.Close(), source.Close(), root.SyncDir()))
	s.Attest()
	parts.Equal(t, "the copy", s.Read("b"), "a large\x00")
	s.ExpectHistory("a", "added saved")

	parts.Must(t, s.Node("b").Use(func(f disk.File) error { return disk.Chmod(f, 0o640) }))
	parts.Equal(t, "drafts after a change of mode", s.Tree.Queue.Pending(), 0)
	access, there := s.Tree.Access(s.Slot("b"))
	if !there || access.Mode&0o444 != 0o440 || access.Size != 8 {
		t.Errorf("access: %+v", access)
	}
	_, there = s.Tree.Access(s.Slot("nothing"))
	parts.Equal(t, "a name that nothing has is there", there, false)
	entries, err := root.ReadDir()
	parts.Must(t, err)
	parts.Equal(t, "names shown", len(entries), 2)
	s.ExpectProblems()
}
