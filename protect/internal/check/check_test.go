package check_test

import (
	"errors"
	"fmt"
	"io/fs"
	"strings"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/past"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

func newStore(t *testing.T) *parts.Store {
	t.Parallel()
	return parts.InMemory(t, faulty.Local)
}

func TestStatesOfASave(t *testing.T) {
	s := newStore(t)
	s.Expect(".", evidence.Pending)
	f, err := s.Begin("a", "text")
	parts.Must(t, err)
	s.Expect("a", status.Open)
	parts.Must(t, f.Close())
	s.Expect("a", evidence.Pending)
	s.Attest()
	st := s.Expect("a", evidence.Protected)
	parts.Equal(t, "origin", st.Origin, evidence.Saved)
	parts.Equal(t, "since", st.Since.UTC(), parts.Start)

	f, err = s.Node("a").Open(unix.O_WRONLY)
	parts.Must(t, err)
	s.Expect("a", status.Open)
	parts.Must(t, f.Close())
	s.Expect("a", evidence.Protected)

	parts.Must(t, s.Remove("a"))
	s.Expect(".", evidence.Pending)
	_, err = s.Inspect(check.Read).Name(s.Slot("a"))
	parts.Is(t, err, fs.ErrNotExist)
	parts.Equal(t, "alerts", s.Alerts(), nil)
}

func TestChangesBehindTheMount(t *testing.T) {
	s := newStore(t)
	s.Mkdir("dir")
	for _, name := range []string{"dir/inner", "edited", "removed", "replaced", "same"} {
		s.Write(name, "text")
	}
	s.Symlink("link", "same")
	s.Expect("link", evidence.Pending)
	s.Attest()
	s.ExpectProblems()

	s.WriteBehind("edited", "TEXT")
	for _, name := range []string{"dir", "link", "removed", "replaced"} {
		s.RemoveBehind(name)
	}
	s.MkdirBehind("replaced")
	s.Behind(func(top disk.File) error { return top.Make("link", disk.New{Mode: unix.S_IFLNK, Target: "edited"}) })
	s.ExpectProblems("missing: dir", "missing: dir/inner", "tampered: edited", "tampered: link", "missing: removed", "tampered: replaced")
	for name, state := range map[string]evidence.State{"edited": evidence.Tampered, "removed": evidence.Missing} {
		st := s.Expect(name, state)
		if st.Intact || !st.Since.IsZero() || !st.FirstAttested.Equal(parts.Start) || !check.NeedsMending(st) {
			t.Errorf("%s should claim nothing but its first date: %+v", name, st)
		}
	}
	parts.Equal(t, "alerts, one for each", len(s.Alerts()), 6)
	parts.Equal(t, "tampered", s.Checker.Tampered(), 6)

	s.WriteBehind("edited", "text")
	s.Expect("edited", evidence.Protected)
	parts.Must(t, s.Tree.Accept(s.Slot("removed"), "missing", false, ""))
	s.Attest()
	parts.Equal(t, "tampered after one is put right and one accepted", s.Checker.Tampered(), 4)
	parts.Equal(t, "alerts", len(s.Alerts()), 6)
}

func TestUnknownNames(t *testing.T) {
	s := newStore(t)
	s.Mkdir("closed")
	s.Attest()
	s.SetScheme("closed", rules.Scheme{Folders: evidence.SLS, Files: evidence.AS, Attester: rules.TSA, Closed: true})
	var strays []string
	s.Checker.Stray = func(slot ledger.Slot) { strays = append(strays, slot.Name) }
	for name, want := range map[string]evidence.State{
		"new": evidence.Pending, "backup~": status.Ignored, "a.mops.status": status.Ignored, "closed/new": evidence.Tampered,
	} {
		s.WriteBehind(name, "text")
		s.Expect(name, want)
	}
	s.Behind(func(top disk.File) error { return top.Make("pipe", disk.New{Mode: unix.S_IFIFO}) })
	s.Expect("pipe", status.Ignored)
	parts.Equal(t, "names to adopt", strays, []string{"new"})
	parts.Equal(t, "a closed directory's structure", s.Expect("closed", evidence.Protected).Structure, evidence.AS)

	s.Use = disk.Reading
	s.Reopen()
	parts.Contains(t, s.Expect("new", evidence.Pending).Reason, "mount or protect the store")
}

func TestUnreadableIsNeverTampered(t *testing.T) {
	s := newStore(t)
	s.Mkdir("dir")
	s.Save("dir/a", "text")
	for _, c := range []struct{ method, path string }{{"Stat", "dir/a"}, {"Open", "dir/a"}, {"ReadAt", "dir/a"}, {"List", "dir"}} {
		s.Fail(faulty.EIOLost, parts.Always, s.Call(c.method, c.path))
		var found []string
		parts.Must(t, s.Checker.Walk(t.Context(), s.Tree.Top(), check.Options{}, func(_ ledger.Slot, st status.Status) error {
			if st.State != evidence.Protected {
				found = append(found, fmt.Sprint(st.Path, " ", st.State, " ", st.Unreadable))
			}
			return nil
		}))
		parts.Equal(t, "after a failed "+c.method, found, []string{c.path + " untrusted true"})
		sum, err := s.Checker.Summary(t.Context(), s.Tree.Top(), check.Options{}, nil)
		if err != nil || sum.State != evidence.Untrusted || sum.Intact {
			t.Errorf("the summary is %+v, %v, want untrusted and not known to be intact", sum, err)
		}
	}
	s.Faulty.Decide(nil)
	s.ExpectProblems()

	old := s.Doc("dir/a")
	s.Save("dir/a", "other")
	parts.Must(t, s.Faulty.Spoil(s.Path+"/"+parts.ObjectPath(old), 0))
	st := s.Inspect(check.Read).Version(old)
	if st.State != evidence.Untrusted || !st.Unreadable || !check.NeedsMending(st) {
		t.Errorf("a version in a bad sector: %+v", st)
	}
	parts.Equal(t, "alerts", s.Alerts(), nil)
	parts.Equal(t, "tampered", s.Checker.Tampered(), 0)
}

// spoilJournal puts a bad sector in the middle of a journal of several batches.
func spoilJournal(t *testing.T, s *parts.Store) {
	for i := range 8 {
		s.Save(fmt.Sprint("file", i), "text")
	}
	parts.Must(t, s.Faulty.Spoil(s.Path+"/"+parts.JournalPath, int64(s.JournalSize()/2)))
}

func TestBadSectorInTheJournalIsNotTampering(t *testing.T) {
	s := newStore(t)
	spoilJournal(t, s)
	problems, _ := s.Audit()
	if len(problems) == 0 || strings.Count(strings.Join(problems, "\n"), "untrusted: ") != len(problems) {
		t.Errorf("got %q, want only untrusted", problems)
	}
	parts.Equal(t, "unreadable", s.Expect(".", evidence.Untrusted).Unreadable, true)
	parts.Equal(t, "alerts", s.Alerts(), nil)
}

func TestLostRecordCostsOneProof(t *testing.T) {
	s := newStore(t)
	s.Save("a", "text")
	from := s.JournalSize()
	s.Save("b", "text")
	to := s.JournalSize()
	s.Save("c", "text")
	s.WipeRecords(parts.DocumentRecord, from, to)
	s.ExpectProblems("tampered: .", "tampered: b")
}

func TestRollbackMakesAllTampered(t *testing.T) {
	s := newStore(t)
	s.Save("a", "text")
	older := s.Read(parts.JournalPath)
	s.Save("b", "text")
	s.RemoveBehind("b")
	s.WriteBehind(parts.JournalPath, older)
	parts.Contains(t, s.Expect("a", evidence.Tampered).Reason, "rolled back")
	s.Expect(".", evidence.Tampered)
	parts.Equal(t, "alerts", s.Alerts(), []string{"."})
}

func TestPredictionReadsNothingAndRemembersFailure(t *testing.T) {
	s := newStore(t)
	s.Write("resized", "text")
	s.Save("edited", "text")
	s.WriteBehind("resized", "longer text")
	s.WriteBehind("edited", "TEXT")
	predict := func(name string, want evidence.State) {
		t.Helper()
		st, err := s.Inspect(check.Predict).Name(s.Slot(name))
		parts.Must(t, err)
		parts.Equal(t, name, st.State, want)
	}
	predict("resized", evidence.Tampered)
	predict("edited", evidence.Protected)
	parts.Equal(t, "alerts", s.Alerts(), nil)
	s.Expect("edited", evidence.Tampered)
	predict("edited", evidence.Tampered)
}

func TestSummaryIsAsBadAsTheWorst(t *testing.T) {
	s := newStore(t)
	const files = check.MaxProblems + 2
	for i := range files {
		s.Write(fmt.Sprintf("%02d", i), "text")
	}
	s.Write("backup~", "text")
	s.Attest()
	summary := func(shown func(string) bool) status.Status {
		st, err := s.Checker.Summary(t.Context(), s.Tree.Top(), check.Options{}, shown)
		parts.Must(t, err)
		return st
	}
	parts.Equal(t, "all attested", summary(nil).State, evidence.Protected)
	s.Write("new", "text")
	parts.Equal(t, "with a new file", summary(nil).State, evidence.Pending)

	for i := range files {
		s.RemoveBehind(fmt.Sprintf("%02d", i))
	}
	st := summary(nil)
	parts.Equal(t, "with files missing", st.State, evidence.Tampered)
	parts.Equal(t, "intact", st.Intact, false)
	parts.Contains(t, st.Reason, fmt.Sprint(files+1, " not"))
	parts.Equal(t, "problems listed", len(st.Problems), check.MaxProblems)
	parts.Equal(t, "problems that may be shown", len(summary(func(path string) bool { return path == "03" }).Problems), 1)

	enough, visited := errors.New("enough"), 0
	parts.Is(t, s.Checker.Walk(t.Context(), s.Tree.Top(), check.Options{}, func(ledger.Slot, status.Status) error {
		visited++
		return enough
	}), enough)
	parts.Equal(t, "names visited", visited, 1)
}

func TestAuditReachesOldVersions(t *testing.T) {
	s := newStore(t)
	s.Mkdir("gone")
	inGone := s.Save("gone/b", "text")
	parts.Must(t, errors.Join(s.Remove("gone/b"), s.Tree.Root().Remove("gone", unix.AT_REMOVEDIR)))
	purged, edited := s.Save("a", "one"), s.Save("a", "two")
	s.Save("a", "three")
	s.Purge("a", purged)
	problems, sum := s.Audit()
	parts.Equal(t, "problems", problems, nil)
	parts.Equal(t, "the audit", sum, check.Audit{Names: 2, Versions: 2})

	s.WriteBehind(parts.ObjectPath(edited), "TWO")
	s.ExpectProblems("tampered: a")
	s.WriteBehind(parts.ObjectPath(edited), "two")
	s.RemoveBehind(parts.ObjectPath(inGone))
	s.ExpectProblems("missing: gone/b")
}

func TestLossInTheHistoryIsOnlyNoted(t *testing.T) {
	s := newStore(t)
	s.Save("a", "one")
	s.WriteBehind("a", "ONE")
	s.Save("a", "two")
	parts.Equal(t, "alerts", s.Alerts(), []string{"a"})
	parts.Equal(t, "tampered", s.Checker.Tampered(), 0)
	problems, sum := s.Audit()
	parts.Equal(t, "problems", problems, nil)
	parts.Contains(t, strings.Join(sum.Notes, "\n"), "lost, as its history says: a: version 1")
}

func TestEventsAreInOrderOfTime(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	for day, name := range []string{"d/b", "d/a", "d/b"} {
		s.Home.SetClock(parts.Start.AddDate(0, 0, day))
		s.Save(name, fmt.Sprint(day))
	}
	dir := s.Dir("d")
	var got []string
	for _, e := range s.Checker.Events(past.New(s.Batcher, s.Attrs, s.Checker).FolderHistory(dir)) {
		got = append(got, fmt.Sprintf("%d %s %s v%d", e.Time.Day(), e.Op, e.Path, e.Version))
	}
	parts.Equal(t, "events", got, []string{"1 added d/b v1", "2 added d/a v1", "3 replaced d/b v2"})
	for name, day := range map[string]int{"d/a": 2, "d": 3} {
		slot := s.Slot(name)
		parts.Equal(t, "the day of "+name, s.Checker.Attested(s.Tree.Current(slot), slot.Dir).Day(), day)
	}
}
