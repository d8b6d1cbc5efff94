// Package text reads text files as people pass them on.
//
// An editor or mailer may add a byte-order mark to a file, save it as UTF-16
// or change its line ends, all without touching what it says. [Decode] undoes
// that, so that a parser of PEM, JSON or XML sees only UTF-8 with LF.
// [NewXMLDecoder] also copes with the encoding declaration such a program
// leaves behind. Neither limits the size of its input; callers do. [Line] makes
// a stranger's words safe to print.
//
// The package serves the others of mopsfs, and is public only because several
// of them share it.
package text

import (
	"bytes"
	"encoding/binary"
	"errors"
	"fmt"
	"unicode/utf16"
	"unicode/utf8"
)

const bom = "\uFEFF"

// Decode converts b to UTF-8 with LF line ends and no byte-order mark.
//
// It reads UTF-8, UTF-16 and UTF-32 in either byte order, with LF, CRLF or CR
// line ends. UTF-16 and UTF-32 need no mark if the first character is ASCII, as
// it is in PEM, JSON and XML. Bytes that are invalid in their encoding are an
// error, and so is NUL, which marks binary data.
//
// Decode does not modify b, but the result may share its memory.
func Decode(b []byte) ([]byte, error) {
	if width, order := sniff(b); width > 1 {
		var err error
		if b, err = narrow(b, width, order); err != nil {
			return nil, err
		}
	} else if !utf8.Valid(b) {
		at := firstInvalid(b)
		return nil, fmt.Errorf("not UTF-8, UTF-16 or UTF-32 text: byte %#02x at offset %d", b[at], at)
	}
	if bytes.IndexByte(b, 0) >= 0 {
		return nil, errors.New("not text: it contains a NUL character")
	}
	b = bytes.TrimLeft(b, bom) // converting a marked file can mark it twice
	if bytes.IndexByte(b, '\r') >= 0 {
		b = bytes.ReplaceAll(b, []byte("\r\n"), []byte("\n"))
		for i, c := range b { // b is a copy by now, and may be large
			if c == '\r' {
				b[i] = '\n'
			}
		}
	}
	return b, nil
}

// sniff returns the size in bytes and the order of b's code units, judging by
// its byte-order mark or else by the zero bytes of its first character.
func sniff(b []byte) (width int, order binary.ByteOrder) {
	for _, width := range []int{4, 2} {
		if len(b) < width {
			continue
		}
		for _, order := range []binary.ByteOrder{binary.LittleEndian, binary.BigEndian} {
			if r := unit(b, width, order); r == '\uFEFF' || 0 < r && r <= 0xFF {
				return width, order
			}
		}
	}
	return 1, nil
}

func unit(b []byte, width int, order binary.ByteOrder) rune {
	if width == 2 {
		return rune(order.Uint16(b))
	}
	return rune(order.Uint32(b))
}

// narrow converts UTF-16 or UTF-32 to UTF-8.
func narrow(b []byte, width int, order binary.ByteOrder) ([]byte, error) {
	if len(b)%width != 0 {
		return nil, fmt.Errorf("UTF-%d text ends in the middle of a character", 8*width)
	}
	out := make([]byte, 0, len(b)/width)
	for i := 0; i < len(b); i += width {
		r := unit(b[i:], width, order)
		if width == 2 && utf16.IsSurrogate(r) && i+2 < len(b) {
			if pair := utf16.DecodeRune(r, unit(b[i+2:], width, order)); pair != utf8.RuneError {
				r, i = pair, i+2
			}
		}
		if !utf8.ValidRune(r) {
			return nil, fmt.Errorf("UTF-%d text has an invalid character at offset %d", 8*width, i)
		}
		out = utf8.AppendRune(out, r)
	}
	return out, nil
}

// firstInvalid returns the offset of the first byte of b that is not UTF-8.
func firstInvalid(b []byte) (at int) {
	for at < len(b) {
		r, n := utf8.DecodeRune(b[at:])
		if r == utf8.RuneError && n == 1 {
			break
		}
		at += n
	}
	return at
}
