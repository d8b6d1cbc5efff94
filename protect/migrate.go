package protect

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/check"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/renew"
	"mopsfs/protect/internal/rules"
	"mopsfs/protect/status"
)

// An Attester is one of the paper's kinds of attester.
type Attester = ledger.Attester

// The kinds of attester.
const (
	TSA    = rules.TSA    // "tsa", a timestamp authority
	Notary = rules.Notary // "notary", a notarial authority
	WVM    = rules.WVM    // "wvm", widely visible media: a witnessed log
)

// Services are the addresses of the attesters other than TSAs, for directories
// whose scheme asks for one. An empty one keeps what the store remembers.
// Credentials in them are kept in the home.
type Services struct {
	Notary     string // or tsa.LocalName for the home's own, as in a new store
	WitnessLog string
}

// A Scheme says how a directory, and those below it that have none of their
// own, make their evidence.
type Scheme struct {
	Folders  evidence.Structure // MDS or SLS
	Files    evidence.Structure // AS, MTS or NAW; empty for AS or MTS as files arrive
	Attester Attester
	// Closed means that the directory takes no more changes.
	Closed bool
	// Signatures asks that revocation data for the signers of signed documents be
	// gathered and attested, also for those that are there already.
	Signatures bool
}

// String returns the scheme as a history records it.
func (c Scheme) String() string { return rules.Scheme(c).String() }

// Scheme returns the scheme that holds in the folder.
func (f Folder) Scheme() Scheme { return Scheme(f.store.tree.Scheme(f.id)) }

// SetScheme gives a directory a scheme for what is saved from now on. The proofs
// that are there stay as they are; Migrate changes those.
func (n Name) SetScheme(ctx context.Context, scheme Scheme, services Services, o SyncOptions) (err error) {
	folder, ok := n.Folder()
	if !ok || folder.Removed() {
		return errors.New("it is not a directory")
	}
	if scheme.Closed || folder.Scheme().Closed {
		return errors.New("only a migration closes or opens a directory")
	}
	defer n.provisionally(ctx, services)(&err)
	if err := n.readyFor(ctx, rules.Scheme(scheme), services, o); err != nil {
		return err
	}
	b := n.store.batcher
	defer n.store.signers.Survey()
	return b.Exclusively(ctx, func() error {
		return b.NoteOne(ctx, rules.Scheme(scheme), folder.id, rules.Note(rules.CauseScheme, scheme.String()))
	})
}

// A Migration says what proofs are to become.
type Migration struct {
	To       evidence.Structure
	Attester Attester // empty keeps each proof's, or takes the notary for NAW
	Services
	SyncOptions
}

// Migrate carries proofs over to another structure or attester, keeping their
// dates. For a file that is each of its versions, and To is AS, MTS or NAW.
//
// For a directory it is all at and below it. MDS or SLS is how its history goes
// on. AS, MTS or NAW is what its files become, and closes it: it takes no more
// changes until it is migrated back. What cannot be carried over keeps the proof
// that it has, and is listed in the result.
func (n Name) Migrate(ctx context.Context, m Migration) (out Renewed, err error) {
	s := n.store
	s.renewer.Lock()
	defer s.renewer.Unlock()
	dir, isDir := s.tree.Folder(n.slot)
	sequence := m.To == evidence.MDS || m.To == evidence.SLS
	if m.To == evidence.NAW {
		m.Attester = cmp.Or(m.Attester, Notary)
	}
	scheme := s.tree.Scheme(cmp.Or(dir, n.slot.Dir))
	scheme.Attester = cmp.Or(m.Attester, scheme.Attester)
	switch {
	case !sequence && !slices.Contains([]evidence.Structure{evidence.AS, evidence.MTS, evidence.NAW}, m.To):
		return out, fmt.Errorf("%q is no structure: there are as, mts, mds, sls and naw", m.To)
	case sequence && !isDir:
		return out, fmt.Errorf("%s is for documents that are added over time, so a file cannot have it alone: migrate its directory, or move it into one that has it", m.To)
	case sequence:
		scheme.Folders, scheme.Files, scheme.Closed = m.To, "", false
	default:
		scheme.Files, scheme.Closed = m.To, isDir
	}
	defer n.provisionally(ctx, m.Services)(&err)
	err = n.readyFor(ctx, scheme, m.Services, m.SyncOptions)
	var docs []ledger.DocID
	if err == nil && isDir {
		docs, err = n.migrateFolders(ctx, dir, scheme, m.SyncOptions, (*renew.Result)(&out))
	}
	if err != nil {
		return out, err
	}
	for _, v := range n.Versions() {
		docs = append(docs, v.target.Doc)
	}
	err = s.renewer.Migrate(ctx, docs, scheme.Files, m.Attester, (*renew.Result)(&out))
	return out, err
}

// provisionally returns a function for the end of a task that may name a notary or
// a log. If the task failed before that one answered, it puts the former ones back.
func (n Name) provisionally(ctx context.Context, named Services) func(*error) {
	b := n.store.batcher
	former := n.store.ledger.Settings()
	return func(err *error) {
		if *err != nil && named != (Services{}) {
			// If this fails too, the first error says more.
			_ = b.Exclusively(context.WithoutCancel(ctx), func() error { return b.Revert(former) })
		}
	}
}

// readyFor checks that a scheme can be used, and attests what is pending.
func (n Name) readyFor(ctx context.Context, scheme rules.Scheme, services Services, o SyncOptions) error {
	s := n.store
	if err := cmp.Or(scheme.Check(), s.inOrder()); err != nil {
		return err
	}
	choice := attest.Choice{Notary: services.Notary, Log: services.WitnessLog}
	if err := s.batcher.Exclusively(ctx, func() error { return s.batcher.Configure(choice) }); err != nil {
		return err
	}
	if _, err := s.batcher.Client(scheme.Attester); err != nil {
		return err
	}
	// An attester that is down must not keep anyone from moving to another.
	_, err := n.attest(ctx, SyncOptions{Progress: o.Progress})
	if folder, ok := n.Folder(); ok && s.ledger.Head(folder.id).Length > 0 && !scheme.Closed && errors.Is(err, ErrPending) {
		return nil
	}
	return err
}

// migrateFolders gives the directory that has the name its scheme. One that is to
// be closed must first be all attested, and as attested.
func (n Name) migrateFolders(ctx context.Context, dir ledger.DirID, scheme rules.Scheme, o SyncOptions, out *renew.Result) ([]ledger.DocID, error) {
	s := n.store
	if !scheme.Closed {
		if n.slot.Name != "" && s.tree.Scheme(n.slot.Dir).Closed {
			return nil, errors.New("a directory above it is closed: migrate that one")
		}
		return s.renewer.MigrateFolders(ctx, dir, scheme, out)
	}
	s.tree.CloseFolder(dir)
	defer s.tree.LoadRules()
	if _, err := s.batcher.Attest(ctx, n.slot, attest.Options(o)); err != nil {
		return nil, err
	}
	err := n.Walk(ctx, Check{}, func(st status.Status) error {
		switch {
		case check.Violated(st.State):
			return fmt.Errorf("%w: it cannot be closed as it is: %s", ErrTampered, st.Line())
		case st.State == status.Open || st.State == evidence.Pending:
			return fmt.Errorf("%w: it cannot be closed yet: %s", ErrPending, st.Line())
		}
		return nil
	})
	if err != nil {
		return nil, err
	}
	return s.renewer.MigrateFolders(ctx, dir, scheme, out)
}
