package api

import (
	"errors"
	"maps"

	"mopsfs/protect"
	"mopsfs/protect/status"
)

func (c *call) clock() (Outcome, error) { return Outcome{Checked: c.Home.Now()}, nil }

func (c *call) restoreAt() (Outcome, error) {
	if c.At.IsZero() {
		return Outcome{}, errors.New(`the option "at" is missing`)
	}
	done, err := c.Store.RestoreAt(c.ctx, c.path, c.At, protect.RestoreOptions{
		To: string(c.To), Outside: string(c.Outside), DryRun: c.DryRun,
		Each:        func(change status.Change) { _ = c.Send(Message{Change: &change}) }, // if the caller is gone, the context ends
		SyncOptions: protect.SyncOptions{Patience: c.Patience, Progress: c.progress("restoring, %d to go")},
	})
	if done.Changes != nil {
		maps.DeleteFunc(done.Changes, func(_ status.Action, n int) bool { return n == 0 })
		err = errors.Join(err, c.Send(Message{Restored: &Restored{c.At.UTC(), done.Attested, done.Changes, c.DryRun, done.Undo}}))
	}
	return Outcome{}, err
}
