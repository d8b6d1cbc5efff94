package layout

import (
	"bytes"
	"cmp"
	"context"
	"maps"
	"path"
	"slices"
	"strings"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/remote"
)

// A Stretch is an extent of the journal, and the objects that should each hold it.
type Stretch struct {
	journal.Extent
	Copies []remote.Object
}

// ListStretches returns what a replica has of the journal, in order. Each stretch
// is as long as its longest copy.
func ListStretches(ctx context.Context, b remote.Bucket) ([]Stretch, error) {
	byStart := map[journal.Position]Stretch{}
	for _, folder := range []string{JournalFolder, spareFolder} {
		listed, err := b.List(ctx, folder, "")
		if err != nil {
			return nil, err
		}
		for _, o := range listed {
			name, _, _ := strings.Cut(path.Base(o.Key), ".")
			e, ok := journal.ParseExtent(name, o.Size)
			if ok { // else it is someone else's file, or nothing is left of it
				s := byStart[e.At]
				byStart[e.At] = Stretch{journal.Extent{At: e.At, Size: max(s.Size, e.Size)}, append(s.Copies, o)}
			}
		}
	}
	return slices.SortedFunc(maps.Values(byStart), func(a, b Stretch) int { return cmp.Compare(a.At, b.At) }), nil
}

// Overlay copies the good records of from to the same offsets in to.
func Overlay(to, from []byte) {
	for offset, part := range journal.GoodParts(from) {
		if offset+len(part) <= len(to) {
			copy(to[offset:], part)
		}
	}
}

// ReadStretch returns a good copy of a stretch, or else the good records of all.
func ReadStretch(ctx context.Context, b remote.Bucket, own *journal.Journal, s Stretch) ([]byte, error) {
	merged := make([]byte, s.Size)
	for _, o := range s.Copies {
		data, err := salvage(ctx, b, o)
		if err != nil {
			return data, err
		}
		if int64(len(data)) == s.Size {
			if clean, _ := own.Records(s.At, data, nil); clean {
				return data, nil
			}
		}
		Overlay(merged, data)
	}
	return merged, nil
}

// EndsWith is the quick way to see that a replica's journal ends with an extent of our own.
func EndsWith(ctx context.Context, b remote.Bucket, own *journal.Journal, e journal.Extent) (bool, error) {
	listed, err := b.List(ctx, JournalFolder, ExtentKey(e.At-1))
	if err != nil || len(listed) != 1 || listed[0].Key != ExtentKey(e.At) || listed[0].Size != e.Size {
		return false, err
	}
	size := min(e.Size, 64)
	theirs, err := ReadRange(ctx, b, listed[0].Key, e.Size-size, size)
	if IsLoss(err) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	ours, _, err := own.Bytes(journal.Extent{At: e.End() - journal.Position(size), Size: size})
	return bytes.Equal(ours, theirs), err
}
