package ledger

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
)

// purgesSuffix ends the name of the file in which a home lists what was purged
// from a store. An older copy of the store knows nothing of that, so only the home
// can tell when something comes back. Thinned versions are left out.
const purgesSuffix = ".purged"

type purge struct {
	Doc     []byte   `json:"doc"`
	Digests [][]byte `json:"digests,omitempty"` // none for an empty file
}

// purges are the home's list. They are safe for concurrent use.
type purges struct {
	mu      sync.RWMutex
	list    []purge
	docs    map[DocID]bool
	digests map[string]bool
}

func (p *purges) set(list []purge) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.list, p.docs, p.digests = list, map[DocID]bool{}, map[string]bool{}
	for _, entry := range list {
		p.docs[DocOf(entry.Doc)] = true
		for _, digest := range entry.Digests {
			p.digests[string(digest)] = true
		}
	}
}

func (l *Ledger) recallPurges() error {
	var list []purge
	name := l.Name() + purgesSuffix
	b, err := l.home.read(name)
	if b == nil && err == nil && l.IsDrill() { // which starts from its original's list, and never adds to that
		name = l.ID() + purgesSuffix
		b, err = l.home.read(name)
	}
	if b != nil && err == nil {
		err = json.Unmarshal(b, &list)
	}
	if err != nil {
		return fmt.Errorf("reading %s/%s (removing it gives up noticing purged files in a backup): %w", l.home.path, name, err)
	}
	l.purges.set(list)
	return nil
}

// RememberPurges tells the home of the purges in the journal that it does not know.
func (l *Ledger) RememberPurges() error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	var unknown []DocID
	l.each(key(keyPurged), func(id, why []byte) error {
		if len(why) == 0 && !l.purges.docs[DocID(id)] {
			unknown = append(unknown, DocID(id))
		}
		return nil
	})
	if len(unknown) == 0 || l.store.ReadOnly || l.report.Foreign {
		return l.Err()
	}
	list := slices.Clone(l.purges.list)
	for _, id := range unknown {
		entry := purge{Doc: id[:]}
		doc, err := l.Document(id)
		if err != nil && !errors.Is(err, ErrLost) {
			return err
		}
		if err == nil && doc.Size > 0 {
			entry.Digests = slices.Collect(maps.Values(doc.Digests()))
		}
		list = append(list, entry)
	}
	b, err := json.Marshal(list)
	if err == nil {
		err = disk.WriteFile(l.home.dir, l.Name()+purgesSuffix, append(b, '\n'))
	}
	if err != nil {
		return fmt.Errorf("recording a purge in the home: %w", err)
	}
	l.purges.set(list)
	return nil
}

// KnowsPurges reports whether the home remembers any purge from the store.
func (l *Ledger) KnowsPurges() bool {
	l.purges.mu.RLock()
	defer l.purges.mu.RUnlock()
	return len(l.purges.list) > 0
}

// Undone reports whether the home remembers a document as purged although the
// journal does not.
func (l *Ledger) Undone(doc DocID) bool {
	l.purges.mu.RLock()
	known := l.purges.docs[doc]
	l.purges.mu.RUnlock()
	return known && !l.Purged(doc)
}

// Returned reports whether a document's purge is undone, or it was found in the
// store with the bytes of one that was purged.
func (l *Ledger) Returned(doc *Document) bool {
	var known bool
	l.purges.mu.RLock()
	if len(l.purges.digests) > 0 && (doc.Origin == evidence.Found || doc.Origin == evidence.Recovered) {
		for _, digest := range doc.Digests() {
			known = known || l.purges.digests[string(digest)]
		}
	}
	l.purges.mu.RUnlock()
	return known && !l.Purged(doc.ID) || l.Undone(doc.ID)
}
