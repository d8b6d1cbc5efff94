package retention

import (
	"context"
	"maps"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
)

// ThinnedOut is the detail of the note for a version that thinning has purged.
const ThinnedOut = "thinned out"

// Thin purges the versions that Spare returns, and counts them.
func (k *Keeper) Thin(ctx context.Context) (int, error) {
	docs, err := k.Spare(ctx)
	if err != nil || len(docs) == 0 {
		return 0, err
	}
	// A TSA confirms the clock by attesting the note. Another attester may run on it.
	if len(k.tree.Book().Attesters()) > 1 {
		if err := k.ConfirmClock(ctx); err != nil {
			return 0, err
		}
	}
	return k.erase(ctx, docs, ThinnedOut, (*rules.Judge).MayThin)
}

// Spare returns the versions that thinning would purge now, each with a name that
// it has had. It changes nothing, and works on a store that is open read-only.
func (k *Keeper) Spare(ctx context.Context) (map[ledger.DocID]ledger.Slot, error) {
	return k.spare(ctx, func(book rules.Book) rules.Book { return book })
}

// SpareIf is Spare as it would be if a directory had a rule.
func (k *Keeper) SpareIf(ctx context.Context, dir ledger.DirID, rule rules.Thinning) (map[ledger.DocID]ledger.Slot, error) {
	return k.spare(ctx, func(book rules.Book) rules.Book {
		supposed, on := rules.Book{}, ledger.Slot{Dir: dir}
		maps.Copy(supposed, book)
		set := book[on]
		set.Thin = &rule
		supposed[on] = set
		return supposed
	})
}

// spare goes by what suppose makes of the rules in force.
func (k *Keeper) spare(ctx context.Context, suppose func(rules.Book) rules.Book) (map[ledger.DocID]ledger.Slot, error) {
	book := suppose(k.tree.Book())
	if !book.Thins() || k.ledger.Findings().Whole != "" {
		return nil, nil
	}
	spare := map[ledger.DocID]ledger.Slot{}
	for _, dir := range k.ledger.Folders() {
		above, _ := k.tree.Ancestors(dir)
		set := book.At(ledger.Slot{Dir: dir}, above)
		if !set.Thins() {
			continue
		}
		versions := map[string][]ledger.DocID{}
		ledger.Versions(k.ledger.Events(dir), func(e ledger.Event, number int) {
			if number > 0 && e.Kind == evidence.KindFile {
				versions[e.Name] = append(versions[e.Name], e.Doc)
			}
		})
		for name, docs := range versions {
			if len(docs) > set.Thin.Keep && ctx.Err() == nil {
				k.addSpare(spare, suppose, ledger.Slot{Dir: dir, Name: name}, docs[:len(docs)-set.Thin.Keep])
			}
		}
	}
	if err := ctx.Err(); err != nil {
		return nil, err
	}
	return spare, k.ledger.Err()
}

// addSpare adds those of a name's older versions that may go.
func (k *Keeper) addSpare(spare map[ledger.DocID]ledger.Slot, suppose func(rules.Book) rules.Book, slot ledger.Slot, older []ledger.DocID) {
	var mayGo []ledger.DocID
	k.tree.Ask(func(j *rules.Judge) {
		j.Book = suppose(j.Book)
		for _, doc := range older {
			if !k.ledger.Purged(doc) && j.MayThin(doc) {
				mayGo = append(mayGo, doc)
			}
		}
	})
	for _, doc := range mayGo {
		if len(k.tree.Holders(doc)) == 0 {
			spare[doc] = slot
		}
	}
}
