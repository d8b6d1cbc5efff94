package api

import (
	"bytes"
	"encoding/json"
	"errors"
	"io"
	"net/http"
	"net/http/httputil"
	"reflect"

	"mopsfs/tsa"
)

// maxConfinedRequest caps the options of a caller who sends no proof in them.
const maxConfinedRequest = 8 << 20

// Confine returns a store's API for callers over TCP, who may not have the
// server read or fetch anything that they name.
func Confine(store http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.Method == http.MethodPost {
			options, err := confined(http.MaxBytesReader(w, r.Body, maxConfinedRequest))
			if err != nil {
				Refuse(w, http.StatusBadRequest, Refused, err.Error())
				return
			}
			r = r.Clone(r.Context())
			r.Body, r.ContentLength, r.TransferEncoding = io.NopCloser(bytes.NewReader(options)), int64(len(options)), nil
		}
		store.ServeHTTP(w, r)
	})
}

// confined encodes the options anew, so that the server sees only what was checked.
func confined(body io.Reader) ([]byte, error) {
	var r Request
	if err := json.NewDecoder(body).Decode(&r); err != nil {
		return nil, err
	}
	// An option is refused unless it is listed here, and so is any new one.
	harmless := Request{
		Reread: r.Reread, Proofs: r.Proofs, Offset: r.Offset, Limit: r.Limit, Search: r.Search, Deleted: r.Deleted,
		Patience: r.Patience, Timeout: r.Timeout, Force: r.Force, Hash: r.Hash, Version: r.Version, To: r.To, Recursive: r.Recursive,
		Structure: r.Structure, Attester: r.Attester, Scheme: r.Scheme, Past: Past{At: r.At, DryRun: r.DryRun},
	}
	if r.Trust != nil && BuiltInPolicy(r.Trust.Policy) {
		harmless.Trust = r.Trust
	}
	if r.Notary == tsa.LocalName {
		harmless.Notary = r.Notary
	}
	if !reflect.DeepEqual(r, harmless) {
		return nil, errors.New("an option is for the socket only: over TCP no file or URL can be named, and nothing retained or erased")
	}
	return json.Marshal(r)
}

// BuiltInPolicy reports whether a policy's reference names no file or URL.
func BuiltInPolicy(reference string) bool {
	return reference == "" || reference == "default" || reference == "lenstra"
}

// Proxy returns a handler that passes requests on to the client's server.
func (c *Client) Proxy() http.Handler {
	return &httputil.ReverseProxy{
		Transport: c.transport, FlushInterval: -1,
		Rewrite: func(r *httputil.ProxyRequest) { r.Out.URL.Scheme, r.Out.URL.Host = "http", "mopsfs" },
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			Refuse(w, http.StatusBadGateway, Failed, "reaching the mount's process: "+err.Error())
		},
	}
}
