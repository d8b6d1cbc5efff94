// Package testparts wires the parts of an archive together for their own tests,
// as package protect does for programs.
//
// A [Store] lies on a faulty disk in memory or in a real temporary directory. Its
// home has a clock that stands still until the test sets it. Helpers that return
// no error end the test if they meet one.
package testparts

import (
	"cmp"
	"crypto"
	"errors"
	"log/slog"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/compact"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/priors"
	"mopsfs/protect/internal/renew"
	"mopsfs/protect/internal/replica"
	"mopsfs/protect/internal/retention"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/signers"
	"mopsfs/protect/internal/tree"
)

// Start is where a home's clock begins. Certificates from then run out before the
// default policy ends any algorithm in use.
var Start = time.Date(2020, time.January, 1, 12, 0, 0, 0, time.UTC)

// No test may ask the machine that it runs on for credentials.
func init() { _ = os.Setenv("AWS_EC2_METADATA_DISABLED", "true") }

// Day is one of 24 hours.
const Day = 24 * time.Hour

// A Home is a home with a clock that can be set.
type Home struct {
	*ca.Home
	now atomic.Pointer[time.Time]
}

// NewHome returns a new home, whose clock shows Start.
func NewHome(t testing.TB) *Home {
	t.Helper()
	h := new(Home)
	h.SetClock(Start)
	var err error
	h.Home, err = ca.OpenHome(t.TempDir(), ca.Options{Now: func() time.Time { return *h.now.Load() }, Simulation: true})
	Must(t, err)
	return h
}

// SetClock sets the home's clock.
func (h *Home) SetClock(now time.Time) { h.now.Store(&now) }

// A Store is the parts of one archive. Opening it again replaces them.
type Store struct {
	Home   *Home
	Path   string
	Faulty *faulty.Disk // nil in a real directory

	// These count from the next opening.
	Settle    time.Duration
	Use       disk.Use
	Ignore    string // lines to add to the default list
	MaxDrafts int

	Disk    *disk.Store
	Ledger  *ledger.Ledger
	Objects *objects.Objects
	Tree    *tree.Tree
	Compact *compact.Compactor
	Batcher *attest.Batcher
	Attrs   *attrs.Recorder
	Priors  *priors.Matcher
	Renewer *renew.Renewer
	Signers *signers.Gatherer
	Keeper  *retention.Keeper
	Checker *check.Checker
	Copier  *replica.Copier

	t      testing.TB
	opener disk.Opener

	mu     sync.Mutex
	alerts []string
}

// InMemory returns a new store, open, on a faulty disk.
func InMemory(t testing.TB, kind faulty.Kind) *Store {
	t.Helper()
	s := &Store{t: t, Home: NewHome(t), Path: "/store"}
	s.Faulty = faulty.New(kind, s.Path, s.Home.Dir())
	s.opener = s.Faulty.Open
	t.Cleanup(s.abandon)
	s.Open()
	return s
}

// OnEachDisk runs a test on a store in memory, with inode numbers and without.
func OnEachDisk(t *testing.T, test func(*testing.T, *Store)) {
	t.Parallel()
	for _, kind := range []faulty.Kind{faulty.Local, faulty.Plain} {
		t.Run(kind.String(), func(t *testing.T) {
			t.Parallel()
			test(t, InMemory(t, kind))
		})
	}
}

// OnDisk returns a new store, open, in a real directory.
func OnDisk(t testing.TB) *Store {
	t.Helper()
	return At(t, NewHome(t), t.TempDir())
}

// At opens the store in a real directory.
func At(t testing.TB, home *Home, path string) *Store {
	t.Helper()
	s := &Store{t: t, Home: home, Path: path, opener: disk.OpenDir}
	t.Cleanup(s.abandon)
	s.Open()
	return s
}

// Open opens the parts, each on those before it.
func (s *Store) Open() {
	s.t.Helper()
	o, news := s.OpenLedger(), make(chan struct{}, 1)
	cloning, err := disk.Has(s.Disk.Private, replica.CloningFile)
	Must(s.t, err)
	attesters := attest.NewAttesters(s.Home.Home, s.Ledger)
	if !s.Disk.ReadOnly && !cloning {
		Must(s.t, attesters.Configure(attest.Choice{}))
	}
	l := s.Ledger
	s.Tree, err = tree.Open(tree.Options{
		Options: o, Now: s.Home.Now, MaxDrafts: s.MaxDrafts, Log: slog.New(slog.DiscardHandler),
		Hash: func() crypto.Hash { return cmp.Or(l.Hash(), s.Home.Hash()) },
	})
	Must(s.t, err)
	s.Compact = compact.New(s.Tree)
	s.Batcher = attest.New(s.Tree, attesters)
	s.Attrs = attrs.New(s.Batcher)
	s.Renewer = renew.New(s.Batcher)
	s.Signers = signers.New(s.Batcher, nil)
	s.Keeper = retention.New(s.Batcher)
	s.Checker = check.New(s.Tree, s.Home.Home, s.alert)
	s.Copier, err = replica.Open(s.Batcher, news)
	Must(s.t, err)
	s.Objects.SetRemote(s.Copier)
	s.Batcher.Wrap, s.Checker.Signatures = s.Renewer.Wrap, s.Signers.Describe
	s.Batcher.Committed = func(o attest.Outcome) {
		s.Checker.Committed(o)
		s.Signers.Committed(o)
	}
	s.Priors = priors.New(s.Tree, s.Home.Home)
	s.Batcher.Prior, s.Batcher.Met, s.Checker.Unused = s.Priors.For, s.Priors.Note, s.Priors.Reason
	s.Batcher.Describe = s.Attrs.Describe
	s.Checker.Trouble, s.Checker.Copied = s.Batcher.Trouble, s.Copier.Copied
}

// OpenLedger opens only the parts that come before the drafts, and returns them.
func (s *Store) OpenLedger() drafts.Options {
	s.t.Helper()
	ignore, err := rules.ParsePatterns([]byte(rules.DefaultPatterns + s.Ignore))
	Must(s.t, err)
	s.Disk, err = disk.OpenStore(s.opener, s.Path, s.Use)
	Must(s.t, err)
	s.Ledger, err = ledger.Open(ledger.Options{
		Store: s.Disk, Home: s.Home.Dir(), Simulation: true, TableSize: 256 << 10, Warn: func(error) {}, Written: func() {},
	})
	Must(s.t, err)
	s.Objects = objects.New(s.Disk, s.Ledger)
	return drafts.Options{Disk: s.Disk, Ledger: s.Ledger, Objects: s.Objects, Ignore: ignore, Settle: s.Settle, Used: func() {}}
}

func (s *Store) release() (err error) {
	if s.Tree != nil {
		s.Batcher.Stop()
		err = s.Tree.Close()
	}
	if s.Ledger != nil {
		err = errors.Join(err, s.Ledger.Close())
	}
	if s.Disk != nil {
		s.Disk.Close()
	}
	s.Tree, s.Ledger, s.Disk = nil, nil, nil
	return err
}

// abandon frees the parts, whatever has become of their disk.
func (s *Store) abandon() { _ = s.release() }

// Close closes the store in good order.
func (s *Store) Close() {
	s.t.Helper()
	Must(s.t, s.release())
}

// Reopen closes the store and opens it again.
func (s *Store) Reopen() {
	s.t.Helper()
	s.Close()
	s.Open()
}

// Kill ends the use of a store in memory as kill -9 would.
func (s *Store) Kill() {
	s.Faulty.Restart()
	s.abandon()
}

// Fail gives a fault to the next count calls that match, in place of any earlier one.
func (s *Store) Fail(fault faulty.Fault, count int64, match func(faulty.Call) bool) {
	var hits atomic.Int64
	s.Faulty.Decide(func(c faulty.Call) faulty.Fault {
		if match(c) && hits.Add(1) <= count {
			return fault
		}
		return faulty.None
	})
}

// Always is the count of a fault that does not pass.
const Always = 1 << 62

// Call matches the calls of one method of disk.File on a path in the store.
func (s *Store) Call(method, path string) func(faulty.Call) bool {
	return func(c faulty.Call) bool { return c.Method == method && c.Path == s.Path+"/"+path }
}

func (s *Store) alert(path, _ string) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.alerts = append(s.alerts, path)
}

// Alerts returns the paths that the checker has raised an alert for.
func (s *Store) Alerts() []string {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.Clone(s.alerts)
}
