package info

import (
	"bytes"
	"crypto"
	"crypto/mldsa"
	"errors"
	"fmt"
	"net/http"
	"os"
	"sync"
	"time"
)

const (
	signedPath = "/policy"

	// resignAfter is how often an unchanged policy is signed afresh, which lets
	// a client tell a live server from a recording of one.
	resignAfter = time.Hour

	// issueSlack lets a policy be dated today in any time zone.
	issueSlack = 24 * time.Hour
)

// A Server is the information service: an [http.Handler] that publishes one
// policy. It is safe for concurrent use.
//
//	GET /policy                             the signed policy, for [Load]
//	GET /                                   the policy as a plain file
//	GET /until?hash=sha256                  until when is it secure?
//	GET /secure?key=RSA-2048&at=2024-05-01  was it secure then?
type Server struct {
	file fileRef // without a path for a built-in
	opts Options
	key  crypto.Signer
	pin  Fingerprint
	mux  *http.ServeMux

	mu      sync.Mutex
	edition *edition
	source  []byte // the file that edition was made from
	problem string // the last thing said to warn
}

// NewServer returns a server for ref, which is a name or a file as for [Load].
// The key must be an ML-DSA key and should sign no other policy, since clients
// take all that it signs for editions of one.
//
// A file must have a date of issue. It is read again for every request, so a
// change is served at once. If it has become invalid, or its date has moved
// back, the server goes on with the last good edition and says so, once, to
// warn, which may be nil.
func NewServer(ref string, key crypto.Signer, now func() time.Time, warn func(error)) (*Server, error) {
	return NewServerWith(ref, key, Options{Now: now, Warn: warn})
}

// NewServerWith is [NewServer] with the options by which [Load] reads a file.
func NewServerWith(ref string, key crypto.Signer, opts Options) (*Server, error) {
	if isURL(ref) {
		return nil, errors.New("a server publishes a built-in policy or a file, not a URL")
	}
	if key == nil || opts.Now == nil {
		return nil, errors.New("a policy server needs a key and a clock")
	}
	if _, ok := key.Public().(*mldsa.PublicKey); !ok {
		return nil, fmt.Errorf("a policy is signed with an ML-DSA key, not with %T", key.Public())
	}
	pin, err := fingerprintOf(key.Public())
	if err != nil {
		return nil, err
	}
	s := &Server{key: key, pin: pin, opts: opts, mux: http.NewServeMux()}
	if p := named(ref); p != nil {
		err = s.publish(p)
	} else if s.file, err = parseFileRef(ref); err == nil {
		err = s.reload()
	}
	if err != nil {
		return nil, err
	}
	s.mux.HandleFunc("GET "+signedPath, func(w http.ResponseWriter, _ *http.Request) { reply(w, s.current().wire) })
	s.mux.HandleFunc("GET /{$}", func(w http.ResponseWriter, _ *http.Request) { reply(w, s.current().file) })
	s.mux.HandleFunc("GET /until", s.serveUntil)
	s.mux.HandleFunc("GET /secure", s.serveSecure)
	return s, nil
}

// Fingerprint returns what clients must pin.
func (s *Server) Fingerprint() Fingerprint { return s.pin }

// ServeHTTP implements [http.Handler].
func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) { s.mux.ServeHTTP(w, r) }

func reply(w http.ResponseWriter, body []byte) {
	w.Header().Set("Content-Type", "application/json")
	w.Header().Set("Cache-Control", "no-cache")
	_, _ = w.Write(body) // the client has gone
}

// current returns the edition to serve, brought up to date if that is possible.
func (s *Server) current() *edition {
	s.mu.Lock()
	defer s.mu.Unlock()
	var err error
	if s.file.path != "" {
		err = s.reload()
	}
	if s.opts.Now().Sub(s.edition.signed) >= resignAfter {
		err = errors.Join(err, s.publish(s.edition.policy))
	}
	if err == nil {
		s.problem = ""
	} else if s.opts.Warn != nil && err.Error() != s.problem {
		s.problem = err.Error()
		s.opts.Warn(fmt.Errorf("still serving the previous edition: %w", err))
	}
	return s.edition
}

// reload publishes the file if it has changed. It compares the bytes, because
// a new date leaves the size alone and copying may preserve the time.
func (s *Server) reload() error {
	if stat, err := os.Stat(s.file.path); err == nil && !stat.Mode().IsRegular() {
		return fileError(s.file.path, errors.New("not a regular file"))
	}
	b, err := readFile(s.file.path)
	if err != nil {
		return fileError(s.file.path, err)
	}
	if s.edition != nil && bytes.Equal(b, s.source) {
		return nil
	}
	p, err := s.file.parse(b, s.opts)
	if err == nil {
		err = s.checkIssued(p)
	}
	if err == nil {
		err = s.publish(p)
	}
	if err != nil {
		return fileError(s.file.path, err)
	}
	s.source = b
	return nil
}

func (s *Server) checkIssued(p *Policy) error {
	switch {
	case p.issued.IsZero():
		return errors.New(`a served policy needs an "issued" date, by which clients order its editions`)
	case p.issued.After(s.opts.Now().Add(issueSlack)):
		return fmt.Errorf("its date of issue, %s, is in the future, and clients would refuse every correction until then",
			formatDate(p.issued))
	case s.edition != nil && p.issued.Before(s.edition.policy.issued):
		return rollback(p, s.edition.policy)
	}
	return nil
}

// publish signs p, at a later time than the last edition even if the clock
// has stood still or stepped back.
func (s *Server) publish(p *Policy) error {
	at := s.opts.Now()
	if s.edition != nil {
		at = later(at, s.edition.signed.Add(time.Nanosecond))
	}
	e, err := signEdition(p, s.key, at)
	if err != nil {
		return fmt.Errorf("signing the policy: %w", err)
	}
	s.edition = e
	return nil
}
