// Package retention carries out what package rules decides: it makes holds and
// retention bind, and erases the versions that may go.
//
// A hold or a retention takes two steps. [Keeper.Bind] writes it down in the home,
// from which moment it binds. [Keeper.Attest] later puts it in the directory's
// history. So no attester is needed to keep something, and one always is to let
// something go: a release or an erasure counts only once it is attested.
package retention

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
)

// A Keeper looks after one store's rules. It is safe for concurrent use.
type Keeper struct {
	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger

	binding sync.Mutex    // makes checking a new rule and adding it one step
	failed  chan struct{} // holds a token when a rule could not be attested
	erasure atomic.Pointer[erasure]
}

// New returns the Keeper of a store.
func New(b *attest.Batcher) *Keeper {
	return &Keeper{batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, failed: make(chan struct{}, 1)}
}

// ErrNotStored is wrapped by the error of a rule that binds only until the
// process ends, unless it is attested by then.
var ErrNotStored = errors.New("it binds only until mopsfs stops")

// Bind makes a hold or a retention bind, without waiting for any attester. It is
// on a directory, whose slot has an empty name, or for a hold on a name.
func (k *Keeper) Bind(on ledger.Slot, cause evidence.Cause, detail string, by ledger.Users) error {
	if k.tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	k.binding.Lock()
	defer k.binding.Unlock()
	if cause == rules.CauseRetain {
		period, _ := rules.ParsePeriod(detail)
		all, own := k.tree.Rules(on)
		for _, old := range []rules.Period{own.Retain, all.Retain} {
			if period.IsZero() || period.Shorter(old) {
				return fmt.Errorf("a period can only grow, and here it is %v", old)
			}
		}
	}
	err := k.ledger.AddPending(ledger.Rule{Dir: on.Dir[:], Name: []byte(on.Name), Cause: cause, Detail: []byte(detail), User: by})
	if erasing := k.tree.Bind(k.nameOf(on), cause); erasing {
		k.erasure.Load().stop()
	}
	if err := errors.Join(err, k.ledger.Err()); err != nil {
		return fmt.Errorf("%w: %w", ErrNotStored, err)
	}
	return nil
}

// nameOf returns the name of what a rule is on.
func (k *Keeper) nameOf(on ledger.Slot) ledger.Slot {
	if on.Name == "" {
		return k.tree.SlotOf(on.Dir)
	}
	return on
}

// Attest puts into the histories the pending rules at or below top, each after
// the files that it binds. One whose directory has no history to add to stays
// pending, as when an older copy of the store lacks that directory.
func (k *Keeper) Attest(ctx context.Context, top ledger.Slot, o attest.Options) error {
	for _, r := range k.ledger.PendingRules() {
		name := k.nameOf(r.Slot())
		above, rooted := k.tree.Ancestors(r.Slot().Dir)
		if !rooted || top.Name != "" && name != top && !slices.Contains(above, top) || k.ledger.Findings().Whole != "" {
			continue
		}
		if err := k.attest(ctx, name, r, o); err != nil {
			select {
			case k.failed <- struct{}{}:
			default:
			}
			return err
		}
	}
	return nil
}

func (k *Keeper) attest(ctx context.Context, name ledger.Slot, r ledger.Rule, o attest.Options) error {
	err := k.batcher.Adopt(ctx, name, &o)
	if !errors.Is(err, attest.ErrPending) {
		_, err = k.batcher.Attest(ctx, name, o)
	}
	// A file that cannot be read holds up no rule, but a directory must have its history.
	if errors.Is(err, attest.ErrPending) || ctx.Err() != nil || k.ledger.Head(r.Slot().Dir).Length == 0 {
		return cmp.Or(err, ctx.Err(), k.ledger.Err())
	}
	return o.Persist(ctx, func() error { return k.batcher.Exclusively(ctx, func() error { return k.note(ctx, r) }) })
}

// note is called exclusively.
func (k *Keeper) note(ctx context.Context, r ledger.Rule) error {
	if !slices.ContainsFunc(k.ledger.PendingRules(), r.Equal) {
		return nil // someone else has got to it first
	}
	defer k.tree.LoadRules()
	if on := r.Slot(); rules.NewBook(k.ledger.Rules()).Admits(r) {
		note := rules.Note(r.Cause, string(r.Detail))
		note.Name = on.Name
		err := k.batcher.NoteOne(ledger.WithUser(ctx, r.User), k.tree.Scheme(on.Dir), on.Dir, note)
		if errors.Is(err, ledger.ErrLost) {
			return nil // until the damage is accepted
		} else if err != nil {
			return err
		}
	}
	if err := k.ledger.DropPending(r); err != nil {
		k.tree.Log.Warn(err.Error()) // at worst it is noted twice
	}
	return nil
}

// Run attests the rules that are left pending, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	for {
		_ = k.Attest(ctx, k.tree.Top(), attest.Options{}) // a failure leaves a token
		select {
		case <-ctx.Done():
			return
		case <-k.failed:
			attest.Sleep(ctx, 3*time.Second)
		}
	}
}

// AcceptJournal takes the journal as it is for the true one, but for the holds,
// retention and thinning that it would lift. Those become pending again.
func (k *Keeper) AcceptJournal() error {
	defer k.tree.LoadRules()
	lost := rules.NewBook(k.ledger.JournalRules()).Weakens(k.ledger.Rules())
	if err := k.ledger.Err(); err != nil {
		return err
	}
	return k.ledger.Accept(lost...)
}
