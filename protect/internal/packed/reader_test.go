package packed_test

import (
	"bytes"
	"testing"

	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/packed"
	parts "mopsfs/protect/internal/testparts"
)

func TestUnreadableSectorCostsOnlyItsPieces(t *testing.T) {
	b := &parts.OneObject{Data: parts.RandomBytes(20000), BadSector: 8192}
	var pieces []packed.Piece
	for offset := int64(0); offset < 20000; offset += 2000 {
		pieces = append(pieces, packed.Piece{Offset: offset, Length: 2000})
	}
	reader := packed.NewReader(t.Context(), b)
	for i, p := range pieces {
		got, err := reader.Stored(pieces[i:])
		if hit := i >= 4 && i <= 6; layout.IsLoss(err) != hit || !hit && !bytes.Equal(got, b.Data[p.Offset:p.End()]) {
			t.Errorf("piece %d: %d bytes, %v", i, len(got), err)
		}
	}
}
