// Package past is a store's tree as it was at some time, and the way back to it.
//
// Nothing is stored for that. Each directory's history says what each of its names
// came to hold, and with which batch. A [Moment] is those histories up to one
// batch. A [Restore] compares that with the live tree, and makes the differences
// through the gate of package tree, many at a time. What it replaces stays a
// version, so a restore is undone by another, and one that was stopped is finished
// by running it again.
package past

import (
	"fmt"
	"slices"
	"sync"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// An Archive is the past of one store. It is safe for concurrent use.
type Archive struct {
	tree     *tree.Tree
	ledger   *ledger.Ledger
	batcher  *attest.Batcher
	recorder *attrs.Recorder
	checker  *check.Checker

	// The last answers to what a walk through the mount asks again at each step.
	mu     sync.Mutex
	asked  question
	answer ledger.BatchID
	dirs   map[ledger.DirID]Thing
	dirsAt ledger.BatchID
}

type question struct {
	unix       int64
	last       ledger.BatchID
	generation int
}

// New returns the past of the store that the parts belong to.
func New(b *attest.Batcher, r *attrs.Recorder, c *check.Checker) *Archive {
	return &Archive{tree: b.Tree, ledger: b.Tree.Ledger, batcher: b, recorder: r, checker: c}
}

// A Moment is the tree as it was attested by some time.
type Moment struct {
	*Archive
	Time  time.Time
	Batch ledger.BatchID // the last that counts
}

// At returns the moment after the last batch that was attested by a time.
func (a *Archive) At(at time.Time) (Moment, error) {
	m, now := Moment{Archive: a, Time: at}, a.tree.Now()
	q := question{at.Unix(), a.ledger.Last(), a.ledger.Generation()}
	if at.After(now) && at.After(a.ledger.Time(q.last)) { // an attester's clock may be ahead
		return m, fmt.Errorf("%s is in the future: it is %s now", stamp(at), stamp(now))
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.asked == q {
		m.Batch = a.answer
		return m, nil
	}
	var first time.Time
	a.ledger.Times(func(batch ledger.BatchID, attested time.Time) {
		if !attested.After(at) {
			m.Batch = batch
		} else if first.IsZero() {
			first = attested
		}
	})
	switch {
	case a.ledger.Err() != nil:
		return m, a.ledger.Err()
	case m.Batch == 0 && first.IsZero():
		return m, fmt.Errorf("%s is before the store's history: nothing is attested yet", stamp(at))
	case m.Batch == 0:
		return m, fmt.Errorf("%s is before the store's history, which begins at %s", stamp(at), stamp(first))
	}
	if a.asked.generation != q.generation {
		a.dirs = nil
	}
	a.asked, a.answer = q, m.Batch
	return m, nil
}

func stamp(t time.Time) string { return t.UTC().Format(time.RFC3339) }

// A Thing is what a name held at a moment. The zero Thing is nothing.
type Thing struct {
	Slot ledger.Slot // with an empty name for the top directory
	ledger.Target
	Since ledger.BatchID // gave it the name
}

// IsDir reports whether the thing is a directory.
func (t Thing) IsDir() bool { return t.Kind == evidence.KindDirectory }

// Top returns the top directory.
func (m Moment) Top() Thing {
	top := m.tree.Top()
	return Thing{Slot: top, Target: ledger.Target{Kind: evidence.KindDirectory, Dir: top.Dir}}
}

// Lookup returns what a name held.
func (m Moment) Lookup(slot ledger.Slot) Thing {
	for _, t := range m.held(slot.Dir, m.ledger.History(slot)) {
		return t
	}
	return Thing{}
}

// List returns what a directory held, in order of name.
func (m Moment) List(dir ledger.DirID) []Thing { return m.held(dir, m.ledger.Events(dir)) }

// held plays events, which are in order of name and then age, up to the moment.
func (m Moment) held(dir ledger.DirID, events []ledger.Event) (things []Thing) {
	for _, e := range events {
		if e.Batch > m.Batch || e.Op == evidence.Noted || !ledger.ValidName(e.Name) {
			continue
		}
		if last := len(things) - 1; last >= 0 && things[last].Slot.Name == e.Name {
			things = things[:last]
		}
		if e.Kind != "" {
			things = append(things, Thing{ledger.Slot{Dir: dir, Name: e.Name}, e.Target, e.Batch})
		}
	}
	return things
}

// Find returns what each of a path's names stood for, from the top down, with
// nothing for those that stood for nothing. A name that was not there yet stands
// for what has it now, under the name which that had then.
func (m Moment) Find(names []string) []Thing {
	chain := make([]Thing, 0, len(names))
	then, now, live := m.Top(), m.Top().Dir, true
	for _, name := range names {
		parent := then
		then = Thing{}
		if parent.IsDir() {
			then = m.Lookup(ledger.Slot{Dir: parent.Dir, Name: name})
		}
		if live {
			slot := ledger.Slot{Dir: now, Name: name}
			if then.Kind == "" {
				then = m.formerly(slot)
			}
			now, live = m.tree.Folder(slot)
		}
		chain = append(chain, then)
	}
	return chain
}

// formerly returns what has a name now as it was, under whatever name.
func (m Moment) formerly(slot ledger.Slot) Thing {
	current := m.tree.Current(slot)
	if current.Kind == evidence.KindDirectory {
		return m.Directory(current.Dir)
	}
	for _, line := range slices.Backward(m.History(slot)) {
		if line.Batch > m.Batch || line.Op == evidence.Noted {
			continue
		}
		if t := m.Lookup(line.Slot()); line.Kind == evidence.KindFile && t.Kind == line.Kind {
			return t
		}
		break
	}
	return Thing{}
}

// Directory returns a directory under the name that it had, or nothing.
func (m Moment) Directory(id ledger.DirID) Thing {
	if id == m.Top().Dir {
		return m.Top()
	}
	if t := m.Lookup(m.tree.SlotOf(id)); t.Dir == id {
		return t
	}
	m.mu.Lock() // it has been moved since, or is newer
	defer m.mu.Unlock()
	if m.dirs == nil || m.dirsAt != m.Batch {
		m.dirs, m.dirsAt = m.directories(m.Top()), m.Batch
	}
	return m.dirs[id]
}

// directories returns those at or below top. One whose move was half attested has
// two names, of which the later counts.
func (m Moment) directories(top Thing) map[ledger.DirID]Thing {
	found := map[ledger.DirID]Thing{top.Dir: top}
	for queue := []ledger.DirID{top.Dir}; len(queue) > 0; queue = queue[1:] {
		for _, t := range slices.DeleteFunc(m.List(queue[0]), func(t Thing) bool { return !t.IsDir() || t.Dir == top.Dir }) {
			other, known := found[t.Dir]
			if !known {
				queue = append(queue, t.Dir)
			}
			if t.Since > other.Since {
				found[t.Dir] = t
			}
		}
	}
	return found
}
