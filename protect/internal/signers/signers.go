// Package signers keeps a document's own signatures provable, in the directories
// whose scheme asks for it.
//
// Once a document is protected as bytes, its signatures are read, and revocation data
// is fetched for those signers who lead to a trusted root (round.go). That data is
// attested as a document without a name (store.go), so that it is renewed, copied,
// checked and purged as any version is. No verdict is kept: each status works it out
// again (status.go).
//
// Parsing and the network are used with no lock held that a save needs. What is left
// to do follows from the journal, so a restart loses nothing.
package signers

import (
	"context"
	"sync"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/cache"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// A Gatherer does that for one store. It is safe for concurrent use.
type Gatherer struct {
	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger
	home    *ca.Home
	read    evidence.DocumentReader

	readings cache.Cache[ledger.DocID, reading]
	reader   chan struct{} // holds a token while a document is in memory
	turn     chan struct{} // holds a token during a round
	wake     chan struct{}

	mu       sync.Mutex
	surveyed bool                  // all directories have been looked through
	arrived  []attest.Arrival      // since then
	waiting  map[ledger.DocID]wait // what a round has not finished
}

// A wait is why a document is not finished.
type wait struct {
	trouble error              // of a server, the attester or the disk, if any
	trust   *evidence.Verifier // under which a signer was unknown, if one was
}

// New returns a Gatherer, which contacts nobody yet.
func New(b *attest.Batcher, read evidence.DocumentReader) *Gatherer {
	g := &Gatherer{
		batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, home: b.Home(), read: read, waiting: map[ledger.DocID]wait{},
		reader: make(chan struct{}, 1), turn: make(chan struct{}, 1), wake: make(chan struct{}, 1),
	}
	g.readings.Limit = 32 << 20
	return g
}

// Forget drops the signatures that were read.
func (g *Gatherer) Forget() { g.readings.Clear() }

// Committed is told of each batch.
func (g *Gatherer) Committed(o attest.Outcome) {
	if len(o.Arrivals) == 0 {
		return
	}
	g.mu.Lock()
	g.arrived = append(g.arrived, o.Arrivals...)
	tooMany := len(g.arrived) > 4*tree.BatchLimit
	g.mu.Unlock()
	if tooMany {
		g.Survey()
	}
	g.raise()
}

// Survey has the next round look through all directories, as after a change of scheme.
func (g *Gatherer) Survey() {
	g.mu.Lock()
	g.surveyed, g.arrived = false, nil
	g.mu.Unlock()
	g.raise()
}

func (g *Gatherer) raise() {
	select {
	case g.wake <- struct{}{}:
	default:
	}
}

// Run gathers for documents as they are protected, until ctx ends. What fails is tried
// again after a pause that grows to an hour, and holds up no new document.
func (g *Gatherer) Run(ctx context.Context) {
	const (
		firstPause = 2 * time.Second
		lookEvery  = time.Minute // for a change of trust
	)
	pause, retryAt := firstPause, time.Now()
	for ctx.Err() == nil {
		retry := !time.Now().Before(retryAt)
		err := g.gather(ctx, retry)
		switch {
		case err != nil && ctx.Err() == nil:
			if pause == firstPause {
				g.tree.Log.Warn("signers' revocation data has to wait", "reason", err.Error())
			}
			if retry {
				retryAt, pause = time.Now().Add(pause), min(2*pause, time.Hour)
			}
		case retry:
			pause = firstPause
		}
		var timer <-chan time.Time
		if left := time.Until(retryAt); left > 0 {
			timer = time.After(min(left, lookEvery))
		} else if err != nil || g.anyWaiting() {
			timer = time.After(lookEvery)
		}
		select {
		case <-ctx.Done():
		case <-g.wake:
		case <-timer:
		}
	}
}

func (g *Gatherer) anyWaiting() bool {
	g.mu.Lock()
	defer g.mu.Unlock()
	return len(g.waiting) > 0
}

func (g *Gatherer) asks(dir ledger.DirID) bool { return g.tree.Scheme(dir).Signatures }

// due returns the documents for a round. With retry, that includes those that have failed.
func (g *Gatherer) due(verifier *evidence.Verifier, retry bool) []ledger.DocID {
	l := listing{Gatherer: g, seen: map[ledger.DocID]bool{}, entered: map[ledger.DirID]bool{}}
	g.mu.Lock()
	arrived, surveyed := g.arrived, g.surveyed
	g.arrived, g.surveyed = nil, true
	if !surveyed {
		clear(g.waiting) // their directories may ask no longer
	}
	var again []ledger.DocID
	for doc, w := range g.waiting {
		l.seen[doc] = true
		if w.trouble != nil && retry || w.trust != nil && w.trust != verifier {
			again = append(again, doc)
		}
	}
	g.mu.Unlock()
	if !surveyed {
		for on := range g.tree.Book() {
			l.directory(on.Dir)
		}
	}
	for _, a := range arrived {
		if a.Kind == evidence.KindDirectory {
			l.directory(a.Dir)
		} else if g.asks(a.In) {
			l.add(a.Doc)
		}
	}
	return append(l.docs, again...)
}

// A listing collects unfinished documents, each once.
type listing struct {
	*Gatherer
	docs    []ledger.DocID
	seen    map[ledger.DocID]bool
	entered map[ledger.DirID]bool
}

func (l *listing) add(doc ledger.DocID) {
	if !doc.IsZero() && !l.seen[doc] && !l.ledger.Gathering(doc).Done && !l.ledger.Purged(doc) {
		l.seen[doc], l.docs = true, append(l.docs, doc)
	}
}

// directory adds the versions that a directory and those below it have held, as far
// as they ask. It reads the history of no directory that does not.
func (l *listing) directory(top ledger.DirID) {
	for dirs := []ledger.DirID{top}; len(dirs) > 0; dirs = dirs[1:] {
		dir := dirs[0]
		if l.entered[dir] || !l.asks(dir) {
			continue
		}
		l.entered[dir] = true
		for _, e := range l.ledger.Events(dir) {
			if e.Kind == evidence.KindDirectory {
				dirs = append(dirs, e.Dir)
			} else {
				l.add(e.Doc)
			}
		}
	}
}
