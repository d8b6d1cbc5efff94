package api

import (
	"context"
	"crypto/x509"
	"encoding/json"
	"errors"
	"fmt"
	"io/fs"
	"net/http"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// maxRequest caps a request's body, which may hold a proof to import.
const maxRequest = 256 << 20

// A Server carries out operations on an open store. It checks nobody's rights:
// whoever can reach it acts as the store's owner.
type Server struct {
	Store      *protect.Store
	Home       *ca.Home
	LoadPolicy func(reference string) (*info.Policy, error)
}

// A call is one request being answered.
type call struct {
	*Server
	Request
	ctx  context.Context
	name protect.Name
	path string // in place of name

	*Reply
}

// Handler returns the server's routes.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	for op, work := range map[Operation]func(*call) (Outcome, error){
		Status: (*call).status, Log: (*call).log, Sync: (*call).sync, Renew: (*call).renew,
		Restore: (*call).restore, Accept: (*call).accept, Import: (*call).importFiles, Fsck: (*call).fsck,
		Migrate: (*call).migrate, Scheme: (*call).scheme, Independent: (*call).independent,
		Replica: (*call).replica, Replicate: (*call).replicate, VerifyReplica: (*call).verifyReplica, Repair: (*call).repair,
		Retain: (*call).retain, Hold: (*call).hold, Thin: (*call).thin, Purge: (*call).purge, Usage: (*call).usage,
		Rules: (*call).rules, Clock: (*call).clock, RestoreAt: (*call).restoreAt,
		Examine:  (*call).examine,
		overview: (*call).overview, list: (*call).list, details: (*call).details, rename: (*call).rename, remove: (*call).remove,
	} {
		mux.HandleFunc("POST "+prefix+string(op), func(w http.ResponseWriter, r *http.Request) {
			s.serve(w, r, func(c *call) (Outcome, error) {
				if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&c.Request); err != nil {
					return Outcome{}, err
				}
				if op == RestoreAt { // its path may lead through directories that no name leads to now
					c.path = r.URL.Query().Get("path")
					return work(c)
				}
				return c.at(r, work)
			})
		})
	}
	mux.HandleFunc("GET "+ChangesRoute, s.changes)
	mux.HandleFunc("GET "+exportRoute, s.export)
	mux.HandleFunc("GET "+fileRoute, s.download)
	mux.HandleFunc("GET "+reportRoute, s.report)
	mux.HandleFunc("PUT "+fileRoute, s.uploadFile)
	mux.HandleFunc("PUT "+bundleRoute, s.uploadBundle)
	return mux
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request, work func(*call) (Outcome, error)) {
	c := &call{Server: s, ctx: withCaller(r.Context()), Reply: NewReply(w)}
	outcome, err := work(c)
	if err != nil {
		err = &Error{kindOf(err), err.Error()}
	}
	c.End(outcome, err)
}

// at does work on the name that the request's path gives.
func (c *call) at(r *http.Request, work func(*call) (Outcome, error)) (_ Outcome, err error) {
	if c.name, err = c.Store.Resolve(r.URL.Query().Get("path")); err != nil {
		return Outcome{}, err
	}
	return work(c)
}

func kindOf(err error) ErrorKind {
	switch {
	case errors.Is(err, protect.ErrTampered) || errors.Is(err, evidence.ErrChanged):
		return Tampered
	case errors.Is(err, protect.ErrPending):
		return Pending
	case errors.Is(err, protect.ErrNotProtected):
		return NotProtected
	case errors.Is(err, protect.ErrNotKept):
		return NotKept
	case errors.Is(err, fs.ErrNotExist):
		return NotFound
	case errors.Is(err, fs.ErrExist):
		return Exists
	}
	return Failed
}

func (c *call) sendStatus(st status.Status) error { return c.Send(Message{Status: &st}) }

// progress returns a function that sends a count in the given words.
func (c *call) progress(format string) func(int) {
	return func(n int) { _ = c.Send(Message{Progress: fmt.Sprintf(format, n)}) }
}

// verifier returns the one that the request asks for, or else the home's.
func (c *call) verifier() (*evidence.Verifier, error) {
	sent := c.Trust
	if sent == nil {
		return c.Home.Verifier()
	}
	t := evidence.Trust{
		Lists: sent.Lists, Pinned: sent.Pinned,
		Policy: c.Home.Policy(), Logs: sent.Logs, TimeLogs: sent.TimeLogs, Simulation: sent.Simulation,
		Known: evidence.VerificationData{Certificates: sent.Certificates, CRLs: sent.CRLs, OCSP: sent.OCSP},
	}
	var err error
	parse := func(list [][]byte) (out []*x509.Certificate) {
		for _, der := range list {
			certificate, parseErr := evidence.ParseCertificate(der)
			out, err = append(out, certificate), errors.Join(err, parseErr)
		}
		return out
	}
	t.Roots, t.Time, t.Own, t.Dates = parse(sent.Roots), parse(sent.Time), parse(sent.Own), parse(sent.Dates)
	if err == nil && sent.Policy != "" {
		t.Policy, err = c.LoadPolicy(sent.Policy)
	}
	if err != nil {
		return nil, err
	}
	return evidence.NewVerifier(t), nil
}
