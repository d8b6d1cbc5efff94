package past

import (
	"bytes"
	"cmp"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/status"
)

var errOccupied = errors.New("something else has the name, and outside a store no version of it would stay")

// A copyOut writes a past tree to a plain directory, each file with its proof beside
// it. It replaces nothing, and changes nothing in the store.
type copyOut struct {
	*Restore
	ctx      context.Context
	dryRun   bool
	dirsThen map[ledger.DirID]Thing
	// leftovers are the hidden names that each open directory had.
	leftovers map[disk.File][]disk.Entry
}

// CopyOut is Plan and Run for a destination outside the store, given by its absolute
// path. The paths that it tells are from there.
func (r *Restore) CopyOut(ctx context.Context, to string, dryRun bool) error {
	c := &copyOut{Restore: r, ctx: ctx, dryRun: dryRun, leftovers: map[disk.File][]disk.Entry{}}
	r.Tally = map[status.Action]int{}
	if r.source.IsDir() {
		c.dirsThen = r.directories(r.source)
	}
	parent, err := disk.OpenDir(path.Dir(to))
	if err != nil {
		return fmt.Errorf("%s cannot be used: %v", path.Dir(to), err) //nolint:errorlint // it is not the restored path that is absent
	}
	defer disk.Drop(parent)
	name, shown := path.Base(to), "."
	if st, err := parent.Stat(name); err == nil && disk.IsDir(&st) && !r.source.IsDir() {
		shown = r.source.Slot.Name // a file goes into a directory
		parent, err = disk.OpenToRead(parent, name)
		if err != nil {
			return err
		}
		defer disk.Drop(parent)
		name = shown
	}
	if there, _ := disk.Has(parent, name); r.source.IsDir() && !there && !dryRun {
		return c.putNewTree(parent, name)
	}
	c.put(parent, name, shown, r.source)
	if dryRun || ctx.Err() != nil || r.Tally[status.Add] == 0 {
		return cmp.Or(ctx.Err(), r.ledger.Err())
	}
	if r.source.IsDir() { // which may be where another disk is mounted
		return disk.In(parent, name, func(dir disk.File) error { return dir.Sync(disk.Everything) })
	}
	return parent.Sync(disk.Everything)
}

// putNewTree makes a directory that has its name only once all that can be
// restored is in it.
func (c *copyOut) putNewTree(parent disk.File, name string) error {
	hidden := c.hiddenName(parent, name)
	defer func() { _ = disk.RemoveAll(parent, hidden) }() // it is gone if it has its name
	c.put(parent, hidden, ".", c.source)
	err := cmp.Or(c.ctx.Err(), c.ledger.Err())
	if there, _ := disk.Has(parent, hidden); err != nil || !there {
		return err
	}
	if err := parent.Sync(disk.Everything); err != nil {
		return err
	}
	if err := disk.RenameNew(parent, hidden, parent, name); err != nil {
		return err
	}
	return parent.Sync(disk.Everything)
}

// hiddenName returns a free name for what is to be renamed to name. It removes what
// a run that was killed has left under such a name.
func (c *copyOut) hiddenName(dir disk.File, name string) string {
	prefix := fmt.Sprintf(".mopsfs-%.8x-", sha256.Sum256([]byte(name)))
	left, listed := c.leftovers[dir]
	if !listed {
		left, _ = disk.List(dir, ".") // one may write where one may not list
		left = slices.DeleteFunc(left, func(e disk.Entry) bool { return !strings.HasPrefix(e.Name, ".mopsfs-") })
		c.leftovers[dir] = slices.Clone(left)
	}
	for _, e := range left {
		if strings.HasPrefix(e.Name, prefix) && strings.HasSuffix(e.Name, disk.TemporarySuffix) {
			_ = disk.RemoveAll(dir, e.Name) // it is in nobody's way
		}
	}
	return prefix + disk.TemporaryName()
}

// put gives a thing a name in dir, which in a dry run is nil if it is yet to be made.
func (c *copyOut) put(dir disk.File, name, shown string, t Thing) {
	s := &step{Change: status.Change{Path: shown, Kind: t.Kind}, name: name, want: t}
	there := false
	if dir != nil {
		there, s.err = disk.Has(dir, name)
	}
	switch {
	case s.err != nil:
	case there:
		s.err = c.recognise(dir, s)
	case c.dryRun && t.Kind == evidence.KindFile:
		s.Action = status.Add
		_, s.err = c.tree.Locate(t.Doc)
	case c.dryRun:
		s.Action = status.Add
	default:
		s.Action, s.err = status.Add, c.make(dir, s)
	}
	if s.err == nil && t.Kind == evidence.KindFile && !c.dryRun {
		s.err = c.putProof(dir, s)
	}
	if s.Action != "" || s.err != nil {
		c.tell(s)
	}
	if s.err == nil && t.IsDir() {
		s.lacking = c.fill(dir, s)
	}
	c.lacks(s, s.lacking)
}

// recognise returns an error unless what has the name is what an earlier run made.
func (c *copyOut) recognise(dir disk.File, s *step) error {
	f, err := disk.OpenHandle(dir, s.name)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	switch format := st.Mode & unix.S_IFMT; {
	case err != nil:
		return err
	case format == unix.S_IFDIR && s.want.IsDir():
		return nil
	case format == unix.S_IFLNK && s.want.Kind == evidence.KindSymlink:
		if target, _ := f.Readlink(); target == s.want.Link {
			return nil
		}
	case format == unix.S_IFREG && s.want.Kind == evidence.KindFile:
		doc, err := c.ledger.Document(s.want.Doc)
		if err != nil {
			return err
		}
		content, err := disk.OpenToRead(dir, s.name)
		if err != nil {
			return err
		}
		defer disk.Drop(content)
		if doc.Matches(objects.Content(c.ctx, content)) == nil {
			return nil
		}
	}
	return errOccupied
}

func (c *copyOut) make(dir disk.File, s *step) error {
	switch s.want.Kind {
	case evidence.KindDirectory:
		return dir.Make(s.name, disk.New{Mode: unix.S_IFDIR | 0o700})
	case evidence.KindSymlink:
		return dir.Make(s.name, disk.New{Mode: unix.S_IFLNK, Target: s.want.Link})
	}
	doc, err := c.ledger.Document(s.want.Doc)
	if err != nil {
		return err
	}
	source, err := c.tree.Content(c.ctx, doc.ID)()
	if err != nil {
		return err
	}
	defer func() { _ = source.Close() }()
	return c.createWhole(dir, s.name, func(f disk.File) error {
		_, err := io.Copy(io.NewOffsetWriter(f, 0), objects.Checked(source, doc))
		if err != nil {
			return err
		}
		look := c.Look(s.want) // which is all that is known without a record
		disk.SetOwner(f, look.UID, look.GID, look.Mode)
		disk.SetModified(f, look.Modified)
		s.lacking = c.giveAttributes(f, s.want)
		return nil
	})
}

// createWhole makes a file that has its name only once it is written.
func (c *copyOut) createWhole(dir disk.File, name string, fill func(disk.File) error) error {
	temporary := c.hiddenName(dir, name)
	if err := disk.Create(dir, temporary, fill); err != nil {
		return err
	}
	err := disk.RenameNew(dir, temporary, dir, name)
	if err != nil {
		_ = dir.Remove(temporary, 0) // the first error says more
	}
	return err
}

// putProof writes a file's proof beside it, for those who may read the file.
func (c *copyOut) putProof(dir disk.File, s *step) error {
	name := s.name + rules.EvidenceSuffix
	there, _ := disk.Has(dir, name)
	doc, err := c.ledger.Document(s.want.Doc)
	if err != nil {
		return err
	}
	doc.Name = s.name
	proof := (&evidence.Set{Records: []*evidence.Record{doc.Record}}).XML()
	if old, _ := disk.ReadFile(dir, name); there && (s.Action == "" || bytes.Equal(old, proof)) {
		return nil
	}
	err = c.createWhole(dir, name, func(f disk.File) error {
		look := c.Look(s.want)
		disk.SetOwner(f, look.UID, look.GID, look.Mode&0o666)
		_, err := f.WriteAt(proof, 0)
		return err
	})
	if err != nil {
		return fmt.Errorf("writing its proof: %w", err)
	}
	return nil
}

// fill puts into a directory what it held, and gives a new one its attributes.
func (c *copyOut) fill(parent disk.File, s *step) (err error) {
	var dir disk.File
	if !c.dryRun || s.Action == "" {
		dir, err = disk.OpenToRead(parent, s.name)
		if err != nil {
			return err
		}
		defer disk.Drop(dir)
		defer delete(c.leftovers, dir)
	}
	for _, t := range c.children(s.want.Dir, c.dirsThen) {
		if c.ctx.Err() == nil {
			c.put(dir, t.Slot.Name, path.Join(s.Path, t.Slot.Name), t)
		}
	}
	if c.dryRun || s.Action == "" {
		return nil
	}
	return c.giveAttributes(dir, s.want)
}
