package ledger

import (
	"errors"
	"maps"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/memory"
)

// RememberPurges tells the home of the purges in the journal that it does not know.
func (l *Ledger) RememberPurges() error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	var unknown []DocID
	l.each(key(keyPurged), func(id, why []byte) error {
		if len(why) == 0 && !l.purges.Has(DocID(id)) {
			unknown = append(unknown, DocID(id))
		}
		return nil
	})
	if len(unknown) == 0 || l.store.ReadOnly || l.report.Foreign {
		return l.Err()
	}
	var list []memory.Purge
	for _, id := range unknown {
		entry := memory.Purge{Doc: id[:]}
		doc, err := l.Document(id)
		if err != nil && !errors.Is(err, ErrLost) {
			return err
		}
		if err == nil && doc.Size > 0 {
			entry.Digests = slices.Collect(maps.Values(doc.Digests()))
		}
		list = append(list, entry)
	}
	return l.home.AddPurges(&l.purges, l.name, list)
}

// KnowsPurges reports whether the home remembers any purge from the store.
func (l *Ledger) KnowsPurges() bool { return l.purges.Any() }

// Undone reports whether the home remembers a document as purged although the
// journal does not.
func (l *Ledger) Undone(doc DocID) bool { return l.purges.Has(doc) && !l.Purged(doc) }

// Returned reports whether a document's purge is undone, or it was found in the
// store with the bytes of one that was purged.
func (l *Ledger) Returned(doc *Document) bool {
	found := doc.Origin == evidence.Found || doc.Origin == evidence.Recovered
	return found && l.purges.HasBytes(doc.Record) && !l.Purged(doc.ID) || l.Undone(doc.ID)
}
