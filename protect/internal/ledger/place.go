package ledger

import (
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/index"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// IndexDir is where the index is in the store's private directory, unless it is elsewhere.
const IndexDir = "index"

func (l *Ledger) placeIndex() (err error) {
	path := l.options.Index
	if path == "" && string(l.memory.Path) == l.store.Path {
		path = string(l.memory.Index)
	}
	if path == "" || disk.Within(path, l.store.Path) {
		l.place = index.Inside(l.store, IndexDir)
		return nil
	}
	l.place, err = index.Outside(l.store, path, "mopsfs-index-"+l.name)
	return err
}

func (l *Ledger) onDisk() bool { return l.db != nil && l.db.OnDisk() }

// closedState is what a clean close leaves in the index in place of a scan.
type closedState struct {
	summary *summary
	report  *journal.Report
}

func (s closedState) Code(c *wire.Codec) {
	s.summary.settings.Code(c)
	s.summary.accepted.Code(c)
	s.summary.last.Code(c)
	wire.Number(c, &s.summary.lastDocument)
	wire.Number(c, &s.report.End.At)
	wire.Number(c, &s.report.End.Head.Number)
	wire.Bytes(c, &s.report.End.Head.Chain)
	wire.Bool(c, &s.report.End.Format1)
	(*schema.DamageList)(&s.report.Damage).Code(c)
}

func (l *Ledger) closedPrint() (print string, err error) {
	l.print, err = l.store.Fingerprint(l.store.Private, journal.Dir)
	if err != nil {
		return "", err
	}
	files, err := l.place.Fingerprint()
	return l.print.Sum + files.Sum, err
}

// reopen uses the index on disk, if it is as this home left it.
func (l *Ledger) reopen() bool {
	if !l.place.Usable() {
		return false
	}
	if print, err := l.closedPrint(); err != nil || print != l.memory.Closed || !l.store.ReadOnly && !l.roomFor(0) {
		return false
	}
	db, err := l.place.Open(l.store.ReadOnly, l.options.TableSize)
	if err != nil {
		return false
	}
	if db.Get(key(keySummary), closedState{&l.summary, &l.report}) != nil {
		_ = db.Close() // it is about to be thrown away
		return false
	}
	l.db = db
	return true
}

// rebuild makes a new index from the journal: on disk if it may and can, and
// otherwise in memory.
func (l *Ledger) rebuild() error {
	l.indexMu.Lock()
	defer l.indexMu.Unlock()
	return l.rebuildLocked()
}

func (l *Ledger) rebuildLocked() (err error) {
	_ = l.closeIndex() // it is about to be thrown away
	l.fault.Store(&errClosed)
	l.journal.Release()
	l.Trim()
	if !l.store.ReadOnly {
		if err := l.journal.Init(); err != nil {
			return fmt.Errorf("making the journal: %w", err)
		}
	}
	l.print, err = l.store.Fingerprint(l.store.Private, journal.Dir)
	if err != nil {
		return err
	}
	p := l.place
	if !l.store.ReadOnly && p.Clear() == nil && p.Usable() && !l.cramped && l.roomFor(l.print.Size) {
		if l.fill(p.Create(l.options.TableSize)) == nil {
			return nil
		}
	}
	return l.fill(index.InMemory(l.options.TableSize))
}

// fill scans the journal into an index that was just opened, and uses that.
func (l *Ledger) fill(db *index.Index, err error) error {
	if err != nil {
		return fmt.Errorf("making the index: %w", err)
	}
	var s summary
	report, err := l.journal.Scan(l.known(), func(group []journal.Record) (err error) {
		s, err = apply(db, s, group)
		return err
	})
	if err == nil && report.End.Head.Number > l.known().Number && !report.Unreadable {
		err = l.secure(report.LastGroup)
	}
	if err != nil {
		return errors.Join(fmt.Errorf("reading the journal: %w", err), db.Close())
	}
	l.db = db
	l.fault.Store(nil)
	l.suspect.Store(false)
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	l.report, l.summary = report, s
	return nil
}

// secure sees to it that a group which the home has not seen outlives a power
// cut, before anything is called protected on its word.
func (l *Ledger) secure(group journal.Extent) (err error) {
	if l.store.ReadOnly {
		_ = l.journal.Secure(group, true) // a disk that is read-only has nothing to lose
		return nil
	}
	if err := l.journal.Secure(group, false); err != nil {
		return err
	}
	l.print, err = l.store.Fingerprint(l.store.Private, journal.Dir)
	return err
}

// Rest drops what is cached, and stills the index until the next write.
func (l *Ledger) Rest() error {
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	l.Trim()
	if l.db != nil {
		l.db.ForgetReads()
	}
	if l.store.ReadOnly || !l.onDisk() || !l.roomFor(0) {
		return nil
	}
	return l.reopenIndex(true) // also if it is read-only already, to unmap the pages that were read
}

// setResting reopens an index on disk read-only, in which Badger runs no timers,
// or for writing.
func (l *Ledger) setResting(resting bool) error {
	if !l.onDisk() || l.db.ReadOnly() == resting {
		return nil
	}
	return l.reopenIndex(resting)
}

// reopenIndex closes and opens an index on disk. One that is not as it was left is rebuilt.
func (l *Ledger) reopenIndex(resting bool) (err error) {
	l.indexMu.Lock()
	defer l.indexMu.Unlock()
	version := l.db.Version()
	if l.closeIndex() == nil {
		l.db, err = l.place.Open(resting, l.options.TableSize)
		if err == nil && l.db.Version() == version {
			return nil
		}
	}
	return l.rebuildLocked()
}

// roomFor reports whether the index can stay on disk after n more bytes.
// Compaction may rewrite all of it, and it is smaller than half the journal.
func (l *Ledger) roomFor(n int64) bool { return l.place.HasRoom(n + l.print.Size/2) }

// Reserve is called before about n bytes are written to the store's disk.
func (l *Ledger) Reserve(n int64) error {
	if l.store.ReadOnly || !l.place.Usable() || l.place.Free()-n > 8<<30 {
		return nil // room for any index, so no need to wait for a commit
	}
	l.writeMu.Lock()
	defer l.writeMu.Unlock()
	return l.reserve(n)
}

func (l *Ledger) reserve(n int64) error {
	if !l.onDisk() || l.roomFor(n) {
		return nil
	}
	l.cramped = true
	return l.rebuild()
}

// closeIndex closes the index. One on a disk that someone else has filled is
// abandoned instead, since closing writes.
func (l *Ledger) closeIndex() error {
	db := l.db
	l.db = nil
	if db == nil {
		return nil
	}
	if !db.RoomToClose() {
		l.cramped = true
		return unix.ENOSPC
	}
	return db.Close()
}
