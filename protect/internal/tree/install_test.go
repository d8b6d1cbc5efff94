package tree_test

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/tree"
)

// restore stages a document's bytes, and has the tree put them at a path.
func restore(t *testing.T, s *parts.Store, doc ledger.DocID, text, at string, mending bool) error {
	t.Helper()
	name, err := s.Objects.Stage(int64(len(text)), disk.Holding([]byte(text)))
	parts.Must(t, err)
	defer s.Objects.Discard(name)
	d := drafts.Draft{Target: ledger.Target{Kind: evidence.KindFile, Doc: doc}, Cause: evidence.Restored, Force: true}
	return s.Tree.Restore(name, s.Slot(at), d, mending)
}

func TestRestoreKeepsWhatItReplaces(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		first, second := s.Save("a", "one"), s.Save("a", "two")
		parts.Must(t, restore(t, s, first, "one", "a", false))
		s.Fail(faulty.EIOStored, 1, func(c faulty.Call) bool { return c.Method == "Rename" })
		parts.Is(t, restore(t, s, second, "two", "b", false), unix.EIO)
		s.Attest()
		parts.Equal(t, "the documents", []ledger.DocID{s.Doc("a"), s.Doc("b")}, []ledger.DocID{first, second})
		s.ExpectHistory("a", "added saved", "replaced saved", "replaced restored")
		s.ExpectProblems()
	})
}

func TestRestoreDestroysNothingUnprotected(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	purged, doc := s.Save("a", "secret"), s.Save("a", "one")
	s.Save("a", "two")
	s.Purge("a", purged)
	s.Write("pending", "text")
	s.WriteBehind("found", "text")
	parts.Says(t, restore(t, s, doc, "one", "pending", false), "being written")
	parts.Says(t, restore(t, s, doc, "one", "found", false), "would be lost")
	parts.Says(t, restore(t, s, doc, "one", "a", true), "changed through the mount")
	parts.Is(t, restore(t, s, doc, "one", "d", false), unix.EISDIR)
	parts.Is(t, restore(t, s, purged, "secret", "b", false), objects.ErrPurged)
}

func TestMendingReplacesAFileInABadSector(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Plain)
	doc := s.Save("a", "text")
	parts.Must(t, s.Faulty.Spoil(s.Path+"/a", 0))
	parts.Is(t, restore(t, s, doc, "text", "a", false), unix.EIO)
	parts.Must(t, restore(t, s, doc, "text", "a", true))
	s.Attest()
	s.ExpectProblems()
}

func TestRestoreDir(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	s.Save("file", "text")
	dir := s.Dir("d")
	_, err := s.Tree.RestoreDir(s.Slot("e"), dir, "")
	parts.Says(t, err, "moved, to d")
	parts.Must(t, s.Tree.Root().Remove("d", unix.AT_REMOVEDIR))
	s.Attest()
	_, err = s.Tree.RestoreDir(s.Slot("file"), dir, "")
	parts.Says(t, err, "something else has its name")
	for _, want := range []bool{true, false} {
		made, err := s.Tree.RestoreDir(s.Slot("d"), dir, "")
		parts.Must(t, err)
		parts.Equal(t, "made", made, want)
	}
	s.Attest()
	s.ExpectHistory("d", "added saved", "removed saved", "added restored")
	parent, err := s.Tree.Parent(s.Slot("d/a"))
	parts.Must(t, err)
	parts.Equal(t, "the directory", parent.Dir(), dir)
}

func TestImportTakesFreeNamesInsideOnly(t *testing.T) {
	s := newStore(t)
	file := ledger.Target{Kind: evidence.KindFile, Doc: s.Save("taken", "text")}
	root := s.Dir(".")
	for path, want := range map[string]string{
		"../a": "not a path inside", "/a": "not a path inside", "d/../a": "not a path inside",
		"a~": "would not be protected", "d/a.mops.status": "would not be protected", "taken": "exists already",
	} {
		parts.Says(t, s.Tree.MayImport(root, []tree.Arrival{{Path: path, Target: file}}), want)
	}

	arrivals := []tree.Arrival{{Path: "d", Target: ledger.Target{Kind: evidence.KindDirectory}}, {Path: "d/a", Target: file}, {Path: "b", Target: file}}
	stage := func() {
		s.MkdirBehind(".mops/staging/in/d")
		s.WriteBehind(".mops/staging/in/d/a", "text")
		s.WriteBehind(".mops/staging/in/b", "text")
	}
	stage()
	s.Fail(faulty.FullLost, 1, s.Call("Rename", ".mops/staging/in/b"))
	parts.Is(t, s.Tree.Import("in", root, arrivals, ""), unix.ENOSPC)
	parts.Equal(t, "a part of it is there", s.Has("d"), false)
	stage()
	parts.Must(t, s.Tree.Import("in", root, arrivals, ""))
	s.Attest()
	s.ExpectHistory("d/a", "added imported")
	s.ExpectProblems()
}

func TestAcceptAndAdopt(t *testing.T) {
	s := newStore(t)
	s.Write("removed", "text")
	s.Save("edited", "text")
	s.WriteBehind("edited", "TEXT")
	s.RemoveBehind("removed")
	s.MkdirBehind("d")
	for _, name := range []string{"d", "edited", "nothing"} {
		_, isDir, err := s.Tree.Adopt(s.Slot(name))
		parts.Must(t, err)
		parts.Equal(t, name+" is a directory", isDir, name == "d")
	}
	s.Attest()
	s.ExpectHistory("d", "added found")
	s.ExpectProblems("tampered: edited", "missing: removed")

	parts.Must(t, errors.Join(s.Tree.Accept(s.Slot("edited"), "tampered", false, ""), s.Tree.Accept(s.Slot("removed"), "missing", false, "")))
	s.Attest()
	s.ExpectHistory("edited", "added saved", "noted finding", "replaced accepted")
	s.ExpectHistory("removed", "added saved", "noted finding", "removed accepted")
	s.ExpectProblems()
}
