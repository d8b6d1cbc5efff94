package protect

import (
	"context"
	"crypto/rand"
	"errors"
	"fmt"
	"io"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/internal/view"
	"mopsfs/protect/status"
)

// Save makes a file of content at a path from the top, and the directories that
// lead to it, as a save through a mount would; Sync attests it. The file does not
// have that name until content has ended without an error and is on stable storage.
//
// If the name is taken, the error wraps fs.ErrExist. With replace, a file there
// gives way instead, provided that its bytes will be kept.
func (s *Store) Save(ctx context.Context, at string, content io.Reader, replace bool) error {
	names, ok := tree.SplitPath(at)
	if !ok || len(names) == 0 {
		return fmt.Errorf("%q is not a path for a file inside the store", at)
	}
	if i := slices.IndexFunc(names, rules.Reserved); i >= 0 {
		return fmt.Errorf("the name %q is reserved for evidence", names[i])
	}
	nearest, depth, guest := s.Root(), 0, GuestOf(ctx)
	for ; depth < len(names)-1; depth++ {
		if !guest.has(nearest.Folder().id, view.Search) {
			return ErrNotPermitted
		}
		below, err := nearest.directory(names[depth])
		if errors.Is(err, unix.ENOENT) {
			break
		} else if err != nil {
			return err
		}
		nearest = below
	}
	if !guest.MayAdd(nearest.Folder()) {
		return ErrNotPermitted
	}
	user := ledger.UserOf(ctx)
	nearest = nearest.as(user)
	parent, err := nearest.Stat()
	if err != nil {
		return err
	}
	mode := parent.Mode & 0o755 // no more open than where it goes
	passing := strings.Replace(rules.UploadPattern, "*", rand.Text(), 1)
	defer func() { _ = nearest.Unlink(passing) }() // it is ignored, and mostly gone
	file, err := nearest.receive(passing, mode&0o644, guest.owner(), content)
	if err != nil {
		return err
	}
	defer file.Forget()
	dir := nearest
	for ; depth < len(names)-1; depth++ {
		_, _, err := dir.as(user).Mkdir(names[depth], mode, guest.owner())
		s.announce(path.Join(names[:depth+1]...))
		if err == nil || errors.Is(err, unix.EEXIST) {
			err = dir.SyncDir()
		}
		if err == nil {
			dir, err = dir.directory(names[depth])
		}
		if err == nil && !guest.MayAdd(dir.Folder()) {
			err = ErrNotPermitted
		}
		if err != nil {
			return err
		}
	}
	if !guest.MayChange(dir.Folder().Child(names[depth])) {
		return ErrNotPermitted
	}
	defer s.announce(path.Join(names...))
	err = nearest.Rename(passing, dir, names[depth], unix.RENAME_NOREPLACE)
	if replace && errors.Is(err, unix.EEXIST) {
		err = dir.readyToReplace(ctx, names[depth], file)
		if err == nil {
			err = nearest.Rename(passing, dir, names[depth], 0)
		}
	}
	if err != nil {
		return err
	}
	return dir.SyncDir()
}

// directory returns the directory that has a name in n.
func (n *Node) directory(name string) (*Node, error) {
	below, st, err := n.Lookup(name)
	if err == nil && !disk.IsDir(&st) {
		return nil, unix.ENOTDIR
	}
	return below, err
}

// receive durably makes a file of content in the directory n. Where the disk
// allows, that gets its name last, so that a crash leaves nothing behind.
func (n *Node) receive(name string, mode uint32, owner *Owner, content io.Reader) (*Node, error) {
	file, _, err := n.CreateUnnamed(unix.O_RDWR, mode, owner)
	unnamed := !disk.Unsupported(err)
	if !unnamed {
		file, _, err = n.Create(name, unix.O_RDWR, mode, owner)
	}
	if err != nil {
		return nil, err
	}
	_, err = io.Copy(io.NewOffsetWriter(file, 0), content)
	if err == nil {
		err = file.Sync(false)
	}
	if err == nil && unnamed {
		_, err = n.Link(name, file.Node())
	}
	return file.Node(), errors.Join(err, file.Close())
}

// readyToReplace sees to it that what has a name in the directory n will be kept,
// and gives its mode to the file that is to take its place.
func (n *Node) readyToReplace(ctx context.Context, name string, file *Node) error {
	_, old, err := n.Lookup(name)
	switch {
	case errors.Is(err, unix.ENOENT):
		return nil // renaming tells if the disk has it in another spelling
	case err != nil:
		return err
	case drafts.KindOf(old.Mode) != evidence.KindFile:
		return errors.New("something that is not a file has that name")
	}
	taken := n.Folder().Child(name)
	taken.Hurry(ctx)
	st, err := taken.Status(ctx, Check{})
	if err != nil {
		return err
	} else if st.State == evidence.Pending || st.State == status.Open || st.State == status.Ignored || st.Unreadable && st.Attestations == 0 {
		return fmt.Errorf("the file that has that name is %s, so replacing it would lose its bytes", st.State)
	}
	err = file.Chmod(old.Mode & 0o777)
	if !disk.Unsupported(err) {
		return err
	}
	return nil
}
