package replica

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/rules"
)

// CloningFile marks, in its private directory, a store whose cloning is not finished.
const CloningFile = "cloning"

// A Source is a replica that a store is being cloned from.
type Source struct{ state state }

// BeginClone makes an empty store at path with the identity of the one in a
// replica, unless an earlier try has. It stays marked until Clone has filled it.
func BeginClone(ctx context.Context, from Place, path string) (Source, error) {
	bucket, err := remote.Open(from.URL, from.Endpoint)
	if err != nil {
		return Source{}, err
	}
	id, identity, err := readIdentity(ctx, bucket)
	if err != nil {
		return Source{}, err
	} else if identity == nil {
		return Source{}, errors.New("there is no mopsfs replica there")
	}
	if err := disk.MakePath(path); err != nil {
		return Source{}, err
	}
	top, err := disk.OpenDir(path)
	if err != nil {
		return Source{}, err
	}
	defer disk.Drop(top)
	empty, err := holdsNothing(top)
	if err != nil {
		return Source{}, err
	}
	old, _ := disk.ReadFile(top, disk.PrivateName+"/"+CloningFile)
	if !empty && !bytes.Equal(old, identity) {
		return Source{}, fmt.Errorf("%s is not empty: clone into a new directory", path)
	}
	if err := disk.MakeDirs(top, disk.PrivateName); err != nil {
		return Source{}, err
	}
	return Source{state{Place: from, ID: id}}, disk.In(top, disk.PrivateName, func(private disk.File) error {
		return errors.Join(disk.WriteFile(private, CloningFile, identity), journal.Seed(private, identity))
	})
}

// holdsNothing reports whether a directory is empty, but for what BeginClone
// leaves if it is stopped before it has marked the store.
func holdsNothing(top disk.File) (bool, error) {
	entries, err := top.List()
	if err != nil || len(entries) != 1 || entries[0].Name != disk.PrivateName {
		return len(entries) == 0, err
	}
	err = disk.In(top, disk.PrivateName, func(private disk.File) error {
		entries, err = private.List()
		return err
	})
	other := func(e disk.Entry) bool { return !strings.HasPrefix(e.Name, CloningFile+".") }
	return !slices.ContainsFunc(entries, other), err
}

// Clone fills the store that BeginClone has made, and makes the source its
// replica. It returns what it could not bring back.
func (c *Copier) Clone(ctx context.Context, from Source, checker *check.Checker, progress func(done int)) (failed []string, err error) {
	if err := c.use(from.state); err != nil {
		return nil, err
	}
	if err := c.mendJournal(ctx, true); err != nil {
		return nil, err
	}
	k := &cloning{Copier: c, replica: c.replica.Load(), ctx: ctx, progress: progress, made: map[ledger.DirID]bool{}, failed: c.ledger.Findings().List()}
	k.in, err = checker.Inspect(ctx, check.Options{Depth: check.Read})
	if err != nil {
		return nil, err
	}
	store := c.tree.Disk
	for _, step := range []func() error{
		func() error { return attrs.BeginClone(c.tree) }, k.survey, k.directories,
		func() error { return c.ledger.Documents(0, k.document) },
		k.attributes,
		func() error { return store.SyncAll(store.Top) },
		func() error { return c.save(&from.state) },
		func() error { return store.Private.Remove(CloningFile, 0) },
		func() error { return store.Private.Sync(disk.Contents) },
	} {
		if err := step(); err != nil {
			return nil, err
		}
	}
	return k.failed, nil
}

// MendJournal takes from the replica what the journal lacks or has wrong.
func (c *Copier) MendJournal(ctx context.Context) error { return c.mendJournal(ctx, false) }

func (c *Copier) mendJournal(ctx context.Context, anyHead bool) error {
	return c.with(ctx, func(r *replica) error {
		extents, err := listExtents(ctx, r.bucket, "")
		if err != nil {
			return err
		}
		fetch := func(e journal.Extent) ([]byte, error) {
			return remote.ReadAll(ctx, r.bucket, extentKey(e.At), 0, e.Size)
		}
		defer c.tree.LoadRules()
		return c.batcher.Exclusively(ctx, func() error {
			return c.ledger.Mend(extents, fetch, objects.StagingDir+"/"+disk.TemporaryName(), objects.DamagedDir, anyHead)
		})
	})
}

type cloning struct {
	*Copier
	replica  *replica
	in       *check.Inspection
	ctx      context.Context
	progress func(int)
	made     map[ledger.DirID]bool
	packs    map[string]int64 // the size of each
	cut      bool             // the journal's end is lost
	done     int
	failed   []string
}

func (k *cloning) fail(path string, err error) {
	k.failed = append(k.failed, fmt.Sprintf("%s: %v", path, err))
}

// survey looks at what the replica holds.
func (k *cloning) survey() error {
	extents, err := listExtents(k.ctx, k.replica.bucket, "")
	if err != nil {
		return err
	}
	// A store takes a broken end for what a crash left. In a replica it is a loss.
	if n := len(extents); n > 0 && k.ledger.End() < extents[n-1].End() {
		k.cut = true
		k.fail("the end of the journal", errors.New("the replica's copy is damaged or unfinished"))
	}
	packs, err := k.replica.bucket.List(k.ctx, packsFolder, "")
	k.packs = map[string]int64{}
	for _, pack := range packs {
		k.packs[pack.Key] = pack.Size
	}
	return err
}

// directories makes the directories and links, from histories that are intact.
func (k *cloning) directories() error {
	for queue := []ledger.DirID{k.ledger.Root()}; len(queue) > 0 && k.ctx.Err() == nil; queue = queue[1:] {
		id := queue[0]
		if st := k.in.History(evidence.KindDirectory, id); !st.Intact && k.ledger.Head(id).Length > 0 {
			k.fail(k.tree.Path(ledger.Slot{Dir: id}), errors.New(st.Reason))
			continue
		}
		k.made[id] = true
		for name, e := range k.ledger.Entries(id) {
			what := disk.New{Mode: unix.S_IFLNK, Target: e.Link}
			if e.Kind == evidence.KindDirectory {
				what.Mode = unix.S_IFDIR | 0o700
			}
			if rules.Reserved(name) || e.Kind == evidence.KindFile || k.made[e.Dir] {
				continue
			}
			placed, err := k.place(ledger.Slot{Dir: id, Name: name}, func(dir disk.File) error {
				err := dir.Make(name, what)
				if !errors.Is(err, unix.EEXIST) { // from an earlier try
					return err
				}
				return nil
			})
			if err != nil {
				return err
			} else if placed && e.Kind == evidence.KindDirectory {
				queue = append(queue, e.Dir)
			}
		}
	}
	return k.ctx.Err()
}

func (k *cloning) attributes() error {
	failed, err := attrs.FinishClone(k.ctx, k.tree, k.cut)
	k.failed = append(k.failed, failed...)
	return err
}

// place has put give something its name. A name that this disk cannot have is a
// failure of that one alone.
func (k *cloning) place(slot ledger.Slot, put func(dir disk.File) error) (placed bool, err error) {
	err = k.tree.Spellable(slot)
	if err == nil {
		err = disk.In(k.tree.Disk.Top, k.tree.Path(ledger.Slot{Dir: slot.Dir}), put)
	}
	if disk.Refused(err) || errors.Is(err, unix.ENOENT) {
		k.fail(k.tree.Path(slot), err)
		return false, nil
	}
	return err == nil, err
}

// document puts a document under each name that holds it, or else in objects.
func (k *cloning) document(id ledger.DocID, _ journal.Position) error {
	k.done++
	if k.progress != nil {
		k.progress(k.done)
	}
	copy, has := k.ledger.Copy(k.replica.id, id)
	if k.ledger.Purged(id) || !has && k.tree.Gone(id) {
		return k.ctx.Err()
	}
	doc, err := k.ledger.Document(id)
	if err == nil {
		if result, _ := k.in.Verifier.Record(doc.Record, nil, k.home.Now()); !result.Intact {
			err = errors.New(result.Reason)
		} else if !has {
			err = errors.New("the replica had not got it yet")
		} else if k.packs[packKey(copy.Pack)] < copy.Offset+copy.Size {
			err = errors.New("the replica has lost it")
		}
	}
	if err == nil {
		err = k.bring(doc, copy)
		if !errors.Is(err, evidence.ErrChanged) && !errors.Is(err, fs.ErrNotExist) {
			return err
		}
	}
	k.fail(k.tree.PathOfDocument(id), err)
	return k.ctx.Err()
}

func (k *cloning) bring(doc *ledger.Document, copy ledger.Copy) error {
	kept, live := k.tree.Objects, false
	for _, slot := range k.ledger.Places(doc.ID) {
		if !k.made[slot.Dir] || k.ledger.Entry(slot).Doc != doc.ID || rules.Reserved(slot.Name) {
			continue
		}
		name, err := kept.Download(k.ctx, doc, false)
		if err != nil {
			return err
		}
		placed, err := k.place(slot, func(dir disk.File) error {
			return kept.InStaging(func(staging disk.File) error { return staging.Rename(name, dir, slot.Name, 0) })
		})
		if !placed {
			kept.Discard(name)
		}
		if err != nil {
			return err
		}
		live = live || placed
	}
	switch {
	case live:
		return nil
	case k.replica.current().Limit > 0:
		return kept.MarkAway(k.ledger.AsLastRecorded(copy))
	}
	name, err := kept.Download(k.ctx, doc, false)
	if err != nil {
		return err
	}
	return kept.Put(name, doc.ID)
}
