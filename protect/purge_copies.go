package protect

import (
	"archive/zip"
	"context"
	"crypto"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"maps"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/info/text"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
)

// A sweep looks for purged bytes where no history leads. It removes the copies
// that the archive has made itself, and names the rest.
type sweep struct {
	*Erasure
	ctx    context.Context
	store  *Store
	purged bySize
	kept   bySize   // all other documents, once run has listed them
	left   []string // paths
}

// bySize has the documents that are not empty.
type bySize map[int64][]ledger.DocID

func newSweep(ctx context.Context, s *Store, e *Erasure) *sweep {
	w := &sweep{Erasure: e, ctx: ctx, store: s, purged: bySize{}, kept: bySize{}}
	for _, id := range slices.AppendSeq(slices.Clone(e.purged), maps.Keys(e.docs)) {
		w.add(w.purged, id)
	}
	return w
}

func (w *sweep) add(to bySize, id ledger.DocID) {
	if size, _ := w.store.ledger.Size(id); size > 0 { // nothing can be matched with lost evidence
		to[size] = append(to[size], id)
	}
}

// digests returns all those of some documents, and their hashes.
func (w *sweep) digests(docs []ledger.DocID) map[string]crypto.Hash {
	all := map[string]crypto.Hash{}
	for _, id := range docs {
		if doc, err := w.store.ledger.Document(id); err == nil {
			for h, digest := range doc.Digests() {
				all[string(digest)] = h
			}
		}
	}
	return all
}

// isAmong reports whether content is that of one of docs. What cannot be read is not.
func (w *sweep) isAmong(content evidence.Content, docs []ledger.DocID) bool {
	known := w.digests(docs)
	if len(known) == 0 {
		return false
	}
	found, _ := objects.Until(w.ctx, content).Digests(slices.Compact(slices.Sorted(maps.Values(known)))...)
	for _, digest := range found {
		if known[string(digest)] != 0 {
			return true
		}
	}
	return false
}

// isUnprotectedCopy reports whether an entry of a directory is a file without a
// history that has purged bytes.
func (w *sweep) isUnprotectedCopy(slot ledger.Slot, e disk.Entry) bool {
	t := w.store.tree
	if e.Type != unix.S_IFREG || !rules.Reserved(e.Name) && !t.Temporary(slot) {
		return false
	}
	f, err := t.OpenToRead(slot)
	if err != nil {
		return false
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	return err == nil && w.isAmong(objects.Content(w.ctx, f), w.purged[st.Size])
}

func isUpload(name string) bool {
	is, _ := path.Match(rules.UploadPattern, name) // the pattern is good
	return is
}

// refuseBackup fails if a temporary file in a directory, such as an editor's
// backup, has bytes that are to be purged.
func (w *sweep) refuseBackup(dir ledger.DirID) error {
	entries, err := w.store.tree.List(dir)
	for _, e := range entries {
		slot := ledger.Slot{Dir: dir, Name: e.Name}
		if !isUpload(e.Name) && !rules.Reserved(e.Name) && w.isUnprotectedCopy(slot, e) {
			return fmt.Errorf("one of its versions is now %s: remove that first", w.store.tree.Path(slot))
		}
	}
	return err
}

// run is for when the versions are erased. It returns the copies that it leaves.
func (w *sweep) run() ([]string, error) {
	err := errors.Join(w.documents(), w.temporaryFiles(), w.inboxes(), w.ctx.Err())
	if err != nil {
		err = fmt.Errorf("its versions are erased, but looking for other copies failed; purge it again: %w", err)
	}
	slices.Sort(w.left)
	return slices.Compact(w.left), err
}

// documents names the other documents that have the same bytes.
func (w *sweep) documents() error {
	s := w.store
	err := s.ledger.Documents(0, func(id ledger.DocID, _ journal.Position) error {
		if !s.ledger.Purged(id) {
			w.add(w.kept, id)
		}
		return w.ctx.Err()
	})
	for size, docs := range w.purged {
		erased := w.digests(docs)
		for _, id := range w.kept[size] {
			for digest := range w.digests([]ledger.DocID{id}) {
				if erased[digest] != 0 && !s.tree.Gone(id) {
					w.left = append(w.left, s.keeper.PathOf(id))
				}
			}
		}
	}
	return err
}

// temporaryFiles removes what an upload has left of a purged file. It names other
// temporary files that have its bytes, or lie beside it and are named after it.
func (w *sweep) temporaryFiles() (failed error) {
	t := w.store.tree
	for queue := []ledger.DirID{t.Top().Dir}; len(queue) > 0 && w.ctx.Err() == nil; queue = queue[1:] {
		entries, err := t.List(queue[0])
		if !errors.Is(err, unix.EACCES) {
			failed = errors.Join(failed, err)
		}
		for _, e := range entries {
			slot := ledger.Slot{Dir: queue[0], Name: e.Name}
			copied := w.isUnprotectedCopy(slot, e)
			switch {
			case e.Type == unix.S_IFDIR:
				if dir, ok := t.Folder(slot); ok {
					queue = append(queue, dir)
				}
			case copied && isUpload(e.Name):
				failed = errors.Join(failed, Name{w.store, slot}.remove(""))
			case copied || t.Temporary(slot) && w.isNamedAfterPurged(slot):
				w.left = append(w.left, t.Path(slot))
			}
		}
	}
	return failed
}

// isNamedAfterPurged reports whether a name is like .NAME.swp, NAME~ or NAME-wal.
func (w *sweep) isNamedAfterPurged(slot ledger.Slot) bool {
	name := strings.TrimLeft(slot.Name, ".#~$")
	for i, c := range name + "." {
		if strings.ContainsRune(".#~-", c) && w.reached[ledger.Slot{Dir: slot.Dir, Name: name[:i]}] {
			return true
		}
	}
	return false
}

// inboxes removes those of purged directories, and goes through the others.
func (w *sweep) inboxes() error {
	private := w.store.disk.Private
	boxes, err := disk.List(private, inboxDir)
	for _, box := range boxes {
		var dir ledger.DirID
		id, _ := hex.DecodeString(box.Name) // else it is no folder's
		copy(dir[:], id)
		err = errors.Join(err, disk.In(private, inboxDir+"/"+box.Name, func(f disk.File) error { return w.inbox(f, dir) }))
	}
	return err
}

func (w *sweep) inbox(box disk.File, dir ledger.DirID) error {
	entries, err := box.List()
	folder, removed := w.store.tree.Path(ledger.Slot{Dir: dir}), false
	for _, e := range entries {
		var copied, needed bool
		var readErr error
		if slices.Contains(w.dirs, dir) {
			copied = true
		} else if e.Type == unix.S_IFREG {
			copied, needed, readErr = w.inspect(box, e.Name, folder)
		}
		switch {
		case readErr != nil && !disk.Absent(readErr):
			err = errors.Join(err, readErr)
		case copied && needed:
			w.left = append(w.left, path.Join(folder, ControlName, "import", e.Name)) // as a mount shows it
		case copied:
			removed, err = true, errors.Join(err, disk.RemoveAll(box, e.Name))
			_ = disk.RemoveAll(box, e.Name+OutcomeSuffix) // it may be too long to be a name
		}
	}
	if removed {
		err = errors.Join(err, box.Sync(disk.Contents))
	}
	return err
}

// inspect reports whether a file in a folder's inbox has purged bytes or tells of
// their import, and whether it is also a bundle with documents that the store lacks.
func (w *sweep) inspect(box disk.File, name, folder string) (copied, needed bool, err error) {
	f, err := disk.OpenToRead(box, name)
	if err != nil {
		return false, false, err
	}
	defer disk.Drop(f)
	st, err := f.Stat("")
	if err != nil {
		return false, false, err
	}
	if w.isAmong(objects.Content(w.ctx, f), w.purged[st.Size]) {
		return true, false, nil
	}
	if strings.HasSuffix(name, OutcomeSuffix) {
		outcome, err := io.ReadAll(io.LimitReader(disk.Reader(f), 64<<20))
		return w.tellsOfPurged(string(outcome), folder), false, err
	}
	archive, _ := zip.NewReader(f, st.Size) // it is given even with names that are unsafe
	if archive == nil {
		return false, false, nil
	}
	var others []*zip.File
	for i, entry := range archive.File {
		isReport := i == 0 && entry.Name == evidence.ReportName // anywhere else it may be a document
		isEvidence := isReport || slices.ContainsFunc(strings.Split(entry.Name, "/"), rules.Reserved)
		if w.isAmong(entry.Open, w.purged[int64(entry.UncompressedSize64)]) {
			copied = true
		} else if entry.Mode().IsRegular() && entry.UncompressedSize64 > 0 && !isEvidence {
			others = append(others, entry)
		}
	}
	needed = copied && slices.ContainsFunc(others, func(entry *zip.File) bool {
		return !w.isAmong(entry.Open, slices.DeleteFunc(slices.Clone(w.kept[int64(entry.UncompressedSize64)]), w.store.tree.Gone))
	})
	return copied, needed, nil
}

func (w *sweep) tellsOfPurged(outcome, folder string) bool {
	imported := map[string]bool{}
	for line := range strings.SplitSeq(outcome, "\n") {
		if file, ok := strings.CutPrefix(line, "file: "); ok {
			imported[path.Join(text.Line(folder), file)] = true
		}
	}
	for slot := range w.reached {
		if imported[text.Line(w.store.tree.Path(slot))] {
			return true
		}
	}
	return false
}
