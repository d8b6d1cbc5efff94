package chunk

import (
	"io"
	"slices"

	"github.com/restic/chunker"
)

const (
	// polynomial is irreducible and of degree 53, as the chunker needs.
	polynomial = chunker.Pol(0x3DA3358B4DC173)
	// A cut comes on average 128 KiB after the first 64.
	minSize     = 64 << 10
	averageBits = 17
	// tailSize is that of the pieces of a file's last chunk. The end of the file
	// has cut that one, so each append would store all of it again.
	tailSize = 16 << 10
)

// Cut reads r to its end, passes visit each chunk in order, and returns the list
// of them. Runs of zeros are in the list alone. The bytes are valid only during
// the call. An error from r or visit ends it.
func Cut(r io.Reader, visit func(ref Ref, data []byte) error) (List, error) {
	var list List
	add := func(data []byte) error {
		ref := Ref{Size: int64(len(data))}
		if !AllZero(data) {
			ref.ID = Sum(data)
			list = append(list, ref)
			return visit(ref, data)
		}
		if last := len(list) - 1; last >= 0 && list[last].IsHole() {
			list[last].Size += ref.Size
		} else {
			list = append(list, ref)
		}
		return nil
	}
	source := &strictReader{source: r}
	c := chunker.NewWithBoundaries(source, polynomial, minSize, MaxSize)
	c.SetAverageBits(averageBits)
	var held, spare []byte // a chunk waits until it is known whether it is the last
	for {
		next, err := c.Next(spare)
		if source.failure != nil {
			return nil, source.failure
		} else if err != nil {
			break
		}
		if len(held) > 0 {
			if err := add(held); err != nil {
				return nil, err
			}
		}
		held, spare = next.Data, held
	}
	for piece := range slices.Chunk(held, tailSize) {
		if err := add(piece); err != nil {
			return nil, err
		}
	}
	return list, nil
}

// A strictReader ends at the first error of its source, and keeps it. The chunker
// would pass over io.ErrUnexpectedEOF.
type strictReader struct {
	source  io.Reader
	failure error
}

func (r *strictReader) Read(p []byte) (int, error) {
	n, err := r.source.Read(p)
	if err != nil && err != io.EOF { // one that wraps it is a failure too
		r.failure, err = err, io.EOF
	}
	return n, err
}
