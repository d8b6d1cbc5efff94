package tsa

import (
	"net/http"
	"strconv"
	"time"

	"mopsfs/ca"
)

// maxRetryAfter caps how long one reply can keep us from an authority.
const maxRetryAfter = 24 * time.Hour

// noteRetryAfter keeps in the home how long a Retry-After header, in seconds or
// as a date, asks us to stay away.
func (e Endpoint) noteRetryAfter(h *ca.Home, header string) {
	now := h.Now()
	var wait time.Duration
	if seconds, err := strconv.ParseUint(header, 10, 32); err == nil {
		wait = time.Duration(seconds) * time.Second
	} else if date, err := http.ParseTime(header); err == nil {
		wait = date.Sub(now)
	}
	if wait > 0 {
		until := now.Add(min(wait, maxRetryAfter))
		_ = h.UpdateFile(e.file("wait"), func([]byte) ([]byte, error) { return until.MarshalText() }) // the back-off still holds
	}
}

// retryAfter returns until when the authority has asked to be left alone, or zero.
func (e Endpoint) retryAfter(h *ca.Home, now time.Time) (until time.Time) {
	if e.URL == "" {
		return time.Time{}
	}
	b, _ := h.ReadFile(e.file("wait")) // most have none
	if until.UnmarshalText(b) != nil || !until.After(now) || until.Sub(now) > maxRetryAfter {
		return time.Time{}
	}
	return until
}
