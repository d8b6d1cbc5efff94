package view

import (
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// Access is protect.Access.
type Access struct {
	Kind     evidence.Kind
	Mode     uint32
	UID, GID uint32
	Size     int64
	Modified unix.Timespec
}

// OwnAccess is for what has left nothing on disk to say whose it was.
func OwnAccess(kind evidence.Kind) Access {
	return Access{Kind: kind, Mode: 0o400, UID: uint32(unix.Geteuid()), GID: uint32(unix.Getegid())}
}

func accessOf(f disk.File, st *unix.Stat_t) Access {
	return Access{drafts.KindOf(st.Mode), objects.ReadBits(f, st), st.Uid, st.Gid, st.Size, st.Mtim}
}

// Access returns who may read what has a name, and false if nothing has it or
// should have it.
func (v *View) Access(slot ledger.Slot) (Access, bool) {
	v.reading.Lock()
	defer v.reading.Unlock()
	if rules.Reserved(slot.Name) || v.table.Removed(slot.Dir) {
		return Access{}, false
	}
	if f, err := disk.OpenHandle(v.disk.Top, v.table.Path(slot)); err == nil {
		defer disk.Drop(f)
		if st, err := f.Stat(""); err == nil && v.table.CheckSpelling(slot) == nil {
			return accessOf(f, &st), true
		}
	}
	kind := v.table.Current(slot).Kind
	return OwnAccess(kind), kind != ""
}

// Remade reports whether a directory, or one above it, was removed after a batch.
// Who may enter it now then says nothing of who could reach what it held.
func (v *View) Remade(dir ledger.DirID, since ledger.BatchID) bool {
	v.reading.Lock()
	defer v.reading.Unlock()
	above, _ := v.table.Ancestors(dir)
	for _, slot := range above {
		if d := v.table.Get(slot); d != nil && (d.Dir != dir || d.Cause != evidence.Renamed) {
			return true
		}
		for _, e := range v.ledger.History(slot) {
			if e.Dir == dir && e.Batch > since && e.Cause != evidence.Renamed {
				return true
			}
		}
		dir = slot.Dir
	}
	return false
}
