package replica

import (
	"bytes"
	"context"
	"errors"
	"io"
	"slices"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/remote"
)

func (c *Copier) clean(at journal.Position, data []byte) bool {
	clean, _ := c.ledger.Journal().Records(at, data, nil)
	return clean
}

// catchUp returns the last extent that a replica has, given the last that it was
// known to have. Its last record must be ours too; the chain speaks for the rest.
func (c *Copier) catchUp(ctx context.Context, r *replica, known journal.Extent) (journal.Extent, error) {
	if known.Size > 0 {
		same, err := layout.EndsWith(ctx, r.bucket, c.ledger.Journal(), known)
		if same || err != nil {
			return known, err
		}
	}
	stretches, err := layout.ListStretches(ctx, r.bucket)
	if err != nil || len(stretches) == 0 && known.Size == 0 {
		return known, err
	}
	r.recheck = true
	if err := c.requireOurs(ctx, r, stretches); err != nil {
		return known, err
	}
	if n := len(stretches); n > 0 && (known.Size == 0 || stretches[n-1].At > known.At) {
		last := stretches[n-1].Extent
		if last.At >= c.ledger.End() {
			return known, ErrOtherWriter
		}
		last.Size = int64(min(last.End(), c.ledger.End()) - last.At)
		return last, nil
	}
	return known, nil
}

// requireOurs fails unless the last good record of stretches is in our journal.
func (c *Copier) requireOurs(ctx context.Context, r *replica, stretches []layout.Stretch) error {
	for _, s := range slices.Backward(stretches) {
		data, err := layout.ReadStretch(ctx, r.bucket, c.ledger.Journal(), s)
		if err != nil {
			return err
		}
		var last journal.Extent
		var theirs []byte
		for offset, part := range journal.GoodParts(data) {
			last, theirs = journal.Extent{At: s.At + journal.Position(offset), Size: int64(len(part))}, part
		}
		if theirs == nil {
			continue
		}
		ours, _, err := c.ledger.Journal().Bytes(last)
		if err == nil && !bytes.Equal(ours, theirs) {
			err = ErrOtherWriter
		}
		return err
	}
	return nil
}

// ownExtent returns an extent of our journal, unless it has damage that nobody has accepted.
func (c *Copier) ownExtent(e journal.Extent) ([]byte, error) {
	data, bad, err := c.ledger.Journal().Bytes(e)
	if err != nil || len(bad) == 0 && c.clean(e.At, data) {
		return data, err
	}
	err = c.tree.Refresh(true)
	if findings := c.ledger.Findings(); err != nil || len(findings.List()) > 0 || len(bad) > 0 && !findings.Incomplete {
		return nil, errors.Join(err, errors.New("the journal is damaged"))
	}
	return data, nil
}

// journal copies the rest of the journal. Each extent is named by its start, so
// of two writers only one can add the next.
func (p *shipping) journal() error {
	extents, err := p.ledger.Journal().Extents(p.to.current().Shipped.End(), p.ledger.End())
	if err != nil {
		return err
	}
	for _, e := range extents {
		data, err := p.ownExtent(e)
		if err != nil {
			return err
		}
		err = layout.Put(p.ctx, p.to.bucket, layout.ExtentKey(e.At), data)
		if errors.Is(err, remote.ErrExists) {
			err = p.requireEmptied(e.At)
		}
		if err == nil {
			err = layout.Put(p.ctx, p.to.bucket, layout.SpareExtentKey(e.At), data)
		}
		if err == nil {
			err = p.update(p.to, func(s *state) { s.Shipped = e })
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// requireEmptied is for an extent whose name is taken: by another writer, unless
// the object has lost all its bytes.
func (p *shipping) requireEmptied(at journal.Position) error {
	listed, err := p.to.bucket.List(p.ctx, layout.JournalFolder, layout.ExtentKey(at-1))
	if err == nil && (len(listed) != 1 || listed[0].Size > 0) {
		return ErrOtherWriter
	}
	p.to.recheck = true
	return err
}

// shippedStretches returns all of the journal that a replica should have, each
// stretch with those of its copies that are long enough and not known to be damaged.
func (c *Copier) shippedStretches(ctx context.Context, r *replica) (shipped []layout.Stretch, err error) {
	s := r.current()
	segments, err := c.ledger.Journal().Extents(0, s.Shipped.End())
	if err != nil {
		return nil, err
	}
	listed, err := layout.ListStretches(ctx, r.bucket)
	for _, segment := range segments {
		for at := segment.At; at < segment.End(); {
			var copies []remote.Object
			for ; len(listed) > 0 && listed[0].At <= at; listed = listed[1:] {
				if listed[0].At == at {
					copies = listed[0].Copies
				}
			}
			end := segment.End()
			if len(listed) > 0 {
				end = min(end, listed[0].At)
			}
			e := journal.Extent{At: at, Size: int64(end - at)}
			copies = slices.DeleteFunc(copies, func(o remote.Object) bool { return o.Size < e.Size || slices.Contains(s.Damage.Objects, o.Key) })
			shipped, at = append(shipped, layout.Stretch{Extent: e, Copies: copies}), end
		}
	}
	return shipped, err
}

// mendExtents adds the copies of the journal that a replica lacks.
func (p *shipping) mendExtents() error {
	stretches, err := p.shippedStretches(p.ctx, p.to)
	if err != nil {
		return err
	}
	for _, s := range stretches {
		if len(s.Copies) >= wantedCopies {
			continue
		}
		data, err := p.ownExtent(s.Extent)
		key := layout.SpareExtentKey(s.At)
		if len(s.Copies) == 0 || s.Copies[0].Key != layout.ExtentKey(s.At) {
			key = layout.ExtentKey(s.At)
		}
		for good := len(s.Copies); err == nil && good < wantedCopies; key = layout.SpareExtentKey(s.At) {
			err = layout.Put(p.ctx, p.to.bucket, key, data)
			if errors.Is(err, remote.ErrExists) {
				err = nil
			} else {
				good++
			}
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// MendJournal takes what the journal lacks or has wrong from the replicas, one
// after another until nothing is.
func (c *Copier) MendJournal(ctx context.Context) error {
	err := ErrNoReplica
	for _, r := range c.bestFirst() {
		_, err = c.mendJournal(ctx, r, false)
		if err == nil && len(c.ledger.Findings().List()) == 0 || ctx.Err() != nil {
			break
		}
	}
	return err
}

// mendJournal lays a replica's journal over ours, and returns where that ends. It
// downloads all first, so that no batch waits for the replica.
func (c *Copier) mendJournal(ctx context.Context, r *replica, anyHead bool) (end journal.Position, err error) {
	stretches, err := layout.ListStretches(ctx, r.bucket)
	if err != nil {
		return 0, err
	}
	var extents []journal.Extent
	var size int64
	offsets := map[journal.Position]int64{}
	for _, s := range stretches {
		extents, offsets[s.At], end = append(extents, s.Extent), size, s.End()
		size += s.Size
	}
	name, err := c.tree.Objects.Stage(size, func(f disk.File) error { return c.download(ctx, r, stretches, io.NewOffsetWriter(f, 0)) })
	if err != nil {
		return 0, err
	}
	defer c.tree.Objects.Discard(name)
	staged, err := disk.OpenToRead(c.tree.Disk.Private, objects.StagingDir+"/"+name)
	if err != nil {
		return 0, err
	}
	defer disk.Drop(staged)
	fetch := func(e journal.Extent) ([]byte, error) {
		data := make([]byte, e.Size)
		_, err := io.ReadFull(io.NewSectionReader(staged, offsets[e.At], e.Size), data)
		return data, err
	}
	defer c.tree.LoadRules()
	return end, c.batcher.Exclusively(ctx, func() error {
		return c.ledger.Mend(extents, fetch, objects.StagingDir+"/"+disk.TemporaryName(), objects.DamagedDir, anyHead)
	})
}

// download writes stretches end to end. Our own records fill what they have lost.
func (c *Copier) download(ctx context.Context, r *replica, stretches []layout.Stretch, w io.Writer) error {
	for _, s := range stretches {
		data, err := layout.ReadStretch(ctx, r.bucket, c.ledger.Journal(), s)
		if err != nil {
			return err
		}
		if !c.clean(s.At, data) {
			ours, _, err := c.ledger.Journal().Bytes(s.Extent)
			if err != nil {
				return err
			}
			theirs := bytes.Clone(data)
			layout.Overlay(data, ours)
			layout.Overlay(data, theirs)
		}
		if _, err := w.Write(data); err != nil {
			return err
		}
	}
	return nil
}
