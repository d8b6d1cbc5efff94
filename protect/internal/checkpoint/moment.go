package checkpoint

import (
	"cmp"
	"context"
	"errors"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/sqlite"
	"mopsfs/protect/internal/tree"
)

// This file picks the instant that a copy is of.

const (
	lull     = 100 * time.Millisecond // after which a writer is taken to be between two records
	patience = 2 * time.Second        // after which any moment between two writes will do

	// A database that has no log must be between two transactions.
	commitLull       = time.Second
	databaseLull     = 5 * time.Second
	databasePatience = 10 * time.Second

	noWrite = -1 // in place of the offset of one that is about to be made
)

var errNoMoment = errors.New("the database is in a transaction, and has no journal that settles what is committed")

// A moment waits for the right instant, and starts the snapshots then. Its fields
// are guarded by the file's pause.
type moment struct {
	tree          *tree.Tree
	slot          ledger.Slot
	node          *tree.Node
	source        disk.File
	copy, logCopy disk.File
	began         time.Time

	at        time.Time // by the home's clock
	changes   uint64    // of the file, by then
	file, log *snapshot
	rollsBack bool // the log is a hot journal
	err       error
	cleanups  []func()
}

// begin starts to watch the file; close must follow. Mapped is as for try.
func (m *moment) begin(mapped bool) {
	m.began = time.Now()
	m.node.Pause(func(p tree.Paused) {
		m.cleanups = append(m.cleanups, p.Watch(m))
		m.try(p, noWrite, mapped)
	})
}

// await returns once the snapshots have started.
func (m *moment) await(ctx context.Context) (err error) {
	for ; ctx.Err() == nil; time.Sleep(lull / 4) {
		started := false
		m.node.Pause(func(p tree.Paused) {
			m.try(p, noWrite, false)
			if m.file == nil && m.err == nil && time.Since(m.began) > databasePatience {
				m.err = errNoMoment
			}
			started, err = m.file != nil, m.err
		})
		if started || err != nil {
			return err
		}
	}
	return ctx.Err()
}

// close ends the watching.
func (m *moment) close() {
	var cleanups []func()
	m.node.Pause(func(tree.Paused) { cleanups, m.err = m.cleanups, context.Canceled })
	for _, cleanup := range cleanups {
		cleanup()
	}
}

// Changing implements tree.Watcher.
func (m *moment) Changing(p tree.Paused, from, to int64) {
	m.try(p, from, false)
	if m.file != nil {
		m.file.Changing(p, from, to)
	}
}

// try starts the snapshots if now is a good time. Next is where the write goes that
// is about to be made. With mapped, the file is as its writer has it in memory.
func (m *moment) try(p tree.Paused, next int64, mapped bool) {
	if m.file != nil || m.err != nil {
		return
	}
	logNode, log, err := m.openLog()
	good := false
	if err == nil {
		good, err = m.isGood(p.Activity(), log, next, mapped)
	}
	m.err = err
	if !good || err != nil {
		disk.Drop(log)
		return
	}
	m.at, m.changes = m.tree.Now(), p.Activity().Changes
	if log != nil {
		logNode.Pause(func(logPaused tree.Paused) {
			m.changes = p.Activity().Changes
			m.log, m.err = newSnapshot(log, m.logCopy)
			m.cleanups = append(m.cleanups, logPaused.Watch(m.log))
		})
	}
	m.cleanups = append(m.cleanups, func() { disk.Drop(log) })
	if m.err == nil {
		m.file, m.err = newSnapshot(m.source, m.copy)
	}
}

// openLog opens the log beside the file: one that is hot, or else a write-ahead log
// beside a database. While the database cannot change, either does for a later
// instant too. A journal that is not hot may be left over, and its database now be
// written without one.
func (m *moment) openLog() (n *tree.Node, log disk.File, err error) {
	own, err := m.source.Stat("")
	if err != nil || !sqlite.MayBeDatabase(own.Size) {
		return nil, nil, err
	}
	_, isDatabase, err := sqlite.StatedSize(m.source)
	for i := 0; err == nil && i < len(sqlite.LogSuffixes); i++ {
		suffix := sqlite.LogSuffixes[i]
		node, f, openErr := m.tree.OpenFile(ledger.Slot{Dir: m.slot.Dir, Name: m.slot.Name + suffix})
		if f == nil {
			err = openErr
			continue
		}
		st, statErr := f.Stat("")
		hot, readErr := sqlite.Hot(f)
		err = cmp.Or(statErr, readErr)
		inUse := hot || isDatabase && suffix == sqlite.WALSuffix
		if !inUse || st.Nlink > 1 { // two files must not be each other's log
			disk.Drop(f)
			continue
		}
		disk.Drop(log)
		n, log, m.rollsBack = node, f, hot && suffix == sqlite.JournalSuffix
		if hot {
			break
		}
	}
	return n, log, err
}

func (m *moment) isGood(a tree.Activity, log disk.File, next int64, mapped bool) (bool, error) {
	if log != nil && m.rollsBack {
		st, err := log.Stat("")
		if err != nil {
			return false, err
		}
		undecided, err := sqlite.NamesSuperJournal(log, st.Size)
		return !undecided, err
	}
	if !a.Changing || a.Synced || log != nil {
		return true, nil
	}
	idle := time.Since(a.Last)
	stated, isDatabase, err := sqlite.StatedSize(m.source)
	if !isDatabase {
		return mapped || idle >= lull || time.Since(m.began) >= patience, err
	}
	// A commit writes its pages in order, from the first, which states the size.
	committed := a.Ascending && (a.Between || next == 0 || idle >= commitLull)
	st, err := m.source.Stat("")
	return st.Size == stated && (committed || !a.EverSynced && idle >= databaseLull), err
}
