// Package zipcheck refuses a ZIP file of which two programs could unpack different things.
//
// A ZIP file says most things twice: in its directory, which package zip and so our
// verdicts go by, and before each entry, which some unpackers go by. These checks make
// sure that both tell the same story.
package zipcheck

import (
	"archive/zip"
	"cmp"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
	"slices"
	"strings"
	"sync/atomic"
	"unicode/utf8"

	"golang.org/x/text/encoding/charmap"
	"golang.org/x/text/unicode/norm"
)

// FlagEncrypted marks an entry that takes a password.
const FlagEncrypted = 1 << 0

// From PKWARE's APPNOTE.TXT, section 4.3.
const (
	centralMagic      = "PK\x01\x02"
	localSize         = 30 // without name and extra fields
	maxDescriptorSize = 24
	flagDescriptor    = 1 << 3
	extraUnicodePath  = 0x7075
)

// A Source is a ZIP file that knows where it was last read. Package zip does not tell in
// any other way where an entry's local header is.
type Source struct {
	io.ReaderAt
	last atomic.Int64
}

func (w *Source) ReadAt(p []byte, offset int64) (int, error) {
	w.last.Store(offset)
	return w.ReaderAt.ReadAt(p, offset)
}

// A span is the place of an entry, from its header to the end of its bytes.
type span struct {
	start, end int64
	name       string
}

// CheckLocalHeaders takes the entries that package zip found in w. It also refuses
// entries that share bytes, and room between them for one that the directory does not list.
func (w *Source) CheckLocalHeaders(files []*zip.File) error {
	spans := make([]span, len(files))
	for i, f := range files {
		var err error
		if spans[i], err = w.locate(f); err != nil {
			return fmt.Errorf("%.200q: %w", f.Name, err)
		}
	}
	slices.SortFunc(spans, func(a, b span) int { return cmp.Compare(a.start, b.start) })
	var end int64
	for _, s := range spans {
		if s.start < end {
			return fmt.Errorf("%.200q overlaps another entry", s.name)
		} else if s.start > end+maxDescriptorSize {
			return fmt.Errorf("before %.200q lie bytes that the ZIP directory does not list", s.name)
		}
		end = s.end
	}
	next := make([]byte, maxDescriptorSize+len(centralMagic))
	if _, err := w.ReadAt(next, end); len(files) > 0 && !strings.Contains(string(next), centralMagic) {
		return cmp.Or(err, errors.New("after the last entry lie bytes that the ZIP directory does not list"))
	}
	return nil
}

func (w *Source) locate(f *zip.File) (span, error) {
	data, err := f.DataOffset()
	if err != nil {
		return span{}, fmt.Errorf("its header cannot be read: %w", err)
	}
	s := span{w.last.Load(), data + int64(f.CompressedSize64), f.Name}
	if data-s.start < localSize || data-s.start > localSize+2*math.MaxUint16 || s.end < data {
		return s, zip.ErrFormat
	}
	header := make([]byte, data-s.start)
	if n, err := w.ReadAt(header, s.start); n < len(header) {
		return s, fmt.Errorf("its header cannot be read: %w", err)
	}
	le := binary.LittleEndian
	flags, method, packed := le.Uint16(header[6:]), le.Uint16(header[8:]), le.Uint32(header[18:])
	nameEnd := min(localSize+int(le.Uint16(header[26:])), len(header))
	sizeAgrees := uint64(packed) == f.CompressedSize64 || packed == math.MaxUint32 || packed == 0 && flags&flagDescriptor != 0
	if string(header[localSize:nameEnd]) != f.Name || method != f.Method || flags&FlagEncrypted != 0 || !sizeAgrees {
		return s, errors.New("its header disagrees with the ZIP directory")
	}
	return s, CheckUnicodePath(f.Name, header[nameEnd:])
}

// CheckUnicodePath refuses an Info-ZIP field that gives an entry another name.
// The field may only say in UTF-8 what the name says in a code page.
func CheckUnicodePath(name string, extra []byte) error {
	for len(extra) >= 4 {
		id, end := binary.LittleEndian.Uint16(extra), min(4+int(binary.LittleEndian.Uint16(extra[2:])), len(extra))
		const start = 4 + 1 + 4 // after a version and a CRC
		if id == extraUnicodePath && end > start {
			other := strings.ReplaceAll(string(extra[start:end]), `\`, "/")
			readings := []string{name}
			if !utf8.ValidString(name) {
				readings = Decodings(name)
			}
			if !slices.ContainsFunc(readings, func(s string) bool { return norm.NFC.String(strings.ReplaceAll(s, `\`, "/")) == norm.NFC.String(other) }) {
				return fmt.Errorf("it has the second name %.200q", other)
			}
		}
		extra = extra[end:]
	}
	return nil
}

// codePages are those in which Windows writes names, the ZIP default first.
var codePages = []*charmap.Charmap{
	charmap.CodePage437, charmap.CodePage850, charmap.CodePage852, charmap.CodePage866,
	charmap.CodePage855, charmap.CodePage862, charmap.Windows1252, charmap.Windows1250, charmap.Windows1251,
}

// Decodings returns what a name that is not UTF-8 may stand for.
func Decodings(spelled string) []string {
	out := make([]string, len(codePages))
	for i, page := range codePages {
		out[i], _ = page.NewDecoder().String(spelled) // every byte has a meaning, if only U+FFFD
	}
	return out
}
