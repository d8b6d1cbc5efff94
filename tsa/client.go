package tsa

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net"
	"strings"
	"sync"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
)

// An authority that fails is left alone for a time that doubles with each
// failure in a row.
const (
	firstBackoff = time.Second
	maxBackoff   = time.Minute
)

// A RetryError says that no authority gave a timestamp. Attest returns it as a
// value: errors.AsType[tsa.RetryError](err) finds it.
type RetryError struct {
	// RetryAt is when, by the home's clock, the first of them may be asked again.
	RetryAt time.Time

	failures []error
}

// Error says on one line which authority failed how.
func (e RetryError) Error() string {
	messages := make([]string, len(e.failures))
	for i, err := range e.failures {
		messages[i] = err.Error()
	}
	return strings.Join(messages, "; ")
}

// Unwrap returns one error for each authority, in order.
func (e RetryError) Unwrap() []error { return e.failures }

// Dial returns an attester that asks the authorities at urls, in that order,
// until one gives a good timestamp. It uses what [Remember] kept for each, and
// no network until Attest. The embedded TSA is asked only if [LocalName] is
// among them.
//
// A timestamp is good if it is intact, is for the hash, nonce and policy that
// were asked for, is dated within [evidence.MaxSkew] of the home's clock, and
// would verify if its root were trusted. The root need not be trusted yet. The
// home is told of each good one, for [ca.Home.OfferForTime].
func Dial(h *ca.Home, urls []string) (evidence.Attester, error) {
	if len(urls) == 0 {
		return nil, errors.New("no TSA is given")
	}
	var f failover
	for _, address := range urls {
		a, err := dial(h, address)
		if err != nil {
			return nil, err
		}
		f = append(f, a)
	}
	return &f, nil
}

func dial(h *ca.Home, address string) (*authority, error) {
	if address == LocalName {
		return &authority{kind: "TSA", home: h, attester: Local(h), endpoint: Endpoint{Budget: Unlimited}}, nil
	}
	endpoint, err := recall(h, address)
	if err != nil {
		return nil, err
	}
	attester, err := newRemote(h, endpoint)
	if err != nil {
		return nil, err
	}
	return &authority{kind: "TSA", home: h, attester: attester, endpoint: endpoint}, nil
}

type failover []*authority

func (f *failover) Attest(ctx context.Context, h crypto.Hash, digest []byte) (evidence.Attestation, error) {
	if err := checkImprint(h, digest); err != nil {
		return nil, err
	}
	var retry RetryError
	for _, a := range *f {
		if err := ctx.Err(); err != nil {
			return nil, err
		}
		token, at, err := a.try(ctx, h, digest)
		if err == nil {
			return token, nil
		}
		if a.endpoint.URL != "" {
			err = fmt.Errorf("%s %s: %w", a.kind, a.endpoint.URL, err)
		}
		if ctx.Err() != nil {
			return nil, err
		}
		if retry.failures = append(retry.failures, err); retry.RetryAt.IsZero() || at.Before(retry.RetryAt) {
			retry.RetryAt = at
		}
	}
	return nil, retry
}

// An authority is an attester with its budget and its back-off.
type authority struct {
	kind     string // what to call it in a message
	home     *ca.Home
	attester evidence.Attester
	endpoint Endpoint
	// independent is set if only a timestamp with an independent date will do.
	independent bool

	mu       sync.Mutex
	backoff  time.Duration // zero unless the last request failed
	failedAt time.Time
	failure  error
}

// try returns a timestamp, or when to try again and why.
func (a *authority) try(ctx context.Context, h crypto.Hash, digest []byte) (evidence.Attestation, time.Time, error) {
	now := a.home.Now()
	a.mu.Lock()
	failedAt, retryAt, failure := a.failedAt, a.failedAt.Add(a.backoff), a.failure
	a.mu.Unlock()
	if failure != nil && now.Before(retryAt) && !now.Before(failedAt) {
		return nil, retryAt, failure
	}

	if until := a.endpoint.retryAfter(a.home, now); !until.IsZero() {
		return nil, until, fmt.Errorf("it has asked to be left alone until %s", until.UTC().Format(time.RFC3339))
	}
	wait, err := a.endpoint.spend(a.home, now)
	if err == nil && !wait.IsZero() {
		b := a.endpoint.budget()
		err = fmt.Errorf("the budget of %d requests in %v is used up until %s", b.Requests, b.Per, wait.UTC().Format(time.RFC3339))
		if failure != nil {
			err = fmt.Errorf("%w, and then %w", failure, err)
		}
		return nil, wait, err
	}
	var token evidence.Attestation
	if err == nil {
		token, err = a.attester.Attest(ctx, h, digest)
	}
	if err == nil && a.endpoint.URL != "" {
		err = a.home.Attested(a.endpoint.URL, token)
	}
	if err == nil && a.independent {
		token, err = independently(ctx, a.home, token)
	}
	if op, ok := errors.AsType[*net.OpError](err); ok && (op.Op == "dial" || op.Op == "proxyconnect") {
		_ = a.endpoint.refund(a.home, now) // at worst the request stays counted
	}

	a.mu.Lock()
	defer a.mu.Unlock()
	if err == nil {
		a.backoff, a.failure = 0, nil
	} else if ctx.Err() == nil {
		a.backoff, a.failedAt, a.failure = min(max(2*a.backoff, firstBackoff), maxBackoff), a.home.Now(), err
	}
	return token, a.failedAt.Add(a.backoff), err
}
