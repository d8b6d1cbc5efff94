package objects

import (
	"context"
	"crypto"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"slices"
	"strings"
	"testing"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/ledger"
	"mopsfs/tsa"
)

// keys signs and attests for all tests.
var keys *ca.Home

func TestMain(m *testing.M) {
	dir := must(os.MkdirTemp("", "keys"))
	keys = must(ca.OpenHome(dir, ca.Options{Now: time.Now}))
	m.Run()
	_ = os.RemoveAll(dir) // it is temporary
}

// must is for the steps that only set a test up.
func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t *testing.T, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// A fixture is a store in memory. It is its own Remote.
type fixture struct {
	*Objects
	t      *testing.T
	disk   *faulty.Disk
	copies map[ledger.DocID]string
}

func newFixture(t *testing.T, kind faulty.Kind) *fixture {
	f := &fixture{t: t, disk: faulty.New(kind, "/store", "/home"), copies: map[ledger.DocID]string{}}
	f.open()
	check(t, f.Recover(nil))
	return f
}

func (f *fixture) open() {
	store := must(disk.OpenStore(f.disk.Open, "/store", disk.Writing))
	l := must(ledger.Open(ledger.Options{Store: store, Home: "/home", Warn: func(err error) { f.t.Error(err) }, Written: func() {}}))
	f.t.Cleanup(func() { _ = l.Close() }) // its power may have been cut
	f.Objects = New(store, l)
	f.SetRemote(f)
}

// powerCut loses all that was not synced, and starts again.
func (f *fixture) powerCut() {
	f.disk.PowerCut(faulty.KeepNothing)
	f.open()
	check(f.t, f.Recover(nil))
}

func (f *fixture) Content(_ context.Context, doc ledger.DocID) evidence.Content {
	return evidence.Bytes([]byte(f.copies[doc]))
}

func (f *fixture) Copy(doc ledger.DocID) (ledger.Copy, bool) {
	return ledger.Copy{Doc: doc, Mode: 0o600}, true
}

func (f *fixture) commit(add func(*ledger.Batch, evidence.Signer)) {
	b := f.ledger.NewBatch(crypto.SHA256, "tsa")
	add(b, must(keys.Signer(crypto.SHA256)))
	check(f.t, b.Commit(must(tsa.Local(keys).Attest(f.t.Context(), crypto.SHA256, b.Root()))))
}

// attest makes a document of a text.
func (f *fixture) attest(text string) (id ledger.DocID) {
	f.commit(func(b *ledger.Batch, signer evidence.Signer) {
		sum := sha256.Sum256([]byte(text))
		record := evidence.Record{Signature: must(signer.Sign(b.Hash(), sum[:], time.Now())), Chains: []evidence.Chain{{Hash: b.Hash(), Digest: sum[:]}}}
		leaf := must(record.Leaf(0))
		b.AddDocument(&ledger.Signed{Leaf: leaf, Hash: b.Hash(), Digest: sum[:], Size: int64(len(text)), Signature: record.Signature, Signer: signer.Chain}, evidence.AS)
		id = ledger.DocOf(leaf)
	})
	return id
}

// purge notes in the history that a document is purged.
func (f *fixture) purge(doc ledger.DocID) {
	f.commit(func(b *ledger.Batch, signer evidence.Signer) {
		folder := f.ledger.Sequence(f.ledger.Root())
		note := evidence.Change{Op: evidence.Noted, Name: "a", Cause: ledger.CausePurged, Ref: doc[:]}
		folder.Elements = []*evidence.Element{{Structure: evidence.SLS, Hash: b.Hash(), Changes: []evidence.Change{note}}}
		b.AddElement(folder, must(folder.Seal(&signer, time.Now())), signer.Chain)
	})
}

// live writes a file in the store's top, and opens it.
func (f *fixture) live(name, text string) disk.File {
	check(f.t, disk.WriteFile(f.store.Top, name, []byte(text)))
	return must(disk.OpenToRead(f.store.Top, name))
}

// stage takes a copy of a text into staging, as a document.
func (f *fixture) stage(doc ledger.DocID, text string) Staged {
	name := must(f.StageCopy(f.live("source", text), int64(len(text))))
	return must(f.Keep([]Source{{Staged: Staged{Doc: doc, Size: int64(len(text))}, Copy: name}}))[0]
}

// settle stages a text as a document, and moves it on by its verdict.
func (f *fixture) settle(doc ledger.DocID, text string) Verdict {
	k := f.stage(doc, text)
	verdict := must(f.Judge(context.Background(), k))
	check(f.t, f.Dispose([]Staged{k}, []Verdict{verdict}))
	return verdict
}

// version returns the bytes that are kept for a document, or "none".
func (f *fixture) version(doc ledger.DocID) string {
	file, err := f.Open(doc, disk.OpenToRead)
	if errors.Is(err, ErrNoBytes) {
		return "none"
	}
	check(f.t, err)
	defer disk.Drop(file)
	return string(must(io.ReadAll(disk.Reader(file))))
}

// holds fails the test unless the files below a directory have just these texts, in any order.
func (f *fixture) holds(dir string, want ...string) {
	f.t.Helper()
	var got []string
	check(f.t, disk.Walk(f.dir, dir, func(at string, _ disk.Entry) error {
		got = append(got, string(must(disk.ReadFile(f.dir, at))))
		return nil
	}))
	slices.Sort(got)
	if !slices.Equal(got, slices.Sorted(slices.Values(want))) {
		f.t.Errorf("%s holds %q, want %q", dir, got, want)
	}
}

// fail gives a fault to each call of a method below a path.
func (f *fixture) fail(path, method string, fault faulty.Fault) {
	f.disk.Decide(func(c faulty.Call) faulty.Fault {
		if c.Method == method && strings.Contains(c.Path, path) {
			return fault
		}
		return faulty.None
	})
}
