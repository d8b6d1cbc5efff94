package pades

import (
	"cmp"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/pdfcpu/pdfcpu/pkg/pdfcpu/types"
)

const (
	startMark = "startxref"
	endMark   = "%%EOF"
)

// A revision is the document as it was when the file had a certain length.
type revision struct {
	*file
	end      int64      // just after its end mark
	chain    []*section // newest first
	trailer  types.Dict
	resolves int // how deep the resolving of one object has gone
}

var errNoEnd = errors.New("it does not end as a PDF does")

// revisionEnding reads the revision that the first size bytes of the file are.
func (f *file) revisionEnding(size int64) (*revision, error) {
	from := max(0, size-4096)
	tail, err := f.text(from, size-from)
	if err != nil {
		return nil, err
	}
	tail = strings.TrimRight(tail, space)
	end := from + int64(len(tail))
	if r := f.revisions[end]; r != nil {
		return r, nil
	}
	mark := strings.LastIndex(tail, startMark)
	if mark < 0 {
		return nil, errNoEnd
	}
	offset, rest, ok := number(tail[mark+len(startMark):])
	if !ok || strings.TrimLeft(rest, space) != endMark {
		return nil, errNoEnd
	}
	r := &revision{file: f, end: end}
	for next := types.Object(types.Integer(offset)); next != nil; {
		s, err := r.follow(next)
		if err == nil && s.table && s.trailer["XRefStm"] != nil {
			_, err = r.follow(s.trailer["XRefStm"])
		}
		if err != nil {
			return nil, err
		}
		if next = s.trailer["Prev"]; slices.Equal(integers(types.Array{next}), []int64{0}) {
			break
		}
	}
	r.trailer, f.revisions[end] = r.chain[0].trailer, r
	return r, nil
}

// follow adds the section at an offset to the chain.
func (r *revision) follow(offset types.Object) (*section, error) {
	n, ok := offset.(types.Integer)
	if !ok {
		return nil, errTable
	}
	s, err := r.sectionAt(int64(n))
	switch {
	case err != nil:
		return nil, err
	case s.end > r.end:
		return nil, errors.New("a cross-reference table lies outside its revision")
	case slices.Contains(r.chain, s) && s.table:
		return nil, errors.New("its cross-reference tables form a loop")
	case len(r.chain) > 2*maxSections:
		return nil, errors.New("its cross-reference streams form a loop")
	}
	r.chain = append(r.chain, s)
	return s, nil
}

// endMarks returns where the end marks that follow an offset end.
func (f *file) endMarks(from int64) (ends []int64, err error) {
	const block, overlap = 1 << 20, 128
	for ; from < f.Size(); from += block {
		text, err := f.text(from, block+overlap)
		if err != nil {
			return nil, err
		}
		for rest := text; ; {
			_, after, found := strings.Cut(rest, startMark)
			if rest = after; !found || len(text)-len(rest)-len(startMark) >= block {
				break
			}
			_, after, _ = number(rest[:min(len(rest), overlap-len(startMark))])
			if after = strings.TrimLeft(after, space); strings.HasPrefix(after, endMark) {
				ends = append(ends, from+int64(len(text)-len(rest)+strings.Index(rest, endMark)+len(endMark)))
			}
		}
		if len(ends) > maxSections {
			return nil, f.exceeds(maxSections, "revisions")
		}
	}
	return ends, nil
}

// entry returns where an object is. A table leaves to its stream what it calls free.
func (r *revision) entry(number int) entry {
	for i, s := range r.chain {
		e, listed := s.entries[number]
		if listed && e == (entry{}) && s.table && s.trailer["XRefStm"] != nil {
			return r.chain[i+1].entries[number]
		}
		if listed {
			return e
		}
	}
	return entry{}
}

// A view reads a revision, and keeps the first error. After one, values are nil.
type view struct {
	*revision
	err error
	// unclear, if not nil, gathers the objects that viewers may read in different ways.
	unclear map[*object]bool
	// used, if not nil, gathers where the objects that were asked for lie, by their numbers.
	used map[int]extent
}

func (v *view) fail(err error) { v.err = cmp.Or(v.err, err) }

// object returns what value refers to. For a direct value, that is an object without a number.
func (v *view) object(value types.Object) *object {
	ref, indirect := value.(types.IndirectRef)
	if !indirect {
		return &object{value: value}
	}
	if v.err != nil {
		return &object{}
	}
	o, err := v.load(int(ref.ObjectNumber), int(ref.GenerationNumber))
	if err != nil {
		v.fail(fmt.Errorf("object %d: %w", ref.ObjectNumber, err))
		return &object{}
	}
	if v.used != nil {
		v.used[int(ref.ObjectNumber)] = o.extent
	}
	return o
}

func (v *view) load(number, generation int) (o *object, err error) {
	if v.resolves++; v.resolves > 8 {
		err = errors.New("it takes itself to be read")
	}
	defer func() { v.resolves-- }()
	e := v.entry(number)
	switch {
	case err != nil:
	case e == entry{}:
		return &object{}, nil
	case e.container == 0:
		o, err = v.objectAt(e.offset)
	default:
		o, err = v.contained(e)
	}
	if err != nil {
		return nil, err
	}
	_, refers := o.value.(types.IndirectRef)
	switch {
	case o.number != number || o.generation != generation || e.generation != generation:
		return nil, errMisplaced
	case o.end > v.end:
		return nil, errors.New("it lies outside its revision")
	case refers:
		return nil, errors.New("it only refers to another")
	}
	size, _ := v.trailer["Size"].(types.Integer) // some viewers see no object beyond it
	if v.unclear != nil && (!o.regular || number >= int(size)) {
		v.unclear[o] = true
	}
	return o, nil
}

func (v *view) contained(e entry) (*object, error) {
	if v.trailer["Encrypt"] != nil {
		return nil, errors.New("it is encrypted")
	}
	holder := v.object(*types.NewIndirectRef(e.container, 0))
	data := v.stream(holder)
	if v.err != nil {
		return nil, v.err
	}
	c, err := v.container(holder, data)
	if err != nil {
		return nil, err
	}
	return c.object(e.index)
}

// stream returns where the data of o lies.
func (v *view) stream(o *object) extent {
	dict, _ := o.value.(types.Dict)
	data, err := v.streamOf(o, v.value(dict["Length"]), v.end)
	v.fail(err)
	return data
}

func (v *view) value(value types.Object) types.Object { return v.object(value).value }

// dict returns the dictionary that value is or refers to, or nil. A stream is none.
func (v *view) dict(value types.Object) types.Dict {
	o := v.object(value)
	if dict, ok := o.value.(types.Dict); ok && o.data == 0 {
		return dict
	}
	return nil
}

func (v *view) array(value types.Object) types.Array {
	array, _ := v.value(value).(types.Array)
	return array
}

func (v *view) catalog() types.Dict {
	catalog := v.dict(v.trailer["Root"])
	if catalog == nil {
		v.fail(errors.New("it has no catalog"))
	}
	return catalog
}

// A node is a dictionary in the tree of pages or of form fields.
type node struct {
	types.Dict
	number    int          // 0 if it is direct
	fieldType types.Object // its own, or the one that it inherits
}

// tree returns the dictionaries of roots and all their Kids, in order, each once.
func (v *view) tree(roots types.Array) (nodes []node) {
	type pending struct{ value, fieldType types.Object }
	var stack []pending
	push := func(list types.Array, fieldType types.Object) {
		if v.fail(v.spend(32 * int64(len(list)))); v.err != nil {
			return
		}
		for _, value := range slices.Backward(list) {
			stack = append(stack, pending{value, fieldType})
		}
	}
	seen := map[int]bool{}
	for push(roots, nil); len(stack) > 0 && v.err == nil; {
		next := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		n := node{v.dict(next.value), v.object(next.value).number, next.fieldType}
		if n.Dict == nil || n.number != 0 && seen[n.number] {
			continue
		}
		if own := v.value(n.Dict["FT"]); own != nil {
			n.fieldType = own
		}
		seen[n.number], nodes = true, append(nodes, n)
		push(v.array(n.Dict["Kids"]), n.fieldType)
	}
	return nodes
}

func (v *view) fields() []node {
	return v.tree(v.array(v.dict(v.catalog()["AcroForm"])["Fields"]))
}

func (v *view) pages() []node {
	return slices.DeleteFunc(v.tree(types.Array{v.catalog()["Pages"]}), func(n node) bool { return n.Dict["Kids"] != nil })
}
