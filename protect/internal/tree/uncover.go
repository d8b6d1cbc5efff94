package tree

import (
	"context"

	"mopsfs/protect/internal/ledger"
)

// uncovered has the places whose files may be ignored no longer: directories that
// have moved, and what has come under a rule. Losing it in a crash costs nothing,
// since all is adopted at each start.
type uncovered struct {
	slots map[ledger.Slot]bool
	wake  chan struct{}
}

func (t *Tree) uncover(top ledger.Slot) {
	if !t.Ignore.Placed() {
		return
	}
	if t.uncovered.slots == nil {
		t.uncovered.slots = map[ledger.Slot]bool{}
	}
	t.uncovered.slots[top] = true
	select {
	case t.uncovered.wake <- struct{}{}:
	default:
	}
}

// AwaitUncovered waits for places whose files may be ignored no longer, and so are
// to be adopted. It returns none once ctx has ended.
func (t *Tree) AwaitUncovered(ctx context.Context) map[ledger.Slot]bool {
	select {
	case <-ctx.Done():
		return nil
	case <-t.uncovered.wake:
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	slots := t.uncovered.slots
	t.uncovered.slots = nil
	return slots
}
