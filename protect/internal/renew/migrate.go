package renew

import (
	"cmp"
	"context"
	"errors"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// MigrateFolders gives a directory and those below it a scheme, and returns the
// documents in their histories.
func (r *Renewer) MigrateFolders(ctx context.Context, top ledger.DirID, scheme rules.Scheme, out *Result) (docs []ledger.DocID, err error) {
	err = r.batcher.Exclusively(ctx, func() error {
		dirs := []ledger.DirID{top}
		changes := map[ledger.DirID][]evidence.Change{top: {rules.Note(rules.CauseScheme, scheme.String())}}
		for i := 0; i < len(dirs); i++ {
			for _, e := range r.ledger.Events(dirs[i]) {
				docs = append(docs, e.Doc)
				if _, seen := changes[e.Dir]; e.Kind != evidence.KindDirectory || seen {
					continue
				}
				if place, _ := r.ledger.Folder(e.Dir); place.Dir != dirs[i] {
					continue // it has moved out
				}
				dirs, changes[e.Dir] = append(dirs, e.Dir), nil
				if own := r.tree.Book()[ledger.Slot{Dir: e.Dir}].Scheme; own != (rules.Scheme{}) {
					next, detail := scheme, rules.Inherited
					if own.Signatures != r.tree.Scheme(dirs[i]).Signatures { // which is no matter of structure
						next.Signatures = own.Signatures
						detail = next.String()
					}
					changes[e.Dir] = []evidence.Change{rules.Note(rules.CauseScheme, detail)}
				}
			}
		}
		sent, err := r.batcher.Note(ctx, scheme, dirs, changes)
		out.add(sent...)
		out.Rehashed += len(dirs)
		return err
	})
	return docs, err
}

// Migrate converts those of docs that do not have a structure and attester yet.
// An empty structure is any but NAW, and an empty attester any.
func (r *Renewer) Migrate(ctx context.Context, docs []ledger.DocID, to evidence.Structure, by ledger.Attester, out *Result) error {
	leave := func(doc ledger.DocID, err error) { out.leave(r.tree.PathOfDocument(doc), err) }
	var list []conversion
	seen := map[ledger.DocID]bool{{}: true}
	for _, id := range r.ledger.WithGathered(docs) {
		if seen[id] {
			continue
		}
		seen[id] = true
		doc, err := r.ledger.Document(id)
		if errors.Is(err, ledger.ErrLost) {
			continue // there is nothing to carry over, and fsck tells
		} else if err != nil {
			leave(id, err)
			continue
		}
		c := conversion{id: id, to: cmp.Or(to, doc.Structure), by: cmp.Or(by, doc.Attester), sameHash: true}
		if to == "" && c.to == evidence.NAW {
			c.to = evidence.MTS
		}
		if c.to != doc.Structure || c.by != doc.Attester {
			list = append(list, c)
		}
	}
	down := new(outages)
	done, err := r.convertAll(ctx, list, out, down, leave)
	out.Hash, out.Rehashed = r.tree.Hash(), out.Rehashed+done
	return cmp.Or(err, down.err())
}
