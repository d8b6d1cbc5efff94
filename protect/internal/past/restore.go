package past

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"golang.org/x/sys/unix"

	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

// A Restore makes one path hold what it, or another, held at a moment.
type Restore struct {
	Moment
	// Tell is passed each change once it is planned, and again if it then fails.
	Tell func(status.Change)
	// Changed is passed the path of each name that has been changed.
	Changed func(path string)
	// Tally counts the changes that are planned or, after Run, made.
	Tally map[status.Action]int
	// Damaged means that a version failed because its bytes or its proof are lost.
	Damaged bool

	source    Thing
	dest      []string
	above     []Thing // what the directories above the destination were
	copying   bool    // the destination is another path, from which nothing is removed
	unmovable map[ledger.DirID]bool

	plan     *plan
	progress attest.Options
	left     int  // steps
	full     bool // the disk has been
}

// NewRestore returns the restore of a path to another, or to itself.
func (m Moment) NewRestore(from, to string) (*Restore, error) {
	names, fromOK := tree.SplitPath(from)
	dest, toOK := tree.SplitPath(to)
	if !fromOK || !toOK || slices.ContainsFunc(dest, rules.Reserved) {
		return nil, fmt.Errorf("%q cannot be restored as %q: both must be paths inside the store", from, to)
	}
	r := &Restore{Moment: m, source: m.Top(), dest: dest, above: m.Find(names), unmovable: map[ledger.DirID]bool{}}
	if len(names) > 0 {
		r.source = r.above[len(names)-1]
	}
	if r.source.Kind == "" {
		return nil, cmp.Or(m.ledger.Err(), fmt.Errorf(`it was not there at %s; "mopsfs log" shows when it was`, stamp(m.Time)))
	}
	r.copying = !slices.Equal(names, dest)
	if !r.copying {
		return r, nil
	}
	if _, depth := r.reach(); depth == len(dest) && !r.source.IsDir() {
		r.dest = append(r.dest, names[len(names)-1]) // a file goes into a directory
	}
	r.above = make([]Thing, len(r.dest))
	return r, nil
}

// reach returns the last of the live directories along the destination's path, and
// how many names lead there.
func (r *Restore) reach() (dir ledger.DirID, depth int) {
	dir = r.Top().Dir
	for _, name := range r.dest {
		next, ok := r.tree.Folder(ledger.Slot{Dir: dir, Name: name})
		if !ok {
			break
		}
		dir, depth = next, depth+1
	}
	return dir, depth
}

// Scope returns the name at or below which the restore makes all its changes, and
// whether that is the destination and holds something.
func (r *Restore) Scope() (slot ledger.Slot, there bool) {
	dir, depth := r.reach()
	if depth == len(r.dest) {
		return r.tree.SlotOf(dir), true
	}
	slot = ledger.Slot{Dir: dir, Name: r.dest[depth]}
	return slot, depth == len(r.dest)-1 && r.tree.Current(slot).Kind != ""
}

// Plan works out the changes, and tells of them. It changes nothing.
func (r *Restore) Plan(ctx context.Context) (err error) {
	r.plan, err = r.makePlan(ctx)
	if err != nil {
		return err
	}
	r.Tally = map[status.Action]int{}
	for _, s := range r.plan.steps() {
		r.tell(s)
	}
	return nil
}

func (r *Restore) tell(s *step) {
	c := s.Change
	if s.err != nil {
		c.Action, c.Reason = status.Fail, s.err.Error()
		r.Damaged = r.Damaged || Lost(s.err)
	}
	r.Tally[c.Action]++
	r.Tell(c)
}

// end notes how a step has ended.
func (r *Restore) end(s *step, err error) {
	r.left--
	if err == nil {
		r.Changed(s.Path)
		return
	}
	r.Tally[s.Action]--
	s.err, r.full = err, r.full || disk.Full(err)
	r.tell(s)
}

// ready returns those of steps that change something, and can be tried.
func (r *Restore) ready(steps []*step) (list []*step) {
	for _, s := range steps {
		switch {
		case s.err != nil || s.Action == "" || s.Action == status.Keep:
		case s.in.failed:
			r.end(s, errors.New("its directory could not be restored"))
		default:
			list = append(list, s)
		}
	}
	return list
}

// Run makes the changes that are planned, and drafts them. One that fails holds up
// no other. What has a name that is to change must be attested by now, or stays.
func (r *Restore) Run(ctx context.Context, o attest.Options) error {
	if !r.HasWork() {
		return nil
	}
	for {
		r.progress, r.left = o, len(r.plan.steps())
		stuck := len(r.unmovable)
		for _, s := range slices.Concat(r.plan.dirs, r.plan.removals) {
			if s.own != nil && s.own.known && s.err == nil {
				r.prepareDirectory(s)
			}
		}
		r.reverse(ctx, r.ready(r.plan.clear))
		r.makeDirectories(ctx)
		if len(r.unmovable) == stuck {
			break
		}
		r.finishDirectories()
		if err := r.Plan(ctx); err != nil { // those are copied instead
			return err
		}
	}
	if r.tree.Disk.FoldsNames { // a name may be taken in another spelling
		r.remove(ctx)
		r.putFiles(ctx, r.plan.files)
	} else {
		r.putFiles(ctx, r.plan.files)
		r.remove(ctx)
	}
	r.putFiles(ctx, r.plan.late)
	r.finishDirectories()
	return ctx.Err()
}

// byDepth returns steps in groups of equal depth, from the top down.
func byDepth(steps []*step) (levels [][]*step) {
	for _, s := range steps {
		for len(levels) <= s.in.depth {
			levels = append(levels, nil)
		}
		levels[s.in.depth] = append(levels[s.in.depth], s)
	}
	return levels
}

func (r *Restore) makeDirectories(ctx context.Context) {
	stuck := len(r.unmovable)
	levels := byDepth(r.plan.dirs)
	for _, level := range levels {
		var fresh []*step
		for _, s := range r.ready(level) {
			switch s.Action {
			case status.Add:
				fresh = append(fresh, s)
			case status.Move:
				r.move(ctx, s)
			}
		}
		if len(r.unmovable) > stuck {
			return
		}
		r.reverse(ctx, fresh)
		for _, s := range level {
			if s.Action == status.Add && s.err == nil {
				s.own.id, s.own.known = r.tree.Folder(s.slot())
			}
			s.own.failed = s.err != nil || !s.own.known
		}
	}
}

// move renames a directory back, or notes that it cannot be.
func (r *Restore) move(ctx context.Context, s *step) {
	old := r.tree.Path(s.from)
	from, fromErr := r.tree.Parent(s.from)
	to, toErr := r.tree.Parent(s.slot())
	if fromErr != nil || toErr != nil || from.As(ledger.UserOf(ctx)).Rename(s.from.Name, to, s.name, unix.RENAME_NOREPLACE) != nil {
		r.unmovable[s.want.Dir] = true
		return
	}
	r.Changed(old)
	r.end(s, nil)
}

// remove makes the removals, from the bottom up.
func (r *Restore) remove(ctx context.Context) {
	for _, level := range slices.Backward(byDepth(r.plan.removals)) {
		steps := r.ready(level)
		if !r.full {
			r.reverse(ctx, steps)
			continue
		}
		for _, s := range steps {
			r.end(s, errors.New("nothing is removed until the disk has room for all that is to come back"))
		}
	}
}

// groupSize is how many changes share their syncs. Other changes wait for them.
const groupSize = 512

// reverse makes or removes directories, or removes files.
func (r *Restore) reverse(ctx context.Context, steps []*step) {
	for group := range slices.Chunk(steps, groupSize) {
		if ctx.Err() == nil {
			r.commit(ctx, group)
		}
	}
}

// commit takes steps through the gate.
func (r *Restore) commit(ctx context.Context, steps []*step) {
	list := make([]tree.Reversal, len(steps))
	for i, s := range steps {
		list[i] = tree.Reversal{Slot: s.slot(), Staged: s.staged, Detail: restoredDetail + stamp(r.Time), User: ledger.UserOf(ctx)}
		if s.Action != status.Remove {
			list[i].Target = s.want.Target
		}
	}
	for i, err := range r.tree.Reverse(list) {
		s := steps[i]
		r.end(s, err)
		if err == nil {
			r.lacks(s, s.lacking)
		} else if s.staged != "" {
			r.tree.Objects.Discard(s.staged)
		}
	}
	r.progress.Tell(r.left)
	if scope, _ := r.Scope(); r.tree.Queue.Pending() >= 2*tree.BatchLimit && r.batcher.Trouble() == nil {
		_, _ = r.batcher.Attest(ctx, scope, attest.Options{}) // to bound the memory; the last attestation tells of failures
	}
}

// restoredDetail starts what a history says of a change that a restore has made.
const restoredDetail = "as of "

// HasWork reports whether the plan changes anything.
func (r *Restore) HasWork() bool {
	return slices.ContainsFunc(r.plan.steps(), func(s *step) bool { return s.err == nil && s.Action != status.Keep })
}

// Mark returns the present, once nothing that is yet to be recorded can have its
// time. Those times are to the second.
func (a *Archive) Mark(ctx context.Context) Moment {
	m := Moment{Archive: a, Batch: a.ledger.Last()}
	m.Time = a.tree.Now().Truncate(time.Second)
	if attested := a.ledger.Time(m.Batch); attested.After(m.Time) {
		m.Time = attested
	}
	attest.Sleep(ctx, min(m.Time.Add(time.Second).Sub(a.tree.Now()), time.Second))
	return m
}

// MarkedTime returns the time that leads back to a moment which Mark has returned.
func (m Moment) MarkedTime() time.Time {
	if found, err := m.At(m.Time); err == nil && found.Batch > m.Batch { // the attester's clock is behind
		return m.ledger.Time(m.Batch)
	}
	return m.Time.UTC()
}
