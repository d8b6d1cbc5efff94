package objects

import (
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// This file reads the versions that are held as chunks.

const (
	chunksDir = "chunks"
	// listSuffix ends the name of a version's list of chunks, which has that
	// version's owner, mode and time.
	listSuffix = ".chunks"
)

func listPath(doc ledger.DocID) string { return objectPath(doc) + listSuffix }

func chunkPath(id chunk.ID) string {
	name := id.String()
	return chunksDir + "/" + name[:2] + "/" + name
}

// A DamageError tells of a chunk or list that is damaged or missing. It wraps
// evidence.ErrChanged.
type DamageError struct{ path, how string }

func (e *DamageError) Error() string {
	return fmt.Sprintf("it is kept in chunks, and %s/%s is %s", disk.PrivateName, e.path, e.how)
}

func (e *DamageError) Unwrap() error { return evidence.ErrChanged }

// chunkBuffers are reused from one chunk to the next.
type chunkBuffers struct{ stored, plain []byte }

// readChunk returns a chunk's bytes, checked. They last until b is next used.
func (o *Objects) readChunk(ref chunk.Ref, b *chunkBuffers) ([]byte, error) {
	at := chunkPath(ref.ID)
	f, err := disk.OpenToRead(o.dir, at)
	if disk.Absent(err) {
		return nil, &DamageError{at, "missing"}
	} else if err != nil {
		return nil, err
	}
	defer disk.Drop(f)
	if b.stored == nil {
		b.stored, b.plain = make([]byte, chunk.MaxEncoded), make([]byte, chunk.MaxEncoded)
	}
	n, err := f.ReadAt(b.stored, 0)
	if err != nil && !errors.Is(err, io.EOF) {
		return nil, fmt.Errorf("reading %s/%s: %w", disk.PrivateName, at, err)
	}
	data, err := chunk.Decode(b.plain, b.stored[:n], ref)
	if err != nil {
		return nil, &DamageError{at, "damaged"}
	}
	return data, nil
}

// A layout is a list with the offset at which each stretch starts, and then the size.
type layout struct {
	list   chunk.List
	starts []int64
}

func readLayout(f disk.File, doc ledger.DocID) (*layout, error) {
	stored, err := io.ReadAll(disk.Reader(f))
	if err != nil {
		return nil, err
	}
	list, err := chunk.DecodeList(stored, doc[:])
	if err != nil {
		return nil, &DamageError{listPath(doc), "damaged"}
	}
	l := &layout{list, make([]int64, len(list)+1)}
	for i, ref := range list {
		l.starts[i+1] = l.starts[i] + ref.Size
	}
	return l, nil
}

func (l *layout) size() int64 { return l.starts[len(l.list)] }

// at returns the index of the stretch that has the byte at an offset.
func (l *layout) at(offset int64) int {
	i, exact := slices.BinarySearch(l.starts, offset)
	if exact {
		return i
	}
	return i - 1
}

// Chunked is a version that is held as chunks, open as if it were a plain file.
// It gives no byte that it has not checked against its chunk's name.
type Chunked struct {
	disk.File // the list
	objects   *Objects
	doc       ledger.DocID
	release   func()

	mu      sync.Mutex
	layout  *layout // nil until the first read
	buffers chunkBuffers
	last    chunk.Ref // whose bytes are in data
	data    []byte
}

// OpenChunked opens a document's list with open, or returns ErrNoBytes if it has none.
func (o *Objects) OpenChunked(doc ledger.DocID, open func(dir disk.File, path string) (disk.File, error)) (*Chunked, error) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	f, err := open(o.dir, listPath(doc))
	if disk.Absent(err) {
		return nil, ErrNoBytes
	} else if err != nil {
		return nil, err
	}
	return &Chunked{File: f, objects: o, doc: doc, release: o.readers.add(doc)}, nil
}

// IsChunked reports whether a document is held as chunks, or may be.
func (o *Objects) IsChunked(doc ledger.DocID) bool {
	has, err := disk.Has(o.dir, listPath(doc))
	return has || err != nil
}

// HasChunks reports whether any version has been held as chunks.
func (o *Objects) HasChunks() bool {
	has, _ := disk.Has(o.dir, chunksDir)
	return has
}

// Stat describes the version.
func (c *Chunked) Stat(string) (unix.Stat_t, error) {
	st, err := c.File.Stat("")
	if size, lost := c.objects.ledger.Size(c.doc); lost == nil {
		st.Size, st.Blocks = size, (size+511)/512
	}
	return st, err
}

// Control refuses, since the list's descriptor does not lead to the version's bytes.
func (c *Chunked) Control(func(fd int) error) error { return unix.ENOTSUP }

// Close implements io.Closer.
func (c *Chunked) Close() error {
	c.release()
	return c.File.Close()
}

func (c *Chunked) load() (err error) {
	if c.layout == nil {
		c.layout, err = readLayout(c.File, c.doc)
	}
	return err
}

func (c *Chunked) bytesOf(ref chunk.Ref) (_ []byte, err error) {
	if c.data == nil || c.last != ref {
		c.last = ref
		c.data, err = c.objects.readChunk(ref, &c.buffers)
	}
	if err != nil && c.objects.ledger.Purged(c.doc) {
		err = ErrPurged
	}
	return c.data, err
}

// ReadAt implements io.ReaderAt.
func (c *Chunked) ReadAt(p []byte, offset int64) (done int, err error) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if offset < 0 {
		return 0, unix.EINVAL
	}
	if err := c.load(); err != nil {
		return 0, err
	}
	for l := c.layout; done < len(p); {
		at := offset + int64(done)
		if at >= l.size() {
			return done, io.EOF
		}
		i := l.at(at)
		piece := p[done:][:min(int64(len(p)-done), l.starts[i+1]-at)]
		if l.list[i].IsHole() {
			clear(piece)
		} else {
			data, err := c.bytesOf(l.list[i])
			if err != nil {
				return done, err
			}
			copy(piece, data[at-l.starts[i]:])
		}
		done += len(piece)
	}
	return done, nil
}

// CopyTo is disk.Copy of the version. Its zeros become holes.
func (c *Chunked) CopyTo(f disk.File) error {
	c.mu.Lock()
	defer c.mu.Unlock()
	if err := c.load(); err != nil {
		return err
	}
	for i, ref := range c.layout.list {
		if ref.IsHole() {
			continue
		}
		data, err := c.bytesOf(ref)
		if err == nil {
			err = writeSparsely(f, data, c.layout.starts[i])
		}
		if err != nil {
			return err
		}
	}
	if err := f.Truncate(c.layout.size()); err != nil {
		return err
	}
	return disk.FinishCopy(f, c.File)
}

// writeSparsely writes data at an offset, but for the pages that are all zeros.
func writeSparsely(f disk.File, data []byte, offset int64) error {
	const page = 4096
	write := func(from, to int) (err error) {
		if from < to {
			_, err = f.WriteAt(data[from:to], offset+int64(from))
		}
		return err
	}
	start := 0 // of what is yet to be written
	for at := 0; at < len(data); {
		end := min(len(data), at+int(page-(offset+int64(at))%page))
		if chunk.AllZero(data[at:end]) {
			if err := write(start, at); err != nil {
				return err
			}
			start = end
		}
		at = end
	}
	return write(start, len(data))
}

// readers counts who relies on each document's chunks, so that it is not sent away.
type readers struct {
	mu     sync.Mutex
	counts map[ledger.DocID]int
}

func (r *readers) add(doc ledger.DocID) (release func()) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.counts == nil {
		r.counts = map[ledger.DocID]int{}
	}
	r.counts[doc]++
	return sync.OnceFunc(func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.counts[doc]--
		if r.counts[doc] == 0 {
			delete(r.counts, doc)
		}
	})
}

func (r *readers) has(doc ledger.DocID) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.counts[doc] > 0
}
