package tree

import (
	"cmp"
	"errors"
	"slices"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/queue"
)

// A File is an open regular file. Its methods are those of protect.File.
type File struct {
	node     *Node
	file     disk.File
	writable bool
	by       ledger.Users // who has opened it
	writing  bool         // and has written; guarded by the node's content lock

	writeBack atomic.Pointer[func(then func())]
	written   atomic.Bool          // so its database is known
	database  atomic.Pointer[Node] // that it is the write-ahead log of, if any
}

// openFlags are the flags of open(2) that reach the file on disk. O_APPEND and
// O_TRUNC do not: every change must come as a call that says what it changes.
const openFlags = unix.O_ACCMODE | unix.O_NOATIME

func writes(flags int) bool { return flags&unix.O_ACCMODE != unix.O_RDONLY }

// Open opens the regular file n with the access mode in flags. Opening changes
// nothing; the attested bytes are set aside at the first write.
func (n *Node) Open(flags int) (*File, error) {
	t := n.tree
	if n.format != unix.S_IFREG {
		return nil, unix.EINVAL
	}
	if writes(flags) && t.Disk.ReadOnly {
		return nil, unix.EROFS
	}
	t.mu.Lock()
	defer t.mu.Unlock()
	if writes(flags) && !t.guard.PermitsAll() {
		if err := t.guard.Permit(n.liveNames()...); err != nil {
			return nil, err
		}
	}
	file, _, err := n.open(flags&openFlags | unix.O_NONBLOCK)
	if err != nil {
		return nil, err
	}
	return n.attach(file, writes(flags)), nil
}

func (n *Node) attach(file disk.File, writable bool) *File {
	f := &File{node: n, file: file, writable: writable}
	n.files = append(n.files, f)
	if writable {
		n.writers++
	}
	return f
}

// startEmpty notes that the node is an empty file which is being written.
func (n *Node) startEmpty() {
	n.changing, n.stream, n.began = true, objects.NewStream(n.tree.Hash()), n.tree.table.Era()
}

// Node returns the node that f has open.
func (f *File) Node() *Node { return f.node }

// Fd returns the file's descriptor, for reading and seeking only.
func (f *File) Fd() int { return disk.Fd(f.file) }

// Sync puts the file on stable storage, as far as scope says.
func (f *File) Sync(scope disk.Scope) error {
	if scope == disk.Sent && !f.writable {
		return nil
	}
	if scope != disk.Sent {
		f.node.activity.synced.Store(true)
		f.node.activity.everSynced.Store(true)
	}
	err := f.node.tree.table.NoteSync(f.file.Sync(scope))
	if err != nil { // the writer knows, so what the disk has is now the file
		f.node.content.Lock()
		defer f.node.content.Unlock()
		f.node.stream = nil
	}
	return err
}

// WriteAt implements io.WriterAt.
func (f *File) WriteAt(p []byte, offset int64) (done int, err error) {
	if err := f.changeDatabase(); err != nil {
		return 0, err
	}
	err = f.alter(int64(len(p)), span{offset, offset + int64(len(p))}, func(n *Node) error {
		if n.stream != nil && n.stream.Size == offset {
			n.stream.Add(p)
		} else {
			n.stream = nil
		}
		done, err = f.file.WriteAt(p, offset)
		const stretch = 8 << 20 // of a file that is written in order
		if from, to := offset/stretch*stretch, (offset+int64(done))/stretch*stretch; to > from && n.stream != nil {
			disk.StartWriting(f.file, from, to-from)
		}
		return err
	})
	return done, err
}

// Truncate sets the file's size.
func (f *File) Truncate(size int64) error {
	return f.alter(0, span{size, endless}, func(n *Node) error {
		if size == 0 {
			f.credit(true)
			n.stream = objects.NewStream(n.tree.Hash())
		} else if n.stream != nil && size < n.stream.Size {
			n.stream = nil
		}
		return f.file.Truncate(size)
	})
}

// Allocate is fallocate(2).
func (f *File) Allocate(mode uint32, offset, length int64) error {
	altered := span{offset, endless}
	switch mode &^ unix.FALLOC_FL_KEEP_SIZE {
	case 0:
		altered.from = endless
	case unix.FALLOC_FL_PUNCH_HOLE, unix.FALLOC_FL_ZERO_RANGE:
		altered.to = offset + length
	}
	return f.alter(length, altered, func(n *Node) error {
		if altered.from != endless {
			n.stream = nil
		}
		return disk.Allocate(f.file, mode, offset, length)
	})
}

// CopyFrom copies up to length bytes from another file, as copy_file_range does.
func (f *File) CopyFrom(source *File, from, to int64, length int) (done int, err error) {
	err = f.alter(int64(length), span{to, to + int64(length)}, func(n *Node) (err error) {
		done, err = disk.CopyRange(f.file, to, source.file, from, length)
		if done != 0 {
			n.stream = nil
		}
		return err
	})
	return done, err
}

// alter is the one way to a file's bytes. It may add about size to the disk.
func (f *File) alter(size int64, altered span, change func(*Node) error) error {
	n := f.node
	if !f.writable {
		return unix.EBADF
	}
	if err := n.tree.MakeRoom(size); err != nil {
		return err
	}
	n.content.Lock()
	defer n.content.Unlock()
	f.writing = true
	for _, w := range n.activity.watchers {
		w.Changing(Paused{n}, altered.from, altered.to)
	}
	if !n.changing {
		if err := f.beginChange(); err != nil {
			return err
		}
	}
	if err := n.beforeOverwriting(altered); err != nil {
		return err
	}
	f.credit(false)
	err := change(n)
	n.activity.note(altered)
	if db := f.database.Load(); db != nil {
		db.activity.changes.Add(1)
	}
	if err != nil {
		n.stream = nil
	}
	return err
}

// MakeRoom is called before about size bytes are written. It tells the ledger,
// every so often, that the disk is filling.
func (t *Tree) MakeRoom(size int64) error {
	const every = 8 << 20
	if t.written.Add(size+4096) < every {
		return nil
	}
	t.written.Store(0)
	return t.Ledger.Reserve(size + every)
}

// beginChange keeps the attested bytes, and drafts every name of the file. It
// takes the lock.
func (f *File) beginChange() error {
	n, t := f.node, f.node.tree
	if err := f.findNames(); err != nil {
		return err
	}
	chunked := f.beginOverwrites()
	defer chunked.end()
	return t.change(func(p *plan) error {
		st, err := t.table.StatFile(f.file)
		if err != nil {
			return err
		}
		p.names = n.liveNames()
		authors := f.authorsAfter(p.names)
		next := make([]drafts.Draft, len(p.names))
		for i, slot := range p.names {
			expected := t.table.Current(slot)
			next[i] = drafts.Draft{Target: drafts.NewBytes, Cause: evidence.Saved, User: authors, Inode: st.Ino, Open: true, Basis: expected.Doc}
			next[i].Finding = drafts.Vanished(expected, evidence.KindFile)
			if old := t.table.Get(slot); old != nil && expected.Doc.IsZero() {
				next[i].Basis = old.Basis
			}
			if !t.table.Temporary(slot, evidence.KindFile) {
				p.intents = append(p.intents, next[i].Intent(slot))
			}
			if doc := expected.Doc; !doc.IsZero() && !slices.ContainsFunc(p.keep, func(k keeping) bool { return k.doc == doc }) {
				p.keep = append(p.keep, keeping{slot: slot, doc: doc, st: st})
			}
		}
		startOverwrites := chunked.spare(p, n)
		p.do = func() error {
			spared := startOverwrites()
			for i, slot := range p.names {
				t.table.Put(slot, next[i])
			}
			n.authors = authors
			n.changing, n.unwritten, n.written, n.stream = true, false, nil, nil
			if spared || len(p.keep) > 0 { // a document has been synced
				n.began = t.table.Era()
			}
			if st.Size == 0 {
				n.startEmpty()
			}
			return nil
		}
		return nil
	})
}

// Close closes the file. When its last writer has, the quiet period starts.
func (f *File) Close() (err error) {
	n, t := f.node, f.node.tree
	if f.writable && !t.Disk.Local {
		err = f.Sync(disk.Sent) // before anything takes the file for finished
	}
	if f.writable {
		n.content.Lock()
		defer n.content.Unlock()
	}
	t.mu.Lock()
	i := slices.Index(n.files, f)
	if i < 0 {
		t.mu.Unlock()
		return unix.EBADF
	}
	n.files = slices.Delete(n.files, i, i+1)
	if f.writable {
		n.writers--
		if n.writers == 0 && n.changing {
			f.endChange()
		}
		if n.written != nil {
			for _, slot := range n.knownNames() {
				t.protectLog(slot, n.written.Size)
			}
		}
	}
	if len(n.files) == 0 && len(n.knownNames()) == 0 {
		if st, err := t.table.StatFile(f.file); err == nil {
			st.Nlink++ // as it was with the name that it has lost
			n.renamed(&st, ledger.Slot{}, ledger.Slot{})
		}
	}
	// Closing takes long if it frees a large file. Other disks may report failed
	// writes then, and hide a removed file until then.
	if t.Disk.Local {
		t.mu.Unlock()
	} else {
		defer t.mu.Unlock()
	}
	closeErr := f.file.Close()
	if f.writable {
		closeErr = t.table.NoteSync(closeErr)
	}
	return cmp.Or(err, closeErr)
}

func (f *File) endChange() {
	n, t := f.node, f.node.tree
	n.written = &drafts.Written{Size: drafts.UnknownSize, Began: n.began}
	if st, err := f.file.Stat(""); err == nil {
		n.written.Size = st.Size
	}
	if n.stream != nil && n.stream.Size == n.written.Size {
		n.written.Hash, n.written.Digest = n.stream.Hash, n.stream.Sum()
	}
	n.changing, n.stream = false, nil
	n.activity.everSynced.Store(false)
	for _, slot := range n.knownNames() {
		if old := t.table.Get(slot); old != nil && old.Open && old.Inode == n.inode {
			t.table.Put(slot, drafts.Draft{Target: drafts.NewBytes, Cause: old.Cause, User: old.User, Inode: old.Inode, Basis: old.Basis, Written: n.written})
		}
	}
}

// rewrite writes a pick's file again as it is, while no other writer can. It
// takes the lock.
func (t *Tree) rewrite(p *queue.Pick, file disk.File) error {
	st, err := t.table.StatFile(file)
	if err != nil {
		return err
	}
	t.mu.RLock()
	if t.table.Get(p.Slot) != p.Draft {
		t.mu.RUnlock()
		return drafts.ErrStillChanging
	}
	n := t.node(p.Slot, &st, false)
	w, err := disk.OpenAnyway(t.Disk.Top, t.table.Path(p.Slot), unix.O_RDWR)
	t.mu.RUnlock()
	if err != nil {
		return err
	}
	n.content.Lock()
	defer n.content.Unlock()
	st, err = w.Stat("")
	if err == nil {
		err = t.table.NoteSync(disk.Rewrite(w, 0, st.Size))
		disk.SetModified(w, st.Mtim)
	}
	return errors.Join(err, t.table.NoteSync(w.Close()))
}
