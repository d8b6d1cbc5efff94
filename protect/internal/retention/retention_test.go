package retention_test

import (
	"context"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/retention"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/tsa"
)

func newStore(t *testing.T, dirs ...string) *parts.Store {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	for _, dir := range dirs {
		s.Mkdir(dir)
	}
	s.Attest()
	return s
}

func on(s *parts.Store, dir string) ledger.Slot { return ledger.Slot{Dir: s.Dir(dir)} }

func wait(s *parts.Store, days int) { s.Home.SetClock(s.Home.Now().AddDate(0, 0, days)) }

func mayErase(s *parts.Store, doc ledger.DocID) (err error) {
	s.Tree.Ask(func(j *rules.Judge) { err = j.MayErase(doc) })
	return err
}

func isSpare(t *testing.T, s *parts.Store, doc ledger.DocID) bool {
	t.Helper()
	spare, err := s.Keeper.Spare(t.Context())
	parts.Must(t, err)
	_, is := spare[doc]
	return is
}

func move(t *testing.T, s *parts.Store, from, to string) {
	t.Helper()
	parts.Must(t, s.Rename(from, to, 0))
	s.Attest()
}

// An outside is a TSA with a clock of its own.
type outside struct {
	home        *parts.Home
	hung, asked atomic.Bool
}

func useOutsideTSA(t *testing.T, s *parts.Store) *outside {
	o := &outside{home: parts.NewHome(t)}
	handler, err := tsa.Handler(o.home.Home, func(error) {})
	parts.Must(t, err)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if !o.hung.Load() {
			handler.ServeHTTP(w, r)
			return
		}
		_, _ = io.Copy(io.Discard, r.Body) // or the client's leaving is not noticed
		o.asked.Store(true)
		<-r.Context().Done()
	}))
	t.Cleanup(server.Close)
	parts.Must(t, s.Batcher.Configure(attest.Choice{TSAs: []string{server.URL}}))
	return o
}

func TestAPendingRuleSurvivesAPowerCut(t *testing.T) {
	for cause, detail := range map[evidence.Cause]string{rules.CauseHold: "placed", rules.CauseRetain: "1y"} {
		t.Run(string(cause), func(t *testing.T) {
			s := newStore(t, "d")
			s.Save("d/attested", "text")
			parts.Must(t, s.Keeper.Bind(on(s, "d"), cause, detail, ""))
			s.Faulty.PowerCut(0)
			s.Kill()
			s.Open()
			parts.Is(t, s.Remove("d/attested"), unix.EPERM)
			parts.Equal(t, "attested rules", len(s.Ledger.Rules()), 0)

			s.Background(s.Keeper.Run)
			parts.Await(t, "it is attested", func() bool { return len(s.Ledger.PendingRules()) == 0 })
			parts.Equal(t, "attested rules", len(s.Ledger.Rules()), 1)
			parts.Is(t, s.Remove("d/attested"), unix.EPERM)
		})
	}
}

func TestAPendingRuleBindsWhatWasThereAndLetsNewFilesBeSaved(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	s.Write("d/pending", "text")
	s.WriteBehind("d/stray", "text")
	s.Write("d/scratch~", "text")
	parts.Must(t, s.Keeper.Bind(on(s, "d"), rules.CauseRetain, "1y", ""))
	parts.Is(t, s.Remove("d/pending"), unix.EPERM)
	parts.Is(t, s.TryWrite("d/stray", "other"), unix.EPERM)
	parts.Is(t, s.Rename("d", "e", 0), unix.EPERM)
	parts.Must(t, s.Remove("d/scratch~"))
	s.Write("d/.new.XQ3", "text")
	parts.Must(t, s.Rename("d/.new.XQ3", "d/new", 0))
	parts.Says(t, s.Keeper.Bind(on(s, "d"), rules.CauseRetain, "365d", ""), "only grow")
}

func TestAHoldBindsWhileTheHomeIsFull(t *testing.T) {
	s := newStore(t)
	s.Save("a", "text")
	s.Fail(faulty.FullLost, 1, func(c faulty.Call) bool { return c.Method == "WriteAt" })
	parts.Is(t, s.Keeper.Bind(s.Slot("a"), rules.CauseHold, "placed", ""), retention.ErrNotStored)
	parts.Is(t, s.Remove("a"), unix.EPERM)
}

func TestAHoldStopsAnErasureThatWaitsForItsAttester(t *testing.T) {
	s := newStore(t)
	old := s.Save("a", "one")
	s.Save("a", "two")
	service := useOutsideTSA(t, s)
	service.hung.Store(true)
	failure, slot := make(chan error, 1), s.Slot("a")
	s.Background(func(ctx context.Context) {
		_, err := s.Keeper.Purge(ctx, map[ledger.DocID]ledger.Slot{old: slot})
		failure <- err
	})
	parts.Await(t, "the TSA is asked", service.asked.Load)
	parts.Must(t, s.Keeper.Bind(slot, rules.CauseHold, "placed", ""))
	parts.Says(t, <-failure, "a rule has come")
	parts.Equal(t, "the old version", s.Version(old), "one")
}

func TestNothingIsErasedByAClockThatIsAhead(t *testing.T) {
	s := newStore(t, "d")
	s.SetScheme("d", rules.Scheme{Folders: evidence.SLS, Attester: rules.Notary}) // which runs on the same clock
	old := s.Save("d/a", "one")
	s.Save("d/a", "two")
	s.Note("d", rules.Note(rules.CauseThin, "keep=1 after=90d"))
	service := useOutsideTSA(t, s)
	wait(s, 100)
	_, err := s.Keeper.Thin(t.Context())
	parts.Says(t, err, "does not confirm")
	parts.Equal(t, "the old version", s.Version(old), "one")

	wait(s, 1)
	service.home.SetClock(s.Home.Now())
	thinned, err := s.Keeper.Thin(t.Context())
	parts.Must(t, err)
	parts.Equal(t, "thinned", thinned, 1)
}

func TestRetentionOutlastsAMoveByAWrongClock(t *testing.T) {
	s := newStore(t, "kept", "kept/d")
	s.Save("kept/d/a", "text")
	s.Note("kept", rules.Note(rules.CauseRetain, "1y"))
	wait(s, 400)
	parts.Must(t, s.Rename("kept/d", "d", 0))
	wait(s, -400)
	s.Attest()
	parts.Is(t, mayErase(s, s.Doc("d/a")), unix.EPERM)
	wait(s, 400)
	parts.Must(t, mayErase(s, s.Doc("d/a")))
}

func TestEmptyFiles(t *testing.T) {
	s := newStore(t, "kept", "held")
	s.Save("kept/before", "")
	s.Save("held/before", "")
	s.Note("kept", rules.Note(rules.CauseRetain, "1y"))
	s.Note("held", rules.Note(rules.CauseHold, "placed"))
	parts.Is(t, s.TryWrite("held/before", "text"), unix.EPERM)
	s.Write("kept/before", "text")
	for _, dir := range []string{"kept", "held"} {
		s.Save(dir+"/lock", "")
		parts.Must(t, s.Remove(dir+"/lock"))
		s.Save(dir+"/download", "")
		s.Write(dir+"/download.part", "text")
		parts.Must(t, s.Rename(dir+"/download.part", dir+"/download", 0))
		s.Attest()
		parts.Is(t, s.TryWrite(dir+"/download", ""), unix.EPERM)
	}
}

func TestOldVersionsFollowTheirFile(t *testing.T) {
	s := newStore(t, "drafts", "held", "final")
	s.Note("drafts", rules.Note(rules.CauseThin, "keep=1 after=10d"))
	s.Note("held", rules.Note(rules.CauseHold, "placed"))
	first := map[string]ledger.DocID{}
	for _, name := range []string{"stays", "renamed", "edited", "to-hold", "to-final", "on-its-way"} {
		first[name] = s.Save("drafts/"+name, "one")
		s.Save("drafts/"+name, "two")
	}
	move(t, s, "drafts/renamed", "drafts/other")
	move(t, s, "drafts/to-hold", "drafts/between")
	s.Save("drafts/between", "three")
	move(t, s, "drafts/between", "held/a")
	move(t, s, "drafts/to-final", "final/a")
	parts.Must(t, s.Rename("drafts/edited", "drafts/case", 0))
	s.Save("drafts/case", "three")
	parts.Must(t, s.Keeper.Bind(s.Slot("drafts/case"), rules.CauseHold, "placed", ""))
	wait(s, 20)
	parts.Must(t, s.Rename("drafts/on-its-way", "final/b", 0))
	for name, doc := range first {
		parts.Equal(t, "the first version of "+name+" is spare", isSpare(t, s, doc), name == "stays" || name == "renamed")
		parts.Equal(t, "the first version of "+name+" is bound", mayErase(s, doc) != nil, name == "to-hold" || name == "edited")
	}
}

func TestAFolderKeepsWhatItWasPromised(t *testing.T) {
	s := newStore(t, "scratch", "plain", "long", "long/d")
	s.Note("scratch", rules.Note(rules.CauseThin, "keep=1 after=0d"))
	s.Note("long", rules.Note(rules.CauseThin, "keep=1 after=1y"))
	plain, promised := s.Save("plain/a", "one"), s.Save("long/d/a", "one")
	s.Save("plain/a", "two")
	s.Save("long/d/a", "two")
	move(t, s, "plain", "scratch/plain")
	move(t, s, "long/d", "scratch/d")
	expect := func(days int, want ...bool) {
		t.Helper()
		wait(s, days)
		parts.Equal(t, "spare", []bool{isSpare(t, s, plain), isSpare(t, s, promised)}, want)
	}
	expect(29, false, false)
	expect(1, true, false)
	s.Note("scratch", rules.Note(rules.CauseThin, "keep=1 after=0d"))
	expect(0, true, true)
}

func TestAMissingFileKeepsItsDirectory(t *testing.T) {
	s := newStore(t, "d")
	s.Save("d/a", "text")
	s.Note("d", rules.Note(rules.CauseRetain, "1y"))
	s.RemoveBehind("d/a")
	parts.Is(t, s.Tree.Root().Remove("d", unix.AT_REMOVEDIR), unix.EPERM)
	s.RemoveBehind("d")
	parts.Is(t, s.Tree.Accept(s.Slot("d"), "missing", false, ""), unix.EPERM)
}

func TestAHoldOnARemovedDirectory(t *testing.T) {
	s := newStore(t, "d")
	doc := s.Save("d/a", "text")
	parts.Must(t, errors.Join(s.Remove("d/a"), s.Tree.Root().Remove("d", unix.AT_REMOVEDIR)))
	s.Attest()
	parts.Must(t, s.Keeper.Bind(s.Slot("d"), rules.CauseHold, "placed", ""))
	parts.Is(t, mayErase(s, doc), unix.EPERM)
}
