package protect

import (
	"context"
	"fmt"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/report"
	"mopsfs/protect/status"
)

// Depth says how much of a file a status reads.
type Depth int

const (
	// Read reads the bytes. For a file above 64 MiB on a local disk it takes the
	// last reading instead, as long as the file's size and change time are the same.
	Read = Depth(check.Read)
	// Reread reads all anew: the bytes, and the evidence from the journal.
	Reread = Depth(check.Reread)
	// Predict reads no file, and says what Read will if the bytes are as they
	// were last seen. It is for sizing a status, never for showing one.
	Predict = Depth(check.Predict)
)

// A Check says how to arrive at a status.
type Check struct {
	Depth    Depth
	Verifier *evidence.Verifier // nil means the home's
}

func (c Check) options() check.Options {
	return check.Options{Depth: check.Depth(c.Depth), Verifier: c.Verifier}
}

// Status returns the status of what has the name; for a directory, that of its
// own history, without what is in it. The error wraps fs.ErrNotExist if nothing
// has the name and nothing should.
func (n Name) Status(ctx context.Context, c Check) (status.Status, error) {
	in, err := n.store.checker.Inspect(ctx, GuestOf(ctx).limit(c.options()))
	if err != nil {
		return status.Status{}, err
	}
	return in.Name(n.slot)
}

// Glance returns a file's state as far as that is known without reading it, and
// "" for anything but a file. Protected means that its proof holds, and that its
// size and times show no change since it was attested or last read. If only its
// times do, it is status.Unchecked until it is read. Damage that leaves all of
// them alone takes a Status to find.
func (n Name) Glance(ctx context.Context) (evidence.State, error) {
	in, err := n.store.checker.Inspect(ctx, check.Options{Depth: check.Predict})
	if err != nil {
		return "", err
	}
	return in.Glance(n.slot)
}

// Status returns the status of the folder's own history, removed or not.
func (f Folder) Status(ctx context.Context, c Check) (status.Status, error) {
	return Version{Kind: evidence.KindDirectory, name: f.Name(), target: ledger.Target{Dir: f.id}}.Status(ctx, c)
}

// Status verifies the version against its own proof.
func (v Version) Status(ctx context.Context, c Check) (st status.Status, err error) {
	in, err := v.name.store.checker.Inspect(ctx, c.options())
	if err != nil {
		return st, err
	}
	switch v.Kind {
	case evidence.KindFile:
		st = in.Version(v.target.Doc)
		in.AddSignatures(v.target.Doc, v.name.store.tree.Scheme(v.name.slot.Dir).Signatures, &st)
	case evidence.KindDirectory:
		st = in.History(v.Kind, v.target.Dir)
	case evidence.KindSymlink:
		st = in.History(v.Kind, v.name.slot.Dir)
	}
	st.Path = v.name.Path()
	return st, ctx.Err()
}

// Walk passes visit the status of the name and, if it is a directory, of all
// that is or should be below it, in order. It stops at visit's first error.
func (n Name) Walk(ctx context.Context, c Check, visit func(status.Status) error) error {
	return n.store.checker.Walk(ctx, n.slot, GuestOf(ctx).limit(c.options()), func(_ ledger.Slot, st status.Status) error { return visit(st) })
}

// Summary returns the status of a directory together with all below it: its
// state, dates and trust are the worst among them, its signers all of theirs,
// and Problems lists the first few. For anything else it is Status. If shown is
// not nil, only the paths it accepts are listed.
func (n Name) Summary(ctx context.Context, c Check, shown func(path string) bool) (status.Status, error) {
	return n.store.checker.Summary(ctx, n.slot, c.options(), shown)
}

// An Audit is the sum of a check of everything in a store.
type Audit struct {
	Names    int // files, links and directories that are or should be there
	Versions int // attested documents that are kept, and not live
	// Notes tell of what needs no action: losses that a history has recorded,
	// and files in the store's .mops that nothing refers to.
	Notes []string
}

// Audit rereads the journal, the index, every file and every kept version, and
// passes problem each thing that is not protected.
func (s *Store) Audit(ctx context.Context, verifier *evidence.Verifier, problem func(status.Status) error) (a Audit, err error) {
	sum, err := s.checker.Audit(ctx, verifier, problem)
	if err != nil {
		return Audit(sum), err
	}
	returned, err := s.keeper.Returned(ctx)
	for _, path := range returned {
		sum.Notes = append(sum.Notes, fmt.Sprintf("%q has a version that was purged, and has come back from a backup: purge it again", path))
	}
	return Audit(sum), err
}

// Describe returns the digest and the timeline that go with a file's status.
// Record is that of the Name or Version which gave the status. It returns nil
// if there is no intact proof, or the proof is no longer the one that was judged.
func (s *Store) Describe(st status.Status, c Check, record func() (*evidence.Record, error)) *report.Proof {
	if st.Kind != evidence.KindFile || st.Attestations == 0 {
		return nil
	}
	r, err := record()
	if err == nil && c.Verifier == nil {
		c.Verifier, err = s.options.Home.Verifier()
	}
	if err != nil {
		return nil
	}
	now := s.options.Home.Now()
	if again, _ := c.Verifier.Record(r, nil, now); !again.FirstAttested.Equal(st.FirstAttested) {
		return nil
	}
	return report.ProofOf(c.Verifier, r, now)
}

// Report returns the page for an auditor on a status that the home's verifier
// has just given. Its arguments are those of Describe. Under Predict the page is
// undated, and good only for its size.
func (s *Store) Report(st status.Status, depth Depth, record func() (*evidence.Record, error)) ([]byte, error) {
	page := report.Page{Policy: s.options.Home.Policy().Name(), Items: []report.Item{{Status: st, Proof: s.Describe(st, Check{}, record)}}}
	if depth != Predict {
		page.Checked = s.options.Home.Now()
	}
	return page.HTML()
}
