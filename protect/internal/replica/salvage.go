package replica

import (
	"io"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// This is what a clone does where every copy of some record is lost. In a replica of
// format 1, one bad sector is enough for that.

// findUnrecorded looks for documents whose shipment is lost, in the packs that no
// record names. They lie there end to end, in the journal's order.
func (k *cloning) findUnrecorded() error {
	if !k.damagedJournal {
		return nil
	}
	strays, err := layout.ListPacks(k.ctx, k.replica.bucket)
	if err != nil {
		return err
	}
	k.ledger.Copies(k.replica.id, func(c ledger.Copy) { delete(strays, c.Pack) })
	k.ledger.Chunks(k.replica.id, func(c ledger.Chunk) { delete(strays, c.Pack) })
	var wanted []*ledger.Document
	err = k.ledger.Documents(0, func(id ledger.DocID, _ journal.Position) error {
		if _, has := k.ledger.Copy(k.replica.id, id); has || k.ledger.Purged(id) {
			return nil
		}
		if doc, err := k.ledger.Document(id); err == nil {
			wanted = append(wanted, doc)
		}
		return k.ctx.Err()
	})
	k.replica.salvaged = map[ledger.DocID]ledger.Copy{}
	for pack, size := range strays {
		if err == nil && len(wanted) > 0 {
			wanted, err = k.search(pack, size, wanted)
		}
	}
	return err
}

// search finds documents in one pack, and returns those that are still wanted.
func (k *cloning) search(pack ledger.PackID, size int64, wanted []*ledger.Document) ([]*ledger.Document, error) {
	// holds reports whether the pack has a document at an offset.
	holds := func(doc *ledger.Document, offset int64) bool {
		return offset == 0 && doc.Size == size && doc.Matches(func() (io.ReadCloser, error) { return k.replica.bucket.Get(k.ctx, layout.PackKey(pack), 0, size) }) == nil
	}
	if size <= layout.PackSize {
		data, err := layout.ReadRange(k.ctx, k.replica.bucket, layout.PackKey(pack), 0, size)
		if err != nil && !layout.IsLoss(err) {
			return nil, err
		}
		holds = func(doc *ledger.Document, offset int64) bool {
			return offset >= 0 && offset+doc.Size <= int64(len(data)) && doc.Matches(evidence.Bytes(data[offset:][:doc.Size])) == nil
		}
	}
	// The records of some in between may be lost too, so it works from both ends.
	var offset int64
	for _, doc := range wanted {
		if holds(doc, offset) {
			k.found(doc, pack, offset)
			offset += doc.Size
		}
	}
	offset = size
	for _, doc := range slices.Backward(wanted) {
		if holds(doc, offset-doc.Size) {
			offset -= doc.Size
			k.found(doc, pack, offset)
		}
	}
	return slices.DeleteFunc(wanted, func(doc *ledger.Document) bool { return k.replica.salvaged[doc.ID].Doc == doc.ID }), k.ctx.Err()
}

// found notes where a document lies. Who could read it is not known.
func (k *cloning) found(doc *ledger.Document, pack ledger.PackID, offset int64) {
	top, _ := k.tree.Disk.Private.Stat("") // else it is root's, or ours
	k.replica.salvaged[doc.ID] = ledger.Copy{
		Doc: doc.ID, Size: doc.Size, Mode: 0o600, UID: top.Uid, GID: top.Gid, Modified: uint64(k.ledger.Time(doc.Last).UnixNano()), Pack: pack, Offset: offset,
	}
}

// keepUnproved sets aside, unchecked, the copies whose evidence is lost.
func (k *cloning) keepUnproved() error {
	if !k.damagedJournal {
		return nil
	}
	var copies []ledger.Copy
	k.ledger.Copies(k.replica.id, func(c ledger.Copy) {
		if !k.proved[c.Doc] {
			copies = append(copies, c)
		}
	})
	for _, c := range copies {
		if k.ledger.Purged(c.Doc) {
			continue
		}
		at := objects.DamagedDir + "/" + c.Doc.String() + ".unproved"
		err := k.setAside(c, at)
		if layout.IsLoss(err) {
			continue
		} else if err != nil {
			return err
		}
		k.failed = append(k.failed, k.tree.PathOfDocument(c.Doc)+": its evidence is lost, and its bytes are set aside, unchecked, as "+disk.PrivateName+"/"+at)
	}
	return nil
}

func (k *cloning) setAside(c ledger.Copy, at string) error {
	name, err := k.tree.Objects.Stage(c.Size, func(f disk.File) error {
		source, err := k.contentIn(k.ctx, k.replica, c.Doc)()
		if err != nil {
			return err
		}
		defer func() { _ = source.Close() }()
		_, err = io.Copy(io.NewOffsetWriter(f, 0), io.LimitReader(source, c.Size))
		return err
	})
	if err != nil {
		return err
	}
	private := k.tree.Disk.Private
	if err := disk.MakeDirs(private, objects.DamagedDir); err != nil {
		return err
	}
	return disk.Rename(private, objects.StagingDir+"/"+name, at)
}
