// Package journal is the store's append-only log of records: checksummed so
// that damage stays local, hash-chained so that one head stands for all of it,
// and tagged so that records from another hand are noticed.
//
// Records are appended in groups, and a group counts whole or not at all.
// [Journal.Scan] reads them back, and tells what a crash left unfinished from
// what was damaged later. The journal does not know what its records mean.
package journal

import (
	"bytes"
	"errors"
	"fmt"
	"io"
	"slices"
	"sync"
	"sync/atomic"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
)

// Dir is the journal's place in a store's private directory.
const Dir = "journal"

// segmentSize is the size past which the next append starts a new segment.
const segmentSize = 16 << 20

// ErrDamaged is wrapped by the error for a record that is not as it was written.
// Any other error says only that it could not be read.
var ErrDamaged = errors.New("damaged")

// A Journal is a directory of segments. Reads are safe for concurrent use, also
// with an append; appends must not overlap.
type Journal struct {
	private  disk.File
	identity Identity
	key      []byte
	patches  map[uint32]string // paths of segments that take the place of its own
	format1  atomic.Bool       // Upgrade is yet to come

	mu    sync.RWMutex
	files map[uint32]disk.File // open for reading
}

// An End is where the next record goes.
type End struct {
	Head Head
	At   Position // with offset zero if the segment is yet to be made
	// Format1 means that the segment has that format, and so is not added to.
	Format1 bool
}

// New returns the journal in a store's private directory, where it need not
// exist yet. Records are tagged with key.
func New(private disk.File, identity Identity, key []byte) *Journal {
	j := &Journal{private: private, identity: identity, key: key}
	j.format1.Store(identity.Format1)
	return j
}

// Init makes the journal's directory and identity file durable, in the format
// that the store has.
func (j *Journal) Init() error {
	want := j.Identity()
	if j.Format1() {
		want = j.identity.line(format1)
	}
	line, err := firstLine(j.private, identityPath)
	if err != nil && !disk.Unreadable(err) {
		return err
	}
	if !bytes.Equal(line, want) {
		if err := disk.MakeDirs(j.private, Dir); err != nil {
			return err
		}
		if err := disk.WriteFile(j.private, identityPath, want); err != nil {
			return err
		}
	}
	return j.private.Sync(disk.Contents)
}

func segmentName(n uint32) string { return fmt.Sprintf("%08d.log", n) }

func (j *Journal) path(segment uint32) string {
	if patch, ok := j.patches[segment]; ok {
		return patch
	}
	return Dir + "/" + segmentName(segment)
}

// segments returns the numbers of the segments, in order.
func (j *Journal) segments() (numbers []uint32, err error) {
	entries, err := disk.List(j.private, Dir)
	for _, e := range entries {
		var n uint32
		if _, err := fmt.Sscanf(e.Name, "%8d.log", &n); err == nil && e.Name == segmentName(n) && e.Type == unix.S_IFREG {
			numbers = append(numbers, n)
		}
	}
	for n := range j.patches {
		numbers = append(numbers, n)
	}
	slices.Sort(numbers)
	return slices.Compact(numbers), err
}

// Append writes one group at end: twice, once, and twice again. It returns the
// records with their positions, and the new end, when they are on stable storage.
// After an error the journal may hold some or all of them, until Cut.
func (j *Journal) Append(end End, twice, once []Record) ([]Record, End, error) {
	records := slices.Concat(twice, once, twice)
	g := group{end.Head.Number + 1, uint32(len(records)), uint32(len(twice))}
	at, size := end.next(), 128
	for _, r := range records {
		size += headerSize + len(r.Payload) + trailerSize
	}
	out, head, mac := make([]byte, 0, size), end.Head, j.mac()
	if at.offset() == 0 {
		out = append(out, j.Identity()...)
	}
	for i, r := range records {
		records[i].At = at + Position(len(out))
		out, head = appendFrame(out, r, head, g, mac)
	}
	if err := j.write(at, out); err != nil {
		return nil, End{}, fmt.Errorf("writing the journal: %w", err)
	}
	return records, End{Head: head, At: at + Position(len(out))}, nil
}

func (e End) next() Position {
	if e.At.offset() > segmentSize || e.Format1 && e.At.offset() > 0 {
		return position(e.At.segment()+1, 0)
	}
	return e.At
}

func (j *Journal) write(at Position, data []byte) error {
	f, err := j.private.Open(j.path(at.segment()), unix.O_WRONLY|unix.O_CREAT, 0o600)
	if err != nil {
		return err
	}
	err = f.Truncate(at.offset())
	if err == nil {
		_, err = f.WriteAt(data, at.offset())
	}
	if err == nil {
		err = f.Sync(disk.Contents)
	}
	if err := errors.Join(err, f.Close()); err != nil || at.offset() > 0 {
		return err
	}
	return disk.SyncDir(j.private, Dir)
}

// Cut durably removes what a failed Append has left at end.
func (j *Journal) Cut(end End) error {
	at := end.next()
	f, err := j.private.Open(j.path(at.segment()), unix.O_WRONLY, 0)
	if disk.Absent(err) {
		return nil
	} else if err != nil {
		return err
	}
	err = f.Truncate(at.offset())
	if err == nil {
		err = f.Sync(disk.Contents)
	}
	return errors.Join(err, f.Close())
}

// Secure puts a group on stable storage that is not known to be there, since
// its writer was killed or its sync failed. Read-only, it does what it can.
func (j *Journal) Secure(group Extent, readOnly bool) error {
	access := unix.O_RDWR
	if readOnly {
		access = unix.O_RDONLY
	}
	f, err := j.private.Open(j.path(group.At.segment()), access, 0)
	if err != nil {
		return err
	}
	if !readOnly {
		err = disk.Rewrite(f, max(0, group.At.offset()-int64(j.identity.size())), group.End().offset())
	}
	if readOnly || disk.Full(err) {
		err = f.Sync(disk.Contents)
	}
	return errors.Join(err, f.Close(), disk.SyncDir(j.private, Dir))
}

// Read returns the record at a position.
func (j *Journal) Read(at Position) (Record, error) {
	buf, err := j.readAt(at, 1024)
	if size := frameSize(buf); size > len(buf) && size < MaxExtent {
		buf, err = j.readAt(at, size)
	}
	f, ok := parseFrame(buf)
	switch {
	case ok:
		f.At = at
		return f.Record, nil
	case err == nil || disk.Absent(err) || errors.Is(err, io.EOF):
		return Record{}, fmt.Errorf("the journal record in %s at byte %d is %w", segmentName(at.segment()), at.offset(), ErrDamaged)
	}
	return Record{}, fmt.Errorf("reading the journal, in %s at byte %d: %w", segmentName(at.segment()), at.offset(), err)
}

func (j *Journal) readAt(at Position, size int) ([]byte, error) {
	buf := make([]byte, size)
	for {
		j.mu.RLock()
		if f := j.files[at.segment()]; f != nil {
			n, err := f.ReadAt(buf, at.offset())
			j.mu.RUnlock()
			return buf[:n], err
		}
		j.mu.RUnlock()
		if err := j.openSegment(at.segment()); err != nil {
			return nil, err
		}
	}
}

func (j *Journal) openSegment(n uint32) error {
	j.mu.Lock()
	defer j.mu.Unlock()
	if j.files[n] != nil {
		return nil
	}
	f, err := disk.OpenToRead(j.private, j.path(n))
	if err != nil {
		return err
	}
	if j.files == nil || len(j.files) >= 256 {
		j.closeFiles()
		j.files = map[uint32]disk.File{}
	}
	j.files[n] = f
	return nil
}

func (j *Journal) closeFiles() {
	for _, f := range j.files {
		disk.Drop(f)
	}
	j.files = nil
}

// Release closes the files that reads have opened. Later reads open them anew.
func (j *Journal) Release() {
	j.mu.Lock()
	defer j.mu.Unlock()
	j.closeFiles()
}
