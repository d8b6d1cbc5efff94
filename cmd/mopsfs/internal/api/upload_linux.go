package api

import (
	"errors"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"time"

	"mopsfs/protect"
)

// uploadPatience is how long the import of an upload waits for an attester.
const uploadPatience = 10 * time.Second

func (s *Server) uploadFile(w http.ResponseWriter, r *http.Request) {
	s.serveUpload(w, r, func(c *call) (Outcome, error) {
		query := r.URL.Query()
		return Outcome{Names: 1}, s.Store.Save(c.ctx, query.Get("path"), r.Body, query.Get("replace") == "true")
	})
}

func (s *Server) uploadBundle(w http.ResponseWriter, r *http.Request) {
	s.serveUpload(w, r, func(c *call) (Outcome, error) {
		c.Patience = uploadPatience
		return c.at(r, func(c *call) (Outcome, error) { return c.importUpload(r.Body) })
	})
}

// serveUpload reads the upload to its end even if work fails, since a browser
// takes no answer until then.
func (s *Server) serveUpload(w http.ResponseWriter, r *http.Request, work func(*call) (Outcome, error)) {
	s.serve(w, r, func(c *call) (Outcome, error) {
		defer func() { _, _ = io.Copy(io.Discard, r.Body) }()
		if s.Store.ReadOnly() {
			return Outcome{}, errors.New("the store is open read-only")
		}
		return work(c)
	})
}

func (c *call) importUpload(body io.Reader) (out Outcome, err error) {
	folder, err := c.folder()
	if err != nil {
		return out, err
	}
	// The store's disk has room for it, and the temporary directory may be memory.
	spool, err := os.CreateTemp(filepath.Join(c.Store.Path(), protect.ControlName), "upload-")
	if err != nil {
		return out, err
	}
	defer func() { _ = spool.Close() }()
	if err := os.Remove(spool.Name()); err != nil {
		return out, err
	}
	size, err := io.Copy(spool, body)
	if err != nil {
		return out, err
	}
	imports, err := folder.ImportAny(c.ctx, spool, size, c.syncOptions())
	if err != nil {
		return out, err
	}
	return c.sendImported(imports)
}
