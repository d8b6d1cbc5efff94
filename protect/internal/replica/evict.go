package replica

import (
	"cmp"
	"context"
	"fmt"
	"slices"

	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// bringAllBack brings back the versions that are away before a replica leaves. One
// stays away if it can be read back from the replica that is to come, if any, or
// from another that has a limit.
func (c *Copier) bringAllBack(ctx context.Context, leaving, coming *replica, abandon bool) error {
	all, err := c.tree.Objects.List()
	if err != nil {
		return err
	}
	keepers := slices.DeleteFunc(c.sources(), func(r *replica) bool { return r == leaving || r.current().Limit == 0 })
	if coming != nil {
		keepers = append(keepers, coming)
	}
	c.Forget()
	for _, o := range all {
		if !o.Away || slices.ContainsFunc(keepers, func(r *replica) bool { return c.readBack(ctx, r, o.Doc) == nil }) {
			continue
		}
		_, has := c.ledger.Copy(leaving.id, o.Doc)
		err := c.tree.Objects.BringBack(ctx, o.Doc)
		if err != nil && (has && !abandon || ctx.Err() != nil) {
			// The cause is not wrapped: it is no absence of what the caller named.
			return fmt.Errorf("a version of %s is in the replica alone, and cannot be brought back (%s); --abandon goes on without it",
				c.tree.PathOfDocument(o.Doc), err.Error())
		}
		c.tree.Objects.Shrink(ctx, o.Doc)
	}
	return nil
}

// readBack reads a document from one replica, and checks it against its evidence.
func (c *Copier) readBack(ctx context.Context, r *replica, id ledger.DocID) error {
	doc, err := c.ledger.Document(id)
	if err != nil {
		return err
	}
	return doc.Matches(objects.Until(ctx, c.contentIn(ctx, r, id)))
}

// evict lets the versions that came to objects first leave it, until the rest fit
// the limit. One leaves only when every replica has it, and it has just been read
// back from this one.
func (p *shipping) evict() error {
	limit := p.to.current().Limit
	if limit == 0 {
		return nil
	}
	p.to.forgetPack() // what was read earlier does not show that the replica still has it
	all, err := p.tree.Objects.List()
	var total int64
	for _, o := range all {
		total += o.Stat.Size
	}
	slices.SortFunc(all, func(a, b objects.Object) int { return cmp.Compare(a.Stat.Ctim.Nano(), b.Stat.Ctim.Nano()) })
	for _, o := range all {
		if total <= limit {
			break
		}
		_, isData := p.ledger.GatheredFor(o.Doc) // which each status reads
		if o.Away || isData || !p.everywhere(o.Doc) {
			continue
		}
		if _, err := p.ledger.Document(o.Doc); err != nil {
			continue // what cannot be checked stays
		}
		if err := p.sendAway(o.Doc); err != nil {
			return err
		}
		total -= o.Stat.Size
	}
	return cmp.Or(err, p.tree.Objects.Sweep())
}

// everywhere reports whether every replica has a document, and none is out of reach.
func (c *Copier) everywhere(doc ledger.DocID) bool {
	return !slices.ContainsFunc(c.replicas(), func(r *replica) bool { return !c.copied(r, doc) || r.current().Unconfirmed != "" })
}

// sendAway lets a version leave if it can be read back. If its copy is damaged, that
// is sent again, and it leaves in a later round.
func (p *shipping) sendAway(doc ledger.DocID) error {
	err := p.readBack(p.ctx, p.to, doc)
	if err == nil {
		return p.tree.Objects.SendAway(doc)
	} else if !layout.IsLoss(err) {
		return fmt.Errorf("its copy of a version of %s: %w", p.tree.PathOfDocument(doc), err)
	}
	if err := p.findDamage(doc); err != nil {
		return err
	}
	_, err = p.mendDocuments()
	return err
}

// findDamage checks the packs that a document lies in.
func (p *shipping) findDamage(doc ledger.DocID) error {
	copy, _ := p.ledger.Copy(p.to.id, doc)
	pieces, err := p.catalog(p.to).Pieces(copy)
	if err != nil {
		return err
	}
	suspect := map[ledger.PackID]bool{}
	for _, k := range pieces {
		suspect[k.Pack] = true
	}
	in, err := p.catalog(p.to).Inventory()
	if err != nil {
		return err
	}
	packs, err := in.Packs(func(id ledger.PackID) bool { return suspect[id] })
	for _, pieces := range packs {
		if err == nil {
			err = p.readPack(p.ctx, p.to, pieces, nil)
		}
	}
	return err
}
