package protect_test

import (
	"bytes"
	"crypto"
	"crypto/x509"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/protect"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/status"
)

var askingScheme = protect.Scheme{Folders: evidence.SLS, Attester: protect.TSA, Signatures: true}

// withContract returns a store that has gathered for the signed file "in/a".
func withContract(t *testing.T) (*plainStore, *parts.Authority) {
	s := newPlainStore(t)
	authority := parts.NewAuthority(t, s.home)
	file, err := parts.SignedFile(authority.Person("Ada"), "We agree.", s.home.Now())
	parts.Must(t, err)
	parts.Trust(t, s.home.Home, authority.Home)
	s.put("in/a", file)
	s.sync()
	parts.Must(t, s.name("in").SetScheme(t.Context(), askingScheme, protect.Services{}, protect.SyncOptions{}))
	parts.Must(t, s.Outside().GatherSigners(t.Context()))
	authority.Down.Store(true)
	return s, authority
}

func (s *plainStore) expectGood(at string) status.Status {
	s.Helper()
	st, err := s.name(at).Status(s.Context(), protect.Check{})
	parts.Must(s, err)
	if len(st.Signatures) != 1 || !st.Signatures[0].Good || st.Signatures[0].Archived.Year() != 2020 {
		s.Errorf("got %s", st.Text())
	}
	return st
}

// gatheredFiles returns the files below a directory that hold gathered data.
func gatheredFiles(t *testing.T, dir string) (paths []string) {
	t.Helper()
	parts.Must(t, filepath.WalkDir(dir, func(at string, e fs.DirEntry, err error) error {
		if err != nil || !e.Type().IsRegular() || strings.Contains(at, "/index/") {
			return err
		}
		b, err := os.ReadFile(at)
		if bytes.Contains(b, []byte("mopsfs signers")) {
			paths = append(paths, at)
		}
		return err
	}))
	return paths
}

func TestGatheredDataIsCopiedMendedAndPurged(t *testing.T) {
	s, _ := withContract(t)
	ctx, replica := t.Context(), protect.Replica{URL: t.TempDir()}
	parts.Must(t, s.SetReplica(ctx, replica, false))
	parts.Must(t, s.Replicas().Sync(ctx, "", nil))

	clone := &plainStore{T: t, home: s.home, dir: t.TempDir()}
	failed, err := protect.Clone(ctx, replica, clone.dir, protect.Options{Home: s.home.Home}, nil)
	parts.Must(t, err)
	parts.Equal(t, "what the clone lacks", len(failed), 0)
	clone.reopen(protect.Options{})
	clone.expectGood("in/a")
	parts.Must(t, clone.Close())

	parts.Must(t, os.WriteFile(gatheredFiles(t, s.dir)[0], []byte("rot"), 0o600))
	st, err := s.name("in/a").Status(ctx, protect.Check{})
	parts.Must(t, err)
	parts.Equal(t, "the bytes, and the signature", []any{st.State, st.Signatures[0].Good}, []any{evidence.Protected, false})
	parts.Contains(t, st.SignaturesNote, "fsck --repair")
	_, err = s.Audit(ctx, nil, func(st status.Status) error { return errors.New(st.Line()) })
	parts.Says(t, err, "tampered: in/a: the signers' data")
	_, err = s.Repair(ctx, func(string) {})
	parts.Must(t, err)
	s.expectGood("in/a")

	parts.Equal(t, "copies in the replica", len(gatheredFiles(t, replica.URL)), 1)
	_, err = s.name("in/a").Purge(ctx, protect.SyncOptions{})
	parts.Must(t, errors.Join(err, s.Replicas().Sync(ctx, "", nil)))
	parts.Equal(t, "what a purge leaves", append(gatheredFiles(t, s.dir), gatheredFiles(t, replica.URL)...), nil)
	sum, err := s.Audit(ctx, nil, func(st status.Status) error { return errors.New(st.Line()) })
	parts.Must(t, err)
	parts.Equal(t, "the audit's notes", len(sum.Notes), 0)
}

func TestGatheredDataSurvivesMigrationAndImport(t *testing.T) {
	s, authority := withContract(t)
	ctx := t.Context()
	_, err := s.Renew(ctx, protect.Renewal{Hash: crypto.SHA512})
	parts.Must(t, err)
	for _, to := range []evidence.Structure{evidence.NAW, evidence.SLS} {
		s.pass(time.Hour)
		_, err = s.Top().Migrate(ctx, protect.Migration{To: to})
		parts.Must(t, err)
		st := s.expectGood("in/a")
		page, err := s.Report(st, protect.Read, s.name("in/a").Record)
		parts.Must(t, err)
		parts.Contains(t, string(page), "good when it was archived")
	}
	folder, _ := s.name("in").Folder()
	parts.Equal(t, "it still asks", folder.Scheme().Signatures, true)

	sent, err := s.Export(s.name("in/a"))
	parts.Must(t, err)
	defer func() { _ = sent.Close() }()
	heir := &plainStore{T: t, home: parts.NewHome(t), dir: t.TempDir()}
	heir.pass(1000 * parts.Day) // Ada's certificate has ended
	heir.reopen(protect.Options{})
	defer func() { _ = heir.Close() }()
	parts.Trust(t, heir.home.Home, s.home.Home)
	parts.Trust(t, heir.home.Home, authority.Home)
	top, _ := heir.Top().Folder()
	_, err = top.ImportBundle(ctx, sent, sent.Size(), protect.SyncOptions{})
	parts.Must(t, err)
	for range 6 {
		heir.pass(3 * 365 * parts.Day)
		_, err = heir.Renew(ctx, protect.Renewal{})
		parts.Must(t, err)
	}
	heir.expectGood("a")
}

func TestARecipientWorksTheVerdictOutAgain(t *testing.T) {
	s, authority := withContract(t)
	sent, err := s.Export(s.name("in"))
	parts.Must(t, err)
	defer func() { _ = sent.Close() }()
	zip, err := io.ReadAll(io.NewSectionReader(sent, 0, sent.Size()))
	parts.Must(t, err)
	received, err := bundle.Open(bytes.NewReader(zip), sent.Size())
	ours, ourErr := s.home.Roots()
	theirs, theirErr := authority.Roots()
	parts.Must(t, errors.Join(err, ourErr, theirErr))
	for name, c := range map[string]struct {
		roots, time []*x509.Certificate
		good        bool
	}{
		"with both roots":              {append(theirs, ours...), nil, true},
		"without the signer's":         {ours, nil, false},
		"with that one for time alone": {ours, theirs, false},
	} {
		items, err := received.Verify(evidence.NewVerifier(evidence.Trust{Roots: c.roots, Time: c.time, Simulation: true}), s.home.Now())
		parts.Must(t, err)
		verdicts, err := items[1].ArchivedSignatures(t.Context(), nil, s.home.Now())
		parts.Must(t, err)
		parts.Equal(t, name, verdicts[0].Good, c.good)
	}
}

// gatheringFor saves a signed file in a directory that asks. Its signer is the home's own.
func gatheringFor(path string) step {
	return step{name: "sign " + path, sets: map[string]label{path: garbled}, do: inParent(path, func(p *process, dir *protect.Node, name string) error {
		signer, err := p.home.Signer(crypto.SHA256)
		if err != nil {
			return err
		}
		file, err := parts.SignedFile(signer, "We agree.", p.home.Now())
		if err != nil {
			return err
		}
		f, _, err := dir.Create(name, os.O_WRONLY, 0o644, nil)
		if err != nil {
			return err
		}
		_, err = f.WriteAt([]byte(file), 0)
		return errors.Join(err, f.Close(), dir.Folder().Name().SetScheme(p.ctx, askingScheme, protect.Services{}, protect.SyncOptions{}))
	})}
}

// gathering must leave the data whole, or the audit that follows each fault misses it.
var gathering = step{name: "gather", do: func(p *process) error { return p.store.Outside().GatherSigners(p.ctx) }}
