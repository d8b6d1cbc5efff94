// Package objects keeps the bytes of versions that are no longer live, in the
// store's private directory: each as a plain file, or if it is large as a list of
// chunks that versions share. A live version may be held as chunks too.
//
// Bytes that a change is about to destroy go first to staging, unread, since the
// program that saves is waiting. With their name's next batch they are checked
// against their evidence, and move on to objects or, if they are not what was
// attested, to damaged. Nothing is deleted from there but by a purge.
//
// A version may also be away: in a replica alone, with an empty file in its
// place. For those the package asks a [Remote].
package objects

import (
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"math"
	"path"
	"slices"
	"strings"
	"sync"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// The directories, as paths from the store's private one.
const (
	StagingDir = "staging"
	DamagedDir = "damaged"
	objectsDir = "objects"
)

// ErrNoBytes means that a version's bytes are nowhere in the store.
var ErrNoBytes = errors.New("its bytes are not in the store: they were changed or deleted behind the mount")

// ErrPurged is the ErrNoBytes of a version that was erased on purpose.
var ErrPurged error = purgedError{}

type purgedError struct{}

func (purgedError) Error() string { return "it was purged" }
func (purgedError) Unwrap() error { return ErrNoBytes }

// Objects are the old versions of one store. They are safe for concurrent use.
type Objects struct {
	store   *disk.Store
	dir     disk.File // the private one
	ledger  *ledger.Ledger
	remote  Remote
	onLarge func(ledger.DocID)

	jobs    jobs
	readers readers
	shares  shares
	leaving sync.Mutex // keeps lists from leaving while a sweep reads them; taken before mu

	mu     sync.RWMutex // held for writing by whatever moves or removes a version
	staged []Staged
}

// New returns the old versions of a store. Recover takes up those in staging.
func New(store *disk.Store, l *ledger.Ledger) *Objects {
	return &Objects{store: store, dir: store.Private, ledger: l, jobs: jobs{running: map[ledger.DocID]*job{}}}
}

func objectPath(doc ledger.DocID) string {
	return path.Join(objectsDir, doc.String()[:2], doc.String())
}

// docOf returns the document that a file's name starts with.
func docOf(name string) (ledger.DocID, bool) {
	prefix, _, _ := strings.Cut(name, ".")
	id, err := hex.DecodeString(prefix)
	return ledger.DocOf(id), err == nil && len(id) == len(ledger.DocID{})
}

// Open opens a document's plain file with open, or returns ErrNoBytes if none is kept.
func (o *Objects) Open(doc ledger.DocID, open func(dir disk.File, path string) (disk.File, error)) (disk.File, error) {
	o.mu.RLock()
	defer o.mu.RUnlock()
	f, err := open(o.dir, objectPath(doc))
	for _, k := range o.staged {
		if k.Doc == doc && k.overwrite == nil && disk.Absent(err) {
			f, err = open(o.dir, k.path())
		}
	}
	if disk.Absent(err) {
		return nil, ErrNoBytes
	}
	return f, err
}

// Content is the content of an open file, as long as ctx lasts.
func Content(ctx context.Context, f io.ReaderAt) evidence.Content {
	return Until(ctx, func() (io.ReadCloser, error) { return io.NopCloser(disk.Reader(f)), nil })
}

// Until makes reading content fail once ctx has ended.
func Until(ctx context.Context, content evidence.Content) evidence.Content {
	return func() (io.ReadCloser, error) {
		r, err := content()
		return interruptible{ctx, r}, err
	}
}

type interruptible struct {
	ctx context.Context
	io.ReadCloser
}

func (r interruptible) Read(p []byte) (int, error) {
	if err := r.ctx.Err(); err != nil {
		return 0, err
	}
	return r.ReadCloser.Read(p)
}

// matches returns evidence.ErrChanged unless the file at a path is the document.
func (o *Objects) matches(ctx context.Context, doc *ledger.Document, path string) error {
	f, err := disk.OpenToRead(o.dir, path)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	return doc.Matches(Content(ctx, f))
}

// move renames a file, and makes the directory that it goes to.
func (o *Objects) move(from, to string) error {
	if err := disk.MakeDirs(o.dir, path.Dir(to)); err != nil {
		return err
	}
	return disk.Rename(o.dir, from, to)
}

// Detach gives each old version that shares an inode with a live file a copy of
// its own, so that the live one can be written. Tools that link duplicates do that.
func (o *Objects) Detach(inode uint64) error {
	for _, dir := range []string{StagingDir, objectsDir, DamagedDir} {
		err := disk.Walk(o.dir, dir, func(at string, e disk.Entry) error {
			if o.store.Local && e.Inode != inode {
				return nil
			}
			return o.detach(at, inode)
		})
		if err != nil {
			return fmt.Errorf("parting an old version from the file: %w", err)
		}
	}
	return nil
}

func (o *Objects) detach(at string, inode uint64) error {
	st, err := o.dir.Stat(at)
	if disk.Absent(err) || err == nil && o.store.Inode(&st) != inode {
		return nil // what leaves staging is met again further on
	}
	o.mu.Lock()
	defer o.mu.Unlock()
	source, err := disk.OpenToRead(o.dir, at)
	if disk.Absent(err) {
		return nil
	} else if err != nil {
		return err
	}
	defer disk.Drop(source)
	name, err := o.StageCopy(source, st.Blocks*512)
	if err != nil {
		return err
	}
	defer o.Discard(name)
	if err := o.move(StagingDir+"/"+name, at); err != nil {
		return err
	}
	return disk.SyncDir(o.dir, path.Dir(at))
}

// Erase durably removes the bytes of those of docs that are purged, with every
// chunk that no other version needs.
func (o *Objects) Erase(docs []ledger.DocID) error {
	purged := map[ledger.DocID]bool{}
	for _, doc := range o.ledger.WithGathered(docs) {
		if o.ledger.Purged(doc) {
			purged[doc] = true
		}
	}
	if len(purged) == 0 {
		return o.ledger.Err()
	}
	o.jobs.stop(purged)
	for _, k := range o.Waiting(math.MaxInt, func(k Staged) bool { return purged[k.Doc] && k.overwrite != nil }) {
		k.overwrite.End()
		k.overwrite.wait()
	}
	if err := o.eraseFiles(purged); err != nil {
		return err
	}
	return o.eraseChunks(purged)
}

func (o *Objects) eraseFiles(purged map[ledger.DocID]bool) (err error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	var paths []string
	for doc := range purged {
		paths = append(paths, objectPath(doc), objectPath(doc)+awaySuffix)
	}
	dirs := map[string]bool{}
	for _, dir := range []string{StagingDir, DamagedDir} {
		dirs[dir] = true
		entries, listErr := disk.List(o.dir, dir)
		err = errors.Join(err, listErr)
		for _, e := range entries {
			if doc, _ := docOf(e.Name); purged[doc] {
				paths = append(paths, dir+"/"+e.Name)
			}
		}
	}
	o.staged = slices.DeleteFunc(o.staged, func(k Staged) bool { return purged[k.Doc] })
	for _, at := range paths {
		dirs[path.Dir(at)], err = true, errors.Join(err, disk.RemoveAll(o.dir, at))
	}
	for dir := range dirs { // also where an earlier try has removed a file, and not synced
		syncErr := disk.SyncDir(o.dir, dir)
		if !disk.Absent(syncErr) {
			err = errors.Join(err, syncErr)
		}
	}
	return err
}
