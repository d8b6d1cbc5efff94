package replica

import (
	"bytes"
	"context"
	"crypto/rand"
	"encoding/binary"
	"errors"
	"io"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/packed"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/internal/view"
)

// chunkPackSize is how much of chunks goes into one pack. A pack is held in memory.
const chunkPackSize = 48 << 20

// A pack is one that is being gathered.
type pack struct {
	id    ledger.PackID // zero while it is empty
	parts []io.Reader
	size  int64
}

// add returns the piece that stored becomes.
func (k *pack) add(stored []byte) packed.Piece {
	if k.size == 0 && len(stored) > 0 {
		_, _ = rand.Read(k.id[:]) // never fails
	}
	p := packed.Piece{Pack: k.id, Offset: k.size, Length: int64(len(stored))}
	k.parts, k.size = append(k.parts, bytes.NewReader(stored)), p.End()
	return p
}

// A load is what has been gathered since the last shipment.
type load struct {
	ledger.Shipment
	whole, chunks pack
	numbers       map[chunk.ID]ledger.ChunkNumber // of those chunks
}

// A shipping is one round of bringing a replica up to date.
type shipping struct {
	*Copier
	to       *replica
	ctx      context.Context
	asked    bool
	progress func(more int)

	next   load
	number ledger.ChunkNumber // the last that a new chunk was given
}

func (p *shipping) documents() error {
	for _, doc := range p.skipped(p.to) {
		if !p.to.tried[doc] {
			if err := p.copy(doc); err != nil {
				return err
			}
		}
	}
	err := p.ledger.Documents(p.ledger.Through(p.to.id), func(doc ledger.DocID, at journal.Position) error {
		err := p.add(doc)
		p.next.Through = at + 1
		return err
	})
	if err != nil {
		return err
	}
	return p.send()
}

// unrecorded gives another turn to the documents whose shipment the journal has lost.
// A later shipment says that they have had theirs, but nothing says where they lie.
func (p *shipping) unrecorded() error {
	generation := p.ledger.Generation()
	if p.to.searched[generation] || !p.ledger.Findings().Incomplete {
		return nil
	}
	through, skipped := p.ledger.Through(p.to.id), map[ledger.DocID]bool{}
	for _, doc := range p.ledger.Skipped(p.to.id) {
		skipped[doc] = true
	}
	err := p.ledger.Documents(0, func(doc ledger.DocID, at journal.Position) error {
		if at >= through || skipped[doc] {
			return nil
		}
		return p.add(doc)
	})
	if err == nil {
		err = p.send()
	}
	p.to.searched[generation] = err == nil
	return err
}

// add copies a document whose turn has come.
func (p *shipping) add(id ledger.DocID) error {
	switch _, has := p.ledger.Copy(p.to.id, id); {
	case has || p.ledger.Purged(id):
	case p.tree.Gone(id): // an import may yet give it a name
		p.next.Skipped = append(p.next.Skipped, id)
	default:
		return p.copy(id)
	}
	return p.ctx.Err()
}

// copy adds a document to the load, and sends that whenever it is full.
func (p *shipping) copy(id ledger.DocID) error {
	doc, err := p.ledger.Document(id)
	if errors.Is(err, ledger.ErrLost) {
		return nil // nothing could verify a copy
	} else if err != nil {
		return err
	}
	at, err := p.tree.Locate(id)
	var source io.ReadCloser
	if err == nil {
		source, err = p.tree.Content(p.ctx, id)()
	}
	if err != nil {
		return p.skip(id, err)
	}
	defer func() { _ = source.Close() }()
	r, copy := objects.Checked(source, doc), describe(doc, at)
	if doc.Size > chunk.Threshold {
		err = p.addCut(copy, r)
	} else {
		var data []byte
		data, err = layout.ReadUpTo(r, doc.Size)
		if err == nil {
			_, err = p.addWhole(copy, data)
		}
	}
	if r.Failure != nil {
		return p.skip(id, r.Failure)
	}
	return err
}

func describe(doc *ledger.Document, at view.Location) ledger.Copy {
	st, mode := &at.Stat, at.Stat.Mode&0o777
	if at.Access.Mode&0o044 == 0 {
		mode &= 0o700 // without its access list, the other bits could give more than they did
	}
	return ledger.Copy{Doc: doc.ID, Size: doc.Size, Mode: mode, UID: st.Uid, GID: st.Gid, Modified: uint64(st.Mtim.Nano())}
}

func (p *shipping) addWhole(c ledger.Copy, data []byte) (packed.Piece, error) {
	if p.next.whole.size+c.Size > layout.PackSize || len(p.next.Copies) == tree.BatchLimit {
		if err := p.send(); err != nil {
			return packed.Piece{}, err
		}
	}
	p.next.Copies = append(p.next.Copies, c)
	return p.next.whole.add(data), nil
}

// addCut adds the chunks of a large document that the replica lacks, and then the
// list of them all. If that is never reached, a later try finds the chunks there.
func (p *shipping) addCut(c ledger.Copy, r io.Reader) error {
	var numbers []ledger.ChunkNumber
	list, err := chunk.Cut(r, func(ref chunk.Ref, data []byte) error {
		n, err := p.offer(ref, data)
		numbers = append(numbers, n)
		return err
	})
	if err != nil {
		return err
	}
	cut := ledger.CutCopy{Copy: c}
	for _, ref := range list {
		run := ledger.Run{Count: ref.Size}
		if !ref.IsHole() {
			run, numbers = ledger.Run{First: numbers[0], Count: 1}, numbers[1:]
		}
		if last := len(cut.Runs) - 1; last >= 0 && cut.Runs[last].First != 0 && cut.Runs[last].End() == run.First {
			cut.Runs[last].Count++
		} else {
			cut.Runs = append(cut.Runs, run)
		}
	}
	p.next.Large.Copies = append(p.next.Large.Copies, cut)
	return nil
}

// offer returns the number of a chunk, and adds it unless the replica has it intact.
func (p *shipping) offer(ref chunk.Ref, data []byte) (ledger.ChunkNumber, error) {
	if n, ok := p.next.numbers[ref.ID]; ok {
		return n, nil
	}
	old, has := p.ledger.FindChunk(p.to.id, ref.ID)
	if has && !p.to.current().Damage.Hits(packed.ChunkPiece(old)) {
		return old.Number, nil
	}
	n := old.Number
	if !has {
		n = p.newNumber()
	}
	_, err := p.addChunk(n, ref, bytes.Clone(chunk.Encode(nil, data)))
	return n, err
}

// newNumber counts on from a random start, so that no number is given twice even if
// the journal has lost a record.
func (p *shipping) newNumber() ledger.ChunkNumber {
	if p.number == 0 {
		var start [8]byte
		_, _ = rand.Read(start[:]) // never fails
		p.number = ledger.ChunkNumber(binary.BigEndian.Uint64(start[:]) >> 2)
	}
	p.number++
	return p.number
}

func (p *shipping) addChunk(n ledger.ChunkNumber, ref chunk.Ref, stored []byte) (packed.Piece, error) {
	if p.next.chunks.size+int64(len(stored)) > chunkPackSize || len(p.next.Large.Chunks) == tree.BatchLimit {
		if err := p.send(); err != nil {
			return packed.Piece{}, err
		}
	}
	if p.next.numbers == nil {
		p.next.numbers = map[chunk.ID]ledger.ChunkNumber{}
	}
	p.next.numbers[ref.ID] = n
	p.next.Large.Chunks = append(p.next.Large.Chunks, ledger.Chunk{Number: n, Sum: ref.ID, Size: ref.Size, Stored: int64(len(stored))})
	return p.next.chunks.add(stored), nil
}

// skip passes over a document that cannot be read as it was attested.
func (p *shipping) skip(id ledger.DocID, why error) error {
	if p.ctx.Err() != nil {
		return p.ctx.Err()
	}
	p.tree.Log.Warn("a version cannot be copied to "+p.title(p.to), "path", p.tree.PathOfDocument(id), "reason", why.Error())
	p.to.tried[id] = true
	if _, has := p.ledger.Copy(p.to.id, id); !has {
		p.next.Skipped = append(p.next.Skipped, id)
	}
	return nil
}

// send uploads the packs that have been gathered, and records the shipment.
func (p *shipping) send() error {
	next := p.next
	p.next = load{}
	if next.Empty() {
		return nil
	}
	for _, k := range []pack{next.whole, next.chunks} {
		if k.size == 0 {
			continue
		}
		if err := p.to.bucket.Put(p.ctx, layout.PackKey(k.id), io.MultiReader(k.parts...), k.size); err != nil {
			return err
		}
	}
	next.Replica, next.Pack, next.Large.Pack = p.to.id, next.whole.id, next.chunks.id
	p.progress(len(next.Copies) + len(next.Large.Copies))
	return p.batcher.Exclusively(p.ctx, func() error { return p.ledger.Ship(&next.Shipment) })
}
