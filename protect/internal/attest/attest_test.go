package attest_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/notary"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/rules"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
	"mopsfs/tsa"
)

func newStore(t *testing.T) *parts.Store {
	t.Parallel()
	return parts.InMemory(t, faulty.Local)
}

// A service is an attester on loopback.
type service struct {
	url      string
	requests atomic.Int64
	down     atomic.Bool
	during   atomic.Pointer[func()] // runs within the next request
}

func serve(t *testing.T, s *parts.Store, handlerOf func(*ca.Home, func(error)) (http.Handler, error)) *service {
	handler, err := handlerOf(s.Home.Home, func(error) {})
	parts.Must(t, err)
	v := new(service)
	server := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		v.requests.Add(1)
		if during := v.during.Swap(nil); during != nil {
			(*during)()
		}
		if v.down.Load() {
			http.Error(w, "down", http.StatusInternalServerError)
			return
		}
		handler.ServeHTTP(w, r)
	}))
	t.Cleanup(server.Close)
	v.url = server.URL
	return v
}

func serveTSA(t *testing.T, s *parts.Store) *service {
	v := serve(t, s, tsa.Handler)
	parts.Must(t, s.Batcher.Configure(attest.Choice{TSAs: []string{v.url}}))
	return v
}

func TestOneAttestationCoversABatch(t *testing.T) {
	s := newStore(t)
	v := serveTSA(t, s)
	s.Mkdir("d")
	s.Symlink("link", "a")
	s.Write("a", "one")
	s.Write("d/b", "two")
	var left []int
	_, err := s.Batcher.Attest(t.Context(), s.Tree.Top(), attest.Options{Progress: func(n int) { left = append(left, n) }})
	parts.Must(t, err)
	parts.Equal(t, "progress: four names and the top", left, []int{5})
	s.Attest()
	parts.Equal(t, "requests", v.requests.Load(), 1)
	s.Save("alone", "three")
	s.ExpectProblems()
	parts.Equal(t, "a file that came with others", s.Expect("d/b", evidence.Protected).Structure, evidence.MTS)
	parts.Equal(t, "a file that came alone", s.Expect("alone", evidence.Protected).Structure, evidence.AS)
}

func TestSavingTheSameBytesMakesNoVersion(t *testing.T) {
	s := newStore(t)
	doc := s.Save("a", "text")
	parts.Equal(t, "the document", s.Save("a", "text"), doc)
	s.Write("a~", "text")
	parts.Must(t, s.Rename("a~", "a", 0))
	s.Attest()
	s.ExpectHistory("a", "added saved")
	parts.Equal(t, "a second copy is kept", s.Has(parts.ObjectPath(doc)), false)

	s.Home.SetClock(parts.Start.AddDate(11, 0, 0)) // a lapsed proof is not worth keeping to
	s.Save("a", "text")
	s.ExpectHistory("a", "added saved", "replaced saved")
}

func TestOnlyWhatIsClosedAndAskedForIsAttested(t *testing.T) {
	s := newStore(t)
	s.Settle = time.Hour
	s.Reopen()
	s.Mkdir("d")
	s.Write("d/closed", "text")
	s.Write("outside", "text")
	f, err := s.Begin("d/open", "text")
	parts.Must(t, err)
	open, err := s.Batcher.Attest(t.Context(), s.Slot("d"), attest.Options{})
	parts.Must(t, err)
	parts.Equal(t, "open files", open, 1)
	s.Expect("d/closed", evidence.Protected)
	s.Expect("d/open", status.Open)
	s.Expect("outside", evidence.Pending)
	parts.Must(t, f.Close())
}

func TestChangeDuringABatchKeepsItsBytes(t *testing.T) {
	s := newStore(t)
	v := serveTSA(t, s)
	s.Write("a", "one")
	written := make(chan error, 1)
	v.during.Store(new(func() { written <- s.TryWrite("a", "two") }))
	s.Attest()
	parts.Must(t, <-written)
	s.ExpectHistory("a", "added saved", "replaced saved")
	parts.Equal(t, "the first version", s.Version(s.Ledger.History(s.Slot("a"))[0].Doc), "one")
	s.ExpectProblems()
}

func TestFilesStayPendingWhileTheAttesterIsDown(t *testing.T) {
	s := newStore(t)
	v := serveTSA(t, s)
	v.down.Store(true)
	s.Write("a", "text")
	parts.Is(t, s.TryAttest(), attest.ErrPending)
	parts.Equal(t, "failures", s.Batcher.Failures(), 1)
	parts.Contains(t, s.Expect("a", evidence.Pending).Reason, s.Batcher.Trouble().Error())

	v.down.Store(false)
	s.Home.SetClock(parts.Start.Add(time.Hour))
	stop := s.Background(s.Batcher.Run)
	parts.Await(t, "batches go through", func() bool { return s.Batcher.Trouble() == nil })
	s.Write("b", "text")
	parts.Await(t, "nothing is pending", func() bool { return s.Tree.Queue.Pending() == 0 })
	stop()
	s.ExpectProblems()
}

func TestPersistence(t *testing.T) {
	t.Parallel()
	down, patient := errors.New("down"), attest.Options{Patience: time.Hour}
	tries := func(ctx context.Context, o attest.Options, outcomes ...error) (n int, err error) {
		err = o.Persist(ctx, func() error {
			n++
			return outcomes[n-1]
		})
		return n, err
	}
	n, err := tries(t.Context(), patient, down, nil)
	parts.Must(t, err)
	parts.Equal(t, "tries", n, 2)
	_, err = tries(t.Context(), attest.Options{}, down, nil)
	parts.Is(t, err, down)
	_, err = tries(t.Context(), patient, disk.ErrMoved, nil)
	parts.Is(t, err, disk.ErrMoved)
}

func TestDirectoryUsesItsOwnAttester(t *testing.T) {
	s := newStore(t)
	v := serve(t, s, notary.Handler)
	parts.Must(t, s.Batcher.Configure(attest.Choice{Notary: strings.Replace(v.url, "://", "://user:secret@", 1), Folders: evidence.MDS}))
	parts.Equal(t, "the address in the journal", s.Ledger.Settings().Notary, v.url)
	s.Mkdir("d")
	s.Attest()
	s.SetScheme("d", rules.Scheme{Folders: evidence.SLS, Files: evidence.NAW, Attester: rules.Notary})
	before := v.requests.Load()
	s.Save("d/a", "text")
	parts.Equal(t, "requests: the batch, and the wrapper", v.requests.Load()-before, 2)
	parts.Equal(t, "the file's structure", s.Expect("d/a", evidence.Protected).Structure, evidence.NAW)
	parts.Equal(t, "the top's structure", s.Expect(".", evidence.Protected).Structure, evidence.MDS)

	v.down.Store(true)
	s.Write("d/b", "text")
	s.Write("c", "text")
	parts.Is(t, s.TryAttest(), attest.ErrPending)
	s.Expect("c", evidence.Protected)
	parts.Must(t, s.Batcher.Configure(attest.Choice{Notary: tsa.LocalName}))
	s.Attest()
	s.ExpectProblems()

	_, err := s.Batcher.Client(rules.WVM)
	parts.Says(t, err, "--log")
	_, err = s.Batcher.Client("oracle")
	parts.Says(t, err, "is no attester")
}

func TestNothingIsWrittenWhilePausedOrReadOnly(t *testing.T) {
	s := newStore(t)
	work := func() error { return errors.New("it has run") }
	resume, err := s.Batcher.Pause(t.Context())
	parts.Must(t, err)
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	parts.Is(t, s.Batcher.Exclusively(ctx, work), context.Canceled)
	resume()
	s.Use = disk.Reading
	s.Reopen()
	parts.Is(t, s.Batcher.Exclusively(t.Context(), work), disk.ErrReadOnly)
}

func TestAdoptionTakesOnlyWhatIsUnknown(t *testing.T) {
	s := newStore(t)
	s.Save("known", "text")
	s.MkdirBehind("d/e")
	s.MkdirBehind("broken")
	for _, name := range []string{"known", "d/e/new", "d/backup~"} {
		s.WriteBehind(name, "other")
	}
	s.Fail(faulty.EIOLost, parts.Always, s.Call("List", "broken"))
	parts.Says(t, s.Batcher.Adopt(t.Context(), s.Tree.Top(), &attest.Options{}), "listing broken")
	s.Faulty.Decide(nil)
	parts.Must(t, s.Batcher.Adopt(t.Context(), s.Slot("broken"), nil))
	s.Attest()
	s.ExpectHistory("d/e/new", "added found")
	s.ExpectHistory("d/backup~")
	s.ExpectProblems("tampered: known")
}

func TestTamperingIsNotedInTheHistory(t *testing.T) {
	s := newStore(t)
	old := s.Save("overwritten", "one")
	s.WriteBehind("overwritten", "ONE")
	s.Write("overwritten", "two")
	s.Write("edited", "text")
	s.WriteBehind("edited", "longer text")
	s.Write("deleted", "text")
	s.RemoveBehind("deleted")
	s.Attest()
	s.ExpectHistory("overwritten", "added saved", "noted finding", "replaced saved")
	s.ExpectHistory("edited", "noted finding", "added found")
	s.ExpectHistory("deleted", "noted finding")
	parts.Equal(t, "the old version is lost", s.Ledger.Lost(old), true)
}

func TestCrashExcusesNoLossOfAttestedBytes(t *testing.T) {
	s := newStore(t)
	old := s.Save("a", "one")
	s.Write("a", "two")
	s.Kill()
	s.RemoveBehind(".mops/staging")
	s.Open()
	s.Attest()
	s.ExpectHistory("a", "added saved", "noted finding", "replaced recovered")
	parts.Equal(t, "the old version is lost", s.Ledger.Lost(old), true)
}

func TestDamagedHistoryStartsAnewWithItsRules(t *testing.T) {
	s := newStore(t)
	s.Mkdir("d")
	s.Attest()
	s.Note("d", rules.Note(rules.CauseRetain, "10y"))
	from := s.JournalSize()
	s.Save("d/a", "text")
	to := s.JournalSize()
	s.Save("d/b", "text")
	s.WipeRecords(parts.ElementRecord, from, to)
	s.Expect("d", evidence.Tampered)
	parts.Must(t, s.Ledger.Accept())
	s.Tree.LoadRules()
	parts.Must(t, s.Tree.Accept(s.Slot("d"), "tampered", true, ""))
	s.Attest()
	s.Reopen()
	parts.Equal(t, "elements", s.Ledger.Head(s.Dir("d")).Length, 1)
	parts.Equal(t, "rules", s.Expect("d", evidence.Protected).Rules, []string{"retain 10y"})
	s.Expect("d/b", evidence.Protected)
}
