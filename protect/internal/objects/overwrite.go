package objects

import (
	"context"
	"errors"
	"fmt"
	"io"
	"iter"
	"math"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// An Overwrite takes the place of the copy in staging, for a live file that is being
// written in place and whose attested version is held as chunks.
//
// That copy does two things: it keeps the version, and its check shows whether the
// file had been changed behind the mount. An Overwrite does both a chunk at a time.
// Just before a stretch is first overwritten, it is compared with the list, and its
// chunk is read back and if need be replaced. The rest is compared by Judge.
type Overwrite struct {
	objects *Objects
	doc     ledger.DocID
	layout  *layout
	open    func() (disk.File, error)
	release func()
	ended   atomic.Bool

	mu      sync.Mutex
	checked map[int64]bool // the starts of the stretches that may have been overwritten
	altered bool
	buffer  []byte
}

// BeginOverwrite is for the live file of a document, which open opens for
// reading under whatever name it has by then. It returns nil if the file has to be
// copied instead. The overwrite must be ended, or passed to Add as its Staged.
func (o *Objects) BeginOverwrite(doc ledger.DocID, open func() (disk.File, error)) *Overwrite {
	list, err := o.OpenChunked(doc, disk.OpenToRead)
	if err != nil {
		return nil
	}
	defer disk.Drop(list)
	live, err := open()
	if err != nil {
		return nil
	}
	defer disk.Drop(live)
	st, err := live.Stat("")
	if err != nil || list.load() != nil || list.layout.size() != st.Size {
		return nil
	}
	if updateAttributes(list.File, live, st) != nil || o.syncList(doc) != nil { // its writer may not have got that far
		return nil
	}
	return &Overwrite{objects: o, doc: doc, layout: list.layout, open: open, release: o.readers.add(doc), checked: map[int64]bool{}}
}

// updateAttributes durably gives a list those that its version has last had.
func updateAttributes(list, live disk.File, st unix.Stat_t) error {
	old, err := list.Stat("")
	if err != nil || sameAttributes(&old, &st) && !hasAccessList(list) && !hasAccessList(live) {
		return err
	}
	_ = disk.RemoveXattr(list, disk.AccessList) // there may be none
	return disk.FinishCopy(list, live)
}

// Staged returns the overwrite as something that waits in staging for its batch.
func (w *Overwrite) Staged(slot ledger.Slot) Staged {
	k := NewStaged(w.doc, slot, w.layout.size())
	k.overwrite = w
	return k
}

// End ends the overwrite.
func (w *Overwrite) End() {
	w.ended.Store(true)
	w.release()
}

// wait returns once an overwrite that has ended writes nothing any more.
func (w *Overwrite) wait() {
	w.mu.Lock()
	defer w.mu.Unlock()
}

// Ended reports whether the overwrite has ended.
func (w *Overwrite) Ended() bool { return w.ended.Load() }

// stretches yields, with their starts, those that have any byte from one offset up
// to another. Holes come in pieces no larger than a chunk.
func (l *layout) stretches(from, to int64) iter.Seq2[int64, chunk.Ref] {
	return func(yield func(int64, chunk.Ref) bool) {
		for at := max(from, 0); at < min(to, l.size()); {
			i := l.at(at)
			start := at - (at-l.starts[i])%chunk.MaxSize
			at = min(start+chunk.MaxSize, l.starts[i+1])
			if !yield(start, chunk.Ref{ID: l.list[i].ID, Size: at - start}) {
				return
			}
		}
	}
}

// Before must succeed before the file's bytes from one offset up to another change.
func (w *Overwrite) Before(from, to int64) error {
	w.mu.Lock()
	defer w.mu.Unlock()
	var starts []int64
	var refs []chunk.Ref
	for start, ref := range w.layout.stretches(from, to) {
		if !w.checked[start] {
			starts, refs = append(starts, start), append(refs, ref)
		}
	}
	if len(starts) == 0 || w.Ended() {
		return nil
	}
	if err := w.secure(starts, refs); err != nil {
		return fmt.Errorf("keeping the attested version: %w", err)
	}
	for _, start := range starts {
		w.checked[start] = true
	}
	return nil
}

// secure checks stretches of the file, and durably replaces their damaged chunks.
func (w *Overwrite) secure(starts []int64, refs []chunk.Ref) error {
	live, openErr := w.open()
	defer disk.Drop(live)
	writer := w.objects.newChunkWriter(w.doc)
	defer writer.close()
	for i, ref := range refs {
		var data []byte
		var err error
		same, readErr := false, openErr // a file that cannot be read may still be written
		if openErr == nil {
			data, same, readErr = w.compare(live, starts[i], ref)
		}
		if readErr == nil && !same {
			err = w.setAside(live)
		} else if !ref.IsHole() {
			err = writer.replaceIfDamaged(ref, data, readErr)
		}
		if err != nil {
			return err
		}
	}
	if len(writer.dirs) == 0 {
		return nil
	}
	return writer.finish()
}

// replaceIfDamaged is put for a chunk that is durable already if it is good. Its
// bytes are needed only if it is not, and readErr says why there are none.
func (w *chunkWriter) replaceIfDamaged(ref chunk.Ref, data []byte, readErr error) error {
	if _, err := w.objects.readChunk(ref, &w.buffers); err == nil {
		return nil
	} else if readErr != nil {
		return readErr
	}
	return w.put(ref, data)
}

// compare reads a stretch of the file, and reports whether it is as the list says.
func (w *Overwrite) compare(live disk.File, start int64, ref chunk.Ref) (data []byte, same bool, err error) {
	if ref.IsHole() {
		if next, _ := disk.NextData(live, start, start+ref.Size); next == start+ref.Size {
			return nil, true, nil
		}
	}
	if int64(cap(w.buffer)) < ref.Size {
		w.buffer = make([]byte, ref.Size)
	}
	data = w.buffer[:ref.Size]
	n, err := live.ReadAt(data, start)
	switch {
	case err != nil && !errors.Is(err, io.EOF):
		return nil, false, err
	case n < len(data):
		return nil, false, nil
	case ref.IsHole():
		return data, chunk.AllZero(data), nil
	}
	return data, chunk.Sum(data) == ref.ID, nil
}

// setAside keeps the file as it is, the first time that it turns out to differ.
func (w *Overwrite) setAside(live disk.File) error {
	if w.altered {
		return nil
	}
	st, err := live.Stat("")
	if err != nil {
		return err
	}
	name, err := w.objects.StageCopy(live, st.Blocks*512)
	if err != nil {
		return err
	}
	defer w.objects.Discard(name)
	if err := w.objects.move(StagingDir+"/"+name, DamagedDir+"/"+stagedName(w.doc)); err != nil {
		return err
	}
	w.altered = true
	return nil
}

// judge compares what no write has touched. Writers wait for one stretch at most.
func (w *Overwrite) judge(ctx context.Context) (Verdict, error) {
	live, err := w.open()
	if err == nil {
		defer disk.Drop(live)
		for start, ref := range w.layout.stretches(0, math.MaxInt64) {
			var altered bool
			altered, err = w.differs(live, start, ref)
			if altered {
				return Altered, nil
			}
			err = errors.Join(err, ctx.Err())
			if err != nil {
				break
			}
		}
	}
	w.mu.Lock()
	defer w.mu.Unlock()
	switch {
	case w.altered:
		return Altered, nil
	case err == nil || errors.Is(err, unix.ESTALE): // it is gone, and so nothing of it goes into a new version
		return Genuine, nil
	}
	return Unprovable, err
}

func (w *Overwrite) differs(live disk.File, start int64, ref chunk.Ref) (bool, error) {
	w.mu.Lock()
	defer w.mu.Unlock()
	if w.checked[start] || w.Ended() {
		return false, nil
	}
	_, same, err := w.compare(live, start, ref)
	return err == nil && !same, err
}
