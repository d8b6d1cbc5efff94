package pades

import (
	"maps"
	"slices"
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"

	"mopsfs/evidence/internal/docsig"
)

// An update can make a viewer give up on the cross-reference tables: for poppler, a
// reference to an object that does not exist is enough. The viewer then searches the file,
// and takes the last copy of each object. The checks here see that it would find the same.

// secondCopy returns the problem of a revision in which one of the objects that are
// used, or that are referred to and free, is followed by a copy that no table lists.
func (r *revision) secondCopy(used map[int]extent) *docsig.Problem {
	if err := r.findHeaders(); err != nil {
		return doubtful("%v", err)
	}
	for _, number := range slices.Sorted(maps.Keys(used)) {
		from, _ := slices.BinarySearch(r.headers[number], used[number].start)
		to, _ := slices.BinarySearch(r.headers[number], r.end)
		if r.entry(number).offset != 0 {
			from++ // its own
		}
		if from < to {
			return doubtful("it has a second object %d that its table does not list, and that an update can make a viewer show", number)
		}
	}
	return nil
}

// findHeaders searches the whole file for the starts of objects, once.
func (f *file) findHeaders() error {
	if f.headers != nil {
		return nil
	}
	const block, overlap, word = 1 << 20, 4096, "obj"
	headers, count := map[int][]int64{}, 0
	for next := int64(0); next < f.Size(); next += block {
		from := max(0, next-overlap)
		text, err := f.text(from, next-from+block+int64(len(word))-1)
		if err != nil {
			return err
		}
		for at := int(next - from); ; at += len(word) {
			found := strings.Index(text[at:], word)
			if found < 0 {
				break
			}
			at += found
			if number, _, isHeader := headerBefore(text[:at]); isHeader {
				headers[number], count = append(headers[number], from+int64(at)), count+1
			}
		}
		if count > maxEntries {
			return f.exceeds(maxEntries, "objects")
		}
	}
	f.headers = headers
	return nil
}

// listsMembers reports whether r lists all that o holds, if that is an object stream.
func (r *revision) listsMembers(o *object) bool {
	v := &view{revision: r}
	dict, _ := o.value.(types.Dict)
	if o.data == 0 || dict["First"] == nil {
		return true
	}
	data := v.stream(o)
	if v.err != nil {
		return false
	}
	c, err := r.container(o, data)
	return err == nil && !slices.ContainsFunc(c.numbers, func(number int64) bool { return r.entry(int(number)).container != o.number })
}

// endsStream reports whether a stream's end mark follows an offset closely, within r. Where
// a stream's length is wrong, viewers read on to the next such mark.
func (r *revision) endsStream(offset int64) bool {
	for _, reach := range []int64{32, 1 << 20} {
		text, err := r.text(offset, min(reach, r.end-offset))
		if err == nil && r.spend(int64(len(text))) == nil && strings.Contains(text, "endstream") {
			return true
		}
	}
	return false
}
