// Package attest takes settled changes to the journal, one batch at a time.
//
// A batch picks the drafts that have settled, has their files synced, signs each
// new document and an element for each directory, and gets one attestation for
// all of it (batch.go). Only when that is in the journal are the drafts dropped,
// and only then is anything protected. If any step fails, the drafts stay and
// the batch is made again. Large files are synced and read beside the batches, so
// that they hold up no others (large.go).
//
// A [Request] is the part that renewals and notes share: what goes under one
// attestation. Requests are made one after another; see [Batcher.Exclusively].
package attest

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"log/slog"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/checkpoint"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/tree"
	"mopsfs/tsa"
)

// ErrPending is protect.ErrPending.
var ErrPending = errors.New("still pending")

// A Batcher makes a store's batches. It is safe for concurrent use, once its
// exported fields are set.
type Batcher struct {
	*Attesters
	Tree *tree.Tree
	// OwnSigner, unless nil, signs in place of the home's key.
	OwnSigner *evidence.Signer
	// Interval is how often Run attests a copy of a file in use; zero for never.
	Interval time.Duration
	// Wrap is given the new documents whose scheme asks for a notary's wrapper.
	// They are protected as they are, and stay so if it fails. It runs exclusively.
	Wrap func(context.Context, []ledger.DocID)
	// Describe may add to a batch what is stored with it and not attested.
	Describe func(context.Context, *ledger.Batch, []queue.Pick)
	// Prior returns the proof that has come with new bytes, if it holds for them, or nil.
	Prior func(context.Context, ledger.Slot, *drafts.Written) []byte
	// Met is told of each name that Adopt finds to be not attested.
	Met func(ledger.Slot)
	// Committed is told what each batch has put into the histories.
	Committed func(Outcome)

	log         *slog.Logger
	busy        chan struct{}                // holds a token while a request is being made
	lastSigned  atomic.Pointer[ledger.DirID] // a directory that our signer has added to
	background  *background
	checkpoints *checkpoint.Taker

	mu      sync.Mutex
	trouble trouble
}

// New returns a Batcher for a tree.
func New(t *tree.Tree, a *Attesters) *Batcher {
	return &Batcher{
		Attesters: a, Tree: t, log: t.Log, busy: make(chan struct{}, 1), background: newBackground(), checkpoints: checkpoint.New(t),
		Wrap: func(context.Context, []ledger.DocID) {}, Committed: func(Outcome) {},
		Prior: func(context.Context, ledger.Slot, *drafts.Written) []byte { return nil }, Met: func(ledger.Slot) {},
		Describe: func(context.Context, *ledger.Batch, []queue.Pick) {},
	}
}

// Home returns the home whose keys and clock are used.
func (a *Attesters) Home() *ca.Home { return a.home }

// Signer returns who signs under a hash. It refuses a certificate that may have run
// out by the attester's clock: what that signed could never be trusted.
func (b *Batcher) Signer(h crypto.Hash) (evidence.Signer, error) {
	if b.OwnSigner == nil {
		return b.home.Signer(h)
	}
	if err := b.SignerEnds(evidence.MaxSkew); err != nil {
		return evidence.Signer{}, err
	}
	return *b.OwnSigner, nil
}

// SignerEnds returns an error if a certificate of OwnSigner runs out within a time from now.
func (b *Batcher) SignerEnds(within time.Duration) error {
	if b.OwnSigner == nil {
		return nil
	}
	for _, c := range b.OwnSigner.Chain {
		if b.home.Now().Add(within).After(c.NotAfter) {
			return fmt.Errorf("the certificate of %q is valid only until %s, and signs nothing from then on: mount with a new --key",
				c.Subject.CommonName, c.NotAfter.UTC().Format(time.RFC3339))
		}
	}
	return nil
}

// LastSigned returns a directory whose last element this Batcher has signed, if any.
func (b *Batcher) LastSigned() *ledger.DirID { return b.lastSigned.Load() }

// Pause waits for the request under way, and keeps others off until resume is called.
func (b *Batcher) Pause(ctx context.Context) (resume func(), err error) {
	select {
	case b.busy <- struct{}{}:
		return func() { <-b.busy }, nil
	case <-ctx.Done():
		return nil, ctx.Err()
	}
}

// Exclusively runs work while nothing else is written to the journal.
func (b *Batcher) Exclusively(ctx context.Context, work func() error) error {
	if b.Tree.Disk.ReadOnly {
		return disk.ErrReadOnly
	}
	resume, err := b.Pause(ctx)
	if err != nil {
		return err
	}
	defer resume()
	if err := b.Tree.Refresh(false); err != nil {
		return err
	}
	if err := b.Tree.Certain(); err != nil {
		return err
	}
	return work()
}

// flush attests the closed drafts that have settled or are urgent, as one batch
// for each kind of attester. It returns the failure of one that has urgent ones.
func (b *Batcher) flush(ctx context.Context, urgent queue.Selection) error {
	var failed, others error
	err := b.Exclusively(ctx, func() error {
		for _, by := range b.Tree.Book().Attesters() {
			picks, hurried := b.Tree.Queue.Pick(by, urgent)
			err := newBatch(b.NewRequest(ctx, b.Tree.Hash(), by), picks).run()
			if hurried {
				failed = cmp.Or(failed, err)
			} else {
				others = cmp.Or(others, err)
			}
		}
		return nil
	})
	if ctx.Err() == nil {
		b.setTrouble(cmp.Or(err, failed, others))
	}
	return cmp.Or(err, failed)
}

// trouble is why batches are failing.
type trouble struct {
	err     error
	retryAt time.Time
	pause   time.Duration
}

func (b *Batcher) currentTrouble() trouble {
	b.mu.Lock()
	defer b.mu.Unlock()
	return b.trouble
}

// Trouble returns why batches are failing, if they are.
func (b *Batcher) Trouble() error { return b.currentTrouble().err }

func (b *Batcher) setTrouble(err error) {
	const longest = 5 * time.Second
	old, next := b.currentTrouble(), trouble{err: err}
	if err != nil {
		next.pause = min(max(2*old.pause, 250*time.Millisecond), longest)
		if retry, ok := errors.AsType[tsa.RetryError](err); ok {
			next.pause = max(retry.RetryAt.Sub(b.home.Now()), 50*time.Millisecond)
		}
		if len(b.Tree.Book()) > 0 {
			next.pause = min(next.pause, longest) // other directories may have other attesters
		}
		next.retryAt = time.Now().Add(next.pause)
	}
	switch {
	case err == nil && old.err != nil:
		b.log.Info("batches go through again")
		b.Tree.Disk.KeepReserve()
	case err != nil && old.err == nil:
		b.log.Warn("a batch failed, and its files stay pending", "reason", err.Error())
	}
	b.mu.Lock()
	defer b.mu.Unlock()
	b.trouble = next
	b.Tree.Queue.Stalled.Store(err != nil)
}

// Run attests drafts as they settle, until ctx ends. Failures are kept for
// Trouble, and tried again.
func (b *Batcher) Run(ctx context.Context) {
	tick := min(max(b.Tree.Settle/4, 10*time.Millisecond), 250*time.Millisecond)
	var recalled drafts.Cursor
	for ctx.Err() == nil {
		if b.Tree.Queue.Shelved() > 0 {
			_, _ = b.recall(queue.Selection{Top: b.Tree.Top(), Accept: isReady}, &recalled) // it has seen to any error
		}
		b.startCheckpoints()
		due, waiting, trouble := false, true, b.currentTrouble()
		if !time.Now().Before(trouble.retryAt) {
			due, waiting = b.Tree.Queue.Due()
		}
		if due || !waiting && trouble.err != nil {
			_ = b.flush(ctx, queue.Selection{}) // it is in Trouble
			waiting = true
		}
		var timer <-chan time.Time
		wake := b.Tree.Queue.Wake()
		if waiting {
			timer, wake = time.After(tick), nil
		}
		select {
		case <-ctx.Done():
		case <-wake:
		case <-timer:
		}
	}
}

// InParallel calls work for 0…n-1 on all cores, until ctx ends.
func InParallel(ctx context.Context, n int, work func(i int)) {
	var next atomic.Int64
	var wg sync.WaitGroup
	for range min(n, runtime.GOMAXPROCS(0)+1) { // one more, as some wait for the disk
		wg.Go(func() {
			for i := int(next.Add(1)) - 1; i < n && ctx.Err() == nil; i = int(next.Add(1)) - 1 {
				work(i)
			}
		})
	}
	wg.Wait()
}

// Sleep returns after d, or once ctx has ended.
func Sleep(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
