package bundle

import (
	"archive/zip"
	"encoding/binary"
	"io/fs"
	"time"
)

// The records of a ZIP file, from PKWARE's APPNOTE.TXT, section 4.3.
const (
	localMagic      = "PK\x03\x04"
	descriptorMagic = "PK\x07\x08"
	centralMagic    = "PK\x01\x02"
	end64Magic      = "PK\x06\x06"
	locatorMagic    = "PK\x06\x07"
	endMagic        = "PK\x05\x06"

	flagDescriptor = 1 << 3
	flagUTF8       = 1 << 11

	extraZip64 = 0x0001
	extraTime  = 0x5455

	madeOnUnix = 3 << 8
	version20  = 20
	version45  = 45 // has ZIP64

	max16 = 1<<16 - 1
	max32 = 1<<32 - 1
)

// A streamed document's CRC comes after its bytes. Programs that unpack from a
// pipe can find that place only if the bytes say where they end, so these are
// cut into the "stored" blocks of deflate (RFC 1951, section 3.2.4). Those
// compress nothing, and their size is known beforehand.
const (
	frameSize   = 32 << 10
	frameHeader = 5
)

// An entry is one name in the ZIP file that is being written.
type entry struct {
	name   string
	mode   fs.FileMode
	time   time.Time
	size   int64
	crc    uint32 // of a document, right only once it is checked
	offset int64  // of the local header

	// One of these gives the bytes.
	literal  []byte
	generate func() ([]byte, error)
	document *document
}

// streamed reports whether the entry is too large to be checked before its
// header is written, without reading it twice.
func (e *entry) streamed() bool { return e.document != nil && e.size > heldBlocks*blockSize }

// packed returns the number of bytes between header and descriptor.
func (e *entry) packed() int64 {
	if e.streamed() {
		return e.size + (e.size+frameSize-1)/frameSize*frameHeader
	}
	return e.size
}

func (e *entry) large() bool { return e.packed() >= max32 }

// fields is a record under construction. All numbers are little-endian.
type fields []byte

func (f fields) u16(n int) fields     { return binary.LittleEndian.AppendUint16(f, uint16(n)) }
func (f fields) u32(n int64) fields   { return binary.LittleEndian.AppendUint32(f, uint32(n)) }
func (f fields) u64(n int64) fields   { return binary.LittleEndian.AppendUint64(f, uint64(n)) }
func (f fields) text(s string) fields { return append(f, s...) }

// common appends the fields that the local and the central header share.
func (e *entry) common(f fields, crc uint32, packed, size int64, extra fields) fields {
	version, flags, method := version20, flagUTF8, zip.Store
	if e.large() || e.offset >= max32 {
		version = version45
	}
	if e.streamed() {
		flags, method = flags|flagDescriptor, zip.Deflate
	}
	const year1980, year2108 = 315532800, 4354819200 // the range of MS-DOS
	t := time.Unix(min(max(e.time.Unix(), year1980), year2108-1), 0).UTC()
	return f.u16(version).u16(flags).u16(int(method)).
		u16(t.Hour()<<11 | t.Minute()<<5 | t.Second()/2).u16((t.Year()-1980)<<9 | int(t.Month())<<5 | t.Day()).
		u32(int64(crc)).u32(packed).u32(size).u16(len(e.name)).u16(len(extra))
}

// extra returns the ZIP64 field with the given values, if there are any, and
// the time of the last change in UTC, if it fits.
func (e *entry) extra(wide ...int64) (f fields) {
	if len(wide) > 0 {
		f = f.u16(extraZip64).u16(8 * len(wide))
		for _, n := range wide {
			f = f.u64(n)
		}
	}
	if t := e.time.Unix(); 0 <= t && t <= max32 {
		f = f.u16(extraTime).u16(5).text("\x01").u32(t)
	}
	return f
}

func (e *entry) localHeader() []byte {
	crc, size, extra := e.crc, e.size, e.extra()
	if e.streamed() {
		crc, size = 0, 0
	}
	if e.large() {
		size, extra = max32, e.extra(size, size)
	}
	return append(e.common(fields(localMagic), crc, size, size, extra).text(e.name), extra...)
}

func (e *entry) descriptor() []byte {
	f := fields(descriptorMagic).u32(int64(e.crc))
	if e.large() {
		return f.u64(e.packed()).u64(e.size)
	}
	return f.u32(e.packed()).u32(e.size)
}

func (e *entry) centralHeader() []byte {
	packed, size, offset, extra := e.packed(), e.size, e.offset, e.extra()
	if e.large() || offset >= max32 {
		packed, size, offset, extra = max32, max32, max32, e.extra(size, packed, offset)
	}
	var attributes zip.FileHeader
	attributes.SetMode(e.mode)
	f := e.common(fields(centralMagic).u16(madeOnUnix|version45), e.crc, packed, size, extra)
	f = f.u16(0).u16(0).u16(0) // comment, disk, internal attributes
	return append(f.u32(int64(attributes.ExternalAttrs)).u32(offset).text(e.name), extra...)
}

// endRecords returns what follows a central directory of n entries.
func endRecords(n int, offset, size int64) []byte {
	var f fields
	if n >= max16 || offset >= max32 || size >= max32 {
		f = f.text(end64Magic).u64(44).u16(madeOnUnix | version45).u16(version45).u32(0).u32(0).
			u64(int64(n)).u64(int64(n)).u64(size).u64(offset)
		f = f.text(locatorMagic).u32(0).u64(offset + size).u32(1)
	}
	return f.text(endMagic).u16(0).u16(0).u16(min(n, max16)).u16(min(n, max16)).u32(min(size, max32)).u32(min(offset, max32)).u16(0)
}

// frameStart returns the header of a deflate block, with rest bytes of the
// document still to come.
func frameStart(rest int64) []byte {
	if rest <= frameSize {
		return fields{1}.u16(int(rest)).u16(^int(rest))
	}
	return fields{0}.u16(frameSize).u16(^frameSize)
}
