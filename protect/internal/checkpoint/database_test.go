package checkpoint_test

import (
	"encoding/binary"
	"strings"
	"testing"
	"time"

	"mopsfs/protect/internal/disk/faulty"
	parts "mopsfs/protect/internal/testparts"
)

const (
	pageSize     = 512
	journalMagic = "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"
)

func page(start string) string { return start + strings.Repeat("\x00", pageSize-len(start)) }

func words(values ...uint32) string {
	var b []byte
	for _, v := range values {
		b = binary.BigEndian.AppendUint32(b, v)
	}
	return string(b)
}

// database has two pages, of which the second starts with rows.
func database(rows string) string {
	return page("SQLite format 3\x00"+words(pageSize<<16, 0, 0, 2)) + page(rows)
}

// journal takes a database back to rows, which are too short to count in its checksum.
func journal(rows string) string {
	return page(journalMagic+words(1, 0, 2, pageSize, pageSize)) + words(2) + page(rows) + words(0)
}

// copiedRows starts a checkpoint of "db", calls meanwhile a little later, and
// returns the rows of the copy.
func copiedRows(t *testing.T, s *parts.Store, meanwhile func()) string {
	t.Helper()
	done := make(chan error)
	go func() { done <- s.Batcher.Checkpoint(t.Context()) }()
	time.Sleep(300 * time.Millisecond)
	meanwhile()
	parts.Must(t, <-done)
	return strings.TrimRight(s.Version(s.Doc("db"))[pageSize:], "\x00")
}

// A program that uses journal_mode=off leaves the empty journal of an earlier one alone.
func TestLeftoverJournalDoesNotLetHalfATransactionBeCopied(t *testing.T) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	parts.Must(t, begin(t, s, "db-journal", page("")).Close())
	db := begin(t, s, "db", database("old old"))
	_, err := db.WriteAt([]byte("new"), pageSize)
	parts.Must(t, err)
	parts.Equal(t, "the rows", copiedRows(t, s, func() { write(t, db, "new", pageSize+4) }), "new new")
	parts.Must(t, db.Close())
}

// Such a transaction is committed once its super-journal is gone, while each
// database still has its own journal.
func TestTransactionOverSeveralDatabasesIsNotUndone(t *testing.T) {
	t.Parallel()
	const lockPage, name = 1<<30/pageSize + 1, "a"
	s := parts.InMemory(t, faulty.Local)
	log := begin(t, s, "db-journal", journal("old")+words(lockPage)+name+words(1, uint32(name[0]))+journalMagic)
	db := begin(t, s, "db", database("new"))
	parts.Equal(t, "the rows", copiedRows(t, s, func() { parts.Must(t, log.Truncate(0)) }), "new")
	parts.Must(t, log.Close())
	parts.Must(t, db.Close())
}

func TestJournalIsWorkedOnlyIntoWhatMayBeADatabase(t *testing.T) {
	t.Parallel()
	for content, want := range map[string]string{"some text": "some text", database("new"): database("old")} {
		s := parts.InMemory(t, faulty.Local)
		parts.Must(t, begin(t, s, "db-journal", journal("old")).Close())
		db := begin(t, s, "db", content)
		parts.Must(t, s.Batcher.Checkpoint(t.Context()))
		if got := s.Version(s.Doc("db")); got != want {
			t.Errorf("the copy of %d bytes has %d, or the wrong ones", len(content), len(got))
		}
		parts.Must(t, db.Close())
	}
}
