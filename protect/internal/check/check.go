// Package check says how things stand: the status of a name or a version, of a
// whole tree, and of all that a store holds. It changes nothing.
//
// A status compares the disk with what the tree expects there, and has the one
// verifier in package evidence judge the proof. Three outcomes are kept apart:
// what differs is tampered, what is not attested yet is pending, and what could
// not be read is neither of those nor fine, but untrusted and unreadable.
//
// Checks hold no lock while they read, so a bad verdict counts only if the archive
// has not touched the name meanwhile.
package check

import (
	"context"
	"errors"

	"golang.org/x/sys/unix"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/tree"
	"mopsfs/protect/status"
)

// Depth is protect.Depth.
type Depth int

// The depths.
const (
	Read Depth = iota
	Reread
	Predict
)

// Options say how to arrive at a status.
type Options struct {
	Depth    Depth
	Verifier *evidence.Verifier // nil means the home's
	// Shows, if not nil, has the names that it refuses treated as if they were not there.
	// It is asked again about what was found, which a rename may have put there since.
	Shows func(slot ledger.Slot, found *unix.Stat_t) bool
}

// A Checker checks one store. It is safe for concurrent use, once its exported
// fields are set.
type Checker struct {
	*Monitor
	// Trouble returns why batches are failing, if they are.
	Trouble func() error
	// Copied says whether a document, or for zero the store, is in a replica.
	Copied func(ledger.DocID) string
	// Awaited says what a TSA's date waits for to be independent, if anything.
	Awaited func() string
	// Unused says why the proof at a slot, or the one that came for it, is not used, if it is not.
	Unused func(ledger.Slot) string
	// Stray is told of a name that the archive did not know.
	Stray func(ledger.Slot)
	// Signatures adds to a protected document's status the verdicts on its own
	// signatures, if anything was gathered for them or its directory asks for that.
	Signatures func(ctx context.Context, o Options, doc ledger.DocID, asks bool, st *status.Status)

	tree   *tree.Tree
	ledger *ledger.Ledger
	home   *ca.Home
	cache  results
	stamps stamps
}

// New returns a Checker for a tree. Alert is told when tampering is first seen.
func New(t *tree.Tree, home *ca.Home, alert func(path, reason string)) *Checker {
	c := &Checker{
		Monitor: newMonitor(t, alert), tree: t, ledger: t.Ledger, home: home,
		Awaited: func() string { return "" },
		Trouble: func() error { return nil }, Copied: func(ledger.DocID) string { return "" }, Stray: func(ledger.Slot) {},
		Unused:     func(ledger.Slot) string { return "" },
		Signatures: func(context.Context, Options, ledger.DocID, bool, *status.Status) {},
	}
	c.cache.elements.Limit, c.cache.sequences.Limit, c.cache.readings = 1<<18, 1<<10, map[readingKey]reading{}
	return c
}

// An Inspection is one check of any number of names.
type Inspection struct {
	*Checker
	Options
	ctx      context.Context
	findings ledger.Findings
	gathered bool // any document has data for its own signatures
	summary  bool // a directory's dates are those of its present names, not of its first element
}

// Inspect starts an inspection.
func (c *Checker) Inspect(ctx context.Context, o Options) (*Inspection, error) {
	return c.inspect(ctx, o, false)
}

// inspect is Inspect. With wholeJournal, Reread checks all of that.
func (c *Checker) inspect(ctx context.Context, o Options, wholeJournal bool) (in *Inspection, err error) {
	in = &Inspection{Checker: c, Options: o, ctx: ctx}
	if o.Verifier == nil {
		in.Verifier, err = c.home.Verifier()
		if err != nil {
			return nil, err
		}
	}
	if o.Depth == Reread {
		c.ledger.Trim()
		c.Forget()
	}
	if o.Depth != Predict {
		err = c.tree.Refresh(o.Depth == Reread && wholeJournal)
	}
	in.findings, in.gathered = c.ledger.Findings(), c.ledger.HasGathered()
	if errors.Is(err, disk.ErrMoved) {
		in.findings.Whole, in.findings.Unreadable, err = disk.ErrMoved.Error(), false, nil
	}
	return in, err
}

// Violated reports whether a state is tampered or missing.
func Violated(state evidence.State) bool {
	return state == evidence.Tampered || state == evidence.Missing
}

// unproved returns r with a state under which nothing is proved.
func unproved(r evidence.Result, state evidence.State, reason string) evidence.Result {
	return evidence.Result{
		State: state, Reason: reason, FirstAttested: r.FirstAttested, Structure: r.Structure, Hash: r.Hash, Attestations: r.Attestations,
	}
}

// Verdict returns a status that rests on no proof.
func Verdict(kind evidence.Kind, state evidence.State, reason string) status.Status {
	return status.Status{Kind: kind, Result: evidence.Result{State: state, Reason: reason}}
}

func unreadable(kind evidence.Kind, err error) status.Status {
	st := Verdict(kind, evidence.Untrusted, "it cannot be read: "+err.Error())
	st.Unreadable = true
	return st
}

// damaged returns the status for what the journal's damage has cost. Where that
// is a bad sector, nothing is known to differ.
func (in *Inspection) damaged(kind evidence.Kind, reason string) status.Status {
	if in.findings.Unreadable {
		return unreadable(kind, errors.New(in.findings.Damage[0]))
	}
	return Verdict(kind, evidence.Tampered, reason)
}

// unavailable returns the status for evidence that the ledger has failed to give.
func (in *Inspection) unavailable(kind evidence.Kind, err error) status.Status {
	if errors.Is(err, ledger.ErrLost) || errors.Is(err, errIndex) {
		return in.damaged(kind, err.Error())
	}
	return unreadable(kind, err)
}
