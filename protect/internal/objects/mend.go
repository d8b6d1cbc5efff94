package objects

import (
	"context"
	"errors"
	"io"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// Damage is the chunks of one version that are damaged, missing or unreadable.
type Damage struct {
	objects *Objects
	doc     ledger.DocID
	starts  map[chunk.Ref]int64 // where each lies in the version
}

// FindDamage reads a version's chunks. It fails if there is no list to go by.
func (o *Objects) FindDamage(ctx context.Context, doc ledger.DocID) (*Damage, error) {
	c, err := o.OpenChunked(doc, disk.OpenToRead)
	if err != nil {
		return nil, err
	}
	defer disk.Drop(c)
	if err := c.load(); err != nil {
		return nil, err
	}
	d := &Damage{o, doc, map[chunk.Ref]int64{}}
	for i, ref := range c.layout.list {
		if ref.IsHole() || ctx.Err() != nil {
			continue
		}
		if _, err := c.bytesOf(ref); err != nil {
			d.starts[ref] = c.layout.starts[i]
		}
	}
	return d, ctx.Err()
}

// Chunks returns the chunks that are still to be mended.
func (d *Damage) Chunks() (list chunk.List) {
	for ref := range d.starts {
		list = append(list, ref)
	}
	return list
}

var errAllFound = errors.New("no more chunks are wanted")

// MendFrom durably replaces those of the chunks that a file has, at the same place
// or anywhere else. The file need not be trusted, or readable to its end.
func (d *Damage) MendFrom(ctx context.Context, source disk.File) error {
	ctx, job, err := d.objects.beginJob(ctx, d.doc)
	if err != nil {
		return err
	}
	defer job.end()
	w := d.objects.newChunkWriter(d.doc)
	defer w.close()
	found := map[chunk.Ref]bool{}
	var writeErr error
	take := func(ref chunk.Ref, data []byte) error {
		if _, wanted := d.starts[ref]; wanted && !found[ref] {
			found[ref] = true
			writeErr = errors.Join(writeErr, w.put(ref, data))
		}
		if len(found) == len(d.starts) || writeErr != nil {
			return errAllFound
		}
		return ctx.Err()
	}
	buffer := make([]byte, chunk.MaxSize)
	for ref, start := range d.starts {
		n, _ := source.ReadAt(buffer[:ref.Size], start) // what it has not read is not the chunk
		err = take(chunk.Ref{ID: chunk.Sum(buffer[:n]), Size: int64(n)}, buffer[:n])
		if err != nil {
			break
		}
	}
	if err == nil {
		_, _ = chunk.Cut(interruptible{ctx, io.NopCloser(disk.Reader(source))}, take) // what it has found until then counts
	}
	if err := errors.Join(writeErr, ctx.Err()); err != nil || len(found) == 0 {
		return err
	}
	if err := w.finish(); err != nil {
		return err
	}
	for ref := range found {
		delete(d.starts, ref)
	}
	return nil
}
