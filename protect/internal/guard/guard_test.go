package guard_test

import (
	"errors"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
)

func TestRetentionBindsWhatIsProtected(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Mkdir("d")
	s.Mkdir("d/inner")
	old := s.Save("d/a", "one")
	s.Save("d/a", "two")
	s.Note("d", rules.Note(rules.CauseRetain, "1y"))
	s.Write("d/new", "may be")
	s.Write("d/new", "changed")
	s.Write("outside", "text")
	erasable := func() bool {
		defer s.Tree.EndErasing()
		return s.Tree.BeginErasing(map[ledger.DocID]ledger.Slot{old: s.Slot("d/a")}, func(j *rules.Judge, doc ledger.DocID) bool { return j.MayErase(doc) == nil })[old]
	}

	s.Home.SetClock(parts.Start.AddDate(1, 0, -1))
	parts.Is(t, s.TryWrite("d/a", "three"), unix.EPERM)
	parts.Is(t, s.Remove("d/a"), unix.EPERM)
	parts.Is(t, s.Rename("d/a", "b", 0), unix.EPERM)
	parts.Is(t, s.Rename("outside", "d/a", 0), unix.EPERM)
	parts.Is(t, s.Rename("d/inner", "inner", 0), unix.EPERM)
	parts.Equal(t, "erasable", erasable(), false)

	s.Home.SetClock(parts.Start.AddDate(1, 0, 1))
	s.Write("d/a", "three")
	parts.Equal(t, "erasable", erasable(), true)
}

func TestHoldAndClosing(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Mkdir("d")
	s.Save("d/a", "text")
	s.Note("d", rules.Note(rules.CauseHold, "placed"))
	all, own := s.Tree.Rules(s.Slot("d/a"))
	parts.Equal(t, "holds", []string{all.Hold, own.Hold}, []string{"placed", ""})
	parts.Is(t, s.Tree.Permit(s.Slot("d/a")), unix.EPERM)
	parts.Is(t, s.Rename("d", "e", 0), unix.EPERM)
	s.Note("d", rules.Note(rules.CauseHold, rules.Released))
	s.Tree.CloseFolder(s.Dir("d"))
	parts.Is(t, s.TryWrite("d/new", "text"), unix.EPERM)
	s.Tree.LoadRules()
	parts.Must(t, s.Remove("d/a"))
}

func TestGraveDamageRefusesChanges(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Save("a", "text")
	from := s.JournalSize()
	s.Save("b", "text")
	to := s.JournalSize()
	s.Save("c", "text")
	s.WipeJournal(from, to) // a whole group
	parts.Must(t, s.Tree.Refresh(true))
	for _, name := range []string{"a", "b"} {
		parts.Is(t, s.TryWrite(name, "other"), unix.EPERM)
		parts.Is(t, s.Rename(name, "elsewhere", 0), unix.EPERM)
		parts.Says(t, s.Remove(name), "fsck --repair")
	}
	s.Write("new", "may be")
	s.Write("new", "saved")

	parts.Must(t, errors.Join(s.Tree.AcceptJournal("accepted"), s.Ledger.Accept()))
	s.Tree.LoadRules()
	parts.Must(t, s.Remove("a"))
}
