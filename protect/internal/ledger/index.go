package ledger

import (
	"encoding/binary"
	"errors"
	"slices"

	"mopsfs/protect/internal/index"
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

func slotKey(kind byte, s Slot) []byte {
	return append(append(append(make([]byte, 0, 32+len(s.Name)), kind), s.Dir[:]...), s.Name...)
}

// get reads one value. A failure counts as absence, and is kept for Err.
func (l *Ledger) get(k []byte, v wire.Coder) bool {
	l.indexMu.RLock()
	defer l.indexMu.RUnlock()
	err := errClosed
	if l.db != nil {
		err = l.db.Get(k, v)
	}
	if err != nil && !errors.Is(err, index.ErrNotFound) {
		l.fault.Store(&err)
	}
	return err == nil
}

var errClosed = errors.New("the store is closed")

// each passes visit the rest of every key with the given prefix, and its value.
// Both are only good during the call, which must not use the index.
func (l *Ledger) each(prefix []byte, visit func(rest, value []byte) error) {
	l.indexMu.RLock()
	defer l.indexMu.RUnlock()
	err := errClosed
	if l.db != nil {
		// Whoever lists a directory goes on to ask about its names.
		err = l.db.Each(prefix, prefix[0] == keyEntry, visit)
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
