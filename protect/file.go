package protect

import (
	"errors"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/tree"
)

// A File is an open regular file. Its methods are safe for concurrent use,
// except with Close.
type File struct {
	node *Node
	file *tree.File
}

// Node returns the node that f has open.
func (f *File) Node() *Node { return f.node }

// Fd returns the file's descriptor, for reading and seeking only.
func (f *File) Fd() int { return f.file.Fd() }

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(p []byte, offset int64) (done int, err error) {
	return f.file.WriteAt(p, offset)
}

// Truncate sets the file's size.
func (f *File) Truncate(size int64) error { return f.file.Truncate(size) }

// Allocate is fallocate(2).
func (f *File) Allocate(mode uint32, offset, length int64) error {
	return f.file.Allocate(mode, offset, length)
}

// CopyFrom copies up to length bytes from another file, as copy_file_range does.
func (f *File) CopyFrom(source *File, from, to int64, length int) (done int, err error) {
	return f.file.CopyFrom(source.file, from, to, length)
}

// Sync puts the file on stable storage; with dataOnly, as fdatasync does.
func (f *File) Sync(dataOnly bool) error {
	if dataOnly {
		return f.file.Sync(disk.Data)
	}
	return f.file.Sync(disk.Contents)
}

// Flush reports the failed writes that a network disk tells of only when a file
// is closed, and leaves it open. If the store's disk is none of those, it returns
// errors.ErrUnsupported, and need not be called again for any file.
func (f *File) Flush() error {
	if f.node.store.disk.Local {
		return errors.ErrUnsupported
	}
	return f.file.Sync(disk.Sent)
}

// SetWriteBack is for a caller who keeps changes to the file in memory, as the
// kernel does for a shared mapping. Before a checkpoint, writeBack is called to
// write them all, and to call then before it lets more be made.
func (f *File) SetWriteBack(writeBack func(then func())) { f.file.SetWriteBack(writeBack) }

// Close closes the file. When its last writer has, the quiet period starts.
func (f *File) Close() error {
	defer f.node.store.priors.Wake()
	return f.file.Close()
}
