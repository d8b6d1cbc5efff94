package queue

import (
	"bytes"
	"context"
	"crypto"
	"errors"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// syncEach is the most names for which a batch syncs each file and directory.
// For more, it syncs the store's whole filesystem once, where that can be done.
const syncEach = 48

// A Flush puts what a batch's picks name on stable storage.
type Flush struct {
	queue *Queue
	// upTo, unless zero, says that the whole filesystem is being synced, which
	// covers all that was last changed before then.
	upTo time.Time
	done chan error
	// takes reports whether a file of a size may be synced and read now.
	takes func(size int64) bool
}

// A TooLargeError says that a file has to go through Prepare first.
type TooLargeError struct{ Size int64 }

func (TooLargeError) Error() string { return "it is too large for this batch" }

// Prepare is Flush.File outside any batch, for a file of any size. It leaves the
// batch that attests the file nothing to read.
func (q *Queue) Prepare(ctx context.Context, p *Pick, h crypto.Hash) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	era := q.table.Era()
	err := (&Flush{queue: q, takes: func(int64) bool { return true }}).File(ctx, p, h)
	if err == nil && p.Next.Kind == evidence.KindFile {
		p.Next.Prepared = &drafts.Prepared{At: time.Now(), Era: era}
	}
	return err
}

// prepared reports whether what Prepare has found still holds of a file.
func (q *Queue) prepared(d *drafts.Draft, st *unix.Stat_t, h crypto.Hash) bool {
	w := d.Written
	return d.Prepared != nil && d.Prepared.Era == q.table.Era() && w.Hash == h && w.Size == st.Size &&
		(d.Inode == 0 || d.Inode == st.Ino) && (!w.Read || w.Modified == st.Mtim)
}

// Flush starts to sync the names of picks. Their new bytes go through File,
// which asks takes about each size.
func (q *Queue) Flush(picks []Pick, takes func(size int64) bool) *Flush {
	f := &Flush{queue: q, done: make(chan error, 1), takes: takes}
	if len(picks) > syncEach && q.disk.SyncsEverything {
		f.upTo = time.Now().Add(-20 * time.Millisecond) // change times come from a coarse clock
	}
	dirs := make([]ledger.DirID, len(picks))
	for i, p := range picks {
		dirs[i] = p.Slot.Dir
	}
	go func() { f.done <- f.syncNames(slices.Compact(dirs)) }()
	return f
}

// Wait returns nil once the names, and all that File has accepted, are stable.
func (f *Flush) Wait() error { return <-f.done }

func (f *Flush) syncNames(dirs []ledger.DirID) error {
	q, whole := f.queue, !f.upTo.IsZero()
	for _, id := range dirs {
		if st, err := q.view.Stat(ledger.Slot{Dir: id}); whole && err == nil && q.disk.Holds(&st) {
			continue
		}
		err := q.syncFolder(id)
		if errors.Is(err, unix.EACCES) && q.disk.SyncsEverything {
			whole = true
		} else if err != nil && !disk.Absent(err) { // its removal is a name in another
			return err
		}
	}
	if !whole {
		return nil
	}
	return q.table.NoteSync(q.disk.Top.Sync(disk.Everything))
}

func (q *Queue) syncFolder(id ledger.DirID) error {
	dir, err := q.view.OpenToRead(ledger.Slot{Dir: id})
	if err != nil {
		return err
	}
	defer disk.Drop(dir)
	return dir.Sync(disk.Contents)
}

// errBytesLost is the problem of a file that the disk has failed to store.
var errBytesLost = errors.New("the disk has failed to store all of it: save it again, or remove it")

// File syncs the new bytes that a pick names, and gives its Next their digest
// under h. If the file is gone, Next becomes a removal.
func (f *Flush) File(ctx context.Context, p *Pick, h crypto.Hash) error {
	q, d := f.queue, p.Next
	file, err := q.view.OpenToRead(p.Slot)
	var st unix.Stat_t
	if err == nil {
		defer disk.Drop(file)
		st, err = q.table.StatFile(file)
	}
	unexplained := d.Cause != evidence.Found && d.Finding.Text == ""
	if disk.Absent(err) || err == nil && drafts.KindOf(st.Mode) != evidence.KindFile {
		d.Target = ledger.Target{}
		if unexplained {
			d.Finding.Text = "missing: it was deleted behind the mount before it could be attested"
		}
		return nil
	} else if err != nil {
		return err
	}
	if q.prepared(d, &st, h) {
		return nil
	} else if !f.takes(st.Size) {
		return TooLargeError{st.Size}
	}
	d.Prepared = nil
	if d.Written != nil && d.Written.Read {
		d.Written = nil // by an earlier try, since which it may have changed
	}
	doubtful := func() bool { return d.Written != nil && d.Written.Began != q.table.Era() }
	resized := d.Written != nil && d.Written.Size != st.Size && d.Written.Size != drafts.UnknownSize
	if d.Inode != 0 && st.Ino != d.Inode || resized && !doubtful() {
		if unexplained {
			d.Finding.Text = "tampered: it was changed behind the mount before it could be attested"
		}
		d.Written, d.Cause, d.Inode = nil, evidence.Found, st.Ino
	}
	covered := !f.upTo.IsZero() && q.disk.Holds(&st) && (d.Cause != evidence.Found || time.Unix(st.Ctim.Unix()).Before(f.upTo))
	switch {
	case d.Written == nil && (d.Recovered || q.table.SyncFailed()):
		err = file.Sync(disk.Uncached) // only the disk can say what it has
	case !covered:
		err = file.Sync(disk.Contents)
	}
	if q.table.NoteSync(err) != nil {
		return err
	}
	if doubtful() {
		if err := q.rescue(ctx, p, file, h); err != nil {
			return err
		}
	}
	if d.Written != nil && d.Written.Hash == h {
		return nil
	}
	return readDigest(ctx, file, h, d)
}

// readDigest reads a file, and notes in its draft what it found.
func readDigest(ctx context.Context, f disk.File, h crypto.Hash, d *drafts.Draft) error {
	before, err := f.Stat("")
	if err != nil {
		return err
	}
	digests, err := objects.Content(ctx, f).Digests(h)
	if err != nil {
		return err
	}
	after, err := f.Stat("")
	if err != nil {
		return err
	} else if after.Size != before.Size || after.Mtim != before.Mtim {
		return drafts.ErrStillChanging
	}
	w := &drafts.Written{Hash: h, Digest: digests[h], Size: after.Size, Read: true, Modified: after.Mtim}
	if d.Written != nil {
		w.Began, w.Read = d.Written.Began, d.Written.Read
	}
	d.Written = w
	return nil
}

// rescue is for a file that was written before a sync failed. It writes again
// what the cache has, and checks that the disk then holds what was saved.
func (q *Queue) rescue(ctx context.Context, p *Pick, file disk.File, h crypto.Hash) error {
	d := p.Next
	if saved := d.Written; saved.Digest == nil {
		if err := readDigest(ctx, file, h, d); err != nil {
			return err
		}
		// The cache is about to go, so this must outlast a batch that fails.
		q.mu.Lock()
		saved.Hash, saved.Digest = d.Written.Hash, d.Written.Digest
		q.mu.Unlock()
	}
	era := q.table.Era()
	if err := q.rewrite(p, file); err != nil {
		return err
	}
	if err := q.table.NoteSync(file.Sync(disk.Uncached)); err != nil {
		return err
	}
	var stored drafts.Draft
	if err := readDigest(ctx, file, d.Written.Hash, &stored); err != nil {
		return err
	} else if !bytes.Equal(stored.Written.Digest, d.Written.Digest) {
		return errBytesLost
	}
	d.Written = &drafts.Written{Hash: d.Written.Hash, Digest: d.Written.Digest, Size: stored.Written.Size, Began: era}
	return nil
}
