package cades

import (
	"bufio"
	"bytes"
	"cmp"
	"encoding/base64"
	"errors"
	"io"
	"slices"

	"mopsfs/evidence/internal/ber"
	"mopsfs/evidence/internal/cms"
	"mopsfs/evidence/internal/docsig"
)

const (
	maxText     = 128 << 20 // a file in PEM or base64, which is decoded in memory
	maxSegments = 1 << 22   // of the content
	padding     = " \t\r\n\x00"
)

// Matches reports whether a file that starts with head is CMS signed data, in BER,
// PEM or base64.
func Matches(head []byte) bool {
	if isBinary(head) {
		return true
	}
	text, _ := base64Of(head)
	start, _ := base64.RawStdEncoding.AppendDecode(nil, text[:min(len(text), 32)]) // what cannot be decoded does not match
	return isBinary(start)
}

func isBinary(head []byte) bool {
	if len(head) < 2 || ber.Tag(head[0]) != ber.Sequence {
		return false
	}
	start := 2
	if head[1] > 0x80 {
		start += int(head[1] & 0x7f)
	}
	return bytes.HasPrefix(head[min(start, len(head)):], cms.OIDSignedData)
}

// base64Of returns the digits of a text without its PEM lines, and what follows those.
func base64Of(text []byte) (digits, rest []byte) {
	text = bytes.TrimLeft(bytes.TrimPrefix(text, []byte("\xef\xbb\xbf")), padding)
	dashes := []byte("-----")
	if label, armoured := bytes.CutPrefix(text, []byte("-----BEGIN ")); armoured {
		_, text, _ = bytes.Cut(label, dashes)
		text, rest, _ = bytes.Cut(text, []byte("-----END "))
		_, rest, _ = bytes.Cut(rest, dashes)
	}
	digits = slices.DeleteFunc(bytes.Clone(text), func(b byte) bool { return b <= ' ' })
	return bytes.TrimRight(digits, "="), bytes.Trim(rest, padding)
}

// An envelope is a message whose content stays in the file.
type envelope struct {
	message  *cms.Message
	content  *io.SectionReader // nil if detached
	trailing bool              // more than padding follows it
}

func open(file *io.SectionReader) (*envelope, error) {
	e := &envelope{}
	file = io.NewSectionReader(file, 0, file.Size())
	head, err := io.ReadAll(io.NewSectionReader(file, 0, docsig.HeadSize))
	if err != nil {
		return nil, err
	}
	if !isBinary(head) {
		if file, e.trailing, err = decodeText(file); err != nil {
			return nil, err
		}
	}
	s := &splitter{file: file, r: bufio.NewReader(file), room: docsig.MaxBytes}
	rest, err := s.value(contentPath, 0)
	if err != nil {
		return nil, err
	}
	if e.message, err = cms.ParseMessage(rest); err != nil {
		return nil, err
	}
	if s.encloses {
		e.content = io.NewSectionReader(segments{file, s.segments}, 0, s.size)
	}
	after, err := io.ReadAll(io.LimitReader(s.r, 1<<20))
	e.trailing = e.trailing || len(after) == 1<<20 || len(bytes.Trim(after, padding)) > 0
	return e, err
}

func decodeText(file *io.SectionReader) (decoded *io.SectionReader, trailing bool, err error) {
	if file.Size() > maxText {
		return nil, false, docsig.Exceeds(maxText>>20, "MiB for a signature in PEM or base64")
	}
	text := make([]byte, file.Size())
	if _, err := io.ReadFull(file, text); err != nil {
		return nil, false, err
	}
	digits, rest := base64Of(text)
	b, err := base64.RawStdEncoding.AppendDecode(text[:0:0], digits)
	return io.NewSectionReader(bytes.NewReader(b), 0, int64(len(b))), len(rest) > 0, err
}

// contentPath leads to the content of a message: at each level, the index of a field.
var contentPath = []int{1, 0, 2, 1}

// A splitter reads a message in one pass, and leaves out the content.
type splitter struct {
	file *io.SectionReader
	r    *bufio.Reader
	at   int64
	room int64 // how many more bytes may be kept

	encloses bool
	segments []segment
	size     int64 // of the content
}

const indefinite = -1

var errCutShort = errors.New("it is cut short")

func (s *splitter) header() (ber.Tag, int64, error) {
	b, _ := s.r.Peek(10) // fewer will do at the end
	if len(b) < 2 {
		return 0, 0, errCutShort
	}
	tag, size, length := ber.Tag(b[0]), 2, int64(b[1])
	switch {
	case length == 0x80 && !tag.Constructed():
		return 0, 0, errors.New("a primitive value has an indefinite length")
	case length == 0x80:
		length = indefinite
	case length > 0x80:
		if size += int(length & 0x7f); size > min(len(b), 9) {
			return 0, 0, errCutShort
		}
		length = 0
		for _, octet := range b[2:size] {
			length = length<<8 | int64(octet)
		}
	}
	if length > s.file.Size()-s.at-int64(size) {
		return 0, 0, errCutShort
	}
	return tag, length, s.skip(int64(size))
}

func (s *splitter) skip(n int64) error {
	s.at += n
	if n <= int64(s.r.Buffered()) {
		_, err := s.r.Discard(int(n))
		return err
	}
	s.r.Reset(s.file)
	_, err := s.file.Seek(s.at, io.SeekStart)
	return err
}

// fields calls read for each field of the value whose header was just read.
func (s *splitter) fields(length int64, depth int, read func(index int) error) error {
	if depth > ber.MaxDepth {
		return docsig.Exceeds(ber.MaxDepth, "levels of nesting")
	}
	end := s.at + length
	for i := 0; length == indefinite || s.at < end; i++ {
		mark, _ := s.r.Peek(2) // read fails if there is less
		if length == indefinite && bytes.Equal(mark, []byte{0, 0}) {
			return s.skip(2)
		}
		if err := read(i); err != nil {
			return err
		}
	}
	if s.at != end {
		return errors.New("a value is longer than the one that holds it")
	}
	return nil
}

// value returns the next value, without the field that path leads to.
func (s *splitter) value(path []int, depth int) ([]byte, error) {
	tag, length, err := s.header()
	if err != nil {
		return nil, err
	}
	whole := length != indefinite && (len(path) == 0 || !tag.Constructed())
	if s.room -= 16; whole {
		s.room -= length
	}
	if s.room < 0 {
		return nil, docsig.Exceeds(docsig.MaxBytes>>20, "MiB of signatures")
	}
	if whole {
		body := make([]byte, length)
		_, err := io.ReadFull(s.r, body)
		s.at += length
		return ber.Encode(tag, body), err
	}
	var body []byte
	err = s.fields(length, depth, func(i int) error {
		var below []int
		if len(path) > 0 && path[0] == i {
			if below = path[1:]; len(below) == 0 {
				return s.content()
			}
		}
		field, err := s.value(below, depth+1)
		body = append(body, field...)
		return err
	})
	return ber.Encode(tag, body), err
}

func (s *splitter) content() error {
	tag, length, err := s.header()
	if err != nil || tag != ber.Context(0) {
		return cmp.Or(err, errors.New("its content has the wrong tag"))
	}
	s.encloses = true
	return s.fields(length, 0, func(i int) error {
		if i > 0 {
			return errors.New("it has more than one content")
		}
		return s.octets(0)
	})
}

// octets notes where the pieces of an OCTET STRING lie.
func (s *splitter) octets(depth int) error {
	tag, length, err := s.header()
	switch {
	case err != nil:
		return err
	case tag == ber.OctetString|0x20:
		return s.fields(length, depth, func(int) error { return s.octets(depth + 1) })
	case tag != ber.OctetString:
		return ber.UnsupportedError("its content is not an octet string")
	case len(s.segments) == maxSegments:
		return docsig.Exceeds(maxSegments, "segments of content")
	}
	s.size += length
	s.segments = append(s.segments, segment{end: s.size, fileEnd: s.at + length})
	return s.skip(length)
}

// A segment is a piece of the content, by where it ends there and in the file.
type segment struct{ end, fileEnd int64 }

type segments struct {
	file io.ReaderAt
	list []segment
}

func (s segments) ReadAt(p []byte, offset int64) (n int, err error) {
	i, _ := slices.BinarySearchFunc(s.list, offset+1, func(s segment, end int64) int { return cmp.Compare(s.end, end) })
	for ; n < len(p); i++ {
		if i == len(s.list) {
			return n, io.EOF
		}
		left := s.list[i].end - offset - int64(n)
		piece := p[n:][:min(int64(len(p)-n), left)]
		read, err := s.file.ReadAt(piece, s.list[i].fileEnd-left)
		if n += read; read < len(piece) {
			return n, err
		}
	}
	return n, nil
}
