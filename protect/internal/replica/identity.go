package replica

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"mopsfs/ca"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
)

// The names in a replica.
const (
	identityKey   = "identity"
	journalFolder = "journal"
	spareFolder   = "journal-spare"
	packsFolder   = "packs"
)

// wantedCopies is how many good copies there should be of the identity and of each
// stretch of the journal.
const wantedCopies = 2

// maxIdentity is more than an identity takes.
const maxIdentity = 1024

// spareKey returns a new name for a further copy of an object. A damaged copy is
// never replaced, since that would take the right to erase.
func spareKey(key string) string { return key + "." + rand.Text()[:10] }

// An identity says whose a replica is.
type identity struct {
	id      ledger.ReplicaID
	journal []byte // the line that starts the store's journal
	store   string // the ID in that
	name    string
}

func (c *Copier) identityOf(r *replica) []byte {
	text := fmt.Appendf(nil, "mopsfs replica %x\n%s", r.id, c.ledger.Journal().Identity())
	if r.name != DefaultName {
		text = fmt.Appendf(text, "name %s\n", r.name)
	}
	return text
}

// parseIdentity reads an identity. The start of a journal gives one without an ID.
func parseIdentity(data []byte) (i identity, ok bool) {
	i.name = DefaultName
	i.journal, i.store = journal.IdentityLine(data)
	if i.journal != nil {
		return i, true
	}
	var id []byte
	first, rest, _ := bytes.Cut(data, []byte("\n"))
	_, err := fmt.Sscanf(string(first), "mopsfs replica %x", &id)
	copy(i.id[:], id)
	i.journal, i.store = journal.IdentityLine(rest)
	name, named := strings.CutPrefix(strings.TrimSpace(string(rest[len(i.journal):])), "name ")
	if named && validName.MatchString(name) {
		i.name = name
	}
	return i, err == nil && len(id) == len(i.id) && i.journal != nil
}

func listIdentities(ctx context.Context, b remote.Bucket) ([]remote.Object, error) {
	objects, err := b.List(ctx, "", "")
	return slices.DeleteFunc(objects, func(o remote.Object) bool {
		return o.Key != identityKey && !strings.HasPrefix(o.Key, identityKey+".")
	}), err
}

// readStart returns the first bytes of an object, or none if they are lost.
func readStart(ctx context.Context, b remote.Bucket, o remote.Object) ([]byte, error) {
	data, err := readRange(ctx, b, o.Key, 0, min(o.Size, maxIdentity))
	if isLoss(err) {
		return nil, nil
	}
	return data, err
}

// A found is a replica that has turned up in some place.
type found struct {
	identity
	encrypted bool
	bucket    remote.Bucket // as it is after decryption
}

// discover returns the replica in a bucket, or nil if there is none. It goes by the
// first copy of the identity that can be read, or else by the journal's first line.
func discover(ctx context.Context, bucket remote.Bucket, home *ca.Home) (*found, error) {
	identities, err := listIdentities(ctx, bucket)
	if err != nil {
		return nil, err
	}
	there, keyErr, err := firstIdentity(ctx, bucket, home, identities)
	if there != nil || err != nil {
		return there, err
	}
	starts, err := bucket.List(ctx, journalFolder, "")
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
func firstIdentity(ctx context.Context, bucket remote.Bucket, home *ca.Home, objects []remote.Object) (there *found, keyErr, err error) {
	for _, o := range objects {
		data, err := readStart(ctx, bucket, o)
		f := found{encrypted: isEncrypted(data), bucket: bucket}
		if f.encrypted {
			sealed := encrypt(bucket, home, "")
			if sealed.unusable != nil {
				keyErr = sealed.unusable
				continue
			}
			f.bucket, keyErr = sealed, errWrongKey
			data, err = readStart(ctx, sealed, o)
		}
		if err != nil {
			return nil, nil, err
		}
		var ok bool
		f.identity, ok = parseIdentity(data)
		if ok {
			return &f, nil, nil
		}
	}
	return nil, keyErr, nil
}

// trueID returns the ID under which the journal knows a replica of this store. Its
// packs tell that even if the identity is damaged.
func (c *Copier) trueID(ctx context.Context, there *found) (ledger.ReplicaID, error) {
	packs, err := listPacks(ctx, there.bucket)
	owners := c.ledger.Owners(packs)
	if !owners[there.id] {
		for id := range owners {
			return id, err
		}
	}
	return there.id, err
}

func (c *Copier) isIdentity(r *replica, data []byte) bool {
	i, ok := parseIdentity(data)
	return ok && i.id == r.id && c.ledger.Journal().Is(i.journal)
}

// goodIdentities counts the copies of a replica's identity that are right.
func (c *Copier) goodIdentities(ctx context.Context, r *replica) (good int, err error) {
	objects, err := listIdentities(ctx, r.bucket)
	for i := 0; err == nil && i < len(objects) && good < wantedCopies; i++ {
		var data []byte
		data, err = readStart(ctx, r.bucket, objects[i])
		if c.isIdentity(r, data) {
			good++
		}
	}
	return good, err
}

// errGone is not mended unasked: an empty directory may be the mount point of a
// disk that is elsewhere.
var errGone = errors.New(`it is gone, or is not the one that was added: put it back, or fill it anew with "mopsfs replica add"`)

// recognise fails unless the replica is still in its place.
func (c *Copier) recognise(ctx context.Context, r *replica) error {
	good, err := c.goodIdentities(ctx, r)
	if good > 0 || err != nil {
		return err
	}
	packs, err := listPacks(ctx, r.bucket)
	if err == nil && !c.ledger.Owners(packs)[r.id] {
		err = errGone
	}
	return err
}

// mendIdentity adds the copies of the identity that a replica lacks.
func (c *Copier) mendIdentity(ctx context.Context, r *replica) error {
	good, err := c.goodIdentities(ctx, r)
	for key := identityKey; err == nil && good < wantedCopies; key = spareKey(identityKey) {
		err = put(ctx, r.bucket, key, c.identityOf(r))
		if errors.Is(err, remote.ErrExists) {
			err = nil
		} else {
			good++
		}
	}
	return err
}
