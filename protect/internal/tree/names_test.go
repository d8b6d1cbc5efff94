package tree_test

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/tree"
)

func newStore(t *testing.T) *parts.Store {
	t.Parallel()
	return parts.InMemory(t, faulty.Local)
}

func TestWhatMovesKeepsItsProof(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		s.Mkdir("d")
		moved, replaced, removed := s.Save("d/a", "one"), s.Save("b", "two"), s.Save("c", "three")
		dir, node := s.Dir("d"), s.Node("d/a")
		parts.Must(t, errors.Join(s.Rename("d/a", "b", 0), s.Rename("d", "e", 0), s.Remove("c")))
		name, _ := node.Name()
		parts.Equal(t, "the node's name", name, s.Slot("b"))
		parts.Equal(t, "who holds it", s.Tree.Holders(moved), []ledger.Slot{name})
		s.Attest()
		parts.Equal(t, "the document", s.Doc("b"), moved)
		parts.Equal(t, "the directory's name", s.Tree.SlotOf(dir), s.Slot("e"))
		parts.Equal(t, "the versions kept", s.Version(replaced)+s.Version(removed), "twothree")
		s.ExpectHistory("b", "added saved", "replaced renamed")
		s.ExpectProblems()
	})
}

func TestNodeIsTheSameWhileItIsHeld(t *testing.T) {
	s := newStore(t)
	s.Write("a", "text")
	node := s.Node("a")
	s.Tree.Shrink()
	parts.Equal(t, "it is the same node", s.Node("a") == node, true)
	parts.Must(t, s.Remove("a"))
	node.Forget()
	s.Write("a", "text") // which gets the same inode number
	parts.Equal(t, "the new file has its serial", s.Node("a").Serial() == node.Serial(), false)
}

func TestExchange(t *testing.T) {
	s := newStore(t)
	a, b := s.Save("a", "one"), s.Save("b", "two")
	parts.Must(t, s.Rename("a", "b", unix.RENAME_EXCHANGE))
	s.Attest()
	parts.Equal(t, "the documents", []ledger.DocID{s.Doc("b"), s.Doc("a")}, []ledger.DocID{a, b})
	s.ExpectProblems()
}

func TestRefusedChangesLeaveNoTrace(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	s.Write("d/inner", "text")
	s.Save("a", "text")
	root := s.Tree.Root()
	create := func(dir *tree.Node, name string) error {
		_, _, err := dir.Create(name, unix.O_RDWR, 0o600, nil)
		return err
	}
	parts.Is(t, create(root, "a"), unix.EEXIST)
	parts.Is(t, create(root, "x/y"), unix.EINVAL)
	parts.Is(t, create(root, "a.mops.status"), unix.EPERM)
	parts.Is(t, create(s.Node("a"), "x"), unix.ENOTDIR)
	parts.Is(t, s.Remove("d"), unix.EISDIR)
	parts.Is(t, s.Remove("nothing"), unix.ENOENT)
	parts.Is(t, root.Remove("a", unix.AT_REMOVEDIR), unix.ENOTDIR)
	parts.Is(t, root.Remove("d", unix.AT_REMOVEDIR), unix.ENOTEMPTY)
	parts.Is(t, s.Rename("a", "d", 0), unix.EISDIR)
	parts.Is(t, s.Rename("d", "a", 0), unix.ENOTDIR)
	parts.Is(t, s.Rename("a", "d/inner", unix.RENAME_NOREPLACE), unix.EEXIST)
	parts.Is(t, s.Rename("a", "nothing", unix.RENAME_EXCHANGE), unix.ENOENT)
	parts.Must(t, s.Rename("a", "a", 0))
	_, _, err := root.Lookup(".mops")
	parts.Is(t, err, unix.ENOENT)
	parts.Equal(t, "drafts", s.Tree.Queue.Pending(), 0)

	s.Kill()
	s.WriteBehind("a", "TEXT")
	s.Use = disk.Reading
	s.Open()
	s.ExpectProblems("tampered: a")
	parts.Is(t, s.Remove("a"), unix.EROFS)
	parts.Is(t, s.TryWrite("a", "text"), unix.EROFS)
}

func TestFailedChangeCountsIfItTookEffect(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		a, b := s.Save("a", "one"), s.Save("b", "two")
		for _, fault := range []faulty.Fault{faulty.EIOLost, faulty.EIOStored} {
			s.Fail(fault, 1, s.Call("Rename", "a"))
			parts.Is(t, s.Rename("a", "c", 0), unix.EIO)
			s.Fail(fault, 1, s.Call("Remove", "b"))
			parts.Is(t, s.Remove("b"), unix.EIO)
			parts.Equal(t, "there are drafts", s.Tree.Queue.Pending() > 0, fault == faulty.EIOStored)
			s.Attest()
			s.ExpectProblems()
		}
		parts.Equal(t, "the document that moved", s.Doc("c"), a)
		parts.Equal(t, "the one that was removed", s.Version(b), "two")
		s.ExpectHistory("b", "added saved", "removed saved")
	})
}

func TestNothingGoesOnUntilTheDiskSaysWhatItDid(t *testing.T) {
	s := newStore(t)
	doc := s.Save("a", "text")
	renamed := false
	s.Faulty.Decide(func(c faulty.Call) faulty.Fault {
		if s.Call("Rename", "a")(c) {
			renamed = true
			return faulty.EIOStored
		} else if renamed && s.Call("Stat", "a")(c) {
			return faulty.EIOLost
		}
		return faulty.None
	})
	parts.Is(t, s.Rename("a", "b", 0), unix.EIO)
	parts.Is(t, s.TryWrite("other", "text"), unix.EIO)
	parts.Is(t, s.TryAttest(), unix.EIO)
	parts.Equal(t, "unreadable", s.Expect("b", evidence.Untrusted).Unreadable, true)
	s.Faulty.Decide(nil)
	s.Attest()
	parts.Equal(t, "the document", s.Doc("b"), doc)
	s.ExpectProblems()
}

func TestOtherSpellingReachesNoFile(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Plain)
	s.Write("other", "other")
	doc := s.Save("Report", "text")
	_, _, err := s.Tree.Root().Lookup("report")
	parts.Is(t, err, unix.ENOENT)
	parts.Is(t, s.Remove("report"), unix.ENOENT)
	parts.Is(t, s.TryWrite("report", "new"), unix.EEXIST)
	parts.Is(t, s.Rename("other", "report", 0), unix.EEXIST)
	parts.Is(t, s.Tree.Spellable(s.Slot("REPORT")), unix.EEXIST)
	_, err = s.Tree.Root().Link("link", s.Node("other"))
	parts.Is(t, err, unix.EPERM)
	parts.Is(t, s.Rename("other", "Report", unix.RENAME_EXCHANGE), unix.EINVAL)

	parts.Must(t, s.Rename("Report", "REPORT", unix.RENAME_NOREPLACE))
	s.Attest()
	parts.Equal(t, "the document", s.Doc("REPORT"), doc)
	s.ExpectProblems()
}

func TestTemporaryNameWashesNoTamperingOff(t *testing.T) {
	for name, between := range map[string]func(*parts.Store){
		"at once":  func(*parts.Store) {},
		"reopened": (*parts.Store).Reopen,
		"attested and reopened": func(s *parts.Store) {
			s.Attest()
			s.Reopen()
		},
	} {
		t.Run(name, func(t *testing.T) {
			parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
				s.Write("bad", "one")
				good := s.Save("good", "two")
				s.WriteBehind("bad", "ONE")
				parts.Must(t, errors.Join(s.Rename("bad", "bad~", 0), s.Rename("good", "good~", 0)))
				between(s)
				parts.Must(t, errors.Join(s.Rename("bad~", "bad2", 0), s.Rename("good~", "good2", 0)))
				s.Attest()
				s.Expect("bad2", evidence.Tampered)
				s.Expect("good2", evidence.Protected)
				parts.Equal(t, "the good version", s.Version(good), "two")
			})
		})
	}
}

func TestRemovingADirectoryNotesWhatWasMissingFromIt(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	doc := s.Save("d/a", "text")
	dir, node, batch := s.Dir("d"), s.Node("d"), s.Ledger.Last()
	s.RemoveBehind("d/a")
	parts.Must(t, s.Tree.Root().Remove("d", unix.AT_REMOVEDIR))
	_, _, err := node.Lookup("a")
	parts.Is(t, err, unix.ENOENT)
	s.Attest()
	parts.Equal(t, "removed", s.Tree.Removed(dir), true)
	parts.Equal(t, "the loss is accepted", s.Tree.Gone(doc), true)

	s.Mkdir("d")
	s.Attest()
	parts.Equal(t, "it carries on the history", s.Dir("d"), dir)
	s.ExpectHistory("d/a", "added saved", "noted finding", "removed saved")
	parts.Equal(t, "made again since the file", s.Tree.Remade(dir, batch), true)
	parts.Equal(t, "made again since then", s.Tree.Remade(dir, s.Ledger.Last()), false)
}
