package bundle

import (
	"errors"
	"fmt"
	"io"
	"io/fs"
	"sort"
	"sync"

	"mopsfs/evidence"
)

// An Archive is a bundle whose bytes are made as they are read. The same
// folders always give the same bytes. It is safe for concurrent use.
//
// Every document is held to the digest in its evidence, and a read that finds
// other bytes fails with [evidence.ErrChanged]. No byte of a document is given
// out before all of it has been checked, with one exception, which lets a reader
// that goes from start to end get by with reading each document once: one of
// more than 4 MiB that is read from its start is checked as it passes. The error
// then comes in place of its last bytes, so the ZIP file is never completed.
type Archive struct {
	parts []part
	size  int64

	mu     sync.Mutex
	blocks blocks
}

// A part is a stretch of the archive: a header, or the bytes of an entry.
type part struct {
	offset int64
	// read copies at least one byte, from the offset at within the part.
	read func(p []byte, at int64) (int, error)
}

// New lays out the bundle of a folder, without reading any document. It refuses
// a folder that does not match its evidence. The signatures must not be changed
// while the archive is in use.
//
// A whole folder with subfolders is proved complete only in a bundle from
// [NewPinned].
func New(top *Folder) (*Archive, error) { return NewPinned(top, nil) }

// NewPinned is [New], and signs [evidence.Pins] for each outermost whole folder
// that has subfolders. It asks for a key only if there is such a folder.
func NewPinned(top *Folder, keys KeySource) (*Archive, error) {
	l := layout{keys: keys}
	if err := l.folder(top, ".", "", true); err != nil {
		return nil, err
	}
	return assemble(l.entries)
}

func assemble(entries []*entry) (*Archive, error) {
	if len(entries) > maxEntries {
		return nil, errTooMany
	}
	a := &Archive{}
	for _, e := range entries {
		if len(e.name) > max16 {
			return nil, fmt.Errorf("the path %.40q… exceeds the cap of %d bytes", e.name, max16)
		}
		e.offset = a.size
		a.addHeader(e, e.localHeader, !e.streamed())
		a.addBody(e)
		if e.streamed() {
			a.addHeader(e, e.descriptor, true)
		}
	}
	directory := a.size
	for _, e := range entries {
		a.addHeader(e, e.centralHeader, true)
	}
	a.addBytes(endRecords(len(entries), directory, a.size-directory))
	return a, nil
}

func (a *Archive) add(size int64, read func(p []byte, at int64) (int, error)) {
	if size > 0 {
		a.parts, a.size = append(a.parts, part{a.size, read}), a.size+size
	}
}

func (a *Archive) addBytes(b []byte) {
	a.add(int64(len(b)), func(p []byte, at int64) (int, error) { return copy(p, b[at:]), nil })
}

func (a *Archive) addHeader(e *entry, encode func() []byte, hasCRC bool) {
	a.add(int64(len(encode())), func(p []byte, at int64) (int, error) {
		if hasCRC && e.document != nil {
			if err := a.blocks.check(e); err != nil {
				return 0, err
			}
		}
		return copy(p, encode()[at:]), nil
	})
}

func (a *Archive) addBody(e *entry) {
	switch {
	case e.generate != nil:
		a.add(e.size, func(p []byte, at int64) (int, error) {
			b, err := e.generate()
			if err != nil || int64(len(b)) != e.size {
				return 0, fmt.Errorf("%q: %w", e.name, evidence.ErrChanged)
			}
			return copy(p, b[at:]), nil
		})
	case e.document == nil:
		a.addBytes(e.literal)
	case !e.streamed():
		a.add(e.size, func(p []byte, at int64) (int, error) { return a.blocks.read(e, p, at) })
	default:
		a.add(e.packed(), func(p []byte, at int64) (int, error) {
			start, within := at/(frameHeader+frameSize)*frameSize, at%(frameHeader+frameSize)
			if within < frameHeader {
				return copy(p, frameStart(e.size - start)[within:]), nil
			}
			within -= frameHeader
			return a.blocks.read(e, p[:min(len(p), frameSize-int(within))], start+within)
		})
	}
}

// Size returns the exact size of the bundle in bytes.
func (a *Archive) Size() int64 { return a.size }

// ReadAt implements [io.ReaderAt]. The directory at the end of a ZIP file has
// the CRC of every document, so a read there waits until they have been read.
func (a *Archive) ReadAt(p []byte, offset int64) (n int, err error) {
	if offset < 0 {
		return 0, errors.New("the offset is negative")
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.blocks.closed.Load() {
		return 0, fs.ErrClosed
	}
	for n < len(p) {
		if offset >= a.size {
			return n, io.EOF
		}
		part := a.parts[sort.Search(len(a.parts), func(i int) bool { return a.parts[i].offset > offset })-1]
		m, err := part.read(p[n:], offset-part.offset)
		if err != nil {
			return n, err
		}
		n, offset = n+m, offset+int64(m)
	}
	return n, nil
}

// WriteTo writes the whole bundle to w, and reads each document once to do so.
func (a *Archive) WriteTo(w io.Writer) (int64, error) {
	// The struct hides any ReadFrom of w, which would choose a smaller buffer.
	return io.CopyBuffer(struct{ io.Writer }{w}, io.NewSectionReader(a, 0, a.size), make([]byte, min(a.size, blockSize)))
}

// Close closes the document that is open. Reads that are under way end with
// [fs.ErrClosed], as do later ones.
func (a *Archive) Close() error {
	a.blocks.closed.Store(true)
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.blocks.release()
}
