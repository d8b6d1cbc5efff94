package past

import (
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/view"
)

// This file says what a view of the past shows as a thing's mode and owner. Where
// several users see the view, those are also all that guards it.

// A Look is the mode, owner, size and time of something, with all bits of the mode.
type Look struct {
	view.Access
	listed bool // an access list may deny what the mode allows
}

func ownLook(kind evidence.Kind) Look {
	l := Look{Access: view.OwnAccess(kind)}
	l.Mode = map[evidence.Kind]uint32{evidence.KindFile: 0o600, evidence.KindDirectory: 0o700, evidence.KindSymlink: 0o777}[kind]
	return l
}

func lookOf(a view.Access, st *unix.Stat_t) Look {
	l := Look{a, a.Mode != st.Mode&0o444}
	l.Mode = st.Mode & 0o7777
	return l
}

// latest returns how a file or directory looks now, or did when it was last live.
func (a *Archive) latest(t ledger.Target) (Look, bool) {
	switch {
	case t.Kind == evidence.KindFile:
		at, err := a.tree.Locate(t.Doc)
		return lookOf(at.Access, &at.Stat), err == nil
	case t.Kind == evidence.KindDirectory && !a.tree.Removed(t.Dir):
		f, err := a.tree.OpenHandle(ledger.Slot{Dir: t.Dir})
		if err != nil {
			return Look{}, false
		}
		defer disk.Drop(f)
		st, err := f.Stat("")
		_, aclErr := disk.GetXattr(f, disk.AccessList, nil)
		return Look{view.Access{Kind: t.Kind, Mode: st.Mode & 0o7777, UID: st.Uid, GID: st.Gid, Modified: st.Mtim}, aclErr == nil},
			err == nil && drafts.KindOf(st.Mode) == t.Kind
	}
	return Look{}, false
}

// Look returns how a thing looked. Without a record of that, it is how it looked last.
func (m Moment) Look(t Thing) Look {
	l, known := Look{}, false
	if a, err := m.attributes(t); err == nil {
		l, known = Look{view.Access{Kind: t.Kind, Mode: a.Mode, UID: a.UID, GID: a.GID}, a.Listed() || a.Doubtful}, true
		l.Modified, _ = unix.TimeToTimespec(a.Modified) // it came from a disk
	} else {
		l, known = m.latest(t.Target)
	}
	if !known {
		l = ownLook(t.Kind)
		l.Modified.Sec = m.ledger.Time(t.Since).Unix()
	}
	if l.listed {
		l.Mode &^= 0o077
	}
	if t.Kind == evidence.KindFile {
		l.Mode &= 0o777 // an old program lends nobody its owner's rights
		if doc, err := m.ledger.Document(t.Doc); err == nil {
			l.Size = doc.Size
		}
	}
	return l
}

// SharedLook is Look for a view that other users see. It lets in nobody who could
// not read the thing then, or who has been shut out since.
func (m Moment) SharedLook(t Thing) Look {
	l := m.Look(t)
	if t.Kind == evidence.KindSymlink {
		return l
	}
	last, known := m.latest(t.Target)
	switch {
	case known && last.UID != l.UID:
		return l.private()
	case !known || last.listed || last.GID != l.GID:
		l.Mode &^= 0o077
	case t.IsDir() && (m.tree.SlotOf(t.Dir).Dir != t.Slot.Dir || m.tree.Remade(t.Dir, m.Batch)):
		l.Mode &^= 0o077 // nothing here says who can get to it where it went
	}
	if known {
		l.Mode &^= 0o055 &^ last.Mode
	}
	return l
}

// private returns the look for this process's user alone.
func (l Look) private() Look {
	own := ownLook(l.Kind)
	l.Mode, l.UID, l.GID = own.Mode, own.UID, own.GID
	return l
}

// SharedTopLook is SharedLook for a directory that is seen from inside a live one.
// Whoever is there has passed the directories above it as they are now, which
// counts only if those let in nobody whom they kept out then.
func (m Moment) SharedTopLook(t Thing, from ledger.DirID) Look {
	l := m.SharedLook(t)
	above, _ := m.tree.Ancestors(from)
	if (t.Slot.Name == "") != (len(above) == 0) {
		return l.private()
	}
	for _, slot := range above {
		if t.Slot.Dir != slot.Dir {
			return l.private()
		}
		t = m.Directory(slot.Dir)
		now, known := m.latest(t.Target)
		if !known || !m.asOpen(t, now) {
			return l.private()
		}
	}
	return l
}

// asOpen reports whether a directory could be entered by all who can now.
func (m Moment) asOpen(t Thing, now Look) bool {
	then, err := m.attributes(t)
	if err != nil {
		return !m.tree.Remade(t.Dir, m.Batch) // then it is taken to have been as it is
	}
	if then.Listed() || now.listed {
		return !m.differs(ledger.Slot{Dir: t.Dir}, t)
	}
	return then.Mode&0o111 == 0o111 || then.UID == now.UID && then.GID == now.GID && now.Mode&0o011&^then.Mode == 0
}
