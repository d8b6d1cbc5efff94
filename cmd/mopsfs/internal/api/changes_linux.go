package api

import (
	"context"
	"fmt"
	"net/http"
	"os"
	"path/filepath"
	"strconv"
	"time"

	"mopsfs/protect"
)

// ChangesRoute answers once a store has changed.
const ChangesRoute = prefix + "changes"

const (
	// gather is how long an answer waits for the changes that follow a first one.
	gather = 300 * time.Millisecond
	// journalPoll is how often the journal of a closed store is looked at.
	journalPoll = time.Second
)

func (s *Server) changes(w http.ResponseWriter, r *http.Request) {
	if protect.GuestOf(r.Context()) != nil {
		s.guestChanges(w, r)
		return
	}
	since, _ := strconv.ParseUint(r.URL.Query().Get("since"), 10, 64) // any other mark is out of date
	s.Store.AwaitChange(r.Context(), since)
	if since != 0 {
		pause(r.Context(), gather)
	}
	NewReply(w).End(Outcome{Mark: strconv.FormatUint(s.Store.AwaitChange(r.Context(), 0), 10)}, nil)
}

// ServeChanges serves ChangesRoute for a store without ever opening it, which would
// lock commands out. Once mounted returns a client, that takes the request.
func ServeChanges(w http.ResponseWriter, r *http.Request, store string, mounted func() *Client) {
	since := r.URL.Query().Get("since")
	for last := since; r.Context().Err() == nil; pause(r.Context(), journalPoll) {
		if client := mounted(); client != nil {
			client.Proxy().ServeHTTP(w, r)
			return
		}
		mark := journalMark(store)
		if since == "" || mark != since && mark == last { // not while a command is still writing
			NewReply(w).End(Outcome{Mark: mark}, nil)
			return
		}
		last = mark
	}
}

// journalMark changes whenever a store's journal grows, or goes.
func journalMark(store string) string {
	segments, _ := os.ReadDir(filepath.Join(store, protect.ControlName, "journal")) // opening the store tells why
	var size int64
	for _, segment := range segments {
		if info, err := segment.Info(); err == nil {
			size += info.Size()
		}
	}
	return fmt.Sprintf("closed-%d", size)
}

func pause(ctx context.Context, d time.Duration) {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
}
