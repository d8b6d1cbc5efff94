package protect_test

import (
	"errors"
	"io/fs"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect"
)

// checkpointing writes first to a file, has a copy attested while it is open, and
// writes last over that.
func checkpointing(path string, first, last label) step {
	s := step{name: "checkpoint " + path, sets: map[string]label{path: last}, tears: true}
	s.do = inParent(path, func(p *process, dir *protect.Node, name string) error {
		p.shown.add(path, first)
		p.stored.add(path, first)
		var f *protect.File
		n, _, err := dir.Lookup(name)
		if err == nil {
			f, err = n.Open(unix.O_WRONLY)
		} else if errors.Is(err, fs.ErrNotExist) {
			f, _, err = dir.Create(name, unix.O_WRONLY, 0o644, nil)
		}
		if err != nil {
			return err
		}
		_, err = f.WriteAt(first.bytes(), 0)
		if err == nil {
			err = errors.Join(f.Sync(true), protect.Checkpoint(p.ctx, p.store))
		}
		if err == nil {
			err = p.proveCheckpoint(dir.Folder().Child(name), first)
		}
		if err == nil {
			_, err = f.WriteAt(last.bytes(), 0)
		}
		return errors.Join(err, f.Close())
	})
	return s
}

// proveCheckpoint takes a status at its word that a copy with a label is protected.
func (p *process) proveCheckpoint(name protect.Name, l label) error {
	st, err := name.Status(p.ctx, protect.Check{})
	versions := name.Versions()
	if err != nil || st.ProtectedUpTo.IsZero() || len(versions) == 0 {
		return errors.Join(err, errors.New(st.Line()))
	}
	st, err = versions[len(versions)-1].Status(p.ctx, protect.Check{})
	if _, known := p.proved[l]; !known && err == nil && st.State == evidence.Protected {
		p.proved[l], p.rewritten[l] = st.Result, true
	}
	return err
}
