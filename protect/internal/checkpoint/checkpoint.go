// Package checkpoint copies files that stay in use, so that they get versions too.
//
// A copy is of one instant between two writes, and of a good one if there is any:
// when the file is closed, synced or left alone (moment.go). Its writers go on
// meanwhile, since whatever they are about to overwrite is copied first
// (snapshot.go). The log of an SQLite database is copied as of the same instant,
// and worked into the copy. Package attest then signs that like any other file.
package checkpoint

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"sync"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/sqlite"
	"mopsfs/protect/internal/tree"
)

// retryPause is the longest that a checkpoint which has failed waits for another try.
const retryPause = time.Minute

// A Taker takes the checkpoints of a tree. It is safe for concurrent use.
type Taker struct {
	tree *tree.Tree

	mu     sync.Mutex
	looked time.Time
	last   map[ledger.Slot]attempt
}

// An attempt is the last checkpoint of a name.
type attempt struct {
	at     time.Time
	failed bool
	// The copy has the node's changes up to this count.
	node    *tree.Node
	changes uint64
}

// New returns the Taker for a tree.
func New(t *tree.Tree) *Taker { return &Taker{tree: t, last: map[ledger.Slot]attempt{}} }

// Due returns the files that have been in use for an interval without a
// checkpoint. It may be asked often, and looks only now and then.
func (k *Taker) Due(interval time.Duration) (due []queue.Pick) {
	k.mu.Lock()
	defer k.mu.Unlock()
	now := time.Now()
	if now.Sub(k.looked) < min(interval/20, retryPause) {
		return nil
	}
	k.looked = now
	for slot := range k.last {
		if k.tree.Current(slot) != drafts.NewBytes {
			delete(k.last, slot)
		}
	}
	for _, p := range k.tree.Queue.InUse(now.Add(-interval)) {
		last := k.last[p.Slot]
		waited := now.Sub(last.at)
		if (waited >= interval || last.failed && waited >= retryPause) && !k.tree.Queue.HasCheckpoint(p.Slot) {
			due = append(due, p)
		}
	}
	return due
}

// Take copies the file that a checkpoint is for, and offers the copy to the tree.
// A file that has not changed since its last copy gets none.
func (k *Taker) Take(ctx context.Context, c *queue.Checkpoint, d *drafts.Draft) error {
	k.mu.Lock()
	last := k.last[c.Slot]
	k.mu.Unlock()
	if c.Again || d.Since.After(last.at) {
		last = attempt{}
	}
	job := &job{Taker: k, checkpoint: c, done: attempt{at: time.Now()}}
	err := job.run(ctx, d, last)
	if err != nil {
		job.done = attempt{at: time.Now(), failed: true}
	}
	k.mu.Lock()
	k.last[c.Slot] = job.done
	k.mu.Unlock()
	if job.copy == "" || err != nil {
		k.tree.Queue.EndCheckpoint(c, err)
		return err
	}
	k.tree.Queue.OfferCheckpoint(c, job.copy, job.written, job.at)
	return nil
}

// A job is one Take.
type job struct {
	*Taker
	checkpoint *queue.Checkpoint

	done    attempt
	copy    string // its name in staging
	written *drafts.Written
	at      time.Time
}

var errUnchanged = errors.New("it has not changed")

func (j *job) run(ctx context.Context, d *drafts.Draft, last attempt) error {
	t, slot := j.tree, j.checkpoint.Slot
	if err := ctx.Err(); err != nil {
		return err
	}
	node, source, err := t.OpenFile(slot)
	if source == nil {
		return err
	}
	defer disk.Drop(source)
	st, err := source.Stat("")
	if err != nil || j.servesDatabase() {
		return err
	} else if d.Open && d.Inode != 0 && d.Inode != t.Disk.Inode(&st) {
		return drafts.ErrStillChanging
	}
	m := &moment{tree: t, slot: slot, node: node, source: source}
	room := min(st.Blocks*512, st.Size)
	name, err := t.Objects.Stage(room, func(copy disk.File) error {
		m.copy = copy
		logName, err := t.Objects.Stage(0, func(logCopy disk.File) error {
			m.logCopy = logCopy
			return j.fill(ctx, m, last, room)
		})
		if err != nil {
			return err
		}
		t.Objects.Discard(logName)
		return j.seal(ctx, m)
	})
	switch {
	case errors.Is(err, errUnchanged):
		j.done.node, j.done.changes = last.node, last.changes
		return nil
	case err == nil && !m.rollsBack: // a transaction is committed without a further change
		j.done.node, j.done.changes = node, m.changes
	}
	if err == nil {
		j.copy, j.at = name, m.at
	}
	return err
}

// servesDatabase reports whether the file is the log or index of a database, whose
// own checkpoints have all that matters of it.
func (j *job) servesDatabase() bool {
	slot := j.checkpoint.Slot
	name, serves := sqlite.DatabaseOf(slot.Name)
	if !serves {
		name, serves = strings.CutSuffix(slot.Name, sqlite.IndexSuffix)
	}
	if !serves || name == "" {
		return false
	}
	_, db, _ := j.tree.OpenFile(ledger.Slot{Dir: slot.Dir, Name: name}) // if in doubt, it is copied
	if db == nil {
		return false
	}
	defer disk.Drop(db)
	_, isDatabase, _ := sqlite.StatedSize(db)
	return isDatabase
}

// fill makes the moment's copy, which will take about so much room.
func (j *job) fill(ctx context.Context, m *moment, last attempt, room int64) (err error) {
	defer m.close()
	changes := func() (count uint64) {
		m.node.Pause(func(p tree.Paused) { count = p.Activity().Changes })
		return count
	}
	// A copy must not take the room that the file's writer needs.
	fits := disk.RoomOn(j.tree.Disk.Private).Bytes >= room+room/4
	before := changes()
	m.node.WriteBack(func() {
		after := changes()
		switch {
		case last.node == m.node && last.changes == after:
			err = errUnchanged
		case !fits:
			err = fmt.Errorf("a copy needs %d bytes: %w", room, unix.ENOSPC)
		default:
			m.begin(after != before)
		}
	})
	if err == nil {
		err = m.await(ctx)
	}
	if err == nil && m.log != nil {
		err = m.log.finish(ctx) // first, since it is soon overwritten
	}
	if err == nil {
		err = m.file.finish(ctx)
	}
	if err == nil && m.log != nil {
		err = sqlite.Recover(m.copy, m.logCopy, m.file.size+m.log.size)
	}
	return err
}

// seal makes the moment's copy durable, and takes its digest.
func (j *job) seal(ctx context.Context, m *moment) error {
	if err := disk.FinishCopy(m.copy, m.source); err != nil {
		return err
	}
	h := j.tree.Hash()
	digests, err := objects.Content(ctx, m.copy).Digests(h)
	if err != nil {
		return err
	}
	st, err := m.copy.Stat("")
	j.written = &drafts.Written{Hash: h, Digest: digests[h], Size: st.Size}
	return err
}
