package ledger

import (
	"encoding/hex"
	"errors"
	"slices"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// A PackID names an object of a replica that holds documents, one after another.
type PackID [16]byte

func (id PackID) String() string { return hex.EncodeToString(id[:]) }

// A ReplicaID tells one replica from another, wherever it is moved.
type ReplicaID [8]byte

// A Copy is a document in a pack, with what a clone needs besides its bytes.
type Copy struct {
	Doc            DocID
	Size           int64
	Mode, UID, GID uint32
	Modified       uint64 // nanoseconds since 1970, in two's complement

	// These are set by the ledger.
	Pack     PackID
	Offset   int64
	Recorded journal.Position
}

func (v *Copy) codeOwn(c *wire.Codec) {
	wire.Array(c, v.Doc[:])
	wire.Number(c, &v.Size)
	wire.Number(c, &v.Mode)
	wire.Number(c, &v.UID)
	wire.Number(c, &v.GID)
	wire.Number(c, &v.Modified)
}

// Code implements wire.Coder.
func (v *Copy) Code(c *wire.Codec) {
	v.codeOwn(c)
	wire.Array(c, v.Pack[:])
	wire.Number(c, &v.Offset)
	wire.Number(c, &v.Recorded)
}

// A Shipment records what was done to a replica.
type Shipment struct {
	Replica ReplicaID
	Pack    PackID // zero if none was made
	Copies  []Copy
	// Through is where in the journal the documents start that are still to go.
	// Zero leaves that as it was.
	Through journal.Position
	Skipped []DocID // before Through, and not as attested when their turn came
	Erased  []DocID // no longer in the replica

	Large ChunkShipment // has records of its own
}

// Empty reports whether there is nothing to record.
func (s *Shipment) Empty() bool {
	return len(s.Copies)+len(s.Skipped)+len(s.Erased)+len(s.Large.Chunks)+len(s.Large.Dropped)+len(s.Large.Copies) == 0 && s.Through == 0
}

// Code implements wire.Coder.
func (s *Shipment) Code(c *wire.Codec) {
	docs := func(c *wire.Codec, id *DocID) { wire.Array(c, id[:]) }
	wire.Array(c, s.Replica[:])
	wire.Array(c, s.Pack[:])
	wire.List(c, &s.Copies, func(c *wire.Codec, v *Copy) { v.codeOwn(c) })
	wire.Number(c, &s.Through)
	wire.List(c, &s.Skipped, docs)
	wire.List(c, &s.Erased, docs)
}

func (a *applier) shipment(s *Shipment, at journal.Position) {
	var offset int64
	for _, c := range s.Copies {
		c.Pack, c.Offset, c.Recorded = s.Pack, offset, at
		offset += c.Size
		a.set(key(keyCopy, s.Replica[:], c.Doc[:]), &c)
		a.fail(a.batch.Delete(key(keySkipped, s.Replica[:], c.Doc[:])))
	}
	for _, doc := range s.Skipped {
		a.set(key(keySkipped, s.Replica[:], doc[:]), nil)
	}
	for _, doc := range s.Erased {
		a.fail(a.batch.Delete(key(keyCopy, s.Replica[:], doc[:])))
		a.set(key(keyErased, s.Replica[:], doc[:]), nil)
	}
	if s.Through != 0 {
		a.set(key(keyThrough, s.Replica[:]), &positions{s.Through})
	}
}

// Ship durably records a shipment. No batch may be in the making.
func (l *Ledger) Ship(s *Shipment) error {
	return l.write(l.Generation(), append(s.Large.records(s.Replica), journal.Record{Type: typeShipment, Payload: wire.Encode(s)}))
}

// Copy returns where a replica has a document.
func (l *Ledger) Copy(r ReplicaID, doc DocID) (c Copy, ok bool) {
	ok = l.get(key(keyCopy, r[:], doc[:]), &c)
	return c, ok
}

// Copies passes visit all that a replica has. It must not use the ledger.
func (l *Ledger) Copies(r ReplicaID, visit func(Copy)) {
	l.each(key(keyCopy, r[:]), func(_, value []byte) error {
		var c Copy
		err := wire.Decode(value, &c)
		visit(c)
		return err
	})
}

// Through returns where the documents start that a replica has yet to get.
func (l *Ledger) Through(r ReplicaID) journal.Position {
	at := positions{0}
	l.get(key(keyThrough, r[:]), &at)
	return at[0]
}

func (l *Ledger) docs(prefix []byte) (docs []DocID) {
	l.each(prefix, func(id, _ []byte) error {
		docs = append(docs, DocID(id))
		return nil
	})
	return docs
}

// Skipped returns the documents that could not be copied when their turn came.
func (l *Ledger) Skipped(r ReplicaID) []DocID { return l.docs(key(keySkipped, r[:])) }

// AllPurged returns the documents whose bytes were erased on purpose.
func (l *Ledger) AllPurged() []DocID { return l.docs(key(keyPurged)) }

// ToErase returns the purged documents that a replica may still hold.
func (l *Ledger) ToErase(r ReplicaID) []DocID {
	return slices.DeleteFunc(l.AllPurged(), func(doc DocID) bool { return l.get(key(keyErased, r[:], doc[:]), nil) })
}

// Purged reports whether a document's bytes were erased on purpose.
func (l *Ledger) Purged(doc DocID) bool { return l.get(key(keyPurged, doc[:]), nil) }

// Journal gives read access to the journal.
func (l *Ledger) Journal() *journal.Journal { return l.journal }

// Mend lays extents from a replica over the journal. Unless always is set, the
// result is taken only if it reaches the home's head with less damage. Scratch and
// aside are directories beside the journal; the segments that it replaces are
// kept in the latter.
func (l *Ledger) Mend(extents []journal.Extent, fetch func(journal.Extent) ([]byte, error), scratch, aside string, always bool) (err error) {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	defer func() {
		err = errors.Join(err, disk.RemoveAll(l.store.Private, scratch), l.refresh(true), l.remember())
	}()
	patched, err := l.journal.Patched(scratch, extents, fetch)
	if err != nil {
		return err
	}
	report, err := patched.Scan(l.known(), func([]journal.Record) error { return nil })
	if err != nil {
		return err
	}
	if !always && (report.RolledBack || report.Foreign || len(report.Damage) > 0 && len(report.Damage) >= len(l.report.Damage)) {
		return errors.New("the replica's journal is no better than the store's, which stays as it is")
	}
	if always && report.Unfinished.Number > l.known().Number {
		// A replica is sent whole groups, so this one is damaged, and its rest counts.
		l.stateMu.Lock()
		l.memory.Head = report.Unfinished
		l.stateMu.Unlock()
	}
	return l.journal.Adopt(patched, aside)
}
