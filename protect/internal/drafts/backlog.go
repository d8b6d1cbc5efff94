package drafts

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash/maphash"
	"io"
	"slices"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/wire"
)

// A backlog has, on disk, the drafts of new files that memory has no room for. It
// is a hash table whose records are only added: each leads to the one before it in
// its bucket, and the latest for a name counts.
//
// It lasts one run and is never synced. If it is lost, its files are found in the
// store and adopted.
//
//	record: length 2 | offset of the one before 8 | shelved | HMAC 12
type backlog struct {
	name    string
	file    disk.File
	key     []byte
	seed    maphash.Seed
	buckets []int64 // the offset of the latest record in each, or zero

	stored int64  // the file's size
	tail   []byte // the records after that
	count  int    // of its drafts
	failed atomic.Pointer[error]
}

const (
	backlogBuckets = 1 << 20
	backlogStart   = 1 // so that no record is at offset zero
	recordHead     = 2 + 8
	recordTag      = 12
	longestRecord  = 1 << 10
)

// shelved is a draft in the backlog, or without Present the end of one.
type shelved struct {
	slot    ledger.Slot
	present bool
	draft   Draft
}

// Code implements wire.Coder.
func (s *shelved) Code(c *wire.Codec) {
	s.slot.Code(c)
	wire.Bool(c, &s.present)
	if !s.present {
		return
	}
	d := &s.draft
	d.Target = NewBytes
	wire.Bytes(c, &d.Cause)
	wire.Bytes(c, &d.User)
	wire.Number(c, &d.Inode)
	codeTime(c, &d.Touched)
	d.Since = d.Touched
	written := d.Written != nil
	wire.Bool(c, &written)
	if !written {
		return
	}
	var w Written
	if d.Written != nil {
		w = *d.Written
	}
	wire.Number(c, &w.Hash)
	wire.Bytes(c, &w.Digest)
	wire.Number(c, &w.Size)
	wire.Number(c, &w.Began)
	if len(w.Digest) == 0 {
		w.Digest = nil
	}
	d.Written = &w
}

// started is what the times in a backlog count from, so that they keep to the
// monotonic clock.
var started = time.Now()

func codeTime(c *wire.Codec, t *time.Time) {
	offset := uint64(t.Sub(started))
	wire.Number(c, &offset)
	*t = started.Add(time.Duration(offset))
}

// Shelvable reports whether a draft may go to the backlog: it is that of a closed
// file which is new, and no more than what is coded above.
func (t *Table) Shelvable(slot ledger.Slot, d *Draft) bool {
	plain := Draft{Target: NewBytes, Cause: d.Cause, User: d.User, Inode: d.Inode, Touched: d.Touched, Since: d.Since, Written: d.Written}
	return *d == plain && (d.Written == nil || d.Written.Size >= 0 && !d.Written.Read) && !t.Attested(slot)
}

func newBacklog(private disk.File) (*backlog, error) {
	b := &backlog{name: disk.TemporaryName(), key: []byte(rand.Text()), seed: maphash.MakeSeed(), stored: backlogStart}
	var err error
	b.file, err = private.Open(b.name, unix.O_RDWR|unix.O_CREAT|unix.O_EXCL, 0o600)
	if err != nil {
		return nil, err
	}
	b.buckets = make([]int64, backlogBuckets)
	return b, nil
}

func (b *backlog) bucket(slot ledger.Slot) *int64 {
	return &b.buckets[maphash.Comparable(b.seed, slot)%backlogBuckets]
}

func (b *backlog) tag(at int64, record []byte) []byte {
	mac := hmac.New(sha256.New, b.key)
	mac.Write(binary.BigEndian.AppendUint64(nil, uint64(at)))
	mac.Write(record)
	return mac.Sum(nil)[:recordTag]
}

func (b *backlog) end() int64 { return b.stored + int64(len(b.tail)) }

// add adds a record, and reports false if it is too long.
func (b *backlog) add(s shelved) bool {
	payload, latest, at := wire.Encode(&s), b.bucket(s.slot), b.end()
	size := recordHead + len(payload) + recordTag
	if size > longestRecord {
		return false
	}
	record := append(binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint16(nil, uint16(size)), uint64(*latest)), payload...)
	b.tail, *latest = append(append(b.tail, record...), b.tag(at, record)...), at
	return true
}

// write moves the tail to the disk. If that is full, the tail stays where it is.
func (b *backlog) write() {
	if _, err := b.file.WriteAt(b.tail, b.stored); err == nil {
		b.stored, b.tail = b.end(), nil
	}
}

var errBacklogChanged = errors.New("it was changed behind the mount")

// read returns the record at an offset, and the offsets of the one before it in its
// bucket and of the next in the file. A failure is kept, and ends the backlog.
func (b *backlog) read(at int64) (s shelved, before, next int64, ok bool) {
	record := make([]byte, longestRecord)
	var err error
	if at >= b.stored {
		copy(record, b.tail[at-b.stored:])
	} else if _, err = b.file.ReadAt(record, at); errors.Is(err, io.EOF) {
		err = nil
	}
	size := int(binary.BigEndian.Uint16(record))
	body := size - recordTag
	if err == nil && (body < recordHead || size > longestRecord || !hmac.Equal(record[body:size], b.tag(at, record[:body]))) {
		err = errBacklogChanged
	}
	if err == nil {
		err = wire.Decode(slices.Clone(record[recordHead:body]), &s)
	}
	if err != nil {
		b.failed.Store(&err)
	}
	return s, int64(binary.BigEndian.Uint64(record[2:])), at + int64(size), err == nil
}

// find returns a name's draft and the offset of its record, or nil.
func (b *backlog) find(slot ledger.Slot) (d *Draft, at int64) {
	if b == nil || b.failed.Load() != nil {
		return nil, 0
	}
	for at = *b.bucket(slot); at != 0; {
		s, before, _, ok := b.read(at)
		if !ok || s.slot == slot && !s.present {
			break
		} else if s.slot == slot {
			return &s.draft, at
		}
		at = before
	}
	return nil, 0
}

// remove ends a name's draft, if it has one here.
func (b *backlog) remove(slot ledger.Slot) {
	if d, _ := b.find(slot); d == nil {
		return
	}
	b.add(shelved{slot: slot})
	b.count--
	if len(b.tail) >= 64<<10 {
		b.write()
	}
}

// Shelve moves the drafts of names to the backlog, as far as it can. Each must be
// Shelvable. Get still finds them, but All, In, Count and Expected do not.
func (t *Table) Shelve(slots []ledger.Slot) (err error) {
	if t.backlog == nil {
		t.backlog, err = newBacklog(t.Disk.Private)
	}
	if err != nil || t.backlog.failed.Load() != nil {
		return err
	}
	for _, slot := range slots {
		if t.backlog.add(shelved{slot, true, *t.Get(slot)}) {
			t.backlog.count++
			t.set(slot, nil)
		}
	}
	t.backlog.write()
	t.intents.stale = true
	return t.RewriteIntents() // or a recovery would have all of them in memory
}

// Shelved returns the number of drafts in the backlog.
func (t *Table) Shelved() int {
	if t.backlog == nil {
		return 0
	}
	return t.backlog.count
}

// A Cursor is how far someone has gone through the backlog. The zero one is at its start.
type Cursor struct {
	in string // its name
	at int64
}

// Unshelve goes through up to limit records of the backlog, and brings back the
// drafts that accept takes. It returns their number. With an error, the rest of
// the backlog is lost.
func (t *Table) Unshelve(c *Cursor, limit int, accept func(ledger.Slot, *Draft) bool) (taken int, err error) {
	b := t.backlog
	if b == nil {
		return 0, nil
	} else if c.in != b.name {
		*c = Cursor{b.name, backlogStart}
	}
	for ; limit > 0 && c.at < b.end() && b.failed.Load() == nil; limit-- {
		s, _, next, ok := b.read(c.at)
		if ok && s.present && accept(s.slot, &s.draft) {
			if d, at := b.find(s.slot); at == c.at {
				t.Set(s.slot, d)
				taken++
			}
		}
		c.at = next
	}
	if failed := b.failed.Load(); failed != nil {
		err = fmt.Errorf("reading the list of pending files: %w", *failed)
	}
	if err != nil || b.count == 0 {
		t.dropBacklog()
	}
	return taken, err
}

// Ahead reports whether Unshelve has anything left to do from a cursor on.
func (t *Table) Ahead(c *Cursor) bool {
	b := t.backlog
	return b != nil && (c.in != b.name || c.at < b.end() || b.count == 0 || b.failed.Load() != nil)
}

func (t *Table) dropBacklog() {
	if t.backlog != nil {
		disk.Drop(t.backlog.file)
		_ = t.Disk.Private.Remove(t.backlog.name, 0) // else the next start does
		t.backlog = nil
	}
}
