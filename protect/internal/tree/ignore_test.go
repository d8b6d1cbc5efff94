package tree_test

import (
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

func ignoringBuild(s *parts.Store) *parts.Store {
	s.Ignore = "build/\n"
	s.Reopen()
	return s
}

func TestAnIgnoredFolderTakesNoProtectionAway(t *testing.T) {
	s := newStore(t)
	s.Mkdir("build")
	s.Save("build/old", "one")
	moved := s.Save("a", "two")
	ignoringBuild(s)
	s.Write("build/new", "three")
	s.Write("build/old", "four")
	parts.Must(t, s.Rename("a", "build/a", 0))
	s.Attest()
	parts.Contains(t, s.Expect("build/new", status.Ignored).Reason, `"build/"`)
	s.ExpectHistory("build/new")
	s.ExpectHistory("build/old", "added saved", "replaced saved")
	s.Expect("build/a", evidence.Protected)
	parts.Equal(t, "the moved file's document", s.Doc("build/a"), moved)
	s.ExpectProblems()
}

func TestAFolderThatBecomesIgnoredKeepsItsDocumentsThroughACrash(t *testing.T) {
	parts.OnEachDisk(t, func(t *testing.T, s *parts.Store) {
		ignoringBuild(s).Mkdir("d")
		doc := s.Save("d/a", "one")
		parts.Must(t, s.Rename("d/a", "d/b", 0))
		parts.Must(t, s.Rename("d", "build", 0))
		s.Kill()
		s.Open()
		s.Attest()
		s.Expect("build/b", evidence.Protected)
		parts.Equal(t, "the version", s.Version(doc), "one")
		s.ExpectProblems()
	})
}

func TestWhatLeavesAnIgnoredFolderIsProtected(t *testing.T) {
	s := ignoringBuild(parts.InMemory(t, faulty.Local))
	s.Background(s.Batcher.KeepAdopting)
	s.Mkdir("build")
	s.Mkdir("build/d")
	s.Write("build/a", "one")
	s.Write("build/d/b", "two")
	open, err := s.Begin("build/d/open", "three")
	parts.Must(t, err)
	parts.Must(t, s.Rename("build/a", "a", 0))
	parts.Must(t, s.Rename("build/d", "d", 0))
	parts.Await(t, "the folder's files are adopted", func() bool { return s.Tree.Current(s.Slot("d/open")).Kind != "" })
	s.Attest()
	s.Expect("d/open", status.Open)
	_, err = open.WriteAt([]byte(" and more"), 5)
	parts.Must(t, err)
	parts.Must(t, open.Close())
	s.Attest()
	for _, path := range []string{"a", "d/b", "d/open"} {
		s.Expect(path, evidence.Protected)
	}
	s.ExpectHistory("d/open", "added saved")
}

func TestNoFolderIsIgnoredUnderRetention(t *testing.T) {
	s := ignoringBuild(newStore(t))
	s.Mkdir("kept")
	s.Mkdir("kept/build")
	s.Attest()
	s.Note("kept", rules.Note(rules.CauseRetain, "10y"))
	s.Save("kept/build/a", "one")
	s.Expect("kept/build/a", evidence.Protected)
	parts.Says(t, s.Remove("kept/build/a"), "retained")
}
