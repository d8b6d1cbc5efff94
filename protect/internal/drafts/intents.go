package drafts

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"hash"
	"hash/crc32"
	"math"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/wire"
)

// The intents file says which names the archive has touched since they were
// attested, and which inode is which document or directory. After a crash it
// tells an unfinished save from tampering, so it is tagged with the home's key
// and void once the home has seen a later epoch.
//
//	file:  magic | epoch 8 | own inode 8 | frame…
//	frame: length 4 | intent | CRC-32 4 | HMAC 12 (of header, offset and intent)
const (
	IntentsFile  = "intents"
	intentsMagic = "mopsfs intents 1"
	intentsHead  = len(intentsMagic) + 16
	intentsRoom  = 256 << 10 // set aside, so that a full disk can still be tidied
	intentTag    = 12

	// voidFile has the intents that came with an older copy of the store, until
	// someone accepts that copy.
	voidFile = "intents.void"
)

// An Intent says that a name is being changed, and that an inode is a target.
type Intent struct {
	Slot ledger.Slot
	ledger.Target
	Inode   uint64 // zero if there is none, or none yet
	Basis   ledger.DocID
	Cause   evidence.Cause
	Finding Finding
	User    ledger.Users
	Leaves  bool // what it describes is to lose the name
}

// Code implements wire.Coder.
func (i *Intent) Code(c *wire.Codec) {
	i.Slot.Code(c)
	i.Target.Code(c)
	wire.Number(c, &i.Inode)
	wire.Array(c, i.Basis[:])
	wire.Bytes(c, &i.Cause)
	wire.Bytes(c, &i.Finding.Text)
	wire.Array(c, i.Finding.Lost[:])
}

// Intent returns the intent for giving d to a name.
func (d *Draft) Intent(slot ledger.Slot) Intent {
	return Intent{slot, d.Target, d.Inode, d.Basis, d.Cause, d.Finding, d.User, d.Kind == ""}
}

type intents struct {
	file   disk.File // nil while there is none that can be added to
	header []byte
	end    int64
	mac    hash.Hash
	stale  bool // it may name more than the drafts do
}

func (w *intents) epoch() uint64 {
	if w.header == nil {
		return 0
	}
	return binary.BigEndian.Uint64(w.header[len(intentsMagic):])
}

func (w *intents) tag(offset int64, payload []byte) []byte {
	w.mac.Reset()
	w.mac.Write(w.header)
	w.mac.Write(binary.BigEndian.AppendUint64(nil, uint64(offset)))
	w.mac.Write(payload)
	return w.mac.Sum(nil)[:intentTag]
}

func (w *intents) add(list []Intent) error {
	var out []byte
	for _, i := range list {
		payload, offset := i.encode(), w.end+int64(len(out))
		out = append(binary.BigEndian.AppendUint32(out, uint32(len(payload))), payload...)
		out = append(binary.BigEndian.AppendUint32(out, crc32.ChecksumIEEE(payload)), w.tag(offset, payload)...)
	}
	if _, err := w.file.WriteAt(out, w.end); err != nil {
		return err
	}
	w.end += int64(len(out))
	return nil
}

// sync gives the file up if it fails: there may now be a hole in it, past which
// nothing would be read.
func (w *intents) sync() error {
	err := w.file.Sync(disk.Data)
	if err != nil {
		w.close()
	}
	return err
}

func (w *intents) close() {
	disk.Drop(w.file)
	w.file, w.stale = nil, true
}

// readIntents reads a file of intents, whatever its epoch. If it is a copy, its
// inode numbers mean nothing and are left out.
func (t *Table) readIntents(name string) (w intents, list []Intent, err error) {
	key, known := t.Ledger.Key()
	w = intents{mac: hmac.New(sha256.New, key), stale: true}
	b, _, err := disk.Salvage(t.Disk.Private, name, 0, math.MaxInt64)
	if errors.Is(err, unix.ENOENT) {
		return w, nil, nil
	} else if err != nil || len(b) < intentsHead || !bytes.HasPrefix(b, []byte(intentsMagic)) {
		return w, nil, err
	}
	w.header, w.end = b[:intentsHead], int64(intentsHead)
	st, err := t.Disk.Private.Stat(name)
	copied := !t.Disk.Inodes || st.Ino != binary.BigEndian.Uint64(w.header[intentsHead-8:])
	for rest := b[w.end:]; len(rest) > 4; rest = b[w.end:] {
		n := int64(binary.BigEndian.Uint32(rest))
		if n+8+intentTag > int64(len(rest)) {
			break
		}
		var i Intent
		payload, trailer := rest[4:4+n], rest[4+n:]
		if crc32.ChecksumIEEE(payload) != binary.BigEndian.Uint32(trailer) || i.decode(payload) != nil ||
			known && !hmac.Equal(w.tag(w.end, payload), trailer[4:4+intentTag]) {
			break
		}
		if copied {
			i.Inode = 0
		}
		if i.Slot.Name == "" || ledger.ValidName(i.Slot.Name) {
			list = append(list, i)
		}
		w.end += n + 8 + intentTag
	}
	return w, list, err
}

// loadIntents returns the intents that hold.
func (t *Table) loadIntents() (list []Intent, err error) {
	t.intents, list, err = t.readIntents(IntentsFile)
	void, private := t.intents.epoch() < t.Ledger.Epoch(), t.Disk.Private
	if void {
		list = nil
	}
	if err != nil || t.Disk.ReadOnly {
		return list, err
	}
	if !t.Ledger.Findings().RolledBack {
		err = disk.RemoveAll(private, voidFile)
	} else if void && t.intents.header != nil {
		err = private.Rename(IntentsFile, private, voidFile, 0)
	}
	if _, known := t.Ledger.Key(); err == nil && known && !void && t.intents.header != nil {
		t.intents.file, err = private.Open(IntentsFile, unix.O_RDWR, 0) // in case there is no room for a new one
	}
	return list, err
}

// RewriteIntents replaces the file by one that names only what has a draft.
func (t *Table) RewriteIntents() error {
	if !t.intents.stale || t.Undecided {
		return nil
	}
	var list []Intent
	for slot, d := range t.All() {
		foundAgain := d.Cause == evidence.Found && d.Target == NewBytes && d.Basis.IsZero() && d.Finding.Text == ""
		if !foundAgain || t.Attested(slot) {
			list = append(list, d.Intent(slot))
		}
	}
	epoch := t.Ledger.Epoch() + 1
	if t.intents.epoch() == epoch { // a crash kept it from the home
		epoch++
	}
	if err := t.replaceIntents(list, epoch); err != nil {
		return fmt.Errorf("rewriting the intents: %w", err)
	}
	return t.Ledger.SetEpoch(epoch)
}

func (t *Table) replaceIntents(list []Intent, epoch uint64) error {
	private, name := t.Disk.Private, disk.TemporaryName()
	next := intents{mac: t.intents.mac, end: int64(intentsHead), stale: len(list) > 0}
	err := disk.Create(private, name, func(f disk.File) error {
		st, err := f.Stat("")
		if err != nil {
			return err
		}
		err = disk.Allocate(f, 0, 0, intentsRoom)
		if disk.Full(err) {
			return err
		}
		next.file = f
		next.header = binary.BigEndian.AppendUint64(binary.BigEndian.AppendUint64([]byte(intentsMagic), epoch), st.Ino)
		_, err = f.WriteAt(next.header, 0)
		if err := errors.Join(err, next.add(t.storable(list))); err != nil {
			return err
		}
		return f.Sync(disk.Contents)
	})
	if err != nil {
		return err
	}
	// Until all that follows has worked, a crash may leave either file.
	t.intents.close()
	if err := private.Rename(name, private, IntentsFile, 0); err != nil {
		_ = private.Remove(name, 0) // else the next start does
		return err
	}
	if err := private.Sync(disk.Contents); err != nil {
		return err
	}
	next.file, err = private.Open(IntentsFile, unix.O_RDWR, 0)
	if err == nil {
		t.intents = next
	}
	return err
}

// Intend writes intents down before the change that they announce. They reach
// stable storage first if losing them could make the change look like
// tampering, or cost something its identity.
func (t *Table) Intend(list ...Intent) error {
	durable := false
	for _, i := range list {
		t.enter(i.Slot.Dir) // so that a recovery can place it
		durable = durable || !i.Doc.IsZero() || !i.Basis.IsZero() || i.Cause == evidence.Renamed && i.Kind == evidence.KindDirectory || t.Attested(i.Slot)
	}
	if !durable {
		t.Mention(list...)
		return nil
	}
	if t.intents.file == nil {
		err := t.RewriteIntents()
		if t.intents.file == nil {
			return err
		}
	}
	t.intents.stale = true
	if err := t.intents.add(t.storable(list)); err != nil {
		return err
	}
	return t.intents.sync()
}

// Mention writes intents down as far as it can. If they are lost, what they
// name is found in the store and adopted.
func (t *Table) Mention(list ...Intent) {
	t.intents.stale = true
	if t.intents.file != nil && len(list) > 0 && t.intents.add(t.storable(list)) != nil && list[0].Kind == evidence.KindDirectory {
		t.intents.close() // a durable intent may come to rest on it, and then rewrites them all
	}
}
