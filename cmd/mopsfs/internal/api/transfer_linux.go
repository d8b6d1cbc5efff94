package api

import (
	"cmp"
	"errors"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect"
)

func (c *call) importFiles() (out Outcome, err error) {
	folder, err := c.folder()
	if err != nil {
		return out, err
	}
	var imports []protect.Import
	for _, file := range c.Files {
		name := string(file)
		stat, err := os.Stat(name)
		if err != nil || !stat.Mode().IsRegular() {
			return out, fmt.Errorf("%s is not a file that can be read", name)
		}
		imports = append(imports, protect.Import{
			Path: filepath.Base(name), Kind: evidence.KindFile, Mode: stat.Mode(), Modified: stat.ModTime(), Content: evidence.File(name), Proof: c.Proof,
		})
	}
	switch {
	case len(c.Proof) > 0:
		err = folder.Import(c.ctx, imports, c.syncOptions())
	case len(c.Files) == 1:
		imports, err = c.importBundle(folder, string(c.Files[0]))
	default:
		err = errors.New("give one bundle, or a record with the files that it proves")
	}
	if err != nil {
		return out, err
	}
	return c.sendImported(imports)
}

func (c *call) sendImported(imports []protect.Import) (out Outcome, err error) {
	for i := 0; err == nil && i < len(imports); i++ {
		if imports[i].Kind == evidence.KindFile {
			out.Names++
			err = c.sendStatusOf(path.Join(c.name.Path(), imports[i].Path))
		}
	}
	return out, err
}

func (c *call) importBundle(folder protect.Folder, name string) ([]protect.Import, error) {
	f, err := os.Open(name)
	if err != nil {
		return nil, errors.New(err.Error()) // it is not the directory that is missing
	}
	defer func() { _ = f.Close() }()
	stat, err := f.Stat()
	if err != nil {
		return nil, err
	}
	return folder.ImportAny(c.ctx, f, stat.Size(), c.syncOptions())
}

func (c *call) sendStatusOf(path string) error {
	name, err := c.Store.Resolve(path)
	if err != nil {
		return err
	}
	st, err := name.Status(c.ctx, protect.Check{})
	if err != nil {
		return err
	}
	return c.sendStatus(st)
}

// export answers with a bundle of the paths, or with an Error. If a document
// turns out to be changed on the way, the reply ends short of its length.
func (s *Server) export(w http.ResponseWriter, r *http.Request) {
	format := ExportFormat(cmp.Or(r.URL.Query().Get("format"), string(AsBundle)))
	archive, err := s.bundle(r, format)
	if err != nil {
		conflict(w, err)
		return
	}
	defer func() { _ = archive.Close() }()
	name := filepath.Base(s.Store.Path())
	if paths := r.URL.Query()["path"]; len(paths) == 1 && path.Base(paths[0]) != "." {
		name = path.Base(paths[0])
	}
	Attach(w, name+"."+string(format), archive.Size())
	w.Header().Set("Content-Type", format.mediaType())
	_, _ = archive.WriteTo(w)
}

func (s *Server) bundle(r *http.Request, format ExportFormat) (*bundle.Archive, error) {
	var names []protect.Name
	for _, path := range r.URL.Query()["path"] {
		name, err := s.resolve(r.Context(), path)
		if err == nil {
			name.Hurry(r.Context())
			err = name.CheckExport(r.Context())
		}
		if err != nil {
			return nil, err
		}
		names = append(names, name)
	}
	if len(names) == 0 {
		return nil, errors.New("there is no path to export")
	}
	users, guest := r.URL.Query().Get("users") == "true", protect.GuestOf(r.Context())
	switch {
	case format == AsBundle && guest != nil:
		return guest.Export(users, names...)
	case format == AsBundle && users:
		return s.Store.ExportWithUsers(names...)
	case format == AsBundle:
		return s.Store.Export(names...)
	case format == AsContainer && users:
		return nil, errors.New("an ASiC container has no histories, and so cannot show users")
	case format == AsContainer && guest != nil:
		return guest.ExportContainer(names...)
	case format == AsContainer:
		return s.Store.ExportContainer(names...)
	}
	return nil, fmt.Errorf("the format of an export is %s or %s", AsBundle, AsContainer)
}
