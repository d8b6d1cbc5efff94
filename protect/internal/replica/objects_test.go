package replica

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing"
	"testing/iotest"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/ca"
	"mopsfs/protect/internal/remote"
)

// A oneObject bucket has a single object, in which a sector may be bad.
type oneObject struct {
	remote.Bucket
	data      []byte
	badSector int64 // its offset, unless zero
	asked     int64 // bytes, in all
}

func (b *oneObject) Put(_ context.Context, _ string, r io.Reader, size int64) (err error) {
	b.data, err = io.ReadAll(r)
	if err == nil && int64(len(b.data)) != size {
		err = io.ErrUnexpectedEOF
	}
	return err
}

func (b *oneObject) List(context.Context, string, string) ([]remote.Object, error) {
	return []remote.Object{{Size: int64(len(b.data))}}, nil
}

func (b *oneObject) Get(_ context.Context, _ string, offset, length int64) (io.ReadCloser, error) {
	b.asked += length
	var r io.Reader = io.NewSectionReader(bytes.NewReader(b.data), offset, length)
	if b.badSector > 0 && offset < b.badSector+4096 && offset+length > b.badSector {
		r = io.MultiReader(io.LimitReader(r, b.badSector-offset), iotest.ErrReader(unix.EIO))
	}
	return io.NopCloser(r), nil
}

func must(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func randomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}

func TestEncryptedRangesAreRightAndCheap(t *testing.T) {
	home, err := ca.OpenHome(t.TempDir(), ca.Options{Now: time.Now})
	must(t, err)
	must(t, home.UpdateFile(secretFile, func([]byte) ([]byte, error) { return randomBytes(26), nil }))
	random := rand.New(rand.NewPCG(1, 2))
	for _, size := range []int64{1, frameContent - 1, frameContent, frameContent + 1, 5*frameContent + 7} {
		raw, data := new(oneObject), randomBytes(int(size))
		b := encrypt(raw, home, "")
		must(t, put(t.Context(), b, "", data))
		listed, err := b.List(t.Context(), "", "")
		if err != nil || listed[0].Size != size {
			t.Errorf("an object of %d bytes is listed as %v, %v", size, listed, err)
		}
		for range 20 {
			offset, length := random.Int64N(size), 1+random.Int64N(size)
			raw.asked = 0
			got, err := readRange(t.Context(), b, "", offset, length)
			if err != nil || !bytes.Equal(got, data[offset:min(offset+length, size)]) || raw.asked > length+3*frameSize {
				t.Fatalf("%d bytes at %d of %d: got %d, asked for %d, %v", length, offset, size, len(got), raw.asked, err)
			}
		}
	}
}

func TestUnreadableSectorCostsOnlyItself(t *testing.T) {
	b := &oneObject{data: randomBytes(20000), badSector: 8192}
	want := bytes.Clone(b.data)
	clear(want[8192:12288])
	got, err := salvage(t.Context(), b, remote.Object{Size: 20000})
	if err != nil || !bytes.Equal(got, want) {
		t.Errorf("salvaged %d bytes, %v", len(got), err)
	}

	var pieces []piece
	for offset := int64(0); offset < 20000; offset += 2000 {
		pieces = append(pieces, piece{offset: offset, length: 2000})
	}
	reader := &pieceReader{ctx: t.Context(), bucket: b}
	for i, p := range pieces {
		got, err := reader.read(pieces[i:])
		if hit := i >= 4 && i <= 6; isLoss(err) != hit || !hit && !bytes.Equal(got, b.data[p.offset:p.end()]) {
			t.Errorf("piece %d: %d bytes, %v", i, len(got), err)
		}
	}
}
