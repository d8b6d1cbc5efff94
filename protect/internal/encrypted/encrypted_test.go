package encrypted_test

import (
	"bytes"
	"math/rand/v2"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/protect/internal/encrypted"
	"mopsfs/protect/internal/layout"
	parts "mopsfs/protect/internal/testparts"
)

func TestEncryptedRangesAreRightAndCheap(t *testing.T) {
	const frameSize, frameContent = 16384, 16203 // as docs/store-format.md has them
	home, err := ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now})
	parts.Must(t, err)
	parts.Must(t, home.UpdateFile("stores/key", func([]byte) ([]byte, error) { return parts.RandomBytes(26), nil }))
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int64{1, frameContent - 1, frameContent, frameContent + 1, 5*frameContent + 7} {
		raw, data := new(parts.OneObject), parts.RandomBytes(int(size))
		b := encrypted.New(raw, home, "")
		parts.Must(t, layout.Put(t.Context(), b, "", data))
		listed, err := b.List(t.Context(), "", "")
		if err != nil || listed[0].Size != size {
			t.Errorf("an object of %d bytes is listed as %v, %v", size, listed, err)
		}
		for range 20 {
			offset, length := random.Int64N(size), 1+random.Int64N(size)
			raw.Asked = 0
			got, err := layout.ReadRange(t.Context(), b, "", offset, length)
			if err != nil || !bytes.Equal(got, data[offset:min(offset+length, size)]) || raw.Asked > length+3*frameSize {
				t.Fatalf("%d bytes at %d of %d: got %d, asked for %d, %v", length, offset, size, len(got), raw.Asked, err)
			}
		}
	}
}
