package attrs

import (
	"context"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
)

// scanIfDue scans unless the whole store has been read. One scan of all of it
// serves everyone who waits for that.
func (r *Recorder) scanIfDue(ctx context.Context, top ledger.Slot) error {
	if top == r.tree.Top() {
		select {
		case r.scanning <- struct{}{}:
			defer func() { <-r.scanning }()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
	if r.scanned.Load() == r.failures.Load() {
		return nil
	}
	return r.scan(ctx, top)
}

// scan reads all that is attested at or below top, and queues what the journal has
// otherwise. That takes in a store of format 1, what a crash has lost, and changes
// behind the mount.
func (r *Recorder) scan(ctx context.Context, top ledger.Slot) error {
	var c cursor
	defer c.close()
	failures := r.failures.Load()
	entered := map[ledger.DirID]bool{} // a journal could be made to loop
	for stack := []ledger.Slot{top}; len(stack) > 0; {
		slot := stack[len(stack)-1]
		stack = stack[:len(stack)-1]
		r.compare(&c, slot)
		dir, isDir := r.tree.Folder(slot)
		if !isDir || entered[dir] {
			continue
		}
		entered[dir] = true
		for name, e := range r.ledger.Entries(dir) {
			child := ledger.Slot{Dir: dir, Name: name}
			if e.Kind == evidence.KindDirectory {
				stack = append(stack, child)
				continue
			}
			r.compare(&c, child)
			if err := r.drain(ctx); err != nil {
				return err
			}
		}
	}
	if top == r.tree.Top() {
		r.scanned.Store(failures)
	}
	return r.ledger.Err()
}

// compare queues a reading of a name unless the journal has the same.
func (r *Recorder) compare(c *cursor, slot ledger.Slot) {
	r.mu.Lock()
	defer r.mu.Unlock()
	o := r.lookAttested(c, slot)
	if o == nil {
		return
	}
	last, err := r.ledger.Attributes(o.subject())
	a, _ := o.attributes(&last)
	if err != nil || last.Doubtful || !same(&a, &last) || last.Inode != 0 || r.inodeOf(o) != 0 {
		r.queue(o)
	}
}

// drain keeps the memory that a scan takes bounded.
func (r *Recorder) drain(ctx context.Context) error {
	if r.countPending() < tree.BatchLimit {
		return ctx.Err()
	}
	return r.Flush(ctx)
}
