package protect

import (
	"context"

	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// WithUser returns a context under which the history names a user, by ID, for what
// is saved, restored, imported, accepted or purged, and for rules that are set.
// Without one it names nobody.
func WithUser(ctx context.Context, uid uint32) context.Context {
	return ledger.WithUser(ctx, ledger.User(uid))
}

// As returns n in the hands of a user, by ID. The history names them for the names
// that are made, moved or removed through it, and for what is written to the files
// that it opens. The nodes that it returns are in nobody's hands.
func (n *Node) As(uid uint32) *Node { return n.as(ledger.User(uid)) }

func (n *Node) as(user ledger.Users) *Node { return &Node{n.store, n.node, user} }

func (n *Node) actor() tree.Actor { return n.node.As(n.by) }
