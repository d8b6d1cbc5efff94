// Package whole writes files that appear whole or not at all, however the
// process ends.
//
// A file is written without a name where the disk allows that, and so leaves
// nothing behind. Elsewhere it is written under a hidden name, which a mopsfs
// mount ignores. What a killed process leaves under such a name is removed when the
// same file is next written.
package whole

import (
	"cmp"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"syscall"
)

// Create writes a file that must not exist.
func Create(name string, mode fs.FileMode, fill func(io.Writer) error) error {
	var s Set
	defer s.Discard()
	if err := s.Add(name, mode, fill); err != nil {
		return err
	}
	return s.Commit()
}

// Replace writes a file in place of any that has the name, or that a symbolic link
// of that name leads to. It gets the mode whatever the umask.
func Replace(name string, mode fs.FileMode, content []byte) error {
	if target, err := filepath.EvalSymlinks(name); err == nil {
		name = target
	}
	d := &draft{name: name}
	defer d.discard()
	err := new(Set).openHidden(d, mode)
	if err == nil {
		_ = d.file.Chmod(mode) // not every disk has modes
		_, err = d.Write(content)
	}
	if err == nil {
		err = cmp.Or(d.file.Sync(), d.file.Close())
	}
	if err == nil {
		err = os.Rename(d.hidden, name)
	}
	SyncDir(parentOf(name))
	return d.explain(err)
}

// A Set is new files that get their names only once all are written. The zero Set
// is empty, and every one must be discarded in the end.
type Set struct {
	drafts []*draft
	hidden map[string][]string // the hidden names that each directory had
}

// maxUnnamed bounds the files that a Set holds open.
const maxUnnamed = 200

// A draft is a file that does not have its name yet.
type draft struct {
	name   string
	mode   fs.FileMode
	file   *os.File
	hidden string // empty if it has no name at all
}

// Add writes a file that must not exist. It calls fill only if there is a place for it.
func (s *Set) Add(name string, mode fs.FileMode, fill func(io.Writer) error) error {
	d := &draft{name: name, mode: mode}
	if err := checkFree(name); err != nil {
		return d.explain(err)
	}
	if len(s.drafts) < maxUnnamed {
		d.file = openUnnamed(parentOf(name), mode)
	}
	if err := s.write(d, fill); err != nil {
		d.discard()
		return err
	}
	s.drafts = append(s.drafts, d)
	return nil
}

// write fills a draft, under a hidden name unless it is open, and puts it on stable storage.
func (s *Set) write(d *draft, fill func(io.Writer) error) error {
	if d.file == nil {
		if err := s.openHidden(d, d.mode); err != nil {
			return d.explain(err)
		}
	}
	if err := fill(d); err != nil {
		return err
	}
	err := d.file.Sync()
	if d.hidden != "" {
		err = cmp.Or(err, d.file.Close())
	}
	return d.explain(err)
}

func (s *Set) openHidden(d *draft, mode fs.FileMode) (err error) {
	hidden := s.hiddenName(d.name)
	d.file, err = os.OpenFile(hidden, os.O_WRONLY|os.O_CREATE|os.O_EXCL, mode)
	if err == nil {
		d.hidden = hidden
	}
	return err
}

// Commit gives the files their names. If one cannot have its own, none has.
func (s *Set) Commit() error {
	dirs := map[string]bool{}
	for i, d := range s.drafts {
		if err := s.name(d); err != nil {
			for _, named := range s.drafts[:i] {
				_ = os.Remove(named.name) // the first error says more
			}
			return d.explain(err)
		}
		dirs[parentOf(d.name)] = true
	}
	for dir := range dirs {
		SyncDir(dir)
	}
	return nil
}

func (s *Set) name(d *draft) error {
	if d.hidden == "" {
		err := linkUnnamed(d.file, d.name)
		if err == nil || errors.Is(err, fs.ErrExist) {
			return err
		}
		// The disk made the file, but cannot link it, or there is no /proc.
		unnamed := d.file
		defer func() { _ = unnamed.Close() }()
		d.file = nil
		err = s.write(d, func(w io.Writer) error {
			_, err := io.Copy(w, io.NewSectionReader(unnamed, 0, 1<<62))
			return err
		})
		if err != nil {
			return err
		}
	}
	if err := renameNew(d.hidden, d.name); !errors.Is(err, errors.ErrUnsupported) {
		return err
	}
	if err := os.Link(d.hidden, d.name); err == nil || errors.Is(err, fs.ErrExist) {
		return err
	}
	// With neither, only a program that takes the name at this instant can lose its file.
	if err := checkFree(d.name); err != nil {
		return err
	}
	return os.Rename(d.hidden, d.name)
}

// Discard removes all that has not got its name.
func (s *Set) Discard() {
	for _, d := range s.drafts {
		d.discard()
	}
	s.drafts = nil
}

func (d *draft) discard() {
	_ = d.file.Close() // it may be closed already, or nil
	if d.hidden != "" {
		_ = os.Remove(d.hidden) // it is gone if it was renamed
	}
}

func (d *draft) Write(p []byte) (int, error) {
	n, err := d.file.Write(p)
	return n, d.explain(err)
}

// explain has an error tell of the name that the user gave.
func (d *draft) explain(err error) error {
	if errno, ok := errors.AsType[syscall.Errno](err); ok {
		return &fs.PathError{Op: "write", Path: d.name, Err: errno}
	}
	return err
}

func checkFree(name string) error {
	_, err := os.Lstat(name)
	switch {
	case err == nil:
		return syscall.EEXIST
	case errors.Is(err, fs.ErrNotExist) && name != "":
		return nil
	}
	return err
}

// parentOf does not clean the path, in which ".." may follow a symbolic link.
func parentOf(name string) string {
	dir, _ := filepath.Split(name)
	return cmp.Or(dir, "."+string(filepath.Separator))
}

// HiddenName returns a free name beside name, under which to make a directory that
// is to be renamed to it. It removes what earlier attempts have left.
func HiddenName(name string) string { return new(Set).hiddenName(name) }

// The hidden names are among those that a mount ignores whatever its user's list says.
const hiddenPrefix, hiddenSuffix = ".upload-", ".part"

func (s *Set) hiddenName(name string) string {
	dir := parentOf(name)
	prefix := fmt.Sprintf("%s%.8x-", hiddenPrefix, sha256.Sum256([]byte(filepath.Base(name))))
	for _, left := range s.hiddenIn(dir) {
		if strings.HasPrefix(left, prefix) {
			_ = os.RemoveAll(dir + left) // of two that write one file at once, the first then fails
		}
	}
	return dir + prefix + rand.Text() + hiddenSuffix
}

func (s *Set) hiddenIn(dir string) []string {
	names, listed := s.hidden[dir]
	if listed {
		return names
	}
	entries, _ := os.ReadDir(dir) // one may write where one may not list
	for _, e := range entries {
		if strings.HasPrefix(e.Name(), hiddenPrefix) && strings.HasSuffix(e.Name(), hiddenSuffix) {
			names = append(names, e.Name())
		}
	}
	if s.hidden == nil {
		s.hidden = map[string][]string{}
	}
	s.hidden[dir] = names
	return names
}

// SyncDir does what it can to put a directory's names on stable storage: Windows
// does not sync directories.
func SyncDir(dir string) {
	if f, err := os.Open(dir); err == nil {
		_, _ = f.Sync(), f.Close()
	}
}
