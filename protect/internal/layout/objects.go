package layout

import (
	"bytes"
	"context"
	"errors"
	"io"
	"io/fs"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/remote"
)

// IsLoss reports whether an error says that a replica has lost some bytes. Any
// other says only that it could not be asked.
func IsLoss(err error) bool {
	return errors.Is(err, evidence.ErrChanged) || errors.Is(err, fs.ErrNotExist) || disk.Unreadable(err)
}

// Put stores bytes as a new object.
func Put(ctx context.Context, b remote.Bucket, key string, data []byte) error {
	return b.Put(ctx, key, bytes.NewReader(data), int64(len(data)))
}

// ReadUpTo returns the next n bytes of r, or fewer if it ends in good order.
func ReadUpTo(r io.Reader, n int64) ([]byte, error) {
	data := bytes.NewBuffer(make([]byte, 0, min(n, PackSize)+bytes.MinRead))
	_, err := data.ReadFrom(io.LimitReader(r, n))
	return data.Bytes(), err
}

// ReadRange returns as much of a range as an object has.
func ReadRange(ctx context.Context, b remote.Bucket, key string, offset, length int64) ([]byte, error) {
	if length == 0 {
		return nil, nil
	}
	r, err := b.Get(ctx, key, offset, length)
	if err != nil {
		return nil, err
	}
	data, err := ReadUpTo(r, length)
	return data, errors.Join(err, r.Close())
}

// salvage returns an object with zeros for its bad sectors, and nothing if it is absent.
func salvage(ctx context.Context, b remote.Bucket, o remote.Object) ([]byte, error) {
	const sector = 4096
	var data []byte
	for int64(len(data)) < o.Size {
		part, err := ReadRange(ctx, b, o.Key, int64(len(data)), o.Size-int64(len(data)))
		data = append(data, part...)
		if errors.Is(err, fs.ErrNotExist) {
			return nil, nil
		} else if !disk.Unreadable(err) {
			return data, err
		}
		data = append(data, make([]byte, min(int64(sector-len(data)%sector), o.Size-int64(len(data))))...)
	}
	return data, nil
}
