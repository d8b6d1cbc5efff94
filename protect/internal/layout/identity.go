package layout

import (
	"bytes"
	"context"
	"fmt"
	"path"
	"regexp"
	"slices"
	"strings"

	"mopsfs/ca"
	"mopsfs/protect/internal/encrypted"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/schema"
)

// maxIdentity is more than an identity takes.
const maxIdentity = 1024

// DefaultName is that of a replica which was given none.
const DefaultName = "default"

var validName = regexp.MustCompile(`^[\pL\pN][\pL\pM\pN._-]{0,63}$`)

// CheckName fails unless a replica's name is valid, or empty.
func CheckName(name string) error {
	if name != "" && !validName.MatchString(name) {
		return fmt.Errorf("a replica's name has up to 64 letters, digits, dots, dashes and underscores, and starts with a letter or digit: not %q", name)
	}
	return nil
}

// An Identity says whose a replica is.
type Identity struct {
	ID      schema.ReplicaID
	Journal []byte // the line that starts the store's journal
	Store   string // the ID in that
	Name    string
}

// Encode returns the object that holds an identity.
func (i Identity) Encode() []byte {
	text := fmt.Appendf(nil, "mopsfs replica %x\n%s", i.ID, i.Journal)
	if i.Name != DefaultName {
		text = fmt.Appendf(text, "name %s\n", i.Name)
	}
	return text
}

// parseIdentity reads an identity. The start of a journal gives one without an ID.
func parseIdentity(data []byte) (i Identity, ok bool) {
	i.Name = DefaultName
	i.Journal, i.Store = journal.IdentityLine(data)
	if i.Journal != nil {
		return i, true
	}
	var id []byte
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	_, err := fmt.Sscanf(string(first), "mopsfs replica %x", &id)
	copy(i.ID[:], id)
	i.Journal, i.Store = journal.IdentityLine(rest)
	name, named := strings.CutPrefix(strings.TrimSpace(string(rest[len(i.Journal):])), "name ")
	if named && validName.MatchString(name) {
		i.Name = name
	}
	return i, err == nil && len(id) == len(i.ID) && i.Journal != nil
}

func listIdentities(ctx context.Context, b remote.Bucket) ([]remote.Object, error) {
	objects, err := b.List(ctx, "", "")
	return slices.DeleteFunc(objects, func(o remote.Object) bool {
		return o.Key != IdentityKey && !strings.HasPrefix(o.Key, IdentityKey+".")
	}), err
}

// readStart returns the first bytes of an object, or none if they are lost.
func readStart(ctx context.Context, b remote.Bucket, o remote.Object) ([]byte, error) {
	data, err := ReadRange(ctx, b, o.Key, 0, min(o.Size, maxIdentity))
	if IsLoss(err) {
		return nil, nil
	}
	return data, err
}

// A Found is a replica that has turned up in some place.
type Found struct {
	Identity
	Encrypted bool
	Bucket    remote.Bucket // as it is after decryption
}

// Discover returns the replica in a bucket, or nil if there is none. It goes by the
// first copy of the identity that can be read, or else by the journal's first line.
func Discover(ctx context.Context, bucket remote.Bucket, home *ca.Home) (*Found, error) {
	identities, err := listIdentities(ctx, bucket)
	if err != nil {
		return nil, err
	}
	there, keyErr, err := firstIdentity(ctx, bucket, home, identities)
	if there != nil || err != nil {
		return there, err
	}
	starts, err := bucket.List(ctx, JournalFolder, "")
	if err != nil {
		return nil, err
	}
	starts = slices.DeleteFunc(starts, func(o remote.Object) bool {
		e, ok := journal.ParseExtent(path.Base(o.Key), o.Size)
		return !ok || !e.At.StartsSegment()
	})
	there, journalKeyErr, err := firstIdentity(ctx, bucket, home, starts[:min(len(starts), 2)])
	switch {
	case there != nil || err != nil:
		return there, err
	case keyErr != nil:
		return nil, keyErr
	case journalKeyErr != nil:
		return nil, journalKeyErr
	case len(identities) > 0:
		return nil, fmt.Errorf("it has an object named %q that is not a mopsfs replica's", identities[0].Key)
	}
	return nil, nil
}

// firstIdentity returns what the first of objects says that can be read. If none
// can, and one is encrypted, keyErr says so.
func firstIdentity(ctx context.Context, bucket remote.Bucket, home *ca.Home, objects []remote.Object) (there *Found, keyErr, err error) {
	for _, o := range objects {
		data, err := readStart(ctx, bucket, o)
		f := Found{Encrypted: encrypted.Is(data), Bucket: bucket}
		if f.Encrypted {
			sealed := encrypted.New(bucket, home, "")
			if sealed.Err() != nil {
				keyErr = sealed.Err()
				continue
			}
			f.Bucket, keyErr = sealed, encrypted.ErrWrongKey
			data, err = readStart(ctx, sealed, o)
		}
		if err != nil {
			return nil, nil, err
		}
		var ok bool
		f.Identity, ok = parseIdentity(data)
		if ok {
			return &f, nil, nil
		}
	}
	return nil, keyErr, nil
}

// CountIdentities counts, up to limit, the copies of the identity in a bucket that
// have the given ID and are of the given journal.
func CountIdentities(ctx context.Context, b remote.Bucket, id schema.ReplicaID, of *journal.Journal, limit int) (good int, err error) {
	objects, err := listIdentities(ctx, b)
	for i := 0; err == nil && i < len(objects) && good < limit; i++ {
		var data []byte
		data, err = readStart(ctx, b, objects[i])
		identity, ok := parseIdentity(data)
		if ok && identity.ID == id && of.Is(identity.Journal) {
			good++
		}
	}
	return good, err
}
