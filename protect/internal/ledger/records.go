package ledger

import (
	"crypto"
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// The types of journal records. docs/store-format.md describes them.
const (
	typeBlob journal.Type = iota + 1
	typeBatch
	typeDocument
	typeElement
	typeRehash
	typeSettings
	typeAcceptance
	typeWrapper
	typeShipment
)

// The causes of notes on a name that the index keeps track of.
const (
	CauseHold   evidence.Cause = "hold"
	CausePurged evidence.Cause = "purged"
)

// A DocID names a document: the start of its record's first leaf.
type DocID [16]byte

// DocOf returns the ID of the document with the given first leaf.
func DocOf(leaf []byte) (id DocID) {
	copy(id[:], leaf)
	return id
}

func (id DocID) String() string { return hex.EncodeToString(id[:]) }

// IsZero reports whether id names no document.
func (id DocID) IsZero() bool { return id == DocID{} }

// A DirID names a directory for life, wherever it is moved.
type DirID [12]byte

// Child returns the nth of the IDs that a new directory may take at a name.
// Deriving them lets a directory that is made again carry on its history, for
// the same owner only.
func (id DirID) Child(name string, owner uint32, n uint32) DirID {
	sum := sha256.Sum256(append(binary.BigEndian.AppendUint64(id[:], uint64(owner)<<32|uint64(n)), name...))
	return DirID(sum[:len(id)])
}

// A BatchID is the number of the first journal record that a batch wrote.
type BatchID uint64

// A Slot is a name in a directory.
type Slot struct {
	Dir  DirID
	Name string
}

// Code implements wire.Coder.
func (s *Slot) Code(c *wire.Codec) {
	wire.Array(c, s.Dir[:])
	wire.Bytes(c, &s.Name)
}

// A Target is what has a name. The zero Target is nothing.
type Target struct {
	Kind evidence.Kind
	Doc  DocID  // of a file; zero for bytes that are not yet a document
	Dir  DirID  // of a directory
	Link string // of a symbolic link
}

// Code implements wire.Coder.
func (t *Target) Code(c *wire.Codec) {
	switch wire.Bytes(c, &t.Kind); t.Kind {
	case evidence.KindFile:
		wire.Array(c, t.Doc[:])
	case evidence.KindDirectory:
		wire.Array(c, t.Dir[:])
	case evidence.KindSymlink:
		wire.Bytes(c, &t.Link)
	}
}

// TargetOf returns what a change puts at its name.
func TargetOf(c evidence.Change) Target {
	t := Target{Kind: c.Kind}
	switch c.Kind {
	case evidence.KindFile:
		t.Doc = DocOf(c.Ref)
	case evidence.KindDirectory:
		copy(t.Dir[:], c.Ref)
	case evidence.KindSymlink:
		t.Link = string(c.Ref)
	}
	return t
}

// codeHash codes a hash by name, since Go's numbers for them are no standard.
func codeHash(c *wire.Codec, h *crypto.Hash) {
	var name string
	if *h != 0 {
		name = info.HashName(*h)
	}
	if wire.Bytes(c, &name); *h == 0 {
		*h, _ = info.ParseHash(name)
	}
}

// A blobID names bytes that many records share, such as certificates.
type blobID [16]byte

func blobOf(b []byte) blobID {
	sum := sha256.Sum256(b)
	return blobID(sum[:len(blobID{})])
}

func (id *blobID) Code(c *wire.Codec) { wire.Array(c, id[:]) }

// A dataSet is verification data, by reference.
type dataSet struct{ certificates, crls, ocsp []blobID }

func (d *dataSet) Code(c *wire.Codec) {
	wire.List(c, &d.certificates, wire.Nested)
	wire.List(c, &d.crls, wire.Nested)
	wire.List(c, &d.ocsp, wire.Nested)
}

// A shortSignature is a signature with its certificates taken out.
type shortSignature struct {
	head, tail   []byte
	certificates blobID
}

func (s *shortSignature) Code(c *wire.Codec) {
	wire.Bytes(c, &s.head)
	s.certificates.Code(c)
	wire.Bytes(c, &s.tail)
}

// A leafRef is a leaf of a batch's tree.
type leafRef struct {
	batch BatchID
	index int
}

func (r *leafRef) Code(c *wire.Codec) {
	wire.Number(c, &r.batch)
	wire.Number(c, &r.index)
}

// An Attester is a kind of attester. A proof is renewed by the kind that made
// its last attestation.
type Attester string

type batchRecord struct {
	id          BatchID
	attester    Attester
	hash        crypto.Hash
	attestation evidence.Attestation
	leaves      []byte   // joined
	signers     []blobID // the certificates of all who signed something in it
	data        []dataSet
	covers      []cover
}

// A cover says that a batch covers an earlier batch's attestation.
type cover struct {
	batch BatchID
	data  int  // which of the batch's data sets goes with it
	whole bool // the attestation is renewed, by the given leaf
	leaf  int  // otherwise only hash renewals in the batch take it in
}

func (r *batchRecord) Code(c *wire.Codec) {
	wire.Number(c, &r.id)
	wire.Bytes(c, &r.attester)
	codeHash(c, &r.hash)
	wire.Bytes(c, &r.attestation)
	wire.Bytes(c, &r.leaves)
	wire.List(c, &r.signers, wire.Nested)
	wire.List(c, &r.data, wire.Nested)
	wire.List(c, &r.covers, func(c *wire.Codec, v *cover) {
		wire.Number(c, &v.batch)
		wire.Number(c, &v.data)
		wire.Bool(c, &v.whole)
		wire.Number(c, &v.leaf)
	})
}

// A chainStart is where a document's chain under one hash begins.
type chainStart struct {
	doc    DocID
	hash   crypto.Hash
	digest []byte
	leaf   leafRef
}

func (r *chainStart) Code(c *wire.Codec) {
	wire.Array(c, r.doc[:])
	codeHash(c, &r.hash)
	wire.Bytes(c, &r.digest)
	r.leaf.Code(c)
}

type documentRecord struct {
	chainStart
	size      int64
	structure evidence.Structure
	origin    evidence.Cause
	signature shortSignature
}

func (r *documentRecord) Code(c *wire.Codec) {
	r.chainStart.Code(c)
	wire.Number(c, &r.size)
	wire.Bytes(c, &r.structure)
	wire.Bytes(c, &r.origin)
	r.signature.Code(c)
}

// A rehashRecord starts a further chain: for a new hash, or for a migration.
type rehashRecord struct {
	chainStart
	after     BatchID // the last attestation before it
	structure evidence.Structure
}

func (r *rehashRecord) Code(c *wire.Codec) {
	r.chainStart.Code(c)
	wire.Number(c, &r.after)
	wire.Bytes(c, &r.structure)
}

// A wrapperRecord takes the place of all that a document's proof was.
type wrapperRecord struct {
	doc     DocID
	batch   BatchID
	wrapper []byte
}

func (r *wrapperRecord) Code(c *wire.Codec) {
	wire.Array(c, r.doc[:])
	wire.Number(c, &r.batch)
	wire.Bytes(c, &r.wrapper)
}

type elementRecord struct {
	dir       DirID
	index     int // from 0; a second element 0 starts the sequence anew
	leaf      leafRef
	structure evidence.Structure
	hash      crypto.Hash
	past      []byte
	data      dataSet
	signature shortSignature
	changes   []evidence.Change
}

func (r *elementRecord) Code(c *wire.Codec) {
	wire.Array(c, r.dir[:])
	wire.Number(c, &r.index)
	r.leaf.Code(c)
	wire.Bytes(c, &r.structure)
	codeHash(c, &r.hash)
	wire.Bytes(c, &r.past)
	r.data.Code(c)
	r.signature.Code(c)
	last := new(evidence.Change)
	wire.List(c, &r.changes, func(c *wire.Codec, v *evidence.Change) {
		wire.Word(c, &v.Op, last.Op)
		wire.Bytes(c, &v.Name)
		wire.Word(c, &v.Kind, last.Kind)
		wire.Bytes(c, &v.Ref)
		wire.Word(c, &v.Cause, last.Cause)
		wire.Bytes(c, &v.Detail)
		last = v
	})
}

// Settings are what a store remembers of how it is run. The last record counts.
type Settings struct {
	TSAs        []string           // none means the embedded one
	Notary, Log string             // an empty Notary means the embedded one
	Folders     evidence.Structure // of new elements
	// Hashes are those in use: the one for new evidence, then any that a hash
	// renewal has not moved everything off.
	Hashes    []crypto.Hash
	Rehashing bool    // a hash renewal was begun and not finished
	Anchor    BatchID // attestations before this are to be renewed by TSAs at once
}

// Code implements wire.Coder.
func (s *Settings) Code(c *wire.Codec) {
	wire.List(c, &s.TSAs, wire.Bytes)
	wire.Bytes(c, &s.Notary)
	wire.Bytes(c, &s.Log)
	wire.Bytes(c, &s.Folders)
	wire.List(c, &s.Hashes, codeHash)
	wire.Bool(c, &s.Rehashing)
	wire.Number(c, &s.Anchor)
}

// A damageList is the payload of an acceptance: damage that is known of.
type damageList []journal.Damage

func (l *damageList) Code(c *wire.Codec) {
	wire.List(c, (*[]journal.Damage)(l), func(c *wire.Codec, d *journal.Damage) {
		wire.Number(c, &d.At)
		wire.Number(c, &d.First)
		wire.Number(c, &d.Lost)
		wire.Bool(c, &d.Grave)
		wire.Array(c, d.Around[:])
	})
}
