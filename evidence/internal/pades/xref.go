package pades

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

// A section is one cross-reference table or stream.
type section struct {
	extent
	entries map[int]entry
	trailer types.Dict
	table   bool // it has the keyword "trailer"
	regular bool // as of an object, and it lists no object twice
}

// An entry says where an object is. Its zero value is that of a free one.
type entry struct {
	offset     int64
	generation int
	container  int // the object stream that holds it, if not 0
	index      int // there
}

var errTable = errors.New("a cross-reference table cannot be read")

func (f *file) sectionAt(offset int64) (*section, error) {
	if s := f.sections[offset]; s != nil {
		return s, nil
	}
	if len(f.sections) == maxSections {
		return nil, f.exceeds(maxSections, "cross-reference sections")
	}
	start, err := f.text(offset, 64)
	if err != nil {
		return nil, err
	}
	s := &section{extent: extent{start: offset}, table: strings.HasPrefix(skipSpace(start), "xref")}
	if s.table {
		s.end, err = f.parse(offset, 24*maxEntries, s.readTable)
	} else {
		err = f.readStream(s)
	}
	if f.entries += len(s.entries); f.entries > maxEntries {
		return nil, f.exceeds(maxEntries, "objects")
	}
	if err != nil {
		return nil, err
	}
	f.sections[offset] = s
	return s, nil
}

func (s *section) add(number int, e entry) {
	if _, listed := s.entries[number]; listed {
		s.regular = false
	}
	s.entries[number] = e
}

func (s *section) readTable(text string) (string, error) {
	s.entries, s.regular = map[int]entry{}, true
	rest := strings.TrimPrefix(skipSpace(text), "xref")
	for {
		if after, last := strings.CutPrefix(skipSpace(rest), "trailer"); last {
			value, after, regular, err := parseValue(after)
			s.trailer, _ = value.(types.Dict)
			s.regular = s.regular && regular
			return after, err
		}
		first, after, hasFirst := number(rest)
		count, after, hasCount := number(after)
		if rest = after; !hasFirst || !hasCount {
			return "", errTable
		}
		for i := range count {
			offset, after, hasOffset := number(rest)
			generation, after, hasGeneration := number(after)
			var kind string
			kind, rest = cutWord(skipSpace(after))
			if !hasOffset || !hasGeneration || kind != "n" && kind != "f" {
				return "", errTable
			}
			var e entry
			if kind == "n" && offset > 0 {
				e = entry{offset: offset, generation: int(generation)}
			}
			s.add(int(first+i), e)
		}
	}
}

// integers returns the items of an array of integers that are not negative, or nil.
func integers(value types.Object) (list []int64) {
	items, _ := value.(types.Array)
	for _, item := range items {
		n, ok := item.(types.Integer)
		if !ok || n < 0 || int64(n) >= 1<<47 {
			return nil
		}
		list = append(list, int64(n))
	}
	return list
}

func (f *file) readStream(s *section) error {
	o, err := f.objectAt(s.start)
	if err != nil {
		return err
	}
	s.trailer, _ = o.value.(types.Dict)
	data, err := f.streamOf(o, s.trailer["Length"], f.Size())
	if err != nil {
		return err
	}
	rows, err := f.decode(s.trailer, data)
	if err != nil {
		return err
	}
	s.end, s.entries, s.regular = data.end, map[int]entry{}, o.regular
	widths, index := integers(s.trailer["W"]), integers(s.trailer["Index"])
	if s.trailer["Index"] == nil {
		index = integers(types.Array{types.Integer(0), s.trailer["Size"]})
	}
	if !isName(s.trailer["Type"], "XRef") || len(widths) != 3 || max(widths[0], widths[1], widths[2]) > 8 || widths[1] == 0 || len(index)%2 != 0 {
		return errTable
	}
	field := func(width int64) (n int64) {
		for _, b := range rows[:width] {
			n = n<<8 | int64(b)
		}
		rows = rows[width:]
		return n
	}
	for ; len(index) > 0; index = index[2:] {
		if index[1]*(widths[0]+widths[1]+widths[2]) > int64(len(rows)) {
			return errTable
		}
		if int64(len(s.entries))+index[1] > maxEntries {
			return f.exceeds(maxEntries, "objects")
		}
		for i := range index[1] {
			kind, first, second := field(widths[0]), field(widths[1]), field(widths[2])
			var e entry
			switch {
			case (kind == 1 || widths[0] == 0) && first != 0:
				e = entry{offset: first, generation: int(second)}
			case kind == 2:
				e = entry{container: int(first), index: int(second)}
			}
			s.add(int(index[0]+i), e)
		}
	}
	return nil
}

// A container is a decoded object stream.
type container struct {
	extent
	text             string
	numbers, offsets []int64
	objects          map[int]*object // by index
	regular          bool
}

func (f *file) container(o *object, data extent) (*container, error) {
	if c := f.containers[data]; c != nil {
		return c, nil
	}
	dict, _ := o.value.(types.Dict)
	b, err := f.decode(dict, data)
	if err != nil {
		return nil, err
	}
	c := &container{extent: extent{o.start, data.end}, text: string(b), objects: map[int]*object{}, regular: o.regular}
	malformed := fmt.Errorf("object stream %d cannot be read", o.number)
	sizes := integers(types.Array{dict["N"], dict["First"]})
	if sizes == nil || sizes[0] > maxEntries || sizes[1] > int64(len(b)) {
		return nil, malformed
	}
	header := c.text[:sizes[1]]
	for i := range sizes[0] {
		n, rest, hasNumber := number(header)
		offset, rest, hasOffset := number(rest)
		offset += sizes[1]
		if !hasNumber || !hasOffset || offset > int64(len(b)) || i > 0 && offset < c.offsets[i-1] {
			return nil, malformed
		}
		header, c.numbers, c.offsets = rest, append(c.numbers, n), append(c.offsets, offset)
	}
	c.offsets = append(c.offsets, int64(len(b)))
	c.regular = c.regular && len(slices.Compact(slices.Sorted(slices.Values(c.numbers)))) == len(c.numbers)
	f.containers[data] = c
	return c, nil
}

func (c *container) object(index int) (*object, error) {
	if index < 0 || index >= len(c.numbers) {
		return nil, errMisplaced
	}
	if o := c.objects[index]; o != nil {
		return o, nil
	}
	value, rest, regular, err := parseValue(c.text[c.offsets[index]:c.offsets[index+1]] + "\n")
	if err != nil {
		return nil, err
	}
	c.objects[index] = &object{value: value, number: int(c.numbers[index]), extent: c.extent, regular: c.regular && regular && skipSpace(rest) == ""}
	return c.objects[index], nil
}
