package layout_test

import (
	"bytes"
	"strings"
	"testing"

	"mopsfs/protect/internal/disk/faulty"
	"mopsfs/protect/internal/encrypted"
	"mopsfs/protect/internal/journal"
	"mopsfs/protect/internal/layout"
	"mopsfs/protect/internal/remote"
	"mopsfs/protect/internal/schema"
	parts "mopsfs/protect/internal/testparts"
)

func bucketOf(t *testing.T, objects map[string][]byte) remote.Bucket {
	t.Helper()
	b, err := remote.Open(t.TempDir(), "")
	parts.Must(t, err)
	for key, data := range objects {
		parts.Must(t, layout.Put(t.Context(), b, key, data))
	}
	return b
}

// saved returns a store with a file, and its whole journal.
func saved(t *testing.T) (*parts.Store, journal.Extent, []byte) {
	t.Parallel()
	s := parts.InMemory(t, faulty.Local)
	s.Save("a", "text")
	data := []byte(s.Read(parts.JournalPath))
	e, _ := journal.ParseExtent("00000001-0000000000", int64(len(data)))
	return s, e, data
}

func identityOf(s *parts.Store) layout.Identity {
	line, id := journal.IdentityLine(s.Ledger.Journal().Identity())
	return layout.Identity{ID: schema.ReplicaID{1}, Journal: line, Store: id, Name: "büro"}
}

func TestNamesOfReplicas(t *testing.T) {
	for name, valid := range map[string]bool{"": true, "büro-2.a": true, "-a": false, "a/b": false, "a\n": false, strings.Repeat("a", 65): false} {
		parts.Equal(t, name, layout.CheckName(name) == nil, valid)
	}
}

func TestOnlyPacksAreListed(t *testing.T) {
	pack := schema.PackID{0xab}
	parts.Must(t, layout.RequireEmpty(t.Context(), bucketOf(t, nil)))
	b := bucketOf(t, map[string][]byte{layout.PackKey(pack): []byte("abc"), "packs/abcd": {1}, layout.PackKey(schema.PackID{1}) + "x": {1}})
	sizes, err := layout.ListPacks(t.Context(), b)
	parts.Must(t, err)
	parts.Equal(t, "the packs", sizes, map[schema.PackID]int64{pack: 3})
	parts.Says(t, layout.RequireEmpty(t.Context(), b), "is no replica")
}

func TestDiscoverGoesByWhatIsLeft(t *testing.T) {
	s, e, data := saved(t)
	want, ctx := identityOf(s), t.Context()
	whole := want.Encode()
	b := bucketOf(t, map[string][]byte{layout.IdentityKey: whole[:40], layout.SpareKey(layout.IdentityKey): whole})
	found, err := layout.Discover(ctx, b, s.Home.Home)
	parts.Must(t, err)
	parts.Equal(t, "by the spare copy", found.Identity, want)
	for id, copies := range map[schema.ReplicaID]int{want.ID: 1, {2}: 0} {
		good, err := layout.CountIdentities(ctx, b, id, s.Ledger.Journal(), 2)
		parts.Must(t, err)
		parts.Equal(t, "good copies", good, copies)
	}
	found, err = layout.Discover(ctx, bucketOf(t, map[string][]byte{layout.ExtentKey(e.At): data}), s.Home.Home)
	parts.Must(t, err)
	parts.Equal(t, "by the journal", found.Identity, layout.Identity{Journal: want.Journal, Store: want.Store, Name: layout.DefaultName})
	found, err = layout.Discover(ctx, bucketOf(t, nil), s.Home.Home)
	parts.Must(t, err)
	parts.Equal(t, "in an empty place", found, nil)
	_, err = layout.Discover(ctx, bucketOf(t, map[string][]byte{layout.IdentityKey: []byte("someone else's")}), s.Home.Home)
	parts.Says(t, err, "not a mopsfs replica's")
}

func TestEncryptedReplicaIsNotTakenForAnEmptyPlace(t *testing.T) {
	home := parts.NewHome(t).Home
	b := bucketOf(t, map[string][]byte{layout.IdentityKey: []byte("age-encryption.org/v1\nfor another key")})
	_, err := layout.Discover(t.Context(), b, home)
	if keyErr := encrypted.New(b, home, "").Err(); keyErr != nil {
		parts.Says(t, err, keyErr.Error())
	} else {
		parts.Is(t, err, encrypted.ErrWrongKey)
	}
}

func TestTwoDamagedCopiesMakeAStretch(t *testing.T) {
	s, e, data := saved(t)
	flipped := bytes.Clone(data)
	flipped[len(data)/2]++
	for _, copies := range [][2][]byte{{flipped, data}, {data[:len(data)-1], flipped}} {
		b := bucketOf(t, map[string][]byte{layout.ExtentKey(e.At): copies[0], layout.SpareExtentKey(e.At): copies[1], "journal/notes": {1}})
		stretches, err := layout.ListStretches(t.Context(), b)
		if err != nil || len(stretches) != 1 || stretches[0].Extent != e {
			t.Fatalf("listed %+v, %v", stretches, err)
		}
		got, err := layout.ReadStretch(t.Context(), b, s.Ledger.Journal(), stretches[0])
		parts.Must(t, err)
		parts.Equal(t, "it is the journal", bytes.Equal(got, data), true)
	}
}

func TestEndsWithOnlyOurOwnBytes(t *testing.T) {
	s, e, data := saved(t)
	other, key := bytes.Clone(data), layout.ExtentKey(e.At)
	other[len(other)-1]++
	for what, objects := range map[string]map[string][]byte{
		"ours": {key: data}, "other bytes": {key: other}, "cut short": {key: data[:100]}, "longer": {key: data, layout.ExtentKey(e.End()): {1}},
	} {
		ends, err := layout.EndsWith(t.Context(), bucketOf(t, objects), s.Ledger.Journal(), e)
		parts.Must(t, err)
		parts.Equal(t, what, ends, what == "ours")
	}
}
