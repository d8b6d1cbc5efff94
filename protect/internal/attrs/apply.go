package attrs

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// capabilities is the extended attribute that lends a program privileges.
const capabilities = "security.capability"

// Apply gives attributes to a file that has its content, a link or a directory. F
// may be a handle. At no moment does it allow others more than f did or a does.
//
// The error names what could not be set. The rest has been, and f then gives
// nobody but this user access that a does not.
func Apply(f disk.File, a ledger.Attributes) error {
	st, err := f.Stat("")
	if err != nil {
		return err
	}
	p := &applying{file: f, want: a, format: st.Mode & unix.S_IFMT, mode: a.Mode & 0o7777}
	if p.format != unix.S_IFLNK {
		_ = disk.Chmod(f, 0o700) // for the owner alone until the end, which tells of a failure
	}
	if a.Doubtful {
		p.mode &= 0o700
		p.lack("access for others", errors.New("the journal has lost records that may have taken it away"))
	}
	p.setOwner(&st)
	p.setXattrs()
	p.setMode()
	modified, err := unix.TimeToTimespec(a.Modified)
	if err == nil {
		err = disk.SetTimes(f, unix.Timespec{Nsec: unix.UTIME_OMIT}, modified)
	}
	p.lack("the modification time", err)
	if len(p.lacking) == 0 {
		return nil
	}
	return fmt.Errorf("not set: %s", strings.Join(p.lacking, "; "))
}

type applying struct {
	file    disk.File
	want    ledger.Attributes
	format  uint32
	mode    uint32 // as far as it can be allowed
	foreign bool   // it has not got its owner, or not its group
	grouped bool   // it has its group
	lacking []string
}

func (p *applying) lack(what string, err error) {
	if err != nil {
		p.lacking = append(p.lacking, fmt.Sprintf("%s (%v)", what, err))
	}
}

var errNotKept = errors.New("the disk does not keep it")

func (p *applying) setOwner(st *unix.Stat_t) {
	uid, gid := p.want.UID, p.want.GID
	why := errNotKept
	if st.Uid != uid || st.Gid != gid {
		err := disk.Chown(p.file, int(uid), int(gid))
		if err != nil {
			why = err
			_ = disk.Chown(p.file, -1, int(gid)) // one of this user's may be given
		}
		if now, err := p.file.Stat(""); err == nil {
			st = &now
		}
	}
	p.foreign, p.grouped = st.Uid != uid || st.Gid != gid, st.Gid == gid
	if st.Uid != uid {
		p.mode &^= unix.S_ISUID
		p.lack(fmt.Sprint("owner ", uid), why)
	}
	if !p.grouped {
		// Anyone may now be in the group or not, and gets only what both had.
		both := p.mode >> 3 & p.mode & 0o7
		p.mode = p.mode&^(unix.S_ISGID|0o77) | both<<3 | both
		p.lack(fmt.Sprint("group ", gid), why)
	}
}

// restrict leaves access to the owner alone.
func (p *applying) restrict() { p.mode &= unix.S_ISVTX | 0o700 }

func (p *applying) setXattrs() {
	secrets, err := p.secrets()
	p.lack("the extended attributes", err)
	p.removeOthers(secrets, err == nil)
	for _, name := range p.want.Omitted {
		p.fail(name, errors.New("it was too large to record, or unreadable"))
	}
	// An access list sets the mode, which may forbid all that would come after it.
	for _, lists := range []bool{false, true} {
		for _, x := range slices.Concat(secrets, p.want.Xattrs) {
			if ledger.IsAccessList(x.Name) == lists {
				p.fail(x.Name, p.setXattr(x))
			}
		}
	}
}

func (p *applying) setXattr(x ledger.Xattr) error {
	grants := ledger.IsAccessList(x.Name) || x.Name == disk.DefaultList
	switch {
	case (grants || x.Name == capabilities) && p.want.Doubtful:
		return errors.New("it may be out of date")
	case grants && !p.grouped || x.Name == capabilities && p.foreign:
		return errors.New("it was meant for another owner or group")
	}
	if has, err := disk.Xattr(p.file, x.Name); err == nil && string(has) == x.Value {
		return nil // as with a label that only the system may set
	}
	return disk.SetXattr(p.file, x.Name, []byte(x.Value), 0)
}

// fail notes that an extended attribute is not as it should be, if err says so.
func (p *applying) fail(name string, err error) {
	if err != nil && ledger.IsAccessList(name) {
		p.restrict()
	}
	p.lack(fmt.Sprintf("%q", name), err)
}

func (p *applying) secrets() ([]ledger.Xattr, error) {
	sealed, key := p.want.Sealed, p.want.Key
	if len(sealed) == 0 {
		return nil, nil
	}
	if p.format == unix.S_IFREG {
		content, err := disk.OpenToRead(p.file, "")
		if err != nil {
			return nil, err
		}
		defer disk.Drop(content)
		key, err = mask(sealed, key, disk.Reader(content))
		if err != nil {
			return nil, err
		}
	}
	return unseal(sealed, key)
}

// removeOthers removes what the thing has and should not, such as an access list
// that it has inherited. The system's labels stay.
func (p *applying) removeOthers(secrets []ledger.Xattr, secretsKnown bool) {
	names, err := disk.XattrNames(p.file, "")
	p.fail(disk.AccessList, err)
	for _, name := range names {
		named := func(x ledger.Xattr) bool { return x.Name == name }
		wanted := slices.ContainsFunc(secrets, named) || slices.Contains(p.want.Omitted, name)
		if isSecret(name) && secretsKnown && !wanted || name == disk.AccessList || name == disk.DefaultList || name == capabilities {
			p.fail(name, disk.RemoveXattr(p.file, name))
		}
	}
}

func (p *applying) setMode() {
	if p.format == unix.S_IFLNK {
		return
	}
	err := disk.Chmod(p.file, p.mode)
	st, statErr := p.file.Stat("")
	switch has := st.Mode & 0o7777; {
	case statErr == nil && has == p.want.Mode:
	case err == nil && statErr == nil && has == p.mode:
		p.lacking = append(p.lacking, fmt.Sprintf("mode %04o (it has %04o, so that nobody gains access)", p.want.Mode, has))
	case err == nil && statErr == nil:
		p.lack(fmt.Sprintf("mode %04o", p.want.Mode), fmt.Errorf("the disk shows %04o", has))
	default:
		p.lack(fmt.Sprintf("mode %04o", p.want.Mode), errors.Join(err, statErr))
	}
}

// Restrict leaves access to something to its owner alone, for want of a record.
func Restrict(f disk.File) error {
	st, err := f.Stat("")
	if err != nil || st.Mode&unix.S_IFMT == unix.S_IFLNK || st.Mode&0o7077 == 0 {
		return err
	}
	return disk.Chmod(f, st.Mode&0o700) // which also masks an access list
}

// Differ reports whether something has other attributes than a. Of a directory,
// the modification time does not count.
func Differ(f disk.File, a ledger.Attributes) (bool, error) {
	r, err := read(f, "")
	now, _ := r.attributes(&a)
	if disk.IsDir(&r.stat) {
		now.Modified = a.Modified
	}
	return !same(&now, &a), err
}
