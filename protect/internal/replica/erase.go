package replica

import (
	"errors"
	"fmt"

	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
)

// erasePurged leaves in the replica nothing but what documents need that are not
// purged. Whatever else a pack holds may be something purged: its chunks, an earlier
// copy that was damaged, or an upload that failed. So each such pack is erased, once
// what is needed of it is in another.
func (p *shipping) erasePurged() error {
	purged := p.ledger.ToErase(p.to.id)
	if len(purged) == 0 {
		return nil
	}
	if err := p.surveyPacks(p.ctx, p.to); err != nil {
		return err
	}
	if err := p.requireAwayPlaced(); err != nil {
		return err
	}
	in, err := p.catalog(p.to).Inventory()
	if err != nil {
		return err
	}
	doomed, unneeded, err := p.packsWithWaste(in)
	if err != nil {
		return err
	}
	packs, err := in.Packs(func(id ledger.PackID) bool { return doomed[id] })
	if err != nil {
		return err
	}
	p.next.Large.Dropped = unneeded // first, so that no new copy comes to rely on them
	if err := p.send(); err != nil {
		return err
	}
	for _, pieces := range packs {
		if err := p.repack(pieces); err != nil {
			return err
		}
	}
	for _, step := range []func() error{p.send, p.journal, p.ledger.Err} {
		if err := step(); err != nil {
			return err
		}
	}
	p.to.forgetPack()
	for id := range doomed {
		if err := p.to.bucket.Erase(p.ctx, layout.PackKey(id)); err != nil {
			return err
		}
	}
	if err := p.to.bucket.Tidy(p.ctx, layout.PacksFolder); err != nil {
		return err
	}
	p.next.Erased = purged
	return errors.Join(p.send(), p.setDamage(p.to, func(*damage) {}))
}

// requireAwayPlaced fails if the journal may have lost the record of where a version
// lies that has left the store. Its only bytes would then be taken for waste.
func (p *shipping) requireAwayPlaced() error {
	if !p.ledger.Findings().Incomplete {
		return nil
	}
	damaged, err := p.damagedDocuments(p.to)
	if err != nil {
		return err
	}
	all, err := p.tree.Objects.List()
	if err != nil {
		return err
	}
	for _, o := range all {
		_, has := p.ledger.Copy(p.to.id, o.Doc)
		if o.Away && (!has || damaged[o.Doc]) && !p.ledger.Purged(o.Doc) {
			return fmt.Errorf(`a version of %s has left the store, and the damaged journal does not say where it lies: `+
				`nothing is erased until it is purged too, or the store is rebuilt with "mopsfs replica clone"`, p.tree.PathOfDocument(o.Doc))
		}
	}
	return nil
}

// packsWithWaste returns the packs that are not exactly their needed pieces, and the
// chunks that are not needed.
func (p *shipping) packsWithWaste(in *packed.Inventory) (map[ledger.PackID]bool, []ledger.ChunkNumber, error) {
	sizes, err := layout.ListPacks(p.ctx, p.to.bucket)
	if err != nil {
		return nil, nil, err
	}
	used, wasteful := map[ledger.PackID]int64{}, map[ledger.PackID]bool{}
	unneeded, err := in.Walk(func(k packed.Piece) { used[k.Pack] += max(0, min(k.End(), sizes[k.Pack])-k.Offset) })
	for id, size := range sizes {
		if size == 0 || used[id] != size {
			wasteful[id] = true
		}
	}
	return wasteful, unneeded, err
}

// repack moves pieces of one pack to the load. Those that are damaged are sent again
// from the store, or if that fails move as they are: they may be all that is left.
func (p *shipping) repack(pieces []packed.Piece) error {
	type remnant struct {
		packed.Piece
		stored []byte
		loss   error
	}
	var remnants []remnant
	err := p.readPack(p.ctx, p.to, pieces, func(k packed.Piece, stored []byte, loss error) error {
		if loss != nil || k.Length > layout.PackSize {
			remnants = append(remnants, remnant{k, stored, loss})
			return nil
		}
		_, err := p.move(k, stored)
		return err
	})
	if err != nil || len(remnants) == 0 {
		return err
	}
	if err := p.send(); err != nil {
		return err
	}
	if _, err := p.mendDocuments(); err != nil {
		return err
	}
	for _, k := range remnants {
		switch {
		case k.Length > layout.PackSize:
			err = p.recut(k.Piece)
		case !p.catalog(p.to).InPlace(k.Piece):
		case int64(len(k.stored)) < k.Length && !p.to.current().Damage.CutsOff(k.Piece): // it is listed, so may yet be read
			err = fmt.Errorf("a version that shares a pack with something purged can be read neither there nor in the store: %s", k.loss.Error())
		case len(k.stored) > 0:
			err = p.moveDamaged(k.Piece, k.stored)
		}
		if err != nil {
			return err
		}
	}
	return nil
}

// move adds a piece to the load, unless it has been sent again meanwhile, and
// returns its new place.
func (p *shipping) move(k packed.Piece, stored []byte) (packed.Piece, error) {
	if !p.catalog(p.to).InPlace(k) {
		return packed.Piece{}, nil
	} else if k.Number != 0 {
		return p.addChunk(k.Number, k.Ref, stored)
	}
	copy, _ := p.ledger.Copy(p.to.id, k.Doc)
	return p.addWhole(copy, stored)
}

func (p *shipping) moveDamaged(k packed.Piece, stored []byte) error {
	moved, err := p.move(k, append(stored, make([]byte, k.Length-int64(len(stored)))...))
	if err == nil {
		err = p.send()
	}
	if err != nil {
		return err
	}
	return p.markPieces(p.to, moved.Pack, nil, []int64{moved.Offset})
}

// recut moves a large document of format 1, which is too large to hold in memory.
func (p *shipping) recut(k packed.Piece) error {
	if !p.catalog(p.to).InPlace(k) {
		return nil
	}
	err := p.copy(k.Doc)
	if err == nil {
		err = p.send()
	}
	if err == nil && p.catalog(p.to).InPlace(k) {
		err = fmt.Errorf("a version of %s may share a pack with something purged, and cannot be read", p.tree.PathOfDocument(k.Doc))
	}
	return err
}
