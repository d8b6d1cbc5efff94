package check

import (
	"sync"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// A Monitor keeps track of what has been seen tampered or missing, and is still so.
type Monitor struct {
	tree  *tree.Tree
	alert func(path, reason string)

	mu       sync.Mutex
	names    map[ledger.Slot]bool
	versions map[ledger.DocID]bool
}

func newMonitor(t *tree.Tree, alert func(path, reason string)) *Monitor {
	return &Monitor{tree: t, alert: alert, names: map[ledger.Slot]bool{}, versions: map[ledger.DocID]bool{}}
}

// observe takes note of a name's status, and alerts if it has turned bad.
func (m *Monitor) observe(slot ledger.Slot, bad bool, reason string) {
	m.mu.Lock()
	known := m.names[slot]
	if bad {
		m.names[slot] = true
	} else {
		delete(m.names, slot)
	}
	m.mu.Unlock()
	if bad && !known {
		m.alert(m.tree.Path(slot), reason)
	}
}

// observeVersion takes note of an old version, and reports whether it was known to be bad.
func (m *Monitor) observeVersion(doc ledger.DocID, bad bool) (known bool) {
	m.mu.Lock()
	defer m.mu.Unlock()
	known = m.versions[doc]
	if bad {
		m.versions[doc] = true
	} else {
		delete(m.versions, doc)
	}
	return known
}

// Tampered returns how many names and old versions were so when last read.
func (m *Monitor) Tampered() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.names) + len(m.versions)
}

// Committed is attest.Batcher.Committed. A finding that is in a history has been dealt with.
func (c *Checker) Committed(o attest.Outcome) {
	if o.Batch != 0 {
		c.stamps.noteBatch(o.Batch, o.Began)
	}
	for _, f := range o.Findings {
		c.observe(f.Slot, f.Slot.Name != "", f.Text) // which alerts, unless a status has
		c.observe(f.Slot, false, "")
	}
	for _, slot := range o.Removed {
		c.observe(slot, false, "")
	}
	if o.Restarted {
		c.Forget()
	}
}
