package protect

import (
	"context"
	"errors"
	"fmt"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/status"
)

// Repair mends from the replica the journal, and every file and old version that
// is tampered, missing or unreadable. The damaged bytes are kept aside, and a
// file's history keeps the finding. It passes mended what it has put right; Audit
// tells what is left. It returns the reasons for that.
//
// A store without a replica can still mend chunks from the live files that have
// their bytes, and a file from its chunks.
func (s *Store) Repair(ctx context.Context, mended func(path string)) (failures []string, err error) {
	m := mender{s}
	if !m.Ready() {
		return nil, ErrNoReplica
	}
	note := func(path string, err error) {
		if err != nil {
			failures = append(failures, fmt.Sprintf("%s: %v", path, err))
		} else {
			mended(path)
		}
	}
	if err := s.tree.Refresh(true); err != nil {
		return nil, err
	}
	if len(s.Findings()) > 0 {
		if err := m.Journal(ctx); err != nil || len(s.Findings()) == 0 {
			note("the journal", err)
		}
	}
	if s.inOrder() != nil {
		return failures, nil // nothing says what the files should be
	}
	var damaged []ledger.Slot
	reread := check.Options{Depth: check.Reread}
	err = s.checker.Walk(ctx, s.tree.Top(), reread, func(slot ledger.Slot, st status.Status) error {
		if check.NeedsMending(st) && (st.Kind != evidence.KindDirectory || st.State == evidence.Missing) {
			damaged = append(damaged, slot)
		}
		return nil
	})
	if err != nil {
		return failures, err
	}
	for _, slot := range damaged {
		note(s.tree.Path(slot), m.Name(ctx, slot))
	}
	in, err := s.checker.Inspect(ctx, reread)
	if err != nil {
		return failures, err
	}
	err = s.ledger.Documents(0, func(doc ledger.DocID, _ journal.Position) error {
		if s.tree.Gone(doc) || s.tree.OnlyLive(doc) {
			return ctx.Err()
		}
		if st, _ := in.Kept(doc); check.NeedsMending(st) && ctx.Err() == nil {
			note(s.tree.PathOfDocument(doc)+" (an old version)", m.Version(ctx, doc))
		}
		return ctx.Err()
	})
	_, attestErr := s.batcher.Attest(ctx, s.tree.Top(), attest.Options{})
	return failures, errors.Join(err, attestErr)
}

// A mender is a check.Mender that takes what it needs from the replica, or
// for chunks from the store itself.
type mender struct{ store *Store }

func (m mender) Ready() bool { return m.store.copier.Has() || m.store.objects.HasChunks() }

func (m mender) Journal(ctx context.Context) error { return m.store.copier.MendJournal(ctx) }

func (m mender) Version(ctx context.Context, doc ledger.DocID) error {
	if !m.store.copier.Has() {
		return m.store.compact.Mend(ctx, doc, nil)
	}
	return m.store.compact.Mend(ctx, doc, m.store.objects.BringBack)
}

// Name restores the last version of a name. For a directory that is only the
// directory: what is in it is found missing in its turn.
func (m mender) Name(ctx context.Context, slot ledger.Slot) error {
	n := Name{m.store, slot}
	entry, versions := m.store.ledger.Entry(slot), n.Versions()
	switch {
	case len(versions) == 0 || versions[len(versions)-1].target != entry.Target:
		return errors.New("it is not attested under this name")
	case entry.Kind == evidence.KindDirectory:
		return Folder{m.store, entry.Dir}.restorePath(ctx)
	case entry.Kind == evidence.KindFile:
		if err := m.Version(ctx, entry.Doc); err != nil {
			return err
		}
	}
	_, err := versions[len(versions)-1].restore(ctx, n, true)
	return err
}
