package replica

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

func packKey(id ledger.PackID) string { return path.Join(packsFolder, id.String()) }

// listPacks returns the size of each pack in a bucket.
func listPacks(ctx context.Context, b remote.Bucket) (map[ledger.PackID]int64, error) {
	listed, err := b.List(ctx, packsFolder, "")
	sizes := map[ledger.PackID]int64{}
	for _, o := range listed {
		id, _ := hex.DecodeString(path.Base(o.Key))
		if len(id) == len(ledger.PackID{}) && o.Key == packKey(ledger.PackID(id)) {
			sizes[ledger.PackID(id)] = o.Size
		}
	}
	return sizes, err
}

// A piece is a stretch of a pack: a whole document, or else a chunk.
type piece struct {
	pack           ledger.PackID
	offset, length int64

	doc    ledger.DocID
	number ledger.ChunkNumber
	ref    chunk.Ref
}

func (p piece) end() int64 { return p.offset + p.length }

// isHole reports whether p stands for zeros in a document, which lie in no pack.
func (p piece) isHole() bool { return p.length == 0 }

func wholePiece(c ledger.Copy) piece {
	return piece{pack: c.Pack, offset: c.Offset, length: c.Size, doc: c.Doc}
}

func chunkPiece(c ledger.Chunk) piece {
	return piece{pack: c.Pack, offset: c.Offset, length: c.Stored, number: c.Number, ref: chunk.Ref{ID: c.Sum, Size: c.Size}}
}

// unknownChunk is a chunk whose record the journal has lost. No replica has its pack.
func unknownChunk(n ledger.ChunkNumber) piece { return piece{length: 1, number: n} }

// piecesOf returns what a copy is made of, in order.
func (c *Copier) piecesOf(r *replica, copy ledger.Copy) (pieces []piece, err error) {
	if copy.Size == 0 {
		return nil, nil
	} else if !copy.Cut() {
		return []piece{wholePiece(copy)}, nil
	}
	runs, err := c.ledger.Runs(copy)
	for _, run := range runs {
		if run.First == 0 {
			pieces = append(pieces, piece{ref: chunk.Ref{Size: run.Count}})
			continue
		}
		for n := run.First; n < run.End(); n++ {
			stored, ok := c.ledger.Chunk(r.id, n)
			if !ok {
				return append(pieces, unknownChunk(n)), c.ledger.Err()
			}
			pieces = append(pieces, chunkPiece(stored))
		}
	}
	return pieces, err
}

// inPlace reports whether the journal still has a piece where it was.
func (c *Copier) inPlace(r *replica, p piece) bool {
	if p.number != 0 {
		now, ok := c.ledger.Chunk(r.id, p.number)
		return ok && chunkPiece(now) == p
	}
	now, ok := c.ledger.Copy(r.id, p.doc)
	return ok && wholePiece(now) == p
}

// An inventory is what a replica should hold, by the journal: the documents that
// are not purged.
type inventory struct {
	ledger  *ledger.Ledger
	replica ledger.ReplicaID
	purged  map[ledger.DocID]bool
	cut     map[ledger.DocID][]ledger.Run
	needed  []ledger.Run // the chunks of those, sorted and apart
}

func (c *Copier) inventory(r *replica) (*inventory, error) {
	in := &inventory{ledger: c.ledger, replica: r.id, purged: map[ledger.DocID]bool{}, cut: map[ledger.DocID][]ledger.Run{}}
	for _, doc := range c.ledger.AllPurged() {
		in.purged[doc] = true
	}
	var copies []ledger.Copy
	c.ledger.Copies(r.id, func(copy ledger.Copy) {
		if copy.Cut() && !in.purged[copy.Doc] {
			copies = append(copies, copy)
		}
	})
	var all []ledger.Run
	for _, copy := range copies {
		runs, err := c.ledger.Runs(copy)
		if err != nil {
			return nil, err
		}
		runs = slices.DeleteFunc(runs, func(run ledger.Run) bool { return run.First == 0 })
		in.cut[copy.Doc], all = runs, append(all, runs...)
	}
	slices.SortFunc(all, func(a, b ledger.Run) int { return cmp.Compare(a.First, b.First) })
	for _, run := range all {
		if last := len(in.needed) - 1; last >= 0 && run.First <= in.needed[last].End() {
			in.needed[last].Count = int64(max(run.End(), in.needed[last].End()) - in.needed[last].First)
		} else {
			in.needed = append(in.needed, run)
		}
	}
	return in, c.ledger.Err()
}

// walk passes visit each piece that is needed, and returns the chunks that are
// not. Visit must not use the ledger.
func (in *inventory) walk(visit func(piece)) (unneeded []ledger.ChunkNumber, err error) {
	in.ledger.Copies(in.replica, func(c ledger.Copy) {
		if c.Size > 0 && !c.Cut() && !in.purged[c.Doc] {
			visit(wholePiece(c))
		}
	})
	runs, next := in.needed, ledger.ChunkNumber(0)
	// reach passes the needed numbers below n, which no chunk has turned up for.
	reach := func(n ledger.ChunkNumber) {
		for ; len(runs) > 0; runs = runs[1:] {
			for next = max(next, runs[0].First); next < min(n, runs[0].End()); next++ {
				visit(unknownChunk(next))
			}
			if n < runs[0].End() {
				return
			}
		}
	}
	in.ledger.Chunks(in.replica, func(c ledger.Chunk) {
		reach(c.Number)
		if len(runs) == 0 || c.Number < runs[0].First {
			unneeded = append(unneeded, c.Number)
			return
		}
		visit(chunkPiece(c))
		next = c.Number + 1
	})
	reach(^ledger.ChunkNumber(0))
	return unneeded, in.ledger.Err()
}

// packs returns the needed pieces of the chosen packs, each pack's in order.
func (in *inventory) packs(chosen func(ledger.PackID) bool) (map[ledger.PackID][]piece, error) {
	packs := map[ledger.PackID][]piece{}
	_, err := in.walk(func(p piece) {
		if chosen(p.pack) {
			packs[p.pack] = append(packs[p.pack], p)
		}
	})
	for _, pieces := range packs {
		slices.SortFunc(pieces, func(a, b piece) int { return cmp.Compare(a.offset, b.offset) })
	}
	return packs, err
}

// users returns the documents that need a piece which matches.
func (in *inventory) users(match func(piece) bool) (map[ledger.DocID]bool, error) {
	docs := map[ledger.DocID]bool{}
	var numbers []ledger.ChunkNumber // walk passes them in order
	_, err := in.walk(func(p piece) {
		switch {
		case !match(p):
		case p.number == 0:
			docs[p.doc] = true
		default:
			numbers = append(numbers, p.number)
		}
	})
	for doc, runs := range in.cut {
		for _, run := range runs {
			i, _ := slices.BinarySearch(numbers, run.First)
			if i < len(numbers) && numbers[i] < run.End() {
				docs[doc] = true
			}
		}
	}
	return docs, err
}

var errCutShort = fmt.Errorf("its object is cut short: %w", evidence.ErrChanged)

// A pieceReader reads pieces, and those that lie end to end with one request.
type pieceReader struct {
	ctx    context.Context
	bucket remote.Bucket

	stream  io.ReadCloser
	pack    ledger.PackID
	at, end int64
}

// read returns the stored bytes of the first of pieces. The others are wanted next.
func (r *pieceReader) read(pieces []piece) (stored []byte, err error) {
	first := pieces[0]
	if r.stream != nil && r.pack == first.pack && r.at == first.offset && first.end() <= r.end {
		stored, err := r.next(first.length)
		if err == nil { // else it may only have been left waiting for too long
			return stored, nil
		}
	}
	r.close()
	r.pack, r.at, r.end = first.pack, first.offset, first.offset
	for _, p := range pieces {
		if !p.isHole() && (p.pack != r.pack || p.offset != r.end) {
			break
		}
		r.end += p.length
	}
	stream, err := r.bucket.Get(r.ctx, packKey(r.pack), r.at, r.end-r.at)
	if err != nil {
		return nil, err
	}
	r.stream = stream
	return r.next(first.length)
}

func (r *pieceReader) next(length int64) ([]byte, error) {
	stored, err := readUpTo(r.stream, length)
	r.at += length
	if err == nil && int64(len(stored)) < length {
		err = errCutShort
	}
	if err != nil {
		r.close()
	}
	return stored, err
}

func (r *pieceReader) close() {
	if r.stream != nil {
		_ = r.stream.Close() // what was read is checked
	}
	r.stream = nil
}

// decode returns the bytes of a chunk, or evidence.ErrChanged.
func decode(buffer, stored []byte, p piece) ([]byte, error) {
	data, err := chunk.Decode(buffer, stored, p.ref)
	if errors.Is(err, chunk.ErrDamaged) {
		err = evidence.ErrChanged
	}
	return data, err
}
