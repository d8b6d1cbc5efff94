package schema_test

import (
	"crypto"
	"encoding/hex"
	"reflect"
	"slices"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/protect/internal/schema"
	parts "mopsfs/protect/internal/testparts"
	"mopsfs/protect/internal/wire"
)

// padded returns a byte and the zeros that make it an array of some size.
func padded(first byte, size int) string { return string(first) + strings.Repeat("\x00", size-1) }

// text returns a short string after its length.
func text[T ~string](s T) string { return string(byte(len(s))) + string(s) }

// Stores hold these bytes, so they are spelled out: a round trip alone would pass
// after two fields had changed places.
func TestEncodingOfEachRecord(t *testing.T) {
	id := func(first byte) string { return padded(first, 16) }
	sha256 := text("sha256")
	start := schema.ChainStart{Doc: schema.DocID{1}, Hash: crypto.SHA256, Digest: []byte("d"), Leaf: schema.LeafRef{Batch: 300, Index: 2}}
	startBytes := id(1) + sha256 + "\x01d\xac\x02\x02"
	signature := schema.ShortSignature{Head: []byte("h"), Tail: []byte("t"), Certificates: schema.BlobID{3}}
	signatureBytes := "\x01h" + id(3) + "\x01t"
	data := schema.DataSet{Certificates: []schema.BlobID{{4}}, CRLs: []schema.BlobID{{5}}, OCSP: []schema.BlobID{{6}}}
	dataBytes := "\x01" + id(4) + "\x01" + id(5) + "\x01" + id(6)
	copied := schema.Copy{Doc: schema.DocID{1}, Size: 2, Mode: 3, UID: 4, GID: 5, Modified: 6}
	copiedBytes := id(1) + "\x02\x03\x04\x05\x06"
	placed := copied
	placed.Pack, placed.Offset, placed.Recorded = schema.PackID{7}, 8, 9
	batch, number := schema.BatchID(7), schema.ChunkNumber(8)

	for _, c := range []struct {
		record wire.Coder
		want   string
	}{
		{&batch, "\x07"},
		{&number, "\x08"},
		{&schema.Slot{Dir: schema.DirID{1}, Name: "\xff"}, padded(1, 12) + "\x01\xff"},
		{&schema.Target{}, "\x00"},
		{&schema.Target{Kind: evidence.KindFile, Doc: schema.DocID{1}}, text(evidence.KindFile) + id(1)},
		{&schema.Target{Kind: evidence.KindDirectory, Dir: schema.DirID{1}}, text(evidence.KindDirectory) + padded(1, 12)},
		{&schema.Target{Kind: evidence.KindSymlink, Link: "to"}, text(evidence.KindSymlink) + "\x02to"},
		{
			&schema.BatchRecord{
				ID: 1, Attester: "tsa", Hash: crypto.SHA256, Attestation: []byte("a"), Leaves: []byte("l"), Signers: []schema.BlobID{{2}},
				Data: []schema.DataSet{data}, Covers: []schema.Cover{{Batch: 7, Data: 8, Whole: true, Leaf: 9}},
			},
			"\x01\x03tsa" + sha256 + "\x01a\x01l\x01" + id(2) + "\x01" + dataBytes + "\x01\x07\x08\x01\x09",
		},
		{
			&schema.DocumentRecord{ChainStart: start, Size: 5, Structure: "s", Origin: "o", Signature: signature},
			startBytes + "\x05\x01s\x01o" + signatureBytes,
		},
		{&schema.RehashRecord{ChainStart: start, After: 5, Structure: "s"}, startBytes + "\x05\x01s"},
		{&schema.WrapperRecord{Doc: schema.DocID{1}, Batch: 2, Wrapper: []byte("w")}, id(1) + "\x02\x01w"},
		{
			&schema.ElementRecord{
				Dir: schema.DirID{1}, Index: 2, Leaf: schema.LeafRef{Batch: 3, Index: 4}, Structure: "s", Hash: crypto.SHA256,
				Past: []byte("p"), Data: data, Signature: signature, Changes: []evidence.Change{
					{Op: "o", Name: "n", Kind: "k", Ref: []byte("r"), Cause: "c", Detail: "d"},
					{Op: "o", Name: "m", Ref: []byte("q"), Cause: "x"},
				},
			},
			padded(1, 12) + "\x02\x03\x04\x01s" + sha256 + "\x01p" + dataBytes + signatureBytes +
				"\x02\x01o\x01n\x01k\x01r\x01c\x01d\x01o\x01m\x00\x01q\x01x\x00",
		},
		{
			&schema.Settings{TSAs: []string{"t"}, Notary: "n", Log: "l", Folders: "f", Hashes: []crypto.Hash{crypto.SHA256, 0}, Rehashing: true, Anchor: 9},
			"\x01\x01t\x01n\x01l\x01f\x02" + sha256 + "\x00\x01\x09",
		},
		{&schema.DamageList{{At: 2, First: 3, Lost: 4, Grave: true, Around: [16]byte{5}}}, "\x01\x02\x03\x04\x01" + id(5)},
		{&placed, copiedBytes + id(7) + "\x08\x09"},
		{
			&schema.Shipment{
				Replica: schema.ReplicaID{2}, Pack: schema.PackID{3}, Copies: []schema.Copy{copied}, Through: 4,
				Skipped: []schema.DocID{{5}}, Erased: []schema.DocID{{6}},
			},
			padded(2, 8) + id(3) + "\x01" + copiedBytes + "\x04\x01" + id(5) + "\x01" + id(6),
		},
		{
			&schema.Chunk{Number: 1, Sum: [32]byte{2}, Size: 3, Stored: 4, Pack: schema.PackID{5}, Offset: 6},
			"\x01" + padded(2, 32) + "\x03\x04" + id(5) + "\x06",
		},
		{
			&schema.ChunksRecord{Replica: schema.ReplicaID{1}, ChunkShipment: schema.ChunkShipment{
				Pack: schema.PackID{2}, Chunks: []schema.Chunk{{Number: 3, Sum: [32]byte{4}, Size: 5, Stored: 6}}, Dropped: []schema.ChunkNumber{7},
			}},
			padded(1, 8) + id(2) + "\x01\x03" + padded(4, 32) + "\x05\x06\x01\x07",
		},
		{
			&schema.CutCopyRecord{Replica: schema.ReplicaID{9}, CutCopy: schema.CutCopy{Copy: copied, Runs: []schema.Run{{First: 7, Count: 8}}}},
			padded(9, 8) + copiedBytes + "\x01\x07\x08",
		},
	} {
		kind := reflect.TypeOf(c.record).Elem()
		t.Run(kind.Name(), func(t *testing.T) {
			decode := func(encoded string) (wire.Coder, error) {
				record := reflect.New(kind).Interface().(wire.Coder)
				return record, wire.Decode([]byte(encoded), record)
			}
			parts.Equal(t, "the bytes", wire.Encode(c.record), []byte(c.want))
			got, err := decode(c.want)
			parts.Must(t, err)
			parts.Equal(t, "the record", got, c.record)
			_, err = decode(c.want + "\x00")
			parts.Says(t, err, "malformed")
			for end := range len(c.want) {
				_, err := decode(c.want[:end])
				parts.Says(t, err, "malformed")
			}
		})
	}
}

func TestHugeCountIsRefused(t *testing.T) {
	for _, record := range []wire.Coder{new(schema.Settings), new(schema.DataSet), new(schema.DamageList), new(schema.UsersRecord)} {
		parts.Says(t, wire.Decode([]byte("\xff\xff\xff\xff\xff\xff\xff\x7f\x00"), record), "malformed")
	}
}

func TestIDs(t *testing.T) {
	blob := schema.BlobOf([]byte("abc"))
	parts.Equal(t, "a blob", hex.EncodeToString(blob[:]), "ba7816bf8f01cfea414140de5dae2223")
	doc := schema.DocOf([]byte("0123456789abcdef and more"))
	parts.Equal(t, "a document", doc.String(), "30313233343536373839616263646566")
	parts.Equal(t, "which is zero", []bool{doc.IsZero(), schema.DocOf(nil).IsZero()}, []bool{false, true})
	parts.Equal(t, "a pack", schema.PackID(doc).String(), doc.String())
	child := schema.DirID{1}.Child("name", 2, 3)
	parts.Equal(t, "a directory", hex.EncodeToString(child[:]), "133fa05b4f3db047f085b8a2")
}

func TestNamesAndTargets(t *testing.T) {
	for name, valid := range map[string]bool{"a": true, "...": true, "\xff\n": true, "": false, ".": false, "..": false, "a/b": false, "a\x00": false} {
		parts.Equal(t, name, schema.ValidName(name), valid)
	}
	for _, want := range []schema.Target{
		{}, {Kind: evidence.KindFile, Doc: schema.DocID{'x'}}, {Kind: evidence.KindDirectory, Dir: schema.DirID{'x'}}, {Kind: evidence.KindSymlink, Link: "x"},
	} {
		parts.Equal(t, "the target", schema.TargetOf(evidence.Change{Kind: want.Kind, Ref: []byte("x")}), want)
	}
}

func TestShipments(t *testing.T) {
	parts.Equal(t, "one with only a replica is empty", (&schema.Shipment{Replica: schema.ReplicaID{1}}).Empty(), true)
	for _, s := range []schema.Shipment{
		{Through: 1}, {Copies: []schema.Copy{{}}}, {Skipped: []schema.DocID{{}}}, {Erased: []schema.DocID{{}}},
		{Large: schema.ChunkShipment{Chunks: []schema.Chunk{{}}}},
		{Large: schema.ChunkShipment{Dropped: []schema.ChunkNumber{1}}},
		{Large: schema.ChunkShipment{Copies: []schema.CutCopy{{}}}},
	} {
		if s.Empty() {
			t.Errorf("%+v passes for empty", s)
		}
	}
	cut := []bool{schema.Copy{}.Cut(), schema.Copy{Size: 1}.Cut(), schema.Copy{Size: 1, Pack: schema.PackID{1}}.Cut()}
	parts.Equal(t, "which copies are cut", cut, []bool{false, true, false})
	parts.Equal(t, "the end of a run", schema.Run{First: 3, Count: 2}.End(), 5)
}

func TestUsersAreListedOnce(t *testing.T) {
	parts.Equal(t, "with others", schema.Users("7 0").With("0 9").IDs(), []string{"7", "0", "9"})
	parts.Equal(t, "with nobody", schema.Users("7").With(""), "7")
}

func TestUsersRecordGivesOnlyWhatIsCommittedTo(t *testing.T) {
	users := &evidence.Users{Salt: []byte("s"), Names: []string{"a", "a", "b", "a"}}
	changes := append(make([]evidence.Change, 4), users.Note())
	var written, read schema.UsersRecord
	parts.Equal(t, "empty", written.Empty(), true)
	written.Add(5, users)
	const encoded = "\x02\x01a\x01b\x01\x05\x01s\x03\x00\x02\x01\x01\x00\x01"
	parts.Equal(t, "the bytes", wire.Encode(&written), []byte(encoded))
	parts.Must(t, wire.Decode([]byte(encoded), &read))
	parts.Equal(t, "the users", read.Of(5, changes), users)
	parts.Equal(t, "of another leaf", read.Of(4, changes), nil)
	parts.Equal(t, "of other changes", read.Of(5, slices.Clone(changes[1:])), nil)
	for what, forged := range map[string]string{
		"another name":       strings.Replace(encoded, "b", "c", 1),
		"a name that is not": encoded[:len(encoded)-2] + "\x02\x01",
		"a huge run":         encoded[:len(encoded)-1] + "\xff\xff\xff\xff\x07",
	} {
		parts.Must(t, wire.Decode([]byte(forged), &read))
		parts.Equal(t, what, read.Of(5, changes), nil)
	}
}
