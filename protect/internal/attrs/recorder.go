package attrs

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/queue"
	"mopsfs/protect/internal/tree"
)

// recordBytes caps the extended attributes in one write to the journal.
const recordBytes = 8 << 20

// A Recorder keeps the journal's attributes up with the disk's. It is safe for
// concurrent use.
type Recorder struct {
	batcher *attest.Batcher
	tree    *tree.Tree
	ledger  *ledger.Ledger

	// All names are read again while failures, which starts at one, is ahead of
	// what it was when the last scan began.
	failures, scanned atomic.Uint64

	wake     chan struct{} // holds a token when something is pending
	scanning chan struct{} // holds a token while the whole store is being read

	// mu is held from a reading until that is in pending, so that the last one
	// stays. It is taken before the tree's lock.
	mu      sync.Mutex
	pending map[ledger.Subject]*observed
	links   map[uint64]*linked      // by inode number
	taken   map[ledger.InodeID]bool // the IDs of those
}

// An observed is a reading of what a name held.
type observed struct {
	reading
	slot   ledger.Slot
	target ledger.Target
}

func (o *observed) subject() ledger.Subject { return ledger.SubjectOf(o.slot, o.target) }

// New returns the Recorder of the store that b makes batches for.
func New(b *attest.Batcher) *Recorder {
	r := &Recorder{
		batcher: b, tree: b.Tree, ledger: b.Tree.Ledger, wake: make(chan struct{}, 1), scanning: make(chan struct{}, 1),
		pending: map[ledger.Subject]*observed{}, links: map[uint64]*linked{}, taken: map[ledger.InodeID]bool{},
	}
	r.failures.Add(1)
	return r
}

// A cursor keeps open the directory that was read in last.
type cursor struct {
	id  ledger.DirID
	dir disk.File
}

func (c *cursor) close() { disk.Drop(c.dir) }

// look reads the attributes of what a name holds. It returns nil if the disk does
// not show that there. The caller holds mu.
func (r *Recorder) look(c *cursor, slot ledger.Slot, target ledger.Target) *observed {
	o := &observed{slot: slot, target: target}
	at := o.subject().Slot
	var err error
	if c.dir == nil || c.id != at.Dir {
		c.close()
		c.id = at.Dir
		c.dir, err = r.tree.OpenHandle(ledger.Slot{Dir: at.Dir})
	}
	if err == nil {
		o.reading, err = read(c.dir, at.Name)
	}
	if err != nil && !disk.Absent(err) && !errors.Is(err, unix.EACCES) {
		r.failures.Add(1)
	}
	if err != nil || drafts.KindOf(o.stat.Mode) != target.Kind {
		return nil
	}
	return o
}

// lookAttested is look at whatever a name is attested to hold. A name that waits
// for a batch is left to that.
func (r *Recorder) lookAttested(c *cursor, slot ledger.Slot) *observed {
	target := r.tree.Attested(slot)
	if target.Kind == "" {
		return nil
	}
	o := r.look(c, slot, target)
	if r.tree.Attested(slot) != target {
		return nil
	}
	return o
}

// queue has a reading recorded soon. The caller holds mu.
func (r *Recorder) queue(o *observed) {
	r.pending[o.subject()] = o
	select {
	case r.wake <- struct{}{}:
	default:
	}
}

// Changed is told of names whose attributes have just been changed. It reads them
// at once, as the next call may remove the name.
func (r *Recorder) Changed(names ...ledger.Slot) {
	var c cursor
	defer c.close()
	for _, slot := range names {
		if r.tree.Attested(slot).Kind == "" {
			continue // as nearly always while an archive is unpacked
		}
		r.mu.Lock()
		if o := r.lookAttested(&c, slot); o != nil {
			r.queue(o)
		}
		r.mu.Unlock()
	}
}

// Restore applies attributes to what has a name in the store, and has that recorded.
func (r *Recorder) Restore(slot ledger.Slot, a ledger.Attributes) error {
	f, err := r.tree.OpenHandle(slot)
	if err != nil {
		return err
	}
	defer disk.Drop(f)
	defer r.Changed(slot)
	return Apply(f, a)
}

// Describe adds to a batch the attributes of its picks and of their directories.
func (r *Recorder) Describe(ctx context.Context, b *ledger.Batch, picks []queue.Pick) {
	var c cursor
	defer c.close()
	seen := make(map[ledger.Subject]*observed, len(picks))
	look := func(slot ledger.Slot, target ledger.Target, inode uint64) {
		subject := ledger.SubjectOf(slot, target)
		if target.Kind == "" || seen[subject] != nil {
			return
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		o := r.look(&c, slot, target)
		if o == nil || !r.isPicked(o, inode) {
			return
		}
		seen[subject] = o
		if r.pending[subject] != nil {
			r.queue(o)
		}
	}
	for _, p := range picks {
		look(ledger.Slot{Dir: p.Slot.Dir}, ledger.Target{Kind: evidence.KindDirectory, Dir: p.Slot.Dir}, 0)
		if p.Slot.Name != "" {
			look(p.Slot, p.Draft.Target, p.Draft.Inode)
		}
	}
	var list []ledger.Observation
	left := slices.Collect(maps.Values(seen))
	if b.Len() > 0 { // else the batch will not be stored
		list, left = r.prepare(ctx, left)
	}
	if len(list) > 0 {
		b.AddAttributes(list)
	}
	r.requeue(left)
}

// isPicked reports whether a reading is of what a batch has picked, which may have
// an inode number. A file that is being written again still has its attributes.
func (r *Recorder) isPicked(o *observed, inode uint64) bool {
	if inode != 0 && inode == r.tree.Disk.Inode(&o.stat) || r.tree.Attested(o.slot) == o.target {
		return true
	}
	return inode == 0 && r.tree.Current(o.slot) == drafts.NewBytes
}

// requeue has readings recorded soon, unless there are later ones.
func (r *Recorder) requeue(list []*observed) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, o := range list {
		if r.pending[o.subject()] == nil {
			r.queue(o)
		}
	}
}

// prepare returns what the ledger lacks of some readings, as far as that goes into
// one record, and the readings that are left for another.
func (r *Recorder) prepare(ctx context.Context, readings []*observed) (list []ledger.Observation, left []*observed) {
	readings, inodes := r.withHardLinks(readings)
	slices.SortFunc(readings, func(a, b *observed) int { return ledger.CompareSlots(a.slot, b.slot) })
	room := recordBytes
	for i, o := range readings {
		if room < 0 {
			return list, readings[i:]
		}
		last, err := r.ledger.Attributes(o.subject())
		a, keyed := o.attributes(&last)
		a.Inode = inodes[o]
		if err == nil && !last.Doubtful && same(&a, &last) && a.Inode == last.Inode {
			continue
		}
		if !keyed && o.target.Kind == evidence.KindFile {
			r.tieKey(ctx, o, &a)
		}
		if len(a.Omitted) > 0 && !slices.Equal(a.Omitted, last.Omitted) {
			r.tree.Log.Warn("extended attributes are too large or unreadable, and are not recorded", "path", r.tree.Path(o.slot), "names", a.Omitted)
		}
		list, room = append(list, ledger.Observation{Subject: o.subject(), Attributes: a}), room-size(&a)
	}
	return list, nil
}

func size(a *ledger.Attributes) int {
	n := len(a.Sealed)
	for _, x := range a.Xattrs {
		n += len(x.Name) + len(x.Value)
	}
	for _, name := range a.Omitted {
		n += len(name)
	}
	return n
}

// tieKey masks a's key by the file's content. If that cannot be read, what was
// sealed is omitted.
func (r *Recorder) tieKey(ctx context.Context, o *observed, a *ledger.Attributes) {
	// Most are live, and finding a new document's bytes is slow.
	if f, err := r.tree.OpenToRead(o.slot); err == nil {
		defer disk.Drop(f)
		key, err := mask(a.Sealed, a.Key, disk.Reader(f))
		if err == nil && r.tree.Current(o.slot) == o.target {
			a.Key = key
			return
		}
	}
	content, err := r.tree.Content(ctx, o.target.Doc)()
	if err == nil {
		a.Key, err = mask(a.Sealed, a.Key, content)
		_ = content.Close() // it was only read
	}
	if err != nil {
		a.Sealed, a.Key, a.Omitted = nil, nil, slices.Clone(a.Omitted)
		for _, x := range o.secrets {
			a.Omitted = append(a.Omitted, x.Name)
		}
	}
}

func (r *Recorder) countPending() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return len(r.pending)
}

// Flush durably records the changes that are known now. While the journal is not
// the home's, they wait.
func (r *Recorder) Flush(ctx context.Context) error {
	if r.countPending() == 0 {
		return nil
	}
	return r.batcher.Exclusively(ctx, func() error {
		if r.ledger.Findings().Whole != "" {
			return nil
		}
		r.mu.Lock()
		round := maps.Clone(r.pending)
		r.mu.Unlock()
		for left := range slices.Chunk(slices.Collect(maps.Values(round)), tree.BatchLimit) {
			for len(left) > 0 {
				var list []ledger.Observation
				list, left = r.prepare(ctx, left)
				err := cmp.Or(ctx.Err(), r.ledger.Err())
				if err == nil && len(list) > 0 {
					err = r.ledger.RecordAttributes(r.tree.Now(), list)
				}
				if err != nil {
					return fmt.Errorf("recording attributes: %w", err)
				}
			}
		}
		r.mu.Lock()
		defer r.mu.Unlock()
		maps.DeleteFunc(r.pending, func(s ledger.Subject, o *observed) bool { return round[s] == o })
		return nil
	})
}

// Record returns once the journal has all changes of attributes so far. Unless the
// whole store has been read since it was opened, it reads what is at or below top.
// It asks no attester, and does nothing while the journal is not the home's.
func (r *Recorder) Record(ctx context.Context, top ledger.Slot) error {
	findings := r.ledger.Findings()
	if r.tree.Disk.ReadOnly || findings.Whole != "" {
		return nil
	}
	if len(findings.Damage) == 0 { // which a repair may yet mend
		if err := r.scanIfDue(ctx, top); err != nil {
			return err
		}
	}
	return r.Flush(ctx)
}

// Run records attributes, until ctx ends: first those that the journal lacks, and
// then each change once it has settled.
func (r *Recorder) Run(ctx context.Context) {
	const longest = time.Minute
	for pause := time.Second; ctx.Err() == nil; {
		var err error
		if r.scanned.Load() == 0 { // a bad sector must not have the store read again and again
			err = r.Record(ctx, r.tree.Top())
		} else {
			err = r.Flush(ctx)
		}
		if err != nil && pause == time.Second && ctx.Err() == nil {
			r.tree.Log.Warn("attributes are not recorded, and will be tried again", "reason", err.Error())
		}
		if err != nil {
			attest.Sleep(ctx, pause)
			pause = min(2*pause, longest)
			continue
		}
		pause = time.Second
		select {
		case <-ctx.Done():
		case <-r.wake:
			attest.Sleep(ctx, max(r.tree.Settle, 100*time.Millisecond))
		}
	}
}
