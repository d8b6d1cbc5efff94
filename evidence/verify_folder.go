package evidence

import (
	"bytes"
	"crypto"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"time"

	"mopsfs/info"
)

// A Verdict is the result for one name in a folder, or for the folder itself
// if Name is empty.
type Verdict struct {
	Name string
	Result
	Record *Record // the one that the folder's sequence names for this file, if any
	// Extent is set in a Protected verdict on the folder itself, if its names are
	// proved and that none was left out. [Verifier.FolderEntries] leaves
	// subdirectories to its caller; for [Verifier.Folder], there must be none.
	Extent Extent
}

// A FolderEntry is one name that a folder holds, on disk or anywhere else.
type FolderEntry struct {
	Name    string
	Kind    Kind
	Content Content // a file's bytes, or a symbolic link's target
}

// Folder verifies the directory dir against s, without entering subdirectories.
//
// If s has a sequence, the first verdict is on the folder: on the sequence, and
// no better than the worst of the others. Those are on each file, and on each
// name that is Missing, of another kind or target (Tampered), or not in s
// (Untrusted). Names of the last sort are passed over if skip, which may be
// nil, reports true. Members, and records without a sequence, are matched to
// files as by [Documents.Verify], and their verdicts say that the names are not
// proved.
//
// A file that cannot be read has no verdict, and is named in the error.
func (v *Verifier) Folder(s *Set, dir string, skip func(name string) bool, now time.Time) ([]Verdict, error) {
	return v.FolderFS(s, localFolder(dir), skip, now)
}

// A localFolder is like [os.DirFS], and also takes names that are not UTF-8.
type localFolder string

func (d localFolder) path(name string) string {
	if name == "." {
		return string(d)
	}
	return filepath.Join(string(d), name)
}

func (d localFolder) Open(name string) (fs.File, error)          { return os.Open(d.path(name)) }
func (d localFolder) ReadDir(name string) ([]fs.DirEntry, error) { return os.ReadDir(d.path(name)) }
func (d localFolder) ReadLink(name string) (string, error)       { return os.Readlink(d.path(name)) }
func (d localFolder) Lstat(name string) (fs.FileInfo, error)     { return os.Lstat(d.path(name)) }

// FolderFS is [Verifier.Folder] for the top directory of dir.
func (v *Verifier) FolderFS(s *Set, dir fs.FS, skip func(name string) bool, now time.Time) ([]Verdict, error) {
	found, err := fs.ReadDir(dir, ".")
	if err != nil {
		return nil, err
	}
	entries := make([]FolderEntry, len(found))
	for i, e := range found {
		entries[i] = FolderEntry{e.Name(), kindOf(e.Type()), func() (io.ReadCloser, error) { return dir.Open(e.Name()) }}
		if entries[i].Kind == KindSymlink {
			entries[i].Content = func() (io.ReadCloser, error) {
				target, err := fs.ReadLink(dir, e.Name())
				return io.NopCloser(strings.NewReader(target)), err
			}
		}
	}
	hasReport := false
	verdicts, err := v.FolderEntries(s, entries, func(name string) bool {
		isReport := s.Explanation != nil && name == ReportName
		hasReport = hasReport || isReport
		return isReport || skip != nil && skip(name)
	}, now)
	if hasReport && len(verdicts) > 0 {
		verdicts[0].note(fmt.Sprintf("%q is the sender's claim, and was not checked", ReportName))
	}
	if s.Sequence == nil {
		for i := range verdicts {
			if verdicts[i].Intact {
				verdicts[i].note("its name is not proved, nor that no file was left out: the record has no history of the folder")
			}
		}
	} else if verdicts[0].State == Protected {
		whole, listing := &verdicts[0], s.Sequence.Listing()
		if slices.ContainsFunc(entries, func(e FolderEntry) bool { return listing[e.Name].Kind == KindDirectory }) {
			whole.Extent = Extent{}
			whole.note("what its subdirectories hold is not in this record, and was not checked")
		}
		whole.note(whole.Extent.String())
	}
	return verdicts, err
}

// FolderEntries is [Verifier.Folder] for a folder that holds the given entries,
// each under a name of its own. What a subdirectory holds is for the caller to
// check, against the sequence whose ID the listing gives.
func (v *Verifier) FolderEntries(s *Set, entries []FolderEntry, skip func(name string) bool, now time.Time) ([]Verdict, error) {
	v = v.informedBy(s)
	f := folder{Verifier: v, skip: skip, now: now}
	if s.Sequence == nil {
		f.unlisted = v.Documents(s, now)
		return f.verdicts(entries)
	}
	whole, extent := v.Listing(s.Sequence, now)
	if !whole.Intact {
		return []Verdict{{Result: whole}}, nil
	}
	f.load(s)
	verdicts, err := f.verdicts(entries)
	if err != nil {
		whole.fail(&fault{Untrusted, "not all of its files could be read"})
	}
	for _, entry := range verdicts {
		whole = whole.withEntry(entry)
	}
	if whole.State != Protected || !f.judgeNames(&whole) {
		extent = Extent{}
	}
	return append([]Verdict{{Result: whole, Extent: extent}}, verdicts...), err
}

// withEntry returns the verdict r on a folder, made no better than that on an entry.
func (r Result) withEntry(entry Verdict) Result {
	if entry.State == Protected {
		if !r.Intact {
			return r
		}
		return r.Including(entry.Result)
	}
	reason := fmt.Sprintf("%q is %s", entry.Name, entry.State)
	if r.Intact && (entry.State == Tampered || entry.State == Missing) {
		return r.broken(errors.New(reason))
	}
	r.fail(&fault{entry.State, reason})
	if entry.Intact && r.Intact {
		r = r.Including(entry.Result)
	}
	return r
}

// A folder is a directory being compared with a set.
type folder struct {
	*Verifier
	skip     func(name string) bool
	now      time.Time
	unlisted *Documents // those that no listing names

	// The rest is set only if there is a sequence.
	hash       crypto.Hash          // of its last element
	listing    map[string]Change    // the names not yet found
	rebindings map[string]Rebinding // by name
	records    map[string]*Record   // by first leaf
	lists      bool                 // it has given some name
	lastSigned int                  // the index of that element
	members    int                  // how many files were found to be members
	oldHashes  map[crypto.Hash]int  // how many names rest on each hash that it has left
}

func (f *folder) load(s *Set) {
	sequence := s.Sequence
	f.unlisted, f.hash = f.Documents(&Set{Sequence: sequence}, f.now), sequence.Elements[len(sequence.Elements)-1].Hash
	f.listing, f.rebindings = sequence.Listing(), sequence.Rebindings()
	f.lists, f.lastSigned = sequence.lastNameChange() >= 0, sequence.lastSigned()
	f.records, f.oldHashes = map[string]*Record{}, map[crypto.Hash]int{}
	for _, r := range s.Records {
		if leaf, err := r.Leaf(0); err == nil {
			f.records[string(leaf)] = r
		}
	}
}

// judgeNames reports whether all the files that were found are tied to their
// names, and tells in r of any that are not, or only by an old hash.
func (f *folder) judgeNames(r *Result) bool {
	proved := f.members == 0
	if !proved {
		r.note(fmt.Sprintf("its history gives no name to %d of its files", f.members))
	}
	for _, h := range slices.Sorted(maps.Keys(f.oldHashes)) {
		until := f.policy.HashUntil(h)
		tied := fmt.Sprintf("only %s ties %d of its files to their names", info.HashName(h), f.oldHashes[h])
		if f.now.Before(until) {
			r.note(fmt.Sprintf("%s, and is good until %s", tied, date(until)))
		} else {
			proved = false
			r.note(tied + ", and is no longer good")
		}
	}
	return proved
}

func (f *folder) verdicts(entries []FolderEntry) ([]Verdict, error) {
	var verdicts []Verdict
	var errs []error
	for _, entry := range entries {
		var record *Record
		if listed := f.listing[entry.Name]; listed.Kind == KindFile {
			record = f.records[string(listed.Ref)]
		}
		if r, err := f.entry(entry, record); err != nil {
			errs = append(errs, err)
		} else if r.State != "" {
			verdicts = append(verdicts, Verdict{Name: entry.Name, Result: r, Record: record})
		}
	}
	missing := slices.Sorted(maps.Keys(f.listing))
	for _, it := range f.unlisted.items {
		if !it.taken {
			missing = append(missing, it.name)
		}
	}
	for _, name := range missing {
		verdicts = append(verdicts, Verdict{Name: name, Result: Result{State: Missing, Reason: "the record lists it, and the folder lacks it"}})
	}
	return verdicts, errors.Join(errs...)
}

// entry returns the result for one entry, or the zero Result if there is
// nothing to say of it.
func (f *folder) entry(entry FolderEntry, record *Record) (Result, error) {
	if entry.Content == nil && entry.Kind != KindDirectory {
		return Result{}, errNoContent
	}
	listed, ok := f.listing[entry.Name]
	if !ok {
		return f.unlistedEntry(entry)
	}
	delete(f.listing, entry.Name)
	if entry.Kind != listed.Kind {
		return Result{}.broken(fmt.Errorf("it is a %s, and the record lists a %.20s", entry.Kind, listed.Kind)), nil
	}
	switch listed.Kind {
	case KindDirectory:
		return Result{}, nil
	case KindSymlink:
		target, err := linkTarget(entry.Content, len(listed.Ref))
		if err != nil || bytes.Equal(target, listed.Ref) {
			return Result{}, err
		}
		return Result{}.broken(fmt.Errorf("it points to %q, and the record says %q", target, listed.Ref)), nil
	}
	if record == nil {
		return Result{}.broken(errors.New("the record lacks the proof that its listing names for it")), nil
	}
	return f.listedFile(entry, record)
}

// listedFile verifies a file against the record that the listing names for it,
// under the newest hash in which it does.
func (f *folder) listedFile(entry FolderEntry, record *Record) (Result, error) {
	r, err := f.Record(record, entry.Content, f.now)
	if err != nil || !r.Intact {
		return r, err
	}
	h := record.firstHash()
	if again, ok := f.rebindings[entry.Name]; ok {
		ref, err := record.identity(again.Hash)
		if err != nil || !bytes.Equal(ref, again.Ref) {
			return r.broken(fmt.Errorf("under %s, the folder's history names another document", info.HashName(again.Hash))), nil
		}
		h = again.Hash
	}
	if until := f.policy.HashUntil(h); h != f.hash && !until.After(f.policy.HashUntil(f.hash)) {
		f.oldHashes[h]++
		if !f.now.Before(until) {
			r.note(fmt.Sprintf("its name is not proved: only %s ties it to that", info.HashName(h)))
		}
	}
	return r, nil
}

// linkTarget reads enough of a link's target to tell it from one of n bytes,
// and to show it.
func linkTarget(content Content, n int) ([]byte, error) {
	r, err := content()
	if err != nil {
		return nil, err
	}
	defer func() { _ = r.Close() }()
	return io.ReadAll(io.LimitReader(r, int64(n)+4096))
}

func (f *folder) unlistedEntry(entry FolderEntry) (Result, error) {
	if f.skip != nil && f.skip(entry.Name) {
		return Result{}, nil
	}
	if entry.Kind == KindFile {
		it, err := f.unlisted.find(entry.Name, entry.Content)
		if err != nil {
			return Result{}, err
		}
		if it != nil {
			it.taken = true
			return f.unlistedFile(it, entry)
		}
	}
	return Result{State: Untrusted, Reason: "the record does not list it"}, nil
}

func (f *folder) unlistedFile(it *item, entry FolderEntry) (Result, error) {
	r, err := it.verify(entry.Content)
	if err != nil || !r.Intact || f.listing == nil {
		return r, err
	}
	// Anyone can append an unsigned element, with any document that they hold.
	if f.lists && it.element > f.lastSigned {
		r.fail(&fault{Untrusted, "no signed element of the history puts it in this folder"})
	}
	f.members++
	r.note("its name is not proved: the history has it as a member, without a name")
	return r, nil
}

func kindOf(mode fs.FileMode) Kind {
	switch mode.Type() {
	case 0:
		return KindFile
	case fs.ModeDir:
		return KindDirectory
	case fs.ModeSymlink:
		return KindSymlink
	}
	return "special file"
}
