package objects

import (
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"
	"sync"
	"sync/atomic"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// This file removes the chunks that no version needs. Nothing counts their uses:
// a sweep reads all lists, so there is no count that a crash could leave wrong.

// markSuffix ends the name of a file which says that a document may have chunks
// that no list names: they are being written, or the version has been sent away.
const markSuffix = ".sweep"

func markPath(doc ledger.DocID) string { return objectPath(doc) + markSuffix }

// ErrNotSwept is wrapped by the error of a sweep.
var ErrNotSwept = errors.New("chunks that no version needs are still in the store")

// jobs are those who are writing chunks.
type jobs struct {
	mu      sync.Mutex // held throughout a sweep
	running map[ledger.DocID]*job

	sweepDue atomic.Bool
	changes  atomic.Uint64 // counts the jobs and sweeps that have ended
}

// A job writes the chunks of one document.
type job struct {
	jobs   *jobs
	doc    ledger.DocID
	cancel context.CancelCauseFunc
	done   chan struct{}
	pinned map[chunk.ID]bool // spared by sweeps, though no list may name them yet

	leavesChunks bool
}

// beginJob waits for any other job on a document. The context that it returns
// ends if the document is purged.
func (o *Objects) beginJob(ctx context.Context, doc ledger.DocID) (context.Context, *job, error) {
	if o.store.ReadOnly {
		return nil, nil, disk.ErrReadOnly
	}
	o.jobs.mu.Lock()
	for other := o.jobs.running[doc]; other != nil; other = o.jobs.running[doc] {
		o.jobs.mu.Unlock()
		select {
		case <-other.done:
		case <-ctx.Done():
			return nil, nil, ctx.Err()
		}
		o.jobs.mu.Lock()
	}
	defer o.jobs.mu.Unlock()
	if o.ledger.Purged(doc) {
		return nil, nil, ErrPurged
	} else if err := o.ledger.Err(); err != nil {
		return nil, nil, err
	}
	ctx, cancel := context.WithCancelCause(ctx)
	j := &job{jobs: &o.jobs, doc: doc, cancel: cancel, done: make(chan struct{}), pinned: map[chunk.ID]bool{}}
	o.jobs.running[doc] = j
	return ctx, j, nil
}

// pin keeps sweeps from a chunk until the job ends, and reports whether it is new
// to the job.
func (j *job) pin(id chunk.ID) bool {
	j.jobs.mu.Lock()
	defer j.jobs.mu.Unlock()
	known := j.pinned[id]
	j.pinned[id] = true
	return !known
}

func (j *job) end() {
	j.jobs.mu.Lock()
	defer j.jobs.mu.Unlock()
	if j.leavesChunks {
		j.jobs.sweepDue.Store(true)
	}
	delete(j.jobs.running, j.doc)
	j.jobs.changes.Add(1)
	j.cancel(nil)
	close(j.done)
}

// stop ends the jobs on documents that are purged.
func (js *jobs) stop(purged map[ledger.DocID]bool) {
	var stopped []*job
	js.mu.Lock()
	for doc, j := range js.running {
		if purged[doc] {
			j.cancel(ErrPurged)
			stopped = append(stopped, j)
		}
	}
	js.mu.Unlock()
	for _, j := range stopped {
		<-j.done
	}
}

// eraseChunks erases what only purged documents need. Their lists go last, so
// that after a crash it is known that this is still to be done.
func (o *Objects) eraseChunks(purged map[ledger.DocID]bool) error {
	for doc := range purged {
		for _, at := range []string{listPath(doc), markPath(doc)} {
			has, err := disk.Has(o.dir, at)
			if err != nil {
				return err
			} else if has {
				o.jobs.sweepDue.Store(true)
			}
		}
	}
	return o.Sweep()
}

// Sweep durably removes the chunks that no version needs, if there may be any. It
// takes no room.
func (o *Objects) Sweep() error {
	o.jobs.mu.Lock()
	defer o.jobs.mu.Unlock()
	if o.store.ReadOnly || !o.jobs.sweepDue.Swap(false) {
		return nil
	}
	defer o.jobs.changes.Add(1)
	if err := o.sweep(); err != nil {
		o.jobs.sweepDue.Store(true)
		return fmt.Errorf("%w: %w", ErrNotSwept, err)
	}
	return nil
}

func (o *Objects) sweep() error {
	needed, spent, err := o.neededChunks()
	if err != nil {
		return err
	}
	// A list that has become a mark must not come back once its chunks are gone.
	var dirs []string
	for _, at := range spent {
		dirs = append(dirs, path.Dir(at))
	}
	if err := o.syncDirs(slices.Compact(dirs)); err != nil {
		return err
	}
	dirs = nil // all of them, since an earlier try may have removed a chunk and not synced
	entries, err := disk.List(o.dir, chunksDir)
	if err != nil {
		return err
	}
	for _, e := range entries {
		dirs = append(dirs, chunksDir+"/"+e.Name)
	}
	err = disk.Walk(o.dir, chunksDir, func(at string, e disk.Entry) error {
		if id, ok := chunk.ParseID(e.Name); !ok || needed[id] {
			return nil
		}
		return disk.RemoveAll(o.dir, at)
	})
	if err == nil {
		err = o.syncDirs(dirs)
	}
	for i := 0; err == nil && i < len(spent); i++ {
		err = disk.RemoveAll(o.dir, spent[i])
	}
	return err
}

func (o *Objects) syncDirs(dirs []string) error {
	for _, dir := range dirs {
		if err := disk.SyncDir(o.dir, dir); err != nil && !disk.Absent(err) {
			return err
		}
	}
	return nil
}

// neededChunks returns the chunks that stay, and the paths of the marks and lists
// that go with the others. A list that is damaged keeps all that it still names.
func (o *Objects) neededChunks() (needed map[chunk.ID]bool, spent []string, err error) {
	o.leaving.Lock()
	defer o.leaving.Unlock()
	needed = map[chunk.ID]bool{}
	for _, j := range o.jobs.running {
		for id := range j.pinned {
			needed[id] = true
		}
	}
	err = disk.Walk(o.dir, objectsDir, func(at string, e disk.Entry) error {
		doc, _ := docOf(e.Name)
		switch {
		case at == markPath(doc) && o.jobs.running[doc] == nil, at == listPath(doc) && o.ledger.Purged(doc):
			spent = append(spent, at)
		case strings.HasSuffix(at, listSuffix):
			stored, err := disk.ReadFile(o.dir, at)
			if err != nil {
				return fmt.Errorf("repair or purge the version whose list cannot be read: %w", err)
			}
			for _, ref := range chunk.SalvageList(stored) {
				needed[ref.ID] = true
			}
		}
		return nil
	})
	return needed, spent, errors.Join(err, o.ledger.Err())
}
