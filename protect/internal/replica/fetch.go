package replica

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
)

var errNoCopy = errors.New("the replica has no copy of it")

// bestFirst returns the replicas to read from: those that answer before those that
// have not, and of those the directories first.
func (c *Copier) bestFirst() []*replica {
	cost := func(r *replica) (n int) {
		s := r.current()
		if s.Unconfirmed != "" {
			n += 2
		}
		if !isDirectory(s.URL) {
			n++
		}
		return n
	}
	all := c.sources()
	slices.SortStableFunc(all, func(a, b *replica) int { return cmp.Compare(cost(a), cost(b)) })
	return all
}

func (c *Copier) copyIn(r *replica, doc ledger.DocID) (ledger.Copy, bool) {
	if copy, ok := r.salvaged[doc]; ok {
		return copy, true
	}
	return c.ledger.Copy(r.id, doc)
}

// Copy returns what a replica has of a document.
func (c *Copier) Copy(doc ledger.DocID) (ledger.Copy, bool) {
	for _, r := range c.sources() {
		if copy, ok := c.copyIn(r, doc); ok {
			return copy, true
		}
	}
	return ledger.Copy{}, false
}

// Content is the replicas' copy of a document, unverified. Where one replica fails
// or is damaged, the next goes on.
func (c *Copier) Content(ctx context.Context, doc ledger.DocID) evidence.Content {
	return func() (io.ReadCloser, error) {
		all := c.bestFirst()
		if len(all) == 0 {
			return nil, fmt.Errorf("it is in a replica alone, and %w", ErrNoReplica)
		}
		holders := slices.DeleteFunc(all, func(r *replica) bool {
			_, has := c.copyIn(r, doc)
			return !has
		})
		switch len(holders) {
		case 0:
			return nil, errNoCopy
		case 1:
			return c.contentIn(ctx, holders[0], doc)()
		}
		r := &relay{Copier: c, ctx: ctx, doc: doc, holders: holders}
		if err := r.next(); err != nil {
			return nil, err
		}
		return r, nil
	}
}

// contentIn is one replica's copy of a document. Only its chunks are checked.
func (c *Copier) contentIn(ctx context.Context, r *replica, doc ledger.DocID) evidence.Content {
	return func() (io.ReadCloser, error) {
		copy, ok := c.copyIn(r, doc)
		switch {
		case !ok:
			return nil, errNoCopy
		case copy.Size == 0:
			return evidence.Bytes(nil)()
		case copy.Cut():
			return c.catalog(r).Assemble(ctx, r.bucket, copy)
		case copy.Size > layout.PackSize:
			return r.bucket.Get(ctx, layout.PackKey(copy.Pack), copy.Offset, copy.Size)
		}
		data, err := r.small(ctx, copy)
		if err != nil {
			return nil, err
		}
		return evidence.Bytes(data)()
	}
}

// A relay reads a document that several replicas have. It passes on only bytes that
// have been checked, so that another replica can go on where one has failed.
type relay struct {
	*Copier
	ctx     context.Context
	doc     ledger.DocID
	holders []*replica // that have not been tried

	source  io.ReadCloser
	done    int64
	failure error
}

func (r *relay) next() error {
	for ; len(r.holders) > 0 && r.ctx.Err() == nil; r.holders = r.holders[1:] {
		err := r.open(r.holders[0])
		if err == nil {
			r.holders = r.holders[1:]
			return nil
		}
		r.fail(err)
	}
	return cmp.Or(r.ctx.Err(), r.failure)
}

func (r *relay) open(from *replica) error {
	if copy, _ := r.copyIn(from, r.doc); !copy.Cut() {
		if err := r.readBack(r.ctx, from, r.doc); err != nil {
			return err
		}
	}
	source, err := r.contentIn(r.ctx, from, r.doc)()
	if err != nil {
		return err
	}
	r.source = source
	if chunks, ok := source.(*packed.Assembler); ok {
		chunks.Skip(r.done)
		return nil
	}
	_, err = io.CopyN(io.Discard, source, r.done)
	return err
}

// fail keeps the error to give if all fail. While one replica could not be asked,
// the document is not known to be lost.
func (r *relay) fail(err error) {
	_ = r.Close() // it has failed already
	if r.failure == nil || layout.IsLoss(r.failure) {
		r.failure = err
	}
}

func (r *relay) Read(p []byte) (int, error) {
	for r.source != nil || r.next() == nil {
		n, err := r.source.Read(p)
		r.done += int64(n)
		if err == nil || err == io.EOF { // one that wraps it is a failure
			return n, err
		}
		r.fail(err)
		if n > 0 {
			return n, nil
		}
	}
	return 0, r.next()
}

func (r *relay) Close() (err error) {
	if r.source != nil {
		err = r.source.Close()
	}
	r.source = nil
	return err
}

// A cachedPack is the last pack that a small document was read from.
type cachedPack struct {
	id    ledger.PackID
	whole bool   // all of it has been asked for
	data  []byte // what came of that
}

// small reads a document that shares its pack. The second one that is wanted
// from a pack brings all of it, since then the rest will be wanted too.
func (r *replica) small(ctx context.Context, c ledger.Copy) ([]byte, error) {
	r.mu.Lock()
	cached := r.pack
	if cached.id != c.Pack {
		r.pack = cachedPack{id: c.Pack}
	}
	r.mu.Unlock()
	if cached.id == c.Pack && !cached.whole {
		data, err := layout.ReadRange(ctx, r.bucket, layout.PackKey(c.Pack), 0, layout.PackSize)
		if err != nil && !layout.IsLoss(err) { // a bad sector spares what is behind it
			return nil, err
		}
		cached = cachedPack{c.Pack, true, data}
		r.mu.Lock()
		r.pack = cached
		r.mu.Unlock()
	}
	if cached.id == c.Pack && c.Offset+c.Size <= int64(len(cached.data)) {
		return bytes.Clone(cached.data[c.Offset:][:c.Size]), nil
	}
	return layout.ReadRange(ctx, r.bucket, layout.PackKey(c.Pack), c.Offset, c.Size)
}

func (r *replica) forgetPack() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.pack = cachedPack{}
}

// Forget drops what is cached.
func (c *Copier) Forget() {
	for _, r := range c.sources() {
		r.forgetPack()
	}
}
