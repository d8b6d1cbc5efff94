package sqlite_test

import (
	"bytes"
	"encoding/binary"
	"strings"
	"testing"

	"mopsfs/protect/internal/sqlite"
)

func TestNamesAndSizesOfDatabases(t *testing.T) {
	for name, want := range map[string]string{"a-wal": "a", "a-journal": "a", "a-shm": "a-shm", "-wal": "-wal", "a": "a"} {
		if got, isLog := sqlite.DatabaseOf(name); got != want || isLog != (want != name) {
			t.Errorf("%s: got %s, %v", name, got, isLog)
		}
	}
	for size, want := range map[int64]bool{0: false, 512: true, 513: false, 4096: true} {
		if sqlite.MayBeDatabase(size) != want {
			t.Errorf("a size of %d: want %v", size, want)
		}
	}
}

func TestStatedSize(t *testing.T) {
	header := func(page uint16) string {
		b := binary.BigEndian.AppendUint16([]byte("SQLite format 3\x00"), page)
		return string(binary.BigEndian.AppendUint32(append(b, make([]byte, 10)...), 3))
	}
	for start, want := range map[string]int64{header(4096): 3 * 4096, header(1): 3 << 16, header(4096)[:31]: 0, "x" + header(4096): 0, "": 0} {
		size, isDatabase, err := sqlite.StatedSize(strings.NewReader(start))
		if size != want || isDatabase != (want > 0) || err != nil {
			t.Errorf("%q: got %d, %v, %v", start, size, isDatabase, err)
		}
	}
}

const journalMagic = "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"

func TestSuperJournalIsToldByTheEnd(t *testing.T) {
	header := journalMagic + strings.Repeat("\x00", 20)
	for log, want := range map[string]bool{header + "name" + journalMagic: true, header + "no such ending": false, journalMagic: false} {
		if got := must(sqlite.NamesSuperJournal(strings.NewReader(log), int64(len(log)))); got != want {
			t.Errorf("%q: got %v", log, got)
		}
	}
}

func TestLogWithABadHeaderChangesNothing(t *testing.T) {
	for _, start := range []string{"", journalMagic, "\x37\x7f\x06\x82", "\x37\x7f\x06\x83"} {
		for _, length := range []int{10, 5000} {
			log := append([]byte(start), bytes.Repeat([]byte{0xff}, length)...)
			if err := sqlite.Recover(untouchable{t}, bytes.NewReader(log), 1<<20); err != nil {
				t.Errorf("%q: %v", start, err)
			}
		}
	}
}

// An untouchable is a database that must not be changed.
type untouchable struct{ t *testing.T }

func (u untouchable) WriteAt(p []byte, offset int64) (int, error) {
	u.t.Errorf("a write at %d", offset)
	return len(p), nil
}

func (u untouchable) Truncate(size int64) error {
	u.t.Errorf("a cut at %d", size)
	return nil
}
