package fs

import (
	"mopsfs/evidence"
	"mopsfs/protect"
)

// timesView is .mops/at. It lists nothing, and has a directory for every time.
func (m *Mount) timesView(f protect.Folder, access protect.Access) *view {
	return &view{
		access: access,
		names:  func() ([]string, error) { return nil, nil },
		child: func(name string) *view {
			at, err := protect.ParseTime(name, f.Now().Local())
			if err != nil {
				return nil
			}
			then, err := f.At(at)
			if err != nil {
				return nil
			}
			return m.pastView(then)
		},
	}
}

// pastView is .mops/at/TIME, or something below it.
func (m *Mount) pastView(p protect.Past) *view {
	version, access := p.Version(), p.Access(m.options.AllowOther)
	v := &view{access: access, wholeMode: true}
	switch version.Kind {
	case evidence.KindDirectory:
		v.names, v.child = p.Names, func(name string) *view { return m.pastChild(p, name) }
	case evidence.KindSymlink:
		v.link = version.Link()
	case evidence.KindFile:
		v.cached, v.open = true, m.versionOpener(version, access.Size)
	}
	return v
}

// pastChild is a name in a past directory, or one of its sidecars. Those are never
// listed, so that a copy is the tree and nothing else.
func (m *Mount) pastChild(dir protect.Past, name string) *view {
	base, suffix, isSidecar := cutSidecar(name)
	if !isSidecar {
		base = name
	}
	child, ok := dir.Child(base)
	switch {
	case !ok:
		return nil
	case !isSidecar:
		return m.pastView(child)
	case child.Version().Kind != evidence.KindFile:
		return nil
	}
	access := child.Access(m.options.AllowOther)
	access.Mode &= 0o444
	if suffix == protect.StatusSuffix {
		return versionSubject(child.Version(), access).status()
	}
	return versionSubject(child.Version(), access).evidence()
}
