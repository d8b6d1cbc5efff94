package tree

import (
	"math"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/chunk"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
)

// This file spares a write the copy of a version that is held as chunks already.

// A span is the bytes that a change may alter. It may run past the file's end.
type span struct{ from, to int64 }

const endless = math.MaxInt64

// overwrites are the documents that a file is, and that need no copy.
type overwrites map[ledger.DocID]*objects.Overwrite

// beginOverwrites begins one for each such document. It takes the lock.
func (f *File) beginOverwrites() overwrites {
	n, t := f.node, f.node.tree
	if st, err := f.file.Stat(""); err != nil || st.Size <= chunk.Threshold {
		return nil
	}
	found := overwrites{}
	for _, slot := range n.knownNames() {
		doc := t.Current(slot).Doc
		if doc.IsZero() || found[doc] != nil {
			continue
		}
		if w := t.Objects.BeginOverwrite(doc, n.openToRead); w != nil {
			found[doc] = w
		}
	}
	return found
}

// openToRead takes the lock.
func (n *Node) openToRead() (disk.File, error) {
	n.tree.mu.RLock()
	defer n.tree.mu.RUnlock()
	f, _, err := n.open(unix.O_RDONLY | unix.O_NONBLOCK)
	return f, err
}

// spare takes out of a plan the copies that are not needed, and returns a function
// that puts their overwrites to work. That expects the node's content to be locked.
func (o overwrites) spare(p *plan, n *Node) (start func() (started bool)) {
	var spared []keeping
	p.keep = slices.DeleteFunc(p.keep, func(k keeping) bool {
		if o[k.doc] != nil {
			spared = append(spared, k)
		}
		return o[k.doc] != nil
	})
	return func() bool {
		for _, k := range spared {
			n.overwrites = append(n.overwrites, o[k.doc])
			n.tree.Objects.Add(o[k.doc].Staged(k.slot))
			n.tree.table.Keeps.Add(1)
			delete(o, k.doc)
		}
		return len(spared) > 0
	}
}

// end ends those that were not put to work.
func (o overwrites) end() {
	for _, w := range o {
		w.End()
	}
}

// beforeOverwriting must succeed before a span of the file's bytes changes. It
// expects the content to be locked, and takes the lock.
func (n *Node) beforeOverwriting(altered span) error {
	n.overwrites = slices.DeleteFunc(n.overwrites, (*objects.Overwrite).Ended)
	for _, w := range n.overwrites {
		if err := w.Before(altered.from, altered.to); err != nil {
			return err
		}
	}
	return nil
}
