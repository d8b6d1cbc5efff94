package asic

import (
	"cmp"
	"maps"
	"slices"
	"time"

	"mopsfs/evidence/internal/foreign"
)

// MaxRecords caps the timestamps and records that cover one file.
const MaxRecords = 32

// ErrTooManyRecords says that a file is past [MaxRecords].
var ErrTooManyRecords = exceeds(MaxRecords, "timestamps and records over one file")

// A step is a claim, seen from the member that makes it.
type step struct {
	Claim
	file string
}

// A graph has the members that cover one document, directly or not, and their claims on each other.
type graph struct {
	*Container
	document string
	steps    map[string][]step // by member
}

// Routes returns the ways to date a document, as lines of renewal. A line starts with
// one timestamp or record, and each further route in it adds one that covers all so far.
// madeAt gives the time of a record's first timestamp.
func (c *Container) Routes(document string, madeAt func(*foreign.Record) time.Time) (lines [][]*foreign.Route, err error) {
	g, err := c.above(document)
	if err != nil {
		return nil, err
	}
	records := slices.DeleteFunc(slices.Sorted(maps.Keys(g.steps)), func(name string) bool { return c.Members[name].Record == nil })
	if len(records) > MaxRecords {
		return nil, ErrTooManyRecords
	}
	// A renewal may have the same time as what it covers.
	reach := map[string]int{}
	for _, name := range records {
		reach[name] = len(g.reach(name, func(string) bool { return true }))
	}
	slices.SortStableFunc(records, func(a, b string) int {
		return cmp.Or(madeAt(c.Members[a].Record).Compare(madeAt(c.Members[b].Record)), reach[a]-reach[b])
	})
	used := map[string]bool{}
	for i, first := range records {
		if used[first] {
			continue
		}
		var line []*foreign.Route
		b := builder{graph: g, index: map[string]int{document: foreign.Document}, edges: map[[2]string]bool{}}
		for _, record := range records[i:] {
			if b.extend(record) {
				line, used[record] = append(line, new(b.route)), true
			} else if record == first {
				break
			}
		}
		if line != nil {
			lines = append(lines, line)
		}
	}
	return lines, nil
}

func (c *Container) above(document string) (*graph, error) {
	g, claims := &graph{c, document, map[string][]step{}}, 0
	for queue := []string{document}; len(queue) > 0; queue = queue[1:] {
		for _, claim := range c.Claims[queue[0]] {
			if g.steps[claim.By] == nil {
				queue = append(queue, claim.By)
			}
			g.steps[claim.By] = append(g.steps[claim.By], step{claim, queue[0]})
			if claims++; len(g.steps) > foreign.MaxRouteMembers || claims > maxClaims {
				return nil, exceeds(foreign.MaxRouteMembers, "manifests, signatures and timestamps over one file")
			}
		}
	}
	return g, nil
}

// maxClaims is enough for each renewal to list all that came before it.
const maxClaims = foreign.MaxRouteMembers * MaxRecords

// reach returns, for each file that a member covers, the last step of a shortest way to
// it. Ways lead only through members that may be passed.
func (g *graph) reach(from string, passable func(member string) bool) map[string]step {
	last := map[string]step{}
	for queue := []string{from}; len(queue) > 0; queue = queue[1:] {
		for _, s := range g.steps[queue[0]] {
			if _, seen := last[s.file]; !seen && s.file != from && (s.file == g.document || passable(s.file)) {
				last[s.file], queue = s, append(queue, s.file)
			}
		}
	}
	return last
}

// A builder makes ever longer routes. It only appends, so earlier copies of route stay right.
type builder struct {
	*graph
	route foreign.Route
	index map[string]int // of the document and the members of route
	edges map[[2]string]bool
}

// extend adds a record, and the members through which it covers all so far, if it does.
func (b *builder) extend(record string) bool {
	last := b.reach(record, func(name string) bool {
		_, onRoute := b.index[name]
		return onRoute || b.Members[name].Record == nil
	})
	covered := slices.Sorted(maps.Keys(b.index))
	if slices.ContainsFunc(covered, func(name string) bool { return last[name].By == "" }) {
		return false
	}
	var steps []step
	for _, name := range covered {
		for ; name != record && !b.edges[[2]string{last[name].By, name}]; name = last[name].By {
			steps = append(steps, last[name])
			b.edges[[2]string{last[name].By, name}] = true
		}
	}
	for _, s := range steps {
		if _, onRoute := b.index[s.By]; !onRoute && s.By != record {
			b.add(s.By)
		}
	}
	b.add(record)
	for _, s := range steps {
		b.route.Edges = append(b.route.Edges, foreign.Edge{From: b.index[s.By], To: b.index[s.file], Hash: s.Digest.Hash})
	}
	return true
}

func (b *builder) add(member string) {
	b.index[member], b.route.Members = len(b.route.Members), append(b.route.Members, b.Members[member])
}
