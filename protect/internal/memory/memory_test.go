package memory_test

import (
	"bytes"
	"os"
	"path/filepath"
	"testing"
	"time"

	"mopsfs/protect/internal/disk"
	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/memory"
	"mopsfs/protect/internal/schema"
	parts "mopsfs/protect/internal/testparts"
)

// A home is the memories in a real directory.
type home struct {
	*memory.Home
	t    *testing.T
	path string
}

func open(t *testing.T, readOnly bool) home {
	t.Parallel()
	path := t.TempDir()
	h, err := memory.Open(&disk.Store{Open: disk.OpenDir, ReadOnly: readOnly}, path)
	parts.Must(t, err)
	t.Cleanup(h.Close)
	return home{h, t, path}
}

func (h home) file(name string) string { return filepath.Join(h.path, "stores", name) }

func (h home) write(name, text string) {
	parts.Must(h.t, os.WriteFile(h.file(name), []byte(text), 0o600))
}

func newStore(t *testing.T) *disk.Store {
	store, err := disk.OpenStore(disk.OpenDir, t.TempDir(), disk.Writing)
	parts.Must(t, err)
	t.Cleanup(store.Close)
	return store
}

func TestRecallGivesWhatWasSavedOrAnError(t *testing.T) {
	h := open(t, false)
	want := memory.Store{
		Path: []byte("/not\xffUTF-8"), Head: journal.Head{Number: 1<<63 + 1, Chain: []byte{1}}, Epoch: 2, Closed: "closed",
		Accepted: []journal.Damage{{At: 3, Lost: 4, Grave: true}},
		Pending:  []memory.Rule{{Dir: []byte{5}, Name: []byte("\xfe"), Cause: "hold", Detail: []byte("why"), User: "6"}},
	}
	parts.Must(t, h.Save("id", want))
	got, err := h.Recall("id")
	parts.Must(t, err)
	parts.Equal(t, "the memory", got, want)
	got, err = h.Recall("other")
	parts.Must(t, err)
	parts.Equal(t, "of an unknown store", got, memory.Store{})
	for _, damaged := range []string{"", `{"epoch":1`, `{"epoch":-1}`, "\x00\x00"} {
		h.write("id.json", damaged)
		_, err := h.Recall("id")
		parts.Says(t, err, "id.json (removing it gives up noticing a rollback")
	}
}

func TestReadingMakesNothing(t *testing.T) {
	h := open(t, true)
	id, err := h.StoreAt("/store", "id")
	parts.Must(t, err)
	parts.Equal(t, "the store", id, "")
	first, err := h.Key(false)
	parts.Must(t, err)
	second, err := h.Key(false)
	parts.Must(t, err)
	parts.Equal(t, "a made-up key matches another", bytes.Equal(first, second), false)
	_, err = os.Stat(h.file(""))
	parts.Is(t, err, os.ErrNotExist)
}

func TestKeyIsMadeOnce(t *testing.T) {
	h := open(t, false)
	made, err := h.Key(true)
	parts.Must(t, err)
	again, err := h.Key(true)
	parts.Must(t, err)
	parts.Equal(t, "the key", again, made)
	parts.Equal(t, "it is long enough", len(made) >= 26, true)
}

func TestStoreAtAPath(t *testing.T) {
	h := open(t, false)
	for i, id := range []string{"old", "new", "new.drill-x"} {
		parts.Must(t, h.Save(id, memory.Store{Path: []byte("/store")}))
		if i < 2 {
			parts.Must(t, os.Chtimes(h.file(id+".json"), time.Time{}, parts.Start.AddDate(0, 0, i)))
		}
	}
	h.write("damaged.json", "{")
	for _, c := range [][3]string{{"/store", "old", "old"}, {"/store", "unknown", "new"}, {"/other", "old", ""}} {
		id, err := h.StoreAt(c[0], c[1])
		parts.Must(t, err)
		parts.Equal(t, c[0]+" given "+c[1], id, c[2])
	}
}

func TestOnlyTheHomeMakesADrill(t *testing.T) {
	h, store := open(t, false), newStore(t)
	name := func() string {
		name, err := h.NameOf(store, "id")
		parts.Must(t, err)
		return name
	}
	parts.Equal(t, "without a mark", name(), "id")
	parts.Must(t, h.Save("other.drill-x", memory.Store{}))
	for _, forged := range []string{"", "id.drill-unknown", "other.drill-x", "id.drill-/../other.drill-x"} {
		parts.Must(t, disk.WriteFile(store.Private, memory.DrillFile, []byte(forged)))
		parts.Equal(t, "with the mark "+forged, name(), "id")
	}
	parts.Must(t, memory.MarkDrill(store.Private, h.path, "id"))
	parts.Contains(t, name(), "id.drill-")
	parts.Must(t, h.Save("id", memory.Store{Path: []byte(store.Path)}))
	parts.Equal(t, "at the original's path", name(), "id")
}

func TestOriginalMustStillBeThere(t *testing.T) {
	h, store := open(t, false), newStore(t)
	const id = "0123456789abcdef0123456789abcdef"
	find := func() memory.Original {
		original, err := memory.FindOriginal(h.path, id)
		parts.Must(t, err)
		return original
	}
	parts.Must(t, h.Save(id, memory.Store{Path: []byte(store.Path), Head: journal.Head{Number: 7}}))
	parts.Equal(t, "without a journal", find(), memory.Original{})
	parts.Must(t, journal.Seed(store.Private, journal.New(store.Private, journal.Identity{ID: id}, nil).Identity()))
	parts.Equal(t, "with one", find(), memory.Original{Path: store.Path, Records: 7})
}

func TestDrillInheritsPurgesAndAddsNone(t *testing.T) {
	h := open(t, false)
	recall := func(name string) *memory.Purges {
		p := new(memory.Purges)
		parts.Must(t, h.RecallPurges(p, name, "id"))
		return p
	}
	has := func(p *memory.Purges) []bool { return []bool{p.Any(), p.Has(schema.DocID{1}), p.Has(schema.DocID{2})} }
	parts.Equal(t, "at first", has(recall("id")), []bool{false, false, false})
	parts.Must(t, h.AddPurges(recall("id"), "id", []memory.Purge{{Doc: []byte{1}}}))
	parts.Must(t, h.AddPurges(recall("id.drill-x"), "id.drill-x", []memory.Purge{{Doc: []byte{2}}}))
	parts.Equal(t, "the drill's", has(recall("id.drill-x")), []bool{true, true, true})
	parts.Equal(t, "the original's", has(recall("id")), []bool{true, true, false})
	h.write("id.purged", `[{"doc":`)
	parts.Says(t, h.RecallPurges(new(memory.Purges), "id", "id"), "id.purged")
}

func TestPurgedBytesAreKnownAgain(t *testing.T) {
	h, s := open(t, false), parts.InMemory(t, faulty.Local)
	secret, err := s.Ledger.Document(s.Save("a", "secret"))
	parts.Must(t, err)
	other, err := s.Ledger.Document(s.Save("b", "other"))
	parts.Must(t, err)
	var p memory.Purges
	parts.Must(t, h.AddPurges(&p, "id", []memory.Purge{{Doc: []byte{1}, Digests: [][]byte{secret.Digests()[secret.Hash]}}}))
	parts.Equal(t, "known", []bool{p.HasBytes(secret.Record), p.HasBytes(other.Record)}, []bool{true, false})
}

func TestWhichRuleReplacesWhich(t *testing.T) {
	rule := memory.Rule{Dir: []byte{1}, Name: []byte("a"), Cause: "hold", Detail: []byte("x")}
	parts.Equal(t, "the slot", rule.Slot(), schema.Slot{Dir: schema.DirID{1}, Name: "a"})
	reworded, elsewhere, otherKind := rule, rule, rule
	reworded.Detail, elsewhere.Name, otherKind.Cause = nil, nil, "retain"
	parts.Equal(t, "replaces", []bool{rule.Replaces(reworded), rule.Replaces(elsewhere), rule.Replaces(otherKind)}, []bool{true, false, false})
	same := rule
	same.User = "7"
	parts.Equal(t, "equal", []bool{rule.Equal(same), rule.Equal(reworded)}, []bool{true, false})
}
