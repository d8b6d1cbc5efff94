// Package ledger is the attested state of a store: the journal, which is the
// truth, an index that is derived from it, and the head that the home keeps to
// notice a rollback. It knows nothing of the files themselves.
//
// A [Batch] collects what one attestation covers, and commits it. All else only
// asks: what a name holds, what it has held, and what proves a [Document]. An
// error that wraps [ErrLost] says that evidence is gone, and any other only that
// it could not be read.
//
// The index is believed only if nothing has touched it since this home closed
// it. Otherwise, after a crash or a copy too, it is rebuilt.
package ledger

import (
	"cmp"
	"crypto/rand"
	"encoding/hex"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"

	"mopsfs/protect/internal/cache"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/index"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// Options say which ledger to open, and how.
type Options struct {
	Store      *disk.Store // if it is read-only, nothing is written to the home either
	Home       string
	Index      string // a directory outside the store for the index; the home remembers it
	Simulation bool   // the clock is simulated
	Rebuild    bool   // rebuild the index whatever its state
	TableSize  int64  // of the index, if not the usual: small tables make a small store quick to open
	Warn       func(error)
	Written    func() // is called after each write
}

// A Ledger is safe for concurrent use.
type Ledger struct {
	options  Options
	store    *disk.Store
	home     *memory.Home
	identity journal.Identity
	name     string // by which the home knows the store
	key      []byte
	stranger bool // the home had no head for it
	journal  *journal.Journal

	indexMu sync.RWMutex // held for writing only to replace the index
	db      *index.Index
	place   index.Place
	fault   atomic.Pointer[error] // an index read failed
	suspect atomic.Bool           // a journal read failed

	writeMu sync.Mutex       // serialises all that changes the journal, the index or the home
	print   disk.Fingerprint // of the journal as we last wrote or read it
	cramped bool             // the disk has been too full for the index, or has failed it
	uncut   atomic.Bool      // a failed append may have left its group in the journal

	stateMu    sync.Mutex // guards the following; writers hold writeMu too
	memory     memory.Store
	usurper    bool // the home last saw another store at this path
	report     journal.Report
	summary    summary
	generation int // counts the times that the journal was found changed

	purges memory.Purges // changed under writeMu too

	blobs   cache.Cache[schema.BlobID, []byte]
	batches cache.Cache[BatchID, *batch]
	users   cache.Cache[journal.Position, *schema.UsersRecord]
}

// Open opens the ledger, making it if there is none.
func Open(o Options) (*Ledger, error) {
	l := &Ledger{options: o, store: o.Store}
	l.blobs.Limit, l.batches.Limit, l.users.Limit = 8<<20, 128<<20, 8<<20
	if err := l.open(); err != nil {
		_ = l.closeIndex() // it is rebuilt next time
		l.release()
		return nil, err
	}
	return l, nil
}

func (l *Ledger) open() (err error) {
	l.home, err = memory.Open(l.store, l.options.Home)
	if err != nil {
		return fmt.Errorf("opening what the home knows of stores: %w", err)
	}
	if err := l.identify(); err != nil {
		return err
	}
	if err := l.home.RecallPurges(&l.purges, l.name, l.identity.ID); err != nil {
		return err
	}
	l.key, err = l.home.Key(!l.store.ReadOnly)
	if err != nil {
		return fmt.Errorf("reading the home's key for stores: %w", err)
	}
	if err := l.placeIndex(); err != nil {
		return fmt.Errorf("opening the directory for the index: %w", err)
	}
	l.journal = journal.New(l.store.Private, l.identity, l.key)
	if l.options.Rebuild || !l.reopen() {
		if err := l.rebuild(); err != nil {
			return err
		}
	}
	err = l.remember()
	if disk.Full(err) { // which must not keep anyone from making room
		l.options.Warn(err)
		return nil
	}
	return err
}

// identify works out which store this is, and what the home knows of it.
func (l *Ledger) identify() (err error) {
	l.identity, err = journal.ReadIdentity(l.store.Private)
	if err != nil {
		return err
	}
	entries, err := disk.List(l.store.Top, ".")
	if err != nil {
		return err
	}
	l.name, err = l.home.NameOf(l.store, l.identity.ID)
	if err != nil {
		return err
	}
	// Files at a path where the home knows of a store should be that store.
	var expected string
	if len(entries) > 1 && !l.IsDrill() {
		expected, err = l.home.StoreAt(l.store.Path, l.identity.ID)
		if err != nil {
			return err
		}
	}
	if l.identity.ID == "" {
		id := make([]byte, 16)
		_, _ = rand.Read(id) // never fails
		l.identity = journal.Identity{ID: cmp.Or(expected, hex.EncodeToString(id)), Simulation: l.options.Simulation}
		l.name = l.identity.ID
	}
	switch {
	case l.options.Simulation && !l.identity.Simulation:
		return errors.New("the store is real, and refuses a simulated clock: unset MOPSFS_CLOCK and use a real home")
	case !l.options.Simulation && l.identity.Simulation && !l.store.ReadOnly:
		return errors.New("the store is a simulation, and a real home refuses it: use the home it was made with")
	}
	l.memory, err = l.home.Recall(l.name)
	l.stranger, l.usurper = l.memory.Head.Number == 0, expected != "" && expected != l.identity.ID
	return err
}

// Refresh notices changes that were made to the journal behind the ledger's
// back, and takes it as it now is. With reread it checks every byte.
func (l *Ledger) Refresh(reread bool) error {
	var report journal.Report
	var err error
	if reread { // without the lock, which only a surprise is worth holding for so long
		report, err = l.journal.Scan(l.known(), func([]journal.Record) error { return nil })
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	return l.refresh(reread && (err != nil || !slices.EqualFunc(report.Damage, l.report.Damage, sameLoss)))
}

func (l *Ledger) refresh(reread bool) error {
	print, err := l.store.Fingerprint(l.store.Private, journal.Dir)
	if err != nil {
		return err
	}
	if l.Err() == nil && print == l.print {
		if !l.suspect.Swap(false) && !reread {
			return nil
		}
		report, err := l.journal.Scan(l.known(), func([]journal.Record) error { return nil })
		if err != nil || slices.EqualFunc(report.Damage, l.report.Damage, sameLoss) {
			return err
		}
	}
	defer func() {
		l.stateMu.Lock()
		defer l.stateMu.Unlock()
		l.generation++
	}()
	return l.rebuild()
}

// Certain returns nil if the ledger knows what the journal holds, and will hold
// after a crash. Otherwise no name may be changed: it might be attested.
func (l *Ledger) Certain() error {
	if !l.uncut.Load() {
		return l.Err()
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	return cmp.Or(l.Err(), l.cut())
}

// cut removes what a failed append has left.
func (l *Ledger) cut() error {
	if !l.uncut.Load() {
		return nil
	}
	err := l.journal.Cut(l.report.End)
	l.uncut.Store(err != nil)
	l.print, _ = l.store.Fingerprint(l.store.Private, journal.Dir) // else the index is rebuilt
	if err != nil {
		return fmt.Errorf("taking back a failed write to the journal: %w", err)
	}
	return nil
}

// Upgrade durably makes the store format 2. Every write to the journal does so
// first; call it before writing anything else that format 1 does not have.
func (l *Ledger) Upgrade() error {
	if !l.journal.Format1() {
		return nil
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if l.store.ReadOnly {
		return disk.ErrReadOnly
	}
	return l.upgrade()
}

func (l *Ledger) upgrade() error {
	if !l.journal.Format1() {
		return nil
	}
	before, _ := l.store.Fingerprint(l.store.Private, journal.Dir) // else the index is rebuilt
	err := l.journal.Upgrade()
	if before == l.print {
		l.print, _ = l.store.Fingerprint(l.store.Private, journal.Dir) // likewise
	}
	return err
}

// write appends a group that was prepared from the given generation of the index.
func (l *Ledger) write(generation int, records []journal.Record) error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	if l.store.ReadOnly {
		return disk.ErrReadOnly
	}
	if err := cmp.Or(l.cut(), l.refresh(false)); err != nil {
		return err
	}
	if err := l.upgrade(); err != nil {
		return err
	}
	if generation != l.generation {
		return errors.New("the journal was changed while a batch was being made")
	}
	if err := cmp.Or(l.reserve(0), l.setResting(false)); err != nil {
		return err
	}
	twice := slices.DeleteFunc(slices.Clone(records), func(r journal.Record) bool { return !shared(r.Type) })
	once := slices.DeleteFunc(records, func(r journal.Record) bool { return shared(r.Type) })
	group, end, err := l.journal.Append(l.report.End, twice, once)
	if err != nil {
		if disk.Unreadable(err) { // a bad sector at the end would fail every append, until a scan finds it
			l.suspect.Store(true)
		}
		l.uncut.Store(true)
		_ = l.cut() // Certain tries again, and tells
		return err
	}
	l.print, _ = l.store.Fingerprint(l.store.Private, journal.Dir) // else the index is rebuilt
	s, err := apply(l.db, l.summary, group)
	l.stateMu.Lock()
	l.report.End, l.summary = end, s
	l.stateMu.Unlock()
	if err != nil {
		l.cramped = true
		if err := l.rebuild(); err != nil {
			return err
		}
	}
	// The batch is safe in the journal, so a home that cannot be written now
	// is no reason to make it again. The next write or Close tries anew.
	if err := l.remember(); err != nil {
		l.options.Warn(err)
	}
	l.options.Written()
	return nil
}

// remember tells the home of the journal's head, and of the rules up to there.
// The two move together: old rules with a new head would overrule a later note.
func (l *Ledger) remember() error {
	rules := l.Rules()
	if err := l.Err(); err != nil {
		return err
	}
	return l.update(func(m *memory.Store) { m.Closed, m.Head, m.Rules = "", l.report.End.Head, rules })
}

// update changes what the home knows. A journal that is not the home's own is
// never remembered, which is what keeps that finding alive.
func (l *Ledger) update(change func(*memory.Store)) error {
	if l.store.ReadOnly || l.report.RolledBack || l.report.Foreign || l.usurper {
		return nil
	}
	m := l.memory
	m.Path, m.Index = []byte(l.store.Path), []byte(l.place.Path())
	if l.memory.Head.Number == 0 {
		m.Accepted = l.accepted()
	}
	change(&m)
	if err := l.home.Save(l.name, m); err != nil {
		return err
	}
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	l.memory = m
	return nil
}

// Close closes the ledger. If the store is still in place, it vouches for the
// index in the home.
func (l *Ledger) Close() error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	defer l.release()
	inPlace := l.store.InPlace() == nil
	vouch := inPlace && !l.store.ReadOnly && l.cut() == nil && l.refresh(false) == nil && !l.report.Unreadable &&
		l.roomFor(0) && l.setResting(false) == nil && l.onDisk()
	var behind error
	if inPlace && l.memory.Head.Number != l.report.End.Head.Number {
		behind = l.remember()
	}
	l.indexMu.Lock()
	defer l.indexMu.Unlock()
	if vouch {
		state := wire.Encode(closedState{&l.summary, &l.report})
		vouch = l.db.Update(func(batch index.Batch) error { return batch.Set(key(keySummary), state) }) == nil
	}
	var print string
	if l.closeIndex() == nil && vouch { // an index that failed is rebuilt next time
		print, _ = l.closedPrint()
	}
	if !inPlace {
		return nil
	}
	return cmp.Or(behind, l.update(func(m *memory.Store) { m.Closed = print }))
}

func (l *Ledger) release() {
	if l.journal != nil {
		l.journal.Release()
	}
	if l.home != nil {
		l.home.Close()
	}
	l.place.Release()
}

// Trim drops what is cached.
func (l *Ledger) Trim() {
	l.blobs.Clear()
	l.batches.Clear()
	l.users.Clear()
}
