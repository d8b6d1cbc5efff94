// Package chunk cuts bytes into pieces that versions of a file can share, and
// names, compresses and checks those. It does no I/O of its own.
//
// The cuts depend on the content alone, so an edit changes only the chunks that
// it touches, even if it moves all that follows. Nothing that reads chunks
// depends on where the cuts are: other ones would only share less.
package chunk

import (
	"bytes"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"runtime"
	"sync"

	"github.com/klauspost/compress/zstd"
)

const (
	// MaxSize is the most bytes in a chunk.
	MaxSize = 1 << 20
	// MaxEncoded is more than Encode returns for any chunk.
	MaxEncoded = MaxSize + 1<<10
	// Threshold is the size above which a file is worth cutting.
	Threshold = 1 << 20
)

// ErrDamaged means that a chunk or a list is not what its name or checksum says.
var ErrDamaged = errors.New("it is damaged")

// An ID names a chunk: it is the SHA-256 of its bytes before compression.
type ID [sha256.Size]byte

// Sum returns the name of the chunk with these bytes.
func Sum(data []byte) ID { return sha256.Sum256(data) }

func (id ID) String() string { return hex.EncodeToString(id[:]) }

// ParseID is the inverse of String.
func ParseID(name string) (id ID, ok bool) {
	b, err := hex.DecodeString(name)
	copy(id[:], b)
	return id, err == nil && id.String() == name
}

// A Ref is one stretch of a file: a chunk, or with the zero ID a run of zeros,
// which may have any size and is not stored.
type Ref struct {
	ID   ID
	Size int64
}

// IsHole reports whether r is a run of zeros.
func (r Ref) IsHole() bool { return r.ID == ID{} }

// AllZero reports whether data has nothing but zeros.
func AllZero(data []byte) bool {
	return len(data) == 0 || data[0] == 0 && bytes.Equal(data[1:], data[:len(data)-1])
}

// The constructors fail only for options that are out of range.
var (
	encoder = sync.OnceValue(func() *zstd.Encoder {
		e, _ := zstd.NewWriter(nil, zstd.WithEncoderCRC(false), zstd.WithWindowSize(MaxSize),
			zstd.WithEncoderConcurrency(min(4, runtime.GOMAXPROCS(0))))
		return e
	})
	decoder = sync.OnceValue(func() *zstd.Decoder {
		d, _ := zstd.NewReader(nil, zstd.WithDecoderMaxMemory(2*MaxSize))
		return d
	})
)

// Encode appends to dst a chunk as it is stored: one Zstandard frame (RFC 8878).
// What does not get smaller lies in it as it is, at a cost of some 20 bytes.
func Encode(dst, data []byte) []byte { return encoder().EncodeAll(data, dst) }

// Decode returns the bytes of the chunk r, in buffer if they fit, or ErrDamaged
// if stored is not that chunk. Its memory is bounded whatever stored holds.
func Decode(buffer, stored []byte, r Ref) ([]byte, error) {
	data, err := decoder().DecodeAll(stored, buffer[:0])
	if err != nil || int64(len(data)) != r.Size || Sum(data) != r.ID {
		return nil, ErrDamaged
	}
	return data, nil
}
