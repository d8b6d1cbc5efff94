package sqlite

import (
	"bytes"
	"encoding/binary"
	"io"
)

// A write-ahead log has, in big-endian words of four bytes:
//
//	header: magic | version | page size | sequence | salt ×2 | checksum ×2
//	frame:  page number | pages after a commit, or 0 | salt ×2 | checksum ×2 | page
const (
	walHeader   = 32
	frameHeader = 24
	walMagic    = 0x377f0682 // plus one if checksums take words as big-endian
)

func isWAL(header []byte) bool { return word(header, 0)&^1 == walMagic }

// A checksum runs on from the header through every frame.
type checksum struct {
	order binary.ByteOrder
	a, b  uint32
}

func (c *checksum) add(data []byte) {
	for ; len(data) >= 8; data = data[8:] {
		c.a += c.order.Uint32(data) + c.b
		c.b += c.order.Uint32(data[4:]) + c.a
	}
}

func (c *checksum) is(stored []byte) bool {
	return word(stored, 0) == int64(c.a) && word(stored, 4) == int64(c.b)
}

// lastCommit returns where the last whole transaction ends in a log, and how many
// pages the database has then. Both are zero if there is none.
func lastCommit(log io.ReaderAt, header []byte) (end, pages int64, err error) {
	sum := checksum{order: binary.LittleEndian}
	if word(header, 0) != walMagic {
		sum.order = binary.BigEndian
	}
	sum.add(header[:24])
	if !validPage(word(header, 8)) || !sum.is(header[24:]) {
		return 0, 0, nil
	}
	frame := make([]byte, frameHeader+word(header, 8))
	for at := int64(walHeader); ; at += int64(len(frame)) {
		full, err := readFull(log, frame, at)
		sum.add(frame[:8])
		sum.add(frame[frameHeader:])
		if !full || word(frame, 0) == 0 || !bytes.Equal(frame[8:16], header[16:24]) || !sum.is(frame[16:]) {
			return end, pages, err // the rest is unfinished, or left from before the log was last reset
		}
		if word(frame, 4) != 0 {
			end, pages = at+int64(len(frame)), word(frame, 4)
		}
	}
}

// replay writes the pages of a log's whole transactions to the database.
func replay(db Database, log io.ReaderAt, header []byte, limit int64) error {
	end, pages, err := lastCommit(log, header)
	page := word(header, 8)
	if err != nil || end == 0 {
		return err
	} else if pages*page > limit {
		return ErrDamaged
	}
	frame := make([]byte, frameHeader+page)
	for at := int64(walHeader); at < end; at += int64(len(frame)) {
		_, err := readFull(log, frame, at)
		if err == nil && word(frame, 0) <= pages {
			_, err = db.WriteAt(frame[frameHeader:], (word(frame, 0)-1)*page)
		}
		if err != nil {
			return err
		}
	}
	return db.Truncate(pages * page)
}
