package tree

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// Remove removes a name from the directory n, with the flags of unlinkat.
// Attested bytes stay in the history.
func (n Actor) Remove(name string, flags int) error { return n.remove(name, flags, false) }

// Discard is Remove for a file that is about to be purged, and takes no room. What
// cannot be linked into staging is moved there, not copied: that is not safe from a
// power cut on every disk, and need not be.
func (n Actor) Discard(name string) error {
	err := n.remove(name, 0, true)
	if errors.Is(err, unix.EXDEV) {
		return n.Remove(name, 0)
	}
	return err
}

func (n Actor) remove(name string, flags int, move bool) error {
	t := n.tree
	return t.change(func(p *plan) error {
		slot, err := n.slot(name)
		if err != nil {
			return err
		}
		st, err := t.table.Stat(slot)
		switch {
		case err != nil:
			return err
		case disk.IsDir(&st) && flags == 0:
			return unix.EISDIR
		case !disk.IsDir(&st) && flags != 0:
			return unix.ENOTDIR
		}
		p.by = n.by
		e, err := t.end(p, slot, &st)
		p.names = []ledger.Slot{slot}
		p.do = func() error {
			e.before()
			return n.inside(func(dir disk.File) error { return dir.Remove(name, flags) })
		}
		p.took = func() (bool, error) { return t.table.Left(slot, st.Ino) }
		p.record = func() {
			e.after()
			t.table.Put(slot, drafts.Draft{Cause: evidence.Saved, User: n.by, Finding: e.found})
		}
		if move && len(p.keep) == 1 && !p.keep[0].whole && st.Nlink == 1 && !t.openForWriting(slot, &st) {
			n.moveAside(p, e)
		}
		return err
	})
}

// moveAside makes the plan to remove a file from the directory n keep it by a rename.
func (n *Node) moveAside(p *plan, e *ending) {
	t, k, record := n.tree, p.keep[0], p.record
	staged := objects.NewStaged(k.doc, k.slot, k.st.Size)
	p.keep, e.kept = nil, true
	p.do = func() error {
		return n.inside(func(dir disk.File) error { return t.Objects.MoveIn(dir, k.slot.Name, staged) })
	}
	p.record = func() {
		t.Objects.Add(staged)
		t.table.Keeps.Add(1)
		record()
	}
}

// An ending is the bookkeeping around a call that takes a name from what has it.
type ending struct {
	tree    *Tree
	slot    ledger.Slot
	st      *unix.Stat_t // nil if nothing has it
	found   drafts.Finding
	node    *Node // nil if nobody holds one
	kept    bool  // the file itself becomes the old version
	dir     ledger.DirID
	missing map[ledger.Slot]drafts.Finding // from the directory
}

// end adds to p the end of what is on disk at slot, which st describes unless
// there is nothing.
func (t *Tree) end(p *plan, slot ledger.Slot, st *unix.Stat_t) (*ending, error) {
	e := &ending{tree: t, slot: slot, st: st}
	if st != nil && disk.IsDir(st) {
		e.dir, e.missing = t.table.DirAt(slot, st), map[ledger.Slot]drafts.Finding{}
		entries, err := t.table.List(e.dir)
		if len(entries) > 0 {
			return nil, unix.ENOTEMPTY
		} else if err != nil && !errors.Is(err, unix.EACCES) {
			return nil, err
		}
		// What it should still hold was deleted behind the mount.
		for name := range t.table.Expected(e.dir) {
			child := ledger.Slot{Dir: e.dir, Name: name}
			e.missing[child] = drafts.Vanished(t.table.Current(child), "")
			p.intents = append(p.intents, drafts.Intent{Slot: child, Finding: e.missing[child]})
		}
	}
	e.found = t.displace(p, slot, st)
	if st != nil {
		e.node = t.knownNode(slot, st)
		e.kept = slices.ContainsFunc(p.keep, func(k keeping) bool { return k.slot == slot && k.whole })
	}
	return e, nil
}

func (e *ending) before() {
	if e.node != nil && len(e.node.knownNames()) == 1 {
		e.node.pin()
	}
}

func (e *ending) after() {
	t := e.tree
	t.table.Vacate(e.dir)
	for child, found := range e.missing {
		t.table.Put(child, drafts.Draft{Cause: evidence.Saved, Finding: found})
	}
	t.table.Unlist(e.slot)
	if e.node != nil {
		e.node.kept = e.kept
		e.node.renamed(e.st, e.slot, ledger.Slot{})
	}
}

// carried returns the draft for a new name of the thing at from, which st
// describes. An attested document stays that document, unread: if it has been
// tampered with, it is still tampered under the new name.
func (t *Tree) carried(from ledger.Slot, st *unix.Stat_t, cause evidence.Cause) (d drafts.Draft, err error) {
	if old := t.table.Get(from); from.Name != "" && old != nil {
		d = *old
		d.Finding, d.Touched, d.Problem, d.Needed = drafts.Finding{}, time.Time{}, nil, false
	} else if from.Name != "" {
		d.Target = t.Ledger.Entry(from).Target
	}
	if d.Kind != drafts.KindOf(st.Mode) {
		d, err = t.unprotected(from, st)
	}
	if d.Cause == "" || d.Cause == evidence.Linked || d.Cause == evidence.Renamed {
		d.Cause = cause
	}
	d.Inode = st.Ino
	return d, err
}

// unprotected is carried for a temporary file, or one from behind the mount. A
// temporary name washes no tampering off: a document that took one is known by
// its node, or after that by the copy that was set aside of it.
func (t *Tree) unprotected(from ledger.Slot, st *unix.Stat_t) (d drafts.Draft, err error) {
	d = drafts.Draft{Target: drafts.NewBytes, Cause: evidence.Saved}
	if from.Name != "" {
		d.Target, err = t.table.Found(from, st)
		if !t.table.Temporary(from, d.Kind) {
			d.Cause = evidence.Found
		}
	}
	if d.Kind != evidence.KindFile {
		return d, err
	}
	var doc ledger.DocID
	n := t.knownNode(from, st)
	if n != nil {
		d.Open, d.Written, d.Basis, d.User = n.changing, n.written, n.was, n.authors
	}
	if n != nil && n.unwritten {
		doc = n.was
	} else if from.Name != "" && d.Cause == evidence.Saved && !d.Open && d.Written == nil {
		doc, err = t.recogniseFile(from, st)
	}
	if !doc.IsZero() && t.Ledger.Has(doc) && !t.Ledger.Purged(doc) && !t.erasing[doc] {
		d.Doc, d.Cause = doc, ""
	}
	return d, err
}

func (t *Tree) recogniseFile(slot ledger.Slot, st *unix.Stat_t) (ledger.DocID, error) {
	f, err := t.table.OpenToRead(slot)
	if errors.Is(err, unix.EACCES) {
		return ledger.DocID{}, nil // nor can it be attested
	} else if err != nil {
		return ledger.DocID{}, err
	}
	defer disk.Drop(f)
	return t.Objects.Recognise(f, st.Size)
}

// A move is one thing's way from one name to another.
type move struct {
	from, to ledger.Slot
	st       unix.Stat_t
	node     *Node // nil if nobody holds one
	draft    drafts.Draft
	left     drafts.Finding // about the name it leaves
}

// move adds to p the move of the thing at from.
func (t *Tree) move(p *plan, from, to ledger.Slot, st unix.Stat_t) (m move, err error) {
	m = move{from: from, to: to, st: st, node: t.knownNode(from, &st), left: drafts.Vanished(t.table.Current(from), drafts.KindOf(st.Mode))}
	if err := t.guard.MayMove(from, to, &st); err != nil {
		return m, err
	}
	m.draft, err = t.carried(from, &st, evidence.Renamed)
	if err != nil {
		return m, err
	}
	m.draft.Follows = cmp.Or(m.draft.Follows, t.Ledger.Entry(from).Doc)
	if m.draft.Cause == evidence.Renamed {
		m.draft.Detail = ""
		if from.Dir == to.Dir && t.table.Attested(from) { // a folder's history names nothing outside it
			m.draft.Detail = from.Name
		}
	}
	m.draft.User = credited(&m.draft, p.by)
	before, after := m.draft.Intent(from), m.draft.Intent(to)
	before.Finding, before.User, before.Leaves = m.left, p.by, true
	if m.draft.Kind == evidence.KindDirectory {
		after.Cause = evidence.Renamed // which makes it durable: what is in it may be attested
	}
	if !t.table.Drops(to, &m.draft) {
		p.intents = append(p.intents, before, after)
		return m, nil
	}
	// Nothing watches over a temporary name, so the document stays behind.
	if doc := m.draft.Doc; !doc.IsZero() {
		p.keep = append(p.keep, keeping{slot: from, doc: doc, st: st})
		before.Doc, before.Basis = ledger.DocID{}, doc
	}
	p.intents = append(p.intents, before)
	return m, nil
}

func (t *Tree) arrive(m move, found drafts.Finding) {
	m.draft.Finding = found
	if n := m.node; n != nil {
		n.was, n.unwritten = ledger.DocID{}, false
		if t.table.Drops(m.to, &m.draft) {
			n.was, n.unwritten = cmp.Or(m.draft.Doc, m.draft.Basis), !m.draft.Doc.IsZero()
		}
		n.renamed(&m.st, m.from, m.to)
	}
	t.table.Unlist(m.from)
	t.table.Put(m.to, m.draft)
	t.protectLog(m.to, m.st.Size)
	if m.draft.Kind == evidence.KindDirectory {
		t.uncover(ledger.Slot{Dir: m.draft.Dir})
	}
	for s := range t.searches {
		s.slots = append(s.slots, m.to)
	}
}

// Rename moves a name in the directory n to one in the directory to, with the
// flags of renameat2. What moves keeps its proof, and what it replaces stays in
// the history.
func (n Actor) Rename(name string, to *Node, newName string, flags uint) error {
	t, exchange := n.tree, flags&unix.RENAME_EXCHANGE != 0
	return t.change(func(p *plan) error {
		source, sourceErr := n.slot(name)
		dest, destErr := to.slot(newName)
		if err := cmp.Or(sourceErr, destErr); err != nil {
			return err
		}
		st, err := t.table.Stat(source)
		if err != nil {
			return err
		}
		victim, err := t.table.StatDestination(dest)
		if errors.Is(err, drafts.ErrTaken) && source.Dir == dest.Dir && strings.EqualFold(name, newName) {
			err, flags = nil, flags&^unix.RENAME_NOREPLACE // it is its own name in another case
		}
		switch {
		case err != nil:
			return err
		case victim == nil && exchange:
			return unix.ENOENT
		case victim == nil:
		case flags&unix.RENAME_NOREPLACE != 0:
			return unix.EEXIST
		case source == dest || st.Ino != 0 && victim.Ino == st.Ino:
			return nil
		case exchange && (st.Ino == 0 || victim.Ino == 0):
			return unix.EINVAL // nothing could tell afterwards whether it took place
		case !exchange && disk.IsDir(victim) && !disk.IsDir(&st):
			return unix.EISDIR
		}
		p.names = []ledger.Slot{source, dest}
		p.by = n.by
		p.took = func() (bool, error) { return t.table.Left(source, st.Ino) }
		rename := func() error {
			return n.inside(func(from disk.File) error {
				return to.inside(func(into disk.File) error {
					if flags == unix.RENAME_NOREPLACE {
						return disk.RenameNew(from, name, into, newName)
					}
					return from.Rename(name, into, newName, flags)
				})
			})
		}
		if exchange {
			p.do = rename
			return t.planExchange(p, source, dest, st, *victim)
		}
		return t.planMove(p, source, dest, st, victim, rename)
	})
}

func (t *Tree) planExchange(p *plan, a, b ledger.Slot, first, second unix.Stat_t) error {
	back, backErr := t.move(p, b, a, second)
	forth, err := t.move(p, a, b, first)
	p.record = func() {
		t.arrive(forth, back.left)
		t.arrive(back, forth.left)
	}
	return cmp.Or(backErr, err)
}

func (t *Tree) planMove(p *plan, source, dest ledger.Slot, st unix.Stat_t, victim *unix.Stat_t, rename func() error) error {
	e, err := t.end(p, dest, victim)
	if err != nil {
		return err
	}
	m, err := t.move(p, source, dest, st)
	p.do = func() error {
		e.before()
		return rename()
	}
	p.record = func() {
		e.after()
		left := drafts.Draft{Cause: evidence.Renamed, User: p.by, Finding: m.left}
		if t.table.Drops(dest, &m.draft) {
			left.Cause = evidence.Saved
		} else if source.Dir == dest.Dir {
			left.Detail = dest.Name
		}
		t.arrive(m, e.found)
		t.table.Put(source, left)
	}
	return err
}
