package remote

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/http"
	"strconv"
	"time"

	"github.com/cenkalti/backoff/v5"
)

// longestQuiet is the most of a Retry-After that is heeded.
const longestQuiet = 15 * time.Minute

// call tries a request, each time under a watch, until it works or is hopeless.
func (b *s3) call(ctx context.Context, request func(context.Context) error) error {
	return b.retry(ctx, func() error {
		w := newWatch(ctx, b.patience)
		defer w.end()
		return w.explain(request(watched(w)))
	})
}

func (b *s3) retry(ctx context.Context, try func() error) error {
	if err := b.keepQuiet(ctx); err != nil {
		return err
	}
	pauses := &backoff.ExponentialBackOff{InitialInterval: b.pause, MaxInterval: 25 * b.pause, Multiplier: 2, RandomizationFactor: 0.5}
	tries := 0
	_, err := backoff.Retry(ctx, func() (none struct{}, err error) {
		err = try()
		tries++
		if answer(err).Code == "ExpiredToken" {
			b.keys.Expire()
		}
		switch quiet := b.quiet(); {
		case err == nil:
			return none, nil
		case tries >= triesFor(err):
			return none, backoff.Permanent(err)
		case quiet > b.patience:
			return none, backoff.Permanent(errBusy(quiet))
		case quiet > 0:
			return none, &backoff.RetryAfterError{Duration: quiet}
		}
		return none, err
	}, backoff.WithBackOff(pauses), backoff.WithMaxElapsedTime(0))
	return err
}

// triesFor returns how often a request that fails with err is tried in all.
func triesFor(err error) int {
	const busy, brokenConnection, noService, refused = 10, 4, 2, 1
	a := answer(err)
	switch a.Code {
	case "SlowDown", "InternalError", "RequestTimeout", "ConditionalRequestConflict", "OperationAborted":
		return busy
	case "BadDigest", "IncompleteBody":
		return brokenConnection
	case "ExpiredToken", "AuthorizationHeaderMalformed": // the next has new keys, or the right region
		return 2
	}
	network, _ := errors.AsType[*net.OpError](err)
	switch {
	case errors.Is(err, ErrExists), errors.Is(err, errCredentials), unsupported(err):
		return refused
	case a.StatusCode >= 500, a.StatusCode == http.StatusTooManyRequests, a.StatusCode == http.StatusRequestTimeout:
		return busy
	case a.StatusCode != 0:
		return refused
	case errors.Is(err, ErrStalled), network != nil && network.Op == "dial":
		return noService
	}
	return brokenConnection
}

// quiet returns for how much longer the service wants no requests.
func (b *s3) quiet() time.Duration {
	b.mu.Lock()
	defer b.mu.Unlock()
	return time.Until(b.quietUntil)
}

func errBusy(quiet time.Duration) error {
	return fmt.Errorf("the service is busy, and wants no requests for %v", quiet.Round(time.Second))
}

// keepQuiet heeds a Retry-After that another call was given.
func (b *s3) keepQuiet(ctx context.Context) error {
	switch quiet := b.quiet(); {
	case quiet > b.patience:
		return errBusy(quiet)
	case quiet > 0:
		select {
		case <-time.After(quiet):
		case <-ctx.Done():
		}
	}
	return context.Cause(ctx)
}

// retryAfter reads the header of that name: seconds, or a date by the service's clock.
func retryAfter(header http.Header) time.Duration {
	value := header.Get("Retry-After")
	if seconds, err := strconv.ParseUint(value, 10, 32); err == nil {
		return time.Duration(seconds) * time.Second
	}
	then, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	if now, err := http.ParseTime(header.Get("Date")); err == nil {
		return then.Sub(now)
	}
	return time.Until(then)
}

type watchKey struct{}

// watched returns a context for requests that report their progress to w.
func watched(w *watch) context.Context { return context.WithValue(w.ctx, watchKey{}, w) }

// A transport sees what the S3 client hides: bytes that move, and Retry-After.
type transport struct {
	base   http.RoundTripper
	bucket *s3
}

func (t transport) RoundTrip(request *http.Request) (*http.Response, error) {
	w, ok := request.Context().Value(watchKey{}).(*watch)
	if !ok {
		return t.base.RoundTrip(request)
	}
	if request.Body != nil && request.Body != http.NoBody {
		const socketBuffer = 2 << 20
		request = request.Clone(request.Context())
		request.Body = &metered{ReadCloser: request.Body, report: func(total int64) { w.draining(min(total, socketBuffer)) }}
	}
	response, err := t.base.RoundTrip(request)
	if err != nil {
		return nil, err
	}
	w.moved()
	response.Body = &metered{ReadCloser: response.Body, report: func(int64) { w.moved() }}
	if wait := retryAfter(response.Header); wait > 0 && response.StatusCode >= 400 {
		t.bucket.mu.Lock()
		defer t.bucket.mu.Unlock()
		t.bucket.quietUntil = time.Now().Add(min(wait, longestQuiet))
	}
	return response, nil
}

// A metered body reports how much of it has been read.
type metered struct {
	io.ReadCloser
	total  int64
	report func(total int64)
}

func (m *metered) Read(p []byte) (int, error) {
	n, err := m.ReadCloser.Read(p)
	if n > 0 {
		m.total += int64(n)
		m.report(m.total)
	}
	return n, err
}
