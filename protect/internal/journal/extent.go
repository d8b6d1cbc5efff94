package journal

import (
	"fmt"

	"mopsfs/protect/internal/disk"
)

// An Extent is a stretch of one segment, as a replica holds it.
type Extent struct {
	At   Position
	Size int64
}

// MaxExtent caps an extent. A segment exceeds segmentSize by one group at most.
const MaxExtent = 1 << 28

// End returns the position after the extent.
func (e Extent) End() Position { return e.At + Position(e.Size) }

// Name returns a name for an extent that starts at p. Names sort as positions do.
func (p Position) Name() string { return fmt.Sprintf("%08d-%010d", p.segment(), p.offset()) }

// ParseExtent is the inverse of Name.
func ParseExtent(name string, size int64) (Extent, bool) {
	var segment, offset uint32
	_, err := fmt.Sscanf(name, "%8d-%10d", &segment, &offset)
	e := Extent{position(segment, int(offset)), size}
	return e, err == nil && e.At.Name() == name && size > 0 && int64(offset)+size < MaxExtent
}

// Extents returns what the journal has from one position up to another.
func (j *Journal) Extents(from, to Position) (extents []Extent, err error) {
	numbers, err := j.segments()
	for _, n := range numbers {
		if n < from.segment() {
			continue
		}
		stat, err := j.private.Stat(j.path(n))
		if err != nil {
			return nil, err
		}
		if start, end := max(from, position(n, 0)), min(to, position(n, int(stat.Size))); start < end {
			extents = append(extents, Extent{start, int64(end - start)})
		}
	}
	return extents, err
}

// Bytes returns as much of an extent as the journal has, with zeros for bad
// sectors, and the offsets of those in their segment.
func (j *Journal) Bytes(e Extent) (data []byte, bad []int64, err error) {
	data, bad, err = disk.Salvage(j.private, j.path(e.At.segment()), e.At.offset(), e.Size)
	if disk.Absent(err) {
		err = nil
	}
	return data, bad, err
}

// Records passes visit the good records in data, the bytes from a position on,
// and reports whether there was nothing else.
func (j *Journal) Records(at Position, data []byte, visit func(Record) error) (clean bool, err error) {
	offset := 0
	if at.offset() == 0 && j.identity.starts(data) {
		offset = j.identity.size()
	}
	for clean = true; offset < len(data); {
		f, next, ok := nextFrame(data, offset)
		f.At, offset, clean = at+Position(offset), next, clean && ok
		if ok && visit != nil {
			if err := visit(f.Record); err != nil {
				return false, err
			}
		}
	}
	return clean, nil
}
