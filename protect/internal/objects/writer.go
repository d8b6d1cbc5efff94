package objects

import (
	"bytes"
	"errors"
	"fmt"
	"path"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
)

// groupSize is how many chunks are written before the first of them is synced.
const groupSize = 32

// A chunkWriter stores chunks for one document. Each gets its name only once its
// bytes are durable, so whoever finds it there need only sync the directory.
type chunkWriter struct {
	objects *Objects
	doc     ledger.DocID
	// makeRoom, unless nil, is asked before each group.
	makeRoom func() error

	buffers chunkBuffers
	encoded []byte
	group   []newChunk
	dirs    map[string]bool
	mended  []string // the paths of damaged chunks that it has replaced
}

// A newChunk is written and open, under a temporary name in staging.
type newChunk struct {
	id   chunk.ID
	name string
	file disk.File
}

func (o *Objects) newChunkWriter(doc ledger.DocID) *chunkWriter {
	return &chunkWriter{objects: o, doc: doc, dirs: map[string]bool{}}
}

// temporaryName is for a file in staging that a purge of the document erases.
func temporaryName(doc ledger.DocID) string { return doc.String() + "." + disk.TemporaryName() }

// put sees to it that a chunk is stored. One that is there already counts only if
// it reads back as these very bytes, and is otherwise replaced.
func (w *chunkWriter) put(ref chunk.Ref, data []byte) error {
	at := chunkPath(ref.ID)
	w.dirs[path.Dir(at)] = true
	stored, err := w.objects.readChunk(ref, &w.buffers)
	if err == nil && !bytes.Equal(stored, data) {
		return fmt.Errorf("other bytes have the same SHA-256, %s", ref.ID)
	} else if err == nil {
		return nil
	}
	if there, _ := disk.Has(w.objects.dir, at); there {
		w.mended = append(w.mended, disk.PrivateName+"/"+at)
	}
	return w.write(ref, data)
}

func (w *chunkWriter) write(ref chunk.Ref, data []byte) error {
	if len(w.group) == 0 && w.makeRoom != nil {
		if err := w.makeRoom(); err != nil {
			return err
		}
	}
	w.encoded = chunk.Encode(w.encoded[:0], data)
	if _, err := chunk.Decode(w.buffers.plain, w.encoded, ref); err != nil {
		return errors.New("a chunk did not come back from its compression: the machine's memory may be failing")
	}
	name := temporaryName(w.doc)
	f, err := w.objects.dir.Open(StagingDir+"/"+name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		w.objects.Discard(name) // it may have been made all the same
		return err
	}
	w.group = append(w.group, newChunk{ref.ID, name, f})
	if _, err := f.WriteAt(w.encoded, 0); err != nil {
		return err
	}
	disk.StartWriting(f, 0, 0)
	if len(w.group) < groupSize {
		return nil
	}
	return w.flush()
}

// flush syncs the group's chunks, and gives them their names.
func (w *chunkWriter) flush() error {
	for i, c := range w.group {
		w.group[i].file = nil
		if err := errors.Join(c.file.Sync(disk.Contents), c.file.Close()); err != nil {
			return err
		}
	}
	for _, c := range w.group {
		if err := w.objects.move(StagingDir+"/"+c.name, chunkPath(c.id)); err != nil {
			return err
		}
	}
	w.group = w.group[:0]
	return nil
}

// finish makes all the chunks that were put durable, those that it found too.
func (w *chunkWriter) finish() error {
	if err := w.flush(); err != nil {
		return err
	}
	w.dirs[chunksDir] = true
	for dir := range w.dirs {
		if err := disk.SyncDir(w.objects.dir, dir); err != nil {
			return err
		}
	}
	return nil
}

// close removes what a failure has left unfinished.
func (w *chunkWriter) close() {
	for _, c := range w.group {
		disk.Drop(c.file)
		w.objects.Discard(c.name)
	}
	w.group = nil
}
