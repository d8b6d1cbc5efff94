package protect

import (
	"errors"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/watch"
)

// Vitals are the figures by which to watch an open store.
type Vitals struct {
	Pending        int           // names that wait for a batch, or are being written
	OldestPending  time.Duration // since the one that has waited longest was closed
	NextExpiry     time.Time     // of any proof; zero if there is none
	Expiring       string        // what runs out within a month, and what to do
	Tampered       int           // names and old versions that were so when last read
	AttesterErrors int64         // since the store was opened
	MassChanges    int64         // likewise; see Options.MassChange

	// Failure is why the last batch failed, if it did, and AttesterDown whether an
	// attester was the cause.
	Failure      string
	AttesterDown bool

	Disk Room
}

// Room is what this user has left on a store's disk, quotas included.
type Room struct {
	Bytes, Size int64
	NearlyFull  bool // in bytes or in inodes
}

// Vitals returns the store's figures. It reads no file, and uses no network.
func (s *Store) Vitals() (v Vitals, err error) {
	v.Pending = s.tree.Queue.Count(queue.Selection{Top: s.tree.Top(), Accept: func(d *drafts.Draft) bool {
		if !d.Open {
			v.OldestPending = max(v.OldestPending, time.Since(d.Touched))
		}
		return true
	}})
	v.Tampered, v.AttesterErrors, v.MassChanges = s.checker.Tampered(), s.batcher.Failures(), s.burst.Count()
	if failure := s.batcher.Trouble(); failure != nil {
		v.Failure, v.AttesterDown = failure.Error(), errors.Is(failure, ErrPending)
	}
	v.Disk, err = roomOn(s.disk)
	if err == nil {
		v.NextExpiry, err = s.renewer.NextExpiry()
	}
	v.Expiring = expiring(s, v.NextExpiry)
	return v, err
}

func roomOn(d *disk.Store) (Room, error) {
	space, err := d.Top.Space()
	size := disk.Capacity(space)
	room := disk.RoomOn(d.Top)
	return Room{room.Bytes, size, size > 0 && watch.NearlyFull(room, size)}, err // some shares tell no size
}
