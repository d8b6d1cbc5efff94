package past

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"path"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/objects"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/internal/view"
	"mopsfs/protect/status"
)

// A place is a directory that a restore works in.
type place struct {
	id     ledger.DirID
	known  bool // it has its ID: it is there, or has been made
	failed bool // it could not be made
	path   string
	depth  int
	// modeToRestore is set while it has a mode that lets this user change it.
	modeToRestore *uint32
}

// A step is what is to be done to one name.
type step struct {
	status.Change
	err error // why it cannot be

	in   *place
	name string
	want Thing

	// Of a directory:
	own             *place
	from            ledger.Slot // if it is moved
	keepsAttributes bool

	// Of a file:
	inode   ledger.InodeID // if it had several names
	linkTo  *step          // the one of those that is restored first
	staged  string         // its name in staging
	lacking error          // of its attributes
}

// inPlace reports whether the name holds what it should, attributes aside.
func (s *step) inPlace() bool { return s.Action == "" || s.Action == status.Reset }

func (s *step) slot() ledger.Slot { return ledger.Slot{Dir: s.in.id, Name: s.name} }

// A plan is the differences between the live tree and a past one, in the order
// in which they are made up.
type plan struct {
	clear    []*step // files and links that have the name of a directory
	dirs     []*step // wanted, whether there or not; each before those in it
	files    []*step // and links
	removals []*step
	late     []*step // files and links whose name a directory has
}

// steps returns those that change or tell something, in order of path.
func (p *plan) steps() []*step {
	all := slices.DeleteFunc(slices.Concat(p.clear, p.removals, p.dirs, p.files, p.late), func(s *step) bool { return s.Action == "" && s.err == nil })
	slices.SortStableFunc(all, func(a, b *step) int { return strings.Compare(a.Path, b.Path) })
	return all
}

// A planner makes a plan. It changes nothing.
type planner struct {
	*Restore
	plan
	dirsThen map[ledger.DirID]Thing
	taken    map[ledger.DirID]bool // the live directories that stand for past ones
	moved    map[ledger.Slot]bool  // the names that they leave for that
	unwanted []*step
}

func (r *Restore) makePlan(ctx context.Context) (*plan, error) {
	p := &planner{Restore: r, taken: map[ledger.DirID]bool{}, moved: map[ledger.Slot]bool{}}
	if r.source.IsDir() {
		p.dirsThen = r.directories(r.source)
	}
	if err := p.descend(); err != nil {
		return nil, err
	}
	for _, s := range p.unwanted {
		if !p.moved[s.slot()] && !p.remove(s) && s.want.Kind != "" {
			p.blocked(s)
		}
	}
	if err := p.examine(ctx); err != nil {
		return nil, err
	}
	p.findHardLinks()
	return &p.plan, r.ledger.Err()
}

// descend plans the directories above the destination that are gone, and then all
// from there down.
func (p *planner) descend() error {
	in := &place{id: p.Top().Dir, known: true, path: "."}
	if len(p.dest) == 0 {
		s := &step{Change: status.Change{Path: ".", Kind: evidence.KindDirectory}, in: in, want: p.source, own: in, keepsAttributes: p.copying}
		p.dirs = append(p.dirs, s)
		p.fill(s)
		return nil
	}
	last := len(p.dest) - 1
	for i, name := range p.dest[:last] {
		s := newStep(in, name, p.above[i])
		s.Kind, s.want.Kind = evidence.KindDirectory, evidence.KindDirectory
		live := p.look(s)
		if live.kind != "" && live.kind != evidence.KindDirectory {
			return fmt.Errorf("%s is not a directory now: move it away, or restore that too", s.Path)
		}
		in = p.enter(s, live)
		if s.Action != "" {
			p.dirs = append(p.dirs, s)
		}
	}
	s := newStep(in, p.dest[last], p.source)
	p.compare(s)
	s.keepsAttributes = p.copying && s.want.IsDir() && s.Action == "" // it may be private on purpose
	return nil
}

func newStep(in *place, name string, want Thing) *step {
	return &step{Change: status.Change{Path: path.Join(in.path, name), Kind: want.Kind}, in: in, name: name, want: want}
}

// A liveName is what a name holds now.
type liveName struct {
	expected    ledger.Target
	kind        evidence.Kind // of what is on disk
	dir         ledger.DirID  // of a directory there
	unprotected bool          // a temporary or special file is there
}

// look looks at a step's name, and fails the step if it cannot.
func (p *planner) look(s *step) (live liveName) {
	if !s.in.known || p.moved[s.slot()] {
		return live
	}
	v := p.tree.Look(s.slot(), false)
	live.expected = v.Expected()
	if v.Err != nil {
		if !disk.Absent(v.Err) {
			s.err = v.Err
		}
		return live
	}
	live.kind, live.unprotected = drafts.KindOf(v.Stat.Mode), v.Temporary
	if live.kind == evidence.KindDirectory {
		live.dir, _ = p.tree.Folder(s.slot())
	}
	return live
}

var errUnprotected = errors.New("a temporary or special file has the name, and is in no history: move it away first")

// compare plans what makes a name hold what the step wants.
func (p *planner) compare(s *step) {
	live := p.look(s)
	if live.unprotected {
		s.err = errUnprotected
	}
	inTheWay := newStep(s.in, s.name, s.want)
	if s.want.IsDir() {
		if s.err == nil && live.kind != "" && live.kind != evidence.KindDirectory {
			inTheWay.Action, inTheWay.Kind = status.Remove, live.kind
			s.err = p.mayMakeWay(inTheWay)
			if s.err == nil {
				p.clear = append(p.clear, inTheWay)
			}
		}
		p.dirs = append(p.dirs, s)
		p.enter(s, live)
		p.fill(s)
		return
	}
	switch {
	case live.kind == evidence.KindDirectory:
		s.Action, s.err = status.Add, p.mayMakeWay(inTheWay)
		if s.err == nil {
			p.unwanted, p.late = append(p.unwanted, inTheWay), append(p.late, s)
			return
		}
	case live.kind == "":
		s.Action = status.Add
	case live.expected != s.want.Target:
		s.Action = status.Replace
	}
	p.files = append(p.files, s)
}

// mayMakeWay returns why a name cannot be taken from something of another kind.
func (p *planner) mayMakeWay(s *step) error {
	if p.copying {
		return errors.New("something of another kind has the name: move that away first")
	}
	return p.tree.Permit(s.slot())
}

// enter settles which directory is to stand for the one that a step wants: the one
// that has the name, or else the very same from where it was moved to, or a new one.
func (p *planner) enter(s *step, live liveName) *place {
	s.own = &place{path: s.Path, depth: s.in.depth + 1}
	switch {
	case live.kind == evidence.KindDirectory:
		s.own.id, s.own.known = live.dir, true
	case live.expected.Kind == evidence.KindDirectory: // it is missing, and so is all in it
		s.Action, s.own.id, s.own.known = status.Add, live.expected.Dir, true
	case s.err == nil && p.movable(s.want.Dir):
		s.Action, s.own.id, s.own.known = status.Move, s.want.Dir, true
		s.from = p.tree.SlotOf(s.want.Dir)
		s.From, p.moved[s.from] = p.tree.Path(s.from), true
	default:
		s.Action = status.Add
	}
	if s.own.known {
		p.taken[s.own.id] = true
	}
	return s.own
}

// movable reports whether a directory is live within the destination, and free to
// go back to its old name. Nothing outside is touched.
func (p *planner) movable(id ledger.DirID) bool {
	if p.copying || p.taken[id] || p.unmovable[id] || p.tree.Removed(id) {
		return false
	}
	slot := p.tree.SlotOf(id)
	st, err := p.tree.Stat(slot)
	inside := len(p.dest) == 0 || strings.HasPrefix(p.tree.Path(slot), path.Join(p.dest...)+"/")
	return inside && err == nil && disk.IsDir(&st) && p.tree.Permit(slot) == nil
}

// children is List, with each directory only under the name that dirs has for it.
func (r *Restore) children(dir ledger.DirID, dirs map[ledger.DirID]Thing) []Thing {
	return slices.DeleteFunc(r.List(dir), func(t Thing) bool {
		return rules.Reserved(t.Slot.Name) || t.IsDir() && (dirs[t.Dir] != t || t.Dir == r.source.Dir)
	})
}

// fill plans the names in a directory.
func (p *planner) fill(dir *step) {
	var children []view.Child
	if dir.err == nil && dir.own.known && !p.copying {
		children, dir.err = p.tree.Children(dir.own.id)
	}
	if dir.err != nil {
		return
	}
	wanted := map[string]bool{}
	for _, t := range p.children(dir.want.Dir, p.dirsThen) {
		wanted[t.Slot.Name] = true
		p.compare(newStep(dir.own, t.Slot.Name, t))
	}
	for _, c := range children {
		if !wanted[c.Name] {
			p.unwanted = append(p.unwanted, newStep(dir.own, c.Name, Thing{}))
		}
	}
}

// remove plans to remove a name with all below it, and reports whether it will go.
func (p *planner) remove(s *step) (goes bool) {
	live := p.look(s)
	s.Action, s.Kind = status.Remove, cmp.Or(live.kind, live.expected.Kind)
	if live.unprotected || rules.Reserved(s.name) {
		s.Action, s.Reason = status.Keep, "it is a temporary or special file, and in no history"
	} else if s.Kind == evidence.KindDirectory && s.err == nil {
		p.empty(s, cmp.Or(live.dir, live.expected.Dir))
	}
	if s.Action == status.Remove && s.err == nil {
		s.err = p.tree.Permit(s.slot())
	}
	p.removals = append(p.removals, s)
	return s.Action == status.Remove && s.err == nil
}

// empty plans to remove all that is in a directory.
func (p *planner) empty(dir *step, id ledger.DirID) {
	var children []view.Child
	children, dir.err = p.tree.Children(id)
	dir.own = &place{id: id, known: true, path: dir.Path, depth: dir.in.depth + 1}
	for _, c := range children {
		s := newStep(dir.own, c.Name, Thing{})
		if !p.moved[s.slot()] && !p.remove(s) {
			dir.Action, dir.Reason = status.Keep, "something in it stays"
		}
	}
}

// blocked fails the step for the file whose name a directory keeps.
func (p *planner) blocked(dir *step) {
	i := slices.IndexFunc(p.late, func(s *step) bool { return s.Path == dir.Path })
	p.late[i].err = fmt.Errorf("a directory has the name, and cannot be removed: %w", unix.ENOTEMPTY)
}

// examine reads the files that should be as they were already, and foresees
// which of the others cannot come back.
func (p *planner) examine(ctx context.Context) error {
	in, err := p.checker.Inspect(ctx, check.Options{Depth: check.Read})
	if err != nil {
		return err
	}
	steps := slices.Concat(p.files, p.late, p.dirs)
	attest.InParallel(ctx, len(steps), func(i int) {
		s := steps[i]
		if s.err == nil && s.Action == "" && !s.want.IsDir() {
			p.verify(in, s)
		} else if s.err == nil && s.Action != "" {
			s.err = p.foresee(s)
		}
		if s.err == nil {
			p.examineAttributes(s)
		}
	})
	return ctx.Err()
}

// verify plans to replace a file or link that is not what it should be, or cannot
// be read, if there is another copy.
func (p *planner) verify(in *check.Inspection, s *step) {
	st, err := in.Name(s.slot())
	if err != nil || !st.Unreadable && !check.Violated(st.State) {
		s.err = err
		return
	}
	s.Action, s.Reason = status.Replace, st.Reason
	switch doc := s.want.Doc; {
	case s.want.Kind != evidence.KindFile || !p.tree.OnlyLive(doc) || len(p.tree.Holders(doc)) > 1:
	case st.Unreadable:
		s.err = errors.New(st.Reason)
	default:
		s.err = objects.ErrNoBytes
	}
}

// foresee returns why a step would fail, as far as that is known without reading.
func (p *planner) foresee(s *step) error {
	if s.want.Kind == evidence.KindFile {
		if _, err := p.tree.Locate(s.want.Doc); err != nil {
			return err
		}
	}
	if !s.in.known || p.tree.Current(s.slot()) == s.want.Target { // mending is no change
		return nil
	}
	return p.tree.Permit(s.slot())
}
