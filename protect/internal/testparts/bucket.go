package testparts

import (
	"bytes"
	"context"
	"io"
	"math/rand/v2"
	"testing/iotest"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/remote"
)

// A OneObject bucket has a single object, in which a sector may be bad.
type OneObject struct {
	remote.Bucket
	Data      []byte
	BadSector int64 // its offset, unless zero
	Asked     int64 // bytes, in all
}

func (b *OneObject) Put(_ context.Context, _ string, r io.Reader, size int64) (err error) {
	b.Data, err = io.ReadAll(r)
	if err == nil && int64(len(b.Data)) != size {
		err = io.ErrUnexpectedEOF
	}
	return err
}

func (b *OneObject) List(context.Context, string, string) ([]remote.Object, error) {
	return []remote.Object{{Size: int64(len(b.Data))}}, nil
}

func (b *OneObject) Get(_ context.Context, _ string, offset, length int64) (io.ReadCloser, error) {
	b.Asked += length
	var r io.Reader = io.NewSectionReader(bytes.NewReader(b.Data), offset, length)
	if b.BadSector > 0 && offset < b.BadSector+4096 && offset+length > b.BadSector {
		r = io.MultiReader(io.LimitReader(r, b.BadSector-offset), iotest.ErrReader(unix.EIO))
	}
	return io.NopCloser(r), nil
}

// RandomBytes returns bytes that do not compress, the same each time.
func RandomBytes(size int) []byte {
	data := make([]byte, size)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data) // never fails
	return data
}
