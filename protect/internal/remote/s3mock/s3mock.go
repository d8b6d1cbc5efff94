// Package s3mock is one S3 bucket in memory, on loopback, with the habits that
// make real services hard to use. It checks no signatures.
package s3mock

import (
	"cmp"
	"io"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync"
	"testing"
	"time"
)

// Habits are how a Server behaves. The zero value is a plain, healthy bucket.
type Habits struct {
	Versioned   bool
	Lock        bool   // the bucket has Object Lock, and must be Versioned
	DefaultMode string // of the lock
	// Conditions is what becomes of If-None-Match.
	Conditions Conditions
	PageSize   int // of listings; zero for 1,000
	// Fault, if not nil, chooses what goes wrong with a request. Calls to it do not overlap.
	Fault func(*http.Request) Fault
}

// Conditions is how a service treats a conditional write.
type Conditions int

// The ways to treat one.
const (
	Heeded Conditions = iota
	Refused
	Ignored
)

// A Fault is what goes wrong with one request. The zero value is nothing.
type Fault struct {
	Status     int    // refuse it with this status,
	RetryAfter string // and this header
	LoseReply  bool   // carry it out, and hang up
	Stall      bool   // never answer
	StallBody  bool   // send half of the reply, and then nothing
	CutBody    bool   // send half of the reply, and hang up
	// Trickle is a pause before each 16 KiB that is received or sent.
	Trickle time.Duration
	// Before, if not nil, runs just before the request is carried out.
	Before func()
}

// A Server is the service.
type Server struct {
	URL string

	mu       sync.Mutex
	habits   Habits
	versions map[string][]*Version // the oldest first
	uploads  map[string]*multipart
	serial   int
}

// Start starts a server that ends with the test.
func Start(t testing.TB, h Habits) *Server {
	s := &Server{habits: h, versions: map[string][]*Version{}, uploads: map[string]*multipart{}}
	server := httptest.NewServer(http.HandlerFunc(s.serve))
	t.Cleanup(func() {
		server.CloseClientConnections()
		server.Close()
	})
	s.URL = server.URL
	return s
}

// SetFault replaces Habits.Fault.
func (s *Server) SetFault(fault func(*http.Request) Fault) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.habits.Fault = fault
}

const piece = 16 << 10

func (s *Server) serve(w http.ResponseWriter, r *http.Request) {
	var fault Fault
	s.mu.Lock()
	if s.habits.Fault != nil {
		fault = s.habits.Fault(r)
	}
	s.mu.Unlock()

	var body strings.Builder
	for err := error(nil); err == nil; {
		time.Sleep(fault.Trickle)
		_, err = io.CopyN(&body, r.Body, piece)
	}
	if fault.Stall {
		<-r.Context().Done()
		return
	}
	if fault.Before != nil {
		fault.Before()
	}
	reply := httptest.NewRecorder()
	if fault.Status != 0 {
		codes := map[int]string{403: "AccessDenied", 404: "NoSuchKey", 429: "TooManyRequests", 501: "NotImplemented", 503: "SlowDown"}
		reply.Header().Set("Retry-After", fault.RetryAfter)
		refuse(reply, fault.Status, cmp.Or(codes[fault.Status], "InternalError"))
	} else {
		s.mu.Lock()
		s.route(reply, r, body.String())
		s.mu.Unlock()
	}
	if fault.LoseReply {
		panic(http.ErrAbortHandler)
	}
	send(w, r, reply, fault)
}

func send(w http.ResponseWriter, r *http.Request, reply *httptest.ResponseRecorder, fault Fault) {
	for name, values := range reply.Header() {
		w.Header()[name] = values
	}
	w.WriteHeader(reply.Code)
	broken := fault.StallBody || fault.CutBody
	if broken {
		reply.Body.Truncate(reply.Body.Len() / 2)
	}
	for reply.Body.Len() > 0 && r.Context().Err() == nil {
		time.Sleep(fault.Trickle)
		_, _ = w.Write(reply.Body.Next(piece)) // the client may have gone
		_ = http.NewResponseController(w).Flush()
	}
	if fault.StallBody {
		<-r.Context().Done()
	}
	if broken {
		panic(http.ErrAbortHandler)
	}
}
