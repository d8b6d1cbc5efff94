package remote_test

import (
	"context"
	"io/fs"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/remote"
	parts "mopsfs/protect/internal/testparts"
)

func openDirectory(t *testing.T) (remote.Bucket, string) {
	dir := t.TempDir()
	return open(t, dir, "", time.Minute), dir
}

func TestTidyTakesOnlyUnfinishedUploads(t *testing.T) {
	b, dir := openDirectory(t)
	parts.Must(t, put(t, b, "packs/a", "text"))
	for _, name := range []string{".partial-X", ".nfs0001"} {
		parts.Must(t, os.WriteFile(filepath.Join(dir, "packs", name), nil, 0o600))
	}
	parts.Equal(t, "objects", list(t, b, "packs", ""), []remote.Object{{Key: "packs/a", Size: 4}})
	parts.Must(t, b.Tidy(t.Context(), "packs"))
	left, err := fs.Glob(os.DirFS(dir), "packs/*")
	parts.Must(t, err)
	parts.Equal(t, "files left", left, []string{"packs/.nfs0001", "packs/a"})
}

func TestAbsentDirectoryIsNotMade(t *testing.T) {
	b, dir := openDirectory(t)
	parts.Must(t, os.Remove(dir)) // its disk is not mounted
	parts.Is(t, put(t, b, "a", "text"), fs.ErrNotExist)
	parts.Is(t, b.Erase(t.Context(), "a"), fs.ErrNotExist)
	_, err := b.List(t.Context(), "", "")
	parts.Is(t, err, fs.ErrNotExist)
}

// A hungDisk blocks in one kind of call, as on a dead file server.
type hungDisk struct {
	disk.File
	in      string
	release chan struct{}
}

func (d hungDisk) hang(call string) {
	if call == d.in {
		<-d.release
	}
}

func (d hungDisk) Open(path string, flags int, mode uint32) (disk.File, error) {
	d.hang("open")
	f, err := d.File.Open(path, flags, mode)
	return hungDisk{f, d.in, d.release}, err
}

func (d hungDisk) ReadAt(p []byte, at int64) (int, error) {
	d.hang("read")
	return d.File.ReadAt(p, at)
}

func (d hungDisk) WriteAt(p []byte, at int64) (int, error) {
	d.hang("write")
	return d.File.WriteAt(p, at)
}

func (d hungDisk) Sync(scope disk.Scope) error {
	d.hang("sync")
	return d.File.Sync(scope)
}

func TestHungDiskDoesNotHangTheCaller(t *testing.T) {
	write := func(ctx context.Context, b remote.Bucket) error {
		return b.Put(ctx, "packs/b", strings.NewReader(large), int64(len(large)))
	}
	get := func(ctx context.Context, b remote.Bucket) error {
		_, err := read(ctx, b, "packs/a", 0, 4)
		return err
	}
	for _, c := range []struct {
		in   string
		call func(context.Context, remote.Bucket) error
	}{
		{"open", write}, {"write", write}, {"sync", write}, {"open", get}, {"read", get},
		{"open", func(ctx context.Context, b remote.Bucket) error { _, err := b.List(ctx, "packs", ""); return err }},
		{"open", func(ctx context.Context, b remote.Bucket) error { return b.Erase(ctx, "packs/a") }},
		{"open", func(ctx context.Context, b remote.Bucket) error { return b.Tidy(ctx, "packs") }},
	} {
		healthy, dir := openDirectory(t)
		parts.Must(t, put(t, healthy, "packs/a", "text"))
		release := make(chan struct{})
		hasty, patient := open(t, dir, "", 50*time.Millisecond), open(t, dir, "", time.Hour)
		for _, b := range []remote.Bucket{hasty, patient} {
			remote.WrapDisk(b, func(f disk.File) disk.File { return hungDisk{f, c.in, release} })
		}
		parts.Is(t, c.call(t.Context(), hasty), remote.ErrStalled)
		ctx, cancel := context.WithTimeout(t.Context(), 20*time.Millisecond)
		parts.Is(t, c.call(ctx, patient), context.DeadlineExceeded)
		cancel()

		close(release)
		parts.Await(t, "the calls that were left behind end", func() bool { return remote.Idle(hasty) && remote.Idle(patient) })
		left, err := fs.Glob(os.DirFS(dir), "packs/*")
		parts.Must(t, err)
		parts.Equal(t, "they have added nothing", slices.ContainsFunc(left, func(name string) bool { return name != "packs/a" }), false)
	}
}

func TestDirectoryIsMadeOutsideItsStore(t *testing.T) {
	store := t.TempDir()
	parts.Says(t, remote.MakeDirectory(t.Context(), open(t, store+"/replica", "", time.Minute), store), "inside")
	b := open(t, t.TempDir()+"/new/replica", "", time.Minute)
	parts.Must(t, remote.MakeDirectory(t.Context(), b, store))
	parts.Must(t, put(t, b, "a", "text"))
}

// A cachingDisk notes whether what was last written to it is still in the cache.
type cachingDisk struct {
	disk.File
	cached *bool
}

func (d cachingDisk) Open(path string, flags int, mode uint32) (disk.File, error) {
	f, err := d.File.Open(path, flags, mode)
	return cachingDisk{f, d.cached}, err
}

func (d cachingDisk) WriteAt(p []byte, at int64) (int, error) {
	*d.cached = true
	return d.File.WriteAt(p, at)
}

func (d cachingDisk) Sync(scope disk.Scope) error {
	*d.cached = *d.cached && scope != disk.Uncached
	return d.File.Sync(scope)
}

func TestNewObjectIsReadFromTheDiskAndNotItsCache(t *testing.T) {
	b, _ := openDirectory(t)
	cached := true
	remote.WrapDisk(b, func(f disk.File) disk.File { return cachingDisk{f, &cached} })
	parts.Must(t, put(t, b, "packs/a", "text"))
	parts.Equal(t, "it is cached", cached, false)
}
