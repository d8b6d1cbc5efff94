package api

import (
	"errors"

	"mopsfs/protect"
	"mopsfs/protect/status"
)

// examine gathers all that tells whether a store is safe.
func (c *call) examine() (Outcome, error) {
	out, err := c.tally(func(status.Status, int) error { return nil })
	if err != nil {
		return out, err
	}
	v, err := c.Store.Vitals()
	if err != nil {
		return out, err
	}
	backup, err := c.Home.Backup()
	if err != nil {
		return out, err
	}
	out.Health = &Health{
		Tampered: v.Tampered, Failure: v.Failure, FreeBytes: v.Disk.Bytes, DiskBytes: v.Disk.Size, NearlyFull: v.Disk.NearlyFull,
		BackupMade: backup.Made, BackupDue: backup.Due, Expiring: v.Expiring,
	}
	replicas, err := c.verifyReplica()
	if errors.Is(err, protect.ErrNoReplica) {
		err = nil
	}
	out.Backlogs, out.Checked = replicas.Backlogs, c.Home.Now()
	return out, err
}
