package chunk

import (
	"bytes"
	"crypto/sha256"
	"encoding/binary"
	"math"
	"slices"
)

// A List is the stretches of a file, in order.
type List []Ref

const (
	listMagic = "mopsfs chunks 1\n"
	refSize   = sha256.Size + 8
)

// Size returns the size of the file.
func (l List) Size() (size int64) {
	for _, r := range l {
		size += r.Size
	}
	return size
}

// Encode returns the list as it is stored. Its checksum also covers owner, which
// says whose list it is, so that it cannot be taken for another's.
func (l List) Encode(owner []byte) []byte {
	b := append(make([]byte, 0, len(listMagic)+len(l)*refSize+sha256.Size), listMagic...)
	for _, r := range l {
		b = binary.BigEndian.AppendUint64(append(b, r.ID[:]...), uint64(r.Size))
	}
	return append(b, checksum(owner, b)...)
}

func checksum(owner, body []byte) []byte {
	h := sha256.New()
	h.Write(owner)
	h.Write(body)
	return h.Sum(nil)
}

// DecodeList is the inverse of List.Encode. It returns ErrDamaged for all else.
func DecodeList(stored, owner []byte) (List, error) {
	end := len(stored) - sha256.Size
	if end < len(listMagic) || (end-len(listMagic))%refSize != 0 || !bytes.HasPrefix(stored, []byte(listMagic)) ||
		!bytes.Equal(stored[end:], checksum(owner, stored[:end])) {
		return nil, ErrDamaged
	}
	list, size := SalvageList(stored), int64(0)
	for _, r := range list {
		if r.Size <= 0 || r.Size > math.MaxInt64-size || r.Size > MaxSize && !r.IsHole() {
			return nil, ErrDamaged
		}
		size += r.Size
	}
	return list, nil
}

// SalvageList returns the entries of a stored list unchecked. Of one that is
// damaged, it tells which chunks may still be wanted.
func SalvageList(stored []byte) List {
	list := make(List, 0, len(stored)/refSize)
	for entry := range slices.Chunk(stored[min(len(listMagic), len(stored)):], refSize) {
		if len(entry) == refSize {
			list = append(list, Ref{ID(entry), int64(binary.BigEndian.Uint64(entry[sha256.Size:]))})
		}
	}
	return list
}
