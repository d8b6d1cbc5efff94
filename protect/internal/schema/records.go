// Package schema says what the records of a store's journal hold, and how that is
// encoded. It has no state and does no I/O.
//
// Each type has one Code method, which both writes and reads it, so the two cannot
// disagree. The order of its calls is the format on disk, and must never change.
// The ledger gives each kind of record its number, and its meaning.
package schema

import (
	"crypto"
	"crypto/sha256"

	"mopsfs/evidence"
	"mopsfs/info"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/wire"
)

// CodeHash codes a hash by name, since Go's numbers for them are no standard.
func CodeHash(c *wire.Codec, h *crypto.Hash) {
	var name string
	if *h != 0 {
		name = info.HashName(*h)
	}
	if wire.Bytes(c, &name); *h == 0 {
		*h, _ = info.ParseHash(name)
	}
}

// A BlobID names bytes that many records share, such as certificates.
type BlobID [16]byte

// BlobOf returns the ID of some bytes.
func BlobOf(b []byte) BlobID {
	sum := sha256.Sum256(b)
	return BlobID(sum[:len(BlobID{})])
}

// Code implements wire.Coder.
func (id *BlobID) Code(c *wire.Codec) { wire.Array(c, id[:]) }

// A DataSet is verification data, by reference.
type DataSet struct{ Certificates, CRLs, OCSP []BlobID }

// Code implements wire.Coder.
func (d *DataSet) Code(c *wire.Codec) {
	wire.List(c, &d.Certificates, wire.Nested)
	wire.List(c, &d.CRLs, wire.Nested)
	wire.List(c, &d.OCSP, wire.Nested)
}

// A ShortSignature is a signature with its certificates taken out.
type ShortSignature struct {
	Head, Tail   []byte
	Certificates BlobID
}

// Code implements wire.Coder.
func (s *ShortSignature) Code(c *wire.Codec) {
	wire.Bytes(c, &s.Head)
	s.Certificates.Code(c)
	wire.Bytes(c, &s.Tail)
}

// A LeafRef is a leaf of a batch's tree.
type LeafRef struct {
	Batch BatchID
	Index int
}

// Code implements wire.Coder.
func (r *LeafRef) Code(c *wire.Codec) {
	wire.Number(c, &r.Batch)
	wire.Number(c, &r.Index)
}

// A BatchRecord is one attestation, with the leaves of the tree that it is over.
type BatchRecord struct {
	ID          BatchID
	Attester    string // a ledger.Attester
	Hash        crypto.Hash
	Attestation evidence.Attestation
	Leaves      []byte   // joined
	Signers     []BlobID // the certificates of all who signed something in it
	Data        []DataSet
	Covers      []Cover
}

// A Cover says that a batch covers an earlier batch's attestation.
type Cover struct {
	Batch BatchID
	Data  int  // which of the batch's data sets goes with it
	Whole bool // the attestation is renewed, by the given leaf
	Leaf  int  // otherwise only hash renewals in the batch take it in
}

// Code implements wire.Coder.
func (r *BatchRecord) Code(c *wire.Codec) {
	wire.Number(c, &r.ID)
	wire.Bytes(c, &r.Attester)
	CodeHash(c, &r.Hash)
	wire.Bytes(c, &r.Attestation)
	wire.Bytes(c, &r.Leaves)
	wire.List(c, &r.Signers, wire.Nested)
	wire.List(c, &r.Data, wire.Nested)
	wire.List(c, &r.Covers, func(c *wire.Codec, v *Cover) {
		wire.Number(c, &v.Batch)
		wire.Number(c, &v.Data)
		wire.Bool(c, &v.Whole)
		wire.Number(c, &v.Leaf)
	})
}

// A ChainStart is where a document's chain under one hash begins.
type ChainStart struct {
	Doc    DocID
	Hash   crypto.Hash
	Digest []byte
	Leaf   LeafRef
}

// Code implements wire.Coder.
func (r *ChainStart) Code(c *wire.Codec) {
	wire.Array(c, r.Doc[:])
	CodeHash(c, &r.Hash)
	wire.Bytes(c, &r.Digest)
	r.Leaf.Code(c)
}

// A DocumentRecord is a signed document, and the start of its first chain.
type DocumentRecord struct {
	ChainStart
	Size      int64
	Structure evidence.Structure
	Origin    evidence.Cause
	Signature ShortSignature
}

// Code implements wire.Coder.
func (r *DocumentRecord) Code(c *wire.Codec) {
	r.ChainStart.Code(c)
	wire.Number(c, &r.Size)
	wire.Bytes(c, &r.Structure)
	wire.Bytes(c, &r.Origin)
	r.Signature.Code(c)
}

// A RehashRecord starts a further chain: for a new hash, or for a migration.
type RehashRecord struct {
	ChainStart
	After     BatchID // the last attestation before it
	Structure evidence.Structure
}

// Code implements wire.Coder.
func (r *RehashRecord) Code(c *wire.Codec) {
	r.ChainStart.Code(c)
	wire.Number(c, &r.After)
	wire.Bytes(c, &r.Structure)
}

// A WrapperRecord takes the place of all that a document's proof was.
type WrapperRecord struct {
	Doc     DocID
	Batch   BatchID
	Wrapper []byte
}

// Code implements wire.Coder.
func (r *WrapperRecord) Code(c *wire.Codec) {
	wire.Array(c, r.Doc[:])
	wire.Number(c, &r.Batch)
	wire.Bytes(c, &r.Wrapper)
}

// An ElementRecord is one signed step in a directory's history.
type ElementRecord struct {
	Dir       DirID
	Index     int // from 0; a second element 0 starts the sequence anew
	Leaf      LeafRef
	Structure evidence.Structure
	Hash      crypto.Hash
	Past      []byte
	Data      DataSet
	Signature ShortSignature
	Changes   []evidence.Change
}

// Code implements wire.Coder.
func (r *ElementRecord) Code(c *wire.Codec) {
	wire.Array(c, r.Dir[:])
	wire.Number(c, &r.Index)
	r.Leaf.Code(c)
	wire.Bytes(c, &r.Structure)
	CodeHash(c, &r.Hash)
	wire.Bytes(c, &r.Past)
	r.Data.Code(c)
	r.Signature.Code(c)
	last := new(evidence.Change)
	wire.List(c, &r.Changes, func(c *wire.Codec, v *evidence.Change) {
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
	wire.List(c, &s.Hashes, CodeHash)
	wire.Bool(c, &s.Rehashing)
	wire.Number(c, &s.Anchor)
}

// A DamageList is the payload of an acceptance: damage that is known of.
type DamageList []journal.Damage

// Code implements wire.Coder.
func (l *DamageList) Code(c *wire.Codec) {
	wire.List(c, (*[]journal.Damage)(l), func(c *wire.Codec, d *journal.Damage) {
		wire.Number(c, &d.At)
		wire.Number(c, &d.First)
		wire.Number(c, &d.Lost)
		wire.Bool(c, &d.Grave)
		wire.Array(c, d.Around[:])
	})
}
