//go:build js

package main

import (
	"fmt"
	"io"
	"syscall/js"
)

// A browser takes about as long for a small read as for a large one. So each is
// at least minRead bytes, and they grow while a file is read in order.
const (
	minRead = 64 << 10
	maxRead = 4 << 20
)

// A source reads the files of one request, and keeps only the last piece.
type source struct {
	// read takes a file's number, an offset and a length, and returns a Uint8Array, or
	// else the reason as a string.
	read js.Value

	number int
	offset int64
	piece  []byte
}

// at returns some of the bytes of f from an offset that lies within it.
func (s *source) at(f file, offset int64) ([]byte, error) {
	end := s.offset + int64(len(s.piece))
	if s.number == f.Number && s.offset <= offset && offset < end {
		return s.piece[offset-s.offset:], nil
	}
	length := minRead
	if s.number == f.Number && offset == end {
		length = min(max(4*len(s.piece), minRead), maxRead)
	}
	length = int(min(int64(length), f.Size-offset))
	got := s.read.Invoke(f.Number, offset, length)
	switch {
	case got.Type() == js.TypeString:
		return nil, fmt.Errorf("the browser cannot read %s (%s); if it was changed or moved, add it again", f.Name, got.String())
	case got.Length() != length: // which must not pass for the end of a changed document
		return nil, fmt.Errorf("%s changed while it was being read; add it again", f.Name)
	}
	if cap(s.piece) < length {
		s.piece = make([]byte, length)
	}
	s.number, s.offset, s.piece = f.Number, offset, s.piece[:length]
	js.CopyBytesToGo(s.piece, got)
	return s.piece, nil
}

type openFile struct {
	*source
	file
}

func (f openFile) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		if offset+int64(n) >= f.Size {
			return n, io.EOF
		}
		piece, err := f.at(f.file, offset+int64(n))
		if err != nil {
			return n, err
		}
		n += copy(p[n:], piece)
	}
	return n, nil
}

func (openFile) Close() error { return nil }
