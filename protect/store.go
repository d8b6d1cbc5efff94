package protect

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"os"
	"path/filepath"
	"strings"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/compact"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/outside"
	"mopsfs/protect/internal/past"
	"mopsfs/protect/internal/priors"
	"mopsfs/protect/internal/renew"
	"mopsfs/protect/internal/replica"
	"mopsfs/protect/internal/retention"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/signers"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/internal/watch"
)

// Options say how to open a store.
type Options struct {
	Home *ca.Home // keys, trust and the clock; required

	// TSAs are the URLs of the timestamp authorities to use from now on, as
	// tsa.Remember returns them. Nil keeps what the store remembers, and an
	// empty list goes back to the home's own.
	TSAs []string
	Services
	// Folders is SLS or MDS from now on. Empty keeps what the store remembers.
	Folders evidence.Structure
	// Signer signs in place of the home's own key.
	Signer *evidence.Signer
	// Settle is how long a closed file must be left alone before Run attests it.
	Settle time.Duration
	// Checkpoint is how often Run attests a copy of a file that stays in use; zero
	// for never.
	Checkpoint time.Duration

	// Scrub is how often Run rereads all that the store holds; zero for never.
	Scrub time.Duration
	// Alert, if not nil, is told when tampering is first seen, and of the troubles
	// that Run meets. It must not block, or use the store.
	Alert func(Alert)
	// MassChange is how many files, overwritten or deleted within ten minutes, are
	// worth an alert; zero for no number.
	MassChange int
	// Index is a directory in which to keep the index from now on, for a store
	// on a network filesystem. The store's own path takes that back.
	Index string

	// ReadSignatures reads the signatures in documents, for a [Scheme] that asks for
	// them and for an import. A program that has to stay up gives one that works in another process.
	ReadSignatures evidence.DocumentReader

	ReadOnly     bool // write nothing, to the store or the home
	Shared       bool // with ReadOnly: let other readers have it open too
	RebuildIndex bool
	Drill        bool         // for Clone: make a drill, even if the original is not on this machine
	Log          *slog.Logger // nil discards

	cloning   bool        // it is to get its settings from a replica
	open      disk.Opener // nil means the real disk
	tableSize int64       // see ledger.Options
}

// ErrBusy means that another process has the store open.
var ErrBusy = disk.ErrBusy

// A Store is an open archive. It is safe for concurrent use.
type Store struct {
	options Options

	disk    *disk.Store
	ledger  *ledger.Ledger
	objects *objects.Objects
	tree    *tree.Tree
	compact *compact.Compactor
	batcher *attest.Batcher
	attrs   *attrs.Recorder
	priors  *priors.Matcher
	renewer *renew.Renewer
	dater   *outside.Dater
	signers *signers.Gatherer
	keeper  *retention.Keeper
	checker *check.Checker
	past    *past.Archive
	copier  *replica.Copier

	used    signal // the store is not idle
	changes changeCounter
	burst   watch.Burst[ledger.Slot]
	watcher atomic.Pointer[func(path string)]
	closed  atomic.Bool
}

// Open opens the store at path. Unless it is opened read-only, the directory is
// made a store if it is none, and whatever a crash left undone is taken up.
func Open(path string, o Options) (*Store, error) {
	if o.Home == nil {
		return nil, errors.New("opening a store takes a home")
	}
	if o.Folders != "" && o.Folders != evidence.SLS && o.Folders != evidence.MDS {
		return nil, fmt.Errorf("folders are kept as sls or mds, not as %q", o.Folders)
	}
	o.Log = cmp.Or(o.Log, slog.New(slog.DiscardHandler))
	d, err := openDisk(path, o)
	if err != nil {
		return nil, err
	}
	s := &Store{options: o, disk: d, used: newSignal()}
	s.burst.Limit = o.MassChange
	s.changes.count.Store(uint64(time.Now().UnixNano())) // unlike any of an earlier run
	if err := s.assemble(); err != nil {
		return nil, errors.Join(err, s.release())
	}
	return s, nil
}

func openDisk(path string, o Options) (*disk.Store, error) {
	path, err := disk.Resolve(path)
	if err != nil {
		return nil, err
	}
	if home, err := disk.Resolve(o.Home.Dir()); err == nil && disk.Within(home, path) {
		return nil, fmt.Errorf("the home %s is inside the store, where its keys would not be safe: set MOPSFS_HOME to a place outside", home)
	}
	use := disk.Writing
	if o.ReadOnly && o.Shared {
		use = disk.Sharing
	} else if o.ReadOnly {
		use = disk.Reading
	} else if outer, ok := Enclosing(path); ok && outer != path {
		return nil, fmt.Errorf("%s is inside the store %s: use that one, or a place outside it", path, outer)
	}
	if o.open == nil {
		o.open = disk.OpenDir
	}
	return disk.OpenStore(o.open, path, use)
}

// assemble opens the parts, each on those before it.
func (s *Store) assemble() (err error) {
	o, news, toDate := s.options, newSignal(), newSignal()
	if unfinished, err := disk.Has(s.disk.Private, replica.CloningFile); err != nil {
		return err
	} else if unfinished && !o.cloning {
		return errors.New(`its cloning is not finished: run "mopsfs replica clone" again`)
	}
	ignore, err := loadPatterns(o.Home, !o.ReadOnly)
	if err != nil {
		return err
	}
	used := s.used
	s.ledger, err = ledger.Open(ledger.Options{
		Store: s.disk, Home: o.Home.Dir(), Simulation: o.Home.Simulation(), Rebuild: o.RebuildIndex, Index: o.Index, TableSize: o.tableSize,
		Warn: func(err error) { o.Log.Warn(err.Error()) },
		Written: func() {
			news.raise()
			toDate.raise()
			used.raise()
			s.changes.add()
		},
	})
	if err != nil {
		return err
	}
	l, attesters := s.ledger, attest.NewAttesters(o.Home, s.ledger)
	if l.Findings().Whole == "" {
		err = o.Home.UpgradeStore(l.ID(), l.Attestations)
	}
	if err == nil && !o.ReadOnly && !o.cloning {
		err = attesters.Configure(attest.Choice{TSAs: o.TSAs, Notary: o.Notary, Log: o.WitnessLog, Folders: o.Folders})
	}
	if err != nil {
		return err
	}
	s.objects = objects.New(s.disk, l)
	s.tree, err = tree.Open(tree.Options{
		Options: drafts.Options{Disk: s.disk, Ledger: l, Objects: s.objects, Ignore: ignore, Settle: o.Settle, Used: used.raise, Changed: s.changes.add},
		Now:     o.Home.Now, Log: o.Log, Replacing: massChanges(o, &s.burst),
		Hash: func() crypto.Hash {
			if h := l.Hash(); h != 0 {
				return h
			}
			return o.Home.Hash()
		},
	})
	if err != nil {
		return err
	}
	s.compact = compact.New(s.tree)
	s.batcher = attest.New(s.tree, attesters)
	s.attrs = attrs.New(s.batcher)
	s.batcher.Interval = o.Checkpoint
	s.priors = priors.New(s.tree, o.Home)
	s.renewer = renew.New(s.batcher)
	s.dater = outside.New(s.batcher, toDate)
	s.signers = signers.New(s.batcher, o.ReadSignatures)
	s.keeper = retention.New(s.batcher)
	s.checker = check.New(s.tree, o.Home, func(path, reason string) {
		s.changes.add()
		o.alert(Alert{AlertTampered, path, reason})
	})
	s.past = past.New(s.batcher, s.attrs, s.checker)
	s.copier, err = replica.Open(s.batcher, news)
	if err != nil {
		return err
	}
	s.connect()
	if o.ReadOnly {
		return nil
	}
	if lacks := s.disk.Lacks(); len(lacks) > 0 {
		o.Log.Info("the store's disk is used the slow and safe way", "lacks", strings.Join(lacks, "; "))
	}
	s.disk.KeepReserve()
	return s.keeper.Resume()
}

// connect gives each part what it needs of those after it.
func (s *Store) connect() {
	t := s.tree
	s.objects.SetRemote(s.copier)
	s.batcher.OwnSigner, s.batcher.Wrap = s.options.Signer, s.renewer.Wrap
	s.batcher.Committed = func(o attest.Outcome) {
		s.checker.Committed(o)
		s.signers.Committed(o)
		s.priors.Wake()
	}
	s.batcher.Prior, s.batcher.Met, s.checker.Unused = s.priors.For, s.priors.Note, s.priors.Reason
	s.priors.Removed = s.announce
	s.priors.Refused = func(path, reason string) { s.options.alert(Alert{AlertProofUnused, path, reason}) }
	s.batcher.Describe = s.attrs.Describe
	s.checker.Trouble, s.checker.Copied = s.batcher.Trouble, s.copier.Copied
	s.checker.Awaited, s.checker.Signatures = s.dater.Awaited, s.signers.Describe
	s.checker.Stray = func(slot ledger.Slot) { _, _, _ = t.Adopt(slot) } // or a later look does
}

// loadPatterns reads the home's list, and with create writes it if it is absent.
func loadPatterns(home *ca.Home, create bool) (rules.Patterns, error) {
	const name = "ignore"
	text, err := home.ReadFile(name)
	if err == nil && text == nil {
		text = []byte(rules.DefaultPatterns)
		if create {
			err = home.UpdateFile(name, func([]byte) ([]byte, error) { return text, nil })
		}
	}
	if err != nil {
		return rules.Patterns{}, err
	}
	list, err := rules.ParsePatterns(text)
	if err != nil {
		return list, fmt.Errorf("%s, %w", filepath.Join(home.Dir(), name), err)
	}
	return list, nil
}

// Enclosing returns the store that an absolute path without symbolic links lies
// in. Of nested ones it is the outermost, since a store's files are not trusted.
func Enclosing(path string) (store string, ok bool) {
	for dir := path; ; dir = filepath.Dir(dir) {
		if disk.Exists(filepath.Join(dir, ControlName, journal.Dir)) || disk.Exists(filepath.Join(dir, ControlName, drafts.IntentsFile)) {
			store, ok = dir, true
		}
		if dir == filepath.Dir(dir) {
			return store, ok
		}
	}
}

// Path returns the store's absolute path.
func (s *Store) Path() string { return s.disk.Path }

// ReadOnly reports whether the store was opened to write nothing.
func (s *Store) ReadOnly() bool { return s.disk.ReadOnly }

// Statfs describes the store's disk.
func (s *Store) Statfs() (unix.Statfs_t, error) { return s.disk.Top.Space() }

// Findings returns what is wrong with the journal as a whole, such as a
// rollback. The status of the top directory tells the same.
func (s *Store) Findings() []string { return s.ledger.Findings().List() }

// inOrder fails while the journal is not known to be the latest.
func (s *Store) inOrder() error {
	switch f := s.ledger.Findings(); {
	case f.Whole == "":
		return nil
	case f.Unreadable:
		return errors.New(f.Whole)
	default:
		return fmt.Errorf("%w: %s", ErrTampered, f.Whole)
	}
}

// Watch has changed called, with no lock held, whenever a name is changed other
// than through a Node or File: by a restore, for one.
func (s *Store) Watch(changed func(path string)) { s.watcher.Store(&changed) }

// announce tells the watcher of a path that has changed.
func (s *Store) announce(path string) {
	if changed := s.watcher.Load(); changed != nil {
		(*changed)(path)
	}
}

// Close closes the store, after Run has returned. It attests nothing: what is
// pending stays so, and is taken up when the store is next opened.
func (s *Store) Close() error {
	if s.closed.Swap(true) {
		return os.ErrClosed
	}
	resume, _ := s.batcher.Pause(context.Background()) // which never ends
	defer resume()
	s.batcher.Stop()
	return s.release()
}

func (s *Store) release() (err error) {
	if s.tree != nil {
		err = s.tree.Close()
	}
	if s.ledger != nil {
		err = errors.Join(err, s.ledger.Close())
	}
	s.disk.Close()
	return err
}
