package packed

import (
	"context"
	"io"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// An Assembler puts a large document together, and checks each chunk.
type Assembler struct {
	catalog Catalog
	from    Reader
	pieces  []Piece

	discard int64  // bytes to leave out of the next piece
	zeros   int64  // left of a hole
	data    []byte // left of a chunk
	buffer  []byte
}

// Assemble returns a reader of a copy that is made of chunks.
func (c Catalog) Assemble(ctx context.Context, b remote.Bucket, copy ledger.Copy) (io.ReadCloser, error) {
	pieces, err := c.Pieces(copy)
	if err != nil {
		return nil, err
	}
	return &Assembler{catalog: c, from: Reader{ctx: ctx, bucket: b}, pieces: pieces}, nil
}

// Skip leaves out the first n bytes, without reading the chunks that they fill.
func (r *Assembler) Skip(n int64) {
	for len(r.pieces) > 0 && r.pieces[0].Ref.Size > 0 && r.pieces[0].Ref.Size <= n {
		n, r.pieces = n-r.pieces[0].Ref.Size, r.pieces[1:]
	}
	r.discard = n
}

func (r *Assembler) Read(p []byte) (int, error) {
	for r.zeros == 0 && len(r.data) == 0 {
		if len(r.pieces) == 0 {
			return 0, io.EOF
		}
		if err := r.load(); err != nil {
			return 0, err
		}
		r.pieces, r.discard = r.pieces[1:], 0
	}
	if r.zeros > 0 {
		n := int(min(r.zeros, int64(len(p))))
		clear(p[:n])
		r.zeros -= int64(n)
		return n, nil
	}
	n := copy(p, r.data)
	r.data = r.data[n:]
	return n, nil
}

func (r *Assembler) load() error {
	p := r.pieces[0]
	if p.isHole() {
		r.zeros = p.Ref.Size - r.discard
		return nil
	} else if p.Length > chunk.MaxEncoded {
		return evidence.ErrChanged
	}
	stored, err := r.from.read(r.pieces)
	if layout.IsLoss(err) {
		now, ok := r.catalog.ledger.Chunk(r.catalog.replica, p.Number)
		if ok && ChunkPiece(now) != p { // a purge has moved it meanwhile
			stored, err = r.from.read([]Piece{ChunkPiece(now)})
		}
	}
	if err == nil {
		r.buffer, err = decode(r.buffer, stored, p)
	}
	if err == nil {
		r.data = r.buffer[r.discard:]
	}
	return err
}

func (r *Assembler) Close() error {
	r.from.Close()
	return nil
}
