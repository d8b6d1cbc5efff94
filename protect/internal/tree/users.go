package tree

import (
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
)

// An Actor is a node in the hands of a user, whom the history names for the changes
// that are made through it.
type Actor struct {
	*Node
	by ledger.Users
}

// As returns the node in the hands of a user, or of nobody known.
func (n *Node) As(user ledger.Users) Actor { return Actor{n, user} }

// Create is Actor.Create by nobody known.
func (n *Node) Create(name string, flags int, mode uint32, owner *Owner) (*File, unix.Stat_t, error) {
	return n.As("").Create(name, flags, mode, owner)
}

// Make is Actor.Make by nobody known.
func (n *Node) Make(name string, what disk.New, owner *Owner) (*Node, unix.Stat_t, error) {
	return n.As("").Make(name, what, owner)
}

// Link is Actor.Link by nobody known.
func (n *Node) Link(name string, target *Node) (unix.Stat_t, error) {
	return n.As("").Link(name, target)
}

// Remove is Actor.Remove by nobody known.
func (n *Node) Remove(name string, flags int) error { return n.As("").Remove(name, flags) }

// Rename is Actor.Rename by nobody known.
func (n *Node) Rename(name string, to *Node, newName string, flags uint) error {
	return n.As("").Rename(name, to, newName, flags)
}

// Open is Node.Open. What is written to the file counts as this user's.
func (n Actor) Open(flags int) (*File, error) {
	f, err := n.Node.Open(flags)
	if err == nil {
		f.by = n.by
	}
	return f, err
}

// credited returns who has made a draft that a user has carried to another name.
func credited(d *drafts.Draft, by ledger.Users) ledger.Users {
	if d.Cause == evidence.Renamed || d.Cause == evidence.Linked {
		return by
	}
	return d.User.With(by) // its bytes are not attested, and may be another's
}

// authorsAfter returns who has a part in a file's bytes once f starts to change them.
func (f *File) authorsAfter(names []ledger.Slot) (authors ledger.Users) {
	n, t := f.node, f.node.tree
	for _, slot := range names {
		d := t.table.Get(slot)
		if d != nil && !t.table.InFlight[slot] {
			authors = authors.With(d.User)
		} else if d == nil && !n.unwritten && t.table.Temporary(slot, evidence.KindFile) {
			authors = authors.With(n.authors)
		}
	}
	if f.writing {
		return authors.With(f.by)
	}
	return authors
}

// credit adds f's user to those of a change that is under way, or with alone puts
// them in their place. It takes the lock; the caller holds the node's content lock.
func (f *File) credit(alone bool) {
	n, t := f.node, f.node.tree
	with := func(users ledger.Users) ledger.Users {
		if alone {
			return f.by
		}
		return users.With(f.by)
	}
	if with(n.authors) == n.authors {
		return
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	n.authors = with(n.authors)
	for _, slot := range n.knownNames() {
		if old := t.table.Get(slot); old != nil && old.Open && old.Inode == n.inode {
			d := *old
			d.User = with(d.User)
			t.table.Set(slot, &d)
			_ = t.table.Intend(d.Intent(slot)) // the name has one already, and a write must not fail for this
		}
	}
}
