package ledger

import (
	"bytes"
	"cmp"
	"encoding/binary"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/wire"
)

// CompareSlots orders slots by directory, and then by name.
func CompareSlots(a, b Slot) int {
	return cmp.Or(bytes.Compare(a.Dir[:], b.Dir[:]), cmp.Compare(a.Name, b.Name))
}

// Entry returns what a name is attested to hold: the zero Entry for nothing.
func (l *Ledger) Entry(s Slot) (e Entry) {
	l.get(slotKey(keyEntry, s), &e)
	return e
}

// Entries returns all that a directory is attested to hold.
func (l *Ledger) Entries(dir DirID) map[string]Entry {
	entries := map[string]Entry{}
	l.each(key(keyEntry, dir[:]), func(name, value []byte) error {
		var e Entry
		err := wire.Decode(value, &e)
		entries[string(name)] = e
		return err
	})
	return entries
}

// History returns the events of a name, oldest first.
func (l *Ledger) History(s Slot) []Event { return l.events(s.Dir, s.Name+"\x00") }

// Events returns the events of all names in a directory, by name and then age.
func (l *Ledger) Events(dir DirID) []Event { return l.events(dir, "") }

func (l *Ledger) events(dir DirID, prefix string) (events []Event) {
	const suffix = 1 + 8 + 4
	l.each(slotKey(keyEvent, Slot{Dir: dir, Name: prefix}), func(rest, value []byte) error {
		full := append([]byte(prefix), rest...)
		end := len(full) - suffix
		e := Event{Name: string(full[:end]), Batch: BatchID(binary.BigEndian.Uint64(full[end+1:]))}
		err := wire.Decode(value, &e)
		events = append(events, e)
		return err
	})
	return events
}

// Folder returns the name that a directory was last attested to have.
func (l *Ledger) Folder(dir DirID) (s Slot, ok bool) {
	ok = l.get(key(keyFolder, dir[:]), &s)
	return s, ok
}

// Head returns the state of a directory's sequence: zero if it has none.
func (l *Ledger) Head(dir DirID) (h Head) {
	l.get(key(keyHead, dir[:]), &h)
	return h
}

// Folders returns every directory that has a sequence, removed ones too, oldest first.
// Neighbours then share batches, whose trees need not be rebuilt for each.
func (l *Ledger) Folders() (dirs []DirID) {
	l.each(key(keyHead), func(id, _ []byte) error {
		dirs = append(dirs, DirID(id))
		return nil
	})
	begun := make(map[DirID]BatchID, len(dirs))
	for _, dir := range dirs {
		var first elementValue
		l.get(key(keyElement, dir[:], number(0)), &first) // one that is lost comes first
		begun[dir] = first.leaf.Batch
	}
	slices.SortStableFunc(dirs, func(a, b DirID) int { return cmp.Compare(begun[a], begun[b]) })
	return dirs
}

// Places returns every name that a document has had.
func (l *Ledger) Places(doc DocID) (slots []Slot) {
	l.each(key(keyPlace, doc[:]), func(rest, _ []byte) error {
		slots = append(slots, Slot{Dir: DirID(rest), Name: string(rest[len(DirID{}):])})
		return nil
	})
	return slots
}

// Has reports whether a document is attested.
func (l *Ledger) Has(doc DocID) bool { return l.get(key(keyDocument, doc[:]), nil) }

// Lost reports whether a history notes that a document's bytes were lost.
func (l *Ledger) Lost(doc DocID) bool { return l.get(key(keyLost, doc[:]), nil) }

// Unrenewed returns the attestations that no other has renewed, oldest first.
func (l *Ledger) Unrenewed() (list []Stamp) {
	l.each(key(keyUnrenewed), func(_, value []byte) error {
		var t Stamp
		err := wire.Decode(bytes.Clone(value), &t)
		list = append(list, t)
		return err
	})
	return list
}

// Attestations yields the attestation of each batch that can be read, oldest first.
func (l *Ledger) Attestations(yield func(evidence.Attestation) bool) {
	var batches []BatchID
	l.each(key(keyBatch), func(id, _ []byte) error {
		batches = append(batches, BatchID(binary.BigEndian.Uint64(id)))
		return nil
	})
	for _, id := range batches {
		if r, err := l.batchRecord(id); err == nil && !yield(r.Attestation) {
			return
		}
	}
}

// Wrapped returns the documents whose proof is a wrapper, by its batch.
func (l *Ledger) Wrapped() map[BatchID][]DocID {
	wrapped := map[BatchID][]DocID{}
	l.each(key(keyWrapped), func(doc, value []byte) error {
		var batch BatchID
		err := wire.Decode(value, &batch)
		wrapped[batch] = append(wrapped[batch], DocID(doc))
		return err
	})
	return wrapped
}

// Versions calls visit for events, which are in order of name and then age,
// with the number of the version that each makes, or zero.
func Versions(events []Event, visit func(e Event, version int)) {
	var holds Target
	count := 0
	for i, e := range events {
		if i > 0 && e.Name != events[i-1].Name {
			holds, count = Target{}, 0
		}
		version := 0
		if e.Op != evidence.Noted {
			if e.Kind != "" && e.Target != holds {
				count++
				version = count
			}
			holds = e.Target
		}
		visit(e, version)
	}
}
