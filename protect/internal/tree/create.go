package tree

import (
	"fmt"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
)

// An Owner is whom something new is to belong to. Nil means this process.
type Owner struct{ UID, GID uint32 }

func (o *Owner) uid() uint32 {
	if o == nil {
		return uint32(unix.Geteuid())
	}
	return o.UID
}

const setID = unix.S_ISUID | unix.S_ISGID

// give hands something new in the directory dir to its owner, and only then sets
// the bits that would lend it ours. It returns what that is then like.
func (t *Tree) give(o *Owner, dir, f disk.File, mode uint32) (st unix.Stat_t, err error) {
	if o != nil {
		gid := int(o.GID)
		if parent, err := dir.Stat(""); err == nil && parent.Mode&unix.S_ISGID != 0 {
			gid = -1 // inherited
		}
		if err := disk.Chown(f, int(o.UID), gid); err != nil {
			return st, err
		}
	}
	st, err = t.table.StatFile(f)
	if err != nil || mode&setID == 0 {
		return st, err
	}
	if err := disk.Chmod(f, st.Mode&0o7777|mode&setID); err != nil {
		return st, err
	}
	return t.table.StatFile(f)
}

// Create makes a regular file in the directory n, and opens it with the access
// mode in flags. The name must be free.
func (n Actor) Create(name string, flags int, mode uint32, owner *Owner) (*File, unix.Stat_t, error) {
	var file *File
	_, st, err := n.add(name, drafts.NewBytes, mode, owner, func(dir disk.File) (disk.File, error) {
		return dir.Open(name, flags&openFlags|unix.O_CREAT|unix.O_EXCL, mode&0o7777&^setID)
	}, func(child *Node, f disk.File) {
		file = child.attach(f, writes(flags))
		file.by, child.authors = n.by, n.by
		if file.writable {
			child.startEmpty()
		}
	})
	return file, st, err
}

// CreateUnnamed makes a file on the disk of the directory n that has no name
// until it is given one by Link, as O_TMPFILE does.
func (n Actor) CreateUnnamed(flags int, mode uint32, owner *Owner) (file *File, st unix.Stat_t, err error) {
	t := n.tree
	create := func(dir disk.File) error {
		if !t.Disk.UnnamedFiles {
			return unix.ENOTSUP
		}
		f, err := dir.Open(".", flags&(openFlags|unix.O_EXCL)|unix.O_TMPFILE, mode&0o7777&^setID)
		if err != nil {
			return err
		}
		st, err = t.give(owner, dir, f, mode)
		if err != nil {
			disk.Drop(f)
			return err
		}
		file = t.node(ledger.Slot{}, &st, true).attach(f, true)
		file.by, file.node.authors = n.by, n.by
		file.node.startEmpty()
		return nil
	}
	err = t.change(func(p *plan) error {
		p.do = func() error { return n.inside(create) }
		return nil
	})
	return file, st, err
}

// Make makes a directory, a symbolic link, a special file or an empty regular
// one in the directory n.
func (n Actor) Make(name string, what disk.New, owner *Owner) (*Node, unix.Stat_t, error) {
	target, mode := ledger.Target{Kind: drafts.KindOf(what.Mode), Link: what.Target}, uint32(0)
	if target.Kind != evidence.KindDirectory {
		mode, what.Mode = what.Mode, what.Mode&^setID
	}
	return n.add(name, target, mode, owner, func(dir disk.File) (disk.File, error) {
		if err := dir.Make(name, what); err != nil {
			return nil, err
		}
		return disk.OpenHandle(dir, name)
	}, nil)
}

// add makes something new under a name. Make returns it open, and opened takes
// that over if it is given.
func (n Actor) add(name string, target ledger.Target, mode uint32, owner *Owner,
	make func(dir disk.File) (disk.File, error), opened func(*Node, disk.File),
) (child *Node, st unix.Stat_t, err error) {
	t := n.tree
	if err := t.MakeRoom(0); err != nil {
		return nil, st, err
	}
	var f disk.File
	create := func(dir disk.File) (err error) {
		f, err = make(dir)
		if err != nil {
			return err
		}
		st, err = t.give(owner, dir, f, mode)
		if err != nil {
			disk.Drop(f)
			_ = disk.RemoveAll(dir, name) // else it is adopted
		}
		return err
	}
	err = t.change(func(p *plan) error {
		d := drafts.Draft{Target: target, Cause: evidence.Saved, User: n.by}
		slot, err := n.vacancy(p, name, &d)
		if d.Kind == evidence.KindDirectory {
			// It may carry on the history of one that was removed or is missing,
			// which must then say that it was made again.
			d.Dir, d.Force = t.table.Current(slot).Dir, true
			if d.Dir == (ledger.DirID{}) {
				d.Dir = t.table.NewDirID(slot, owner.uid())
			}
		}
		p.special = d.Kind == evidence.KindDirectory || d.Kind == evidence.KindSymlink
		p.do = func() error { return n.inside(create) }
		p.record = func() {
			d.Inode = st.Ino
			if opened == nil {
				disk.Drop(f)
				t.table.Put(slot, d)
				child = t.node(slot, &st, true)
			} else {
				child = t.node(slot, &st, true)
				opened(child, f)
				d.Open = child.changing
				t.table.Put(slot, d)
			}
			if !t.table.Temporary(slot, d.Kind) {
				t.table.Mention(d.Intent(slot))
			}
			st = child.shown(st)
			t.Queue.Shelve()
		}
		return err
	})
	return child, st, err
}

// vacancy checks that d can take a new name in the directory n, and adds to p
// the intent that must come first if the name is attested.
func (n *Node) vacancy(p *plan, name string, d *drafts.Draft) (ledger.Slot, error) {
	t := n.tree
	slot, err := n.slot(name)
	p.names = append(p.names, slot)
	if err != nil || !t.table.Attested(slot) && !t.Disk.FoldsNames {
		return slot, err
	}
	if st, err := t.table.StatDestination(slot); err != nil {
		return slot, err
	} else if st != nil {
		return slot, unix.EEXIST
	}
	if t.table.Attested(slot) {
		d.Finding = t.displace(p, slot, nil)
		p.intents = append(p.intents, drafts.Intent{Slot: slot, Cause: d.Cause, Finding: d.Finding})
	}
	return slot, nil
}

// Link gives target a further name in the directory n. It keeps its proof.
func (n Actor) Link(name string, target *Node) (unix.Stat_t, error) {
	t := n.tree
	err := t.change(func(p *plan) error {
		if target.kept {
			return unix.ENOENT
		} else if target.inode == 0 {
			return fmt.Errorf("this disk does not show which names are one file: %w", unix.EPERM)
		}
		handle, before, err := target.open(unix.O_PATH)
		if err != nil {
			return err
		}
		disk.Drop(handle)
		var from ledger.Slot
		for i, slot := range target.liveNames() {
			if i == 0 || !t.table.Current(slot).Doc.IsZero() {
				from = slot
			}
		}
		d, err := t.carried(from, &before, evidence.Linked)
		if err != nil {
			return err
		}
		d.User = credited(&d, n.by)
		slot, err := n.vacancy(p, name, &d)
		if !t.table.Drops(slot, &d) {
			p.intents = append(p.intents, d.Intent(slot))
		}
		p.do = func() error {
			return n.inside(func(dir disk.File) error {
				return target.inside(func(handle disk.File) error { return dir.Link(name, handle) })
			})
		}
		p.took = func() (bool, error) {
			left, err := t.table.Left(slot, before.Ino)
			return !left, err
		}
		p.record = func() {
			t.table.Put(slot, d)
			target.renamed(&before, ledger.Slot{}, slot)
		}
		return err
	})
	if err != nil {
		return unix.Stat_t{}, err
	}
	return target.Stat()
}
