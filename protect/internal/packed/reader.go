package packed

import (
	"context"
	"errors"
	"fmt"
	"io"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// ErrCutShort means that a pack ends before a piece does.
var ErrCutShort = fmt.Errorf("its object is cut short: %w", evidence.ErrChanged)

// A Reader reads pieces, and those that lie end to end with one request.
type Reader struct {
	ctx    context.Context
	bucket remote.Bucket

	stream  io.ReadCloser
	pack    ledger.PackID
	at, end int64
}

// NewReader returns a reader of the packs in a bucket. It must be closed.
func NewReader(ctx context.Context, b remote.Bucket) *Reader { return &Reader{ctx: ctx, bucket: b} }

// read returns the stored bytes of the first of pieces. The others are wanted next.
func (r *Reader) read(pieces []Piece) (stored []byte, err error) {
	first := pieces[0]
	if r.stream != nil && r.pack == first.Pack && r.at == first.Offset && first.End() <= r.end {
		stored, err := r.next(first.Length)
		if err == nil { // else it may only have been left waiting for too long
			return stored, nil
		}
	}
	r.Close()
	r.pack, r.at, r.end = first.Pack, first.Offset, first.Offset
	for _, p := range pieces {
		if !p.isHole() && (p.Pack != r.pack || p.Offset != r.end) {
			break
		}
		r.end += p.Length
	}
	stream, err := r.bucket.Get(r.ctx, layout.PackKey(r.pack), r.at, r.end-r.at)
	if err != nil {
		return nil, err
	}
	r.stream = stream
	return r.next(first.Length)
}

func (r *Reader) next(length int64) ([]byte, error) {
	stored, err := layout.ReadUpTo(r.stream, length)
	r.at += length
	if err == nil && int64(len(stored)) < length {
		err = ErrCutShort
	}
	if err != nil {
		r.Close()
	}
	return stored, err
}

// Close ends the request that is under way, if any.
func (r *Reader) Close() {
	if r.stream != nil {
		_ = r.stream.Close() // what was read is checked
	}
	r.stream = nil
}

// decode returns the bytes of a chunk, or evidence.ErrChanged.
func decode(buffer, stored []byte, p Piece) ([]byte, error) {
	data, err := chunk.Decode(buffer, stored, p.Ref)
	if errors.Is(err, chunk.ErrDamaged) {
		err = evidence.ErrChanged
	}
	return data, err
}

// ReadChecked reads and checks the first of pieces. One that is larger than a pack of
// today is not returned.
func (c Catalog) ReadChecked(reader *Reader, pieces []Piece) (stored []byte, err error) {
	p := pieces[0]
	content := evidence.Content(func() (io.ReadCloser, error) {
		return reader.bucket.Get(reader.ctx, layout.PackKey(p.Pack), p.Offset, p.Length)
	})
	if p.Length <= layout.PackSize {
		stored, err = reader.read(pieces)
		if err != nil {
			return stored, err
		}
		content = evidence.Bytes(stored)
	}
	if p.Number != 0 {
		_, err := decode(nil, stored, p)
		return stored, err
	}
	doc, err := c.ledger.Document(p.Doc)
	if errors.Is(err, ledger.ErrLost) {
		return stored, nil // nothing says what it should be
	} else if err != nil {
		return nil, errors.New(err.Error()) // the store's bad sector is no loss of the replica's
	}
	return stored, doc.Matches(content)
}
