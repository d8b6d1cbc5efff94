package api

import (
	"errors"

	"mopsfs/protect"
)

func (c *call) replica() (_ Outcome, err error) {
	name := c.ReplicaName
	if c.Remove {
		name, err = "", c.Store.Replicas().Remove(c.ctx, name, c.Abandon)
	} else if c.Replica != nil {
		name, err = c.Store.Replicas().Set(c.ctx, protect.Replica(*c.Replica), c.Abandon)
	}
	if err != nil {
		return Outcome{}, err
	}
	all, err := c.Store.Replicas().Backlogs(name)
	if errors.Is(err, protect.ErrNoReplica) {
		return Outcome{}, nil
	}
	return withBacklogs(all), err
}

func (c *call) replicate() (Outcome, error) {
	ctx, cancel := c.bounded()
	defer cancel()
	if err := c.Store.Replicas().Sync(ctx, c.ReplicaName, c.progress("copying to the replica, %d done")); err != nil {
		return Outcome{}, err
	}
	all, err := c.Store.Replicas().Backlogs(c.ReplicaName)
	return withBacklogs(all), err
}

func (c *call) verifyReplica() (Outcome, error) {
	ctx, cancel := c.bounded()
	defer cancel()
	all, err := c.Store.Replicas().Verify(ctx, c.ReplicaName, c.Deep, c.progress("reading the replica, %d done"))
	return withBacklogs(all), err
}

// withBacklogs returns an outcome with all, and by itself the one that most needs care.
func withBacklogs(all []protect.Backlog) (out Outcome) {
	for _, b := range all {
		backlog := &Backlog{
			ReplicaPlace: ReplicaPlace(b.Replica), Versions: b.Documents, JournalBytes: b.JournalBytes, Erasures: b.Erasures, Skipped: b.Skipped, Since: b.Since,
			Lock: string(b.Lock), Checked: b.Checked, Reread: b.Reread, Unconfirmed: b.Unconfirmed, Damaged: b.Damaged, Damage: b.Damage,
		}
		if b.Err != nil {
			backlog.Reason = b.Err.Error()
		}
		out.Backlogs = append(out.Backlogs, backlog)
		if out.Backlog == nil || out.Backlog.Complete() && !backlog.Complete() || !out.Backlog.Behind() && backlog.Behind() {
			out.Backlog = backlog
		}
	}
	return out
}
