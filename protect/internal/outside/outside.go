// Package outside gets a store what only others can give it: independent dates,
// and the revocation data that goes with its newest attestations.
//
// Files are protected at once by the store's own TSA. Afterwards one request to an
// outside authority renews all attestations that are not independent yet, and no
// others, so a record grows by one. The network is used with no lock held that a
// save needs.
package outside

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/tsa"
)

// None is the choice of no authority.
const None = "none"

// A Dater gets one store its independent dates. It is safe for concurrent use.
type Dater struct {
	batcher *attest.Batcher
	ledger  *ledger.Ledger
	home    *ca.Home
	news    <-chan struct{}

	turn     chan struct{} // holds a token during a round, and guards the next three
	client   evidence.Attester
	dialedAs string
	lag      time.Duration // how far the last authority's clock was behind ours

	mu      sync.Mutex
	trouble error
}

// New returns a Dater, which contacts nobody yet. News tells of writes to the journal.
func New(b *attest.Batcher, news <-chan struct{}) *Dater {
	return &Dater{batcher: b, ledger: b.Tree.Ledger, home: b.Home(), news: news, turn: make(chan struct{}, 1)}
}

// Choice returns the store's outside authority, or "" if it has none.
func (d *Dater) Choice() string {
	if choice := d.ledger.Independent(); choice != None {
		return choice
	}
	return ""
}

// Choose records None, or what tsa.DialIndependent takes.
func (d *Dater) Choose(ctx context.Context, choice string) error {
	if choice != None {
		if _, err := tsa.DialIndependent(d.home, choice); err != nil {
			return err
		}
	}
	if choice == cmp.Or(d.Choice(), None) {
		return nil
	}
	d.setTrouble(nil)
	return d.batcher.Exclusively(ctx, func() error { return d.ledger.SetIndependent(choice) })
}

// Awaited says what a date that is not independent waits for, or "" if nothing.
func (d *Dater) Awaited() string {
	choice := d.Choice()
	if choice == "" {
		return ""
	}
	awaited := "waiting for a timestamp from " + choice
	if choice == tsa.Public {
		awaited = "waiting for a timestamp from a public authority"
	}
	d.mu.Lock()
	defer d.mu.Unlock()
	if d.trouble != nil {
		awaited += ": " + d.trouble.Error()
	}
	return awaited
}

func (d *Dater) setTrouble(err error) {
	d.mu.Lock()
	defer d.mu.Unlock()
	if err != nil && d.trouble == nil {
		d.batcher.Tree.Log.Warn("independent dates have to wait", "reason", err.Error())
	}
	d.trouble = err
}

// owed returns the TSA's attestations that end proofs and are not independent.
func (d *Dater) owed() ([]ledger.Stamp, error) {
	verifier, err := d.home.Verifier()
	if err != nil {
		return nil, err
	}
	var owed []ledger.Stamp
	now, independent := d.home.Now(), map[[8]byte]bool{}
	for _, s := range d.ledger.Unrenewed() {
		if s.Attester != rules.TSA || !d.home.Policy().HashUntil(s.Hash).After(now) || independent[s.Issuer] {
			continue
		}
		if _, judged := independent[s.Issuer]; !judged {
			attestation, _, err := d.ledger.Attestation(s.Batch)
			if errors.Is(err, ledger.ErrLost) { // fsck tells
				continue
			} else if err != nil {
				return nil, err
			}
			independent[s.Issuer] = !verifier.Attestation(attestation, now).IndependentSince.IsZero()
		}
		if !independent[s.Issuer] {
			owed = append(owed, s)
		}
	}
	return owed, d.ledger.Err()
}

// errTooSoon means that another round will do, once the clocks have moved on.
var errTooSoon = errors.New("the authority's clock has not passed the time of the latest attestation")

// Date has the chosen authority cover all that is attested by now, with one request
// for each hash in use. It returns how many attestations it covered. Without a
// choice it does nothing.
func (d *Dater) Date(ctx context.Context) (covered int, err error) {
	select {
	case d.turn <- struct{}{}:
		defer func() { <-d.turn }()
	case <-ctx.Done():
		return 0, ctx.Err()
	}
	if d.Choice() == "" {
		return 0, nil
	}
	owed, err := d.owed()
	byHash := map[crypto.Hash][]ledger.Stamp{}
	for _, s := range owed {
		byHash[s.Hash] = append(byHash[s.Hash], s)
	}
	for h, stamps := range byHash {
		n, coverErr := d.cover(ctx, h, stamps)
		covered, err = covered+n, cmp.Or(err, coverErr)
	}
	if ctx.Err() == nil {
		d.setTrouble(err)
	}
	return covered, err
}

// dial returns the client, which is made anew when the choice or the home's list changes.
func (d *Dater) dial() (evidence.Attester, error) {
	authorities, err := d.home.Authorities()
	if err != nil {
		return nil, err
	}
	choice := d.Choice()
	if as := fmt.Sprint(choice, authorities); as != d.dialedAs {
		client, err := tsa.DialIndependent(d.home, choice)
		if err != nil {
			return nil, err
		}
		d.client, d.dialedAs = client, as
	}
	return d.client, nil
}

// A renewal is an attestation with what is to be covered along with it.
type renewal struct {
	batch       ledger.BatchID
	attestation evidence.Attestation
	data        evidence.VerificationData
}

// ripe returns the attestations that the authority's next one should be later
// than, by whole seconds. It waits a moment for those that are just made.
func (d *Dater) ripe(ctx context.Context, stamps []ledger.Stamp) []ledger.Stamp {
	const moment = 2 * time.Second
	left := func(s ledger.Stamp) time.Duration {
		return d.ledger.Time(s.Batch).Add(time.Second + d.lag).Sub(d.home.Now())
	}
	var wait time.Duration
	for _, s := range stamps {
		if left := left(s); left <= moment {
			wait = max(wait, left)
		}
	}
	attest.Sleep(ctx, wait)
	return slices.DeleteFunc(slices.Clone(stamps), func(s ledger.Stamp) bool { return left(s) > 0 })
}

// prepare reads the attestations and gathers for them. Revocation data on their
// signers and attesters that this renewal lacks, the proofs lack for good.
func (d *Dater) prepare(ctx context.Context, h crypto.Hash, stamps []ledger.Stamp) ([]renewal, error) {
	_ = d.gatherFor(ctx, stamps) // the date matters more, and verdicts say "unknown"
	var renewals []renewal
	request := d.batcher.NewRequest(ctx, h, rules.TSA)
	for _, s := range stamps {
		r := renewal{batch: s.Batch}
		var err error
		r.attestation, _, err = d.ledger.Attestation(s.Batch)
		if err == nil {
			r.data, err = request.VerificationData(s.Batch)
		}
		if err == nil {
			renewals = append(renewals, r)
		} else if !errors.Is(err, ledger.ErrLost) {
			return nil, err
		}
	}
	return renewals, nil
}

func (d *Dater) request(ctx context.Context, h crypto.Hash, renewals []renewal) (*attest.Request, error) {
	request := d.batcher.NewRequest(ctx, h, rules.TSA)
	for _, r := range renewals {
		if err := request.AddRenewal(r.batch, r.attestation, r.data); err != nil {
			return nil, err
		}
	}
	return request, nil
}

// cover renews stamps by the authority. The batch is put together twice: for its
// root, and again for its place in the journal, where saves have gone on meanwhile.
func (d *Dater) cover(ctx context.Context, h crypto.Hash, stamps []ledger.Stamp) (covered int, err error) {
	client, err := d.dial()
	if err != nil {
		return 0, err
	}
	ripe := d.ripe(ctx, stamps)
	if len(ripe) == 0 {
		return 0, errTooSoon
	}
	renewals, err := d.prepare(ctx, h, ripe)
	if err != nil || len(renewals) == 0 {
		return 0, err
	}
	asked, err := d.request(ctx, h, renewals)
	if err != nil {
		return 0, err
	}
	askedAt := d.home.Now()
	attestation, err := client.Attest(ctx, h, asked.Root())
	if err != nil {
		return 0, err
	}
	stamp, err := attestation.Stamp()
	if err != nil {
		return 0, err
	}
	d.lag = max(askedAt.Truncate(time.Second).Sub(stamp.Time.Truncate(time.Second)), 0)
	if stamp.Time.Unix() <= asked.LatestCovered().Unix() {
		return 0, errTooSoon
	}
	if err := d.batcher.Exclusively(ctx, func() error { return d.store(ctx, h, renewals, attestation) }); err != nil {
		return 0, err
	}
	if len(ripe) < len(stamps) {
		err = errTooSoon
	}
	return len(renewals), err
}

func (d *Dater) store(ctx context.Context, h crypto.Hash, renewals []renewal, attestation evidence.Attestation) error {
	unrenewed := map[ledger.BatchID]bool{}
	for _, s := range d.ledger.Unrenewed() {
		unrenewed[s.Batch] = true
	}
	if slices.ContainsFunc(renewals, func(r renewal) bool { return !unrenewed[r.batch] }) {
		return errors.New("a renewal came between the request and its answer")
	}
	request, err := d.request(ctx, h, renewals)
	if err != nil {
		return err
	}
	return request.Store(attestation)
}

// Run dates what is new and gathers revocation data, until ctx ends.
func (d *Dater) Run(ctx context.Context) {
	const (
		regather = 10 * time.Minute // the home asks a server at most hourly
		// publicPause lets a stream of saves share requests to services that are free.
		publicPause = 15 * time.Second
	)
	var gathered time.Time
	for backoff := time.Second; ctx.Err() == nil; {
		covered, err := d.Date(ctx)
		if covered > 0 || time.Since(gathered) >= time.Minute {
			_ = d.Gather(ctx) // verdicts say "unknown" until it succeeds
			if d.ledger.Last() != 0 {
				gathered = time.Now()
			}
		}
		pause := time.Second
		if covered > 0 && d.Choice() == tsa.Public {
			pause = publicPause
		}
		if err != nil {
			// The client knows each authority's back-off and budget, and keeps to them.
			attest.Sleep(ctx, max(pause, backoff))
			backoff = min(2*backoff, publicPause)
			continue
		}
		backoff = time.Second
		attest.Sleep(ctx, pause)
		select {
		case <-ctx.Done():
		case <-d.news:
		case <-time.After(regather):
		}
	}
}
