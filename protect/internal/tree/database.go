package tree

import (
	"errors"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/sqlite"
)

// This file treats an SQLite database and the log beside it as one thing. A write
// to the log is a change to the database, and a log that a closed database still
// needs is protected, whatever its name.

// changeDatabase comes before each write to f. It starts a change to the database
// that f is the write-ahead log of, if any is open for writing. It takes the lock.
func (f *File) changeDatabase() error {
	if f.writable && !f.written.Load() {
		if err := f.findDatabase(); err != nil {
			return err
		}
		f.written.Store(true)
	}
	if db := f.database.Load(); db != nil {
		return db.beginChange(f.by)
	}
	return nil
}

func (f *File) findDatabase() error {
	t := f.node.tree
	for _, slot := range f.node.knownNames() {
		name, isWAL := strings.CutSuffix(slot.Name, sqlite.WALSuffix)
		if !isWAL || name == "" {
			continue
		}
		slot.Name = name
		st, err := t.Stat(slot)
		if disk.Absent(err) {
			continue
		} else if err != nil {
			return err
		}
		db := t.knownNode(slot, &st)
		if db != nil && db != f.node && sqlite.MayBeDatabase(st.Size) {
			f.database.Store(db)
		}
	}
	return nil
}

// beginChange is File.beginChange for whichever writer has the node open, if any, and
// for one of a user's if there is a choice.
func (n *Node) beginChange(by ledger.Users) error {
	n.content.Lock()
	defer n.content.Unlock()
	if n.changing {
		return nil
	}
	var writer *File
	n.tree.mu.RLock()
	for _, f := range n.files {
		if f.writable && (writer == nil || f.by == by) {
			writer = f // which takes the content lock to close
		}
	}
	n.tree.mu.RUnlock()
	if writer == nil {
		return nil
	}
	writer.writing = writer.writing || writer.by == by // through its log
	return writer.beginChange()
}

// noteNoJournal is told of a name that was looked up in vain. SQLite looks for a
// journal when it has locked a database to begin a transaction, so none is under way.
func (t *Tree) noteNoJournal(slot ledger.Slot) {
	name, isJournal := strings.CutSuffix(slot.Name, sqlite.JournalSuffix)
	if !isJournal || name == "" {
		return
	}
	slot.Name = name
	st, err := t.table.Stat(slot)
	if db := t.knownNode(slot, &st); err == nil && db != nil {
		db.activity.between.Store(true)
	}
}

// openFile opens the regular file at slot, and returns its node. Both are nil if
// there is none.
func (t *Tree) openFile(slot ledger.Slot) (*Node, disk.File, error) {
	st, err := t.table.Stat(slot)
	var f disk.File
	if err == nil && drafts.KindOf(st.Mode) == evidence.KindFile {
		f, err = t.table.OpenToRead(slot)
	}
	if f != nil {
		return t.node(slot, &st, false), f, nil
	} else if disk.Absent(err) || errors.Is(err, unix.ENAMETOOLONG) {
		err = nil
	}
	return nil, nil, err
}

// OpenFile opens the regular file at slot to read it, and returns its node. Both
// are nil if there is none.
func (t *Tree) OpenFile(slot ledger.Slot) (*Node, disk.File, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.openFile(slot)
}

// hotLog returns the log that the file at slot needs, if it is a database that
// has one. A log that cannot be read cannot be protected either.
func (t *Tree) hotLog(db ledger.Slot) (log ledger.Slot, n *Node) {
	for _, suffix := range sqlite.LogSuffixes {
		log = ledger.Slot{Dir: db.Dir, Name: db.Name + suffix}
		n, f, _ := t.openFile(log)
		if f == nil {
			continue
		}
		hot, _ := sqlite.Hot(f)
		disk.Drop(f)
		if hot {
			return log, n
		}
	}
	return ledger.Slot{}, nil
}

// HasHotLog reports whether the file at slot is a database that needs its log.
func (t *Tree) HasHotLog(db ledger.Slot) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	_, n := t.hotLog(db)
	return n != nil
}

// unprotectedLog returns the name of the log that a file of a size needs, if it is
// a database and that is not attested.
func (t *Tree) unprotectedLog(db ledger.Slot, size int64) string {
	if !sqlite.MayBeDatabase(size) {
		return ""
	}
	log, n := t.hotLog(db)
	if n == nil || t.table.Get(log) == nil && t.table.Attested(log) {
		return ""
	}
	return log.Name
}

// protectLog is told of a file of a size that has been closed or has come to a
// name. If that is a database or its log, and both are closed, it drafts a log that
// is needed and would be ignored.
func (t *Tree) protectLog(slot ledger.Slot, size int64) {
	name, isLog := sqlite.DatabaseOf(slot.Name)
	if !isLog && !sqlite.MayBeDatabase(size) {
		return
	}
	db := ledger.Slot{Dir: slot.Dir, Name: name}
	st, err := t.table.Stat(db)
	if err != nil || drafts.KindOf(st.Mode) != evidence.KindFile || t.openForWriting(db, &st) || t.table.Temporary(db, evidence.KindFile) {
		return
	}
	log, n := t.hotLog(db)
	if n == nil || n.writers > 0 || !t.table.Temporary(log, evidence.KindFile) || t.guard.At(log).Open() != nil {
		return
	}
	d := drafts.Draft{Target: drafts.NewBytes, Cause: evidence.Found, Inode: n.inode, Written: n.written, Needed: true}
	if n.written != nil {
		d.Cause, d.User = evidence.Saved, n.authors
	}
	t.table.Put(log, d)
}
