package ledger

import (
	"bytes"
	"encoding/binary"
	"errors"
	"hash/crc32"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

const typeAttributes journal.Type = 10

// The first byte of an index key, and what follows it.
const (
	keyAttributes = 'A' // subject → its last attributeValue
	keyEarlier    = 'B' // subject, position → an attributeValue before that
)

// Attributes are what a file, link or directory has besides its content. They
// are recorded and not attested, and are no part of any evidence.
type Attributes struct {
	AttributeSet
	Modified time.Time
	// Inode is the same for the names of one file, and zero for a file with one.
	Inode InodeID
	// Sealed has the extended attributes that may be secret, as package attrs has
	// encrypted them, and Key is what that needs to open them.
	Sealed, Key []byte

	// Doubtful means that the journal has lost records since, which may have taken
	// access away. It is set by the ledger.
	Doubtful bool
}

// An InodeID stands for an inode, whose number would not survive a copy.
type InodeID uint64

// An AttributeSet is the attributes that many things share. It is stored once.
type AttributeSet struct {
	Mode, UID, GID uint32  // Mode has the bits that chmod sets
	Xattrs         []Xattr // by name: access lists, labels and the like
	// Omitted are the names of extended attributes that were unreadable or too large.
	Omitted []string
}

// An Xattr is an extended attribute.
type Xattr struct{ Name, Value string }

// Code implements wire.Coder.
func (x *Xattr) Code(c *wire.Codec) {
	wire.Bytes(c, &x.Name)
	wire.Bytes(c, &x.Value)
}

// Code implements wire.Coder.
func (s *AttributeSet) Code(c *wire.Codec) {
	wire.Number(c, &s.Mode)
	wire.Number(c, &s.UID)
	wire.Number(c, &s.GID)
	wire.List(c, &s.Xattrs, wire.Nested)
	wire.List(c, &s.Omitted, wire.Bytes)
}

// Equal reports whether two sets are the same.
func (s *AttributeSet) Equal(o *AttributeSet) bool {
	return s.Mode == o.Mode && s.UID == o.UID && s.GID == o.GID && slices.Equal(s.Xattrs, o.Xattrs) && slices.Equal(s.Omitted, o.Omitted)
}

// A Subject is what has attributes: one version under one name, or a directory
// wherever it is.
type Subject struct {
	Slot    Slot // for a directory, its own ID and no name
	version [4]byte
}

// SubjectOf returns the subject that a target is under a name. A slot without a
// name is its directory.
func SubjectOf(slot Slot, t Target) Subject {
	s := Subject{Slot: slot}
	switch {
	case slot.Name == "":
	case t.Kind == evidence.KindDirectory:
		s.Slot = Slot{Dir: t.Dir}
	case t.Kind == evidence.KindSymlink:
		binary.BigEndian.PutUint32(s.version[:], crc32.ChecksumIEEE([]byte(t.Link)))
	default:
		copy(s.version[:], t.Doc[:])
	}
	return s
}

func (s Subject) key(kind byte) []byte {
	return append(append(slotKey(kind, s.Slot), 0), s.version[:]...)
}

// An Observation is the attributes that a subject was seen to have.
type Observation struct {
	Subject
	Attributes
}

// A setRef names the blobs of an AttributeSet and, unless zero, of what is sealed.
type setRef struct{ set, sealed schema.BlobID }

func (r *setRef) Code(c *wire.Codec) {
	r.set.Code(c)
	r.sealed.Code(c)
}

// ownAttributes are those that things do not share.
type ownAttributes struct {
	seconds     uint64 // since 1970, in two's complement
	nanoseconds uint32
	inode       InodeID
	key         []byte
}

func (o *ownAttributes) Code(c *wire.Codec) {
	wire.Number(c, &o.seconds)
	wire.Number(c, &o.nanoseconds)
	wire.Number(c, &o.inode)
	wire.Bytes(c, &o.key)
}

// A moment is when attributes were recorded: with a batch, or else at a time.
type moment struct {
	batch BatchID
	unix  int64
}

func (m *moment) Code(c *wire.Codec) {
	wire.Number(c, &m.batch)
	wire.Number(c, &m.unix)
}

type attributesRecord struct {
	moment
	sets    []setRef
	folders []attributeFolder
}

type attributeFolder struct {
	dir     DirID
	entries []attributeEntry
}

type attributeEntry struct {
	name    string
	version [4]byte
	set     int
	own     ownAttributes
}

func (r *attributesRecord) Code(c *wire.Codec) {
	r.moment.Code(c)
	wire.List(c, &r.sets, wire.Nested)
	wire.List(c, &r.folders, func(c *wire.Codec, f *attributeFolder) {
		wire.Array(c, f.dir[:])
		wire.List(c, &f.entries, func(c *wire.Codec, e *attributeEntry) {
			wire.Bytes(c, &e.name)
			wire.Array(c, e.version[:])
			wire.Number(c, &e.set)
			e.own.Code(c)
		})
	})
}

type attributeValue struct {
	at journal.Position
	moment
	ref setRef
	own ownAttributes
}

func (v *attributeValue) Code(c *wire.Codec) {
	wire.Number(c, &v.at)
	v.moment.Code(c)
	v.ref.Code(c)
	v.own.Code(c)
}

// AddAttributes adds observations, each of another subject, to be stored with the
// batch. They are not under its attestation. It is called once at most.
func (b *Batch) AddAttributes(list []Observation) { b.addAttributes(moment{batch: b.record.ID}, list) }

// RecordAttributes durably records observations, each of another subject, without
// an attestation. No batch may be in the making.
func (l *Ledger) RecordAttributes(now time.Time, list []Observation) error {
	b := l.NewBatch(0, "")
	b.addAttributes(moment{unix: max(now.Unix(), 0)}, list)
	return l.write(b.generation, b.records)
}

func (b *Batch) addAttributes(when moment, list []Observation) {
	r, sets, folders := attributesRecord{moment: when}, map[setRef]int{}, map[DirID]int{}
	for i := range list {
		o := &list[i]
		ref := setRef{set: b.blob(wire.Encode(&o.AttributeSet))}
		if len(o.Sealed) > 0 {
			ref.sealed = b.blob(o.Sealed)
		}
		if _, listed := sets[ref]; !listed {
			sets[ref], r.sets = len(r.sets), append(r.sets, ref)
		}
		if _, listed := folders[o.Slot.Dir]; !listed {
			folders[o.Slot.Dir], r.folders = len(r.folders), append(r.folders, attributeFolder{dir: o.Slot.Dir})
		}
		f, own := &r.folders[folders[o.Slot.Dir]], ownAttributes{uint64(o.Modified.Unix()), uint32(o.Modified.Nanosecond()), o.Inode, o.Key}
		f.entries = append(f.entries, attributeEntry{o.Slot.Name, o.version, sets[ref], own})
	}
	b.add(typeAttributes, &r)
}

func (a *applier) attributes(record journal.Record) {
	var r attributesRecord
	if wire.Decode(record.Payload, &r) != nil {
		return
	}
	for _, f := range r.folders {
		for _, e := range f.entries {
			if e.set >= len(r.sets) {
				continue
			}
			subject := Subject{Slot{Dir: f.dir, Name: e.name}, e.version}
			var last attributeValue
			if a.db.Get(subject.key(keyAttributes), &last) == nil {
				a.set(append(subject.key(keyEarlier), number(last.at)...), &last)
			}
			a.set(subject.key(keyAttributes), &attributeValue{record.At, r.moment, r.sets[e.set], e.own})
		}
	}
}

// ErrNoAttributes means that none were recorded, as under format 1.
var ErrNoAttributes = errors.New("no attributes are recorded")

// Attributes returns what was last recorded of a subject. The error is
// ErrNoAttributes if nothing was, and wraps ErrLost if the record is incomplete.
func (l *Ledger) Attributes(s Subject) (Attributes, error) { return l.AttributesAt(s, time.Time{}) }

// AttributesAt is Attributes as of a time, to the second as with Time. For a time
// before the subject's first record it returns that one, and for zero the last.
func (l *Ledger) AttributesAt(s Subject, until time.Time) (Attributes, error) {
	var v attributeValue
	if !l.get(s.key(keyAttributes), &v) {
		return Attributes{}, errors.Join(ErrNoAttributes, l.Err())
	}
	if !until.IsZero() && l.timeOf(v.moment).After(until) {
		var earlier []attributeValue
		l.each(s.key(keyEarlier), func(_, value []byte) error {
			earlier = append(earlier, attributeValue{})
			return wire.Decode(bytes.Clone(value), &earlier[len(earlier)-1])
		})
		for i := len(earlier) - 1; i >= 0 && l.timeOf(v.moment).After(until); i-- {
			v = earlier[i]
		}
	}
	a := Attributes{Modified: time.Unix(int64(v.own.seconds), int64(v.own.nanoseconds)), Inode: v.own.inode, Key: v.own.key, Doubtful: l.lostSince(v.at)}
	set, err := l.blob(v.ref.set)
	if err == nil && wire.Decode(set, &a.AttributeSet) != nil {
		err = l.lost("a set of attributes")
	}
	if err == nil && v.ref.sealed != (schema.BlobID{}) {
		a.Sealed, err = l.blob(v.ref.sealed)
	}
	return a, errors.Join(err, l.Err())
}

func (l *Ledger) timeOf(m moment) time.Time {
	if m.batch != 0 {
		return l.Time(m.batch)
	}
	return time.Unix(m.unix, 0)
}

// lostSince reports whether the journal may lack a change that came after a
// position, or be another's, without anyone having accepted that.
func (l *Ledger) lostSince(at journal.Position) bool {
	l.stateMu.Lock()
	defer l.stateMu.Unlock()
	return l.report.Foreign || l.report.RolledBack || slices.ContainsFunc(l.report.Damage, func(d journal.Damage) bool {
		return d.Grave && d.At > at && !slices.ContainsFunc(l.accepted(), func(a journal.Damage) bool { return sameLoss(a, d) })
	})
}

// AsLastRecorded gives a copy the owner, mode and time that its document had last,
// for a file that will have no access list. That allows no more than the list did.
func (l *Ledger) AsLastRecorded(c Copy) Copy {
	var last Subject
	var newest, v attributeValue
	for _, slot := range l.Places(c.Doc) {
		s := SubjectOf(slot, Target{Kind: evidence.KindFile, Doc: c.Doc})
		if l.get(s.key(keyAttributes), &v) && v.at > newest.at {
			last, newest = s, v
		}
	}
	if newest.at == 0 {
		return c
	}
	a, err := l.Attributes(last)
	if err == nil {
		c.Mode, c.UID, c.GID, c.Modified = a.Mode&0o777, a.UID, a.GID, uint64(a.Modified.UnixNano())
	}
	if err != nil || a.Doubtful || a.Listed() {
		c.Mode &= 0o700
	}
	return c
}

// Listed reports whether an access list may deny what the mode allows.
func (s *AttributeSet) Listed() bool {
	return slices.ContainsFunc(s.Omitted, IsAccessList) || slices.ContainsFunc(s.Xattrs, func(x Xattr) bool { return IsAccessList(x.Name) })
}

// IsAccessList reports whether an extended attribute says who may use its file.
func IsAccessList(name string) bool {
	return slices.Contains([]string{"system.posix_acl_access", "system.nfs4_acl", "system.nfs4_acl_xdr", "system.richacl", "security.NTACL"}, name)
}
