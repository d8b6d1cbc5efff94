package ledger

import (
	"bytes"
	"crypto"
	"crypto/sha256"
	"fmt"
	"slices"
	"time"

	"mopsfs/evidence"
	"mopsfs/protect/internal/index"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
	"mopsfs/protect/internal/wire"
)

// An Entry is what a name is attested to hold.
type Entry struct {
	Target
	Element int // the element of its directory that says so
}

// Code implements wire.Coder.
func (e *Entry) Code(c *wire.Codec) {
	e.Target.Code(c)
	wire.Number(c, &e.Element)
}

// An Event is one change in the history of a name.
type Event struct {
	Name string
	Target
	Op     evidence.Op
	Cause  evidence.Cause
	Detail string
	User   string // who made it, if that is known
	Batch  BatchID
}

// Code implements wire.Coder. The name and the batch are in the key.
func (e *Event) Code(c *wire.Codec) {
	e.Target.Code(c)
	wire.Bytes(c, &e.Op)
	wire.Bytes(c, &e.Cause)
	wire.Bytes(c, &e.Detail)
	wire.Bytes(c, &e.User)
}

// A Head is the state of a directory's sequence.
type Head struct {
	Length int
	Hash   crypto.Hash // of the last element
}

// Code implements wire.Coder.
func (h *Head) Code(c *wire.Codec) {
	wire.Number(c, &h.Length)
	schema.CodeHash(c, &h.Hash)
}

// A Stamp is an attestation that no other has renewed.
type Stamp struct {
	Batch    BatchID
	Attester Attester
	Hash     crypto.Hash
	Issuer   [8]byte // the same for those that enclose the same certificates
}

// Code implements wire.Coder.
func (t *Stamp) Code(c *wire.Codec) {
	wire.Number(c, &t.Batch)
	wire.Bytes(c, &t.Attester)
	schema.CodeHash(c, &t.Hash)
	wire.Array(c, t.Issuer[:])
}

type batchValue struct {
	at   journal.Position
	unix int64
}

func (v *batchValue) Code(c *wire.Codec) {
	wire.Number(c, &v.at)
	wire.Number(c, &v.unix)
}

type elementValue struct {
	at   journal.Position
	leaf schema.LeafRef
	hash crypto.Hash
}

func (v *elementValue) Code(c *wire.Codec) {
	wire.Number(c, &v.at)
	v.leaf.Code(c)
	schema.CodeHash(c, &v.hash)
}

type positions []journal.Position

func (p *positions) Code(c *wire.Codec) { wire.List(c, (*[]journal.Position)(p), wire.Number) }

// A summary is the little that is not looked up by key.
type summary struct {
	settings     Settings
	accepted     schema.DamageList
	last         BatchID
	lastDocument journal.Position // just past the start of its record
}

// An applier turns one group of journal records into index entries.
type applier struct {
	db      *index.Index
	batch   index.Batch
	summary *summary
	users   schema.UsersRecord
	usersAt journal.Position
	err     error
}

// apply indexes a group, and returns the summary after it.
func apply(db *index.Index, before summary, group []journal.Record) (summary, error) {
	after := before
	err := db.Update(func(batch index.Batch) error {
		return (&applier{db: db, batch: batch, summary: &after}).group(group)
	})
	if err != nil {
		return before, err
	}
	return after, nil
}

func (a *applier) group(group []journal.Record) error {
	a.readUsers(group)
	seen := map[[sha256.Size]byte]bool{}
	for _, r := range group {
		if shared(r.Type) {
			sum := sha256.Sum256(append([]byte{byte(r.Type)}, r.Payload...))
			if seen[sum] {
				continue
			}
			seen[sum] = true
		}
		a.record(r)
	}
	return a.err
}

// shared reports whether many files can depend on one record of a type. Those
// are written twice, at both ends of their group, so that one damaged place
// costs at most the versions whose own records it hits.
func shared(t journal.Type) bool { return t != typeDocument && t != typeRehash && t != typeWrapper }

func (a *applier) set(k []byte, v wire.Coder) {
	var value []byte
	if v != nil {
		value = wire.Encode(v)
	}
	a.fail(a.batch.Set(k, value))
}

func (a *applier) fail(err error) {
	if a.err == nil {
		a.err = err
	}
}

// record indexes r. One that cannot be decoded is passed over like a damaged
// one: what depends on it will not verify.
func (a *applier) record(r journal.Record) {
	decode := func(v wire.Coder) bool { return wire.Decode(r.Payload, v) == nil }
	switch r.Type {
	case typeBlob:
		id := schema.BlobOf(r.Payload)
		a.set(key(keyBlob, id[:]), &positions{r.At})
	case typeBatch:
		if b := new(schema.BatchRecord); decode(b) {
			a.attestation(b, r.At)
		}
	case typeDocument:
		if d := new(schema.DocumentRecord); decode(d) {
			a.set(key(keyDocument, d.Doc[:]), &positions{r.At})
			a.summary.lastDocument = r.At + 1
		}
	case typeRehash:
		var at positions
		if h := new(schema.RehashRecord); decode(h) && a.db.Get(key(keyDocument, h.Doc[:]), &at) == nil {
			at = append(at, r.At)
			a.set(key(keyDocument, h.Doc[:]), &at)
			if a.db.Get(key(keyWrapped, h.Doc[:]), nil) == nil {
				a.fail(a.batch.Delete(key(keyWrapped, h.Doc[:])))
			}
		}
	case typeWrapper:
		var at positions
		if w := new(schema.WrapperRecord); decode(w) && a.db.Get(key(keyDocument, w.Doc[:]), &at) == nil && len(at) > 0 {
			a.set(key(keyDocument, w.Doc[:]), &positions{at[0], r.At})
			a.set(key(keyWrapped, w.Doc[:]), &w.Batch)
		}
	case typeElement:
		if e := new(schema.ElementRecord); decode(e) {
			a.element(e, r.At)
		}
	case typeShipment:
		if s := new(Shipment); decode(s) {
			a.shipment(s, r.At)
		}
	case typeUsers: // which its elements have used
	case typeAttributes:
		a.attributes(r)
	case typeChunks:
		if c := new(schema.ChunksRecord); decode(c) {
			a.chunks(c)
		}
	case typeCutCopy:
		if c := new(schema.CutCopyRecord); decode(c) {
			a.cutCopy(c, r.At)
		}
	case typeGathering:
		if g := new(Gathering); decode(g) {
			a.gathering(g)
		}
	case typeIndependent:
		if choice := new(independentRecord); decode(choice) {
			a.set(key(keyIndependent), choice)
		}
	case typeSettings:
		var s Settings
		if wire.Decode(bytes.Clone(r.Payload), &s) == nil {
			a.summary.settings = s
		}
	case typeAcceptance:
		var list schema.DamageList
		if decode(&list) {
			a.summary.accepted = slices.Concat(a.summary.accepted, list)
		}
	default:
		a.fail(fmt.Errorf("the journal has a record of type %d, which this mopsfs does not know: use a newer one", r.Type))
	}
}

func (a *applier) attestation(b *schema.BatchRecord, at journal.Position) {
	stamp, err := b.Attestation.Stamp()
	if err != nil {
		return
	}
	end, issuer := Stamp{Batch: b.ID, Attester: Attester(b.Attester), Hash: b.Hash}, sha256.New()
	for _, c := range stamp.Certificates {
		issuer.Write(c.Raw)
	}
	copy(end.Issuer[:], issuer.Sum(nil))
	a.set(key(keyBatch, number(b.ID)), &batchValue{at, max(stamp.Time.Unix(), 0)})
	if len(b.Leaves) > 0 { // wrappers are renewed each by itself
		a.set(key(keyUnrenewed, number(b.ID)), &end)
	}
	for _, c := range b.Covers {
		if c.Whole && c.Batch < b.ID {
			a.set(key(keyRenewal, number(c.Batch)), &b.ID)
			a.fail(a.batch.Delete(key(keyUnrenewed, number(c.Batch))))
		}
	}
	a.summary.last = b.ID
}

func (a *applier) element(e *schema.ElementRecord, at journal.Position) {
	a.set(key(keyElement, e.Dir[:], number(e.Index)), &elementValue{at, e.Leaf, e.Hash})
	a.set(key(keyHead, e.Dir[:]), &Head{e.Index + 1, e.Hash})
	users := a.usersOf(e)
	for i, c := range e.Changes {
		if c.Op == evidence.Noted && (c.Cause == evidence.Rehashed || c.Cause == evidence.UsersNoted) {
			continue // it is for verifiers, and no event in the life of the name
		}
		slot, target := Slot{Dir: e.Dir, Name: c.Name}, TargetOf(c)
		a.set(slices.Concat(slotKey(keyEvent, slot), []byte{0}, number(e.Leaf.Batch), number(i)[4:]),
			&Event{Target: target, Op: c.Op, Cause: c.Cause, Detail: c.Detail, User: users[i]})
		switch {
		case c.Op == evidence.Removed:
			a.fail(a.batch.Delete(slotKey(keyEntry, slot)))
		case c.Op == evidence.Noted:
			if id := DocOf(c.Ref); !id.IsZero() {
				a.set(key(keyLost, id[:]), nil)
				if c.Cause == CausePurged {
					a.purge(id, c.Detail)
				}
			}
			if c.Name == "" && c.Cause != evidence.Finding || c.Cause == CauseHold {
				a.fail(a.batch.Set(slices.Concat(slotKey(keyRule, slot), []byte{0}, []byte(c.Cause)), []byte(c.Detail)))
			}
		case ValidName(c.Name):
			switch c.Kind {
			case evidence.KindFile:
				a.set(key(keyPlace, target.Doc[:], e.Dir[:], []byte(c.Name)), nil)
			case evidence.KindDirectory:
				a.set(key(keyFolder, target.Dir[:]), &slot)
				a.set(key(keyStay, target.Dir[:], number(e.Leaf.Batch)), &slot)
			}
			a.set(slotKey(keyEntry, slot), &Entry{target, e.Index})
		}
	}
}

// Time returns the time of a batch's attestation, or zero if it is lost.
func (l *Ledger) Time(id BatchID) time.Time {
	var v batchValue
	if !l.get(key(keyBatch, number(id)), &v) {
		return time.Time{}
	}
	return time.Unix(v.unix, 0).UTC()
}
