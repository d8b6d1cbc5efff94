package protect

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"

	"golang.org/x/sys/unix"

	"mopsfs/evidence"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// Accept takes what was done to the name behind the mount for intended: a
// tampered file becomes a new version, a missing one a removal. The finding goes
// into the history with it; Sync attests both. On the top directory it accepts a
// rollback or damage to the journal. Only with recursive does it reach below a
// directory that is still there. It returns the findings that it accepted.
//
// What is retained or held is left as it is, and named in the error. Accepting a
// journal lifts no rule, but may bring back purged files: see [Store.Returned].
func (n Name) Accept(ctx context.Context, recursive bool) (accepted []status.Status, err error) {
	s := n.store
	err = s.batcher.Exclusively(ctx, func() error {
		if n.slot.Name == "" {
			accepted, err = s.acceptJournal()
			return err
		}
		if err := s.inOrder(); err != nil {
			return fmt.Errorf("%w; accept the store itself first", err)
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	var slots []ledger.Slot
	var findings []status.Status
	err = s.checker.Walk(ctx, n.slot, check.Options{Depth: check.Reread}, func(slot ledger.Slot, st status.Status) error {
		if check.Violated(st.State) {
			slots, findings = append(slots, slot), append(findings, st)
		}
		if slot == n.slot && !recursive && st.State != evidence.Missing {
			return errEnough
		}
		return nil
	})
	if err != nil && !errors.Is(err, errEnough) {
		return accepted, err
	}
	in, err := s.checker.Inspect(ctx, check.Options{Depth: check.Predict})
	if err != nil {
		return accepted, err
	}
	var refusals []error
	for i, st := range slices.Backward(findings) { // what is in a directory before the directory
		dir, isDir := s.tree.Folder(slots[i])
		restart := isDir && check.Violated(in.History(evidence.KindDirectory, dir).State)
		err := s.tree.Accept(slots[i], string(st.State)+": "+st.Reason, restart, ledger.UserOf(ctx))
		if errors.Is(err, unix.EPERM) {
			refusals, findings = append(refusals, fmt.Errorf("%s: %w", st.Path, err)), slices.Delete(findings, i, i+1)
			continue
		} else if err != nil {
			return append(accepted, findings[i+1:]...), fmt.Errorf("%s: %w", st.Path, err)
		}
		s.announce(st.Path)
	}
	if more := len(refusals) - check.MaxProblems; more > 0 {
		refusals = append(refusals[:check.MaxProblems], fmt.Errorf("and %d more", more))
	}
	return append(accepted, findings...), errors.Join(refusals...)
}

// Returned gives the paths with a version that was purged, and has come back with
// an older copy of the store or of the file. Purging them again erases it.
func (s *Store) Returned(ctx context.Context) ([]string, error) { return s.keeper.Returned(ctx) }

var errEnough = errors.New("enough")

func (s *Store) acceptJournal() ([]status.Status, error) {
	if err := s.tree.Refresh(true); err != nil {
		return nil, err
	}
	findings := s.ledger.Findings()
	list := findings.List()
	if len(list) == 0 {
		return nil, nil
	}
	if findings.Whole != "" {
		if err := s.copier.Doubt(); err != nil {
			return nil, err
		}
	}
	st := check.Verdict(evidence.KindDirectory, evidence.Tampered, strings.Join(list[:min(len(list), check.MaxProblems)], "; "))
	st.Path = "."
	// The finding is written down before it is put to rest.
	if err := s.tree.AcceptJournal("accepted: " + st.Reason); err != nil {
		return nil, err
	}
	return []status.Status{st}, s.keeper.AcceptJournal()
}
