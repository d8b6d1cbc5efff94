package fs

import (
	"bytes"
	"context"
	"errors"
	"maps"
	"path"
	"slices"
	"strconv"
	"strings"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect"
	"mopsfs/protect/status"
)

// contents are the fixed names of a virtual directory. A view may be nil.
type contents map[string]*view

func (c contents) directory(access protect.Access) *view {
	return &view{
		access: access,
		names:  func() ([]string, error) { return slices.Sorted(maps.Keys(c)), nil },
		child:  func(name string) *view { return c[name] },
	}
}

func (s subject) history(events func() []status.Event) *view {
	return s.file(func(renderer) ([]byte, error) {
		var out bytes.Buffer
		for _, e := range events() {
			out.WriteString(e.Line() + "\n")
		}
		return out.Bytes(), nil
	})
}

// folderView is a directory's .mops.
func (m *Mount) folderView(f protect.Folder, access protect.Access) *view {
	return m.folderContents(f, access).directory(access)
}

func (m *Mount) folderContents(f protect.Folder, access protect.Access) contents {
	s := subject{access: access, attested: f.Attested, check: f.Status}
	live := !f.Removed()
	if live {
		s.check = m.nameSubject(f.Name(), access).check
	}
	// The evidence has digests of every file, so it is for the owner alone.
	private := s
	private.access.Mode &= 0o400
	c := contents{
		"status": s.status(), "status.json": s.statusJSON(), "history": s.history(f.History),
		"evidence.er.xml": private.file(func(r renderer) ([]byte, error) {
			if r.real && live {
				r.hurry(f.Name())
			} else if !r.real && f.Exceeds(sizingLimit, false) {
				return nil, errTooLarge
			}
			set, err := f.Evidence()
			if err != nil {
				return nil, err
			}
			return set.XML(), nil
		}),
		"files": {access: access, names: f.Names, child: func(name string) *view { return m.presentView(f.Child(name)) }},
		"at":    m.timesView(f, access),
		"deleted": {
			access: access,
			names:  func() ([]string, error) { return f.Deleted(), nil },
			child:  func(name string) *view { return m.deletedView(f.Child(name)) },
		},
	}
	if live {
		// It holds every file below, whoever may read them.
		whole := subject{access: protect.OwnAccess(), attested: f.Attested, export: m.exporter(f.Name(), func() bool { return f.Exceeds(sizingLimit, true) })}
		c["folder.mops.zip"], c["import"] = whole.bundle(), &view{inbox: new(f.Inbox())}
	}
	return c
}

// sizingLimit is the most names whose evidence a stat puts together for its size.
const sizingLimit = 20000

var errTooLarge = errors.New("it is too large to size without opening it")

func (m *Mount) exporter(name protect.Name, tooLarge func() bool) func(renderer) (*bundle.Archive, error) {
	return func(r renderer) (*bundle.Archive, error) {
		if r.real {
			r.hurry(name)
			if err := name.CheckExport(r.ctx); err != nil {
				return nil, err
			}
		} else if tooLarge() {
			return nil, errTooLarge
		}
		return m.store.Export(name)
	}
}

// presentView is .mops/files/NAME.
func (m *Mount) presentView(name protect.Name) *view {
	access, ok := name.Access()
	if !ok {
		return nil
	}
	return m.nameContents(name, m.nameSubject(name, access)).directory(access)
}

// deletedView is .mops/deleted/NAME. It shows the last version.
func (m *Mount) deletedView(name protect.Name) *view {
	versions := name.Versions()
	if _, present := name.Access(); present || len(versions) == 0 {
		return nil
	}
	last := versions[len(versions)-1]
	access, _ := last.Access()
	c := m.nameContents(name, versionSubject(last, access))
	if f, ok := last.Folder(); ok {
		maps.Copy(c, m.folderContents(f, access))
	}
	return c.directory(access)
}

func (m *Mount) nameContents(name protect.Name, s subject) contents {
	c := contents{
		"status": s.status(), "status.json": s.statusJSON(), "history": s.history(func() []status.Event { return m.historyOf(name) }),
		"versions": {
			access: s.access,
			names:  func() ([]string, error) { return versionNames(name), nil },
			child:  func(entry string) *view { return m.versionView(name, entry) },
		},
	}
	if s.record != nil && !name.Ignored() {
		c["evidence.er.xml"], c["evidence.ers"], c["signature.p7s"] = s.evidence(), s.ers(m.store), s.signature()
		c["export.mops.zip"], c["report.html"] = s.bundle(), s.report(m.store)
	}
	return c
}

// historyOf is a name's history. Other users are not told the names that it had in
// other directories, which may be closed to them.
func (m *Mount) historyOf(name protect.Name) []status.Event {
	events, dir := name.History(), path.Dir(name.Path())
	for i, e := range events {
		if m.options.AllowOther && path.Dir(e.Path) != dir {
			events[i].Path, events[i].Detail = "(in another directory)", ""
		}
	}
	return events
}

// versionName is a version's number, with the name's extension so that it opens
// in the right program.
func versionName(name protect.Name, v protect.Version) string {
	extension := path.Ext(name.Base())
	if v.Kind != evidence.KindFile || len(extension) > 32 || extension == name.Base() {
		extension = ""
	}
	return strconv.Itoa(v.Number) + extension
}

func versionNames(name protect.Name) (names []string) {
	for _, v := range name.Versions() {
		base := versionName(name, v)
		names = append(names, base, base+protect.EvidenceSuffix, base+protect.StatusSuffix)
	}
	return names
}

func (m *Mount) versionView(name protect.Name, entry string) *view {
	digits, _, _ := strings.Cut(entry, ".")
	number, _ := strconv.Atoi(digits) // zero is no version
	versions := name.Versions()
	if number < 1 || number > len(versions) {
		return nil
	}
	v := versions[number-1]
	access, kept := v.Access()
	suffix, ok := strings.CutPrefix(entry, versionName(name, v))
	folder, isFolder := v.Folder()
	switch {
	case ok && suffix == protect.StatusSuffix:
		return versionSubject(v, access).status()
	case ok && suffix == protect.EvidenceSuffix:
		return versionSubject(v, access).evidence()
	case !ok || suffix != "" || !kept:
		return nil
	case isFolder:
		// One that is there has its own .mops, and a deleted name shows its last.
		if _, present := name.Access(); folder.Removed() && (present || number < len(versions)) {
			return m.folderView(folder, access)
		}
	case v.Kind == evidence.KindSymlink:
		return &view{access: access, modified: v.Attested, link: v.Link()}
	case v.Kind == evidence.KindFile:
		return &view{access: access, cached: true, open: m.versionOpener(v, access.Size)}
	}
	return nil
}

func (m *Mount) versionOpener(v protect.Version, size int64) func(renderer) (source, int64, error) {
	return func(r renderer) (source, int64, error) {
		if !r.real {
			return nil, size, nil
		}
		reader, err := m.openVersion(r.ctx, v)
		return reader, size, err
	}
}

func (m *Mount) openVersion(ctx context.Context, v protect.Version) (*protect.Reader, error) {
	if m.options.Strict {
		st, err := v.Status(ctx, protect.Check{})
		if err == nil {
			err = m.refuse(st)
		}
		if err != nil {
			return nil, err
		}
	}
	return v.Open(ctx)
}
