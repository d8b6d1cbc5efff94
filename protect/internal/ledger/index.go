package ledger

import (
	"cmp"
	"encoding/binary"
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

// The first byte of an index key, and what follows it.
const (
	keyBlob      = 'b' // blob → position
	keyBatch     = 'a' // batch → batchValue
	keyRenewal   = 'r' // batch → the batch that renewed it
	keyUnrenewed = 't' // batch that is not renewed → Stamp
	keyDocument  = 'd' // document → positions of its record, any wrapper, and further chains
	keyPlace     = 'p' // document, directory, name → nothing: it has had that name
	keyLost      = 'x' // document → nothing: the history notes that its bytes were lost
	keyWrapped   = 'w' // document whose proof is a wrapper → its batch
	keyRule      = 'c' // directory, name, 0, cause → the detail of the last such note
	keyPurged    = 'z' // document whose bytes were erased on purpose → the note's detail
	keyCopy      = 'k' // replica, document → Copy
	keySkipped   = 'n' // replica, document that could not be copied → nothing
	keyErased    = 'y' // replica, document → nothing: it was purged, and the replica has followed
	keyThrough   = 'u' // replica → position of the first document that it lacks
	keyEntry     = 'e' // directory, name → Entry
	keyEvent     = 'h' // directory, name, 0, batch, position in the element → Event
	keyFolder    = 'f' // directory → the Slot it had last
	keyStay      = 'S' // directory, batch → the Slot it was given
	keyHead      = 's' // directory → Head
	keyElement   = 'l' // directory, index → elementValue
	keySummary   = 'M' // → summary. Format 1 has it under 'm', so neither program takes the other's index
)

// Likewise, for the chunks in replicas.
const (
	keyReplicaChunk = 'K' // replica, number → Chunk
	keyChunkNumber  = 'N' // replica, SHA-256 → the number of that chunk, which may have been dropped
)

func key(kind byte, parts ...[]byte) []byte {
	return slices.Concat(append([][]byte{{kind}}, parts...)...)
}

func number[T ~int | ~uint64](n T) []byte { return binary.BigEndian.AppendUint64(nil, uint64(n)) }

func (s Slot) key(kind byte) []byte {
	return append(append(append(make([]byte, 0, 32+len(s.Name)), kind), s.Dir[:]...), s.Name...)
}

const memTableSize = 8 << 20

// An index is a Badger database whose versions we number ourselves: a group of
// writes then shows all at once, and a read costs no bookkeeping.
type index struct {
	*badger.DB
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

// openIndex opens the index in dir, or in memory if dir is nil. It is never
// synced: after a crash it is rebuilt.
func openIndex(dir disk.File, readOnly bool, tableSize int64) (*index, error) {
	x, path := &index{dir: dir, alarm: newAlarm(), seed: maphash.MakeSeed()}, ""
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
		x.DB, err = badger.OpenManaged(o)
		return err
	})
	if err != nil {
		return nil, err
	}
	x.version.Store(x.MaxVersion())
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
func (x *index) await(work func() error) error {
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

// close leaves the directory open after a failure: Badger may still write by its
// descriptor, whose number must then not come to mean another.
func (x *index) close() error {
	err := x.await(x.Close)
	if err == nil {
		disk.Drop(x.dir)
	}
	return err
}

func (x *index) view(version uint64, read func(*badger.Txn) error) error {
	txn := x.NewTransactionAt(version, false)
	defer txn.Discard()
	return read(txn)
}

// update writes a group. Updates must not overlap.
func (x *index) update(fill func(*badger.WriteBatch) error) error {
	next := x.version.Load() + 1
	err := x.await(func() error {
		batch := x.NewWriteBatchAt(next)
		defer batch.Cancel()
		return errors.Join(fill(batch), batch.Flush())
	})
	if err != nil {
		return err
	}
	x.version.Store(next)
	x.SetDiscardTs(max(next, slowReads) - slowReads)
	return nil
}

// slowReads is for how many updates an overwritten value is kept for readers.
const slowReads = 8

// get reads one value. A failure counts as absence, and is kept for Err.
func (l *Ledger) get(k []byte, v wire.Coder) bool {
	l.indexMu.RLock()
	defer l.indexMu.RUnlock()
	err := errClosed
	if l.db != nil {
		err = l.db.get(k, v)
	}
	if err != nil && !errors.Is(err, badger.ErrKeyNotFound) {
		l.fault.Store(&err)
	}
	return err == nil
}

var errClosed = errors.New("the store is closed")

func (x *index) get(k []byte, v wire.Coder) error {
	place, version := x.place(k), x.version.Load()
	r := place.Load()
	if r == nil || r.version != version || r.key != string(k) {
		r = &reading{key: string(k), version: version}
		r.err = x.view(version, func(txn *badger.Txn) error {
			item, err := txn.Get(k)
			if err == nil {
				r.value, err = item.ValueCopy(nil)
			}
			return err
		})
		if r.err == nil || errors.Is(r.err, badger.ErrKeyNotFound) {
			place.Store(r)
		}
	}
	if r.err != nil || v == nil {
		return r.err
	}
	return wire.Decode(slices.Clone(r.value), v)
}

func (x *index) place(k []byte) *atomic.Pointer[reading] {
	return &x.recent[maphash.Bytes(x.seed, k)%uint64(len(x.recent))]
}

func (x *index) forgetReads() {
	for i := range x.recent {
		x.recent[i].Store(nil)
	}
}

// each passes visit the rest of every key with the given prefix, and its value.
// Both are only good during the call, which must not use the index.
func (l *Ledger) each(prefix []byte, visit func(rest, value []byte) error) {
	l.indexMu.RLock()
	defer l.indexMu.RUnlock()
	err := errClosed
	if l.db != nil {
		err = l.db.view(l.db.version.Load(), func(txn *badger.Txn) error {
			it := txn.NewIterator(badger.IteratorOptions{Prefix: prefix})
			defer it.Close()
			for it.Rewind(); it.Valid(); it.Next() {
				k := it.Item().Key()
				err := it.Item().Value(func(value []byte) error {
					if k[0] == keyEntry { // whoever lists a directory goes on to ask about its names
						l.db.place(k).Store(&reading{key: string(k), version: txn.ReadTs(), value: slices.Clone(value)})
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
	if err != nil {
		l.fault.Store(&err)
	}
}

// Err returns the error of an index read that has failed since the index was
// built. Whoever would act on something being absent must ask.
func (l *Ledger) Err() error {
	if err := l.fault.Load(); err != nil {
		return errors.Join(errors.New("the index cannot be read"), *err)
	}
	return nil
}
