package replica_test

import (
	"bytes"
	"context"
	"errors"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/attest"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/replica"
	parts "mopsfs/protect/internal/testparts"
)

// A pair is a store and its replica, which is a real directory.
type pair struct {
	*parts.Store
	t     *testing.T
	place replica.Place
}

func newPair(t *testing.T) *pair {
	t.Parallel()
	p := &pair{parts.InMemory(t, faulty.Local), t, replica.Place{URL: filepath.Join(t.TempDir(), "replica")}}
	p.limit(0)
	return p
}

func (p *pair) limit(bytes int64) {
	p.t.Helper()
	p.place.Limit = bytes
	parts.Must(p.t, set(p.t, p.Store, p.place))
}

func set(t *testing.T, s *parts.Store, place replica.Place) error {
	_, err := s.Copier.Set(t.Context(), place, false)
	return err
}

func (p *pair) try() error { return p.Copier.Sync(p.t.Context(), "", nil) }

func (p *pair) replicate() {
	p.t.Helper()
	parts.Must(p.t, p.try())
}

func (p *pair) backlog() replica.Backlog {
	p.t.Helper()
	all, err := p.Copier.Backlogs(p.place.Name)
	parts.Must(p.t, err)
	return all[0]
}

func (p *pair) where(doc ledger.DocID) drafts.Where {
	p.t.Helper()
	at, err := p.Tree.Locate(doc)
	parts.Must(p.t, err)
	return at.Where
}

// objects returns the paths of the replica's files in a folder.
func (p *pair) objects(folder string) []string {
	paths, err := filepath.Glob(filepath.Join(p.place.URL, folder, "*"))
	parts.Must(p.t, err)
	return paths
}

// holding returns the packs that have a text in them.
func (p *pair) holding(text string) (paths []string) {
	for _, path := range p.objects("packs") {
		data, err := os.ReadFile(path)
		parts.Must(p.t, err)
		if bytes.Contains(data, []byte(text)) {
			paths = append(paths, path)
		}
	}
	return paths
}

// damage changes a text wherever the replica has it.
func (p *pair) damage(text string) {
	for _, path := range p.holding(text) {
		data, err := os.ReadFile(path)
		parts.Must(p.t, errors.Join(err, os.Chmod(path, 0o600)))
		parts.Must(p.t, os.WriteFile(path, bytes.ReplaceAll(data, []byte(text), []byte(strings.ToUpper(text))), 0o600))
	}
}

func (p *pair) clone() (*parts.Store, []string) {
	p.t.Helper()
	path := filepath.Join(p.t.TempDir(), "clone")
	var source replica.Source
	for range 2 { // a clone that has failed can be begun again
		var err error
		source, err = replica.BeginClone(p.t.Context(), p.Home.Home, p.place, path, false)
		parts.Must(p.t, err)
	}
	clone := parts.At(p.t, p.Home, path)
	failed, err := clone.Copier.Clone(p.t.Context(), source, clone.Checker, func(int) {})
	parts.Must(p.t, err)
	clone.Reopen()
	return clone, failed
}

func TestBacklogAndStatusFollowTheCopying(t *testing.T) {
	p := newPair(t)
	p.Save("a", "one")
	p.Save("a", "two")
	if b := p.backlog(); b.Documents != 2 || b.JournalBytes != int64(p.JournalSize()) {
		t.Errorf("the backlog is %+v, want two versions and the whole journal", b)
	}
	parts.Equal(t, "the status", p.Expect("a", evidence.Protected).Replica, "not yet copied")
	done := 0
	parts.Must(t, p.Copier.Sync(t.Context(), "", func(n int) { done = n }))
	parts.Equal(t, "progress", done, 2)
	p.Reopen()
	place := replica.Place{URL: p.place.URL, Name: replica.DefaultName}
	parts.Equal(t, "the backlog", p.backlog(), replica.Backlog{Place: place, Lock: remote.LockNone, Checked: parts.Start})
	for _, name := range []string{".", "a"} {
		parts.Equal(t, "the status", p.Expect(name, evidence.Protected).Replica, "copied")
	}
	p.replicate()
	parts.Equal(t, "packs", len(p.objects("packs")), 1)
	parts.Equal(t, "stretches of the journal", len(p.objects("journal")), 1)
}

func TestOutageLeavesTheCopyPending(t *testing.T) {
	p := newPair(t)
	doc := p.Save("a", "text")
	parts.Must(t, os.Rename(p.place.URL, p.place.URL+".away"))
	parts.Is(t, p.try(), attest.ErrPending)
	if b := p.backlog(); b.Documents != 1 || !b.Since.Equal(parts.Start) || b.Err == nil {
		t.Errorf("the backlog is %+v, want one version, a time and a reason", b)
	}
	parts.Must(t, os.Mkdir(p.place.URL, 0o700)) // a mount point without its disk
	parts.Says(t, p.try(), "it is gone")
	parts.Contains(t, p.Copier.Copied(doc), "not yet copied: it is gone")

	parts.Must(t, errors.Join(os.Remove(p.place.URL), os.Rename(p.place.URL+".away", p.place.URL)))
	p.Background(func(ctx context.Context) { p.Copier.Run(ctx, 0) })
	parts.Await(t, "it is copied", func() bool { return p.Copier.Copied(doc) == "copied" })
}

func TestUnfitPlacesAreRefused(t *testing.T) {
	p, other := newPair(t), parts.InMemory(t, faulty.Local)
	add := func(path string) error { return set(t, other, replica.Place{URL: path}) }
	parts.Is(t, add(p.place.URL), replica.ErrOtherWriter)
	parts.Says(t, add(other.Path+"/inner"), "inside its store")
	parts.Says(t, add("relative"), "path of a directory")
	for name, want := range map[string]string{"identity": "not a mopsfs replica's", "packs/theirs": "is no replica"} {
		dir := t.TempDir()
		parts.Must(t, errors.Join(os.Mkdir(filepath.Join(dir, "packs"), 0o700), os.WriteFile(filepath.Join(dir, name), []byte("text"), 0o600)))
		parts.Says(t, add(dir), want)
	}
	parts.Equal(t, "it has a replica", other.Copier.Has(), false)
	parts.Is(t, other.Copier.Sync(t.Context(), "", nil), replica.ErrNoReplica)
	_, err := other.Copier.Backlogs("")
	parts.Is(t, err, replica.ErrNoReplica)

	p.Use = disk.Reading
	p.Reopen()
	parts.Is(t, p.try(), disk.ErrReadOnly)
	parts.Is(t, set(t, p.Store, p.place), disk.ErrReadOnly)
}

func TestTamperedVersionIsPassedOverAndListed(t *testing.T) {
	p := newPair(t)
	p.Write("bad", "attested")
	p.Save("good", "fine")
	p.WriteBehind("bad", "ATTESTED")
	p.replicate()
	parts.Equal(t, "skipped", p.backlog().Skipped, []string{"bad"})
	parts.Equal(t, "packs with the changed bytes", p.holding("ATTESTED"), nil)
	parts.Equal(t, "the other file", p.Copier.Copied(p.Doc("good")), "copied")
	parts.Equal(t, "the store", p.Copier.Copied(ledger.DocID{}), "not yet copied")

	p.WriteBehind("bad", "attested")
	p.Save("news", "text")
	parts.Must(t, p.Copier.CatchUp(t.Context()))
	parts.Equal(t, "skipped, unasked", p.backlog().Skipped, []string{"bad"})
	p.replicate()
	parts.Equal(t, "the store", p.Copier.Copied(ledger.DocID{}), "copied")
}

func TestDamagedJournalIsMendedAndNotCopied(t *testing.T) {
	p := newPair(t)
	p.Save("a", "one")
	from := p.JournalSize()
	p.Save("b", "two")
	to := p.JournalSize()
	p.replicate()
	p.Save("c", "three")
	p.WipeJournal(from, to)
	parts.Says(t, p.try(), "nothing is copied until")
	parts.Equal(t, "packs with the new file", p.holding("three"), nil)
	parts.Must(t, p.Copier.MendJournal(t.Context()))
	p.ExpectProblems()
	p.replicate()
}

func TestSecondWriterIsRefused(t *testing.T) {
	p := newPair(t)
	p.Save("a", "text")
	p.replicate()
	clone, _ := p.clone()
	clone.Save("theirs", "text")
	parts.Must(t, clone.Copier.Sync(t.Context(), "", nil))
	p.Save("ours", "other")
	parts.Is(t, p.try(), replica.ErrOtherWriter)
	parts.Must(t, p.Copier.Doubt())
	parts.Is(t, p.try(), replica.ErrOtherWriter)
}

func TestCloneHasEveryVersionAndDate(t *testing.T) {
	p := newPair(t)
	large := strings.Repeat("x", 8<<20+1) // more than a pack takes
	p.Mkdir("d")
	p.Symlink("link", "d/a")
	p.Write("empty", "")
	p.Write("large", large)
	old := p.Save("d/a", "one")
	p.Save("d/a", "two")
	p.replicate()
	p.Home.SetClock(parts.Start.Add(parts.Day))
	clone, failed := p.clone()
	parts.Equal(t, "failed", failed, nil)
	clone.ExpectProblems()
	parts.Equal(t, "since", clone.Expect("d/a", evidence.Protected).Since.UTC(), parts.Start)
	parts.Equal(t, "the file", clone.Read("d/a"), "two")
	parts.Equal(t, "its old version", clone.Version(old), "one")
	parts.Equal(t, "the large file", clone.Read("large") == large, true)
	parts.Equal(t, "it has the replica", clone.Copier.Has(), true)
	for name, want := range map[string]fs.FileMode{"d": 0o755, "d/a": 0o644} {
		info, err := os.Stat(filepath.Join(clone.Path, name))
		parts.Must(t, err)
		parts.Equal(t, "the mode of "+name, info.Mode().Perm(), want)
	}

	_, err := replica.BeginClone(t.Context(), p.Home.Home, p.place, clone.Path, false)
	parts.Says(t, err, "is not empty")
	_, err = replica.BeginClone(t.Context(), p.Home.Home, replica.Place{URL: t.TempDir()}, t.TempDir(), false)
	parts.Says(t, err, "no mopsfs replica")
}

func TestCloneTakesOnlyWhatMatches(t *testing.T) {
	p := newPair(t)
	p.Save("lost", "first")
	p.replicate()
	p.Save("damaged", "second")
	old := p.Save("good", "third")
	p.Save("good", "fourth")
	p.replicate()
	parts.Must(t, os.Remove(p.holding("first")[0]))
	p.damage("second")
	p.place.Limit = 1
	clone, failed := p.clone()
	if len(failed) != 2 || !strings.HasPrefix(failed[0], "lost: ") || !strings.HasPrefix(failed[1], "damaged: ") {
		t.Errorf("failed: %q", failed)
	}
	clone.ExpectProblems("missing: damaged", "missing: lost")
	parts.Equal(t, "an old version is fetched despite the limit", clone.Has(parts.ObjectPath(old)), false)
}

func TestPurgeErasesFromTheReplica(t *testing.T) {
	p := newPair(t)
	p.Write("neighbour", "stays")
	secret := p.Save("a", "secret")
	p.Save("a", "harmless")
	p.replicate()
	parts.Must(t, os.WriteFile(filepath.Join(p.place.URL, "packs", ".partial-X"), []byte("secret"), 0o600))
	p.Purge("a", secret)
	parts.Equal(t, "erasures to do", p.backlog().Erasures, 1)
	p.WriteBehind("neighbour", "STAYS") // so its copy has to come from the old pack
	p.replicate()
	parts.Equal(t, "packs with the secret", p.holding("secret"), nil)
	parts.Equal(t, "erasures to do", p.backlog().Erasures, 0)
	clone, failed := p.clone()
	parts.Equal(t, "failed", failed, nil)
	parts.Equal(t, "the neighbour", clone.Read("neighbour"), "stays")
	clone.ExpectProblems()
}

// versions saves old versions of five bytes each, and a last one that stays live.
func (p *pair) versions(texts ...string) (docs []ledger.DocID) {
	for _, text := range texts {
		docs = append(docs, p.Save("a", text))
	}
	p.Save("a", "current")
	return docs
}

func TestOldestVersionsLeaveAndReturn(t *testing.T) {
	p := newPair(t)
	docs := p.versions("first", "other", "third")
	p.limit(5)
	p.replicate()
	for i, want := range []drafts.Where{drafts.Away, drafts.Away, drafts.Kept} {
		parts.Equal(t, "the place of a version", p.where(docs[i]), want)
	}
	p.ExpectProblems()
	parts.Equal(t, "after an audit", p.where(docs[0]), drafts.Away)
	r, err := p.Tree.OpenVersion(t.Context(), docs[0])
	parts.Must(t, err)
	parts.Must(t, r.Close())
	parts.Equal(t, "after it was opened", p.where(docs[0]), drafts.Kept)

	parts.Must(t, p.Copier.Remove(t.Context(), "", false))
	p.Reopen()
	parts.Equal(t, "it has a replica", p.Copier.Has(), false)
	parts.Equal(t, "the version that was away", p.Version(docs[1]), "other")
}

func TestVersionStaysWhileItsCopyIsDamaged(t *testing.T) {
	p := newPair(t)
	docs := p.versions("first", "other", "third", "later")
	p.limit(10)
	p.replicate() // which reads the pack for the first two
	p.damage("third")
	p.damage("later")
	p.Save("a", "newer")
	parts.Must(t, p.Copier.CatchUp(t.Context())) // which has no spot check to find the damage first
	parts.Equal(t, "the place of the damaged one", p.where(docs[2]), drafts.Kept)
	p.replicate()
	parts.Equal(t, "its place once it was sent again", p.where(docs[2]), drafts.Away)
	p.Copier.Forget()
	p.ExpectProblems()
}

func TestDeadReplicaIsLeftOnlyByAbandoningIt(t *testing.T) {
	p := newPair(t)
	doc := p.versions("first")[0]
	p.limit(1)
	p.replicate()
	parts.Must(t, os.Rename(p.place.URL, p.place.URL+".away"))
	p.Copier.Forget()
	parts.Says(t, p.Copier.Remove(t.Context(), "", false), "--abandon")
	parts.Says(t, set(t, p.Store, replica.Place{URL: t.TempDir()}), "--abandon")
	parts.Must(t, p.Copier.Remove(t.Context(), "", true))
	p.ExpectProblems("untrusted: a")

	p.place.URL += ".away"
	p.limit(1)
	parts.Equal(t, "the version, once it is added again", p.Version(doc), "first")
	ctx, cancel := context.WithCancel(t.Context())
	cancel()
	if p.Copier.Remove(ctx, "", true) == nil {
		t.Error("an interruption has abandoned a version")
	}
}

func TestCloneBeginsAgainAfterACrash(t *testing.T) {
	p := newPair(t)
	path := t.TempDir()
	parts.Must(t, os.Mkdir(filepath.Join(path, ".mops"), 0o700))
	parts.Must(t, os.WriteFile(filepath.Join(path, ".mops", replica.CloningFile+".half"), nil, 0o600))
	_, err := replica.BeginClone(t.Context(), p.Home.Home, p.place, path, false)
	parts.Must(t, err)

	parts.Must(t, os.Remove(filepath.Join(path, ".mops", replica.CloningFile)))
	_, err = replica.BeginClone(t.Context(), p.Home.Home, p.place, path, false)
	parts.Says(t, err, "is not empty") // it has a journal, and no mark
}
