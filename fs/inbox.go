package fs

import (
	"context"
	"errors"
	iofs "io/fs"
	"os"
	"strings"
	"sync"
	"syscall"
	"time"

	gofs "github.com/hanwen/go-fuse/v2/fs"
	"github.com/hanwen/go-fuse/v2/fuse"
	"golang.org/x/sys/unix"

	"mopsfs/protect"
)

// An inboxNode is .mops/import: a flat directory of real files. A bundle in it
// is imported when its last writer closes it, or when it gets its name.
type inboxNode struct {
	gofs.Inode
	mount *Mount
	inbox protect.Inbox
}

var (
	_ gofs.NodeGetattrer      = (*inboxNode)(nil)
	_ gofs.NodeLookuper       = (*inboxNode)(nil)
	_ gofs.NodeOpendirHandler = (*inboxNode)(nil)
	_ gofs.NodeCreater        = (*inboxNode)(nil)
	_ gofs.NodeUnlinker       = (*inboxNode)(nil)
	_ gofs.NodeRenamer        = (*inboxNode)(nil)
	_ gofs.NodeStatfser       = (*inboxNode)(nil)
)

// imports are the bundles that are being written or imported.
type imports struct {
	mu      sync.Mutex
	busy    map[importKey]int
	running sync.WaitGroup
}

type importKey struct {
	inbox protect.Inbox
	name  string
}

func (i *imports) add(k importKey, n int) (busy bool) {
	i.mu.Lock()
	defer i.mu.Unlock()
	if i.busy == nil {
		i.busy = map[importKey]int{}
	}
	if i.busy[k] += n; i.busy[k] == 0 {
		delete(i.busy, k)
	}
	return i.busy[k] > 0
}

// letGo ends one hold on a name. With take, the last holder of a bundle keeps
// it until it is imported, in the background.
func (n *inboxNode) letGo(ctx context.Context, name string, take bool) {
	all, k := &n.mount.imports, importKey{n.inbox, name}
	all.mu.Lock()
	last := all.busy[k] == 1
	all.mu.Unlock()
	if !take || !last || !n.inbox.Takes(name) {
		all.add(k, -1)
		return
	}
	all.running.Go(func() {
		defer all.add(k, -1)
		if err := n.inbox.Import(ctx, name); err != nil {
			n.mount.options.Log.Warn("a dropped bundle could not be dealt with", "name", name, "reason", err.Error())
		}
	})
}

// await returns once nobody holds a name, or after a while.
func (n *inboxNode) await(ctx context.Context, name string) (busy bool) {
	for start := time.Now(); ; time.Sleep(5 * time.Millisecond) {
		if busy = n.mount.imports.add(importKey{n.inbox, name}, 0); !busy || time.Since(start) > evidenceWait || ctx.Err() != nil {
			return busy
		}
	}
}

func (n *inboxNode) in(create bool, use func(*os.Root) error) error {
	dir, err := n.inbox.Open(create)
	if err != nil {
		return err
	}
	return errors.Join(use(dir), dir.Close())
}

func (n *inboxNode) Getattr(_ context.Context, _ gofs.FileHandle, out *fuse.AttrOut) syscall.Errno {
	out.Attr = inboxAttr()
	return 0
}

func inboxAttr() fuse.Attr {
	return fuse.Attr{Mode: unix.S_IFDIR | 0o700, Nlink: 1, Owner: *fuse.CurrentOwner()}
}

func (n *inboxNode) Statfs(_ context.Context, out *fuse.StatfsOut) syscall.Errno {
	return n.mount.statfs(out)
}

// outcome is the view of what became of a bundle, or nil if there was none.
func (n *inboxNode) outcome(name string) *view {
	k := importKey{n.inbox, strings.TrimSuffix(name, protect.OutcomeSuffix)}
	if n.in(false, func(dir *os.Root) error {
		_, dropErr := dir.Lstat(k.name)
		if _, err := dir.Lstat(name); err != nil && dropErr != nil {
			return err
		}
		return nil
	}) != nil {
		return nil
	}
	return &view{access: protect.OwnAccess(), render: func(r renderer) (text []byte, err error) {
		if r.real && n.await(r.ctx, k.name) {
			return []byte("state: pending\nreason: it is being written or imported\n"), nil
		}
		err = n.in(false, func(dir *os.Root) (err error) {
			text, err = dir.ReadFile(name)
			return err
		})
		if errors.Is(err, iofs.ErrNotExist) {
			return []byte("state: refused\nreason: its name is hidden or temporary, or the mount stopped first; rename it, or drop it again\n"), nil
		}
		return text, err
	}}
}

func (n *inboxNode) Lookup(ctx context.Context, name string, out *fuse.EntryOut) (*gofs.Inode, syscall.Errno) {
	if strings.HasSuffix(name, protect.OutcomeSuffix) {
		return n.mount.show(ctx, n.EmbeddedInode(), name, n.outcome(name), out)
	}
	var stat iofs.FileInfo
	if err := n.in(false, func(dir *os.Root) (err error) {
		stat, err = dir.Lstat(name)
		return err
	}); err != nil {
		return nil, n.mount.errno(err)
	}
	return n.entry(ctx, name, stat, out).EmbeddedInode(), 0
}

func (n *inboxNode) entry(ctx context.Context, name string, stat iofs.FileInfo, out *fuse.EntryOut) *dropNode {
	out.Attr = *fuse.ToAttr(stat)
	if old := n.GetChild(name); old != nil {
		if d, ok := old.Operations().(*dropNode); ok && old.StableAttr().Ino == out.Ino {
			return d
		}
	}
	d := &dropNode{inbox: n, last: out.Attr}
	n.NewInode(ctx, d, gofs.StableAttr{Ino: out.Ino, Gen: nextGeneration()})
	return d
}

func (n *inboxNode) OpendirHandle(context.Context, uint32) (gofs.FileHandle, uint32, syscall.Errno) {
	l := &listing{mount: n.mount, dir: n.EmbeddedInode(), sync: n.sync, list: func() (entries []fuse.DirEntry, err error) {
		err = n.in(false, func(dir *os.Root) error {
			found, err := iofs.ReadDir(dir.FS(), ".")
			for _, e := range found {
				entries = append(entries, fuse.DirEntry{Name: e.Name(), Mode: unix.S_IFREG, Ino: virtualIno(n.EmbeddedInode(), e.Name())})
			}
			return err
		})
		if errors.Is(err, iofs.ErrNotExist) {
			err = nil
		}
		return entries, err
	}}
	return l, 0, 0
}

// sync makes the names in the inbox durable, if it was ever made.
func (n *inboxNode) sync() error {
	err := n.in(false, func(dir *os.Root) error {
		f, err := dir.Open(".")
		if err != nil {
			return err
		}
		return errors.Join(f.Sync(), f.Close())
	})
	if errors.Is(err, iofs.ErrNotExist) {
		return nil
	}
	return err
}

func (n *inboxNode) Create(ctx context.Context, name string, flags, _ uint32, out *fuse.EntryOut) (*gofs.Inode, gofs.FileHandle, uint32, syscall.Errno) {
	if strings.HasSuffix(name, protect.OutcomeSuffix) {
		return nil, nil, 0, syscall.EPERM
	}
	h, err := n.open(ctx, name, int(flags)&(unix.O_ACCMODE|unix.O_EXCL)|unix.O_CREAT)
	if err != nil {
		return nil, nil, 0, n.mount.errno(err)
	}
	stat, err := h.file.Stat()
	if err != nil {
		return nil, nil, 0, n.mount.errno(errors.Join(err, h.Release(ctx)))
	}
	h.node = n.entry(ctx, name, stat, out)
	return h.node.EmbeddedInode(), h, 0, 0
}

func (n *inboxNode) open(ctx context.Context, name string, flags int) (*dropHandle, error) {
	h := &dropHandle{ctx: afterRequest(ctx), inbox: n, name: name, writes: flags&unix.O_ACCMODE != unix.O_RDONLY}
	err := n.in(h.writes, func(dir *os.Root) (err error) {
		if h.file, err = dir.OpenFile(name, flags, 0o600); err == nil && h.writes {
			n.mount.imports.add(importKey{n.inbox, name}, 1)
		}
		return err
	})
	return h, err
}

func (n *inboxNode) Unlink(_ context.Context, name string) syscall.Errno {
	return n.mount.errno(n.in(true, func(dir *os.Root) error { return dir.Remove(name) }))
}

func (n *inboxNode) Rename(ctx context.Context, name string, to gofs.InodeEmbedder, newName string, flags uint32) syscall.Errno {
	switch {
	case to != gofs.InodeEmbedder(n):
		return syscall.EXDEV // so that mv copies it out
	case flags&^unix.RENAME_NOREPLACE != 0 || strings.HasSuffix(newName, protect.OutcomeSuffix) || strings.HasSuffix(name, protect.OutcomeSuffix):
		return syscall.EPERM
	}
	err := n.in(true, func(dir *os.Root) error { return dir.Rename(name, newName) })
	if err == nil {
		n.mount.imports.add(importKey{n.inbox, newName}, 1)
		ctx := afterRequest(ctx)
		n.mount.imports.running.Go(func() {
			n.await(ctx, name) // its writer's close may still be on its way
			n.letGo(ctx, newName, true)
		})
	}
	return n.mount.errno(err)
}
