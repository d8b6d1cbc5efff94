package queue_test

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/tree"
)

func TestDraftsInMemoryAreCappedWhileBatchesFail(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.MaxDrafts = 2
	s.Reopen()
	for _, name := range []string{"a", "b", "c", "d"} {
		s.Write(name, "first")
	}
	s.Attest()
	for _, name := range []string{"a", "b", "c"} {
		s.Write(name, "second") // past the cap, but a batch would take them
	}
	s.Fail(faulty.FullLost, 1<<20, s.Call("WriteAt", parts.JournalPath))
	if s.TryAttest() == nil {
		t.Fatal("the batch went through")
	}
	_, _, mkdirErr := tree.Actor{Node: s.Tree.Root()}.Make("dir", disk.New{Mode: unix.S_IFDIR | 0o755}, nil)
	for what, err := range map[string]error{"writing": s.TryWrite("d", "second"), "removing": s.Remove("d"), "renaming": s.Rename("d", "e", 0), "mkdir": mkdirErr} {
		if !errors.Is(err, unix.EDQUOT) {
			t.Errorf("%s: %v", what, err)
		}
	}
	s.Write("a", "third")
	s.Write("new", "first")
	parts.Equal(t, "the refused file", s.Read("d"), "first")

	s.Fail(faulty.FullLost, 0, s.Call("WriteAt", parts.JournalPath))
	s.Attest()
	s.Write("d", "second")
	s.Attest()
	for _, name := range []string{"a", "b", "c", "d", "new"} {
		s.Expect(name, evidence.Protected)
	}
}
