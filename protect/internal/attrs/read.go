// Package attrs records and restores what files, links and directories have besides
// their content: mode, owner, group, modification time, access lists, extended
// attributes, and which names are one file.
//
// A [Recorder] reads them from the disk and puts them in the journal: with each
// batch, when they alone are changed, and once for all names after the store was
// opened. They are not attested. [Apply] gives them back, and where it cannot give
// all of them it leaves less access, never more.
package attrs

import (
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// Limit is the most bytes of extended attributes, names and values together, that
// are recorded of one thing. Those past it are recorded by name alone.
const Limit = 128 << 10

// A reading is what the disk has shown of something.
type reading struct {
	set     ledger.AttributeSet
	secrets []ledger.Xattr // to be sealed
	// denied means that there are secrets which this user may not read.
	denied bool
	stat   unix.Stat_t
}

func (r *reading) modified() time.Time { return time.Unix(r.stat.Mtim.Unix()) }

// isSecret reports whether an extended attribute holds what people and programs
// have chosen to put there, as opposed to what the system has.
func isSecret(name string) bool {
	return strings.HasPrefix(name, "user.") || strings.HasPrefix(name, "trusted.")
}

// read reads the attributes of a name in dir, or with the empty name of dir itself.
// It takes two system calls for what has no extended ones.
func read(dir disk.File, name string) (r reading, err error) {
	r.stat, err = dir.Stat(name)
	if err != nil {
		return r, err
	}
	r.set = ledger.AttributeSet{Mode: r.stat.Mode & 0o7777, UID: r.stat.Uid, GID: r.stat.Gid}
	names, err := disk.XattrNames(dir, name)
	if errors.Is(err, unix.E2BIG) { // too many to list, and any might be an access list
		r.set.Omitted = []string{disk.AccessList}
		return r, nil
	} else if len(names) == 0 {
		return r, err
	}
	f := dir
	if name != "" {
		f, err = disk.OpenHandle(dir, name)
		if err != nil {
			return r, err
		}
		defer disk.Drop(f)
	}
	return r, r.readXattrs(f, names)
}

func (r *reading) readXattrs(f disk.File, names []string) error {
	room := Limit
	for _, name := range names { // the system's sort before users', and so have room
		value, err := disk.Xattr(f, name)
		size := len(name) + len(value)
		switch x := (ledger.Xattr{Name: name, Value: string(value)}); {
		case errors.Is(err, unix.ENODATA): // removed since it was listed
		case errors.Is(err, unix.EACCES) && isSecret(name):
			r.denied, r.set.Omitted = true, append(r.set.Omitted, name)
		case disk.Refused(err) || errors.Is(err, unix.E2BIG) || err == nil && size > room:
			r.set.Omitted = append(r.set.Omitted, name)
		case err != nil:
			return err
		case isSecret(name):
			r.secrets, room = append(r.secrets, x), room-size
		default:
			r.set.Xattrs, room = append(r.set.Xattrs, x), room-size
		}
	}
	return nil
}

// attributes returns the reading as the ledger takes it, given what that has. Its
// Key does not depend on the content yet, unless keyed says that it is last's.
func (r *reading) attributes(last *ledger.Attributes) (a ledger.Attributes, keyed bool) {
	a = ledger.Attributes{AttributeSet: r.set, Modified: r.modified()}
	a.Sealed, a.Key = seal(r.secrets)
	if r.denied && len(last.Sealed) > 0 { // what cannot be read is taken to be as it was
		a.Sealed, a.Omitted = last.Sealed, last.Omitted
	}
	if slices.Equal(a.Sealed, last.Sealed) {
		a.Key, keyed = last.Key, true
	}
	return a, keyed || len(a.Sealed) == 0
}

// same reports whether two records of one subject say the same of the thing itself.
func same(a, b *ledger.Attributes) bool {
	return a.Equal(&b.AttributeSet) && a.Modified.Equal(b.Modified) && slices.Equal(a.Sealed, b.Sealed)
}
