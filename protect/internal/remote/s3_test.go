package remote_test

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/remote/s3mock"
	parts "mopsfs/protect/internal/testparts"
)

type faults = func(*http.Request) s3mock.Fault

var locked = s3mock.Habits{Versioned: true, Lock: true}

func with(h s3mock.Habits, f faults) s3mock.Habits {
	h.Fault = f
	return h
}

func mocked(t *testing.T, h s3mock.Habits) (remote.Bucket, *s3mock.Server) {
	service := s3mock.Start(t, h)
	return open(t, "s3://bucket/prefix", service.URL, time.Minute), service
}

// when gives the fault to the first n requests that match, or to all if n is negative.
func when(match func(*http.Request) bool, n int, f s3mock.Fault) faults {
	return func(r *http.Request) s3mock.Fault {
		if n == 0 || !match(r) {
			return s3mock.Fault{}
		}
		n--
		return f
	}
}

func method(name string) func(*http.Request) bool {
	return func(r *http.Request) bool { return r.Method == name }
}

func query(word string) func(*http.Request) bool {
	return func(r *http.Request) bool { return strings.Contains(r.URL.RawQuery, word) }
}

func refusing(word string, status int) faults {
	return when(query(word), -1, s3mock.Fault{Status: status})
}

// firstOfEach gives the fault to every request the first time that it is made.
func firstOfEach(f s3mock.Fault) faults {
	seen := map[string]bool{}
	return when(func(r *http.Request) bool {
		request := r.Method + r.URL.String() + r.Header.Get("If-None-Match")
		first := !seen[request]
		seen[request] = true
		return first
	}, -1, f)
}

func TestRetryAfterIsHeeded(t *testing.T) {
	t.Parallel()
	b, service := mocked(t, s3mock.Habits{Fault: when(method("PUT"), 1, s3mock.Fault{Status: 429, RetryAfter: "1"})})
	start := time.Now()
	parts.Must(t, put(t, b, "a", "text"))
	parts.Equal(t, "it waited", time.Since(start) >= time.Second, true)

	// A wait that is too long for one call holds for the next too.
	var requests atomic.Int32
	service.SetFault(func(*http.Request) s3mock.Fault {
		requests.Add(1)
		return s3mock.Fault{Status: 503, RetryAfter: time.Now().Add(10 * time.Minute).UTC().Format(http.TimeFormat)}
	})
	parts.Says(t, put(t, b, "b", "text"), "wants no requests")
	parts.Says(t, b.Erase(t.Context(), "a"), "wants no requests")
	parts.Equal(t, "requests", requests.Load(), 1)
}

func TestLostReplyIsToldFromARival(t *testing.T) {
	b, service := mocked(t, s3mock.Habits{})
	service.SetFault(when(method("PUT"), 1, s3mock.Fault{LoseReply: true}))
	parts.Must(t, put(t, b, "a", "ours"))
	parts.Must(t, put(t, b, "a", "ours")) // as after a crash

	// The rival comes between the look and the write, whose refusal is lost.
	for _, lost := range []bool{false, true} {
		key := fmt.Sprint(lost)
		rival := func() { service.Add("prefix/"+key, s3mock.Version{Data: "them"}) }
		service.SetFault(when(method("PUT"), 1, s3mock.Fault{LoseReply: lost, Before: rival}))
		parts.Is(t, put(t, b, key, "ours"), remote.ErrExists)
		holds(t, b, key, "them")
	}
}

func TestStallsAreSurvivedOrReported(t *testing.T) {
	t.Parallel()
	service := s3mock.Start(t, s3mock.Habits{})
	b, text := open(t, "s3://bucket/prefix", service.URL, 500*time.Millisecond), large[:100_000]
	service.SetFault(when(method("PUT"), 1, s3mock.Fault{Stall: true}))
	parts.Must(t, put(t, b, "a", text))
	service.SetFault(when(method("GET"), 1, s3mock.Fault{StallBody: true}))
	holds(t, b, "a", text)
	service.SetFault(when(method("GET"), 12, s3mock.Fault{CutBody: true})) // more than one call's tries
	holds(t, b, "a", text)

	service.SetFault(when(method("GET"), -1, s3mock.Fault{Stall: true}))
	_, err := b.List(t.Context(), "", "")
	parts.Is(t, err, remote.ErrStalled)
	ctx, cancel := context.WithTimeout(t.Context(), 50*time.Millisecond)
	defer cancel()
	_, err = open(t, "s3://bucket/prefix", service.URL, time.Hour).Get(ctx, "a", 0, 1)
	parts.Is(t, err, context.DeadlineExceeded)
}

// A sleeper is a source of no bytes that takes its time.
type sleeper time.Duration

func (s sleeper) Read([]byte) (int, error) {
	time.Sleep(time.Duration(s))
	return 0, io.EOF
}

func TestSlowTransfersHaveNoTimeLimit(t *testing.T) {
	t.Parallel()
	const patience = 3 * time.Second
	var transfers atomic.Int32
	service := s3mock.Start(t, s3mock.Habits{Fault: when(func(r *http.Request) bool {
		return r.URL.RawQuery == "" && r.Method != "HEAD" && transfers.Add(1) > 0
	}, -1, s3mock.Fault{Trickle: 19 * time.Millisecond})})
	text := large[:3<<20] // longer than the patience, each way
	for _, b := range []remote.Bucket{open(t, "s3://bucket", service.URL, patience), open(t, t.TempDir(), "", patience)} {
		slow := io.MultiReader(strings.NewReader(text[:10]), sleeper(patience*5/4), strings.NewReader(text[10:]))
		parts.Must(t, b.Put(t.Context(), "a", slow, int64(len(text))))
		r, err := b.Get(t.Context(), "a", 0, int64(len(text)))
		parts.Must(t, err)
		got, err := io.ReadAll(io.MultiReader(io.LimitReader(r, 10), sleeper(patience*5/4), r))
		parts.Must(t, errors.Join(err, r.Close()))
		parts.Equal(t, "all has come", string(got) == text, true)
	}
	parts.Equal(t, "transfers", transfers.Load(), 2)
}

func TestLongListingGoesOnWhereItBrokeOff(t *testing.T) {
	b, service := mocked(t, s3mock.Habits{Versioned: true, PageSize: 2})
	var want []remote.Object
	for i := range 60 {
		want = append(want, remote.Object{Key: fmt.Sprintf("%02d", i), Size: 1})
		service.Add("prefix/"+want[i].Key, s3mock.Version{Data: "x"})
	}
	n := 0
	service.SetFault(when(func(*http.Request) bool { n++; return n%3 == 0 }, -1, s3mock.Fault{Status: 500}))
	parts.Equal(t, "objects", list(t, b, "", ""), want)
}

func TestLockedVersionsOutliveMarkersAndOverwrites(t *testing.T) {
	b, service := mocked(t, locked)
	parts.Must(t, errors.Join(put(t, b, "a", "ours"), put(t, b, "b", "ours")))
	service.Add("prefix/a", s3mock.Version{Marker: true})
	service.Add("prefix/b", s3mock.Version{Data: "ransom"})
	service.Add("prefix/c", s3mock.Version{Marker: true})
	parts.Equal(t, "objects", list(t, b, "", ""), []remote.Object{{Key: "a", Size: 4}, {Key: "b", Size: 4}})
	for _, key := range []string{"a", "b"} {
		holds(t, b, key, "ours")
		parts.Is(t, put(t, b, key, "them"), remote.ErrExists)
		parts.Must(t, b.Erase(t.Context(), key))
		parts.Equal(t, "what is left", service.Versions("prefix/"+key), nil)
	}
}

func TestErasureThatLeavesVersionsFails(t *testing.T) {
	b, service := mocked(t, s3mock.Habits{Versioned: true, Lock: true, DefaultMode: "COMPLIANCE"})
	parts.Must(t, put(t, b, "a", "text"))
	parts.Equal(t, "the lock", locking(t, b), remote.LockCompliance)
	parts.Says(t, b.Erase(t.Context(), "a"), "Object Lock")
	for _, status := range []int{http.StatusForbidden, http.StatusNotImplemented} {
		service.SetFault(refusing("versions", status))
		parts.Says(t, b.Erase(t.Context(), "a"), "listing the versions")
		holds(t, b, "a", "text")
	}
	service.SetFault(when(method("DELETE"), -1, s3mock.Fault{Status: http.StatusNoContent}))
	parts.Says(t, b.Erase(t.Context(), "a"), "keeps versions")
}

func TestObjectLockIsNeverSkippedInSilence(t *testing.T) {
	b, service := mocked(t, with(locked, refusing("object-lock", http.StatusTooManyRequests)))
	parts.Says(t, put(t, b, "a", "text"), "Object Lock")
	parts.Equal(t, "stored while the service was busy", service.Versions("prefix/a"), nil)
	service.SetFault(nil)
	parts.Must(t, put(t, b, "a", "text"))
	parts.Equal(t, "the lock afterwards", service.Versions("prefix/a")[0].Mode, "GOVERNANCE")

	b, service = mocked(t, s3mock.Habits{Versioned: true, Lock: true, DefaultMode: "COMPLIANCE", Fault: refusing("object-lock", http.StatusForbidden)})
	parts.Must(t, errors.Join(put(t, b, "a", "text"), put(t, b, "b", "text")))
	parts.Equal(t, "a default that could not be read", service.Versions("prefix/b")[0].Mode, "COMPLIANCE")
	parts.Equal(t, "the lock", locking(t, b), remote.LockCompliance)

	aboutLocks := func(r *http.Request) bool { return query("object-lock")(r) || query("retention")(r) }
	b, _ = mocked(t, with(locked, when(aboutLocks, -1, s3mock.Fault{Status: http.StatusForbidden})))
	parts.Must(t, put(t, b, "a", "text"))
	parts.Equal(t, "the lock without any right", locking(t, b), remote.LockUnknown)
}
