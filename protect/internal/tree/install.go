package tree

import (
	"cmp"
	"crypto/rand"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// This file has the changes that the archive makes itself, to put things in.

// moveIn moves something from a directory in staging to a name. Where the two
// lie on different subvolumes or disks it is copied, and so gets other inodes.
func (t *Tree) moveIn(staging, name string, to ledger.Slot) (copied bool, err error) {
	err = disk.In(t.Disk.Private, path.Join(objects.StagingDir, staging), func(from disk.File) error {
		return t.table.InDir(to.Dir, func(dir disk.File) error {
			err := from.Rename(name, dir, to.Name, 0)
			if !errors.Is(err, unix.EXDEV) {
				return err
			}
			copied = true
			hidden := "." + rand.Text() + rules.StatusSuffix // a name that is neither shown nor adopted
			defer func() { _ = disk.RemoveAll(dir, hidden) }()
			if err := disk.CopyAll(from, name, dir, hidden); err != nil {
				return err
			}
			err = dir.Rename(hidden, dir, to.Name, 0)
			if left, statErr := disk.Has(dir, hidden); !left && statErr == nil {
				_ = disk.RemoveAll(from, name) // as a rename would have
			}
			return err
		})
	})
	return copied, err
}

// putInstalled records the drafts of what moveIn has moved.
func (t *Tree) putInstalled(slots []ledger.Slot, list []drafts.Draft, copied bool) {
	for i, d := range list {
		if copied {
			d.Inode = 0
		}
		t.table.Put(slots[i], d)
	}
	if copied {
		_ = t.table.RewriteIntents() // they name inodes that are free again; the next batch tries anew
	}
}

// Restore moves a file or link that has a name in staging to a slot, as what d
// says. What is there now stays in its history. When mending, the name must be
// attested to hold the same, and the version's bytes be kept already.
func (t *Tree) Restore(name string, to ledger.Slot, d drafts.Draft, mending bool) error {
	return t.change(func(p *plan) error { return t.planRestore(p, name, to, d, mending) })
}

func (t *Tree) planRestore(p *plan, name string, to ledger.Slot, d drafts.Draft, mending bool) error {
	source := objects.StagingDir + "/" + name
	st, err := t.Disk.Private.Stat(source)
	if err != nil {
		return err
	}
	victim, err := t.table.StatDestination(to)
	expected := t.table.Current(to)
	if expected != d.Target { // mending is no change
		p.names = []ledger.Slot{to}
	}
	switch {
	case t.erasing[d.Doc] || t.Ledger.Purged(d.Doc):
		return objects.ErrPurged
	case mending && expected != d.Target:
		return errors.New("it has been changed through the mount meanwhile")
	case t.table.Removed(to.Dir):
		return unix.ENOENT
	case err != nil:
		return err
	case st.Nlink > 1 && t.openForWriting(ledger.Slot{}, &st):
		return errors.New("a hard link of it is being written: close that and try again")
	case victim != nil && disk.IsDir(victim):
		return unix.EISDIR
	}
	if err := t.wouldLose(to, victim); err != nil {
		return err
	}
	e, err := t.end(p, to, victim)
	if err != nil {
		return err
	}
	d.Inode, d.Finding = t.Disk.Inode(&st), e.found
	p.intents, p.spare = append(p.intents, d.Intent(to)), mending
	var copied bool
	p.do = func() (err error) {
		e.before()
		copied, err = t.moveIn("", name, to)
		return err
	}
	p.took = func() (bool, error) {
		left, err := disk.Has(t.Disk.Private, source)
		return !left, err
	}
	p.record = func() {
		e.after()
		t.putInstalled([]ledger.Slot{to}, []drafts.Draft{d}, copied)
	}
	return nil
}

// wouldLose returns an error if the file at slot has bytes that no history keeps.
// A nil st means that nothing is there.
func (t *Tree) wouldLose(slot ledger.Slot, st *unix.Stat_t) error {
	switch d := t.table.Get(slot); {
	case st == nil:
	case d != nil && d.Open || t.openForWriting(slot, st):
		return errors.New("it is being written: close it and try again")
	case d != nil && (d.Kind == evidence.KindFile && !t.Ledger.Has(d.Doc) || d.Kind == evidence.KindSymlink && d.Cause == evidence.Saved):
		return errors.New("it has changes that are not attested yet, or is still being written: try again")
	case drafts.KindOf(st.Mode) == evidence.KindFile && t.table.Current(slot).Kind != evidence.KindFile:
		return errors.New("a file that is not protected has the name, and would be lost: move it away first")
	}
	return nil
}

func (t *Tree) openForWriting(slot ledger.Slot, st *unix.Stat_t) bool {
	n := t.knownNode(slot, st)
	return n != nil && n.writers > 0
}

// RestoreDir makes the directory id at a slot, unless it is there. It is private to
// its parent's owner until it is given its attributes.
func (t *Tree) RestoreDir(to ledger.Slot, id ledger.DirID, by ledger.Users) (made bool, err error) {
	err = t.change(func(p *plan) error {
		p.by = by
		err := t.planRestoreDir(p, to, id)
		made = p.do != nil
		return err
	})
	return made && err == nil, err
}

func (t *Tree) planRestoreDir(p *plan, to ledger.Slot, id ledger.DirID) error {
	st, err := t.table.StatDestination(to)
	last, known := t.table.SlotOf(id)
	switch {
	case err != nil || st != nil && disk.IsDir(st) && t.table.DirAt(to, st) == id:
		return err
	case st != nil:
		return errors.New("something else has its name now: move that away first")
	case last != to && !t.table.Removed(id):
		return fmt.Errorf("it was not removed but moved, to %s", t.table.Path(last))
	case last != to && known: // its history would go with it, away from the rules
		if err := t.guard.At(last).Binding(); err != nil {
			return err
		}
	}
	if t.table.Current(to).Dir != id {
		p.names = []ledger.Slot{to}
	}
	d := drafts.Draft{Target: ledger.Target{Kind: evidence.KindDirectory, Dir: id}, Cause: evidence.Restored, User: p.by}
	d.Finding = t.displace(p, to, nil)
	p.intents = append(p.intents, d.Intent(to))
	p.do = func() error {
		return t.table.InDir(to.Dir, func(dir disk.File) error { return makeLike(dir, to.Name) })
	}
	p.took = func() (bool, error) { return disk.Has(t.Disk.Top, t.table.Path(to)) }
	p.record = func() {
		st, _ := t.table.Stat(to) // without its inode, a recovery goes by its name
		d.Inode = st.Ino
		t.table.Put(to, d)
		t.table.Mention(d.Intent(to))
	}
	return nil
}

// makeLike makes a private directory that has its parent's owner, if this user may.
func makeLike(parent disk.File, name string) error {
	st, err := parent.Stat("")
	if err != nil {
		return err
	}
	if err := parent.Make(name, disk.New{Mode: unix.S_IFDIR | 0o700}); err != nil {
		return err
	}
	if dir, err := disk.OpenHandle(parent, name); err == nil {
		defer disk.Drop(dir)
		_ = disk.Chown(dir, int(st.Uid), int(st.Gid))
	}
	return nil
}

// An Arrival is something that is to be imported.
type Arrival struct {
	Path string // slash-separated; a directory comes before what is in it
	ledger.Target
	Inode uint64
}

// SplitPath returns the names in a path that stays inside the store.
func SplitPath(p string) ([]string, bool) {
	p = path.Clean(p)
	if p == "." {
		return nil, true
	}
	names := strings.Split(p, "/")
	return names, !slices.ContainsFunc(names, func(name string) bool { return !ledger.ValidName(name) })
}

// MayImport returns why a directory cannot take the arrivals, if it cannot.
func (t *Tree) MayImport(dir ledger.DirID, arrivals []Arrival) error {
	t.mu.RLock()
	defer t.mu.RUnlock()
	top, err := t.vacant(dir, arrivals)
	return cmp.Or(err, t.guard.Permit(top...))
}

// vacant returns the names that arrivals would take in a directory, if they are free.
func (t *Tree) vacant(dir ledger.DirID, arrivals []Arrival) (top []ledger.Slot, err error) {
	if t.table.Removed(dir) {
		return nil, unix.ENOENT
	}
	for _, a := range arrivals {
		names, ok := SplitPath(a.Path)
		if !ok || len(names) == 0 || path.Clean(a.Path) != a.Path {
			return nil, fmt.Errorf("%q is not a path inside the folder", a.Path)
		}
		if name := names[len(names)-1]; rules.Reserved(name) || a.Kind != evidence.KindDirectory && t.Ignore.Match(name) != "" {
			return nil, fmt.Errorf("%q is the name of evidence or of a temporary file, and would not be protected", a.Path)
		}
		if len(names) > 1 {
			continue
		}
		slot := ledger.Slot{Dir: dir, Name: a.Path}
		if st, err := t.table.StatDestination(slot); err != nil {
			return nil, fmt.Errorf("%s: %w", a.Path, err)
		} else if st != nil || t.table.Current(slot).Kind != "" {
			return nil, fmt.Errorf("%s exists already: move it away, or import into another directory", a.Path)
		}
		top = append(top, slot)
	}
	return top, nil
}

// Import moves into a directory the arrivals that lie in a directory in staging.
func (t *Tree) Import(staging string, dir ledger.DirID, arrivals []Arrival, by ledger.Users) error {
	return t.change(func(p *plan) (err error) {
		p.names, err = t.vacant(dir, arrivals)
		if err != nil {
			return err
		}
		dirs, slots, list := map[string]ledger.DirID{".": dir}, make([]ledger.Slot, len(arrivals)), make([]drafts.Draft, len(arrivals))
		for i, a := range arrivals {
			slots[i] = ledger.Slot{Dir: dirs[path.Dir(a.Path)], Name: path.Base(a.Path)}
			if a.Kind == evidence.KindDirectory {
				a.Dir = t.table.NewDirID(slots[i], uint32(unix.Geteuid()))
				dirs[a.Path] = a.Dir
			}
			list[i] = drafts.Draft{Target: a.Target, Cause: evidence.Imported, User: by, Force: a.Kind == evidence.KindDirectory, Inode: a.Inode}
			p.intents = append(p.intents, list[i].Intent(slots[i]))
		}
		var copied bool
		p.do = func() error {
			for i, slot := range p.names {
				wasCopied, err := t.moveIn(staging, slot.Name, slot)
				if err != nil {
					t.takeBack(dir, p.names[:i+1])
					return err
				}
				copied = copied || wasCopied
			}
			return nil
		}
		p.record = func() { t.putInstalled(slots, list, copied) }
		return nil
	})
}

// takeBack removes from a directory what a failed import has moved in, so that a
// power cut does not bring it back. What cannot be taken back is adopted.
func (t *Tree) takeBack(dir ledger.DirID, names []ledger.Slot) {
	for _, slot := range names {
		_ = disk.RemoveAll(t.Disk.Top, t.table.Path(slot))
	}
	_ = disk.SyncDir(t.Disk.Top, t.table.Path(ledger.Slot{Dir: dir}))
}

// Accept takes what the disk has at a slot for intended, with a finding for its
// history. With restart, a directory there starts a new history.
func (t *Tree) Accept(slot ledger.Slot, finding string, restart bool, by ledger.Users) error {
	return t.change(func(p *plan) error {
		expected := t.table.Current(slot)
		d := drafts.Draft{Cause: evidence.Accepted, User: by, Force: true, Finding: drafts.Finding{Text: finding, Lost: expected.Doc}}
		if slot.Name != "" {
			p.names = []ledger.Slot{slot}
			st, err := t.table.Stat(slot)
			if err == nil && t.openForWriting(slot, &st) {
				return errors.New("it is open for writing: close it and try again")
			} else if err == nil {
				d.Inode, d.Basis = st.Ino, expected.Doc
				d.Target, err = t.table.Found(slot, &st)
			}
			if err != nil && !disk.Absent(err) {
				return err
			}
			if d.Kind == evidence.KindDirectory && d.Target == expected && t.guard.At(slot).Open() == nil {
				p.names = nil // all that is in it stays where it is
			}
		}
		p.intents = []drafts.Intent{d.Intent(slot)}
		p.do = func() error {
			t.table.Put(slot, d)
			if restart && d.Kind == evidence.KindDirectory && expected.Kind == d.Kind {
				t.table.Put(ledger.Slot{Dir: d.Dir}, drafts.Draft{Cause: evidence.Accepted, Force: true})
			}
			return nil
		}
		return nil
	})
}

// ErrInUse means that a file is being changed, or has just been.
var ErrInUse = errors.New("it is being written")

// Redraft has the file at slot, which is attested to hold doc, signed anew as it is.
// That document stays in the history.
func (t *Tree) Redraft(slot ledger.Slot, doc ledger.DocID) error {
	return t.change(func(p *plan) error {
		st, err := t.table.Stat(slot)
		if err != nil {
			return err
		}
		if t.table.Get(slot) != nil || t.table.Current(slot).Doc != doc || t.openForWriting(slot, &st) {
			return ErrInUse
		}
		d := drafts.Draft{Target: drafts.NewBytes, Cause: evidence.Saved, Inode: st.Ino, Basis: doc}
		p.names, p.intents = []ledger.Slot{slot}, []drafts.Intent{d.Intent(slot)}
		p.keep, p.sameBytes = []keeping{{slot: slot, doc: doc, st: st}}, true
		p.do = func() error {
			t.table.Put(slot, d)
			return nil
		}
		return nil
	})
}

// Adopt drafts what is at slot if the archive does not know it. If that is a
// directory, known or not, it returns its ID.
func (t *Tree) Adopt(slot ledger.Slot) (dir ledger.DirID, isDir bool, err error) {
	t.mu.Lock()
	defer t.mu.Unlock()
	if d := t.table.Get(slot); rules.Reserved(slot.Name) || d != nil && d.Kind == evidence.KindFile {
		return dir, false, nil
	}
	st, err := t.table.Stat(slot)
	var target ledger.Target
	if err == nil {
		target, err = t.table.Found(slot, &st)
	}
	if disk.Absent(err) || errors.Is(err, unix.EACCES) || t.table.Removed(slot.Dir) {
		return dir, false, nil
	} else if err := cmp.Or(err, t.decide(), t.Ledger.Err()); err != nil {
		return dir, false, err
	}
	if t.table.Current(slot).Kind == "" && !t.table.Temporary(slot, target.Kind) && t.guard.At(slot).Open() == nil {
		// Its quiet period runs from its last change, in case it is still arriving.
		age := min(max(time.Since(time.Unix(st.Ctim.Unix())), 0), t.Settle)
		d := drafts.Draft{Target: target, Cause: evidence.Found, Inode: st.Ino, Touched: time.Now().Add(-age)}
		if n := t.knownNode(slot, &st); n != nil && n.changing { // it was ignored when the writing began
			d.Cause, d.User, d.Open = evidence.Saved, n.authors, true
		}
		t.table.Put(slot, d)
		if disk.IsDir(&st) {
			t.table.Mention(d.Intent(slot)) // something attested may be moved into it
		}
	}
	t.Queue.Shelve()
	t.protectLog(slot, 0) // a log is met by itself
	return target.Dir, disk.IsDir(&st), nil
}

// Parent returns the node of the directory that a slot is in.
func (t *Tree) Parent(slot ledger.Slot) (*Node, error) {
	if slot.Dir == t.rootID {
		return t.top, nil
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	own, _ := t.table.SlotOf(slot.Dir)
	st, err := t.table.Stat(own)
	if err != nil {
		return nil, err
	}
	return t.node(own, &st, false), nil
}
