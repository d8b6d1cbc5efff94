package memory

import (
	"encoding/json"
	"fmt"
	"slices"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/schema"
)

// purgesSuffix ends the name of the file in which a home lists what was purged
// from a store. An older copy of the store knows nothing of that, so only the home
// can tell when something comes back. Thinned versions are left out.
const purgesSuffix = ".purged"

// A Purge is one document that was erased.
type Purge struct {
	Doc     []byte   `json:"doc"`
	Digests [][]byte `json:"digests,omitempty"` // none for an empty file
}

// Purges are the home's list. They are safe for concurrent use.
type Purges struct {
	mu      sync.RWMutex
	list    []Purge
	docs    map[schema.DocID]bool
	digests map[string]bool
}

func (p *Purges) set(list []Purge) {
	p.mu.Lock()
	defer p.mu.Unlock()
	p.list, p.docs, p.digests = list, map[schema.DocID]bool{}, map[string]bool{}
	for _, entry := range list {
		p.docs[schema.DocOf(entry.Doc)] = true
		for _, digest := range entry.Digests {
			p.digests[string(digest)] = true
		}
	}
}

// RecallPurges fills p for the store with a name and an ID.
func (h *Home) RecallPurges(p *Purges, store, id string) error {
	var list []Purge
	name := store + purgesSuffix
	b, err := h.read(name)
	if b == nil && err == nil && store != id { // a drill starts from its original's list, and never adds to that
		name = id + purgesSuffix
		b, err = h.read(name)
	}
	if b != nil && err == nil {
		err = json.Unmarshal(b, &list)
	}
	if err != nil {
		return fmt.Errorf("reading %s/%s (removing it gives up noticing purged files in a backup): %w", h.path, name, err)
	}
	p.set(list)
	return nil
}

// AddPurges durably adds to p, which is the list of the store with a name. Calls
// must not overlap.
func (h *Home) AddPurges(p *Purges, store string, more []Purge) error {
	list := slices.Concat(p.list, more)
	b, err := json.Marshal(list)
	if err == nil {
		err = disk.WriteFile(h.dir, store+purgesSuffix, append(b, '\n'))
	}
	if err != nil {
		return fmt.Errorf("recording a purge in the home: %w", err)
	}
	p.set(list)
	return nil
}

// Any reports whether anything was purged.
func (p *Purges) Any() bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return len(p.list) > 0
}

// Has reports whether a document was purged.
func (p *Purges) Has(doc schema.DocID) bool {
	p.mu.RLock()
	defer p.mu.RUnlock()
	return p.docs[doc]
}

// HasBytes reports whether a purged document had the bytes that a record is of.
func (p *Purges) HasBytes(r *evidence.Record) (known bool) {
	p.mu.RLock()
	defer p.mu.RUnlock()
	if len(p.digests) > 0 {
		for _, digest := range r.Digests() {
			known = known || p.digests[string(digest)]
		}
	}
	return known
}
