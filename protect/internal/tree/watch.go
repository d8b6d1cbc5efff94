package tree

import (
	"slices"
	"sync/atomic"
	"time"
)

// This file lets package checkpoint copy a file while it is being written.

// Activity is how a file has been written through the mount.
type Activity struct {
	Changes  uint64    // counts those to it and to its write-ahead log
	Last     time.Time // of the last one to itself
	Changing bool      // a writer has changed it and not closed it

	// These are about the time since it was last closed.
	Synced     bool // it has not been written since it was last synced
	EverSynced bool
	Ascending  bool // since a write at its start, each has been further on than the last
	Between    bool // since the last write, SQLite has looked for a journal and found none
}

// activity is what a node notes for Activity.
type activity struct {
	changes                     atomic.Uint64
	synced, everSynced, between atomic.Bool

	// Guarded by the node's content lock:
	last      time.Time
	end       int64 // of the last write
	ascending bool
	watchers  []Watcher
}

// A Watcher is told of each change to a file just before it is made, while the
// file's writers are paused.
type Watcher interface {
	Changing(p Paused, from, to int64)
}

// Paused is a file whose writers wait. It is good until the call that got it returns.
type Paused struct{ node *Node }

// Pause calls f between two changes to the file n.
func (n *Node) Pause(f func(Paused)) {
	n.content.Lock()
	defer n.content.Unlock()
	f(Paused{n})
}

// Activity returns how the file has been written so far.
func (p Paused) Activity() Activity {
	a := &p.node.activity
	return Activity{a.changes.Load(), a.last, p.node.changing, a.synced.Load(), a.everSynced.Load(), a.ascending, a.between.Load()}
}

// Watch has a watcher told of the file's changes, until stop is called. That
// pauses the file.
func (p Paused) Watch(w Watcher) (stop func()) {
	a := &p.node.activity
	a.watchers = append(a.watchers, w)
	return func() {
		p.node.Pause(func(Paused) {
			a.watchers = slices.DeleteFunc(a.watchers, func(other Watcher) bool { return other == w })
		})
	}
}

// note records a change that has been made.
func (a *activity) note(s span) {
	a.changes.Add(1)
	a.last = time.Now()
	if s.to == endless && s.from > 0 {
		return // a database is cut to size after its transaction is complete
	}
	a.synced.Store(false)
	a.between.Store(false)
	a.ascending, a.end = s.from == 0 || a.ascending && s.from >= a.end, s.to
}

// SetWriteBack is protect.File.SetWriteBack.
func (f *File) SetWriteBack(writeBack func(then func())) { f.writeBack.Store(&writeBack) }

// WriteBack has the changes to the file n that are only in memory written to it,
// and calls then before more are made, if it can.
func (n *Node) WriteBack(then func()) {
	n.tree.mu.RLock()
	var writeBack *func(func())
	for i := 0; i < len(n.files) && writeBack == nil; i++ {
		writeBack = n.files[i].writeBack.Load()
	}
	n.tree.mu.RUnlock()
	if writeBack == nil {
		then()
	} else {
		(*writeBack)(then)
	}
}
