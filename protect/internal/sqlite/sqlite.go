// Package sqlite knows enough of SQLite's file formats to make one whole database
// of a copy that was taken while it was in use.
//
// Beside a database may lie a log. A write-ahead log has committed pages that the
// database lacks. A rollback journal has the old pages of a transaction that is
// not committed, and may be written in part. Given both as they were at one
// instant, [Recover] does what SQLite would after a crash at that instant. The
// formats are those of sqlite.org/fileformat2.html.
package sqlite

import (
	"bytes"
	"encoding/binary"
	"errors"
	"io"
	"strings"
)

// The endings of the names beside a database.
const (
	JournalSuffix = "-journal"
	WALSuffix     = "-wal"
	IndexSuffix   = "-shm"
)

// LogSuffixes are those of the logs, in the order in which SQLite looks for them.
var LogSuffixes = []string{JournalSuffix, WALSuffix}

// DatabaseOf returns the database that a name would be the log of.
func DatabaseOf(name string) (database string, isLog bool) {
	for _, suffix := range LogSuffixes {
		database, isLog = strings.CutSuffix(name, suffix)
		if isLog && database != "" {
			return database, true
		}
	}
	return name, false
}

const smallestPage, largestPage = 512, 65536

// MayBeDatabase reports whether a file has a size that a database can have.
func MayBeDatabase(size int64) bool { return size > 0 && size%smallestPage == 0 }

func validPage(size int64) bool {
	return size >= smallestPage && size <= largestPage && size&(size-1) == 0
}

func word(b []byte, at int) int64 { return int64(binary.BigEndian.Uint32(b[at:])) }

// readFull fills p, and reports false if the file ends first.
func readFull(f io.ReaderAt, p []byte, offset int64) (bool, error) {
	n, err := f.ReadAt(p, offset)
	if n == len(p) || errors.Is(err, io.EOF) {
		return n == len(p), nil
	}
	return false, err
}

// StatedSize returns the size that a file's header gives it, and false if it is
// no database, or an encrypted one.
func StatedSize(f io.ReaderAt) (size int64, isDatabase bool, err error) {
	header := make([]byte, 32)
	full, err := readFull(f, header, 0)
	if !full || !bytes.HasPrefix(header, []byte("SQLite format 3\x00")) {
		return 0, false, err
	}
	page := int64(binary.BigEndian.Uint16(header[16:]))
	if page == 1 {
		page = largestPage
	}
	return page * word(header, 28), true, nil
}

// Hot reports whether a file is a log that its database cannot do without.
func Hot(log io.ReaderAt) (bool, error) {
	start := make([]byte, walHeader+1)
	full, err := readFull(log, start, 0)
	return full && (isWAL(start) || isJournal(start)), err
}

// A Database is a copy that Recover may change.
type Database interface {
	io.WriterAt
	Truncate(size int64) error
}

// ErrDamaged means that a log claims more pages than it and its database have.
var ErrDamaged = errors.New("the log beside the database is damaged")

// Recover leaves in a database just what is committed. Limit is the sizes of the
// two together. A log that is not hot changes nothing.
func Recover(db Database, log io.ReaderAt, limit int64) error {
	header := make([]byte, walHeader)
	full, err := readFull(log, header, 0)
	limit += largestPage // the one that has the locks is in no log
	switch {
	case full && isWAL(header):
		return replay(db, log, header, limit)
	case full && isJournal(header):
		return rollBack(db, log, header, limit)
	}
	return err
}
