package check_test

import (
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

func wantGlance(t *testing.T, s *parts.Store, at string, want evidence.State) {
	t.Helper()
	got, err := s.Inspect(check.Predict).Glance(s.Slot(at))
	parts.Must(t, err)
	parts.Equal(t, "a glance at "+at, got, want)
}

// forge changes a file behind the mount, and puts its modification time back.
func forge(s *parts.Store, at, text string) {
	time.Sleep(20 * time.Millisecond) // the clock of files' times is coarse
	var before unix.Stat_t
	s.Behind(func(top disk.File) (err error) {
		before, err = top.Stat(at)
		return err
	})
	s.WriteBehind(at, text)
	s.Behind(func(top disk.File) error {
		f, err := top.Open(at, unix.O_WRONLY, 0)
		if err != nil {
			return err
		}
		defer disk.Drop(f)
		return disk.SetTimes(f, before.Atim, before.Mtim)
	})
}

func TestGlanceFollowsASave(t *testing.T) {
	s := newStore(t)
	s.Mkdir("dir")
	s.Write("a", "text")
	wantGlance(t, s, "a", evidence.Pending)
	s.Attest()
	s.Fail(faulty.EIOLost, 1000, s.Call("ReadAt", "a"))
	wantGlance(t, s, "a", evidence.Protected)
	wantGlance(t, s, "dir", "")
	parts.Must(t, s.Rename("a", "dir/b", 0))
	wantGlance(t, s, "dir/b", evidence.Pending)
	s.Attest()
	wantGlance(t, s, "dir/b", evidence.Protected)
}

func TestGlanceAtChangesBehindTheMount(t *testing.T) {
	t.Parallel()
	s := parts.OnDisk(t)
	for _, name := range []string{"longer", "edited", "forged", "rewritten", "moved"} {
		s.Write(name, "text")
	}
	s.Attest()
	forge(s, "forged", "TEXT")
	s.WriteBehind("longer", "more text")
	s.WriteBehind("edited", "TEXT")
	s.WriteBehind("moved", "TEXT")
	s.WriteBehind("rewritten", "text")
	wantGlance(t, s, "longer", evidence.Tampered)
	parts.Equal(t, "alerts", s.Alerts(), []string{"longer"})
	for _, name := range []string{"edited", "forged", "rewritten"} {
		wantGlance(t, s, name, status.Unchecked)
	}

	// A rename through the mount explains neither a time nor what was seen before.
	for _, name := range []string{"moved", "forged"} {
		parts.Must(t, s.Rename(name, name+" again", 0))
		s.Attest()
		wantGlance(t, s, name+" again", status.Unchecked)
	}

	for name, state := range map[string]evidence.State{"edited": evidence.Tampered, "rewritten": evidence.Protected} {
		s.Expect(name, state)
		wantGlance(t, s, name, state)
	}
	forge(s, "rewritten", "TEXT")
	wantGlance(t, s, "rewritten", status.Unchecked)
}

func TestGlanceAfterReopening(t *testing.T) {
	t.Parallel()
	s := parts.OnDisk(t)
	s.Write("forged", "text")
	s.Home.SetClock(time.Now().Add(-time.Minute))
	s.Attest()
	s.Write("kept", "text")
	s.Home.SetClock(time.Now())
	s.Attest()
	forge(s, "forged", "TEXT")
	s.Reopen()
	wantGlance(t, s, "kept", evidence.Protected)
	wantGlance(t, s, "forged", status.Unchecked)
}
