package remote

import (
	"bufio"
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"strings"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
)

// A directory is made only by MakeDirectory: if it is absent later, its disk is
// not mounted. That disk may hang, so the caller's goroutine never touches it.
type directory struct {
	path     string
	patience time.Duration
	calls    pool
	openDir  func(path string) (disk.File, error)
}

const (
	partialPrefix = ".partial-"
	// chunkSize is the most that one call reads or writes.
	chunkSize = 256 << 10
	// syncEvery bounds what one sync has to write, and so how long it may take.
	syncEvery = 16 << 20
)

func newDirectory(path string, t tuning) *directory {
	return &directory{path: path, patience: t.patience, calls: make(pool, 32), openDir: disk.OpenDir}
}

// MakeDirectory makes the directory of a bucket that is one, for the store at
// the given path. For any other bucket it does nothing.
func MakeDirectory(ctx context.Context, b Bucket, store string) error {
	d, ok := b.(*directory)
	if !ok {
		return nil
	}
	return d.run(ctx, func(*watch) error {
		if disk.Within(d.path, store) || disk.Within(store, d.path) {
			return errors.New("a replica cannot lie inside its store, or the store inside it")
		}
		return disk.MakePath(path.Clean(d.path))
	})
}

// run does work on another goroutine, and waits for it as long as it moves.
func (d *directory) run(ctx context.Context, work func(*watch) error) error {
	w := newWatch(ctx, d.patience)
	defer w.end()
	return d.explain(d.calls.start(w.ctx, func() error { return work(w) })())
}

func (d *directory) explain(err error) error {
	if errors.Is(err, ErrStalled) {
		return fmt.Errorf("the disk of %s: %w", d.path, err)
	}
	return err
}

// with calls use with the directory open.
func (d *directory) with(use func(top disk.File) error) error {
	top, err := d.openDir(d.path)
	if err != nil {
		return err
	}
	defer disk.Drop(top)
	return use(top)
}

func (d *directory) Locking(context.Context) (Lock, error) { return LockNone, nil }

// Put fills a partial file, and then gives that its name. The bytes go
// through a pipe, so that a goroutine that is left behind does not hold r.
func (d *directory) Put(ctx context.Context, key string, r io.Reader, size int64) error {
	w := newWatch(ctx, d.patience)
	defer w.end()
	out, in := io.Pipe()
	context.AfterFunc(w.ctx, func() { in.CloseWithError(context.Cause(w.ctx)) })
	inFolder := func(folder disk.File) error {
		partial := partialPrefix + rand.Text()
		if err := disk.Create(folder, partial, func(f disk.File) error { return fill(w, f, out, size) }); err != nil {
			return err
		}
		defer func() { _ = folder.Remove(partial, 0) }() // or Tidy does
		if err := w.ctx.Err(); err != nil {
			return err
		}
		if err := publish(folder, partial, path.Base(key)); err != nil {
			return err
		}
		return folder.Sync(disk.Contents)
	}
	wait := d.calls.start(w.ctx, func() error {
		defer func() { _ = out.Close() }()
		return d.with(func(top disk.File) error {
			if err := errors.Join(disk.MakeDirs(top, path.Dir(key)), top.Sync(disk.Contents)); err != nil {
				return err
			}
			return disk.In(top, path.Dir(key), inFolder)
		})
	})
	_, err := io.CopyBuffer(in, io.LimitReader(r, size), make([]byte, chunkSize))
	in.CloseWithError(err) // so a failure of r comes back from wait
	return d.explain(wait())
}

// fill writes size bytes of r to f, and syncs them. Waiting for r is no stall.
func fill(w *watch, f disk.File, r io.Reader, size int64) error {
	chunk := make([]byte, min(size, chunkSize))
	for at := int64(0); at < size; {
		w.pause()
		n, err := io.ReadFull(r, chunk[:min(size-at, chunkSize)])
		w.moved()
		if err != nil {
			return err
		}
		if _, err := f.WriteAt(chunk[:n], at); err != nil {
			return err
		}
		at += int64(n)
		if at%syncEvery == 0 && at < size {
			w.draining(syncEvery)
			if err := f.Sync(disk.Contents); err != nil {
				return err
			}
		}
	}
	w.draining(min(size, syncEvery))
	_ = disk.Chmod(f, 0o400) // not every disk has modes
	// Reading it back must ask the disk, since a version may then leave the store.
	return f.Sync(disk.Uncached)
}

// publish gives a partial file its name, unless that is taken.
func publish(folder disk.File, partial, name string) error {
	// NFS has no rename that replaces nothing, and exFAT has no links.
	err := link(folder, partial, name)
	if disk.Refused(err) && !errors.Is(err, unix.EEXIST) {
		err = disk.RenameNew(folder, partial, folder, name)
	}
	if !errors.Is(err, unix.EEXIST) {
		return err
	}
	// NFS says so too of a link that it has made, if its reply was lost.
	if st, err := folder.Stat(partial); err == nil && st.Nlink == 2 {
		return nil
	}
	return ErrExists
}

func link(folder disk.File, name, newName string) error {
	f, err := folder.Open(name, unix.O_PATH, 0)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	return folder.Link(newName, f)
}

func (d *directory) Get(ctx context.Context, key string, offset, length int64) (io.ReadCloser, error) {
	opened := make(chan disk.File)
	w := newWatch(ctx, d.patience)
	defer w.end()
	failed := make(chan error, 1)
	d.calls.start(w.ctx, func() error {
		f, err := d.openObject(key)
		if err != nil {
			failed <- err
			return nil
		}
		select {
		case opened <- f:
		case <-w.ctx.Done():
			disk.Drop(f)
		}
		return nil
	})
	select {
	case f := <-opened:
		file := &watchedFile{ctx: ctx, directory: d, file: f, section: io.NewSectionReader(f, offset, length), chunk: make([]byte, min(length, chunkSize))}
		return struct {
			io.Reader
			io.Closer
		}{bufio.NewReaderSize(file, len(file.chunk)), file}, nil
	case err := <-failed:
		return nil, err
	case <-w.ctx.Done():
		return nil, d.explain(context.Cause(w.ctx))
	}
}

func (d *directory) openObject(key string) (f disk.File, err error) {
	err = d.with(func(top disk.File) error {
		f, err = disk.OpenToRead(top, key)
		if err != nil {
			return &fs.PathError{Op: "open", Path: path.Join(d.path, key), Err: err}
		}
		return nil
	})
	return f, err
}

// A watchedFile is a part of an object that is being read.
type watchedFile struct {
	ctx       context.Context
	directory *directory
	file      disk.File
	section   io.Reader
	chunk     []byte // a read that is left behind must not have the caller's buffer
	err       error  // after which chunk is out of bounds
}

func (f *watchedFile) Read(p []byte) (int, error) {
	if f.err != nil {
		return 0, f.err
	}
	var n int
	var readErr error
	chunk := f.chunk[:min(len(p), len(f.chunk))]
	f.err = f.directory.run(f.ctx, func(*watch) error {
		n, readErr = f.section.Read(chunk)
		return nil
	})
	if f.err != nil {
		return 0, f.err
	}
	return copy(p, chunk[:n]), readErr
}

// Close waits only a moment, since nothing depends on closing what was read.
func (f *watchedFile) Close() error {
	closed := make(chan struct{})
	go func() {
		disk.Drop(f.file)
		close(closed)
	}()
	select {
	case <-closed:
	case <-f.ctx.Done():
	case <-time.After(f.directory.patience / 30):
	}
	return nil
}

func (d *directory) List(ctx context.Context, folder, after string) ([]Object, error) {
	var objects []Object
	err := d.each(ctx, folder, func(top disk.File, e disk.Entry) error {
		key := path.Join(folder, e.Name)
		if key <= after || e.Type != unix.S_IFREG || strings.HasPrefix(e.Name, ".") { // partial, or the disk's own
			return nil
		}
		st, err := top.Stat(key)
		if err == nil {
			objects = append(objects, Object{key, st.Size})
		} else if !disk.Absent(err) { // or it has just been erased
			return err
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return objects, nil
}

// each visits the entries of a folder in order, on another goroutine.
func (d *directory) each(ctx context.Context, folder string, visit func(top disk.File, e disk.Entry) error) error {
	return d.run(ctx, func(w *watch) error {
		return d.with(func(top disk.File) error {
			entries, err := disk.List(top, path.Clean(folder))
			for i := 0; i < len(entries) && err == nil; i++ {
				w.moved()
				err = cmp.Or(w.ctx.Err(), visit(top, entries[i]))
			}
			return err
		})
	})
}

func (d *directory) Erase(ctx context.Context, key string) error {
	return d.run(ctx, func(*watch) error {
		return d.with(func(top disk.File) error { return erase(top, key) })
	})
}

func erase(top disk.File, key string) error {
	if there, err := disk.Has(top, key); !there {
		return err
	}
	return errors.Join(disk.RemoveAll(top, key), disk.SyncDir(top, path.Dir(key)))
}

func (d *directory) Tidy(ctx context.Context, folder string) error {
	return d.each(ctx, folder, func(top disk.File, e disk.Entry) error {
		if !strings.HasPrefix(e.Name, partialPrefix) {
			return nil
		}
		return erase(top, path.Join(folder, e.Name))
	})
}
