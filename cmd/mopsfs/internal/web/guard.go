package web

import (
	"crypto/sha256"
	"crypto/subtle"
	"embed"
	"encoding/base64"
	"encoding/json"
	"io/fs"
	"net/http"
	"net/url"
	"path"
	"strings"

	"mopsfs/cmd/mopsfs/internal/api"
)

//go:embed assets
var assets embed.FS

// assetTypes are not left to the system, whose table may be wrong on Windows.
var assetTypes = map[string]string{
	"": "text/html; charset=utf-8", ".css": "text/css; charset=utf-8", ".js": "text/javascript; charset=utf-8", ".svg": "image/svg+xml",
}

// The frame of a preview inherits pagePolicy. The hashes, data: and blob: are for that.
var pagePolicy = "default-src 'none'; script-src 'self' " + hashSource("viewer.js") + "; style-src 'self' " + hashSource("viewer.css") + "; " +
	"img-src 'self' blob:; connect-src 'self'; frame-src data: blob:; " +
	"base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'"

const dataPolicy = "default-src 'none'; frame-ancestors 'none'; sandbox allow-downloads"

// hashSource lets an asset, and nothing else, be used inline.
func hashSource(name string) string {
	content, _ := assets.ReadFile("assets/" + name) // it is embedded
	sum := sha256.Sum256(content)
	return "'sha256-" + base64.StdEncoding.EncodeToString(sum[:]) + "'"
}

func (s *Site) handler(routes http.Handler) http.Handler {
	files, _ := fs.Sub(assets, "assets") // the name is valid
	pages := http.FileServerFS(files)
	mux := http.NewServeMux()
	mux.HandleFunc("/", func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Security-Policy", pagePolicy)
		w.Header().Set("Content-Type", assetTypes[path.Ext(r.URL.Path)])
		pages.ServeHTTP(w, r)
	})
	mux.Handle("/api/", s.authorized(routes))
	mux.Handle("POST /api/v1/ticket", s.authorized(s.ticketFor(routes)))
	mux.Handle("GET "+ticketRoute+"{ticket}", s.activity.counted(&s.tickets))
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		for name, value := range map[string]string{
			"Content-Security-Policy": dataPolicy, "X-Content-Type-Options": "nosniff", "Referrer-Policy": "same-origin",
			"Cache-Control": "no-store", "Cross-Origin-Resource-Policy": "same-origin", "Cross-Origin-Opener-Policy": "same-origin",
		} {
			w.Header().Set(name, value)
		}
		switch origin := r.Header.Get("Origin"); {
		case !s.answersTo(r.Host):
			api.Refuse(w, http.StatusForbidden, api.Refused, "this server does not go by that name")
		case origin != "" && origin != s.base.Scheme+"://"+r.Host:
			api.Refuse(w, http.StatusForbidden, api.Refused, "requests from other sites are refused")
		default:
			mux.ServeHTTP(w, r)
		}
	})
}

// answersTo refuses a name that somebody else could point at this address. Any
// port will do, so that a tunnel works.
func (s *Site) answersTo(hostHeader string) bool {
	host := (&url.URL{Host: hostHeader}).Hostname()
	if s.certificate != nil {
		return s.certificate.VerifyHostname(host) == nil
	}
	return host == "localhost" || loopback(host)
}

func (s *Site) authorized(next http.Handler) http.Handler {
	next = s.activity.counted(next)
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if subtle.ConstantTimeCompare([]byte(r.Header.Get("Authorization")), []byte("Bearer "+s.token)) != 1 {
			w.Header().Set("WWW-Authenticate", "Bearer")
			api.Refuse(w, http.StatusUnauthorized, api.Refused, "open the link that mopsfs printed when it started")
			return
		}
		r.Header.Del("Authorization")
		next.ServeHTTP(w, r)
	})
}

// ticketFor answers with an address that makes one GET of the API without the
// token, which a browser cannot add to a download.
func (s *Site) ticketFor(routes http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		target, err := url.ParseRequestURI(r.URL.Query().Get("for"))
		if err != nil || !strings.HasPrefix(target.String(), "/api/v1/") {
			api.Refuse(w, http.StatusBadRequest, api.Refused, "a ticket is for a route of the API")
			return
		}
		link := s.tickets.issue(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r = r.Clone(r.Context())
			r.URL = target
			routes.ServeHTTP(w, r)
		}))
		w.Header().Set("Content-Type", "application/json")
		_ = json.NewEncoder(w).Encode(map[string]string{"link": link}) // there is nobody else to tell
	})
}
