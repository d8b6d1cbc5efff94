package pades

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"
	"strconv"
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/filter"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/model"
	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"

	"mopsfs/evidence/internal/docsig"
)

// Caps on a PDF.
const (
	maxObject   = 32 << 20  // the text of one object, without its stream
	maxStream   = 64 << 20  // one stream that has to be decoded
	maxWork     = 1 << 30   // all the bytes that are parsed or decoded
	maxEntries  = 2_000_000 // in all cross-reference sections
	maxSections = 1024
	maxDepth    = 100 // of arrays and dictionaries
	maxAppended = 256 << 20
)

const space = "\x00\t\n\f\r "

// A file is a PDF, with what has been parsed of it.
type file struct {
	*io.SectionReader
	objects    map[int64]*object // by offset
	containers map[extent]*container
	sections   map[int64]*section
	revisions  map[int64]*revision // by their ends
	headers    map[int][]int64     // where the "obj" of each header is, by its number; nil until needed
	entries    int
	work       int64
	exceeded   error // the first cap that was passed
}

type extent struct{ start, end int64 }

// An object is an indirect object.
type object struct {
	value              types.Object
	number, generation int
	extent                   // of its text; for one in an object stream, of that stream's
	data               int64 // where its stream starts, or 0
	regular            bool  // no reader needs to guess what its text means
}

func (f *file) exceeds(limit int, what string) error {
	if f.exceeded == nil {
		f.exceeded = docsig.Exceeds(limit, what)
	}
	return f.exceeded
}

func (f *file) spend(n int64) error {
	if f.work += n; f.work > maxWork {
		return f.exceeds(maxWork>>20, "MiB to parse")
	}
	return f.exceeded
}

// text returns up to n bytes from an offset.
func (f *file) text(offset, n int64) (string, error) {
	if offset < 0 || offset > f.Size() {
		return "", fmt.Errorf("offset %d is outside the file", offset)
	}
	b := make([]byte, min(n, f.Size()-offset))
	_, err := io.ReadFull(io.NewSectionReader(f, offset, int64(len(b))), b)
	return string(b), err
}

// parse calls read with ever more of the text from an offset, until that succeeds
// well short of the text's end. It returns the offset of what read left.
func (f *file) parse(offset, limit int64, read func(text string) (rest string, err error)) (int64, error) {
	for n := int64(512); ; n *= 4 {
		text, err := f.text(offset, min(n, limit))
		if err == nil {
			err = f.spend(int64(len(text)))
		}
		if err != nil {
			return 0, err
		}
		rest, err := read(text)
		whole := offset+int64(len(text)) == f.Size()
		switch {
		case errors.Is(err, model.ErrMaxRecursionDepthExceeded):
			return 0, f.exceeds(maxDepth, "levels of nesting")
		case whole || errors.Is(err, errMisplaced) || err == nil && len(skipSpace(rest)) > 16:
			return offset + int64(len(text)-len(rest)), err
		case n >= limit:
			return 0, f.exceeds(int(limit>>20), "MiB for one object or table")
		}
	}
}

var errMisplaced = errors.New("what the cross-reference table points to is not there")

// parseValue reads the value at the start of text.
func parseValue(text string) (value types.Object, rest string, regular bool, err error) {
	rest = text
	parsed, err := model.ParseObjectWithPolicy(context.Background(), &rest, 0, model.ValidationRelaxed, maxDepth)
	if err != nil {
		return nil, "", false, err
	}
	after, regular := skipRegular(text, 0)
	return parsed.Object, rest, regular && len(skipSpace(after)) == len(skipSpace(rest)), nil
}

// number reads the digits at the start of text, after any space.
func number(text string) (n int64, rest string, ok bool) {
	text = skipSpace(text)
	rest = strings.TrimLeft(text, digits)
	n, err := strconv.ParseInt(text[:len(text)-len(rest)], 10, 48)
	return n, rest, err == nil
}

// objectAt reads the indirect object at an offset.
func (f *file) objectAt(offset int64) (*object, error) {
	if o := f.objects[offset]; o != nil {
		return o, nil
	}
	o, streams := &object{}, false
	end, err := f.parse(offset, maxObject, func(text string) (rest string, err error) {
		n, rest, numbered := number(text)
		generation, rest, _ := number(rest)
		rest, marked := strings.CutPrefix(skipSpace(rest), "obj")
		if !numbered || !marked {
			return "", errMisplaced
		}
		o.number, o.generation = int(n), int(generation)
		if o.value, rest, o.regular, err = parseValue(rest); err != nil {
			return "", err
		}
		rest, streams = strings.CutPrefix(skipSpace(rest), "stream")
		if streams {
			return strings.TrimPrefix(strings.TrimPrefix(rest, "\r"), "\n"), nil
		}
		o.regular = o.regular && strings.HasPrefix(rest, "endobj")
		return rest, nil
	})
	if err != nil {
		return nil, fmt.Errorf("the object at offset %d: %w", offset, err)
	}
	if o.extent = (extent{offset, end}); streams {
		o.data = end
	}
	f.objects[offset] = o
	return o, nil
}

// streamOf returns where the data of o lies, given the value of its Length.
func (f *file) streamOf(o *object, length types.Object, limit int64) (extent, error) {
	n, ok := length.(types.Integer)
	if o.data == 0 || !ok || n < 0 || int64(n) > limit-o.data {
		return extent{}, fmt.Errorf("object %d is no stream, or has no length", o.number)
	}
	data := extent{o.data, o.data + int64(n)}
	after, err := f.text(data.end, 32)
	if err == nil && !strings.HasPrefix(strings.TrimLeft(after, space), "endstream") {
		err = fmt.Errorf("the stream of object %d does not end where its length says", o.number)
	}
	return data, err
}

func (f *file) part(e extent) *io.SectionReader {
	return io.NewSectionReader(f, e.start, e.end-e.start)
}

// decode returns the data of a stream without its filters.
func (f *file) decode(dict types.Dict, data extent) ([]byte, error) {
	if data.end-data.start > maxStream {
		return nil, f.exceeds(maxStream>>20, "MiB for one stream")
	}
	b, err := io.ReadAll(f.part(data))
	parameters := listOf(dict["DecodeParms"])
	for i, name := range listOf(dict["Filter"]) {
		if err == nil {
			err = f.spend(int64(len(b)) + 1024)
		}
		if err != nil {
			return nil, err
		}
		var given types.Dict
		if i < len(parameters) {
			given, _ = parameters[i].(types.Dict)
		}
		if b, err = unfilter(b, name, given); errors.Is(err, filter.ErrDecodeLimitExceeded) {
			return nil, f.exceeds(maxStream>>20, "MiB for one stream")
		}
	}
	if err != nil {
		return nil, err
	}
	return b, f.spend(int64(len(b)))
}

func unfilter(b []byte, filterName types.Object, given types.Dict) ([]byte, error) {
	name, _ := filterName.(types.Name)
	if !slices.Contains([]types.Name{filter.Flate, filter.LZW, filter.ASCII85, filter.ASCIIHex, filter.RunLength}, name) {
		return nil, fmt.Errorf("a stream has the filter %.40q", string(name))
	}
	parameters := map[string]int{}
	for key, value := range given {
		n, ok := value.(types.Integer)
		if !ok || n < 0 || n > 1<<16 {
			return nil, errors.New("a stream's filter has parameters that cannot be read")
		}
		parameters[key] = int(n)
	}
	decoder, err := filter.NewFilter(string(name), parameters, maxStream)
	if err != nil {
		return nil, err
	}
	r, err := decoder.Decode(bytes.NewReader(b))
	if err != nil {
		return nil, err
	}
	return io.ReadAll(r)
}

// listOf returns the items of an array, or else the one value if there is any.
func listOf(value types.Object) types.Array {
	if list, ok := value.(types.Array); ok || value == nil {
		return list
	}
	return types.Array{value}
}

// bytesOf returns the bytes of a string.
func bytesOf(value types.Object) (b []byte, ok bool) {
	var err error
	switch s := value.(type) {
	case types.HexLiteral:
		b, err = s.Bytes()
	case types.StringLiteral:
		b, err = types.Unescape(s.Value())
	default:
		return nil, false
	}
	return b, err == nil
}

func isName(value types.Object, want types.Name) bool {
	name, _ := value.(types.Name)
	return name == want
}
