package protect

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/view"
)

// This file says which changes a guest may make.

// MayAdd reports whether the guest may make names in a folder.
func (g *Guest) MayAdd(f Folder) bool { return g.has(f.id, view.Write|view.Search) }

// MayChange reports whether the guest may make, replace, rename or remove what has a
// name. Unlike a mount, it refuses them what they may not read.
func (g *Guest) MayChange(n Name) bool {
	if g == nil {
		return true
	}
	at := g.reach(n.slot)
	if !at.Directory.Allow(g.who, view.Write|view.Search) {
		return false
	}
	sticky := at.Directory.Mode&unix.S_ISVTX != 0
	return !at.Present || g.reads(at) && (!sticky || g.who.UID == at.Own.UID || g.who.UID == at.Directory.UID)
}

// mayMove reports whether the guest may rename what has one name to another.
func (g *Guest) mayMove(from, to Name) bool {
	if g == nil {
		return true
	}
	if dir, ok := g.store.tree.Folder(from.slot); ok && from.slot.Dir != to.slot.Dir && !g.has(dir, view.Write) {
		return false // its ".." would change
	}
	return g.MayChange(from) && g.MayChange(to)
}

// MayRestore reports whether the guest may bring back a version, which they may read,
// under a name. It must be a file that comes back as one they saved would be: theirs.
func (g *Guest) MayRestore(v Version, to Name) bool {
	if g == nil {
		return true
	}
	access, kept := v.Access()
	return v.Kind == evidence.KindFile && kept && access.UID == g.ownerOfNew() && g.MayChange(to)
}

// owner returns whom to give what the guest makes. Only root can give a file away.
func (g *Guest) owner() *Owner {
	if g == nil || OwnAccess().UID != 0 {
		return nil
	}
	return &Owner{g.who.UID, g.gid}
}

func (g *Guest) ownerOfNew() uint32 {
	if g.owner() == nil {
		return OwnAccess().UID
	}
	return g.who.UID
}

// readyToRestore is the last check of a guest's restore, on its copy in staging.
func (g *Guest) readyToRestore(staged string, to Name) error {
	if g == nil {
		return nil
	}
	return g.store.objects.InStaging(func(dir disk.File) error {
		f, err := disk.OpenHandle(dir, staged)
		if err != nil {
			return err
		}
		defer disk.Drop(f)
		// This takes away set-ID bits and capabilities, as a guest's own writing would.
		if err := disk.Chown(f, -1, -1); err != nil && !disk.Unsupported(err) {
			return err
		}
		st, err := f.Stat("")
		if err == nil && (st.Uid != g.ownerOfNew() || !g.MayChange(to)) {
			return ErrNotPermitted
		}
		return err
	})
}

// conceal keeps from a guest the text of an error that may name what they cannot read.
func (g *Guest) conceal(err error) error {
	if g == nil || err == nil || errors.Is(err, context.Canceled) {
		return err
	}
	if disk.Full(err) {
		return unix.ENOSPC
	} else if errors.Is(err, unix.EPERM) {
		return fmt.Errorf("%w: a rule of the archive may keep it as it is", unix.EPERM)
	}
	return errors.New("the archive's owner can see why")
}

// concealBelow is conceal for an error about a name, if that is a directory.
func (g *Guest) concealBelow(slot ledger.Slot, err error) error {
	if g == nil {
		return err
	} else if _, isDir := g.store.tree.Folder(slot); !isDir {
		return err
	}
	return g.conceal(err)
}
