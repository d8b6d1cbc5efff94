package view

import (
	"encoding/binary"
	"errors"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// An Identity is a user without privileges, with all their groups.
type Identity struct {
	UID    uint32
	Groups []uint32
}

// A Right is a set of the three bits that a mode has for each class of user.
type Right uint32

// The rights.
const (
	Search Right = 1 << iota
	Write
	Read
)

// Permissions are all that the kernel goes by when it lets a user at something.
// The zero value allows nothing.
type Permissions struct {
	Mode, UID, GID uint32
	List           []byte // the POSIX access list as the kernel encodes it, if there is one
}

// PermissionsOf returns those of an open file. If its access list cannot be read,
// it is for its owner alone.
func PermissionsOf(f disk.File, st *unix.Stat_t) Permissions {
	p := Permissions{Mode: st.Mode & 0o7777, UID: st.Uid, GID: st.Gid}
	if st.Mode&unix.S_IFMT == unix.S_IFLNK {
		return p
	}
	list, err := disk.Xattr(f, disk.AccessList)
	if err == nil {
		p.List = list
	} else if !errors.Is(err, unix.ENODATA) && !disk.Unsupported(err) {
		return p.Private()
	}
	return p
}

// Recorded returns the permissions that were last recorded for something. With an
// access list, or a record that may be out of date, they are its owner's alone. The
// error wraps ledger.ErrNoAttributes if there is no record.
func (v *View) Recorded(slot ledger.Slot, t ledger.Target) (Permissions, error) {
	a, err := v.ledger.Attributes(ledger.SubjectOf(slot, t))
	if err != nil {
		return Permissions{}, err
	}
	p := Permissions{Mode: a.Mode, UID: a.UID, GID: a.GID}
	if a.Listed() || a.Doubtful {
		p = p.Private()
	}
	return p, nil
}

// Private returns the permissions without those of group and others.
func (p Permissions) Private() Permissions {
	p.Mode, p.List = p.Mode&^0o077, nil
	return p
}

// Allow reports whether a user has all of some rights, by the steps of acl(5).
func (p Permissions) Allow(who Identity, want Right) bool {
	has := func(bits uint32) bool { return Right(bits)&want == want }
	switch {
	case who.UID == p.UID:
		return has(p.Mode >> 6)
	case p.List != nil && p.Mode&0o070 != 0: // Linux skips a list whose mask is empty
		return has(p.listed(who, want))
	case slices.Contains(who.Groups, p.GID):
		return has(p.Mode >> 3)
	}
	return has(p.Mode)
}

// The encoding of an access list: a version, and then entries of a tag, rights and an ID.
const (
	listVersion, listHeader, listEntry = 2, 4, 8

	tagUser, tagOwningGroup, tagGroup = 0x02, 0x04, 0x08
)

// listed returns the rights of the entry that decides for a user who is not the owner.
func (p Permissions) listed(who Identity, want Right) uint32 {
	le := binary.LittleEndian
	if len(p.List)%listEntry != listHeader || le.Uint32(p.List) != listVersion {
		return 0
	}
	mask, rights, inGroup := p.Mode>>3&7, uint32(0), false
	for entry := range slices.Chunk(p.List[listHeader:], listEntry) {
		tag, bits, id := le.Uint16(entry), uint32(le.Uint16(entry[2:])), le.Uint32(entry[4:])
		switch {
		case tag == tagUser && id == who.UID:
			return bits & mask
		case tag == tagOwningGroup && slices.Contains(who.Groups, p.GID), tag == tagGroup && slices.Contains(who.Groups, id):
			if inGroup = true; Right(bits)&want == want {
				rights = bits & mask
			}
		}
	}
	if inGroup {
		return rights
	}
	return p.Mode & 7
}
