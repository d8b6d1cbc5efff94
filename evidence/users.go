package evidence

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"time"

	"mopsfs/info"
)

// UsersNoted is the cause of the note that ends an element and commits to its [Users].
const UsersNoted Cause = "users"

const (
	saltSize = 16
	// usersHash is the strongest, as no hash renewal can reach what is not shown.
	usersHash = crypto.SHA512
)

// Users says who made each change of an element. The element holds only a salted
// hash of that, so it verifies with or without it, and without tells of nobody.
type Users struct {
	Salt []byte
	// Names has one for each change before the note, empty where nobody is known.
	Names []string
}

// NewUsers returns names under a new salt.
func NewUsers(names []string) *Users {
	u := &Users{make([]byte, saltSize), names}
	_, _ = rand.Read(u.Salt) // never fails
	return u
}

// Note returns the change that must follow those which u is about.
func (u *Users) Note() Change {
	return Change{Op: Noted, Ref: u.commitment(usersHash), Cause: UsersNoted, Detail: info.HashName(usersHash)}
}

func (u *Users) commitment(h crypto.Hash) []byte {
	enc := tagged("users").bytes(u.Salt).number(len(u.Names))
	for _, name := range u.Names {
		enc = enc.text(name)
	}
	return enc.sum(h)
}

var errOtherUsers = errors.New("the users that it names are not those that it was signed with")

// Check fails unless an element's changes end with the note that commits to u. It
// returns the hash of that.
func (u *Users) Check(changes []Change) (crypto.Hash, error) {
	if len(changes) != len(u.Names)+1 {
		return 0, errOtherUsers
	}
	note := changes[len(u.Names)]
	h, err := info.ParseHash(note.Detail)
	if note.Op != Noted || note.Cause != UsersNoted || err != nil {
		return 0, errOtherUsers
	}
	if err := checkHash(h); err != nil {
		return 0, err
	}
	if !bytes.Equal(note.Ref, u.commitment(h)) {
		return 0, errOtherUsers
	}
	return h, nil
}

// checkUsers fails if an element has Users that it does not commit to.
func (s *Sequence) checkUsers() error {
	for i, e := range s.Elements {
		if e == nil || e.Users == nil {
			continue
		}
		if _, err := e.Users.Check(e.Changes); err != nil {
			return fmt.Errorf("element %d: %w", i+1, err)
		}
	}
	return nil
}

// Users returns, for each name that a folder holds, who its signer says gave it
// what it has. It leaves out all that the sequence does not prove: it has no Users
// there, its names are not proved, or the commitment's hash is no longer secure.
func (v *Verifier) Users(s *Sequence, now time.Time) map[string]string {
	users := map[string]string{}
	for _, e := range s.Elements {
		if e == nil {
			return nil
		}
		sound := false
		if e.Users != nil {
			h, err := e.Users.Check(e.Changes)
			sound = err == nil && now.Before(v.policy.HashUntil(h))
		}
		for i, c := range e.Changes {
			if !c.changesName() {
				continue
			}
			delete(users, c.Name)
			if sound && c.Op != Removed && e.Users.Names[i] != "" {
				users[c.Name] = e.Users.Names[i]
			}
		}
	}
	if len(users) == 0 {
		return nil
	}
	if r, extent := v.Listing(s, now); r.State != Protected || extent.IsZero() {
		return nil
	}
	return users
}
