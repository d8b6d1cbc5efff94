package tree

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

// Linux reports a failed write to one sync, and lets the next succeed with the
// bytes in the cache alone. So each failure starts a new era, and a sync vouches
// only for bytes that were written in its own.
func (t *Tree) era() uint64 {
	if t.table.Recovered.Load() {
		return t.syncFailures.Load() + 1
	}
	return t.syncFailures.Load()
}

// noteSync takes note of how a sync of users' bytes has ended.
func (t *Tree) noteSync(err error) error {
	if err != nil {
		t.syncFailures.Add(1)
	}
	return err
}

// A Flush puts what a batch's picks name on stable storage.
type Flush struct {
	tree *Tree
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
func (t *Tree) Prepare(ctx context.Context, p *Pick, h crypto.Hash) error {
	if err := ctx.Err(); err != nil {
		return err
	}
	era := t.era()
	err := (&Flush{tree: t, takes: func(int64) bool { return true }}).File(ctx, p, h)
	if err == nil && p.Next.Kind == evidence.KindFile {
		p.Next.Prepared = &drafts.Prepared{At: time.Now(), Era: era}
	}
	return err
}

// prepared reports whether what Prepare has found still holds of a file.
func (t *Tree) prepared(d *drafts.Draft, st *unix.Stat_t, h crypto.Hash) bool {
	w := d.Written
	return d.Prepared != nil && d.Prepared.Era == t.era() && w.Hash == h && w.Size == st.Size &&
		(d.Inode == 0 || d.Inode == st.Ino) && (!w.Read || w.Modified == st.Mtim)
}

// Flush starts to sync the names of picks. Their new bytes go through File,
// which asks takes about each size.
func (t *Tree) Flush(picks []Pick, takes func(size int64) bool) *Flush {
	f := &Flush{tree: t, done: make(chan error, 1), takes: takes}
	if len(picks) > syncEach && t.Disk.SyncsEverything {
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
	t, whole := f.tree, !f.upTo.IsZero()
	for _, id := range dirs {
		if st, err := t.Stat(ledger.Slot{Dir: id}); whole && err == nil && t.Disk.Holds(&st) {
			continue
		}
		err := t.syncFolder(id)
		if errors.Is(err, unix.EACCES) && t.Disk.SyncsEverything {
			whole = true
		} else if err != nil && !disk.Absent(err) { // its removal is a name in another
			return err
		}
	}
	if !whole {
		return nil
	}
	return t.noteSync(t.Disk.Top.Sync(disk.Everything))
}

func (t *Tree) syncFolder(id ledger.DirID) error {
	dir, err := t.OpenToRead(ledger.Slot{Dir: id})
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
	t, d := f.tree, p.Next
	file, err := t.OpenToRead(p.Slot)
	var st unix.Stat_t
	if err == nil {
		defer disk.Drop(file)
		st, err = t.table.StatFile(file)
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
	if t.prepared(d, &st, h) {
		return nil
	} else if !f.takes(st.Size) {
		return TooLargeError{st.Size}
	}
	d.Prepared = nil
	if d.Written != nil && d.Written.Read {
		d.Written = nil // by an earlier try, since which it may have changed
	}
	doubtful := func() bool { return d.Written != nil && d.Written.Began != t.era() }
	resized := d.Written != nil && d.Written.Size != st.Size && d.Written.Size != unknownSize
	if d.Inode != 0 && st.Ino != d.Inode || resized && !doubtful() {
		if unexplained {
			d.Finding.Text = "tampered: it was changed behind the mount before it could be attested"
		}
		d.Written, d.Cause, d.Inode = nil, evidence.Found, st.Ino
	}
	covered := !f.upTo.IsZero() && t.Disk.Holds(&st) && (d.Cause != evidence.Found || time.Unix(st.Ctim.Unix()).Before(f.upTo))
	switch {
	case d.Written == nil && (d.Recovered || t.syncFailures.Load() > 0):
		err = file.Sync(disk.Uncached) // only the disk can say what it has
	case !covered:
		err = file.Sync(disk.Contents)
	}
	if t.noteSync(err) != nil {
		return err
	}
	if doubtful() {
		if err := t.rescue(ctx, p, file, h); err != nil {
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
		return ErrStillChanging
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
func (t *Tree) rescue(ctx context.Context, p *Pick, file disk.File, h crypto.Hash) error {
	d := p.Next
	if saved := d.Written; saved.Digest == nil {
		if err := readDigest(ctx, file, h, d); err != nil {
			return err
		}
		// The cache is about to go, so this must outlast a batch that fails.
		t.mu.Lock()
		saved.Hash, saved.Digest = d.Written.Hash, d.Written.Digest
		t.mu.Unlock()
	}
	era := t.era()
	if err := t.rewrite(p, file); err != nil {
		return err
	}
	if err := t.noteSync(file.Sync(disk.Uncached)); err != nil {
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

// rewrite writes a pick's file again as it is, while no other writer can. It
// takes the lock.
func (t *Tree) rewrite(p *Pick, file disk.File) error {
	st, err := t.table.StatFile(file)
	if err != nil {
		return err
	}
	t.mu.RLock()
	if t.table.Get(p.Slot) != p.Draft {
		t.mu.RUnlock()
		return ErrStillChanging
	}
	n := t.node(p.Slot, &st, false)
	w, err := disk.OpenAnyway(t.Disk.Top, t.table.Path(p.Slot), unix.O_RDWR)
	t.mu.RUnlock()
	if err != nil {
		return err
	}
	n.content.Lock()
	defer n.content.Unlock()
	st, err = w.Stat("")
	if err == nil {
		err = t.noteSync(disk.Rewrite(w, 0, st.Size))
		disk.SetModified(w, st.Mtim)
	}
	return errors.Join(err, t.noteSync(w.Close()))
}
