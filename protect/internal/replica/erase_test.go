package replica_test

import (
	"net/http"
	"strings"
	"testing"

	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/drafts"
	"mopsfs/protect/internal/ledger"
	"mopsfs/protect/internal/remote/s3mock"
	"mopsfs/protect/internal/replica"
	parts "mopsfs/protect/internal/testparts"
)

// loseShipment copies the store, and then a secret. The store's journal loses the
// record of the first of the two shipments, and that is accepted.
func (p *pair) loseShipment() (secret ledger.DocID) {
	from := p.JournalSize()
	p.replicate()
	to := p.JournalSize()
	secret = p.Save("b", "secret")
	p.Save("b", "harmless")
	p.replicate()
	p.WipeJournal(from, to)
	parts.Must(p.t, p.Tree.Refresh(true))
	parts.Must(p.t, p.Tree.AcceptJournal("accepted"))
	parts.Must(p.t, p.Ledger.Accept())
	p.Attest()
	return secret
}

func TestVersionWhoseShipmentIsLostIsSentAgain(t *testing.T) {
	p := newPair(t)
	doc := p.Save("a", "precious")
	p.Purge("b", p.loseShipment())
	p.replicate()
	parts.Equal(t, "the file, and the secret", []bool{p.contains("precious"), p.contains("secret")}, []bool{true, false})
	parts.Equal(t, "the status", p.Copier.Copied(doc), "copied")
}

func TestPurgeSparesAnOnlyCopyWhoseShipmentIsLost(t *testing.T) {
	p := newPair(t)
	doc := p.versions("first")[0]
	p.limit(1)
	p.Purge("b", p.loseShipment())
	parts.Says(t, p.try(), "a version of a has left the store")
	parts.Contains(t, p.Copier.Copied(ledger.DocID{}), "not yet copied")
	clone, _ := p.clone()
	parts.Equal(t, "the version in a clone", clone.Version(doc), "first")
	parts.Must(t, clone.Copier.Sync(t.Context(), "", nil))
	parts.Equal(t, "the version, and the secret", []bool{p.contains("first"), p.contains("secret")}, []bool{true, false})
}

func TestPurgeSparesAPackThatIsListedAndNotGiven(t *testing.T) {
	for _, name := range []string{"AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"} {
		t.Setenv(name, "test")
	}
	service := s3mock.Start(t, s3mock.Habits{})
	p := &pair{parts.InMemory(t, faulty.Local), t, replica.Place{URL: "s3://bucket/prefix", Endpoint: service.URL}}
	docs := p.versions("first", "secret")
	p.limit(1)
	p.replicate()
	parts.Equal(t, "the place of the neighbour", p.where(docs[0]), drafts.Away)
	p.Purge("a", docs[1])
	p.Copier.Forget()
	service.SetFault(func(r *http.Request) (f s3mock.Fault) {
		if r.Method == http.MethodGet && strings.Contains(r.URL.Path, "/packs/") {
			f.Status = http.StatusNotFound
		}
		return f
	})
	parts.Says(t, p.try(), "can be read neither there nor in the store")
	service.SetFault(nil)
	p.replicate()
	parts.Equal(t, "the neighbour", p.Version(docs[0]), "first")
	parts.Equal(t, "erasures to do", p.backlog().Erasures, 0)
}
