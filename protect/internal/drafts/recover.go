package drafts

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// A recovery turns the intents of an earlier run back into drafts. It does not
// ask which operations were completed: a name that was touched holds what the
// disk shows there, and the inode, or else the content, says what that is.
type recovery struct {
	*Table
	bySlot  map[ledger.Slot][]Intent
	byInode map[uint64]Intent // the last of each
	placed  map[ledger.DirID]bool
	live    map[uint64]bool // the inodes found at touched names
}

func (t *Table) recover() error {
	list, err := t.loadIntents()
	if err != nil {
		return err
	}
	r, err := t.resume(list)
	if err != nil {
		return err
	}
	if t.Ledger.Head(t.rootID).Length == 0 && t.Ledger.Hash() != 0 { // else it is a clone, and has nothing yet
		t.Put(ledger.Slot{Dir: t.rootID}, Draft{})
	}
	if err := t.Objects.Recover(r.live); err != nil || t.Disk.ReadOnly {
		return err
	}
	if err := errors.Join(r.recognise(), t.Ledger.Err()); err != nil {
		return err
	}
	err = t.RewriteIntents()
	if !disk.Full(err) {
		return err
	}
	// The old file has to do, and its last sync may have failed.
	if t.intents.file == nil {
		return nil
	}
	err = disk.Rewrite(t.intents.file, 0, t.intents.end)
	if err != nil {
		t.intents.close()
	}
	return nil
}

// resume gives each name in the intents a draft, unless it has one.
func (t *Table) resume(list []Intent) (*recovery, error) {
	r := &recovery{
		Table: t, bySlot: map[ledger.Slot][]Intent{}, byInode: map[uint64]Intent{},
		placed: map[ledger.DirID]bool{t.rootID: true}, live: map[uint64]bool{},
	}
	for _, i := range list {
		if t.Get(i.Slot) != nil {
			continue
		}
		r.bySlot[i.Slot] = append(r.bySlot[i.Slot], i)
		if i.Inode != 0 {
			r.byInode[i.Inode] = i
		}
	}
	t.Recovered.CompareAndSwap(false, len(list) > 0)
	// A name can be looked at once its directory is placed, which may take
	// looking at another.
	left := slices.SortedFunc(maps.Keys(r.bySlot), ledger.CompareSlots)
	for before := 0; before != len(left); {
		var waiting []ledger.Slot
		for _, slot := range left {
			if !r.located(slot.Dir, 0) {
				waiting = append(waiting, slot)
				continue
			}
			d := r.blank(slot)
			if err := r.identify(slot, &d); err != nil {
				return nil, err
			}
			d.User = userOf(&d, r.bySlot[slot])
			t.Put(slot, d)
		}
		before, left = len(left), waiting
	}
	for _, slot := range left { // its directory is gone
		d := r.blank(slot)
		d.User = userOf(&d, r.bySlot[slot])
		t.Put(slot, d)
	}
	return r, nil
}

// blank returns the draft for a touched name that holds nothing.
func (r *recovery) blank(slot ledger.Slot) Draft {
	d := Draft{Cause: evidence.Recovered, Recovered: true, Touched: time.Now().Add(-r.Settle)}
	for _, i := range r.bySlot[slot] {
		if i.Finding.Text != "" {
			d.Finding = i.Finding
		}
	}
	return d
}

func (r *recovery) located(id ledger.DirID, depth int) bool {
	if r.placed[id] {
		return true
	}
	slot, ok := r.Ledger.Folder(id)
	if !ok || r.bySlot[slot] != nil || depth > MaxDepth {
		return false
	}
	r.placed[id] = r.Ledger.Entry(slot).Dir == id && r.located(slot.Dir, depth+1)
	return r.placed[id]
}

// identify makes d say what the disk has at a touched name.
func (r *recovery) identify(slot ledger.Slot, d *Draft) error {
	if slot.Name == "" {
		return nil
	}
	own := r.bySlot[slot]
	last := own[len(own)-1]
	st, err := r.Stat(slot)
	switch {
	case disk.Absent(err):
		return nil
	case errors.Is(err, unix.EACCES): // it cannot be looked at now, so it is taken to be as last intended
		st.Mode = map[evidence.Kind]uint32{evidence.KindFile: unix.S_IFREG, evidence.KindDirectory: unix.S_IFDIR}[last.Kind]
		st.Ino = last.Inode
	case err != nil:
		return err
	}
	r.live[st.Ino], d.Inode, d.Kind = st.Ino != 0, st.Ino, KindOf(st.Mode)
	same, known := r.byInode[st.Ino]
	known = known && same.Kind == d.Kind
	switch d.Kind {
	case evidence.KindFile:
		if !known {
			same = last
		}
		r.identifyFile(slot, d, same, known)
	case evidence.KindDirectory:
		d.Dir = same.Dir
		if !known || r.placed[d.Dir] {
			d.Dir, err = r.guessDirectory(slot, &st)
		}
		r.placed[d.Dir] = true
		// One that may have been removed and made again must say so in its history.
		d.Force = slices.ContainsFunc(own, func(i Intent) bool { return i.Dir == d.Dir && (i.Cause == evidence.Saved || i.Cause == "") })
		return err
	case evidence.KindSymlink:
		d.Target, err = r.Found(slot, &st)
		return err
	}
	return nil
}

// identifyFile is given the last intent for the file's inode if that is known,
// and else the last for its name.
func (r *recovery) identifyFile(slot ledger.Slot, d *Draft, same Intent, known bool) {
	unwritten := known && !same.Doc.IsZero()
	for _, i := range r.bySlot[slot] { // hard links may be different documents
		if known && i.Inode == d.Inode && i.Kind == d.Kind {
			same = i
		}
	}
	if same.Cause == evidence.Found {
		d.Cause = same.Cause
	}
	switch {
	case unwritten && !same.Doc.IsZero() && (r.Ledger.Has(same.Doc) || r.Ledger.Entry(slot).Doc == same.Doc):
		d.Doc, d.Cause = same.Doc, same.Cause // it was moved
	case r.Ledger.Has(same.Doc):
		d.Basis = same.Doc
	default:
		d.Basis = same.Basis
	}
}

// guessDirectory returns the identity of a directory whose inode says nothing.
// Of those that have had its name, it is the one whose names it holds best, and
// of equals the latest.
func (r *recovery) guessDirectory(slot ledger.Slot, st *unix.Stat_t) (best ledger.DirID, err error) {
	var entries []disk.Entry
	f, err := r.OpenToRead(slot)
	if err == nil {
		defer disk.Drop(f)
		entries, err = f.List()
	}
	if err != nil && !errors.Is(err, unix.EACCES) {
		return best, err
	}
	bestScore := -1
	for _, i := range slices.Concat([]Intent{{Target: r.Ledger.Entry(slot).Target}}, r.bySlot[slot]) {
		if i.Kind != evidence.KindDirectory || r.placed[i.Dir] {
			continue
		}
		score := 0
		for _, e := range entries {
			inner := ledger.Slot{Dir: i.Dir, Name: e.Name}
			if r.Ledger.Entry(inner).Kind != "" || r.bySlot[inner] != nil {
				score++
			}
		}
		if score >= bestScore && (score > 0 || !r.elsewhere(i.Dir, slot)) {
			best, bestScore = i.Dir, score
		}
	}
	for n := uint32(0); bestScore < 0; n++ {
		best = slot.Dir.Child(slot.Name, st.Uid, n)
		if f, used := r.folder(best); (!used || f.slot == slot) && !r.placed[best] && !r.elsewhere(best, slot) {
			break
		}
	}
	return best, nil
}

// elsewhere reports whether a directory may be at another touched name than slot:
// one that it was last meant to have, and that something has.
func (r *recovery) elsewhere(id ledger.DirID, slot ledger.Slot) bool {
	for other, own := range r.bySlot {
		if other == slot || own[len(own)-1].Dir != id {
			continue
		}
		if d := r.Get(other); d != nil {
			continue // it has been looked at, and is not there
		}
		if !r.located(other.Dir, 0) {
			return true
		}
		if _, err := r.Stat(other); !disk.Absent(err) {
			return true
		}
	}
	return false
}

// recognise finds the files that are still documents, since the crash came
// between an intent and its change, or undid the change. Nothing is set aside of
// those, so the next change must know them.
func (r *recovery) recognise() error {
	for _, slot := range slices.SortedFunc(maps.Keys(r.bySlot), ledger.CompareSlots) {
		old := r.Get(slot)
		if old == nil || old.Target != NewBytes {
			continue
		}
		candidates := []ledger.DocID{old.Basis, r.Ledger.Entry(slot).Doc}
		for _, i := range r.bySlot[slot] {
			candidates = append(candidates, i.Doc, i.Basis)
		}
		for i, doc := range candidates {
			if slices.Index(candidates, doc) < i || !r.Ledger.Has(doc) {
				continue
			}
			holds, err := r.holdsAlone(slot, doc)
			if err != nil {
				return err
			} else if holds {
				d := *old
				d.Doc, d.Basis = doc, ledger.DocID{}
				r.Put(slot, d)
				break
			}
		}
	}
	return nil
}

// holdsAlone reports whether the file at slot has the only bytes of a document.
// If it cannot be read, it has to be taken to.
func (t *Table) holdsAlone(slot ledger.Slot, id ledger.DocID) (bool, error) {
	other, _, err := t.Locate(id, disk.OpenHandle)
	disk.Drop(other)
	if errors.Is(err, objects.ErrPurged) {
		return false, nil
	} else if !errors.Is(err, objects.ErrNoBytes) {
		return false, err
	}
	doc, err := t.Ledger.Document(id)
	if errors.Is(err, ledger.ErrLost) {
		return false, nil
	} else if err != nil {
		return false, err
	}
	f, err := t.OpenToRead(slot)
	if errors.Is(err, unix.EACCES) {
		return true, nil
	} else if err != nil {
		return false, err
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	if err != nil || st.Size != doc.Size {
		return false, err
	}
	return !errors.Is(doc.Matches(objects.Content(context.Background(), f)), evidence.ErrChanged), nil
}

// AcceptJournal writes down a finding on the journal as a whole, for the top
// directory's history. If the store is an older copy of itself, the changes that
// were pending when that was made become drafts again.
func (t *Table) AcceptJournal(finding string) error {
	if t.Ledger.Findings().RolledBack {
		_, list, err := t.readIntents(voidFile)
		if err != nil {
			return err
		}
		r, err := t.resume(list)
		if err != nil {
			return err
		}
		if err := r.recognise(); err != nil {
			return err
		}
	}
	t.Put(ledger.Slot{Dir: t.rootID}, Draft{Cause: evidence.Accepted, Finding: Finding{Text: finding}})
	t.intents.stale = true
	if err := t.RewriteIntents(); err != nil {
		return err
	}
	return disk.RemoveAll(t.Disk.Private, voidFile)
}
