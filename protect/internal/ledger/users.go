package ledger

import (
	"context"
	"strconv"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

const typeUsers journal.Type = 11

// User returns the one with an ID.
func User(uid uint32) Users { return Users(strconv.FormatUint(uint64(uid), 10)) }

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
func (a *applier) usersOf(e *schema.ElementRecord) []string {
	u := a.users.Of(e.Leaf.Index, e.Changes)
	if u == nil {
		return make([]string, len(e.Changes))
	}
	a.set(key(keyUsers, number(e.Leaf.Batch)), &positions{a.usersAt})
	return append(u.Names, "")
}

// LoadUsers gives the elements of a sequence, which are loaded, their Users.
func (f *Folder) LoadUsers() error {
	l := f.ledger
	for i, e := range f.Elements {
		var v elementValue
		var at positions
		if !l.get(key(keyElement, f.dir[:], number(i)), &v) || !l.get(key(keyUsers, number(v.leaf.Batch)), &at) || len(at) == 0 {
			continue
		}
		r, err := l.users.Get(at[0], func() (*schema.UsersRecord, int, error) {
			r := new(schema.UsersRecord)
			record, err := l.read(at[0], r, typeUsers)
			return r, len(record.Payload), err
		})
		if err != nil {
			return err
		}
		e.Users = r.Of(v.leaf.Index, e.Changes)
	}
	return l.Err()
}
