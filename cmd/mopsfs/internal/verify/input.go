// Package verify checks evidence that has left its store: bundles, ASiC
// containers, and documents with their records. It reads through io/fs, and needs
// no home, disk or network, so the command line, the app and the page for browsers
// all give its verdicts.
//
// [Checker.Sort] tells by their content what the inputs are and which belong
// together, and [Checker.Run] gives the verdicts on each such [Job].
package verify

import (
	"bytes"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
)

// An Input is a file or folder to read.
type Input struct {
	Name string // what verdicts call it
	// FS is asked for Path and for the paths around it as they are, also where
	// [fs.ValidPath] would refuse them: a name on a disk need not be UTF-8. Its
	// files implement io.ReaderAt.
	FS   fs.FS
	Path string
}

func (in Input) base() string { return filepath.Base(in.Name) }

func (in Input) stat() (fs.FileInfo, error) { return fs.Stat(in.FS, in.Path) }

// open is the input's [evidence.Content].
func (in Input) open() (io.ReadCloser, error) { return in.FS.Open(in.Path) }

// checkReadable tries to read the first byte of a file.
func (in Input) checkReadable() error {
	f, err := in.open()
	if err != nil {
		return err
	}
	defer func() { _ = f.Close() }()
	_, err = io.ReadAll(io.LimitReader(f, 1))
	return err
}

// child returns what lies in a folder. Paths are never cleaned, which would act on
// a ".." that comes from a record or follows a link.
func (in Input) child(name string) Input {
	const separator = string(filepath.Separator)
	return Input{strings.TrimRight(in.Name, separator) + separator + name, in.FS, join(in.Path, name)}
}

// parent returns the folder that a file lies in.
func (in Input) parent() Input { return Input{filepath.Dir(in.Name), in.FS, path.Dir(in.Path)} }

// sibling returns what lies beside a file.
func (in Input) sibling(name string) Input {
	shown, _ := filepath.Split(in.Name)
	dir, _ := path.Split(in.Path)
	return Input{shown + name, in.FS, dir + name}
}

func join(dir, name string) string {
	switch {
	case name == ".":
		return dir
	case dir == ".":
		return name
	}
	return strings.TrimRight(dir, "/") + "/" + name
}

// A folderFS is an input that is a folder. Unlike [fs.Sub], it takes any name.
type folderFS Input

func (f folderFS) Open(name string) (fs.File, error) { return f.FS.Open(join(f.Path, name)) }

func (f folderFS) ReadDir(name string) ([]fs.DirEntry, error) {
	return fs.ReadDir(f.FS, join(f.Path, name))
}

func (f folderFS) Stat(name string) (fs.FileInfo, error) { return fs.Stat(f.FS, join(f.Path, name)) }

func (f folderFS) Lstat(name string) (fs.FileInfo, error) { return fs.Lstat(f.FS, join(f.Path, name)) }

func (f folderFS) ReadLink(name string) (string, error) { return fs.ReadLink(f.FS, join(f.Path, name)) }

// A seekableFile is an open file that can be read anywhere.
type seekableFile struct {
	*io.SectionReader
	io.Closer
}

// openSeekable opens a regular file. It takes the size from the open file, since
// a bundle in a mount has none before.
func (in Input) openSeekable() (seekableFile, error) {
	f, err := in.FS.Open(in.Path)
	if err != nil {
		return seekableFile{}, err
	}
	stat, err := f.Stat()
	r, ok := f.(io.ReaderAt)
	if err == nil && !ok {
		err = fmt.Errorf("%s can only be read in order", in.Name)
	}
	if err != nil {
		_ = f.Close()
		return seekableFile{}, err
	}
	return seekableFile{io.NewSectionReader(r, 0, stat.Size()), f}, nil
}

// ReadRecord reads a file of up to limit bytes, into no more memory than it takes.
// It may be a pipe.
func (in Input) ReadRecord(limit int64) ([]byte, error) {
	f, err := in.FS.Open(in.Path)
	if err != nil {
		return nil, err
	}
	defer func() { _ = f.Close() }()
	stat, err := f.Stat()
	if err != nil {
		return nil, err
	}
	size := stat.Size() // zero for a pipe
	if size <= limit {
		b := bytes.NewBuffer(make([]byte, 0, size+bytes.MinRead))
		size, err = b.ReadFrom(io.LimitReader(f, limit+1))
		if size <= limit {
			return b.Bytes(), err
		}
	}
	if limit >= 1<<30 {
		return nil, fmt.Errorf("%s: the record exceeds the cap of %d GiB", in.Name, limit>>30)
	}
	return nil, fmt.Errorf("%s: the record exceeds the cap of %d MiB", in.Name, limit>>20)
}
