package attrs

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"path"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// BeginClone closes a store that is about to be filled to all but this user. That
// takes in the directories that an earlier try has given their attributes.
func BeginClone(t *tree.Tree) error {
	var reset func(at string) error
	reset = func(at string) error {
		dir, err := disk.OpenHandle(t.Disk.Top, at)
		if err != nil {
			return err
		}
		_ = disk.Chown(dir, unix.Geteuid(), -1) // FinishClone tells of a disk without owners
		_ = disk.Chmod(dir, 0o700)              // or modes
		disk.Drop(dir)
		entries, err := disk.List(t.Disk.Top, at)
		for i := 0; err == nil && i < len(entries); i++ {
			if entries[i].Type == unix.S_IFDIR && !rules.Reserved(entries[i].Name) {
				err = reset(path.Join(at, entries[i].Name))
			}
		}
		return err
	}
	return reset(".")
}

// FinishClone gives all that a clone has put in place its attributes, and joins hard
// links. A directory is opened to others only after all that is in it, and the top
// last. Cut means that the journal's end is lost. It returns what it could not set.
func FinishClone(ctx context.Context, t *tree.Tree, cut bool) (failed []string, err error) {
	c := &cloning{tree: t, ctx: ctx, cut: cut, entered: map[ledger.DirID]bool{}, files: map[ledger.InodeID]*firstName{}}
	defer func() {
		for _, first := range c.files {
			_ = disk.RemoveAll(t.Disk.Private, first.spare) // else the next start does
		}
	}()
	err = c.directory(t.Ledger.Root(), ".")
	return c.failed, err
}

type cloning struct {
	tree    *tree.Tree
	ctx     context.Context
	cut     bool
	entered map[ledger.DirID]bool
	files   map[ledger.InodeID]*firstName
	failed  []string
}

// A firstName is the first of a file's names that the clone has come to.
type firstName struct {
	path string
	set  ledger.AttributeSet
	// spare is a further name in the private directory, by which the file can be
	// reached whatever modes the directories above it have got.
	spare string
}

func (c *cloning) fail(at string, err error) {
	if err != nil {
		c.failed = append(c.failed, fmt.Sprintf("%s: %v", at, err))
	}
}

func (c *cloning) attributes(slot ledger.Slot, target ledger.Target) (ledger.Attributes, error) {
	a, err := c.tree.Ledger.Attributes(ledger.SubjectOf(slot, target))
	a.Doubtful = a.Doubtful || c.cut
	return a, err
}

func (c *cloning) directory(id ledger.DirID, at string) error {
	c.entered[id] = true
	dir, err := disk.OpenHandle(c.tree.Disk.Top, at)
	if err != nil {
		return err
	}
	defer disk.Drop(dir)
	own, ownErr := c.attributes(ledger.Slot{Dir: id}, ledger.Target{})
	entries := c.tree.Ledger.Entries(id)
	for _, name := range slices.Sorted(maps.Keys(entries)) {
		e, slot, below := entries[name], ledger.Slot{Dir: id, Name: name}, path.Join(at, name)
		_, err := c.tree.Stat(slot)
		switch {
		case disk.Absent(err) || disk.Refused(err) || rules.Reserved(name) || c.entered[e.Dir]:
			continue // the clone has said why it is not there
		case err != nil:
		case e.Kind == evidence.KindDirectory:
			err = c.directory(e.Dir, below)
		default:
			err = c.name(dir, slot, e.Target, below, ownErr == nil)
		}
		if err := errors.Join(err, c.ctx.Err()); err != nil {
			return err
		}
	}
	switch {
	case ownErr == nil:
		c.fail(at, Apply(dir, own))
	case errors.Is(ownErr, ledger.ErrLost) || id != c.tree.Ledger.Root() && c.recorded():
		c.fail(at, errUnrecorded)
	case !errors.Is(ownErr, ledger.ErrNoAttributes):
		return ownErr
	}
	return c.tree.Ledger.Err()
}

// recorded reports whether the store has attributes at all, as one of format 1 has not.
func (c *cloning) recorded() bool {
	_, err := c.attributes(c.tree.Top(), ledger.Target{})
	return err == nil
}

var errUnrecorded = errors.New("its attributes are not in the journal, so it is closed to all but its owner")

// name finishes a file or link. Exposed means that others may come to reach it.
func (c *cloning) name(dir disk.File, slot ledger.Slot, target ledger.Target, at string, exposed bool) error {
	f, err := disk.OpenHandle(dir, slot.Name)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	a, err := c.attributes(slot, target)
	switch {
	case errors.Is(err, ledger.ErrNoAttributes) && (!exposed || target.Kind != evidence.KindFile):
		return nil
	case errors.Is(err, ledger.ErrNoAttributes) || errors.Is(err, ledger.ErrLost):
		c.fail(at, errors.Join(errUnrecorded, Restrict(f)))
		return nil
	case err != nil:
		return err
	}
	first := c.files[a.Inode]
	if first != nil {
		err := c.join(first, dir, slot.Name, f, &a)
		if err == nil {
			return nil
		}
		c.fail(at, fmt.Errorf("it is a copy of %s, and no hard link to it: %w", first.path, err))
	} else if a.Inode != 0 {
		first = &firstName{at, a.AttributeSet, disk.TemporaryName()}
		_ = c.tree.Disk.Private.Link(first.spare, f) // the second name tells of a failure
		c.files[a.Inode] = first
	}
	c.fail(at, Apply(f, a))
	return nil
}

// join replaces a copy that has a name in dir by a hard link to the same bytes.
func (c *cloning) join(first *firstName, dir disk.File, name string, copied disk.File, a *ledger.Attributes) error {
	private := c.tree.Disk.Private
	original, err := disk.OpenToRead(private, first.spare)
	if disk.Absent(err) {
		return errors.New("the disk has none")
	} else if err != nil {
		return err
	}
	defer disk.Drop(original)
	content, err := disk.OpenToRead(copied, "")
	if err != nil {
		return err
	}
	defer disk.Drop(content)
	equal, err := disk.Equal(original, content)
	if err != nil {
		return err
	} else if !equal {
		return errors.New("their bytes differ")
	}
	if !first.set.Equal(&a.AttributeSet) {
		a.Doubtful = true
		return errors.Join(errors.New("their attributes differ, so both are closed to all but their owner"), Restrict(original))
	}
	passing := disk.TemporaryName()
	if err := private.Link(passing, original); err != nil {
		return err
	}
	defer func() { _ = private.Remove(passing, 0) }() // which stays if the two were linked already
	return private.Rename(passing, dir, name, 0)
}
