package index_test

import (
	"errors"
	"math"
	"os"
	"path/filepath"
	"testing"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/index"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/wire"
)

const tableSize = 256 << 10

type word string

func (w *word) Code(c *wire.Codec) { wire.Bytes(c, w) }

type raw []byte

func (r *raw) Code(c *wire.Codec) { wire.Bytes(c, r) }

func set(t *testing.T, x *index.Index, key string, value word) {
	t.Helper()
	parts.Must(t, x.Update(func(b index.Batch) error { return b.Set([]byte(key), wire.Encode(&value)) }))
}

func get(t *testing.T, x *index.Index, key string) (value word) {
	t.Helper()
	parts.Must(t, x.Get([]byte(key), &value))
	return value
}

func inMemory(t *testing.T) *index.Index {
	x, err := index.InMemory(tableSize)
	parts.Must(t, err)
	t.Cleanup(func() { parts.Must(t, x.Close()) })
	return x
}

func TestReadsFollowUpdates(t *testing.T) {
	x := inMemory(t)
	parts.Is(t, x.Get([]byte("a"), nil), index.ErrNotFound)
	set(t, x, "a", "one")
	parts.Equal(t, "a new key", get(t, x, "a"), "one")
	set(t, x, "a", "two")
	var scribbled raw
	parts.Must(t, x.Get([]byte("a"), &scribbled))
	clear(scribbled)
	parts.Equal(t, "after a reader has changed its copy", get(t, x, "a"), "two")
	x.ForgetReads()
	parts.Equal(t, "without the cache", get(t, x, "a"), "two")
	parts.Must(t, x.Update(func(b index.Batch) error { return b.Delete([]byte("a")) }))
	parts.Is(t, x.Get([]byte("a"), nil), index.ErrNotFound)
	parts.Equal(t, "on disk, read-only, room", []bool{x.OnDisk(), x.ReadOnly(), x.RoomToClose()}, []bool{false, false, true})
}

func TestFailedUpdateDoesNotShow(t *testing.T) {
	x, failure := inMemory(t), errors.New("failure")
	parts.Must(t, x.Update(func(b index.Batch) error { return b.Set([]byte("short"), []byte("\x05ab")) }))
	parts.Says(t, x.Get([]byte("short"), new(word)), "malformed")
	parts.Is(t, x.Update(func(b index.Batch) error { return errors.Join(b.Set([]byte("a"), nil), failure) }), failure)
	parts.Is(t, x.Get([]byte("a"), nil), index.ErrNotFound)
}

func TestEachGivesAPrefixInOrder(t *testing.T) {
	x := inMemory(t)
	for _, key := range []string{"p2", "q", "p1", "o"} {
		set(t, x, key, word(key))
	}
	var got []string
	parts.Must(t, x.Each([]byte("p"), true, func(rest, value []byte) error {
		got = append(got, string(rest), string(value))
		return nil
	}))
	parts.Equal(t, "keys and values", got, []string{"1", "\x02p1", "2", "\x02p2"})
	parts.Equal(t, "one that was kept", get(t, x, "p1"), "p1")
	visits, stop := 0, errors.New("stop")
	parts.Is(t, x.Each(nil, false, func(_, _ []byte) error { visits++; return stop }), stop)
	parts.Equal(t, "visits", visits, 1)
}

func TestIndexOnDiskOutlastsClosing(t *testing.T) {
	store, err := disk.OpenStore(disk.OpenDir, t.TempDir(), disk.Writing)
	parts.Must(t, err)
	defer store.Close()
	p := index.Inside(store, "index")
	defer p.Release()
	if !p.Usable() || !p.HasRoom(0) {
		t.Skip("the temporary directory cannot take an index")
	}
	parts.Equal(t, "room for all that is free", p.HasRoom(p.Free()+math.MaxInt32), false)
	x, err := p.Create(tableSize)
	parts.Must(t, err)
	set(t, x, "a", "one")
	set(t, x, "a", "two")
	parts.Equal(t, "on disk, read-only, room", []bool{x.OnDisk(), x.ReadOnly(), x.RoomToClose()}, []bool{true, false, true})
	parts.Must(t, x.Close())
	closed, err := p.Fingerprint()
	parts.Must(t, err)

	x, err = p.Open(true, tableSize)
	parts.Must(t, err)
	parts.Equal(t, "the value", get(t, x, "a"), "two")
	parts.Equal(t, "the version", x.Version(), 2)
	parts.Must(t, x.Close())
	read, err := p.Fingerprint()
	parts.Must(t, err)
	parts.Equal(t, "the fingerprint after reading", read, closed)

	parts.Must(t, os.WriteFile(filepath.Join(store.Path, disk.PrivateName, "index", "MANIFEST"), []byte("not a manifest"), 0o600))
	_, err = p.Open(false, tableSize)
	parts.Says(t, err, "manifest")
	parts.Must(t, p.Clear())
	_, err = p.Open(false, tableSize)
	parts.Is(t, err, unix.ENOENT)
}

func TestOutsideIsMadeOnlyForWriting(t *testing.T) {
	path := filepath.Join(t.TempDir(), "new", "place")
	for _, readOnly := range []bool{true, false} {
		p, err := index.Outside(&disk.Store{Open: disk.OpenDir, ReadOnly: readOnly}, path, "index")
		parts.Must(t, err)
		parts.Equal(t, "the path", p.Path(), path)
		_, err = os.Stat(path)
		parts.Equal(t, "it is missing", err != nil, readOnly)
		p.Release()
	}
}
