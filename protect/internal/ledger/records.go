package ledger

import (
	"mopsfs/evidence"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/schema"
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

// The types of package schema in which the ledger is asked, and answers.
type (
	DocID         = schema.DocID
	DirID         = schema.DirID
	BatchID       = schema.BatchID
	Slot          = schema.Slot
	Target        = schema.Target
	Settings      = schema.Settings
	Users         = schema.Users
	ReplicaID     = schema.ReplicaID
	PackID        = schema.PackID
	Copy          = schema.Copy
	Shipment      = schema.Shipment
	ChunkNumber   = schema.ChunkNumber
	Chunk         = schema.Chunk
	Run           = schema.Run
	CutCopy       = schema.CutCopy
	ChunkShipment = schema.ChunkShipment
)

// DocOf returns the ID of the document with the given first leaf.
func DocOf(leaf []byte) DocID { return schema.DocOf(leaf) }

// TargetOf returns what a change puts at its name.
func TargetOf(c evidence.Change) Target { return schema.TargetOf(c) }

// ValidName reports whether name is one component of a path.
func ValidName(name string) bool { return schema.ValidName(name) }

// An Attester is a kind of attester. A proof is renewed by the kind that made
// its last attestation.
// Package protect exports it, so it has to stay in this package.
type Attester string
