package view

import (
	"context"
	"errors"
	"io"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// A Reader reads the bytes of one version, even if they are live and someone
// starts to change the file meanwhile. It is safe for concurrent use.
type Reader struct {
	view *View
	doc  ledger.DocID

	mu    sync.Mutex
	file  disk.File
	live  bool
	keeps uint64
}

var errAway = errors.New("it is in the replica alone")

// OpenVersion opens a document, and first brings it back if it is away.
func (v *View) OpenVersion(ctx context.Context, doc ledger.DocID) (*Reader, error) {
	r := &Reader{view: v, doc: doc}
	err := r.reopen()
	for try := 0; errors.Is(err, errAway) && try < 3; try++ { // it may leave again at once
		err = v.objects.BringBack(ctx, doc)
		if err == nil {
			err = r.reopen()
		}
	}
	if err != nil {
		return nil, err
	}
	return r, nil
}

// reopen takes the lock.
func (r *Reader) reopen() error {
	v := r.view
	v.reading.Lock()
	defer v.reading.Unlock()
	f, where, err := v.table.Locate(r.doc, disk.OpenToRead)
	if err != nil {
		return err
	} else if where == drafts.Away {
		disk.Drop(f)
		return errAway
	}
	disk.Drop(r.file)
	r.file, r.live, r.keeps = f, where == drafts.Live, v.table.Keeps.Load()
	return nil
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		n, err := r.file.ReadAt(p, offset)
		if !r.live || r.keeps == r.view.table.Keeps.Load() { // a change sets the bytes aside before it writes
			return n, err
		}
		if err := r.reopen(); err != nil {
			return 0, err
		}
	}
}

// CopyTo is disk.Copy of the version. If that is live, it may be changed meanwhile,
// or have been, so its chunks are tried first if it has any.
func (r *Reader) CopyTo(f disk.File) error {
	r.mu.Lock()
	defer r.mu.Unlock()
	if chunked, ok := r.file.(*objects.Chunked); ok {
		return chunked.CopyTo(f)
	}
	if r.live {
		copied, err := r.copyChunks(f)
		if copied || err != nil {
			return err
		}
	}
	return disk.Copy(f, r.file)
}

// copyChunks leaves f empty if the version has no chunks, or bad ones.
func (r *Reader) copyChunks(f disk.File) (copied bool, err error) {
	chunked, err := r.view.objects.OpenChunked(r.doc, disk.OpenToRead)
	if err != nil {
		return false, nil
	}
	defer disk.Drop(chunked)
	if err := chunked.CopyTo(f); err != nil {
		return false, f.Truncate(0)
	}
	return true, disk.FinishCopy(f, r.file) // the list has the mode that it had earlier
}

// Close implements io.Closer.
func (r *Reader) Close() error {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.file.Close()
}

// Content returns a document's bytes, wherever they are, as long as ctx lasts.
// Those that are away stay so.
func (v *View) Content(ctx context.Context, doc ledger.DocID) evidence.Content {
	return objects.Until(ctx, func() (io.ReadCloser, error) {
		r := &Reader{view: v, doc: doc}
		err := r.reopen()
		if errors.Is(err, errAway) {
			return v.objects.RemoteContent(ctx, doc)()
		} else if err != nil {
			return nil, err
		}
		return struct {
			io.Reader
			io.Closer
		}{disk.Reader(r), r}, nil
	})
}
