package schema

import (
	"slices"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/wire"
)

// Users are the IDs of those who have made a change: mostly one, and several if
// they changed a name before it had settled. The zero value is nobody known.
type Users string

// IDs returns them in decimal, in the order in which they came.
func (u Users) IDs() []string { return strings.Fields(string(u)) }

// With returns those of u and of others.
func (u Users) With(others Users) Users {
	if u == others || others == "" {
		return u
	}
	ids := u.IDs()
	for _, id := range others.IDs() {
		if !slices.Contains(ids, id) {
			ids = append(ids, id)
		}
	}
	return Users(strings.Join(ids, " "))
}

// A UsersRecord opens the commitments of a batch's elements.
type UsersRecord struct {
	names    []string
	elements []elementUsers
}

type elementUsers struct {
	leaf int // of the element, in the batch
	salt []byte
	runs []userRun
}

// A userRun is changes in a row that one of the record's names has made.
type userRun struct{ name, count int }

// Code implements wire.Coder.
func (r *UsersRecord) Code(c *wire.Codec) {
	wire.List(c, &r.names, wire.Bytes)
	wire.List(c, &r.elements, func(c *wire.Codec, e *elementUsers) {
		wire.Number(c, &e.leaf)
		wire.Bytes(c, &e.salt)
		wire.List(c, &e.runs, func(c *wire.Codec, run *userRun) {
			wire.Number(c, &run.name)
			wire.Number(c, &run.count)
		})
	})
}

// Empty reports whether nothing has been added.
func (r *UsersRecord) Empty() bool { return len(r.elements) == 0 }

// Add adds the users of the element with a leaf, which comes after those added before.
func (r *UsersRecord) Add(leaf int, u *evidence.Users) {
	e := elementUsers{leaf: leaf, salt: u.Salt}
	for i, name := range u.Names {
		if i > 0 && name == u.Names[i-1] {
			e.runs[len(e.runs)-1].count++
			continue
		}
		if !slices.Contains(r.names, name) {
			r.names = append(r.names, name)
		}
		e.runs = append(e.runs, userRun{slices.Index(r.names, name), 1})
	}
	r.elements = append(r.elements, e)
}

// Of returns the users of an element with the given changes, or nil unless the
// record has those that the element commits to.
func (r *UsersRecord) Of(leaf int, changes []evidence.Change) *evidence.Users {
	i, found := slices.BinarySearchFunc(r.elements, leaf, func(e elementUsers, leaf int) int { return e.leaf - leaf })
	if !found {
		return nil
	}
	u := &evidence.Users{Salt: r.elements[i].salt}
	for _, run := range r.elements[i].runs {
		if run.name >= len(r.names) || run.count > len(changes)-len(u.Names) {
			return nil
		}
		u.Names = append(u.Names, slices.Repeat([]string{r.names[run.name]}, run.count)...)
	}
	if _, err := u.Check(changes); err != nil {
		return nil
	}
	return u
}
