package ledger

import (
	"bytes"
	"crypto"
	"errors"
	"maps"
	"reflect"
	"slices"
	"testing"
	"time"

	"mopsfs/evidence"
	"mopsfs/notary"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/journal"
)

func TestNamesAndTheirHistory(t *testing.T) {
	f := inMemory(t, faulty.Local)
	began, root := time.Now().Truncate(time.Second), f.Root()
	first, sub := f.save("a", "one"), root.Child("sub", 1000, 0)
	b, batch := f.begin(), f.Next()
	replaced := f.document(b, "a", "two")
	replaced.Op = evidence.Replaced
	moved, second := replaced, DocOf(replaced.Ref)
	moved.Op, moved.Name = evidence.Added, "ab"
	check(t, f.commit(b, replaced, evidence.Change{Op: evidence.Added, Name: "sub", Kind: evidence.KindDirectory, Ref: sub[:]},
		evidence.Change{Op: evidence.Added, Name: "link", Kind: evidence.KindSymlink, Ref: []byte("a")}))
	check(t, f.commit(f.begin(), evidence.Change{Op: evidence.Removed, Name: "a"}, moved,
		evidence.Change{Op: evidence.Noted, Name: "a", Cause: CausePurged, Ref: first[:]},
		evidence.Change{Op: evidence.Added, Name: "../out", Kind: evidence.KindSymlink, Ref: []byte("a")}))
	f.powerCut(faulty.KeepNothing)

	want := map[string]Entry{
		"ab":   {Target{Kind: evidence.KindFile, Doc: second}, 2},
		"sub":  {Target{Kind: evidence.KindDirectory, Dir: sub}, 1},
		"link": {Target{Kind: evidence.KindSymlink, Link: "a"}, 1},
	}
	folder, entries, err := f.Snapshot(root)
	if err != nil || !maps.Equal(entries, want) || f.Entry(Slot{Dir: root, Name: "ab"}) != want["ab"] || f.Entry(Slot{Dir: root, Name: "a"}) != (Entry{}) {
		t.Errorf("entries: %v, %v", entries, err)
	}
	if f.Head(root) != (Head{3, crypto.SHA256}) || len(folder.Elements) != 3 || !slices.Equal(f.Folders(), []DirID{root}) {
		t.Errorf("head: %v, folders: %v", f.Head(root), f.Folders())
	}
	var ops []evidence.Op
	for _, e := range f.History(Slot{Dir: root, Name: "a"}) {
		ops = append(ops, e.Op)
	}
	if !slices.Equal(ops, []evidence.Op{evidence.Added, evidence.Replaced, evidence.Removed, evidence.Noted}) {
		t.Errorf("history: %v", ops)
	}
	versions := map[string][]int{}
	Versions(f.Events(root), func(e Event, version int) { versions[e.Name] = append(versions[e.Name], version) })
	if !slices.Equal(versions["a"], []int{1, 2, 0, 0}) || !slices.Equal(versions["ab"], []int{1}) {
		t.Errorf("versions: %v", versions)
	}
	if slot, _ := f.Folder(sub); slot != (Slot{Dir: root, Name: "sub"}) || !slices.Equal(f.Places(second), []Slot{{Dir: root, Name: "a"}, {Dir: root, Name: "ab"}}) {
		t.Errorf("the directory is at %v, the file has been at %v", slot, f.Places(second))
	}
	if !f.Purged(first) || !f.Lost(first) || f.Purged(second) || f.Lost(second) {
		t.Error("the purge is not noted for the first version alone")
	}
	if at := f.Time(batch); at.Before(began) || at.After(time.Now()) || !f.Time(batch+1).IsZero() {
		t.Errorf("attested at %v", at)
	}
	var docs []DocID
	check(t, f.Documents(0, func(id DocID, _ journal.Position) error {
		docs = append(docs, id)
		return nil
	}))
	if !slices.Equal(docs, []DocID{first, second}) {
		t.Errorf("documents: %v", docs)
	}
	doc, _ := f.proves(second, "two")
	if doc.Size != 3 || doc.Origin != evidence.Saved || doc.Last != batch || !errors.Is(doc.Matches(evidence.Bytes([]byte("one"))), evidence.ErrChanged) {
		t.Errorf("document: %+v", doc)
	}
}

func TestRenewalsAndMigrations(t *testing.T) {
	f := inMemory(t, faulty.Local)
	id := f.save("a", "one")
	doc, first := f.proves(id, "one")
	then := func(attestations int, h crypto.Hash, structure evidence.Structure) {
		t.Helper()
		var result evidence.Result
		doc, result = f.proves(id, "one")
		if result.Attestations != attestations || doc.Hash != h || doc.Structure != structure || doc.Last != f.Last() || !result.Since.Equal(first.Since) {
			t.Fatalf("%+v, %+v", doc, result)
		}
	}
	attestation, signers, err := f.Attestation(doc.Last)
	if err != nil || len(signers) != 1 || len(signers[0]) != len(f.signer(crypto.SHA256).Chain) {
		t.Fatalf("signers: %v, %v", signers, err)
	}
	data, err := keys.Gather(t.Context(), signers[0])
	check(t, err)

	b := f.begin()
	check(t, b.AddRenewal(doc.Last, attestation, data))
	check(t, f.commit(b))
	then(2, crypto.SHA256, evidence.MTS)
	if list := f.Unrenewed(); len(list) != 1 || list[0].Batch != f.Last() || len(slices.Collect(f.Attestations)) != 2 {
		t.Errorf("unrenewed: %v", list)
	}
	if got := doc.Chains[0].Steps[0].Data; !reflect.DeepEqual(got.CRLs, data.CRLs) || len(got.CRLs) == 0 {
		t.Errorf("the renewal has %d revocation lists, want %d", len(got.CRLs), len(data.CRLs))
	}

	b = f.NewBatch(crypto.SHA512, "tsa")
	check(t, b.AddChain(doc, digest(crypto.SHA512, "one"), evidence.AS, data))
	check(t, f.commit(b))
	then(3, crypto.SHA512, evidence.AS)

	petition, err := evidence.NewPetition(evidence.Proof{Record: doc.Record}, crypto.SHA512, evidence.Bytes([]byte("one")), data)
	check(t, err)
	reply, err := notary.Local(keys).Notarize(t.Context(), evidence.Request{Hash: crypto.SHA512, Petitions: []evidence.Petition{petition}})
	if err != nil || reply.Outcomes[0].Wrapper == nil {
		t.Fatalf("the notary said %+v, %v", reply.Outcomes, err)
	}
	b = f.NewBatch(crypto.SHA512, "notary")
	check(t, b.AddWrapper(id, reply.Outcomes[0].Wrapper, signers[0]))
	check(t, b.Commit(reply.Attestation))
	then(1, crypto.SHA512, evidence.NAW)
	if got := f.Wrapped(); !slices.Equal(got[f.Last()], []DocID{id}) || doc.Attester != "notary" {
		t.Errorf("wrapped: %v, by %s", got, doc.Attester)
	}

	b = f.NewBatch(crypto.SHA512, "tsa")
	check(t, b.AddChain(doc, digest(crypto.SHA512, "one"), evidence.MTS, data))
	check(t, f.commit(b))
	f.restart()
	then(2, crypto.SHA512, evidence.MTS)
	if got := f.Wrapped(); len(got) > 0 {
		t.Errorf("still wrapped: %v", got)
	}
}

func TestAHashRenewalNamesFilesAgain(t *testing.T) {
	f := inMemory(t, faulty.Local)
	moved, _ := f.proves(f.save("moved", "one"), "one")
	f.save("left", "two")
	b := f.NewBatch(crypto.SHA512, "tsa")
	check(t, b.AddChain(moved, digest(crypto.SHA512, "one"), evidence.AS, evidence.VerificationData{}))
	check(t, f.commit(b))
	folder := f.Sequence(f.Root())
	notes, err := folder.MissingRebindings(crypto.SHA512, 10)
	if err != nil || len(notes) != 1 || notes[0].Name != "moved" {
		t.Fatalf("%v, %v", notes, err)
	}
	if changes, err := f.WithRebindings([]evidence.Change{folder.Listing()["moved"]}, crypto.SHA512); len(changes) != 2 || !reflect.DeepEqual(changes[1], notes[0]) {
		t.Errorf("%v, %v", changes, err)
	}
	renew := func() (int, error) {
		check(t, f.commit(f.NewBatch(crypto.SHA512, "tsa"), notes...))
		folder = f.Sequence(f.Root())
		check(t, folder.LoadAll())
		return folder.CheckRebindings(folder.Listing(), true)
	}
	if left, err := renew(); left != 1 || err != nil || len(f.History(Slot{Dir: f.Root(), Name: "moved"})) != 1 {
		t.Errorf("%d are left, %v, or the note is in the name's history", left, err)
	}
	notes[0].Ref = digest(crypto.SHA512, "another")
	if _, err := renew(); !errors.Is(err, ErrLost) {
		t.Errorf("a note for another document gave %v", err)
	}
}

func TestCertificatesAreStoredOnce(t *testing.T) {
	f := inMemory(t, faulty.Local)
	f.save("a", "one")
	f.save("b", "two")
	if n := bytes.Count(f.contents(), f.signer(crypto.SHA256).Chain[0].Raw); n != 2 {
		t.Errorf("the signer's is there %d times, and not just at both ends of the first group", n)
	}
}

func TestShipments(t *testing.T) {
	f := inMemory(t, faulty.Local)
	here, elsewhere, a, b, c := ReplicaID{1}, ReplicaID{2}, DocID{1}, DocID{2}, DocID{3}
	check(t, f.Ship(&Shipment{Replica: here, Pack: PackID{7}, Copies: []Copy{{Doc: a, Size: 10}, {Doc: b, Size: 5, UID: 1000}}, Through: 99, Skipped: []DocID{c}}))
	check(t, f.commit(f.begin(), evidence.Change{Op: evidence.Noted, Name: "a", Cause: CausePurged, Ref: a[:]}))
	if got, _ := f.Copy(here, b); got.Pack != (PackID{7}) || got.Offset != 10 || got.Size != 5 || got.UID != 1000 {
		t.Errorf("the second in the pack: %+v", got)
	}
	if !slices.Equal(f.Skipped(here), []DocID{c}) || !slices.Equal(f.ToErase(here), []DocID{a}) {
		t.Errorf("skipped: %v, to erase: %v", f.Skipped(here), f.ToErase(here))
	}
	check(t, f.Ship(&Shipment{Replica: here, Pack: PackID{8}, Copies: []Copy{{Doc: c, Size: 1}}, Erased: []DocID{a}}))
	var held []DocID
	f.Copies(here, func(c Copy) { held = append(held, c.Doc) })
	if !slices.Equal(held, []DocID{b, c}) || len(f.Skipped(here))+len(f.ToErase(here)) > 0 || f.Through(here) != 99 {
		t.Errorf("held: %v, skipped: %v, to erase: %v, through: %d", held, f.Skipped(here), f.ToErase(here), f.Through(here))
	}
	if _, ok := f.Copy(elsewhere, b); ok || f.Through(elsewhere) != 0 || len(f.ToErase(elsewhere)) != 1 {
		t.Error("one replica's shipments count for another")
	}
}
