package check

import (
	"cmp"
	"context"
	"fmt"
	"strings"

	"mopsfs/evidence"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// An Audit is protect.Audit.
type Audit struct {
	Names, Versions int
	Notes           []string
}

// An auditor is an Audit under way.
type auditor struct {
	*Inspection
	sum     Audit
	used    map[ledger.DocID]bool
	problem func(status.Status) error
}

func (a *auditor) report(st status.Status) error {
	if status.Severity(st.State) == 0 {
		return nil
	}
	return a.problem(st)
}

// Audit rereads the journal, the index, every file and every kept version, and
// passes problem each thing that is not protected.
func (c *Checker) Audit(ctx context.Context, verifier *evidence.Verifier, problem func(status.Status) error) (Audit, error) {
	a, o := &auditor{used: map[ledger.DocID]bool{}, problem: problem}, Options{Depth: Reread, Verifier: verifier}
	err := c.Walk(ctx, c.tree.Top(), o, func(_ ledger.Slot, st status.Status) error {
		a.sum.Names++
		return a.report(st)
	})
	if err == nil {
		a.Inspection, err = c.Inspect(ctx, o)
	}
	if err != nil {
		return a.sum, err
	}
	for i, damage := range a.findings.Damage {
		if a.findings.Unreadable || i == 0 && a.findings.Whole == "" {
			continue // the top has told of it
		}
		st := Verdict(evidence.KindDirectory, evidence.Tampered, damage)
		st.Path = "."
		if err := problem(st); err != nil {
			return a.sum, err
		}
	}
	for _, dir := range c.ledger.Folders() {
		if err := a.folder(dir); err != nil {
			return a.sum, err
		}
	}
	leftovers, err := c.tree.Objects.Leftovers(a.used)
	a.sum.Notes = append(a.sum.Notes, leftovers...)
	return a.sum, cmp.Or(c.ledger.Err(), err)
}

// folder checks what a walk does not reach: old versions, and the history of a
// directory that was removed.
func (a *auditor) folder(dir ledger.DirID) (err error) {
	if a.tree.Removed(dir) {
		st := a.History(evidence.KindDirectory, dir)
		st.Path, st.Reason = a.tree.Path(ledger.Slot{Dir: dir}), "the removed directory: "+st.Reason
		err = a.report(st)
	}
	ledger.Versions(a.ledger.Events(dir), func(e ledger.Event, version int) {
		if err == nil && version > 0 && a.gathered {
			err = a.gatheredFor(ledger.Slot{Dir: dir, Name: e.Name}, e.Doc, version)
		}
		if err == nil && version > 0 && e.Kind == evidence.KindFile && !a.used[e.Doc] && !a.tree.OnlyLive(e.Doc) {
			err = cmp.Or(a.version(ledger.Slot{Dir: dir, Name: e.Name}, e.Doc, version), a.ctx.Err())
		}
	})
	return err
}

func (a *auditor) version(slot ledger.Slot, doc ledger.DocID, number int) error {
	a.used[doc] = true
	if a.ledger.Purged(doc) {
		return nil
	}
	st, live := a.Kept(doc)
	if live {
		st.Reason = "the spare copy of the current file: " + st.Reason
	} else {
		a.sum.Versions++
	}
	st.Path, st.Reason = a.tree.Path(slot), fmt.Sprintf("version %d: %s", number, st.Reason)
	if st.State == evidence.Missing && a.ledger.Lost(doc) {
		a.sum.Notes = append(a.sum.Notes, "lost, as its history says: "+strings.TrimPrefix(st.Line(), "missing: "))
		return nil
	}
	if a.ctx.Err() != nil {
		return nil
	}
	return a.report(st)
}

// gatheredFor checks the data that was gathered for a version's own signatures.
func (a *auditor) gatheredFor(slot ledger.Slot, doc ledger.DocID, number int) error {
	for _, data := range a.ledger.Gathering(doc).Data {
		checked := a.used[data]
		a.used[data] = true
		if checked || a.tree.Gone(data) {
			continue
		}
		st := a.Version(data)
		st.Path, st.Reason = a.tree.Path(slot), fmt.Sprintf("the signers' data for version %d: %s", number, st.Reason)
		if a.ctx.Err() != nil {
			return a.ctx.Err()
		}
		if err := a.report(st); err != nil {
			return err
		}
	}
	return nil
}
