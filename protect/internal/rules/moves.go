package rules

import (
	"iter"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// This file works out where a version has been: under which names, and with their
// directories under which others.

// A location is where a directory lay for some time.
type location struct {
	under []ancestor     // the directory itself, and then those above it
	left  ledger.BatchID // zero if it is still there
}

// An ancestor is a directory that another has lain in ever since a batch.
type ancestor struct {
	dir   ledger.DirID
	since ledger.BatchID
}

// locationsOf returns where a directory has lain since a batch. The last is where
// it is now.
func (j *Judge) locationsOf(dir ledger.DirID, since ledger.BatchID) []location {
	all := j.locations[dir]
	if all == nil {
		all = j.locate(dir)
		if j.locations == nil {
			j.locations = map[ledger.DirID][]location{}
		}
		j.locations[dir] = all
	}
	for all[0].left != 0 && all[0].left <= since {
		all = all[1:]
	}
	return all
}

func (j *Judge) locate(dir ledger.DirID) (all []location) {
	if stays := j.Past.Stays(dir); len(stays) > 0 {
		for at := stays[0].From; at != unattested; {
			path, next := j.pathAt(dir, at)
			all, at = relocate(all, path, at), next
		}
	}
	path := []ledger.DirID{dir}
	above, _ := j.Present.Ancestors(dir)
	for _, slot := range above {
		path = append(path, slot.Dir)
	}
	return relocate(all, path, unattested)
}

// pathAt returns a directory and those above it as of a batch, and the next batch
// in which one of them got a name.
func (j *Judge) pathAt(dir ledger.DirID, at ledger.BatchID) (path []ledger.DirID, next ledger.BatchID) {
	next = unattested
	for !slices.Contains(path, dir) { // which is how the top ends it, too
		path = append(path, dir)
		for i, stay := range j.Past.Stays(dir) {
			if i > 0 && stay.From > at {
				next = min(next, stay.From)
				break
			}
			dir = stay.Dir
		}
	}
	return path, next
}

// relocate adds to a directory's locations that it has had a path since a batch.
func relocate(all []location, path []ledger.DirID, at ledger.BatchID) []location {
	var before []ancestor
	if len(all) == 0 {
		at = 0
	} else {
		before = all[len(all)-1].under
	}
	under := make([]ancestor, len(path))
	for i, dir := range path {
		under[i] = ancestor{dir, at}
		if k := slices.IndexFunc(before, func(a ancestor) bool { return a.dir == dir }); k >= 0 {
			under[i] = before[k]
		}
	}
	if slices.Equal(under, before) {
		return all
	}
	if len(all) > 0 {
		all[len(all)-1].left = at
	}
	return append(all, location{under: under})
}

// A lineage is the files that a name has held, oldest first.
type lineage struct {
	versions []version
	index    map[ledger.DocID][]int // a restore makes a document come twice
}

type version struct {
	doc   ledger.DocID
	cause evidence.Cause
	first ledger.BatchID
	last  ledger.BatchID // that attested it there, with no other in between

	removed   ledger.BatchID // if the name held nothing after it
	renamedTo string         // in the same directory, as the removal says

	onward   []position // where the file went as this version
	searched bool       // for those
}

// A position is one of a name's versions.
type position struct {
	slot  ledger.Slot
	index int
}

func (j *Judge) lineage(slot ledger.Slot) *lineage {
	if l := j.lineages[slot]; l != nil {
		return l
	}
	l := &lineage{index: map[ledger.DocID][]int{}}
	ledger.Versions(j.Past.History(slot), func(e ledger.Event, number int) {
		last := len(l.versions) - 1
		switch {
		case e.Kind == evidence.KindFile && number > 0:
			l.index[e.Doc] = append(l.index[e.Doc], last+1)
			l.versions = append(l.versions, version{doc: e.Doc, cause: e.Cause, first: e.Batch, last: e.Batch})
		case last < 0 || e.Op == evidence.Noted || l.versions[last].removed != 0:
		case e.Kind == evidence.KindFile:
			l.versions[last].last = e.Batch
		default:
			l.versions[last].removed = e.Batch
			if e.Op == evidence.Removed && e.Cause == evidence.Renamed {
				l.versions[last].renamedTo = e.Detail
			}
		}
	})
	if j.lineages == nil {
		j.lineages = map[ledger.Slot]*lineage{}
	}
	j.lineages[slot] = l
	return l
}

// onward returns where a name's file was renamed or linked to while it was version v.
func (j *Judge) onward(slot ledger.Slot, v *version) []position {
	if v.searched {
		return v.onward
	}
	v.searched = true
	for _, place := range j.Past.Places(v.doc) {
		if place == slot {
			continue
		}
		for i, other := range j.lineage(place).versions {
			moved := other.cause == evidence.Renamed || other.cause == evidence.Linked
			if moved && other.doc == v.doc && other.first > v.first {
				v.onward = append(v.onward, position{place, i})
			}
		}
	}
	if v.renamedTo != "" { // it may have been changed before its new name was attested
		place := ledger.Slot{Dir: slot.Dir, Name: v.renamedTo}
		i := slices.IndexFunc(j.lineage(place).versions, func(other version) bool { return other.first >= v.removed })
		if i >= 0 {
			v.onward = append(v.onward, position{place, i})
		}
	}
	return v.onward
}

// A place is a name under whose rules a version has come.
type place struct {
	slot     ledger.Slot
	came     ledger.BatchID
	replaced ledger.BatchID // when it became an old version there
	newer    int            // versions
	// from, unless its name is empty, is the name that the version had. It has come
	// here only as the past of a later one.
	from ledger.Slot
}

// trail yields the names that a version has had, and then those that its file has
// been given since.
func (j *Judge) trail(doc ledger.DocID) iter.Seq[place] {
	return func(yield func(place) bool) {
		var own []position
		for _, slot := range j.Past.Places(doc) {
			l := j.lineage(slot)
			if len(l.index[doc]) == 0 && !yield(place{slot: slot, came: unattested}) { // its history cannot be read
				return
			}
			for _, i := range l.index[doc] {
				v := l.versions[i]
				p := place{slot: slot, came: v.first, replaced: unattested, newer: len(l.versions) - 1 - i}
				if p.newer > 0 {
					p.replaced = l.versions[i+1].first
				}
				again := p
				again.came, own = v.last, append(own, position{slot, i})
				if !yield(p) || again != p && !yield(again) {
					return
				}
			}
		}
		for _, start := range own {
			if !j.follow(start, start.slot, 0, map[position]bool{}, yield) {
				return
			}
		}
	}
}

// follow yields where the file at a position has gone. The version that it is
// followed for had the name from, and is behind that position by some versions.
func (j *Judge) follow(at position, from ledger.Slot, behind int, seen map[position]bool, yield func(place) bool) bool {
	versions := j.lineage(at.slot).versions
	for i := at.index; i < len(versions) && !seen[position{at.slot, i}]; i, behind = i+1, behind+1 {
		seen[position{at.slot, i}] = true
		for _, to := range j.onward(at.slot, &versions[i]) {
			there := j.lineage(to.slot).versions
			arrived, newer := there[to.index], behind
			if arrived.doc != versions[i].doc {
				newer++
			}
			p := place{to.slot, arrived.first, arrived.first, newer + len(there) - 1 - to.index, from}
			if newer > 0 && !yield(p) || !j.follow(to, from, newer, seen, yield) {
				return false
			}
		}
		if versions[i].removed != 0 {
			break
		}
	}
	return true
}
