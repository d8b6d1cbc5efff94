package protect

import (
	"context"
	"encoding/hex"
	"fmt"
	"os"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info/text"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

const inboxDir = "inbox"

// OutcomeSuffix ends the name of the file in an inbox that says what became of
// a bundle.
const OutcomeSuffix = ".status"

// An Inbox is where bundles are dropped for a folder to import. It is a real
// directory in the store's .mops, so that a bundle which was moved there and
// cannot be imported is not lost.
type Inbox struct{ folder Folder }

// Inbox returns the folder's inbox.
func (f Folder) Inbox() Inbox { return Inbox{f} }

// in calls use with the inbox's directory. Without create it may not exist.
func (b Inbox) in(create bool, use func(disk.File) error) error {
	d, at := b.folder.store.disk, inboxDir+"/"+hex.EncodeToString(b.folder.id[:])
	if create && d.ReadOnly {
		return unix.EROFS
	} else if create {
		if err := disk.MakeDirs(d.Private, at); err != nil {
			return err
		}
	}
	return disk.In(d.Private, at, use)
}

// Open opens the inbox's directory. Without create it may not exist.
func (b Inbox) Open(create bool) (root *os.Root, err error) {
	err = b.in(create, func(dir disk.File) (err error) {
		root, err = disk.AsRoot(dir)
		return err
	})
	return root, err
}

// unfinished end the names under which programs write a file before they rename it.
var unfinished = []string{".tmp", ".temp", ".partial", ".download"}

// Takes reports whether a file with that name is to be imported. One with a hidden
// or temporary name is left for its writer to rename.
func (b Inbox) Takes(name string) bool {
	lower := strings.ToLower(name)
	temporary := strings.HasPrefix(name, ".") || slices.Contains(unfinished, path.Ext(lower)) || b.folder.store.tree.Ignore.Match(name) != ""
	return !temporary || strings.HasSuffix(lower, bundle.Suffix)
}

// Import imports the bundle or container that is in the inbox under a name, and writes the
// outcome beside it. The bundle goes only once all in it is in the folder.
func (b Inbox) Import(ctx context.Context, name string) error {
	if !ledger.ValidName(name) {
		return fmt.Errorf("%q is not a name in the inbox", name)
	}
	return b.in(true, func(dir disk.File) error {
		f, err := disk.OpenToRead(dir, name)
		if err != nil {
			return err
		}
		defer disk.Drop(f)
		before, err := f.Stat("")
		var imports []Import
		if err == nil {
			imports, err = b.folder.ImportAny(ctx, f, before.Size, SyncOptions{})
		}
		writeErr := writeOutcome(dir, name+OutcomeSuffix, imports, err)
		if writeErr != nil || err != nil {
			return writeErr
		}
		if now, err := dir.Stat(name); err == nil && now.Ino == before.Ino && now.Mtim == before.Mtim {
			return disk.RemoveAll(dir, name)
		}
		return nil
	})
}

func writeOutcome(dir disk.File, name string, imports []Import, refusal error) error {
	outcome := []byte("state: imported\n")
	for _, it := range imports {
		if it.Kind == evidence.KindFile {
			outcome = fmt.Appendf(outcome, "file: %s\n", text.Line(it.Path))
		}
	}
	if refusal != nil {
		outcome = fmt.Appendf(nil, "state: refused\nreason: %s\n", text.Line(refusal.Error()))
	}
	if err := disk.RemoveAll(dir, name); err != nil {
		return err
	}
	return disk.Create(dir, name, disk.Holding(outcome))
}
