package ledger

import (
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// The records of large documents in a replica.
const (
	typeChunks  journal.Type = 12
	typeCutCopy journal.Type = 13
)

// A ChunkNumber names a chunk of one replica for life, in whichever pack it lies.
// Chunks that go up together have consecutive numbers, so that the list of a
// document's chunks is a few runs.
type ChunkNumber uint64

// A Chunk is a piece of one or more large documents, in a pack.
type Chunk struct {
	Number ChunkNumber
	Sum    [32]byte // the SHA-256 of its bytes
	Size   int64
	Stored int64 // its size in the pack

	// These are set by the ledger.
	Pack   PackID
	Offset int64
}

func (v *Chunk) codeOwn(c *wire.Codec) {
	wire.Number(c, &v.Number)
	wire.Array(c, v.Sum[:])
	wire.Number(c, &v.Size)
	wire.Number(c, &v.Stored)
}

// Code implements wire.Coder.
func (v *Chunk) Code(c *wire.Codec) {
	v.codeOwn(c)
	wire.Array(c, v.Pack[:])
	wire.Number(c, &v.Offset)
}

// Code implements wire.Coder.
func (n *ChunkNumber) Code(c *wire.Codec) { wire.Number(c, n) }

// A Run is a stretch of a document: Count chunks with consecutive numbers, or if
// First is zero, Count bytes that are all zero.
type Run struct {
	First ChunkNumber
	Count int64
}

// End returns the number after the run's last chunk.
func (r Run) End() ChunkNumber { return r.First + ChunkNumber(r.Count) }

// A CutCopy is a document that a replica holds as chunks.
type CutCopy struct {
	Copy
	Runs []Run
}

// Cut reports whether a copy is made of chunks, and so lies in no pack of its own.
func (v Copy) Cut() bool { return v.Size > 0 && v.Pack == PackID{} }

// A ChunkShipment is the part of a Shipment that concerns large documents.
type ChunkShipment struct {
	Pack    PackID
	Chunks  []Chunk       // end to end in Pack. One that has been in another has moved
	Dropped []ChunkNumber // no document needs them any more
	Copies  []CutCopy
}

type chunksRecord struct {
	replica ReplicaID
	ChunkShipment
}

func (r *chunksRecord) Code(c *wire.Codec) {
	wire.Array(c, r.replica[:])
	wire.Array(c, r.Pack[:])
	wire.List(c, &r.Chunks, func(c *wire.Codec, v *Chunk) { v.codeOwn(c) })
	wire.List(c, &r.Dropped, wire.Number)
}

type cutCopyRecord struct {
	replica ReplicaID
	CutCopy
}

func (r *cutCopyRecord) Code(c *wire.Codec) {
	wire.Array(c, r.replica[:])
	r.codeOwn(c)
	wire.List(c, &r.Runs, func(c *wire.Codec, v *Run) {
		wire.Number(c, &v.First)
		wire.Number(c, &v.Count)
	})
}

func (s *ChunkShipment) records(to ReplicaID) (records []journal.Record) {
	if len(s.Chunks)+len(s.Dropped) > 0 {
		records = append(records, journal.Record{Type: typeChunks, Payload: wire.Encode(&chunksRecord{to, *s})})
	}
	for _, c := range s.Copies {
		records = append(records, journal.Record{Type: typeCutCopy, Payload: wire.Encode(&cutCopyRecord{to, c})})
	}
	return records
}

func (a *applier) chunks(r *chunksRecord) {
	var offset int64
	for _, c := range r.Chunks {
		c.Pack, c.Offset = r.Pack, offset
		offset += c.Stored
		a.set(key(keyReplicaChunk, r.replica[:], number(c.Number)), &c)
		a.set(key(keyChunkNumber, r.replica[:], c.Sum[:]), &c.Number)
	}
	for _, n := range r.Dropped {
		a.fail(a.batch.Delete(key(keyReplicaChunk, r.replica[:], number(n))))
	}
}

// cutCopy indexes where the runs are, since they have no bound.
func (a *applier) cutCopy(r *cutCopyRecord, at journal.Position) {
	r.Recorded = at
	a.set(key(keyCopy, r.replica[:], r.Doc[:]), &r.Copy)
	a.fail(a.batch.Delete(key(keySkipped, r.replica[:], r.Doc[:])))
}

// Runs returns what a copy that is Cut is made of.
func (l *Ledger) Runs(c Copy) ([]Run, error) {
	var r cutCopyRecord
	_, err := l.read(c.Recorded, &r, typeCutCopy)
	return r.Runs, err
}

// Chunk returns where a replica has a chunk.
func (l *Ledger) Chunk(r ReplicaID, n ChunkNumber) (c Chunk, ok bool) {
	ok = l.get(key(keyReplicaChunk, r[:], number(n)), &c)
	return c, ok
}

// FindChunk returns the chunk of a replica whose bytes have the given SHA-256.
func (l *Ledger) FindChunk(r ReplicaID, sum [32]byte) (Chunk, bool) {
	var n ChunkNumber
	if !l.get(key(keyChunkNumber, r[:], sum[:]), &n) {
		return Chunk{}, false
	}
	return l.Chunk(r, n)
}

// Chunks passes visit the chunks of a replica, by number. It must not use the ledger.
func (l *Ledger) Chunks(r ReplicaID, visit func(Chunk)) {
	l.each(key(keyReplicaChunk, r[:]), func(_, value []byte) error {
		var c Chunk
		err := wire.Decode(value, &c)
		visit(c)
		return err
	})
}

// Owners returns the replicas that any of the given packs went to.
func (l *Ledger) Owners(packs map[PackID]int64) map[ReplicaID]bool {
	owners := map[ReplicaID]bool{}
	scan := func(kind byte, record wire.Coder, pack *PackID) {
		l.each(key(kind), func(rest, value []byte) error {
			err := wire.Decode(value, record)
			if _, ok := packs[*pack]; ok {
				owners[ReplicaID(rest)] = true
			}
			return err
		})
	}
	copy, chunk := new(Copy), new(Chunk)
	scan(keyCopy, copy, &copy.Pack)
	scan(keyReplicaChunk, chunk, &chunk.Pack)
	return owners
}
