package view

import (
	"errors"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// A Place is what a user finds at a name, all as of one moment. The zero value is
// for a name that they cannot get to.
type Place struct {
	Directory Permissions   // of the directory that the name is in
	Own       Permissions   // of what has the name, or should have it
	Present   bool          // something has it, or should
	Target    ledger.Target // what it should hold
	Inode     uint64        // zero if nothing is on disk
}

// Reach returns what is at a name, if a user may search every directory on the way
// to it from the top. A slot without a name stands for its directory.
func (v *View) Reach(who Identity, slot ledger.Slot) Place {
	v.reading.Lock()
	defer v.reading.Unlock()
	way, rooted := v.table.Ancestors(slot.Dir)
	if !rooted || v.table.Removed(slot.Dir) {
		return Place{}
	}
	st, err := v.table.StatFile(v.disk.Top)
	if err != nil {
		return Place{}
	}
	slices.Reverse(way)
	if slot.Name != "" {
		way = append(way, slot)
	}
	at := Place{Own: PermissionsOf(v.disk.Top, &st), Present: true, Target: ledger.Target{Kind: evidence.KindDirectory, Dir: v.rootID}, Inode: st.Ino}
	for i, step := range way {
		if !at.Own.Allow(who, Search) || rules.Reserved(step.Name) {
			return Place{}
		}
		at = v.place(at.Own, step, i == len(way)-1 && slot.Name != "")
	}
	return at
}

// place describes a name in a directory that has some permissions. Unless it is the
// last of a path, only a directory counts.
func (v *View) place(directory Permissions, slot ledger.Slot, last bool) Place {
	at := Place{Directory: directory, Target: v.table.Current(slot)}
	f, err := disk.OpenHandle(v.disk.Top, v.table.Path(slot))
	if err == nil {
		defer disk.Drop(f)
		st, err := v.table.StatFile(f)
		if err != nil || v.table.CheckSpelling(slot) != nil {
			return Place{}
		}
		if last || disk.IsDir(&st) {
			at.Own, at.Present, at.Inode = PermissionsOf(f, &st), true, st.Ino
			return at
		}
	} else if !disk.Absent(err) {
		return Place{}
	}
	// What has gone missing must not go unreported to those who could read it.
	if at.Present = at.Target.Kind != ""; at.Present {
		at.Own, err = v.Recorded(slot, at.Target)
		if last && errors.Is(err, ledger.ErrNoAttributes) {
			at.Own = directory
		}
	}
	return at
}
