package retention

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"maps"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// An erasure is the note of a purge, on its way to the attester.
type erasure struct {
	cancel context.CancelCauseFunc
	done   chan struct{}
}

// stop returns once the note has been given up, or turns out to be stored already.
func (e *erasure) stop() {
	if e != nil {
		e.cancel(errors.New("a rule has come to bind it meanwhile"))
		<-e.done
	}
}

// Purge notes in the history of a name for each that documents are purged, and
// then erases them. It leaves any that is live or bound, and returns the number
// of the others.
func (k *Keeper) Purge(ctx context.Context, docs map[ledger.DocID]ledger.Slot) (int, error) {
	erased, err := k.erase(ctx, docs, "", func(j *rules.Judge, doc ledger.DocID) bool { return j.MayErase(doc) == nil })
	return erased, errors.Join(err, k.rememberPurges())
}

func (k *Keeper) erase(ctx context.Context, docs map[ledger.DocID]ledger.Slot, why string, mayGo func(*rules.Judge, ledger.DocID) bool) (erased int, err error) {
	err = k.batcher.Exclusively(ctx, func() error {
		ctx, cancel := context.WithCancelCause(ctx)
		defer cancel(nil)
		e := &erasure{cancel, make(chan struct{})}
		defer close(e.done)
		k.erasure.Store(e)

		changes, bySchemes := map[ledger.DirID][]evidence.Change{}, map[rules.Scheme][]ledger.DirID{}
		defer k.tree.EndErasing()
		for doc := range k.tree.BeginErasing(docs, mayGo) {
			slot := docs[doc]
			if changes[slot.Dir] == nil {
				scheme := k.tree.Scheme(slot.Dir)
				bySchemes[scheme] = append(bySchemes[scheme], slot.Dir)
			}
			changes[slot.Dir] = append(changes[slot.Dir], evidence.Change{Op: evidence.Noted, Name: slot.Name, Ref: doc[:], Cause: ledger.CausePurged, Detail: why})
		}
		if err := k.ledger.Err(); err != nil {
			return err
		}
		for scheme, dirs := range bySchemes {
			if _, err := k.batcher.Note(ctx, scheme, dirs, changes); err != nil {
				return cmp.Or(context.Cause(ctx), err)
			}
			for _, dir := range dirs {
				erased += len(changes[dir])
			}
		}
		return nil
	})
	return erased, errors.Join(err, k.tree.Objects.Erase(slices.Collect(maps.Keys(docs))))
}

func (k *Keeper) rememberPurges() error {
	err := k.ledger.RememberPurges()
	if disk.Full(err) { // which must not keep anyone from making room
		k.tree.Log.Warn(err.Error())
		return nil
	}
	return err
}

// Resume finishes the purges that a crash may have cut short.
func (k *Keeper) Resume() error {
	err := k.tree.Objects.Erase(k.ledger.AllPurged())
	if errors.Is(err, objects.ErrNotSwept) { // the store has to open for that to be put right
		k.tree.Log.Warn(err.Error())
	} else if err != nil {
		return err
	}
	return k.rememberPurges()
}

// ConfirmClock fails unless the store's outside TSA, if it has one, shows the time
// that the home's clock does.
func (k *Keeper) ConfirmClock(ctx context.Context) error {
	if len(k.ledger.Settings().TSAs) == 0 {
		return nil
	}
	client, err := k.batcher.Client(rules.TSA)
	if err == nil {
		h := k.tree.Hash()
		digest := make([]byte, h.Size())
		_, _ = rand.Read(digest) // never fails
		_, err = client.Attest(ctx, h, digest)
	}
	if err != nil {
		return fmt.Errorf("nothing is erased by this machine's clock alone, and the TSA does not confirm it: %w", err)
	}
	return nil
}

// Returned gives the paths, in order, of the versions that were purged and are in
// the store again.
func (k *Keeper) Returned(ctx context.Context) ([]string, error) {
	return k.find(ctx, k.ledger.Returned)
}

// Undone is Returned without the files that were only found to have purged bytes.
func (k *Keeper) Undone(ctx context.Context) ([]string, error) {
	return k.find(ctx, func(doc *ledger.Document) bool { return k.ledger.Undone(doc.ID) })
}

func (k *Keeper) find(ctx context.Context, isBack func(*ledger.Document) bool) (paths []string, err error) {
	if !k.ledger.KnowsPurges() {
		return nil, nil
	}
	err = k.ledger.Documents(0, func(id ledger.DocID, _ journal.Position) error {
		doc, err := k.ledger.Document(id)
		if err != nil || !isBack(doc) { // an audit tells of lost evidence
			return ctx.Err()
		}
		if _, err := k.tree.Locate(id); !errors.Is(err, objects.ErrNoBytes) {
			paths = append(paths, k.PathOf(id))
		}
		return nil
	})
	slices.Sort(paths)
	return slices.Compact(paths), err
}

// PathOf returns the path to purge in order to erase a document.
func (k *Keeper) PathOf(doc ledger.DocID) string {
	if holders := k.tree.Holders(doc); len(holders) > 0 {
		return k.tree.Path(holders[0])
	}
	return k.tree.PathOfDocument(doc)
}
