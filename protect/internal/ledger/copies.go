package ledger

import (
	"errors"
	"slices"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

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
	return l.write(l.Generation(), append(chunkRecords(&s.Large, s.Replica), journal.Record{Type: typeShipment, Payload: wire.Encode(s)}))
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

// WhyPurged is Purged, with the detail of the note that says so.
func (l *Ledger) WhyPurged(doc DocID) (why string, purged bool) {
	l.each(key(keyPurged, doc[:]), func(_, detail []byte) error {
		why, purged = string(detail), true
		return nil
	})
	return why, purged
}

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
