package evidence

import (
	"fmt"

	"mopsfs/evidence/internal/foreign"
)

// MaxFileSize caps the size in bytes of any evidence file.
const MaxFileSize = 2 << 30

// Caps on an .er.xml file. With them, the work of verifying it grows no faster
// than its size times the logarithm of its elements.
const (
	maxItems    = 1_000_000         // documents, elements, shared values; changes or members of an element
	maxHashes   = foreign.MaxChains // chains of a document, hashes in turn of a sequence
	maxSteps    = 100_000           // in a chain or element
	maxSiblings = 64
	maxData     = 4096 // items of verification data in a step or element
	maxImports  = 8
	maxFormers  = 8
	// maxTailSteps caps the steps that all chains together take from tails.
	maxTailSteps = 1 << 22

	// A value is written once and hashed wherever it is used. These cap the
	// bytes that one document or element refers to, and that all of them do.
	maxReferred  = 128 << 20
	maxExpansion = 4096 // times the size of the file

	// maxValue caps the text of an element, which may come in many pieces.
	maxValue = 96 << 20
)

// A few bytes of XML can stand for a large structure. So a parser counts what it
// builds, at about these sizes, and stops at memoryFor the file.
const (
	elementCost = 128
	stepCost    = 256 // on top of that, for its references
	idCost      = 32
)

func memoryFor(fileSize int64) int64 { return min(64*fileSize, 512<<20) + 4*fileSize }

func exceeds(limit int, what string) error {
	return fmt.Errorf("the record exceeds the cap of %d %s", limit, what)
}
