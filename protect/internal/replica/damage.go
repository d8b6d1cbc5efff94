package replica

import (
	"bytes"
	"fmt"
	"maps"
	"slices"

	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/packed"
)

// damage is what has been found wrong in a replica. It names places, not documents:
// what has been sent again lies elsewhere, and so is no longer hit.
type damage struct {
	packed.Damage
	Objects []string         `json:"objects,omitempty"` // copies of the journal that are not what they were
	Thin    int              `json:"thin,omitempty"`    // stretches of the journal, and the identity, that lack a copy
	Gap     journal.Position `json:"gap,omitempty"`     // the first stretch that has none
}

// harm returns a number that grows with each new finding of damage.
func (s *state) harm() int {
	d := s.Damage
	n := len(d.Short) + len(d.Objects)
	for _, offsets := range d.Rotten {
		n += len(offsets)
	}
	if d.Gap != 0 || d.Thin > 0 && s.Spared {
		n++
	}
	return n
}

// setDamage changes what is known of a replica's damage.
func (c *Copier) setDamage(r *replica, change func(*damage)) error {
	return c.update(r, func(s *state) {
		change(&s.Damage)
		r.damaged = nil
	})
}

// markPieces notes that, of the pieces which were read, those in bad are rotten.
func (c *Copier) markPieces(r *replica, pack ledger.PackID, read []packed.Piece, bad []int64) error {
	if len(bad) == 0 && r.current().Damage.Rotten[pack.String()] == nil {
		return nil
	}
	return c.setDamage(r, func(d *damage) { d.Mark(pack, read, bad) })
}

// damagedDocuments returns the documents that a replica is known not to give back.
func (c *Copier) damagedDocuments(r *replica) (map[ledger.DocID]bool, error) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if r.damaged != nil || !r.state.Damage.InPacks() {
		return r.damaged, nil
	}
	in, err := c.catalog(r).Inventory()
	if err != nil {
		return nil, err
	}
	docs, err := in.Users(r.state.Damage.Hits)
	if err == nil {
		r.damaged = docs
	}
	return docs, err
}

// maxListed is how many damaged versions are named.
const maxListed = 100

// damageReport returns how many things a replica has lost, and names the first.
func (c *Copier) damageReport(r *replica) (count int, list []string) {
	switch s := r.current(); {
	case s.Damage.Gap != 0:
		list = append(list, "part of its journal")
	case s.Damage.Thin > 0 && s.Spared:
		list = append(list, "one of the two copies of its journal or identity, in part")
	}
	docs, err := c.damagedDocuments(r)
	if err != nil {
		list = append(list, fmt.Sprintf("versions that cannot be named (%v)", err))
	}
	count = len(list)
	for _, doc := range sortedDocuments(docs) {
		if c.tree.Gone(doc) {
			continue
		}
		count++
		if len(list) < maxListed {
			list = append(list, "a version of "+c.tree.PathOfDocument(doc))
		}
	}
	return count, list
}

func sortedDocuments(docs map[ledger.DocID]bool) []ledger.DocID {
	return slices.SortedFunc(maps.Keys(docs), func(a, b ledger.DocID) int { return bytes.Compare(a[:], b[:]) })
}

// checkAndMend looks for all objects if that is due, and sends again what is damaged.
func (p *shipping) checkAndMend() error {
	r := p.to
	if p.checkDue(r) {
		clear(r.tried)
	}
	if p.asked {
		if err := p.spotCheck(); err != nil {
			return err
		}
	}
	if r.recheck || p.checkDue(r) {
		if err := p.survey(); err != nil {
			return err
		}
	}
	if r.verifying.Load() > 0 && !p.asked {
		return nil
	}
	thin := r.current().Damage.Thin > 0
	if thin {
		if r.current().Spared {
			p.tree.Log.Warn(p.title(r) + " has lost a copy of its journal or identity, which is sent again")
		}
		if err := p.mendIdentity(p.ctx, r); err != nil {
			return err
		}
		if err := p.mendExtents(); err != nil {
			return err
		}
	}
	sent, err := p.mendDocuments()
	if err != nil || !sent && !thin {
		return err
	}
	return p.survey()
}

// mendDocuments sends again the damaged documents that can be read elsewhere. Each
// is tried once, or a replica that damages all would be written to for ever.
func (p *shipping) mendDocuments() (tried bool, err error) {
	docs, err := p.damagedDocuments(p.to)
	if err != nil {
		return false, err
	}
	for _, doc := range sortedDocuments(docs) {
		if p.to.tried[doc] || p.tree.Gone(doc) {
			continue
		}
		tried = true
		if !p.stillDamaged(doc) { // another version has brought its chunks
			continue
		}
		p.tree.Log.Warn("the copy in "+p.title(p.to)+" is damaged, and is sent again", "path", p.tree.PathOfDocument(doc))
		err := p.copy(doc)
		if err == nil && len(p.next.Large.Copies) > 0 {
			err = p.send()
		}
		if err != nil {
			return tried, err
		}
	}
	if !tried {
		return false, nil
	}
	if err := p.send(); err != nil {
		return true, err
	}
	maps.Copy(p.to.tried, docs)
	if err := p.journal(); err != nil {
		return true, err
	}
	return true, p.setDamage(p.to, func(*damage) {})
}

func (p *shipping) stillDamaged(doc ledger.DocID) bool {
	copy, _ := p.ledger.Copy(p.to.id, doc)
	pieces, err := p.catalog(p.to).Pieces(copy)
	return err != nil || slices.ContainsFunc(pieces, p.to.current().Damage.Hits)
}
