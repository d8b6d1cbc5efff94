package packed_test

import (
	"io"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
	"mopsfs/protect/internal/schema"
	parts "mopsfs/protect/internal/testparts"
)

var replica, smallPack, chunkPack = ledger.ReplicaID{1}, ledger.PackID{2}, ledger.PackID{3}

// A shipped is a store whose journal has a small document in one pack, and in
// another the chunks 1 to 3. A large document is chunk 1, a hole and chunk 2.
type shipped struct {
	*parts.Store
	packed.Catalog
	small, large ledger.Copy
	chunks       *parts.OneObject
}

const largeText = "first\x00\x00\x00second"

func ship(t *testing.T) *shipped {
	t.Parallel()
	s := &shipped{Store: parts.InMemory(t, faulty.Local), chunks: new(parts.OneObject)}
	small, large := s.Save("small", "text"), s.Save("large", largeText)
	cut := schema.CutCopy{Copy: ledger.Copy{Doc: large, Size: int64(len(largeText))}, Runs: []ledger.Run{{First: 1, Count: 1}, {Count: 3}, {First: 2, Count: 1}}}
	shipment := ledger.Shipment{
		Replica: replica, Pack: smallPack, Copies: []ledger.Copy{{Doc: small, Size: 4}},
		Large: schema.ChunkShipment{Pack: chunkPack, Copies: []schema.CutCopy{cut}},
	}
	for i, text := range []string{"first", "second", "unneeded"} {
		stored := chunk.Encode(nil, []byte(text))
		s.chunks.Data = append(s.chunks.Data, stored...)
		c := ledger.Chunk{Number: ledger.ChunkNumber(i + 1), Sum: chunk.Sum([]byte(text)), Size: int64(len(text)), Stored: int64(len(stored))}
		shipment.Large.Chunks = append(shipment.Large.Chunks, c)
	}
	parts.Must(t, s.Ledger.Ship(&shipment))
	s.Catalog = packed.CatalogOf(s.Ledger, replica)
	s.small, _ = s.Ledger.Copy(replica, small)
	s.large, _ = s.Ledger.Copy(replica, large)
	return s
}

func (s *shipped) assemble(t *testing.T, skip int64) (string, error) {
	r, err := s.Assemble(t.Context(), s.chunks, s.large)
	parts.Must(t, err)
	r.(*packed.Assembler).Skip(skip)
	data, err := io.ReadAll(r)
	parts.Must(t, r.Close())
	return string(data), err
}

func TestAssemblyFromAnyOffsetAndNeverOfWrongBytes(t *testing.T) {
	s := ship(t)
	for skip := range len(largeText) + 1 {
		got, err := s.assemble(t, int64(skip))
		parts.Must(t, err)
		parts.Equal(t, "the rest", got, largeText[skip:])
	}
	second, _ := s.Ledger.Chunk(replica, 2)
	last := second.Offset + second.Stored - 1
	s.chunks.Data[last]++
	got, err := s.assemble(t, 0)
	parts.Is(t, err, evidence.ErrChanged)
	parts.Equal(t, "what comes before the damage", got, largeText[:8])
	s.chunks.Data = s.chunks.Data[:last]
	_, err = s.assemble(t, 0)
	parts.Is(t, err, packed.ErrCutShort)
}

func TestPiecesAreCheckedAgainstTheJournal(t *testing.T) {
	s := ship(t)
	read := func(c ledger.Copy, pack []byte) error {
		pieces, err := s.Pieces(c)
		parts.Must(t, err)
		moved := pieces[0]
		moved.Offset++
		parts.Equal(t, "in place", []bool{s.InPlace(pieces[0]), s.InPlace(moved)}, []bool{true, false})
		reader := packed.NewReader(t.Context(), &parts.OneObject{Data: pack})
		defer reader.Close()
		_, err = s.ReadChecked(reader, pieces)
		return err
	}
	parts.Must(t, read(s.small, []byte("text")))
	parts.Must(t, read(s.large, s.chunks.Data))
	parts.Is(t, read(s.small, []byte("tex")), packed.ErrCutShort)
	parts.Is(t, read(s.small, []byte("next")), evidence.ErrChanged)
	parts.Is(t, read(s.large, make([]byte, 100)), evidence.ErrChanged)
}

func TestInventoryTellsWhatIsNeededAndByWhom(t *testing.T) {
	s := ship(t)
	in, err := s.Inventory()
	parts.Must(t, err)
	unneeded, err := in.Walk(func(packed.Piece) {})
	parts.Must(t, err)
	parts.Equal(t, "unneeded", unneeded, []ledger.ChunkNumber{3})
	pieces, err := s.Pieces(s.large)
	parts.Must(t, err)
	packs, err := in.Packs(func(id ledger.PackID) bool { return id == chunkPack })
	parts.Must(t, err)
	parts.Equal(t, "the packs", packs, map[ledger.PackID][]packed.Piece{chunkPack: {pieces[0], pieces[2]}})

	parts.Must(t, s.Ledger.Ship(&ledger.Shipment{Replica: replica, Large: schema.ChunkShipment{Dropped: []ledger.ChunkNumber{2}}}))
	for pack, doc := range map[ledger.PackID]ledger.DocID{smallPack: s.small.Doc, chunkPack: s.large.Doc, {}: s.large.Doc} { // a lost chunk is in no pack
		users, err := in.Users(func(p packed.Piece) bool { return p.Pack == pack })
		parts.Must(t, err)
		parts.Equal(t, "the users of "+pack.String(), users, map[ledger.DocID]bool{doc: true})
	}
}

func TestDamageIsMarkedAndCleared(t *testing.T) {
	pieces := []packed.Piece{{Pack: smallPack, Length: 10}, {Pack: smallPack, Offset: 10, Length: 10}, {Pack: smallPack, Offset: 20, Length: 10}}
	hits := func(d packed.Damage) []bool { return []bool{d.Hits(pieces[0]), d.Hits(pieces[1]), d.Hits(pieces[2])} }
	parts.Equal(t, "cut off", hits(packed.Damage{Short: map[string]int64{smallPack.String(): 20}}), []bool{false, false, true})
	var d packed.Damage
	d.Mark(smallPack, pieces, []int64{20, 0})
	earlier := d
	d.Mark(smallPack, pieces[:2], []int64{10})
	parts.Equal(t, "after reading two again", hits(d), []bool{false, true, true})
	parts.Equal(t, "an earlier copy", hits(earlier), []bool{true, false, true})
	d.Mark(smallPack, pieces, nil)
	parts.Equal(t, "any is left", d.InPacks(), false)
}
