package journal

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"fmt"
	"hash"
	"slices"
)

// Damage is a place where the journal is not as it was written.
type Damage struct {
	At          Position
	First, Lost uint64 // the number of the first record that is lost, and how many are
	// Grave means that the loss could hide a change: it took both copies of a
	// record or a whole group, or what is around it is not this home's.
	Grave bool
	// Around is a hash of the records on either side. The chain does not reach
	// across the gap, so whoever accepts the damage must remember this too.
	Around [16]byte
	// Unreadable means that a bad sector lies in it. That is not remembered.
	Unreadable bool `json:"-"`
}

func (d Damage) String() string {
	where := fmt.Sprintf("%s at byte %d", segmentName(d.At.segment()), d.At.offset())
	switch d.Lost {
	case 0:
		return "stray or changed bytes in " + where
	case 1:
		return fmt.Sprintf("record %d is changed, cut short or missing, in %s", d.First, where)
	}
	return fmt.Sprintf("records %d to %d are changed, cut short or missing, in %s", d.First, d.First+d.Lost-1, where)
}

// A Report is what a scan found.
type Report struct {
	End    End
	Damage []Damage
	// RolledBack means that the journal does not hold the known head.
	RolledBack bool
	// Foreign means that it goes on past the known head under another key.
	Foreign bool
	// Reached is the number of the last good record up to the known head.
	Reached uint64
	// Unreadable means that it has bad sectors, which count as damage.
	Unreadable bool
	LastGroup  Extent
	// Unfinished is the last good record of what was passed over as a crash's leftover.
	Unfinished Head
}

// Scan reads the whole journal and passes each group of good records to apply,
// in order. Known is the last head that this home saw, or zero.
//
// A last group that is incomplete and lies past the known head was never
// acknowledged: it is a crash's leftover, and is passed over in silence.
func (j *Journal) Scan(known Head, apply func([]Record) error) (Report, error) {
	numbers, err := j.segments()
	if err != nil {
		return Report{}, err
	}
	s := scanner{known: known, apply: apply, mac: j.mac()}
	s.End.At = position(1, 0)
	var fileEnd, lastBad Position
	inFormat1 := map[uint32]bool{}
	for _, n := range numbers {
		data, bad, err := j.Bytes(Extent{position(n, 0), MaxExtent})
		if err != nil {
			return Report{}, err
		}
		for _, offset := range bad {
			s.Unreadable, lastBad = true, position(n, int(offset))
			s.bad = append(s.bad, lastBad)
		}
		inFormat1[n] = bytes.HasPrefix(data, j.identity.line(format1))
		if err := s.segment(n, data, j.identity); err != nil {
			return Report{}, err
		}
		fileEnd = position(n, len(data))
	}
	if len(s.group) > 0 && (s.group[0].head.Number <= known.Number || s.complete() && (len(s.gaps) == 0 || known.Number == 0)) {
		if err := s.flush(); err != nil {
			return Report{}, err
		}
	}
	if len(s.group) > 0 {
		last := s.group[len(s.group)-1].head
		s.Unfinished = Head{last.Number, bytes.Clone(last.Chain)}
	}
	// Losing the last record alone is damage. Losing more could be a return to
	// an earlier state, and so could a different record.
	s.RolledBack = s.RolledBack || s.Reached+1 < known.Number
	if s.End.Head.Number < known.Number {
		// Going on from the known number leaves the gap for every later scan to see.
		s.applied = append(s.applied, s.gap(s.End.At, s.last, frame{head: Head{Number: known.Number + 1}}))
		s.End.Head = known
	}
	for _, g := range s.applied {
		g.Grave = g.Grave || g.hides(s.applied)
		s.Damage = append(s.Damage, g.Damage)
	}
	if s.Unreadable && len(s.Damage) == 0 { // in what looks like a crash's leftover
		s.Damage = []Damage{{At: lastBad, Unreadable: true}}
	}
	if fileEnd > s.End.At && (len(s.Damage) > 0 || s.RolledBack || fileEnd.segment() > s.End.At.segment()) ||
		s.Unreadable && lastBad.segment() == fileEnd.segment() {
		// What follows the end may be all that is left of something.
		s.End.At = position(fileEnd.segment()+1, 0)
	}
	s.End.Head.Chain, s.End.Format1 = bytes.Clone(s.End.Head.Chain), inFormat1[s.End.At.segment()]
	return s.Report, nil
}

type scanner struct {
	Report
	known Head
	apply func([]Record) error
	mac   hash.Hash
	bad   []Position // of the bad sectors so far

	previous frame
	after    Position // where the previous frame ended
	stray    bool     // bytes that are no good frame were passed since then

	group   []frame // read, and not yet applied
	gaps    []gap   // in it
	last    frame   // the last that was applied
	applied []gap
}

// A gap is damage, with the groups of the records on either side of it.
type gap struct {
	Damage
	sides [2]group
}

func (s *scanner) gap(at Position, before, after frame) gap {
	g := gap{Damage{At: at, First: before.head.Number + 1, Lost: after.head.Number - before.head.Number - 1}, [2]group{before.group, after.group}}
	g.Unreadable = slices.ContainsFunc(s.bad, func(bad Position) bool { return bad >= at && (after.size == 0 || bad < after.At) })
	if g.Lost > 0 {
		sum := sha256.Sum256(slices.Concat(before.head.Chain, after.chained, after.head.Chain))
		copy(g.Around[:], sum[:])
		g.Grave = s.known.Number > 0 && (before.size > 0 && !s.ours(before) || after.size > 0 && !s.ours(after))
	}
	return g
}

func (s *scanner) ours(f frame) bool { return hmac.Equal(f.tag, tag(s.mac, f.chained, f.head.Chain)) }

// hides reports whether g takes a record of which nothing is known, or one that
// was written twice and whose other copy is in one of all.
func (g gap) hides(all []gap) bool {
	for n := g.First; n < g.First+g.Lost; n++ {
		i := slices.IndexFunc(g.sides[:], func(side group) bool { return n >= side.first && n < side.first+uint64(side.size) })
		if i < 0 {
			return true
		}
		side := g.sides[i]
		copied := n + uint64(side.size-side.twice)
		if n < side.first+uint64(side.twice) && slices.ContainsFunc(all, func(o gap) bool { return copied >= o.First && copied < o.First+o.Lost }) {
			return true
		}
	}
	return false
}

func (s *scanner) complete() bool { return len(s.group) > 0 && s.group[len(s.group)-1].endsGroup() }

func (s *scanner) segment(n uint32, data []byte, id Identity) error {
	offset := 0
	if id.starts(data) {
		offset = id.size()
	} else if _, ok := parseFrame(data[min(id.size(), len(data)):]); ok {
		offset = id.size()
		s.applied = append(s.applied, gap{Damage: Damage{At: position(n, 0)}})
	}
	if s.after == 0 {
		s.after = position(n, 0)
	}
	for offset < len(data) {
		f, next, ok := nextFrame(data, offset)
		f.At, offset = position(n, offset), next
		if !ok {
			s.stray = true
		} else if err := s.frame(f); err != nil {
			return err
		}
	}
	return nil
}

func (s *scanner) frame(f frame) error {
	if f.head.Number <= s.previous.head.Number {
		if s.complete() && len(s.gaps) == 0 || f.head.Number != s.End.Head.Number+1 || f.At.segment() == s.after.segment() {
			s.stray = true
			return nil
		}
		// The group so far is a crash's leftover, and a new segment replaces it.
		s.group, s.gaps, s.previous, s.stray = nil, nil, s.last, false
	}
	follows := f.head.Number == s.previous.head.Number+1
	if follows && !bytes.Equal(f.head.Chain, chain(s.previous.head.Chain, f.chained)) {
		s.stray = true // it was edited, and counts as lost
		return nil
	}
	if s.complete() {
		if err := s.flush(); err != nil {
			return err
		}
	}
	// Stray bytes that end a segment and hide no record are a crash's leftover.
	if !follows || s.stray && f.At.segment() == s.after.segment() {
		s.gaps = append(s.gaps, s.gap(s.after, s.previous, f))
	}
	s.group, s.previous, s.after, s.stray = append(s.group, f), f, f.At+Position(f.size), false
	return nil
}

func (s *scanner) flush() error {
	records := make([]Record, len(s.group))
	for i, f := range s.group {
		records[i] = f.Record
		switch n := f.head.Number; {
		case n == s.known.Number:
			s.RolledBack, s.Reached = !bytes.Equal(f.head.Chain, s.known.Chain), n
		case n < s.known.Number:
			s.Reached = n
		case s.known.Number > 0 && !s.ours(f):
			s.Foreign = true
		}
	}
	s.last = s.group[len(s.group)-1]
	s.End = End{Head: s.last.head, At: s.last.At + Position(s.last.size)}
	start := max(s.group[0].At, position(s.last.At.segment(), 0))
	s.LastGroup = Extent{start, int64(s.End.At - start)}
	s.applied, s.gaps, s.group = append(s.applied, s.gaps...), nil, nil
	return s.apply(records)
}
