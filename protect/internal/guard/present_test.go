package guard_test

import (
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
)

func TestNewRuleBindsWhatIsNotAttestedYet(t *testing.T) {
	for cause, detail := range map[evidence.Cause]string{rules.CauseRetain: "1y", rules.CauseHold: "placed"} {
		t.Run(string(cause), func(t *testing.T) {
			t.Parallel()
			s := parts.InMemory(t, faulty.Local)
			s.Mkdir("d")
			s.Save("d/edited", "one")
			edited, err := s.Begin("d/edited", "two")
			parts.Must(t, err)
			fresh, err := s.Begin("d/new", "half")
			parts.Must(t, err)
			s.Write("d/closed", "text")
			s.Write("outside", "text")
			s.WriteBehind("d/found", "text")
			s.Note("d", rules.Note(cause, detail))
			s.Tree.Bind(s.Slot("d"), cause)

			parts.Is(t, s.TryWrite("d/closed", "other"), unix.EPERM)
			parts.Is(t, s.Tree.Permit(s.Slot("d/found")), unix.EPERM)
			_, err = edited.WriteAt([]byte("more"), 3)
			parts.Is(t, err, unix.EPERM)
			_, err = fresh.WriteAt([]byte("more"), 4)
			parts.Equal(t, "a new file may be finished", err == nil, cause == rules.CauseRetain)
			s.Write("outside", "other")
			parts.Must(t, edited.Close())
			parts.Must(t, fresh.Close())
		})
	}
}
