package bundle_test

import (
	"archive/zip"
	"bytes"
	"encoding/binary"
	"io"
	"io/fs"
	"slices"
	"strings"
	"testing"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
)

func TestRefusedEntries(t *testing.T) {
	u := unpack(write(sample()))
	pipe := zip.FileHeader{Name: "pipe"}
	pipe.SetMode(fs.ModeNamedPipe)
	for _, c := range []struct {
		entry zip.FileHeader
		text  string
	}{
		{zip.FileHeader{Name: "../x"}, "escapes"},
		{zip.FileHeader{Name: `sub\..\..\x`}, "escapes"},
		{zip.FileHeader{Name: "/x"}, "escapes"},
		{zip.FileHeader{Name: `C:\x`}, "escapes"},
		{zip.FileHeader{Name: "x\x00"}, "NUL"},
		{zip.FileHeader{Name: "a"}, "duplicate"},
		{zip.FileHeader{Name: `./sub\c`}, "duplicate"},
		{zip.FileHeader{Name: "Mu\u0308ller é"}, "duplicate"},
		{zip.FileHeader{Name: "M\x81ller \x82"}, "duplicate"},
		{zip.FileHeader{Name: "link/x"}, "duplicate"},
		{zip.FileHeader{Name: "x", UncompressedSize64: 1 << 30}, "cap of 100 times"},
		{zip.FileHeader{Name: strings.Repeat("d/", 1001)}, "cap of 1000 names"},
		{zip.FileHeader{Name: strings.Repeat("d", 1025)}, "cap of 1024 bytes"},
		{zip.FileHeader{Name: "x", Flags: 1}, "encrypted"},
		{zip.FileHeader{Name: "x", Method: 9}, "method 9"},
		{zip.FileHeader{Name: `x\`, UncompressedSize64: 1}, "has bytes"},
		{zip.FileHeader{Name: "Thumbs.db", Extra: []byte("\x75\x70\x06\x00\x01crc!a")}, "second name"},
		{pipe, "neither a file"},
	} {
		_, err := verify(u.zip(c.entry))
		wantError(t, err, c.text)
	}
}

func TestRefusedArchives(t *testing.T) {
	good := write(signed("", "a"))
	edit := func(at int, value byte) []byte {
		b := slices.Clone(good)
		b[at] = value
		return b
	}
	// unlist drops the first or the last entry from the directory alone.
	unlist := func(start, end int) []byte {
		b := slices.Concat(good[:start], good[end:])
		record, le := b[len(b)-22:], binary.LittleEndian
		record[8]--
		record[10]--
		le.PutUint32(record[12:], le.Uint32(record[12:])-uint32(end-start))
		return b
	}
	central := []byte("PK\x01\x02")
	first := bytes.Index(good, central)
	grown := edit(18, good[18]+1)
	grown[first+20]++
	members := unpack(write(whole(signed("", "a"))))
	members.editEvidence("", func(s *evidence.Set) {
		s.Sequence.Elements[0].Members = []evidence.Member{{Signature: s.Records[0].Signature}}
	})
	for text, b := range map[string][]byte{
		"as a ZIP file":        good[:len(good)/2],
		"not a bundle":         unpacked{"a": {}, "b": {}}.zip(),
		"disagrees":            edit(30, 'x'),
		"header disagrees":     edit(18, good[18]+1),
		"overlaps":             grown,
		"before":               unlist(first, first+4+bytes.Index(good[first+4:], central)),
		"after the last entry": unlist(bytes.LastIndex(good, central), len(good)-22),
		"folder.mops.er.xml":   unpacked{"folder.mops.er.xml": {text: "<EvidenceRecord"}}.zip(),
		"no members":           members.zip(),
	} {
		_, err := verify(b)
		wantError(t, err, text)
	}
}

// FuzzVerify checks that nothing panics, and that what is called intact has a
// safe path and the bytes that were signed.
func FuzzVerify(f *testing.F) {
	f.Add(write(signed("", "a")))
	f.Add(write(whole(signed("", "a"), whole(signed("sub")))))
	f.Add(unpack(write(partial(signed("", "a")))).zip())
	f.Fuzz(func(t *testing.T, b []byte) {
		bundle.Detect(bytes.NewReader(b), int64(len(b)))
		items, _ := verify(b)
		for _, it := range items {
			if !fs.ValidPath(strings.ToValidUTF8(it.Path, "?")) {
				t.Errorf("the path %q", it.Path)
			}
			if it.Intact && it.Kind == evidence.KindFile && string(must(io.ReadAll(must(it.Content())))) != textOf("a") {
				t.Errorf("%q is intact, with other bytes", it.Path)
			}
		}
	})
}

func TestRefusedFolders(t *testing.T) {
	for text, spoil := range map[string]func(*bundle.Folder){
		"has no record":     func(f *bundle.Folder) { f.Evidence.Records = f.Evidence.Records[1:] },
		"not in the bundle": func(f *bundle.Folder) { f.Files, f.Evidence.Sequence = f.Files[1:], nil },
		"would lack it":     func(f *bundle.Folder) { f.Folders = nil },
		"has no sequence":   func(f *bundle.Folder) { f.Folders[0].Evidence.Sequence = nil },
		"is not what the":   func(f *bundle.Folder) { f.Folders[0].Evidence.Sequence.ID = nil },
		"way to open":       func(f *bundle.Folder) { f.Files[0].Open = nil },
		"is there twice":    func(f *bundle.Folder) { *f = *signed("", "a", "a") },
		`the name ".mops"`:  func(f *bundle.Folder) { *f = *signed("", ".mops") },
		`the name "../a"`:   func(f *bundle.Folder) { *f = *signed("", "../a") },
		"cap of 1024 bytes": func(f *bundle.Folder) { *f = *signed("", strings.Repeat("\xff", 400)) },
		"is empty":          func(f *bundle.Folder) { *f = bundle.Folder{} },
	} {
		f := sample()
		spoil(f)
		_, err := bundle.New(f)
		wantError(t, err, text)
	}
}
