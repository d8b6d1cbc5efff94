package ledger

import (
	"context"
	"slices"
	"strconv"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

const typeUsers journal.Type = 11

// Users are the IDs of those who have made a change: mostly one, and several if
// they changed a name before it had settled. The zero value is nobody known.
type Users string

// User returns the one with an ID.
func User(uid uint32) Users { return Users(strconv.FormatUint(uint64(uid), 10)) }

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

type userKey struct{}

// WithUser returns a context for work that is done for a user.
func WithUser(ctx context.Context, user Users) context.Context {
	return context.WithValue(ctx, userKey{}, user)
}

// UserOf returns whom work is done for, if that is known.
func UserOf(ctx context.Context) Users {
	u, _ := ctx.Value(userKey{}).(Users)
	return u
}

// A usersRecord opens the commitments of a batch's elements.
type usersRecord struct {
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

func (r *usersRecord) Code(c *wire.Codec) {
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

func (r *usersRecord) add(leaf int, u *evidence.Users) {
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

// of returns the users of an element with the given changes, or nil unless the
// record has those that the element commits to.
func (r *usersRecord) of(leaf int, changes []evidence.Change) *evidence.Users {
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

// readUsers finds the users of a group's batch, which its elements need.
func (a *applier) readUsers(group []journal.Record) {
	for _, r := range group {
		if r.Type == typeUsers && wire.Decode(r.Payload, &a.users) == nil {
			a.usersAt = r.At
			return
		}
	}
}

// keyUsers is followed by a batch, and has the position of its users.
const keyUsers = 'U'

// usersOf returns who made each of an element's changes, as far as that is known.
func (a *applier) usersOf(e *elementRecord) []string {
	u := a.users.of(e.leaf.index, e.changes)
	if u == nil {
		return make([]string, len(e.changes))
	}
	a.set(key(keyUsers, number(e.leaf.batch)), &positions{a.usersAt})
	return append(u.Names, "")
}

// LoadUsers gives the elements of a sequence, which are loaded, their Users.
func (f *Folder) LoadUsers() error {
	l := f.ledger
	for i, e := range f.Elements {
		var v elementValue
		var at positions
		if !l.get(key(keyElement, f.dir[:], number(i)), &v) || !l.get(key(keyUsers, number(v.leaf.batch)), &at) || len(at) == 0 {
			continue
		}
		r, err := l.users.Get(at[0], func() (*usersRecord, int, error) {
			r := new(usersRecord)
			record, err := l.read(at[0], r, typeUsers)
			return r, len(record.Payload), err
		})
		if err != nil {
			return err
		}
		e.Users = r.of(v.leaf.index, e.Changes)
	}
	return l.Err()
}
