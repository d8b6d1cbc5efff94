package schema

import (
	"crypto/sha256"
	"encoding/binary"
	"encoding/hex"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/wire"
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

// ValidName reports whether name is one component of a path.
func ValidName(name string) bool {
	return name != "" && name != "." && name != ".." && !strings.ContainsAny(name, "/\x00")
}

// Code implements wire.Coder.
func (id *BatchID) Code(c *wire.Codec) { wire.Number(c, id) }
