package fs

import (
	"strings"
	"sync"
	"syscall"
	"time"

	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect"
)

var sidecarSuffixes = []string{protect.StatusSuffix, protect.EvidenceSuffix}

func cutSidecar(name string) (base, suffix string, ok bool) {
	for _, suffix := range sidecarSuffixes {
		if base, ok := strings.CutSuffix(name, suffix); ok {
			return base, suffix, true
		}
	}
	return "", "", false
}

// sidecar returns the view for one of our names in the directory, nil if there
// is nothing under it, and whether the name is ours at all.
func (d *dirNode) sidecar(name string) (v *view, ours bool) {
	folder := d.node.Folder()
	if name == protect.ControlName {
		access, ok := folder.Name().Access()
		if !ok {
			return nil, true
		}
		return d.mount.folderView(folder, access), true
	}
	s := d.sidecarName(name)
	if s == nil {
		return nil, false
	}
	v = s.view()
	if v != nil {
		v.sidecar = s
	}
	return v, true
}

func (s *sidecarName) view() *view {
	d, name, child := s.dir, s.String(), s.file()
	access, ok := child.Access()
	if !ok && !s.isProof() { // a proof that waits for the file has a status
		child = d.node.Folder().Child(s.unused())
		access, ok = child.Access()
	}
	switch {
	case d.unlinked.has(name):
		return nil
	case !ok && (d.orphans.has(name) || d.received.has(name)):
		return emptySidecar()
	case !ok || access.Kind == evidence.KindDirectory:
		return nil
	case !s.isProof():
		return d.mount.nameSubject(child, access).status()
	case access.Kind == evidence.KindFile:
		return d.mount.nameSubject(child, access).evidence()
	}
	return nil
}

// emptySidecar is one whose file is not there. It has a name, and cannot be read.
func emptySidecar() *view {
	access := protect.OwnAccess()
	access.Mode = 0o444
	return &view{access: access, render: func(renderer) ([]byte, error) { return nil, syscall.ENOENT }}
}

// listedSidecars returns the entries to list before a file. Evidence that could
// never be read is left out, or every copy of the folder would fail on it.
func (d *dirNode) listedSidecars(base string) (entries []fuse.DirEntry) {
	for _, suffix := range sidecarSuffixes {
		name := base + suffix
		if len(name) <= unix.NAME_MAX && (suffix == protect.StatusSuffix || !d.node.Folder().Child(base).Ignored()) {
			entries = append(entries, fuse.DirEntry{Name: name, Mode: unix.S_IFREG, Ino: virtualIno(d.EmbeddedInode(), name)})
		}
	}
	return entries
}

// orphans are the listed sidecars of files that were just removed. A program
// that removes what a listing showed must find them, in whatever order it goes.
type orphans struct {
	mu sync.Mutex
	// first has, for each sidecar of which one of the two is removed, whether
	// that was the file.
	first   map[string]bool
	expires time.Time
}

// removed notes the removal of a sidecar's file, or else of the sidecar.
func (o *orphans) removed(sidecar string, file bool) {
	o.mu.Lock()
	defer o.mu.Unlock()
	if time.Now().After(o.expires) {
		o.first = map[string]bool{}
	}
	o.expires = time.Now().Add(10 * time.Second)
	if wasFile, ok := o.first[sidecar]; ok && wasFile != file {
		delete(o.first, sidecar)
	} else {
		o.first[sidecar] = file
	}
}

func (o *orphans) has(sidecar string) bool {
	o.mu.Lock()
	defer o.mu.Unlock()
	return o.first[sidecar] && time.Now().Before(o.expires)
}
