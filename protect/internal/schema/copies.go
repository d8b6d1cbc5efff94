package schema

import (
	"encoding/hex"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// A PackID names an object of a replica that holds documents, one after another.
type PackID [16]byte

func (id PackID) String() string { return hex.EncodeToString(id[:]) }

// A ReplicaID tells one replica from another, wherever it is moved.
type ReplicaID [8]byte

// A Copy is a document in a pack, with what a clone needs besides its bytes.
type Copy struct {
	Doc            DocID
	Size           int64
	Mode, UID, GID uint32
	Modified       uint64 // nanoseconds since 1970, in two's complement

	// These are set by the ledger.
	Pack     PackID
	Offset   int64
	Recorded journal.Position
}

func (v *Copy) codeOwn(c *wire.Codec) {
	wire.Array(c, v.Doc[:])
	wire.Number(c, &v.Size)
	wire.Number(c, &v.Mode)
	wire.Number(c, &v.UID)
	wire.Number(c, &v.GID)
	wire.Number(c, &v.Modified)
}

// Code implements wire.Coder.
func (v *Copy) Code(c *wire.Codec) {
	v.codeOwn(c)
	wire.Array(c, v.Pack[:])
	wire.Number(c, &v.Offset)
	wire.Number(c, &v.Recorded)
}

// A Shipment records what was done to a replica.
type Shipment struct {
	Replica ReplicaID
	Pack    PackID // zero if none was made
	Copies  []Copy
	// Through is where in the journal the documents start that are still to go.
	// Zero leaves that as it was.
	Through journal.Position
	Skipped []DocID // before Through, and not as attested when their turn came
	Erased  []DocID // no longer in the replica

	Large ChunkShipment // has records of its own
}

// Empty reports whether there is nothing to record.
func (s *Shipment) Empty() bool {
	return len(s.Copies)+len(s.Skipped)+len(s.Erased)+len(s.Large.Chunks)+len(s.Large.Dropped)+len(s.Large.Copies) == 0 && s.Through == 0
}

// Code implements wire.Coder.
func (s *Shipment) Code(c *wire.Codec) {
	docs := func(c *wire.Codec, id *DocID) { wire.Array(c, id[:]) }
	wire.Array(c, s.Replica[:])
	wire.Array(c, s.Pack[:])
	wire.List(c, &s.Copies, func(c *wire.Codec, v *Copy) { v.codeOwn(c) })
	wire.Number(c, &s.Through)
	wire.List(c, &s.Skipped, docs)
	wire.List(c, &s.Erased, docs)
}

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

// A ChunksRecord is a ChunkShipment without its copies.
type ChunksRecord struct {
	Replica ReplicaID
	ChunkShipment
}

// Code implements wire.Coder.
func (r *ChunksRecord) Code(c *wire.Codec) {
	wire.Array(c, r.Replica[:])
	wire.Array(c, r.Pack[:])
	wire.List(c, &r.Chunks, func(c *wire.Codec, v *Chunk) { v.codeOwn(c) })
	wire.List(c, &r.Dropped, wire.Number)
}

// A CutCopyRecord is one of the copies of a ChunkShipment.
type CutCopyRecord struct {
	Replica ReplicaID
	CutCopy
}

// Code implements wire.Coder.
func (r *CutCopyRecord) Code(c *wire.Codec) {
	wire.Array(c, r.Replica[:])
	r.codeOwn(c)
	wire.List(c, &r.Runs, func(c *wire.Codec, v *Run) {
		wire.Number(c, &v.First)
		wire.Number(c, &v.Count)
	})
}
