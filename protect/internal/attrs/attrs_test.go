package attrs_test

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/attrs"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	parts "mopsfs/protect/internal/testparts"
)

// A fixture is a store in a real directory.
type fixture struct {
	*parts.Store
	t *testing.T
}

func newFixture(t *testing.T) *fixture {
	t.Parallel()
	f := &fixture{parts.OnDisk(t), t}
	if err := unix.Setxattr(f.Path, "user.probe", nil, 0); err != nil {
		t.Skipf("the temporary directory has no extended attributes: %v", err)
	}
	parts.Must(t, unix.Removexattr(f.Path, "user.probe"))
	return f
}

// change changes attributes as the mount does.
func (f *fixture) change(at string, call func(disk.File) error) {
	f.t.Helper()
	n := f.Node(at)
	parts.Must(f.t, n.Use(call))
	f.Attrs.Changed(n.Names()...)
}

func (f *fixture) chmod(at string, mode uint32) {
	f.t.Helper()
	f.change(at, func(file disk.File) error { return disk.Chmod(file, mode) })
}

func (f *fixture) tag(at, name, value string) {
	f.t.Helper()
	f.change(at, func(file disk.File) error { return disk.SetXattr(file, name, []byte(value), 0) })
}

func (f *fixture) record() {
	f.t.Helper()
	parts.Must(f.t, f.Attrs.Record(f.t.Context(), f.Tree.Top()))
}

func (f *fixture) subject(at string) ledger.Subject {
	return ledger.SubjectOf(f.Slot(at), f.Ledger.Entry(f.Slot(at)).Target)
}

func (f *fixture) last(s ledger.Subject) ledger.Attributes {
	f.t.Helper()
	a, err := f.Ledger.Attributes(s)
	parts.Must(f.t, err)
	return a
}

// scratch returns a file outside the store with some content, and its path.
func (f *fixture) scratch(content string) (disk.File, string) {
	dir := f.t.TempDir()
	parts.Must(f.t, os.WriteFile(filepath.Join(dir, "f"), []byte(content), 0o600))
	top, err := disk.OpenDir(dir)
	parts.Must(f.t, err)
	defer disk.Drop(top)
	file, err := disk.OpenHandle(top, "f")
	parts.Must(f.t, err)
	f.t.Cleanup(func() { disk.Drop(file) })
	return file, filepath.Join(dir, "f")
}

func modeOf(t *testing.T, path string) uint32 {
	var st unix.Stat_t
	parts.Must(t, unix.Lstat(path, &st))
	return st.Mode & 0o7777
}

func TestChangesAreKeptByTimeAndNeedNoAttestation(t *testing.T) {
	f := newFixture(t)
	f.Mkdir("d")
	f.Save("d/a", "one")
	first, dir, batch := f.subject("d/a"), f.subject("d"), f.Ledger.Last()
	for day, mode := range []uint32{0o600, 0o777} {
		f.Home.SetClock(parts.Start.Add(time.Duration(day+1) * parts.Day))
		f.chmod("d/a", mode)
		f.chmod("d", mode|0o100)
		f.record()
	}
	parts.Equal(t, "the last batch", f.Ledger.Last(), batch)
	f.Home.SetClock(parts.Start.Add(3 * parts.Day))
	f.chmod("d/a", 0o400) // and it is gone before that is recorded
	parts.Must(t, f.Remove("d/a"))
	parts.Must(t, f.Node(".").Remove("d", unix.AT_REMOVEDIR))
	f.Attest()
	f.record()
	f.Close()
	f.RemoveBehind(".mops/index")
	f.Open()
	for day, want := range [][2]uint32{{0o644, 0o755}, {0o644, 0o755}, {0o600, 0o700}, {0o777, 0o777}, {0o400, 0o777}} {
		for i, s := range []ledger.Subject{first, dir} {
			a, err := f.Ledger.AttributesAt(s, parts.Start.Add(time.Duration(day-1)*parts.Day))
			parts.Must(t, err)
			parts.Equal(t, fmt.Sprint("mode ", i, " on day ", day-1), a.Mode, want[i])
		}
	}
}

func TestEachVersionHasItsOwn(t *testing.T) {
	f := newFixture(t)
	f.Save("a", "one")
	old := f.subject("a")
	f.Write("a", "two")
	f.chmod("a", 0o666)
	f.Attest()
	f.record()
	parts.Equal(t, "the modes", []uint32{f.last(old).Mode, f.last(f.subject("a")).Mode}, []uint32{0o644, 0o666})
	modified := f.last(f.subject("a")).Modified
	time.Sleep(10 * time.Millisecond)
	f.Save("a", "two") // which makes no version, and so no batch
	f.record()
	parts.Equal(t, "saving the same again moves the time", f.last(f.subject("a")).Modified.After(modified), true)
}

func TestScanFindsWhatWasNotTold(t *testing.T) {
	f := newFixture(t)
	f.Mkdir("d")
	f.Save("d/a", "one")
	f.Close()
	parts.Must(t, os.Chmod(filepath.Join(f.Path, "d/a"), 0o600))
	f.Open()
	f.record()
	parts.Equal(t, "the mode", f.last(f.subject("d/a")).Mode, 0o600)
	size := f.JournalSize()
	f.Reopen()
	f.record()
	parts.Equal(t, "the journal after a scan that finds nothing", f.JournalSize(), size)
}

func TestHardLinksShareChangesAndAnID(t *testing.T) {
	f := newFixture(t)
	f.Mkdir("d")
	f.Save("a", "one")
	f.Save("twin", "one")
	_, err := f.Node("d").Link("b", f.Node("a"))
	parts.Must(t, err)
	f.Attest()
	id := f.last(f.subject("a")).Inode
	parts.Equal(t, "it has an ID", id != 0, true)
	f.Reopen()
	f.record()
	parts.Must(t, f.Rename("a", "c", 0))
	f.Attest()
	f.chmod("c", 0o600) // d/b has not been looked up
	f.record()
	b, c := f.last(f.subject("d/b")), f.last(f.subject("c"))
	parts.Equal(t, "the IDs", []ledger.InodeID{b.Inode, c.Inode, f.last(f.subject("twin")).Inode}, []ledger.InodeID{id, id, 0})
	parts.Equal(t, "the mode under the other name", b.Mode, 0o600)
}

func TestXattrsAreStoredOnceAndOpenOnlyWithTheBytes(t *testing.T) {
	f := newFixture(t)
	const files = 100
	secret := strings.Repeat("the diagnosis ", 200)
	for i := range files {
		f.Write(fmt.Sprint("f", i), fmt.Sprint("bytes ", i))
	}
	f.Attest()
	before := f.JournalSize()
	for i := range files {
		f.tag(fmt.Sprint("f", i), "user.note", secret)
	}
	f.record()
	if grown := f.JournalSize() - before; grown > 2*len(secret)+files*130 {
		t.Errorf("the journal has grown by %d bytes", grown)
	}
	journal := f.Read(parts.JournalPath)
	parts.Equal(t, "the journal shows it", strings.Contains(journal, "diagnosis") || strings.Contains(journal, "user.note"), false)
	a := f.last(f.subject("f7"))

	file, _ := f.scratch("bytes 7")
	parts.Must(t, attrs.Apply(file, a))
	value, err := disk.Xattr(file, "user.note")
	parts.Must(t, err)
	parts.Equal(t, "the value", string(value), secret)
	differ, err := attrs.Differ(file, a)
	parts.Must(t, err)
	parts.Equal(t, "it differs", differ, false)

	other, _ := f.scratch("bytes 8")
	parts.Says(t, attrs.Apply(other, a), "only with the bytes")
	_, err = disk.Xattr(other, "user.note")
	parts.Is(t, err, unix.ENODATA)
}

func TestXattrsPastTheLimitAreNamed(t *testing.T) {
	t.Parallel()
	dir, err := os.MkdirTemp("/dev/shm", "mopsfs-attrs-") //nolint:usetesting // ext4 takes one block of them
	if err != nil {
		t.Skip(err)
	}
	t.Cleanup(func() { _ = os.RemoveAll(dir) })
	f := &fixture{parts.At(t, parts.NewHome(t), dir), t}
	f.Write("a", "one")
	for _, name := range []string{"user.a", "user.b", "user.c"} {
		if err := unix.Setxattr(dir+"/a", name, bytes.Repeat([]byte("x"), 60<<10), 0); err != nil {
			t.Skipf("tmpfs takes no large extended attributes: %v", err)
		}
	}
	f.Attest()
	a := f.last(f.subject("a"))
	parts.Equal(t, "what is omitted", a.Omitted, []string{"user.c"})
	parts.Says(t, f.Attrs.Restore(f.Slot("a"), a), `"user.c" (it was too large`)
}

// accessList is one that lets the owner and user 12345 read and write, and nobody else.
func accessList() ledger.Xattr {
	b := binary.LittleEndian.AppendUint32(nil, 2)
	for _, e := range [][3]uint32{{1, 6, 1<<32 - 1}, {2, 6, 12345}, {4, 0, 1<<32 - 1}, {16, 6, 1<<32 - 1}, {32, 0, 1<<32 - 1}} {
		b = binary.LittleEndian.AppendUint32(binary.LittleEndian.AppendUint32(b, e[0]|e[1]<<16), e[2])
	}
	return ledger.Xattr{Name: disk.AccessList, Value: string(b)}
}

func TestApplyNeverWidens(t *testing.T) {
	f := newFixture(t)
	const unusable = 1<<32 - 1 // chown leaves the owner or group as it is
	uid, gid := uint32(os.Geteuid()), uint32(os.Getegid())
	refused := ledger.Xattr{Name: disk.AccessList, Value: "not one"}
	for name, c := range map[string]struct {
		set      ledger.AttributeSet
		doubtful bool
		want     uint32
		says     string
	}{
		"a list that is refused":     {set: ledger.AttributeSet{Mode: 0o664, UID: uid, GID: gid, Xattrs: []ledger.Xattr{refused}}, want: 0o600, says: "posix_acl_access"},
		"a list that was omitted":    {set: ledger.AttributeSet{Mode: 0o664, UID: uid, GID: gid, Omitted: []string{disk.AccessList}}, want: 0o600, says: "posix_acl_access"},
		"a list for another group":   {set: ledger.AttributeSet{Mode: 0o660, UID: uid, GID: unusable, Xattrs: []ledger.Xattr{accessList()}}, want: 0o600, says: "another owner or group"},
		"set-user-ID, another owner": {set: ledger.AttributeSet{Mode: 0o4755, UID: unusable, GID: gid}, want: 0o755, says: "owner"},
		"set-group-ID, another":      {set: ledger.AttributeSet{Mode: 0o2775, UID: uid, GID: unusable}, want: 0o755, says: "group"},
		"a group that is shut out":   {set: ledger.AttributeSet{Mode: 0o604, UID: uid, GID: unusable}, want: 0o600, says: "group"},
		"records lost since":         {set: ledger.AttributeSet{Mode: 0o4766, UID: uid, GID: gid, Xattrs: []ledger.Xattr{accessList()}}, doubtful: true, want: 0o700, says: "lost records"},
	} {
		file, path := f.scratch("")
		parts.Says(t, attrs.Apply(file, ledger.Attributes{AttributeSet: c.set, Doubtful: c.doubtful}), c.says)
		parts.Equal(t, "the mode with "+name, modeOf(t, path), c.want)
	}
}

func TestApplyTakesAwayWhatWasAdded(t *testing.T) {
	f := newFixture(t)
	f.Save("a", "one")
	a := f.last(f.subject("a"))
	f.tag("a", "user.ransom", "pay")
	f.tag("a", disk.AccessList, accessList().Value)
	parts.Must(t, f.Attrs.Restore(f.Slot("a"), a))
	size, err := unix.Listxattr(filepath.Join(f.Path, "a"), nil)
	parts.Must(t, err)
	parts.Equal(t, "the names of extended attributes", size, 0)
	parts.Equal(t, "the mode", modeOf(t, filepath.Join(f.Path, "a")), 0o644)
}

func TestALostRecordLeavesLessAccess(t *testing.T) {
	f := newFixture(t)
	f.Save("secret", "one")
	from := f.JournalSize()
	f.chmod("secret", 0o600)
	f.record()
	to := f.JournalSize()
	f.Save("later", "two")
	f.Close()
	parts.Must(t, os.Chmod(filepath.Join(f.Path, "secret"), 0o644)) // as a clone has it from an early copy
	f.WipeJournal(from, to)
	f.Open()
	parts.Must(t, attrs.BeginClone(f.Tree))
	parts.Equal(t, "the top during a clone", modeOf(t, f.Path), 0o700)
	failed, err := attrs.FinishClone(t.Context(), f.Tree, false)
	parts.Must(t, err)
	parts.Equal(t, "how many are listed", len(failed), 1)
	parts.Contains(t, failed[0], "secret: not set: access for others")
	parts.Equal(t, "the modes", []uint32{modeOf(t, f.Path+"/secret"), modeOf(t, f.Path+"/later")}, []uint32{0o600, 0o644})
}
