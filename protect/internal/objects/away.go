package objects

import (
	"bytes"
	"context"
	"errors"
	"fmt"
	"hash"
	"io"
	"path"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// awaySuffix ends the name of the empty file that stands in objects for a
// version that is in the replica alone. It has that version's owner and mode.
const awaySuffix = ".away"

// A Remote has copies of documents somewhere else.
type Remote interface {
	// Content is a copy's bytes, unverified.
	Content(context.Context, ledger.DocID) evidence.Content
	// Copy returns the owner, mode and time that a document had when it was copied.
	Copy(ledger.DocID) (ledger.Copy, bool)
}

// SetRemote says whom to ask for versions that are away. It comes before any other use.
func (o *Objects) SetRemote(r Remote) { o.remote = r }

// RemoteContent is the bytes of a document's copy, unverified, as long as ctx lasts.
func (o *Objects) RemoteContent(ctx context.Context, doc ledger.DocID) evidence.Content {
	return Until(ctx, o.remote.Content(ctx, doc))
}

// Marker returns a handle on the file that stands for a version which is away,
// or ErrNoBytes if it is not.
func (o *Objects) Marker(doc ledger.DocID) (disk.File, error) {
	f, err := o.dir.Open(objectPath(doc)+awaySuffix, unix.O_PATH, 0)
	if disk.Absent(err) {
		return nil, ErrNoBytes
	}
	return f, err
}

// Download stages the remote copy of a document, once it matches the evidence.
// With sync it is durable.
func (o *Objects) Download(ctx context.Context, doc *ledger.Document, sync bool) (string, error) {
	if o.store.ReadOnly {
		return "", errors.New("it is in the replica alone, and the store is open read-only")
	}
	return o.Stage(doc.Size, func(f disk.File) error {
		source, err := o.RemoteContent(ctx, doc.ID)()
		if err != nil {
			return err
		}
		_, err = io.Copy(io.NewOffsetWriter(f, 0), Checked(source, doc))
		err = errors.Join(err, source.Close())
		if errors.Is(err, evidence.ErrChanged) {
			return fmt.Errorf("the replica's copy is damaged: %w", err)
		} else if err != nil {
			return err
		}
		c, _ := o.remote.Copy(doc.ID)
		c = o.ledger.AsLastRecorded(c)
		// If it has been away, it gets back the owner and mode that it left with.
		if st, err := o.dir.Stat(objectPath(doc.ID) + awaySuffix); err == nil {
			c.UID, c.GID, c.Mode = st.Uid, st.Gid, st.Mode
		}
		disk.SetOwner(f, c.UID, c.GID, c.Mode)
		disk.SetModified(f, unix.NsecToTimespec(int64(c.Modified)))
		if !sync {
			return nil
		}
		return f.Sync(disk.Contents)
	})
}

// BringBack durably puts the remote copy of a document in objects. Other bytes
// that are there are kept aside.
func (o *Objects) BringBack(ctx context.Context, id ledger.DocID) error {
	doc, err := o.ledger.Document(id)
	if err != nil {
		return err
	}
	name, err := o.Download(ctx, doc, true)
	if err != nil {
		return err
	}
	defer o.Discard(name)
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.ledger.Purged(id) {
		return ErrNoBytes
	}
	if err := o.matches(ctx, doc, objectPath(id)); err != nil && !disk.Absent(err) {
		if err := o.move(objectPath(id), DamagedDir+"/"+stagedName(id)); err != nil {
			return err
		}
	}
	if err := o.Put(name, id); err != nil {
		return err
	}
	if err := disk.SyncDir(o.dir, path.Dir(objectPath(id))); err != nil {
		return err
	}
	o.Offer(id, doc.Size)
	return disk.RemoveAll(o.dir, objectPath(id)+awaySuffix)
}

// Put makes a download the kept version of its document. It syncs nothing.
func (o *Objects) Put(name string, doc ledger.DocID) error {
	return o.move(StagingDir+"/"+name, objectPath(doc))
}

// MarkAway durably says that a version is away, and what it looked like.
func (o *Objects) MarkAway(c ledger.Copy) error {
	if err := disk.MakeDirs(o.dir, path.Dir(objectPath(c.Doc))); err != nil {
		return err
	}
	return disk.Replace(o.dir, objectPath(c.Doc)+awaySuffix, func(f disk.File) error {
		disk.SetOwner(f, c.UID, c.GID, c.Mode)
		disk.SetModified(f, unix.NsecToTimespec(int64(c.Modified)))
		return f.Sync(disk.Contents)
	})
}

// SendAway lets a version leave the store. The caller has checked its remote copy.
// Its chunks go with the next Sweep. While those are being read, it stays.
func (o *Objects) SendAway(doc ledger.DocID) error {
	o.leaving.Lock()
	defer o.leaving.Unlock()
	o.mu.Lock()
	defer o.mu.Unlock()
	if o.readers.has(doc) {
		return nil
	}
	f, err := o.dir.Open(objectPath(doc), unix.O_PATH, 0)
	if disk.Absent(err) {
		f, err = o.dir.Open(listPath(doc), unix.O_PATH, 0)
	}
	if disk.Absent(err) {
		return nil // it has been purged meanwhile
	} else if err != nil {
		return err
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	if err != nil {
		return err
	}
	c := ledger.Copy{Doc: doc, UID: st.Uid, GID: st.Gid, Mode: ReadBits(f, &st) | st.Mode&0o333, Modified: uint64(st.Mtim.Nano())}
	if err := o.MarkAway(c); err != nil {
		return err
	}
	err = disk.Rename(o.dir, listPath(doc), markPath(doc))
	if !disk.Absent(err) {
		o.jobs.sweepDue.Store(true)
		if err != nil {
			return err
		}
	}
	return disk.RemoveAll(o.dir, objectPath(doc))
}

// ReadBits returns the bits of a file's mode that are sure to allow reading.
func ReadBits(f disk.File, st *unix.Stat_t) uint32 {
	if hasAccessList(f) {
		return st.Mode & 0o400 // an access list may deny what the bits allow
	}
	return st.Mode & 0o444
}

func hasAccessList(f disk.File) bool {
	if c, ok := f.(*Chunked); ok {
		f = c.File
	}
	_, err := disk.GetXattr(f, disk.AccessList, nil)
	return err == nil
}

// A CheckedReader gives a document's bytes, and an error in place of the last
// of them if they are not those attested.
type CheckedReader struct {
	Failure error // once there is one

	source io.Reader
	state  hash.Hash
	want   []byte
	left   int64
}

// Checked returns a reader of what should be the document.
func Checked(source io.Reader, doc *ledger.Document) *CheckedReader {
	return &CheckedReader{source: source, state: doc.Hash.New(), want: doc.Digests()[doc.Hash], left: doc.Size}
}

func (r *CheckedReader) Read(p []byte) (n int, err error) {
	if r.Failure != nil {
		return 0, r.Failure
	}
	if r.left == 0 {
		return 0, io.EOF
	}
	n, err = r.source.Read(p[:min(int64(len(p)), r.left)])
	r.state.Write(p[:n])
	r.left -= int64(n)
	switch {
	case r.left == 0 && bytes.Equal(r.state.Sum(nil), r.want):
		return n, nil
	case r.left == 0 || errors.Is(err, io.EOF):
		err = evidence.ErrChanged
	case err == nil:
		return n, nil
	}
	r.Failure = err
	return 0, err
}
