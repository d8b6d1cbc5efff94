package tree

import (
	"context"
	"errors"
	"io"
	"slices"
	"sync"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// Holders returns the names that hold a document now, or may turn out to.
func (t *Tree) Holders(doc ledger.DocID) []ledger.Slot {
	t.mu.RLock()
	defer t.mu.RUnlock()
	return t.table.MayHold(doc)
}

// Access is protect.Access.
type Access struct {
	Kind     evidence.Kind
	Mode     uint32
	UID, GID uint32
	Size     int64
	Modified unix.Timespec
}

// OwnAccess is for what has left nothing on disk to say whose it was.
func OwnAccess(kind evidence.Kind) Access {
	return Access{Kind: kind, Mode: 0o400, UID: uint32(unix.Geteuid()), GID: uint32(unix.Getegid())}
}

func accessOf(f disk.File, st *unix.Stat_t) Access {
	return Access{drafts.KindOf(st.Mode), objects.ReadBits(f, st), st.Uid, st.Gid, st.Size, st.Mtim}
}

// A Location is where a document's bytes are, and what their file is like.
type Location struct {
	drafts.Where
	Chunked bool // they are kept, and as chunks
	Stat    unix.Stat_t
	Access  Access
}

// Locate returns where a document's bytes should be. It reads none of them. The
// error wraps objects.ErrNoBytes if they are nowhere.
func (t *Tree) Locate(doc ledger.DocID) (l Location, err error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	f, where, err := t.table.Locate(doc, disk.OpenHandle)
	if err != nil {
		return l, err
	}
	defer disk.Drop(f)
	l.Where = where
	_, l.Chunked = f.(*objects.Chunked)
	l.Stat, err = t.table.StatFile(f)
	if where == drafts.Away {
		if d, err := t.Ledger.Document(doc); err == nil {
			l.Stat.Size = d.Size
		}
	}
	l.Access = accessOf(f, &l.Stat)
	return l, err
}

// OpenLive opens the file of a name that should hold a document. The error wraps
// objects.ErrNoBytes if there is none.
func (t *Tree) OpenLive(doc ledger.DocID) (disk.File, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	for slot := range t.table.Holders(doc) {
		f, err := t.table.OpenToRead(slot)
		if !disk.Absent(err) {
			return f, err
		}
	}
	return nil, objects.ErrNoBytes
}

// OnlyLive reports whether a document has no bytes but those of a name, which a
// walk through the tree checks.
func (t *Tree) OnlyLive(doc ledger.DocID) bool {
	l, err := t.Locate(doc)
	if !errors.Is(err, objects.ErrNoBytes) {
		return l.Where == drafts.Live && !t.Objects.IsChunked(doc)
	}
	t.mu.RLock()
	defer t.mu.RUnlock()
	return slices.ContainsFunc(t.Ledger.Places(doc), func(slot ledger.Slot) bool { return t.table.Current(slot).Doc == doc && !t.table.Removed(slot.Dir) })
}

// Gone reports whether nothing is expected of a document's bytes: they were
// purged, their loss is accepted, or its import never took place.
func (t *Tree) Gone(doc ledger.DocID) bool {
	if t.Ledger.Purged(doc) {
		return true
	}
	if !t.Ledger.Lost(doc) && len(t.Ledger.Places(doc)) > 0 {
		return false
	}
	_, err := t.Locate(doc)
	return errors.Is(err, objects.ErrNoBytes)
}

// Vanished reports whether a document's bytes are nowhere, and no draft outside
// the batch under way may yet turn out to have them.
func (t *Tree) Vanished(doc ledger.DocID) (bool, error) {
	t.mu.RLock()
	defer t.mu.RUnlock()
	f, _, err := t.table.Locate(doc, disk.OpenHandle)
	disk.Drop(f)
	if !errors.Is(err, objects.ErrNoBytes) {
		return false, err
	}
	for slot, d := range t.table.All() {
		if d.Basis == doc && d.Target == drafts.NewBytes && !t.table.InFlight[slot] {
			return false, nil
		}
	}
	return true, nil
}

// Remade reports whether a directory, or one above it, was removed after a batch.
// Who may enter it now then says nothing of who could reach what it held.
func (t *Tree) Remade(dir ledger.DirID, since ledger.BatchID) bool {
	t.mu.RLock()
	defer t.mu.RUnlock()
	above, _ := t.table.Ancestors(dir)
	for _, slot := range above {
		if d := t.table.Get(slot); d != nil && (d.Dir != dir || d.Cause != evidence.Renamed) {
			return true
		}
		for _, e := range t.Ledger.History(slot) {
			if e.Dir == dir && e.Batch > since && e.Cause != evidence.Renamed {
				return true
			}
		}
		dir = slot.Dir
	}
	return false
}

// BeginErasing returns those of docs that no name holds and that may go, and keeps
// them from being restored until EndErasing.
func (t *Tree) BeginErasing(docs map[ledger.DocID]ledger.Slot, mayGo func(*rules.Judge, ledger.DocID) bool) map[ledger.DocID]bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.erasing = map[ledger.DocID]bool{}
	judge := t.judge()
	for doc := range docs {
		if len(t.table.MayHold(doc)) == 0 && mayGo(judge, doc) {
			t.erasing[doc] = true
		}
	}
	return t.erasing
}

// EndErasing ends what BeginErasing began.
func (t *Tree) EndErasing() {
	t.mu.Lock()
	defer t.mu.Unlock()
	t.erasing = nil
}

// A Reader reads the bytes of one version, even if they are live and someone
// starts to change the file meanwhile. It is safe for concurrent use.
type Reader struct {
	tree *Tree
	doc  ledger.DocID

	mu    sync.Mutex
	file  disk.File
	live  bool
	keeps uint64
}

var errAway = errors.New("it is in the replica alone")

// OpenVersion opens a document, and first brings it back if it is away.
func (t *Tree) OpenVersion(ctx context.Context, doc ledger.DocID) (*Reader, error) {
	r := &Reader{tree: t, doc: doc}
	err := r.reopen()
	for try := 0; errors.Is(err, errAway) && try < 3; try++ { // it may leave again at once
		err = t.Objects.BringBack(ctx, doc)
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
	t := r.tree
	t.mu.RLock()
	defer t.mu.RUnlock()
	f, where, err := t.table.Locate(r.doc, disk.OpenToRead)
	if err != nil {
		return err
	} else if where == drafts.Away {
		disk.Drop(f)
		return errAway
	}
	disk.Drop(r.file)
	r.file, r.live, r.keeps = f, where == drafts.Live, t.keeps.Load()
	return nil
}

// ReadAt implements io.ReaderAt.
func (r *Reader) ReadAt(p []byte, offset int64) (int, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for {
		n, err := r.file.ReadAt(p, offset)
		if !r.live || r.keeps == r.tree.keeps.Load() { // a change sets the bytes aside before it writes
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
	chunked, err := r.tree.Objects.OpenChunked(r.doc, disk.OpenToRead)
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
func (t *Tree) Content(ctx context.Context, doc ledger.DocID) evidence.Content {
	return objects.Until(ctx, func() (io.ReadCloser, error) {
		r := &Reader{tree: t, doc: doc}
		err := r.reopen()
		if errors.Is(err, errAway) {
			return t.Objects.RemoteContent(ctx, doc)()
		} else if err != nil {
			return nil, err
		}
		return struct {
			io.Reader
			io.Closer
		}{disk.Reader(r), r}, nil
	})
}
