package ledger

import (
	"crypto"
	"os"
	"path/filepath"
	"reflect"
	"testing"

	"mopsfs/protect/internal/disk"
)

// onRealDisk returns a ledger whose index is on disk, in the store or at index.
func onRealDisk(t *testing.T, index string) *fixture {
	f := start(&fixture{t: t, opener: disk.OpenDir, path: t.TempDir(), with: Options{Home: t.TempDir(), Index: index}})
	if !f.place.Usable() || !f.roomFor(0) {
		t.Skip("the temporary directory cannot hold an index")
	}
	return f
}

// reused opens the ledger again, and reports whether its index was kept. Between
// runs while it is closed.
func (f *fixture) reused(between func()) bool {
	index := filepath.Join(f.path, disk.PrivateName, "index")
	f.stop()
	between()
	before, err := os.Open(index) // which keeps its inode's number from being used again
	check(f.t, err)
	defer func() { check(f.t, before.Close()) }()
	check(f.t, f.tryOpen())
	old, err := before.Stat()
	check(f.t, err)
	now, err := os.Stat(index)
	return err == nil && os.SameFile(old, now) && f.onDisk()
}

func TestTheIndexIsKeptOnlyIfUntouched(t *testing.T) {
	f := onRealDisk(t, "")
	settings := Settings{TSAs: []string{"a", "b"}, Notary: "c", Log: "d", Folders: "mds", Hashes: []crypto.Hash{crypto.SHA512, crypto.SHA256}, Rehashing: true, Anchor: 3}
	check(t, f.SetSettings(settings))
	check(t, f.Rest())
	id := f.save("a", "one")
	next, last := f.Next(), f.Last()
	if !f.reused(func() {}) {
		t.Error("it was rebuilt after a clean close")
	}
	if !reflect.DeepEqual(f.Settings(), settings) || f.Hash() != crypto.SHA512 || f.Next() != next || f.Last() != last {
		t.Errorf("%+v, next %d, last %d", f.Settings(), f.Next(), f.Last())
	}
	f.proves(id, "one")
	if f.reused(func() { check(t, os.WriteFile(filepath.Join(f.path, disk.PrivateName, "index", "stray"), nil, 0o600)) }) {
		t.Error("it was believed after it was touched")
	}
	f.proves(id, "one")
	damaged := f.contents()
	damaged[100] ^= 1
	if f.reused(func() { check(t, os.WriteFile(filepath.Join(f.path, disk.PrivateName, segment), damaged, 0o600)) }) {
		t.Error("it was believed after the journal was touched")
	}
	f.wantFinding("record 1 ")
}

func TestTheIndexMovesToMemoryBeforeTheDiskIsFull(t *testing.T) {
	outside := t.TempDir()
	f := onRealDisk(t, outside)
	first := f.save("a", "one")
	indexes := func() int {
		entries, err := os.ReadDir(outside)
		check(t, err)
		return len(entries)
	}
	check(t, f.Reserve(1))
	if !f.onDisk() || indexes() != 1 {
		t.Fatal("it is not on disk, in the directory that was given")
	}
	check(t, f.Reserve(f.place.Free()+1<<30))
	second := f.save("b", "two")
	if f.onDisk() || indexes() != 0 {
		t.Error("it is still on disk")
	}
	f.proves(first, "one")
	f.with.Index = "" // the home remembers it
	f.restart()
	if !f.onDisk() || indexes() != 1 {
		t.Error("it did not come back at the next opening")
	}
	f.proves(second, "two")
}
