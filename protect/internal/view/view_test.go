package view_test

import (
	"errors"
	"io"
	"testing"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/view"
)

func TestSelectionAndListings(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Mkdir("d")
	s.Save("d/missing", "text")
	s.RemoveBehind("d/missing")
	for _, name := range []string{"d/new", "d/new~", "outside"} {
		s.Write(name, "text")
	}
	picks := s.Tree.Queue.Select(queue.Selection{Top: s.Slot("d"), Accept: func(*drafts.Draft) bool { return true }})
	if len(picks) != 1 || s.Tree.Path(picks[0].Slot) != "d/new" {
		t.Errorf("selected %+v, want d/new", picks)
	}
	parts.Equal(t, "a backup is temporary", s.Tree.Temporary(s.Slot("d/new~")), true)
	children, err := s.Tree.Children(s.Dir("d"))
	parts.Must(t, err)
	parts.Equal(t, "what is or should be there", children, []view.Child{{Name: "missing"}, {Name: "new"}, {Name: "new~"}})
	entries, err := s.Tree.List(s.Dir("d"))
	parts.Must(t, err)
	parts.Equal(t, "names on disk", len(entries), 2)
	above, _ := s.Tree.Ancestors(s.Dir("d"))
	parts.Equal(t, "the way up", above, []ledger.Slot{s.Slot("d")})
}

func TestVersionReadsTheSameWhileItsFileIsOverwritten(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	r, err := s.Tree.OpenVersion(t.Context(), s.Save("a", "one"))
	parts.Must(t, err)
	s.Write("a", "two")
	got, err := io.ReadAll(disk.Reader(r))
	parts.Must(t, errors.Join(err, r.Close()))
	parts.Equal(t, "the version", string(got), "one")
}
