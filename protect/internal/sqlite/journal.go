package sqlite

import (
	"bytes"
	"io"
	"math"
)

// A rollback journal has segments, each of which starts a sector:
//
//	header: magic ×2 | records | nonce | pages before | sector size | page size
//	record: page number | page | checksum
//
// The records start at the sector after their header.
const (
	journalHeader = 28
	journalMagic  = "\xd9\xd5\x05\xf9\x20\xa1\x63\xd7"
	lockOffset    = 1 << 30 // the page here is never used, so its number ends the records
)

func isJournal(header []byte) bool { return bytes.HasPrefix(header, []byte(journalMagic)) }

// NamesSuperJournal reports whether a hot journal of a size is that of a transaction
// over several databases, which has begun to commit. That is committed once the
// super-journal is gone, so the journal does not tell whether to roll it back.
func NamesSuperJournal(log io.ReaderAt, size int64) (bool, error) {
	end := make([]byte, len(journalMagic)) // follows the name, its length and its checksum
	full, err := readFull(log, end, max(size-int64(len(end)), journalHeader))
	return full && isJournal(end), err
}

// rollBack undoes the transaction whose old pages a journal has.
func rollBack(db Database, log io.ReaderAt, header []byte, limit int64) error {
	pages, sector, page := word(header, 16), word(header, 20), word(header, 24)
	if !validPage(page) || sector < 32 || sector > largestPage || sector&(sector-1) != 0 {
		return nil // the header is unfinished, so the database is untouched
	} else if pages*page > limit {
		return ErrDamaged
	}
	if err := db.Truncate(pages * page); err != nil {
		return err
	}
	record := make([]byte, 4+page+4)
	for at := int64(0); ; at = (at + sector - 1) / sector * sector {
		full, err := readFull(log, header[:journalHeader], at)
		if !full || !isJournal(header) {
			return err
		}
		at += sector
		count := word(header, 8)
		for i := int64(0); i < count || count == math.MaxUint32; i++ {
			full, err := readFull(log, record, at)
			number, old := word(record, 0), record[4:4+page]
			if !full || number == 0 || number == lockOffset/page+1 {
				return err
			}
			at += int64(len(record))
			if number > pages {
				continue
			} else if sample(old, word(header, 12)) != word(record, len(record)-4) {
				return nil
			}
			if _, err := db.WriteAt(old, (number-1)*page); err != nil {
				return err
			}
		}
	}
}

// sample is the checksum of a page: the nonce, plus every 200th byte from its end.
func sample(page []byte, nonce int64) int64 {
	for i := len(page) - 200; i > 0; i -= 200 {
		nonce += int64(page[i])
	}
	return nonce & math.MaxUint32
}
