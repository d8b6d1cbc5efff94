package ledger

import (
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// The records of large documents in a replica.
const (
	typeChunks  journal.Type = 12
	typeCutCopy journal.Type = 13
)

func chunkRecords(s *ChunkShipment, to ReplicaID) (records []journal.Record) {
	if len(s.Chunks)+len(s.Dropped) > 0 {
		records = append(records, journal.Record{Type: typeChunks, Payload: wire.Encode(&schema.ChunksRecord{Replica: to, ChunkShipment: *s})})
	}
	for _, c := range s.Copies {
		records = append(records, journal.Record{Type: typeCutCopy, Payload: wire.Encode(&schema.CutCopyRecord{Replica: to, CutCopy: c})})
	}
	return records
}

func (a *applier) chunks(r *schema.ChunksRecord) {
	var offset int64
	for _, c := range r.Chunks {
		c.Pack, c.Offset = r.Pack, offset
		offset += c.Stored
		a.set(key(keyReplicaChunk, r.Replica[:], number(c.Number)), &c)
		a.set(key(keyChunkNumber, r.Replica[:], c.Sum[:]), &c.Number)
	}
	for _, n := range r.Dropped {
		a.fail(a.batch.Delete(key(keyReplicaChunk, r.Replica[:], number(n))))
	}
}

// cutCopy indexes where the runs are, since they have no bound.
func (a *applier) cutCopy(r *schema.CutCopyRecord, at journal.Position) {
	r.Recorded = at
	a.set(key(keyCopy, r.Replica[:], r.Doc[:]), &r.Copy)
	a.fail(a.batch.Delete(key(keySkipped, r.Replica[:], r.Doc[:])))
}

// Runs returns what a copy that is Cut is made of.
func (l *Ledger) Runs(c Copy) ([]Run, error) {
	var r schema.CutCopyRecord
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
