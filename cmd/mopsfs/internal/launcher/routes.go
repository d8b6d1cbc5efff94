//go:build linux

package launcher

import (
	"context"
	"encoding/json"
	"errors"
	"io"
	"net/http"

	"mopsfs/cmd/mopsfs/internal/api"
)

// prefix starts each of the owner's routes.
const prefix = "/api/v1/launcher/"

// maxRequest leaves room for a file of roots with their CRLs.
const maxRequest = 48 << 20

func (l *Launcher) routes() http.Handler {
	mux := http.NewServeMux()
	get := func(route string, h http.HandlerFunc) { mux.Handle("GET "+prefix+route, h) }
	post := func(route string, h http.HandlerFunc) { mux.Handle("POST "+prefix+route, h) }

	get("folders", listFolders)
	post("check", route(l.checkStep))
	post("make", route(l.startMaking))
	get("making", route(l.progress))

	get("archives", route(l.list))
	post("archives/{id}/doctor", archiveRoute(l, l.doctor))
	post("archives/{id}/mount", archiveRoute(l, l.mountNow))
	post("archives/{id}/unmount", archiveRoute(l, l.unmount))
	post("archives/{id}/open", archiveRoute(l, l.open))
	post("archives/{id}/visit", archiveRoute(l, l.visit))
	post("archives/{id}/login", archiveRoute(l, l.setAtLogin))
	post("archives/{id}/forget", archiveRoute(l, l.forget))
	post("archives/{id}/replica", archiveRoute(l, l.addReplica))
	post("archives/{id}/authority", archiveRoute(l, l.setAuthority))
	post("archives/{id}/store/{operation}", l.operate)

	get("keys", route(l.keys))
	post("owner", route(l.setOwner))
	post("backup", route(l.backUp))
	get("trust", route(l.trust))
	get("trust/export", l.exportTrust)
	post("trust/read", route(readTrust))
	post("trust/add", route(l.addTrust))
	post("trust/remove", route(l.removeTrust))
	post("trust/authority", route(l.believeAuthority))
	return mux
}

// none stands for the options of a route that has none, or for an empty answer.
type none struct{}

// An outcome is what to tell the user of something that went well.
type outcome struct {
	Notes []string `json:"notes,omitempty"`
}

// route answers with what work makes of the options in a request's body.
func route[In, Out any](work func(context.Context, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		var in In
		err := json.NewDecoder(http.MaxBytesReader(w, r.Body, maxRequest)).Decode(&in)
		if err != nil && !errors.Is(err, io.EOF) {
			api.Refuse(w, http.StatusBadRequest, api.Refused, err.Error())
			return
		}
		out, err := work(r.Context(), in)
		answer(w, out, err)
	}
}

func answer[Out any](w http.ResponseWriter, out Out, err error) {
	if err != nil {
		api.Refuse(w, http.StatusConflict, api.Failed, err.Error())
		return
	}
	w.Header().Set("Content-Type", "application/json")
	_ = json.NewEncoder(w).Encode(out) // there is nobody else to tell
}

// archiveRoute is route for work on the archive that the address names.
func archiveRoute[In, Out any](l *Launcher, work func(context.Context, archive, In) (Out, error)) http.HandlerFunc {
	return func(w http.ResponseWriter, r *http.Request) {
		a, err := l.find(r.PathValue("id"))
		if err != nil {
			answer(w, none{}, err)
			return
		}
		route(func(ctx context.Context, in In) (Out, error) { return work(ctx, a, in) })(w, r)
	}
}

// operate passes an operation on to an archive's API, with all its options.
func (l *Launcher) operate(w http.ResponseWriter, r *http.Request) {
	a, err := l.find(r.PathValue("id"))
	if err != nil {
		answer(w, none{}, err)
		return
	}
	inner := r.Clone(r.Context())
	inner.URL.Path, inner.URL.RawPath = "/api/v1/"+r.PathValue("operation"), ""
	l.store(a).ServeHTTP(w, inner)
}

type link struct {
	Link string `json:"link"`
}

// visit returns the link to an archive's Overview and Files.
func (l *Launcher) visit(_ context.Context, a archive, _ none) (link, error) {
	site, err := l.site(a)
	if err != nil {
		return link{}, err
	}
	return link{site.Link("")}, nil
}
