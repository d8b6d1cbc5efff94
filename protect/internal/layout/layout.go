// Package layout says which objects a replica has and what they are called, and
// reads them with care for bad sectors. There are three kinds:
//
//   - the [Identity], which says whose replica it is;
//   - the journal, as a row of objects that each hold a [Stretch];
//   - packs, which hold the documents, and which only the journal can explain.
//
// An object is never changed. Those of the first two kinds are kept twice. What to
// send, and when, is for package replica to say.
package layout

import (
	"context"
	"crypto/rand"
	"encoding/hex"
	"fmt"
	"path"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/schema"
)

// The names in a replica.
const (
	IdentityKey   = "identity"
	JournalFolder = "journal"
	spareFolder   = "journal-spare"
	PacksFolder   = "packs"
)

// PackSize is how much of whole documents goes into one pack. Only format 1 has
// larger ones of that kind, each with one document.
const PackSize = 8 << 20

// SpareKey returns a new name for a further copy of an object. A damaged copy is
// never replaced, since that would take the right to erase.
func SpareKey(key string) string { return key + "." + rand.Text()[:10] }

// ExtentKey returns the name of the first copy of the stretch that starts at a position.
func ExtentKey(at journal.Position) string { return path.Join(JournalFolder, at.Name()) }

// SpareExtentKey returns a new name for a further copy of that stretch.
func SpareExtentKey(at journal.Position) string { return SpareKey(path.Join(spareFolder, at.Name())) }

// PackKey returns the name of a pack.
func PackKey(id schema.PackID) string { return path.Join(PacksFolder, id.String()) }

// ListPacks returns the size of each pack in a bucket.
func ListPacks(ctx context.Context, b remote.Bucket) (map[schema.PackID]int64, error) {
	listed, err := b.List(ctx, PacksFolder, "")
	sizes := map[schema.PackID]int64{}
	for _, o := range listed {
		id, _ := hex.DecodeString(path.Base(o.Key))
		if len(id) == len(schema.PackID{}) && o.Key == PackKey(schema.PackID(id)) {
			sizes[schema.PackID(id)] = o.Size
		}
	}
	return sizes, err
}

// RequireEmpty fails if a bucket has anything in the folders of a replica.
func RequireEmpty(ctx context.Context, b remote.Bucket) error {
	for _, folder := range []string{JournalFolder, spareFolder, PacksFolder} {
		objects, err := b.List(ctx, folder, "")
		if err != nil {
			return err
		} else if len(objects) > 0 {
			return fmt.Errorf("it holds %q, and is no replica: name a new directory or prefix", objects[0].Key)
		}
	}
	return nil
}
