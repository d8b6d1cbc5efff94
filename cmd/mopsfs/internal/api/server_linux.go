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

// A Server carries out operations on an open store. Unless it is shared, it checks
// nobody's rights: whoever can reach it acts as the store's owner.
type Server struct {
	Store      *protect.Store
	Home       *ca.Home
	LoadPolicy func(reference string) (*info.Policy, error)
	// SharedAt is where the store is mounted, if other users are let in there. Those
	// who come over a socket are then guests; see WithPeer.
	SharedAt string
}

// A call is one request being answered.
type call struct {
	*Server
	Request
	ctx   context.Context
	guest *protect.Guest // nil for the owner
	name  protect.Name
	path  string // in place of name

	*Reply
}

// operations are the routes that take a Request. Guests have only those in guestOptions.
var operations = map[Operation]func(*call) (Outcome, error){
	Status: (*call).status, Log: (*call).log, Sync: (*call).sync, Renew: (*call).renew,
	Restore: (*call).restore, Accept: (*call).accept, Import: (*call).importFiles, Fsck: (*call).fsck,
	Migrate: (*call).migrate, Scheme: (*call).scheme, Independent: (*call).independent,
	Replica: (*call).replica, Replicate: (*call).replicate, VerifyReplica: (*call).verifyReplica, Repair: (*call).repair,
	Retain: (*call).retain, Hold: (*call).hold, Thin: (*call).thin, Purge: (*call).purge, Usage: (*call).usage,
	Rules: (*call).rules, Clock: (*call).clock, RestoreAt: (*call).restoreAt,
	Examine:  (*call).examine,
	overview: (*call).overview, list: (*call).list, details: (*call).details, rename: (*call).rename, remove: (*call).remove,
	Roots: (*call).roots,
}

// routes returns the handler for each method and path.
func (s *Server) routes() map[string]http.HandlerFunc {
	routes := map[string]http.HandlerFunc{
		"GET " + ChangesRoute: s.changes, "GET " + exportRoute: s.export, "GET " + fileRoute: s.download, "GET " + reportRoute: s.report,
		"PUT " + fileRoute: s.uploadFile, "PUT " + bundleRoute: s.uploadBundle,
	}
	for op := range operations {
		routes[op.route()] = func(w http.ResponseWriter, r *http.Request) {
			s.serve(w, r, func(c *call) (Outcome, error) { return c.operate(op, w, r) })
		}
	}
	return routes
}

func (op Operation) route() string { return "POST " + prefix + string(op) }

// Handler returns the server's routes.
func (s *Server) Handler() http.Handler {
	mux := http.NewServeMux()
	for route, handler := range s.routes() {
		mux.HandleFunc(route, s.admit(route, handler))
	}
	return mux
}

func (c *call) operate(op Operation, w http.ResponseWriter, r *http.Request) (Outcome, error) {
	limit := int64(maxRequest)
	if c.guest != nil {
		limit = maxConfinedRequest
	}
	if err := json.NewDecoder(http.MaxBytesReader(w, r.Body, limit)).Decode(&c.Request); err != nil {
		return Outcome{}, err
	}
	if err := c.confineGuest(op); err != nil {
		return Outcome{}, err
	}
	// The path of restore-at may lead through directories that no name leads to now.
	if op == RestoreAt || op == Roots {
		c.path = r.URL.Query().Get("path")
		return operations[op](c)
	}
	return c.at(r, operations[op])
}

func (s *Server) serve(w http.ResponseWriter, r *http.Request, work func(*call) (Outcome, error)) {
	c := &call{Server: s, ctx: withCaller(r.Context()), guest: protect.GuestOf(r.Context()), Reply: NewReply(w)}
	outcome, err := work(c)
	if err != nil {
		err = errorOf(err)
	}
	c.End(outcome, err)
}

// at does work on the name that the request's path gives.
func (c *call) at(r *http.Request, work func(*call) (Outcome, error)) (_ Outcome, err error) {
	if c.name, err = c.resolve(c.ctx, r.URL.Query().Get("path")); err != nil {
		return Outcome{}, err
	}
	return work(c)
}

// errorOf returns an error as it is sent.
func errorOf(err error) *Error {
	if errors.Is(err, protect.ErrNotPermitted) {
		return ownerOnly("your permissions do not allow this")
	}
	return &Error{kindOf(err), err.Error()}
}

func kindOf(err error) ErrorKind {
	if e, ok := errors.AsType[*Error](err); ok {
		return e.Kind
	}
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
