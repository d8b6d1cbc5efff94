package bundle

import (
	"bytes"
	"cmp"
	_ "embed"
	"errors"
	"fmt"
	"hash/crc32"
	"io"
	"io/fs"
	"maps"
	"slices"
	"strings"
	"time"

	"mopsfs/evidence"
)

//go:embed README.txt
var readme []byte

// A Folder describes a folder of a bundle that is to be written. The order of
// files, folders and records does not matter.
type Folder struct {
	Name    string // any bytes but slash and NUL; not used for the top folder
	Mode    fs.FileMode
	ModTime time.Time
	// Evidence has one record for each file, under the file's name. If it has
	// a sequence, Files and Folders must be exactly what that lists; symbolic
	// links are taken from it. It is nil if the files are only signed, or if
	// there are none.
	Evidence *evidence.Set
	Files    []File
	Folders  []*Folder
}

// A File describes a document of a bundle that is to be written.
type File struct {
	Name    string
	Size    int64
	Mode    fs.FileMode
	ModTime time.Time
	// Signature is used only in a folder without Evidence.
	Signature evidence.Signature
	// Open is called when the bytes are needed, and may be called again later.
	// An Archive has one Source open at a time.
	Open func() (Source, error)
}

// A Source is an open document, such as an [os.File].
type Source interface {
	io.ReaderAt
	io.Closer
}

// A layout turns folders into the entries of a ZIP file.
type layout struct {
	keys    KeySource
	entries []*entry

	// With explained, the top folder's evidence gets no entry yet.
	explained   bool
	topEvidence evidence.Set
	attested    []attestedFile
}

func (l *layout) literal(name string, mode fs.FileMode, at time.Time, b []byte) {
	l.entries = append(l.entries, &entry{name: name, mode: mode, time: at, size: int64(len(b)), literal: b, crc: crc32.ChecksumIEEE(b)})
}

// folder adds what f holds. Its entries' names start with prefix. It is outermost
// unless the sequence of the folder above lists it.
func (l *layout) folder(f *Folder, path, prefix string, outermost bool) error {
	if strings.Count(prefix, "/") > maxDepth-2 {
		return fmt.Errorf("folders are nested beyond the cap of %d names in a path", maxDepth)
	}
	set, links, err := f.check()
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	spelled, err := f.spellNames(links)
	if err != nil {
		return fmt.Errorf("%q: %w", path, err)
	}
	if outermost && f.whole() && set.Pins == nil {
		if set.Pins, err = f.signPins(l.keys); err != nil {
			return fmt.Errorf("%q: %w", path, err)
		}
	}
	if path == "." {
		l.literal(controlName+"/"+readmeName, 0o644, f.ModTime, readme)
	}
	if set != nil && l.explained && path == "." {
		l.topEvidence = *set
	} else if set != nil {
		l.literal(prefix+evidenceName, 0o644, f.ModTime, set.XML())
	}
	for i, file := range slices.SortedFunc(slices.Values(f.Files), func(a, b File) int { return cmp.Compare(a.Name, b.Name) }) {
		var record *evidence.Record
		if set != nil {
			record = set.Records[i]
			file.Signature = record.Signature
		}
		want, err := digestOf(record, file.Signature)
		if err != nil {
			return fmt.Errorf("%q: %w", join(path, file.Name), err)
		}
		l.literal(prefix+controlName+"/"+signatureCopy.name(spelled[file.Name]), 0o644, file.ModTime, file.Signature)
		l.entries = append(l.entries, &entry{
			name: prefix + spelled[file.Name], mode: cmp.Or(file.Mode.Perm(), 0o644), time: file.ModTime, size: file.Size,
			document: &document{path: join(path, file.Name), open: file.Open, want: want},
		})
		if record != nil && l.explained {
			l.attested = append(l.attested, attestedFile{l.entries[len(l.entries)-1], record, prefix + controlName + "/" + recordCopy.name(spelled[file.Name])})
		}
	}
	for _, name := range slices.Sorted(maps.Keys(links)) {
		l.literal(prefix+spelled[name], fs.ModeSymlink|0o777, f.ModTime, links[name])
	}
	for _, sub := range slices.SortedFunc(slices.Values(f.Folders), func(a, b *Folder) int { return cmp.Compare(a.Name, b.Name) }) {
		inner := prefix + spelled[sub.Name] + "/"
		l.literal(inner, fs.ModeDir|cmp.Or(sub.Mode.Perm(), 0o755), sub.ModTime, nil)
		if err := l.folder(sub, join(path, sub.Name), inner, !f.whole()); err != nil {
			return err
		}
	}
	return nil
}

func (f *Folder) spellNames(links map[string][]byte) (map[string]string, error) {
	names := slices.Collect(maps.Keys(links))
	for _, file := range f.Files {
		names = append(names, file.Name)
	}
	for _, sub := range f.Folders {
		names = append(names, sub.Name)
	}
	slices.Sort(names)
	spelled := spellAll(names)
	for i, name := range names {
		switch {
		case !validName(name) || reserved(name):
			return nil, fmt.Errorf("a bundle cannot hold the name %q", name)
		case len(spelled[name]) > maxName:
			return nil, fmt.Errorf("the name %.40q… exceeds the cap of %d bytes", name, maxName)
		case i > 0 && names[i-1] == name:
			return nil, fmt.Errorf("the name %q is there twice", name)
		}
	}
	return spelled, nil
}

// check makes sure that f would verify, as far as its description tells. It
// returns the evidence, if there is any, with the records in the order of their
// names, and the targets of the symbolic links.
func (f *Folder) check() (*evidence.Set, map[string][]byte, error) {
	for _, file := range f.Files {
		if file.Size < 0 || file.Open == nil {
			return nil, nil, fmt.Errorf("%q lacks a size or a way to open it", file.Name)
		}
	}
	if f.Evidence == nil || f.Evidence.Sequence == nil && len(f.Evidence.Records)+len(f.Files) == 0 {
		if len(f.Files)+len(f.Folders) == 0 {
			return nil, nil, errors.New("the folder is empty, and has no sequence that would prove it")
		}
		return nil, nil, nil
	}
	set := *f.Evidence
	set.Records = slices.SortedFunc(slices.Values(set.Records), func(a, b *evidence.Record) int { return cmp.Compare(a.Name, b.Name) })
	records, err := recordsByName(&set)
	if err != nil {
		return nil, nil, err
	}
	for _, file := range f.Files {
		if records[file.Name] == nil {
			return nil, nil, fmt.Errorf("%q has no record", file.Name)
		}
	}
	if len(records) > len(f.Files) {
		return nil, nil, errors.New("the evidence has records of files that are not in the bundle")
	}
	if set.Sequence == nil {
		return &set, nil, nil
	}
	links, err := f.checkListing(set.Sequence.Listing(), records)
	return &set, links, err
}

func (f *Folder) checkListing(listing map[string]evidence.Change, records map[string]*evidence.Record) (map[string][]byte, error) {
	held := map[string]evidence.Change{}
	for name, record := range records {
		id, err := record.Leaf(0)
		if err != nil {
			return nil, fmt.Errorf("%q: %w", name, err)
		}
		held[name] = evidence.Change{Kind: evidence.KindFile, Ref: id}
	}
	for _, sub := range f.Folders {
		if !sub.whole() {
			return nil, fmt.Errorf("%q has no sequence, and the folder above it has", sub.Name)
		}
		held[sub.Name] = evidence.Change{Kind: evidence.KindDirectory, Ref: sub.Evidence.Sequence.ID}
	}
	for _, name := range slices.Sorted(maps.Keys(held)) {
		if listing[name].Kind != held[name].Kind || !bytes.Equal(listing[name].Ref, held[name].Ref) {
			return nil, fmt.Errorf("%q is not what the sequence lists under that name", name)
		}
		delete(listing, name)
	}
	links := map[string][]byte{}
	for _, name := range slices.Sorted(maps.Keys(listing)) {
		if listing[name].Kind != evidence.KindSymlink {
			return nil, fmt.Errorf("the sequence lists %q, and the bundle would lack it", name)
		}
		links[name] = listing[name].Ref
	}
	return links, nil
}

// recordsByName also refuses evidence of a shape that bundles do not carry.
func recordsByName(set *evidence.Set) (map[string]*evidence.Record, error) {
	if s := set.Sequence; s != nil && slices.ContainsFunc(s.Elements, func(e *evidence.Element) bool { return e == nil || len(e.Members) > 0 }) {
		return nil, errors.New("a bundle's sequence must have all its elements, and no members: each document has a record of its own")
	}
	records := map[string]*evidence.Record{}
	for _, r := range set.Records {
		if !validName(r.Name) || records[r.Name] != nil {
			return nil, fmt.Errorf("a record's name, %q, is not a file's name or is there twice", r.Name)
		}
		records[r.Name] = r
	}
	return records, nil
}
