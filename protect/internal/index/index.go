// Package index is a sorted table of keys and values that can be thrown away. The
// ledger fills one from the journal, and says what the keys mean.
//
// An index is never synced: after a crash it is made anew. It lies in a [Place] on
// disk while that is safe, and otherwise [InMemory].
package index

import (
	"cmp"
	"errors"
	"hash/maphash"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/dgraph-io/badger/v4"
	"github.com/dgraph-io/badger/v4/options"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/wire"
)

// ErrNotFound means that there is no such key.
var ErrNotFound = badger.ErrKeyNotFound

const memTableSize = 8 << 20

// An Index is a Badger database whose versions we number ourselves: a group of
// writes then shows all at once, and a read costs no bookkeeping.
type Index struct {
	db      *badger.DB
	version atomic.Uint64 // of the last group that is complete
	dir     disk.File     // nil if it is in memory
	alarm   *alarm

	// recent has the last reads, each at the hash of its key. Work on one name or
	// directory asks for the same keys again and again, and so does a batch.
	recent [1 << 15]atomic.Pointer[reading]
	seed   maphash.Seed
}

// A reading is what a key held at a version.
type reading struct {
	key     string
	version uint64
	value   []byte
	err     error // nil, or that there is no such key
}

// InMemory returns an empty index that lies on no disk. A tableSize of zero means
// the usual one.
func InMemory(tableSize int64) (*Index, error) { return open(nil, false, tableSize) }

// open opens the index in dir, or in memory if dir is nil.
func open(dir disk.File, readOnly bool, tableSize int64) (*Index, error) {
	x, path := &Index{dir: dir, alarm: newAlarm(), seed: maphash.MakeSeed()}, ""
	if dir != nil {
		path = disk.PathOf(dir)
	}
	tableSize = cmp.Or(tableSize, memTableSize)
	o := badger.DefaultOptions(path).WithInMemory(dir == nil).WithReadOnly(readOnly).
		WithLogger(x.alarm).WithMetricsEnabled(false).WithDetectConflicts(false).WithBypassLockGuard(true).
		WithMemTableSize(tableSize).WithNumMemtables(2).WithNumCompactors(2).
		WithBaseTableSize(tableSize / 2).WithBaseLevelSize(32 << 20).
		WithValueThreshold(tableSize / 8).WithValueLogFileSize(1 << 20).
		WithCompression(options.None).WithBlockCacheSize(0).WithIndexCacheSize(0).
		WithChecksumVerificationMode(options.NoVerification)
	err := x.await(func() (err error) {
		x.db, err = badger.OpenManaged(o)
		return err
	})
	if err != nil {
		return nil, err
	}
	x.version.Store(x.db.MaxVersion())
	return x, nil
}

// An alarm is Badger's log. That is the only place where it tells of a write
// that failed, which it then tries again for ever.
type alarm struct {
	raised chan struct{}
	raise  func()
}

func newAlarm() *alarm {
	raised := make(chan struct{})
	return &alarm{raised, sync.OnceFunc(func() { close(raised) })}
}

func (a *alarm) Errorf(string, ...any)   { a.raise() }
func (a *alarm) Warningf(string, ...any) { a.raise() }
func (a *alarm) Infof(string, ...any)    {}
func (a *alarm) Debugf(string, ...any)   {}

// await runs work, but stops waiting for it once the disk has failed the index.
func (x *Index) await(work func() error) error {
	if x.dir == nil {
		return work()
	}
	done := make(chan error, 1)
	go func() { done <- work() }()
	select {
	case err := <-done:
		return err
	case <-x.alarm.raised:
		return errors.New("the disk has failed the index")
	}
}

// Close leaves the directory open after a failure: Badger may still write by its
// descriptor, whose number must then not come to mean another.
func (x *Index) Close() error {
	err := x.await(x.db.Close)
	if err == nil {
		disk.Drop(x.dir)
	}
	return err
}

func (x *Index) view(version uint64, read func(*badger.Txn) error) error {
	txn := x.db.NewTransactionAt(version, false)
	defer txn.Discard()
	return read(txn)
}

// A Batch collects the writes of one update.
type Batch interface {
	Set(key, value []byte) error
	Delete(key []byte) error
}

// Update writes a group. Updates must not overlap.
func (x *Index) Update(fill func(Batch) error) error {
	next := x.version.Load() + 1
	err := x.await(func() error {
		batch := x.db.NewWriteBatchAt(next)
		defer batch.Cancel()
		return errors.Join(fill(batch), batch.Flush())
	})
	if err != nil {
		return err
	}
	x.version.Store(next)
	x.db.SetDiscardTs(max(next, slowReads) - slowReads)
	return nil
}

// slowReads is for how many updates an overwritten value is kept for readers.
const slowReads = 8

// Get decodes the value of a key into v, unless that is nil.
func (x *Index) Get(k []byte, v wire.Coder) error {
	slot, version := x.slot(k), x.version.Load()
	r := slot.Load()
	if r == nil || r.version != version || r.key != string(k) {
		r = &reading{key: string(k), version: version}
		r.err = x.view(version, func(txn *badger.Txn) error {
			item, err := txn.Get(k)
			if err == nil {
				r.value, err = item.ValueCopy(nil)
			}
			return err
		})
		if r.err == nil || errors.Is(r.err, ErrNotFound) {
			slot.Store(r)
		}
	}
	if r.err != nil || v == nil {
		return r.err
	}
	return wire.Decode(slices.Clone(r.value), v)
}

func (x *Index) slot(k []byte) *atomic.Pointer[reading] {
	return &x.recent[maphash.Bytes(x.seed, k)%uint64(len(x.recent))]
}

// ForgetReads drops what is cached.
func (x *Index) ForgetReads() {
	for i := range x.recent {
		x.recent[i].Store(nil)
	}
}

// Each passes visit the rest of every key with the given prefix, and its value. Both
// are only good during the call. With keep, a Get of those keys that follows is quick.
func (x *Index) Each(prefix []byte, keep bool, visit func(rest, value []byte) error) error {
	return x.view(x.version.Load(), func(txn *badger.Txn) error {
		it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
		defer it.Close()
		for it.Rewind(); it.Valid(); it.Next() {
			k := it.Item().Key()
			err := it.Item().Value(func(value []byte) error {
				if keep {
					x.slot(k).Store(&reading{key: string(k), version: txn.ReadTs(), value: slices.Clone(value)})
				}
				return visit(k[len(prefix):], value)
			})
			if err != nil {
				return err
			}
		}
		return nil
	})
}

// OnDisk reports whether the index lies in a Place.
func (x *Index) OnDisk() bool { return x.dir != nil }

// ReadOnly reports whether it was opened so. Badger then runs no timers.
func (x *Index) ReadOnly() bool { return x.db.Opts().ReadOnly }

// Version returns the number of the newest update that it holds anything of.
func (x *Index) Version() uint64 { return x.db.MaxVersion() }

// RoomToClose reports whether the disk can take what closing writes.
func (x *Index) RoomToClose() bool {
	if !x.OnDisk() || x.ReadOnly() {
		return true
	}
	room := disk.RoomOn(x.dir)
	return room.Bytes >= roomToClose && room.Files >= spareFiles/4
}
