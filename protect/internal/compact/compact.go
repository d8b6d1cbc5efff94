// Package compact decides which versions are held as chunks, and has package
// objects cut them in the background.
//
// Those are the large versions that are no longer live, and the current version of
// a large file that has been changed before: it will be changed again, most of its
// chunks are there already, and its next write then waits for no copy. A file that
// was saved once costs nothing.
//
// No version depends on this work. Until it is done, or if it fails, the version
// is a plain file, and the next start finds what is left to do.
package compact

import (
	"context"
	"errors"
	"maps"
	"slices"
	"sync"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/tree"
)

// surveyEvery is how soon what has failed is tried again.
const surveyEvery = 6 * time.Hour

// A Compactor is safe for concurrent use.
type Compactor struct {
	tree    *tree.Tree
	ledger  *ledger.Ledger
	objects *objects.Objects
	wake    chan struct{}

	mu      sync.Mutex
	offered map[ledger.DocID]bool
	running map[ledger.DocID]chan struct{} // closed when it is done
	// nowhere has the chunks that no live file had when the journal ended there.
	nowhere map[chunk.ID]journal.Position
}

// New returns the Compactor of a tree, which is told of large versions from now on.
func New(t *tree.Tree) *Compactor {
	c := &Compactor{
		tree: t, ledger: t.Ledger, objects: t.Objects, wake: make(chan struct{}, 1),
		offered: map[ledger.DocID]bool{}, running: map[ledger.DocID]chan struct{}{}, nowhere: map[chunk.ID]journal.Position{},
	}
	t.Objects.OnLarge(c.offer)
	return c
}

func (c *Compactor) offer(doc ledger.DocID) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.offered[doc] = true
	c.rouse()
}

func (c *Compactor) rouse() {
	select {
	case c.wake <- struct{}{}:
	default:
	}
}

// Run cuts versions, one at a time, until ctx ends.
func (c *Compactor) Run(ctx context.Context) {
	ticker := time.NewTicker(surveyEvery)
	defer ticker.Stop()
	for backlog := c.survey(); ctx.Err() == nil; {
		doc, ok := c.next()
		if !ok && len(backlog) > 0 {
			doc, backlog, ok = backlog[0], backlog[1:], true
		}
		if ok {
			c.Compact(ctx, doc)
			continue
		}
		c.sweep()
		select {
		case <-ctx.Done():
		case <-c.wake:
		case <-ticker.C:
			backlog = c.survey()
		}
	}
}

func (c *Compactor) next() (doc ledger.DocID, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	for doc := range c.offered {
		if c.running[doc] == nil {
			return doc, true
		}
	}
	return doc, false
}

func (c *Compactor) sweep() {
	if err := c.objects.Sweep(); err != nil {
		c.tree.Log.Warn(err.Error())
	}
}

// survey returns what a crash, a failure or an earlier release has left to do: the
// large plain files, and what has followed a large version under its names.
func (c *Compactor) survey() (docs []ledger.DocID) {
	all, err := c.objects.Files()
	if err != nil {
		c.tree.Log.Warn("the old versions cannot be listed", "reason", err.Error())
	}
	seen := map[ledger.DocID]bool{{}: true}
	for _, o := range all {
		seen[o.Doc] = o.Chunked || o.Away
	}
	for _, o := range all {
		if !o.Chunked && o.Stat.Size <= chunk.Threshold {
			continue
		}
		for _, slot := range c.ledger.Places(o.Doc) {
			if current := c.ledger.Entry(slot).Doc; !seen[current] {
				seen[current], docs = true, append(docs, current)
			}
		}
		if !o.Chunked {
			docs = append(docs, o.Doc)
		}
	}
	return docs
}

// Finish does now what is offered for the files that are at or below a slot, so
// that their next write waits for no copy. What was deleted is left to Run.
func (c *Compactor) Finish(ctx context.Context, top ledger.Slot) {
	c.mu.Lock()
	docs := slices.AppendSeq(slices.Collect(maps.Keys(c.offered)), maps.Keys(c.running))
	c.mu.Unlock()
	for _, doc := range docs {
		wanted := slices.ContainsFunc(c.ledger.Places(doc), func(slot ledger.Slot) bool {
			return c.tree.Under(slot, top) && c.tree.Current(slot).Kind == evidence.KindFile
		})
		if wanted {
			c.work(ctx, doc, true)
		}
	}
}

// Compact holds a version as chunks now, if it is one that should be.
func (c *Compactor) Compact(ctx context.Context, doc ledger.DocID) { c.work(ctx, doc, false) }

// work first waits for whoever else is at the document.
func (c *Compactor) work(ctx context.Context, doc ledger.DocID, onlyIfOffered bool) {
	c.mu.Lock()
	for other := c.running[doc]; other != nil; other = c.running[doc] {
		c.mu.Unlock()
		select {
		case <-other:
		case <-ctx.Done():
			return
		}
		c.mu.Lock()
	}
	if onlyIfOffered && !c.offered[doc] {
		c.mu.Unlock()
		return
	}
	delete(c.offered, doc)
	done := make(chan struct{})
	c.running[doc] = done
	c.mu.Unlock()

	mended, err := c.cut(ctx, doc)
	c.report(ctx, doc, mended, err)

	c.mu.Lock()
	defer c.mu.Unlock()
	delete(c.running, doc)
	close(done)
	if ctx.Err() != nil {
		c.offered[doc] = true
	}
	c.rouse() // it may have been offered again, or have left chunks to sweep
}

func (c *Compactor) report(ctx context.Context, doc ledger.DocID, mended []string, err error) {
	log := c.tree.Log
	for _, path := range mended {
		log.Warn("a damaged chunk was replaced", "chunk", path, "from", c.tree.PathOfDocument(doc))
	}
	switch {
	case err == nil || ctx.Err() != nil || errors.Is(err, objects.ErrNoBytes) || c.ledger.Purged(doc):
	case errors.Is(err, evidence.ErrChanged): // it is being written again, or else a check tells of it
	case errors.Is(err, objects.ErrNoRoom) || disk.Full(err):
		log.Info("a version stays whole for now, since the disk is nearly full", "path", c.tree.PathOfDocument(doc))
		c.sweep()
	default:
		log.Warn("a version could not be cut into chunks, and stays whole", "path", c.tree.PathOfDocument(doc), "reason", err.Error())
	}
}

func (c *Compactor) cut(ctx context.Context, id ledger.DocID) (mended []string, err error) {
	if c.ledger.Findings().Whole != "" {
		return nil, nil // nothing is rearranged in a store that is in doubt
	}
	plain := c.isPlain(id)
	if !plain && (c.objects.IsChunked(id) || !c.changedBefore(id)) {
		return nil, nil
	}
	doc, err := c.ledger.Document(id)
	if err != nil || doc.Size <= chunk.Threshold {
		return nil, err
	}
	if plain {
		return c.objects.CutKept(ctx, doc)
	}
	return c.cutLive(ctx, doc)
}

// isPlain reports whether a version is kept as a plain file, or may be.
func (c *Compactor) isPlain(doc ledger.DocID) bool {
	f, err := c.objects.Open(doc, disk.OpenHandle)
	disk.Drop(f)
	return !errors.Is(err, objects.ErrNoBytes)
}

func (c *Compactor) cutLive(ctx context.Context, doc *ledger.Document) (mended []string, err error) {
	live, err := c.tree.OpenLive(doc.ID)
	if err != nil {
		return nil, err
	}
	defer disk.Drop(live)
	return c.objects.Cut(ctx, doc, live)
}

// changedBefore reports whether a name that has a document has had another, which
// is not purged.
func (c *Compactor) changedBefore(doc ledger.DocID) bool {
	return slices.ContainsFunc(c.ledger.Places(doc), func(slot ledger.Slot) bool {
		return slices.ContainsFunc(c.ledger.History(slot), func(e ledger.Event) bool {
			return e.Op != evidence.Noted && !e.Doc.IsZero() && e.Doc != doc && !c.ledger.Purged(e.Doc)
		})
	})
}
