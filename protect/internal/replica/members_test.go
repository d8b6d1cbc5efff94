package replica_test

import (
	"os"
	"path/filepath"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/replica"
	parts "mopsfs/protect/internal/testparts"
)

// unplug takes the replica away, until the function that it returns is called.
func (p *pair) unplug() (plug func()) {
	parts.Must(p.t, os.Rename(p.place.URL, p.place.URL+".away"))
	p.Copier.Forget()
	return func() { parts.Must(p.t, os.Rename(p.place.URL+".away", p.place.URL)) }
}

func TestOneReplicaDoesNotHoldUpAnother(t *testing.T) {
	p := newPair(t)
	q := p.another("offsite")
	plug := p.unplug()
	doc := p.Save("a", "text")
	parts.Says(t, p.try(), "the replica default")
	p.Reopen()
	parts.Equal(t, "what the other lacks", q.backlog().Documents, 0)
	status := p.Copier.Copied(doc)
	if !strings.HasPrefix(status, "not yet copied (default): ") || !strings.HasSuffix(status, "; it is in offsite") {
		t.Errorf("the status is %q", status)
	}
	plug()
	p.replicate()
	parts.Equal(t, "the status", p.Copier.Copied(ledger.DocID{}), "copied")

	clone := q.wantInClone(map[ledger.DocID]string{doc: "text"})
	kept, err := clone.Copier.Backlogs("")
	parts.Must(t, err)
	parts.Equal(t, "the clone's replicas", []string{kept[0].Name, kept[1].Name}, []string{"offsite", "default"})
	parts.Must(t, clone.Copier.Sync(t.Context(), "", nil))
}

func TestMoveToAnUnfinishedCopyLosesNothing(t *testing.T) {
	p := newPair(t)
	doc := p.versions("first")[0]
	p.limit(1)
	p.replicate()
	q := &pair{p.Store, t, replica.Place{URL: filepath.Join(t.TempDir(), "copy"), Limit: 1}}
	parts.Must(t, os.CopyFS(q.place.URL, os.DirFS(p.place.URL)))
	parts.Must(t, os.Remove(q.holding("first")[0]))
	q.limit(1)
	parts.Contains(t, q.Copier.Copied(doc), "not confirmed")
	parts.Must(t, os.RemoveAll(p.place.URL))
	q.replicate()
	q.wantInClone(map[ledger.DocID]string{doc: "first"})
}

func TestAddingAgainConfirmsNothing(t *testing.T) {
	p := newPair(t)
	doc := p.Save("a", "text")
	p.replicate()
	plug := p.unplug()
	p.verify(false)
	plug()
	p.limit(0)
	parts.Contains(t, p.Copier.Copied(doc), "not confirmed")
	p.replicate()
	parts.Equal(t, "the status", p.Copier.Copied(doc), "copied")
}

func TestNamesOfReplicas(t *testing.T) {
	p := newPair(t)
	q := p.another("offsite")
	parts.Says(t, set(t, p.Store, replica.Place{URL: t.TempDir(), Name: "../x"}), "a replica's name")
	parts.Says(t, set(t, p.Store, replica.Place{URL: q.place.URL, Name: "third"}), "the replica offsite already")
	parts.Says(t, p.Copier.Sync(t.Context(), "other", nil), "only default, offsite")
	parts.Says(t, p.Copier.Remove(t.Context(), "", false), "--name")
	name, err := p.Copier.Set(t.Context(), replica.Place{URL: q.place.URL, Limit: 7}, false)
	parts.Must(t, err)
	parts.Equal(t, "the name of a known place", name, "offsite")
	parts.Must(t, p.Copier.Remove(t.Context(), replica.DefaultName, false))
	p.Reopen()
	left, err := p.Copier.Backlogs("")
	parts.Must(t, err)
	if len(left) != 1 || left[0].Name != "offsite" || left[0].Limit != 7 {
		t.Errorf("what is left: %+v", left)
	}
}

func TestPurgeReachesEveryReplicaAndEveryOldCopy(t *testing.T) {
	p := newPair(t)
	q := p.another("offsite")
	p.Write("neighbour", "stays")
	secret := p.Save("a", "a secret, and its end")
	p.Save("a", "harmless")
	p.replicate()
	q.damage("its end") // so that it is sent again, and its first copy is no longer in the index
	q.verify(true)
	p.replicate()
	p.Purge("a", secret)
	plug := p.unplug()
	parts.Says(t, p.try(), "the replica default")
	parts.Equal(t, "the secret is in the one that answers", q.contains("a secret"), false)
	plug()
	parts.Equal(t, "erasures to do", p.backlog().Erasures, 1)
	p.replicate()
	parts.Equal(t, "the secret is in the other", p.contains("a secret"), false)
	p.wantSound()
	q.wantSound()
}

func TestPurgeKeepsWhatIsLeftOfADamagedNeighbour(t *testing.T) {
	p := newPair(t)
	p.Write("neighbour", "half is rotten")
	secret := p.Save("a", "secret")
	p.Save("a", "harmless")
	p.replicate()
	p.damage("rotten")
	p.RemoveBehind("neighbour")
	p.Purge("a", secret)
	parts.Says(t, p.try(), "a version of neighbour")
	parts.Equal(t, "the secret, and the remnant", []bool{p.contains("secret"), p.contains("half is ROTTEN")}, []bool{false, true})
}

func TestVersionLeavesOnlyWhenAllHaveIt(t *testing.T) {
	p := newPair(t)
	q := p.another("offsite")
	doc := p.versions("first")[0]
	p.limit(1)
	plug := q.unplug()
	parts.Says(t, p.try(), "the replica offsite")
	parts.Equal(t, "its place", p.where(doc), drafts.Kept)
	plug()
	p.replicate()
	parts.Equal(t, "its place", p.where(doc), drafts.Away)

	p.damage("first")
	p.Copier.Forget()
	p.ExpectProblems() // the other replica gives it
	parts.Equal(t, "damage", p.verify(true).Damaged, 1)
	p.replicate()
	p.wantSound()

	parts.Must(t, p.Copier.Remove(t.Context(), "offsite", false))
	parts.Equal(t, "its place, while the replica with the limit has it", p.where(doc), drafts.Away)
	p.another("third")
	p.replicate()
	p.unplug()
	parts.Must(t, p.Copier.Remove(t.Context(), replica.DefaultName, false))
	parts.Equal(t, "its place, without that", p.where(doc), drafts.Kept)
}

func TestVersionStaysWhileAReplicaThatHadItIsGone(t *testing.T) {
	p := newPair(t)
	q := p.another("offsite")
	doc := p.versions("first")[0]
	p.replicate()
	q.unplug()
	parts.Says(t, p.try(), "the replica offsite")
	p.limit(1)
	parts.Says(t, p.try(), "the replica offsite")
	parts.Equal(t, "its place", p.where(doc), drafts.Kept)
}

func TestDrillHarmsNeitherStoreNorReplica(t *testing.T) {
	t.Parallel()
	p := realPair(t, false)
	old := p.versions("first")[0]
	p.replicate()
	before := len(p.files())
	p.place.Limit = 1
	drill := p.wantInClone(nil)
	drill.Save("test", "only here")
	parts.Equal(t, "a version that it has left in the replica", drill.Version(old), "first")
	parts.Is(t, drill.Copier.Sync(t.Context(), "", nil), replica.ErrNoReplica)
	parts.Says(t, set(t, drill, p.place), "restore drill")
	drill.Reopen()
	parts.Contains(t, drill.Expect("test", evidence.Protected).Replica, "restore drill")
	parts.Equal(t, "objects in the replica", len(p.files()), before)

	p.Reopen()
	p.ExpectProblems()
	p.Save("next", "text")
	p.place.Limit = 0
	_, failed := p.clone()
	parts.Contains(t, strings.Join(failed, "\n"), "the replica is behind")
	p.replicate()

	// Put in the original's place, it is no way to roll that back unseen.
	p.Close()
	drill.Close()
	parts.Must(t, os.Rename(p.Path, filepath.Join(t.TempDir(), "lost")))
	parts.Must(t, os.Rename(drill.Path, p.Path))
	p.Open()
	parts.Contains(t, p.Ledger.Findings().Whole, "rolled back")
	p.Close()

	parts.Must(t, os.RemoveAll(p.Path))
	restored := p.wantInClone(nil)
	restored.Save("later", "text")
	parts.Must(t, restored.Copier.Sync(t.Context(), "", nil))
	parts.Equal(t, "a real restore", restored.Expect("later", evidence.Protected).Replica, "copied")
}
