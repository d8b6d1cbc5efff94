package bundle

import (
	"cmp"
	"encoding/base64"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/internal/algo"
	"mopsfs/evidence/internal/asic"
	"mopsfs/evidence/internal/foreign"
	"mopsfs/evidence/internal/xmldsig"
)

// ContainerType is the media type of what [NewContainer] lays out.
const ContainerType = asic.Extended

// NewContainer is [New] for an ASiC-E container (ETSI EN 319 162). Each document goes
// in with its signature, its record as [evidence.Record.ERS] gives it, and a manifest
// that lists the first two. Sequences, links and empty folders are left out.
func NewContainer(top *Folder) (*Archive, error) {
	l := new(containerLayout)
	l.literal(asic.TypeFile, 0o644, time.Time{}, []byte(ContainerType)) // first, and with no time, which would be an extra field
	if err := l.folder(top, ".", ""); err != nil {
		return nil, err
	}
	if l.documents == 0 {
		return nil, errors.New("there is no file to put into the container")
	}
	return assemble(l.entries)
}

type containerLayout struct {
	layout
	documents int
}

func (l *containerLayout) folder(f *Folder, path, prefix string) error {
	if strings.Count(prefix, "/") > maxDepth-2 {
		return fmt.Errorf("folders are nested beyond the cap of %d names in a path", maxDepth)
	}
	set, _, err := f.check()
	if err == nil && set == nil && len(f.Files) > 0 {
		err = errors.New("its files are only signed, and have no record")
	}
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	spelled, err := f.spellNames(nil)
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	for name := range spelled {
		if path == "." && (strings.EqualFold(name, asic.TypeFile) || strings.EqualFold(name, asic.MetaFolder)) {
			return fmt.Errorf("an ASiC container keeps the name %q for itself; export the folder above it", name)
		}
	}
	for i, file := range slices.SortedFunc(slices.Values(f.Files), func(a, b File) int { return cmp.Compare(a.Name, b.Name) }) {
		if err := l.document(file, set.Records[i], join(path, file.Name), prefix, spelled[file.Name]); err != nil {
			return fmt.Errorf("%q: %w", join(path, file.Name), err)
		}
	}
	for _, sub := range slices.SortedFunc(slices.Values(f.Folders), func(a, b *Folder) int { return cmp.Compare(a.Name, b.Name) }) {
		if err := l.folder(sub, join(path, sub.Name), prefix+spelled[sub.Name]+"/"); err != nil {
			return err
		}
	}
	return nil
}

func (l *containerLayout) document(file File, record *evidence.Record, path, prefix, spelled string) error {
	ers, err := record.ERS()
	if err != nil {
		return fmt.Errorf("its proof cannot go into an ASiC container, but can into a %s bundle: %w", Suffix, err)
	}
	want, err := digestOf(record, record.Signature)
	if err != nil {
		return err
	}
	first := record.Chains[0] // verifiers want the manifest under the hash of this one
	if xmldsig.HashURI(first.Hash) == "" {
		return fmt.Errorf("a manifest has no name for its hash, %v", first.Hash)
	}
	l.documents++
	name, signature := prefix+spelled, prefix+asic.SignatureFolder+"/"+signatureCopy.name(spelled)
	recordName := fmt.Sprintf("%s/evidencerecord%03d.ers", asic.MetaFolder, l.documents)
	manifest := fmt.Appendf(nil, manifestStart, foreign.ManifestNamespace, xmldsig.Namespace, recordName)
	list := func(name, mediaType string, digest []byte) {
		manifest = fmt.Appendf(manifest, manifestEntry, uriOf(name), mediaType, xmldsig.HashURI(first.Hash), base64.StdEncoding.EncodeToString(digest))
	}
	list(name, "application/octet-stream", first.Digest)
	list(signature, "application/pkcs7-signature", algo.Sum(first.Hash, record.Signature))

	l.entries = append(l.entries, &entry{
		name: name, mode: cmp.Or(file.Mode.Perm(), 0o644), time: file.ModTime, size: file.Size,
		document: &document{path: path, open: file.Open, want: want},
	})
	l.literal(signature, 0o644, file.ModTime, record.Signature)
	l.literal(recordName, 0o644, file.ModTime, ers)
	l.literal(fmt.Sprintf("%s/ASiCEvidenceRecordManifest%03d.xml", asic.MetaFolder, l.documents), 0o644, file.ModTime, append(manifest, manifestEnd...))
	return nil
}

const (
	manifestStart = `<?xml version="1.0" encoding="UTF-8"?>
<asic:ASiCManifest xmlns:asic="%s" xmlns:ds="%s">
  <asic:SigReference URI="%s"/>
`
	manifestEntry = `  <asic:DataObjectReference URI="%s" MimeType="%s">
    <ds:DigestMethod Algorithm="%s"/>
    <ds:DigestValue>%s</ds:DigestValue>
  </asic:DataObjectReference>
`
	manifestEnd = "</asic:ASiCManifest>\n"
)

// uriOf escapes all but slashes and what RFC 3986 leaves unreserved. The result means
// the same to a reader that takes "+" for a space, and needs no escaping in XML.
func uriOf(path string) string {
	return strings.NewReplacer("+", "%20", "%2F", "/").Replace(url.QueryEscape(path))
}
