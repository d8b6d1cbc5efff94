// Package packed finds documents in the packs of a replica, and reads them.
//
// A pack is a row of pieces with nothing between them: small documents whole, and
// the chunks of large ones. Only the journal says where a [Piece] lies, and a
// [Catalog] asks it. [Damage] is the list of pieces that were not found there.
// Nothing here writes to a replica.
package packed

import (
	"cmp"
	"slices"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/ledger"
)

// A Piece is a stretch of a pack: a whole document, or else a chunk.
type Piece struct {
	Pack           ledger.PackID
	Offset, Length int64

	Doc    ledger.DocID
	Number ledger.ChunkNumber
	Ref    chunk.Ref
}

// End returns the offset after the piece.
func (p Piece) End() int64 { return p.Offset + p.Length }

// isHole reports whether p stands for zeros in a document, which lie in no pack.
func (p Piece) isHole() bool { return p.Length == 0 }

func wholePiece(c ledger.Copy) Piece {
	return Piece{Pack: c.Pack, Offset: c.Offset, Length: c.Size, Doc: c.Doc}
}

// ChunkPiece returns the piece that a chunk is.
func ChunkPiece(c ledger.Chunk) Piece {
	return Piece{Pack: c.Pack, Offset: c.Offset, Length: c.Stored, Number: c.Number, Ref: chunk.Ref{ID: c.Sum, Size: c.Size}}
}

// unknownChunk is a chunk whose record the journal has lost. No replica has its pack.
func unknownChunk(n ledger.ChunkNumber) Piece { return Piece{Length: 1, Number: n} }

// A Catalog is what a store's journal says of the packs of one replica.
type Catalog struct {
	ledger  *ledger.Ledger
	replica ledger.ReplicaID
}

// CatalogOf returns the catalog of a replica.
func CatalogOf(l *ledger.Ledger, r ledger.ReplicaID) Catalog { return Catalog{l, r} }

// Pieces returns what a copy is made of, in order.
func (c Catalog) Pieces(copy ledger.Copy) (pieces []Piece, err error) {
	if copy.Size == 0 {
		return nil, nil
	} else if !copy.Cut() {
		return []Piece{wholePiece(copy)}, nil
	}
	runs, err := c.ledger.Runs(copy)
	for _, run := range runs {
		if run.First == 0 {
			pieces = append(pieces, Piece{Ref: chunk.Ref{Size: run.Count}})
			continue
		}
		for n := run.First; n < run.End(); n++ {
			stored, ok := c.ledger.Chunk(c.replica, n)
			if !ok {
				return append(pieces, unknownChunk(n)), c.ledger.Err()
			}
			pieces = append(pieces, ChunkPiece(stored))
		}
	}
	return pieces, err
}

// InPlace reports whether the journal still has a piece where it was.
func (c Catalog) InPlace(p Piece) bool {
	if p.Number != 0 {
		now, ok := c.ledger.Chunk(c.replica, p.Number)
		return ok && ChunkPiece(now) == p
	}
	now, ok := c.ledger.Copy(c.replica, p.Doc)
	return ok && wholePiece(now) == p
}

// An Inventory is what a replica should hold, by the journal: the documents that
// are not purged.
type Inventory struct {
	ledger  *ledger.Ledger
	replica ledger.ReplicaID
	purged  map[ledger.DocID]bool
	cut     map[ledger.DocID][]ledger.Run
	needed  []ledger.Run // the chunks of those, sorted and apart
}

// Inventory works out what the replica should hold now.
func (c Catalog) Inventory() (*Inventory, error) {
	in := &Inventory{ledger: c.ledger, replica: c.replica, purged: map[ledger.DocID]bool{}, cut: map[ledger.DocID][]ledger.Run{}}
	for _, doc := range c.ledger.AllPurged() {
		in.purged[doc] = true
	}
	var copies []ledger.Copy
	c.ledger.Copies(c.replica, func(copy ledger.Copy) {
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

// Walk passes visit each piece that is needed, and returns the chunks that are
// not. Visit must not use the ledger.
func (in *Inventory) Walk(visit func(Piece)) (unneeded []ledger.ChunkNumber, err error) {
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
		visit(ChunkPiece(c))
		next = c.Number + 1
	})
	reach(^ledger.ChunkNumber(0))
	return unneeded, in.ledger.Err()
}

// Packs returns the needed pieces of the chosen packs, each pack's in order.
func (in *Inventory) Packs(chosen func(ledger.PackID) bool) (map[ledger.PackID][]Piece, error) {
	packs := map[ledger.PackID][]Piece{}
	_, err := in.Walk(func(p Piece) {
		if chosen(p.Pack) {
			packs[p.Pack] = append(packs[p.Pack], p)
		}
	})
	for _, pieces := range packs {
		slices.SortFunc(pieces, func(a, b Piece) int { return cmp.Compare(a.Offset, b.Offset) })
	}
	return packs, err
}

// Users returns the documents that need a piece which matches.
func (in *Inventory) Users(match func(Piece) bool) (map[ledger.DocID]bool, error) {
	docs := map[ledger.DocID]bool{}
	var numbers []ledger.ChunkNumber // Walk passes them in order
	_, err := in.Walk(func(p Piece) {
		switch {
		case !match(p):
		case p.Number == 0:
			docs[p.Doc] = true
		default:
			numbers = append(numbers, p.Number)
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
