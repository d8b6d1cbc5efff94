package protect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io/fs"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// An Erasure is what a purge takes.
type Erasure struct {
	Names    int   // that are there now, and go
	Versions int   // the live ones among them
	Bytes    int64 // of those versions
	// Former are names that the same documents have had, and whose other
	// versions stay.
	Former []string
	// Others are the hard links and restored copies elsewhere that go too.
	Others []string
	// Copies are the files that Purge has left although they have, or may have, the
	// same bytes: those saved separately, temporary files, and bundles in an inbox.
	Copies []string

	live    []ledger.Slot // the others first, and what is in a directory before the directory
	dirs    []ledger.DirID
	expired bool // the clock says that some of it is no longer retained
	reached map[ledger.Slot]bool
	docs    map[ledger.DocID]ledger.Slot
	purged  []ledger.DocID // earlier, perhaps by a purge that failed before it had erased them
}

// Erasure returns what Purge would take, or why it would refuse.
func (n Name) Erasure(ctx context.Context) (e Erasure, err error) {
	err = n.store.disk.WithReserve(func() error {
		e, err = n.erasure(ctx)
		return err
	})
	return e, err
}

func (n Name) erasure(ctx context.Context) (e Erasure, err error) {
	s := n.store
	if n.slot.Name == "" {
		return e, errors.New("the whole store is not purged: name what is in it, or remove the store")
	}
	if err := s.inOrder(); err != nil {
		return e, err
	}
	if open, err := n.attest(ctx, SyncOptions{}); err != nil {
		return e, err
	} else if open > 0 {
		return e, errors.New("it is being written: close it and try again")
	}
	e.docs, e.reached = map[ledger.DocID]ledger.Slot{}, map[ledger.Slot]bool{}
	e.gather(s.ledger, n.slot, s.ledger.History(n.slot))
	if len(e.reached) == 0 {
		return e, cmp.Or(s.ledger.Err(), fs.ErrNotExist)
	}
	if err := newSweep(ctx, s, &e).refuseBackup(n.slot.Dir); err != nil {
		return e, err
	}
	s.tree.Ask(func(j *rules.Judge) {
		for id := range e.docs {
			if err = j.MayErase(id); err != nil {
				return
			}
		}
		e.expired = j.Expired
	})
	if err != nil {
		return e, err
	}
	for id := range e.docs {
		if err := e.weigh(s, id); err != nil {
			return e, err
		}
	}
	for _, slot := range e.live {
		if err := s.tree.Permit(slot); err != nil {
			return e, fmt.Errorf("%s: %w", s.tree.Path(slot), err)
		}
	}
	e.Names, e.Versions = len(e.live), len(e.docs)
	slices.Sort(e.Former)
	slices.Sort(e.Others)
	return e, s.ledger.Err()
}

// gather adds the versions of a name, whose history is given, and all that the
// directories among them have held, unless those have moved elsewhere.
func (e *Erasure) gather(l *ledger.Ledger, slot ledger.Slot, history []ledger.Event) {
	if e.reached[slot] || len(history) == 0 || slot.Name == "" {
		return
	}
	e.reached[slot] = true
	for _, event := range history {
		if l.Purged(event.Doc) {
			e.purged = append(e.purged, event.Doc)
		} else if !event.Doc.IsZero() {
			e.docs[event.Doc] = slot
		}
		if place, _ := l.Folder(event.Dir); event.Kind != evidence.KindDirectory || place != slot {
			continue
		}
		e.dirs = append(e.dirs, event.Dir)
		byName := map[string][]ledger.Event{}
		for _, inner := range l.Events(event.Dir) {
			byName[inner.Name] = append(byName[inner.Name], inner)
		}
		for name, history := range byName {
			e.gather(l, ledger.Slot{Dir: event.Dir, Name: name}, history)
		}
	}
	if l.Entry(slot).Kind != "" {
		e.live = append(e.live, slot)
	}
}

// weigh counts one of the documents, and takes in its other names.
func (e *Erasure) weigh(s *Store, id ledger.DocID) error {
	size, _ := s.ledger.Size(id) // zero if that is lost
	e.Bytes += size
	for _, slot := range s.ledger.Places(id) {
		others := slices.ContainsFunc(s.ledger.History(slot), func(event ledger.Event) bool {
			_, goes := e.docs[event.Doc]
			return !goes && !event.Doc.IsZero() && !s.ledger.Purged(event.Doc)
		})
		if path := s.tree.Path(slot); others && !slices.Contains(e.Former, path) {
			e.Former = append(e.Former, path)
		}
	}
	holders := s.tree.Holders(id)
	for _, slot := range holders {
		if e.reached[slot] {
			continue
		}
		if !e.isCopy(s, slot, id, holders) {
			return fmt.Errorf("one of its versions is now %s: purge that, or remove it first", s.tree.Path(slot))
		}
		e.live, e.Others = slices.Insert(e.live, 0, slot), append(e.Others, s.tree.Path(slot))
	}
	return nil
}

// isCopy reports whether a name that holds a document is a hard link or a restored
// copy of what is purged. It is neither if it is the original, or where that has
// moved to, or if it is being changed.
func (e *Erasure) isCopy(s *Store, other ledger.Slot, id ledger.DocID, holders []ledger.Slot) bool {
	st, err := s.tree.Stat(other)
	if s.tree.Current(other).Doc != id || err != nil && !disk.Absent(err) {
		return false
	}
	made, cause := arrival(s, other, id)
	for _, slot := range s.ledger.Places(id) {
		if !e.reached[slot] {
			continue
		}
		live := slices.Contains(holders, slot)
		own, _ := s.tree.Stat(slot) // without an inode it is no link
		if live && own.Ino != 0 && own.Ino == st.Ino {
			return true
		}
		came, ownCause := arrival(s, slot, id)
		original := came < made && ownCause != evidence.Restored || ownCause == evidence.Renamed && cause == evidence.Restored
		if original && (live || cause == evidence.Linked || cause == evidence.Restored) {
			return true
		}
	}
	return false
}

// arrival returns when and how a name first came to hold a document.
func arrival(s *Store, slot ledger.Slot, id ledger.DocID) (ledger.BatchID, evidence.Cause) {
	for _, event := range s.ledger.History(slot) {
		if event.Doc == id {
			return event.Batch, event.Cause
		}
	}
	if d := s.tree.Look(slot, false).Draft; d != nil {
		return s.ledger.Next(), d.Cause
	}
	return s.ledger.Next(), ""
}

// Purge removes what has the name, and erases the bytes of all its versions; for
// a directory, of all that has been in it. Its hard links and restored copies go
// too. The histories say so, and keep the names, digests and dates. Replicate then
// erases them from the replicas.
//
// It works on a full disk too, where it uses room that the store has set aside.
func (n Name) Purge(ctx context.Context, o SyncOptions) (taken Erasure, err error) {
	s := n.store
	s.renewer.Lock()
	defer s.renewer.Unlock()
	err = s.disk.WithReserve(func() error {
		e, err := n.erasure(ctx)
		if taken.docs == nil { // else this is the second try, and part of it is gone
			taken = e
		}
		if err != nil {
			return err
		}
		if err := n.purge(ctx, e, o); err != nil {
			return err
		}
		taken.Copies, err = newSweep(ctx, s, &e).run()
		return err
	})
	return taken, err
}

func (n Name) purge(ctx context.Context, e Erasure, o SyncOptions) error {
	s := n.store
	if e.expired {
		if err := s.keeper.ConfirmClock(ctx); err != nil {
			return err
		}
	}
	for _, slot := range e.live {
		if err := (Name{s, slot}).remove(ledger.UserOf(ctx)); err != nil {
			return fmt.Errorf("%s: %w", s.tree.Path(slot), err)
		}
	}
	for _, slot := range append([]ledger.Slot{n.slot}, e.live[:len(e.Others)]...) {
		_, err := s.batcher.Attest(ctx, slot, attest.Options{Progress: o.Progress})
		if err != nil && !disk.Full(err) && o.Patience > 0 { // waiting makes no room
			_, err = s.batcher.Attest(ctx, slot, attest.Options(o))
		}
		if err != nil {
			return fmt.Errorf("it is removed, but not yet erased; purge it again: %w", err)
		}
	}
	erased, err := s.keeper.Purge(ctx, e.docs)
	if err == nil && erased < len(e.docs) {
		err = errors.New("some of it was put back or bound by a rule meanwhile, and is not erased")
	}
	return cmp.Or(err, s.objects.Erase(e.purged))
}

// remove removes what has the name as the mount would, or accepts that it is missing.
func (n Name) remove(by ledger.Users) error {
	s := n.store
	defer n.announce()
	parent, err := s.tree.Parent(n.slot)
	var node *Node
	var st unix.Stat_t
	if err == nil {
		node, st, err = s.wrap(parent).Lookup(n.slot.Name)
	}
	switch {
	case errors.Is(err, unix.ENOENT):
		return s.tree.Accept(n.slot, "missing: it had been deleted behind the mount", false, by)
	case err != nil:
		return err
	case !disk.IsDir(&st):
		defer node.Forget() // or its room would stay taken
		return parent.As(by).Discard(n.slot.Name)
	}
	// Temporary files are in no history, and may hold the same secrets.
	entries, err := node.ReadDir()
	for _, e := range entries {
		err = errors.Join(err, node.Unlink(e.Name))
	}
	return errors.Join(err, parent.As(by).Remove(n.slot.Name, unix.AT_REMOVEDIR))
}
