package chunk

import (
	"bytes"
	"errors"
	"io"
	"math/rand/v2"
	"slices"
	"testing"
	"testing/iotest"
)

func random(size int) []byte {
	b := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(b)
	return b
}

// store cuts data into chunks, checks that it comes back from them, and returns
// how many bytes that has added.
func store(t *testing.T, chunks map[ID][]byte, data []byte) (added int) {
	t.Helper()
	list, err := Cut(bytes.NewReader(data), func(r Ref, data []byte) error {
		if chunks[r.ID] == nil {
			chunks[r.ID] = Encode(nil, data)
			added += len(chunks[r.ID])
		}
		return nil
	})
	if err != nil {
		t.Fatal(err)
	}
	list, err = DecodeList(list.Encode([]byte("a")), []byte("a"))
	var back []byte
	for i := 0; err == nil && i < len(list); i++ {
		piece := make([]byte, list[i].Size)
		if !list[i].IsHole() {
			piece, err = Decode(piece, chunks[list[i].ID], list[i])
		}
		back = append(back, piece...)
	}
	if err != nil || !bytes.Equal(back, data) {
		t.Fatalf("%d bytes came back as %d others: %v", len(data), len(back), err)
	}
	return added
}

func TestAVersionCostsWhatChanged(t *testing.T) {
	if !polynomial.Irreducible() {
		t.Fatal("the polynomial is reducible")
	}
	chunks, data := map[ID][]byte{}, random(4<<20)
	for _, c := range []struct {
		name string
		data []byte
		most int
	}{
		{"nothing", nil, 0},
		{"a first version", data, len(data) + 2<<10},
		{"an append", slices.Concat(data, []byte("more")), tailSize + 100},
		{"an insertion", slices.Concat(data[:1<<20], []byte("more"), data[1<<20:]), MaxSize / 2},
		{"zeros", make([]byte, 8<<20), 0},
		{"zeros around a byte", slices.Concat(make([]byte, 3<<20), []byte{1}, make([]byte, 3<<20)), 100},
		{"text", bytes.Repeat([]byte("the same line again\n"), 1<<17), 20 << 10},
	} {
		if added := store(t, chunks, c.data); added > c.most {
			t.Errorf("%s took %d bytes, more than %d", c.name, added, c.most)
		}
	}
}

func TestCutPassesOnErrors(t *testing.T) {
	short := io.MultiReader(bytes.NewReader(random(1000)), iotest.ErrReader(io.ErrUnexpectedEOF))
	if _, err := Cut(short, func(Ref, []byte) error { return nil }); !errors.Is(err, io.ErrUnexpectedEOF) {
		t.Errorf("a source that broke off gave %v", err)
	}
	if _, err := Cut(bytes.NewReader(random(1000)), func(Ref, []byte) error { return io.ErrShortWrite }); !errors.Is(err, io.ErrShortWrite) {
		t.Errorf("a visit that failed gave %v", err)
	}
}

func TestDamageIsNeverDecoded(t *testing.T) {
	data := append(random(100), bytes.Repeat([]byte("text"), 100)...)
	ref := Ref{Sum(data), int64(len(data))}
	stored, list := Encode(nil, data), List{ref, {Size: 1 << 40}}.Encode([]byte("a"))
	for i := range stored {
		flipped := bytes.Clone(stored)
		flipped[i] ^= 4
		for _, bad := range [][]byte{flipped, stored[:i]} {
			if got, err := Decode(nil, bad, ref); err == nil && !bytes.Equal(got, data) {
				t.Errorf("damage at byte %d of a chunk gave other bytes", i)
			}
		}
	}
	bad := [][]byte{List{ref}.Encode([]byte("b")), List{{ref.ID, MaxSize + 1}}.Encode([]byte("a")), List{{Size: -1}}.Encode([]byte("a"))}
	for i := range list {
		flipped := bytes.Clone(list)
		flipped[i] ^= 4
		bad = append(bad, flipped, list[:i])
	}
	for i, b := range bad {
		if _, err := DecodeList(b, []byte("a")); !errors.Is(err, ErrDamaged) {
			t.Errorf("bad list %d gave %v", i, err)
		}
	}
	bomb := make([]byte, 16*MaxSize)
	if _, err := Decode(nil, Encode(nil, bomb), Ref{Sum(bomb), int64(len(bomb))}); !errors.Is(err, ErrDamaged) {
		t.Errorf("a chunk past the limit gave %v", err)
	}
}
