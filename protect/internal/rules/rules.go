// Package rules decides what may happen to a name: given the facts, may it be
// changed, may a version be erased, how is its evidence made, is it protected at
// all? It reads no disk and no clock.
//
// A rule is a note in a directory's history, and so is attested like a change.
// A [Book] holds those in force. A directory is bound by its own and by those of
// the directories above it, which together make a [Set]: the longest retention,
// any hold, and the nearest scheme and thinning.
//
// A [Judge] makes every decision on retention, holds and thinning. It is handed the
// facts through two interfaces, and follows a version through the moves of its file
// and of the directories above it.
package rules

import (
	"cmp"
	"fmt"
	"iter"
	"slices"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
)

// The causes of the notes that lay down rules.
const (
	CauseScheme evidence.Cause = "scheme"
	CauseRetain evidence.Cause = "retain"
	CauseHold                  = ledger.CauseHold
	CauseThin   evidence.Cause = "thin"
)

// The details of the notes that take a directory's own scheme, or a hold, away.
const (
	Inherited = "inherited"
	Released  = "released"
)

// Note returns the change that lays down a rule for a directory.
func Note(cause evidence.Cause, detail string) evidence.Change {
	return evidence.Change{Op: evidence.Noted, Cause: cause, Detail: detail}
}

// A Set is the rules for one directory or name.
type Set struct {
	Scheme Scheme // zero if there is none
	Retain Period
	Hold   string // as the history has it; empty if there is none
	Thin   *Thinning
	// Pending means that one of them binds, and is not attested yet.
	Pending bool
}

// A Book has the rules of the directories that have their own, under an empty
// name, and of the names that are held.
type Book map[ledger.Slot]Set

// NewBook reads the rules that are attested, and those that bind until they are.
func NewBook(attested []ledger.Rule, pending ...ledger.Rule) Book {
	b := Book{}
	for _, r := range attested {
		b.add(r)
	}
	for _, r := range pending {
		if b.Admits(r) {
			b.add(r)
			set := b[r.Slot()]
			set.Pending = true
			b[r.Slot()] = set
		}
	}
	return b
}

func (b Book) add(r ledger.Rule) {
	set, detail := b[r.Slot()], string(r.Detail)
	switch {
	case r.Cause == CauseScheme:
		set.Scheme = parseScheme(detail)
	case r.Cause == CauseRetain:
		set.Retain, _ = ParsePeriod(detail)
	case r.Cause == CauseThin:
		set.Thin = new(parseThinning(detail))
	case r.Cause == CauseHold && detail != Released:
		set.Hold = detail
	}
	if set != (Set{}) {
		b[r.Slot()] = set
	}
}

// Admits reports whether a rule may replace the book's: retention only grows.
func (b Book) Admits(r ledger.Rule) bool {
	period, _ := ParsePeriod(string(r.Detail))
	return r.Cause != CauseRetain || !period.Shorter(b[r.Slot()].Retain)
}

// Weakens returns those of the rules that the book lacks or has in a weaker form,
// so that it would let go of something which they keep.
func (b Book) Weakens(list []ledger.Rule) (lost []ledger.Rule) {
	for _, r := range list {
		has, want := b[r.Slot()], NewBook([]ledger.Rule{r})[r.Slot()]
		weakerThinning := want.Thin != nil && (has.Thin == nil || has.Thin.keepsLess(*want.Thin))
		if want.Hold != "" && has.Hold == "" || !want.Retain.IsZero() && has.Retain.Shorter(want.Retain) || weakerThinning {
			lost = append(lost, r)
		}
	}
	return lost
}

// over yields the rules that were laid down for a name and for all above it,
// nearest first. Above has the slots from its directory's own up to one in the top.
func (b Book) over(slot ledger.Slot, above []ledger.Slot) iter.Seq2[ledger.Slot, Set] {
	return func(yield func(ledger.Slot, Set) bool) {
		for i := 0; i <= len(above); i++ {
			if i > 0 {
				slot = above[i-1]
			}
			for _, on := range [...]ledger.Slot{slot, {Dir: slot.Dir}} {
				if set, ok := b[on]; ok && !yield(on, set) {
					return
				}
			}
		}
	}
}

// At returns the rules for a name, or with an empty name for its directory.
// Above has the slots from that directory's own up to one in the top.
func (b Book) At(slot ledger.Slot, above []ledger.Slot) (s Set) {
	for _, outer := range b.over(slot, above) {
		closed := s.Scheme.Closed || outer.Scheme.Closed
		s.Scheme, s.Hold, s.Thin = cmp.Or(s.Scheme, outer.Scheme), cmp.Or(s.Hold, outer.Hold), cmp.Or(s.Thin, outer.Thin)
		s.Scheme.Closed, s.Retain, s.Pending = closed, longer(s.Retain, outer.Retain), s.Pending || outer.Pending
	}
	return s
}

// Attesters returns the kinds of attester that any directory uses.
func (b Book) Attesters() []ledger.Attester {
	inUse := []ledger.Attester{TSA}
	for _, s := range b {
		if by := s.Scheme.Attester; by != "" && !slices.Contains(inUse, by) {
			inUse = append(inUse, by)
		}
	}
	return inUse
}

// GathersSigners reports whether any directory asks for its documents' signers.
func (b Book) GathersSigners() bool {
	for _, s := range b {
		if s.Scheme.Signatures {
			return true
		}
	}
	return false
}

// Thins reports whether any directory lets old versions go.
func (b Book) Thins() bool {
	for _, s := range b {
		if s.Thins() {
			return true
		}
	}
	return false
}

// Thins reports whether old versions are let go.
func (s Set) Thins() bool { return s.Thin != nil && s.Thin.Keep > 0 }

// Binding returns an error if there is a hold or any retention. It is for what
// nothing else is known of; a Judge says what is really bound.
func (s Set) Binding() error {
	switch {
	case s.Hold != "":
		return errHeld
	case !s.Retain.IsZero():
		return errRetained
	}
	return nil
}

// Open returns an error if the directory takes no more changes.
func (s Set) Open() error {
	if s.Scheme.Closed {
		return fmt.Errorf("its directory is closed; migrate that to sls or mds to open it: %w", unix.EPERM)
	}
	return nil
}

// Describe returns a line for each rule.
func (s Set) Describe() (lines []string) {
	if s.Scheme != (Scheme{}) {
		lines = append(lines, s.Scheme.String())
	}
	if !s.Retain.IsZero() {
		lines = append(lines, "retain "+s.Retain.String())
	}
	if s.Hold != "" {
		lines = append(lines, "hold "+s.Hold)
	}
	if s.Thins() {
		lines = append(lines, "thin "+s.Thin.String())
	}
	if s.Pending {
		lines = append(lines, "a rule binds, and is not attested yet")
	}
	return lines
}
