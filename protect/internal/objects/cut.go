package objects

import (
	"cmp"
	"context"
	"errors"
	"io"
	"path"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// This file turns a version into chunks, in this order, each step durably: a mark
// that says so, the chunks, and the list. Only then does the plain file go.

// ErrNoRoom means that the disk is too full to spend room on chunks.
var ErrNoRoom = errors.New("the disk is nearly full")

// OnLarge says whom to tell of each large document that is newly attested or
// kept. That must not block. It comes before any other use.
func (o *Objects) OnLarge(tell func(ledger.DocID)) { o.onLarge = tell }

// Offer tells of a document of some size that may be worth holding as chunks.
func (o *Objects) Offer(doc ledger.DocID, size int64) {
	if size > chunk.Threshold && o.onLarge != nil {
		o.onLarge(doc)
	}
}

// CutKept is Cut for a version that is kept as a plain file, and removes that.
// It returns ErrNoBytes if there is none.
func (o *Objects) CutKept(ctx context.Context, doc *ledger.Document) (mended []string, err error) {
	f, err := disk.OpenToRead(o.dir, objectPath(doc.ID))
	if disk.Absent(err) {
		return nil, ErrNoBytes
	} else if err != nil {
		return nil, err
	}
	mended, err = o.Cut(ctx, doc, f)
	was, statErr := f.Stat("")
	disk.Drop(f)
	if err := cmp.Or(err, statErr); err != nil {
		return mended, err
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	now, err := o.dir.Stat(objectPath(doc.ID))
	switch {
	case disk.Absent(err):
		return mended, nil
	case err != nil || !sameAttributes(&was, &now): // another has taken its place, and has its own turn
		return mended, err
	}
	return mended, disk.RemoveAll(o.dir, objectPath(doc.ID))
}

// Shrink is CutKept for whoever brings many versions at once, which might not fit
// the disk as whole copies. A version that cannot be cut stays whole.
func (o *Objects) Shrink(ctx context.Context, id ledger.DocID) {
	if size, err := o.ledger.Size(id); err != nil || size <= chunk.Threshold {
		return
	}
	if doc, err := o.ledger.Document(id); err == nil {
		_, _ = o.CutKept(ctx, doc) // the next mount tries again, and says why it fails
	}
}

func sameAttributes(a, b *unix.Stat_t) bool {
	return a.Mode&0o777 == b.Mode&0o777 && a.Uid == b.Uid && a.Gid == b.Gid && a.Mtim == b.Mtim
}

// Cut durably holds a document as chunks, from a file that should have its bytes.
// It returns evidence.ErrChanged if that has others. Each chunk that is stored
// already is read back, and the paths of those that it had to replace are returned.
func (o *Objects) Cut(ctx context.Context, doc *ledger.Document, source disk.File) (mended []string, err error) {
	ctx, job, err := o.beginJob(ctx, doc.ID)
	if err != nil {
		return nil, err
	}
	defer job.end()
	st, err := source.Stat("")
	if err != nil {
		return nil, err
	} else if st.Size != doc.Size {
		return nil, evidence.ErrChanged
	}
	if err := o.roomForChunks(); err != nil {
		return nil, err
	}
	if err := o.ledger.Upgrade(); err != nil {
		return nil, err
	}
	stale, err := disk.Has(o.dir, markPath(doc.ID))
	if err != nil {
		return nil, err
	}
	job.leavesChunks = true
	if err := o.mark(doc.ID); err != nil {
		return nil, err
	}
	w := o.newChunkWriter(doc.ID)
	w.makeRoom = o.roomForChunks
	defer w.close()
	content := interruptible{ctx, io.NopCloser(Checked(disk.Reader(source), doc))}
	list, err := chunk.Cut(content, func(ref chunk.Ref, data []byte) error {
		if !job.pin(ref.ID) {
			return nil
		}
		return w.put(ref, data)
	})
	if err == nil {
		err = w.finish()
	}
	if err == nil {
		err = o.writeList(doc.ID, list, source)
	}
	if err == nil && !stale { // else an earlier try may have left chunks
		err = disk.RemoveAll(o.dir, markPath(doc.ID))
		job.leavesChunks = err != nil
	}
	return w.mended, err
}

// roomForChunks returns ErrNoRoom unless a group of chunks leaves the users a
// twentieth of the disk, or a gibibyte.
func (o *Objects) roomForChunks() error {
	const group = groupSize * chunk.MaxSize / 4 // more than they take on average
	space, err := o.dir.Space()
	if err != nil {
		return err
	}
	size := disk.Capacity(space)
	room := disk.RoomOn(o.dir)
	if room.Bytes < group+min(size/20, 1<<30) || room.Files < 8*groupSize {
		return ErrNoRoom
	}
	return o.ledger.Reserve(groupSize * chunk.MaxSize)
}

// mark durably notes that a document may have chunks which no list names. It also
// makes durable the directories that its list and chunks lie below.
func (o *Objects) mark(doc ledger.DocID) error {
	dir := path.Dir(objectPath(doc))
	if err := errors.Join(disk.MakeDirs(o.dir, dir), disk.MakeDirs(o.dir, chunksDir)); err != nil {
		return err
	}
	f, err := o.dir.Open(markPath(doc), unix.O_WRONLY|unix.O_CREAT, 0o600)
	if err != nil {
		return err
	}
	disk.Drop(f)
	for _, at := range []string{dir, objectsDir, "."} {
		if err := disk.SyncDir(o.dir, at); err != nil {
			return err
		}
	}
	return nil
}

// writeList durably stores a document's list, with the attributes of a file.
func (o *Objects) writeList(doc ledger.DocID, list chunk.List, like disk.File) error {
	name := temporaryName(doc)
	defer o.Discard(name)
	err := disk.Create(o.dir, StagingDir+"/"+name, func(f disk.File) error {
		if _, err := f.WriteAt(list.Encode(doc[:]), 0); err != nil {
			return err
		}
		return disk.FinishCopy(f, like)
	})
	if err != nil {
		return err
	}
	o.mu.Lock()
	err = o.move(StagingDir+"/"+name, listPath(doc))
	o.mu.Unlock()
	if err != nil {
		return err
	}
	return o.syncList(doc)
}

// syncList makes the name of a document's list durable.
func (o *Objects) syncList(doc ledger.DocID) error {
	return disk.SyncDir(o.dir, path.Dir(listPath(doc)))
}
