package bundle

import (
	"cmp"
	"crypto"
	"errors"
	"fmt"
	"html"
	"io"
	"path"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/asic"
	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/xades"
)

// NewSignedContainer signs files, and lays out an ASiC-E container (ETSI EN 319 162-1)
// with them and one XAdES baseline signature, of level B-B, over them all. The key must
// be for RSA or ECDSA. Each file is read once now, to hash it with h.
func NewSignedContainer(files []File, signer evidence.Signer, h crypto.Hash, now time.Time) (*Archive, error) {
	xmlSigner, err := xades.NewSigner(signer.Key, signer.Chain, h)
	if err != nil {
		return nil, err
	}
	spelled, err := spellDataFiles(files)
	if err != nil {
		return nil, err
	}
	l := new(layout)
	l.literal(asic.TypeFile, 0o644, time.Time{}, []byte(ContainerType)) // first, and with no time, which would be an extra field
	manifest := fmt.Appendf(nil, listStart+listEntry, "/", ContainerType)
	var signed []xades.File
	for _, file := range files {
		sum, err := file.digest(h)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", file.Name, err)
		}
		name := spelled[file.Name]
		mediaType := cmp.Or(mediaTypes[strings.ToLower(path.Ext(name))], "application/octet-stream")
		signed = append(signed, xades.File{URI: uriOf(name), MediaType: mediaType, Digest: sum})
		manifest = fmt.Appendf(manifest, listEntry, html.EscapeString(name), mediaType)
		l.entries = append(l.entries, &entry{
			name: name, mode: cmp.Or(file.Mode.Perm(), 0o644), time: file.ModTime, size: file.Size,
			document: &document{path: file.Name, open: file.Open, want: digest{h, sum}},
		})
	}
	signature, err := xmlSigner.Sign(signed, now)
	if err != nil {
		return nil, fmt.Errorf("signing: %w", err)
	}
	l.literal(asic.MetaFolder+"/manifest.xml", 0o644, now, append(manifest, listEnd...))
	l.literal(asic.MetaFolder+"/signatures0.xml", 0o644, now, signature)
	return assemble(l.entries)
}

// The parts of manifest.xml, which ASiC takes from OpenDocument 1.2.
const (
	listStart = `<?xml version="1.0" encoding="UTF-8"?>
<manifest:manifest xmlns:manifest="urn:oasis:names:tc:opendocument:xmlns:manifest:1.0" manifest:version="1.2">
`
	listEntry = `  <manifest:file-entry manifest:full-path="%s" manifest:media-type="%s"/>` + "\n"
	listEnd   = "</manifest:manifest>\n"
)

// mediaTypes is fixed, since the type is signed and should not depend on the machine.
var mediaTypes = map[string]string{
	".pdf": "application/pdf", ".xml": "application/xml", ".json": "application/json", ".zip": "application/zip",
	".txt": "text/plain", ".csv": "text/csv", ".html": "text/html", ".asice": asic.Extended, ".asics": asic.Simple,
	".jpg": "image/jpeg", ".jpeg": "image/jpeg", ".png": "image/png", ".tif": "image/tiff", ".tiff": "image/tiff",
	".odt": "application/vnd.oasis.opendocument.text", ".ods": "application/vnd.oasis.opendocument.spreadsheet",
	".docx": "application/vnd.openxmlformats-officedocument.wordprocessingml.document",
	".xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}

// spellDataFiles returns the names as the ZIP file has them.
func spellDataFiles(files []File) (map[string]string, error) {
	switch {
	case len(files) == 0:
		return nil, errors.New("there is no file to sign")
	case len(files) > xades.MaxFiles:
		return nil, fmt.Errorf("one XAdES signature takes at most %d files", xades.MaxFiles)
	}
	for _, file := range files {
		if strings.EqualFold(file.Name, asic.TypeFile) || strings.EqualFold(file.Name, asic.MetaFolder) || strings.ContainsAny(file.Name, "\ufffe\uffff") {
			return nil, fmt.Errorf("an ASiC container cannot hold the name %q; rename the file", file.Name)
		}
	}
	top := &Folder{Files: files}
	if _, _, err := top.check(); err != nil {
		return nil, err
	}
	return top.spellNames(nil)
}

func (f File) digest(h crypto.Hash) ([]byte, error) {
	source, err := f.Open()
	if err != nil {
		return nil, err
	}
	defer func() { _ = source.Close() }()
	state := h.New()
	n, err := io.Copy(state, io.NewSectionReader(source, 0, f.Size))
	if err == nil && n < f.Size {
		err = evidence.ErrChanged
	}
	return state.Sum(nil), err
}

// Signed reports whether r is a container with CAdES or XAdES signatures. [Reader.Verify]
// does not check those: [evidence.ReadSignedDocument] does.
func (r *Reader) Signed() bool {
	return r.container && slices.ContainsFunc(r.top.child(asic.MetaFolder).sorted(), func(n *node) bool {
		kind, _ := asic.KindOf(asic.MetaFolder + "/" + n.spelled)
		return kind == foreign.KindCAdES || kind == foreign.KindXAdES
	})
}

// Undated returns it with its content, mode and time, if it is a container's data file
// that no timestamp or record covers. Only the container's signatures can vouch for
// those bytes, and the caller has to check them.
func (it Item) Undated() (Item, bool) {
	if it.undated == nil {
		return it, false
	}
	it.Content = it.undated.open
	it.describe(it.undated)
	return it, true
}

func isUndated(verdict evidence.ContainerVerdict) bool {
	return verdict.State == evidence.Untrusted && verdict.Attestations == 0
}
