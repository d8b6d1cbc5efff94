package protect_test

// This file has the model that rules_random_test.go holds a store to. The store
// works its promises out backwards, from its histories. The model writes each down
// at the moment when it is made.

import (
	"cmp"
	"path"
	"slices"
	"time"
)

type days int

func (d days) after(t time.Time) time.Time { return t.AddDate(0, 0, int(d)) }

func latest(times ...time.Time) time.Time { return slices.MaxFunc(times, time.Time.Compare) }

// A modelName is a name in a directory, whatever has it now.
type modelName struct {
	in   *modelDir
	base string
	held bool

	file    *modelFile
	dir     *modelDir
	current *promise // to what has it now

	history  []*promise // one for each of its versions
	promises []*promise // to those, and to all that has come here with them
	carries  []label    // the versions that go along if its file is renamed
	involved bool       // in a rename, a link or a restore
}

func (n *modelName) path() string { return path.Join(n.in.path(), n.base) }

// A modelFile is an inode.
type modelFile struct{ version label }

type modelThinning struct {
	keep  int // zero keeps all
	after days
	step  int // in which it was laid down
}

type modelDir struct {
	name   *modelName // nil for the top
	names  map[string]*modelName
	since  map[*modelDir]time.Time // when it came below each of those above it, by a move
	held   bool
	retain days
	thin   *modelThinning
}

func (d *modelDir) path() string {
	if d.name == nil {
		return "."
	}
	return d.name.path()
}

func (d *modelDir) child(base string) *modelName {
	if d.names[base] == nil {
		d.names[base] = &modelName{in: d, base: base}
	}
	return d.names[base]
}

// upward returns the directory and those above it.
func (d *modelDir) upward() []*modelDir {
	if d.name == nil {
		return []*modelDir{d}
	}
	return append([]*modelDir{d}, d.name.in.upward()...)
}

// below returns all names below the directory, in order.
func (d *modelDir) below() (all []*modelName) {
	for _, n := range d.names {
		all = append(all, n)
		if n.dir != nil {
			all = append(all, n.dir.below()...)
		}
	}
	slices.SortFunc(all, func(a, b *modelName) int { return cmp.Compare(a.path(), b.path()) })
	return all
}

// downward returns the directory and those below it.
func (d *modelDir) downward() []*modelDir {
	all := []*modelDir{d}
	for _, n := range d.below() {
		if n.dir != nil {
			all = append(all, n.dir)
		}
	}
	return all
}

func (d *modelDir) isHeld() bool {
	return slices.ContainsFunc(d.upward(), func(a *modelDir) bool { return a.held })
}

// governor returns the directory whose thinning holds, or nil.
func (d *modelDir) governor() *modelDir {
	for _, a := range d.upward() {
		if a.thin != nil {
			return a
		}
	}
	return nil
}

// A promise is what a version, or a directory, is owed for having come to a name.
type promise struct {
	version label
	name    *modelName
	came    time.Time
	earlier time.Time // the end of its retention where its directory lay before
	moves   []modelMove
}

// A modelMove is one of a directory, from under a thinning or none.
type modelMove struct {
	at       time.Time
	step     int
	governor *modelDir
	rule     *modelThinning
}

func (p *promise) retainedUntil() time.Time {
	until := p.earlier
	for _, a := range p.name.in.upward() {
		if a.retain > 0 {
			until = latest(until, a.retain.after(latest(p.came, p.name.in.since[a])))
		}
	}
	return until
}

func (p *promise) binds(now time.Time) bool {
	return p.name.held || p.name.in.isHeld() || now.Before(p.retainedUntil())
}

// thinnable reports whether thinning lets go of one of a name's versions.
func (n *modelName) thinnable(index int, now time.Time) bool {
	allows := func(t *modelThinning) bool {
		return t.keep > 0 && index < len(n.history)-t.keep && !now.Before(t.after.after(n.history[index+1].came))
	}
	g := n.in.governor()
	if g == nil || !allows(g.thin) {
		return false
	}
	return !slices.ContainsFunc(n.history[index].moves, func(m modelMove) bool {
		waits := now.Before(max(g.thin.after, 30).after(m.at))
		return m.step > g.thin.step && m.governor != g && (waits || m.rule != nil && !allows(m.rule))
	})
}

// frozen reports whether what has the name must stay as it is.
func (n *modelName) frozen(now time.Time) bool {
	if n.dir == nil {
		return n.file != nil && n.current.binds(now)
	}
	return n.dir.held || slices.ContainsFunc(n.dir.below(), func(inner *modelName) bool { return inner.held || inner.frozen(now) })
}

// movable reports whether what has the name may go to another directory, or stay in its own.
func (n *modelName) movable(to *modelDir, now time.Time) bool {
	return !n.frozen(now) && (n.dir == nil || !n.in.isHeld() && (to == n.in || !n.current.binds(now)))
}

// put gives the name a file, which brings some earlier versions along.
func (n *modelName) put(f *modelFile, along []label, now time.Time) {
	n.file, n.current = f, &promise{version: f.version, name: n, came: now}
	n.history, n.promises = append(n.history, n.current), append(n.promises, n.current)
	for _, version := range along {
		n.promises = append(n.promises, &promise{version: version, name: n, came: now})
	}
	n.carries = slices.Compact(slices.Sorted(slices.Values(slices.Concat(n.carries, along, []label{f.version}))))
}

func (n *modelName) clear() { n.file, n.dir, n.current, n.carries = nil, nil, nil, nil }

// moveTo gives the directory another name.
func (d *modelDir) moveTo(to *modelName, now time.Time, step int) {
	for _, n := range d.below() {
		move := modelMove{at: now, step: step, governor: n.in.governor()}
		if move.governor != nil {
			move.rule = move.governor.thin
		}
		for _, p := range n.promises {
			if p.earlier = p.retainedUntil(); to.in != d.name.in {
				p.moves = append(p.moves, move)
			}
		}
	}
	before := d.upward()
	for _, inner := range d.downward() {
		for _, a := range to.in.upward() {
			if !slices.Contains(before, a) {
				inner.since[a] = now
			}
		}
	}
	to.take(d, now)
}

func (n *modelName) take(d *modelDir, now time.Time) {
	d.name, n.dir, n.current = n, d, &promise{name: n, came: now}
	n.promises = append(n.promises, n.current)
}

func newModelDir() *modelDir {
	return &modelDir{names: map[string]*modelName{}, since: map[*modelDir]time.Time{}}
}
