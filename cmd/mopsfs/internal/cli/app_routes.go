package cli

import (
	"context"
	"encoding/json"
	"io"
	"net/http"

	"mopsfs/cmd/mopsfs/internal/api"
	"mopsfs/cmd/mopsfs/internal/verifier"
	"mopsfs/cmd/mopsfs/internal/wizard"
)

// An app is all that the pages can reach. The session's home is open.
type app struct {
	*session
	store    http.Handler // the API of a store, or nil
	owner    http.Handler // the launcher's routes, or nil
	release  func() error // lets go of the store; may be nil
	name     string       // of the store, for people
	readOnly bool
	guestOf  string  // the user whose shared mount it is, unless that is this one
	opened   []input // files for Verify that the command line named
	notice   string  // why what was asked for from a file manager cannot be shown
}

func (a app) routes() http.Handler {
	mux := http.NewServeMux()
	mux.HandleFunc("GET /api/v1/about", a.about)
	mux.HandleFunc("GET /api/v1/advice", advise)
	mux.HandleFunc("GET /api/v1/verifier", sendVerifier)
	mux.HandleFunc("POST /api/v1/verify", a.verify)
	mux.HandleFunc("POST /api/v1/sign", a.sign)
	if a.owner != nil {
		mux.Handle("/api/v1/launcher/", a.owner)
	}
	if a.store != nil {
		mux.Handle("/", api.Confine(a.store))
	}
	return mux
}

// within returns a silent session for one request, with the same home.
func (s *session) within(ctx context.Context) *session {
	inner := &session{ctx: ctx, stdout: io.Discard, stderr: io.Discard}
	inner.homeOnce.Do(func() { inner.theHome = s.theHome })
	return inner
}

func (a app) about(w http.ResponseWriter, _ *http.Request) {
	opened := []string{}
	for _, in := range a.opened {
		opened = append(opened, in.name)
	}
	sendJSON(w, struct {
		Store     string                   `json:"store,omitempty"`
		Launcher  bool                     `json:"launcher,omitempty"`
		ReadOnly  bool                     `json:"read_only"`
		GuestOf   string                   `json:"guest_of,omitempty"`
		Policy    string                   `json:"policy"`
		Opened    []string                 `json:"opened"`
		Notice    string                   `json:"notice,omitempty"`
		Questions []wizard.Question        `json:"questions"`
		Presets   map[string]wizard.Advice `json:"presets"`
	}{a.name, a.owner != nil, a.readOnly, a.guestOf, a.theHome.Policy().Name(), opened, a.notice, wizard.Questions, wizard.Presets})
}

func advise(w http.ResponseWriter, r *http.Request) {
	q := r.URL.Query()
	advice, err := wizard.Advise(q.Get("added"), q.Get("read"), q.Get("trusting"))
	if err != nil {
		api.Refuse(w, http.StatusBadRequest, api.Failed, err.Error())
		return
	}
	sendJSON(w, advice)
}

// sendVerifier answers with the page that "mopsfs verifier" writes.
func sendVerifier(w http.ResponseWriter, _ *http.Request) {
	page, err := verifier.Page()
	if err != nil {
		api.Refuse(w, http.StatusConflict, api.Failed, err.Error())
		return
	}
	api.Attach(w, "verify.html", int64(len(page)))
	_, _ = io.WriteString(w, page) // a failure leaves it short of its length
}

func sendJSON[T any](w http.ResponseWriter, value T) {
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(value) // there is nobody else to tell
}
