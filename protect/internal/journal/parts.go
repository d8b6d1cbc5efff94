package journal

import (
	"bytes"
	"fmt"
	"hash/crc32"
	"iter"
	"strings"
)

// IdentityLine returns the line that names a store, and that store's ID, if data
// starts with one whose checksum is right. Otherwise the line is nil.
func IdentityLine(data []byte) (line []byte, id string) {
	line = data[:bytes.IndexByte(data[:min(len(data), 256)], '\n')+1]
	fields, end := strings.Fields(string(line)), len(line)-len(" 01234567\n")
	if len(fields) != 6 || fields[0] != "mopsfs" || fields[1] != "journal" ||
		string(line[end:]) != fmt.Sprintf(" %08x\n", crc32.Checksum(line[:end], castagnoli)) {
		return nil, ""
	}
	return line, fields[3]
}

// GoodParts yields the offset and the bytes of all in a stretch of a journal that
// has the right checksum: its records, and the line that starts a segment.
func GoodParts(data []byte) iter.Seq2[int, []byte] {
	return func(yield func(int, []byte) bool) {
		line, _ := IdentityLine(data)
		if line != nil && !yield(0, line) {
			return
		}
		for offset := len(line); offset < len(data); {
			_, next, ok := nextFrame(data, offset)
			if ok && !yield(offset, data[offset:next]) {
				return
			}
			offset = next
		}
	}
}

// StartsSegment reports whether p is the first position of a segment.
func (p Position) StartsSegment() bool { return p.offset() == 0 }
