package pades

import (
	"errors"
	"slices"
	"strconv"
	"strings"

	"mopsfs/evidence/internal/docsig"
)

const afterwards = "the document was changed afterwards: "

// changed is the problem of an update that alters the document.
func changed(format string, args ...any) *docsig.Problem {
	return docsig.Broken(afterwards+format, args...)
}

// doubtful is the problem of an update that may be harmless, and cannot be shown to be.
func doubtful(format string, args ...any) *docsig.Problem {
	return docsig.Unchecked(afterwards+format, args...)
}

// worse returns the first of two problems, unless the second is graver.
func worse(first, second *docsig.Problem) *docsig.Problem {
	if first == nil || second != nil && second.Broken && !first.Broken {
		return second
	}
	return first
}

// A history tells what was done to a file after each of its revisions.
type history struct {
	*file
	known map[int64]*docsig.Problem // by the revision's end
}

// after returns how the document was changed after a revision, or nil if later
// ones add only invisible signatures, timestamps and validation data.
func (h *history) after(r *revision) *docsig.Problem {
	if h.Size()-r.end > maxAppended {
		return doubtful("more than %d MiB were added", maxAppended>>20)
	}
	ends, err := h.endMarks(r.end)
	if err != nil {
		return doubtful("%v", err)
	}
	var problem *docsig.Problem
	for _, end := range ends {
		next, err := h.revisionEnding(end)
		if err != nil { // the next that can be read is compared across it
			problem = worse(problem, doubtful("a later revision cannot be read: %v", err))
			continue
		}
		step, done := h.known[r.end]
		if !done {
			step = worse(compare(r, next), h.accountFor(r, next))
			h.known[r.end] = step
		}
		problem, r = worse(problem, step), next
	}
	rest, err := h.text(r.end, maxAppended)
	if err != nil || strings.Trim(rest, space) != "" {
		problem = worse(problem, changed("bytes that are no revision were added at its end"))
	}
	return problem
}

// accountFor checks that an update can be read in one way only. A viewer that finds
// fault with a cross-reference table searches the file for objects and trailers
// instead, so the update must hold just those that its tables list.
func (h *history) accountFor(before, after *revision) *docsig.Problem {
	count := len(after.chain) - len(before.chain)
	if count < 1 || !slices.Equal(after.chain[count:], before.chain) {
		return doubtful("a later revision does not build on the one before it")
	}
	text, err := h.text(before.end, after.end-before.end)
	if err != nil {
		return doubtful("%v", err)
	}
	listed, tables := map[int64]int{}, 0 // the numbers of objects, by offset
	for _, s := range after.chain[:count] {
		if !s.regular || s.start < before.end {
			return doubtful("a later cross-reference table is malformed")
		}
		if s.table {
			tables++
		} else if o := h.objects[s.start]; before.entry(o.number) == (entry{}) {
			listed[s.start] = o.number // such a stream need not list itself
		}
		for number, e := range s.entries {
			if e.offset == 0 || e == before.entry(number) {
				continue
			}
			if err := h.holds(e, number); err != nil || e != after.entry(number) || e.offset < before.end {
				return doubtful("a later cross-reference table is wrong about object %d", number)
			}
			if !after.listsMembers(h.objects[e.offset]) {
				return doubtful("the later object stream %d holds an object that its table does not list", number)
			}
			listed[e.offset] = number
		}
	}
	if strings.Count(text, "trailer") != tables {
		return doubtful("a later revision has a trailer that belongs to no table")
	}
	for at := 0; ; at++ {
		found := strings.Index(text[at:], "obj")
		if found < 0 {
			return nil
		}
		at += found
		number, start, isHeader := headerBefore(text[:at])
		if !isHeader {
			continue
		}
		// An offset may point at the line break before its object.
		blank := start - len(strings.TrimRight(text[max(0, start-4):start], space)) - max(0, start-4)
		if !listedWithin(listed, number, before.end+int64(start-blank), before.end+int64(start)) {
			return doubtful("a later revision holds an object %d that its table does not list", number)
		}
	}
}

func listedWithin(listed map[int64]int, number int, from, to int64) bool {
	for offset := from; offset <= to; offset++ {
		if n, ok := listed[offset]; ok && n == number {
			return true
		}
	}
	return false
}

// holds fails unless the object is where its entry says.
func (f *file) holds(e entry, number int) error {
	o, err := f.objectAt(e.offset)
	if err == nil && (o.number != number || o.generation != e.generation) {
		return errors.New("another object is in its place")
	}
	return err
}

// headerBefore reads the two numbers that text ends in, and says where they start.
func headerBefore(text string) (number, start int, ok bool) {
	generation := strings.TrimRight(text, space)
	gap := strings.TrimRight(generation, digits)
	word := strings.TrimRight(gap, space)
	start = len(strings.TrimRight(word, digits))
	number, _ = strconv.Atoi(word[start:]) // one that is too large is listed nowhere
	return number, start, len(gap) < len(generation) && start < len(word)
}
