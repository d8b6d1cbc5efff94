package bundle_test

import (
	"bytes"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"testing"
	"testing/fstest"

	"golang.org/x/text/unicode/norm"

	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
)

// folder is u as a program unpacks it that makes no empty folders.
func (u unpacked) folder() fstest.MapFS {
	fsys := fstest.MapFS{}
	for name, f := range u {
		if !f.mode.IsDir() {
			fsys[name] = &fstest.MapFile{Data: []byte(f.text), Mode: f.mode}
		}
	}
	return fsys
}

func verifyFS(fsys fs.FS) ([]bundle.Item, error) {
	r, err := bundle.OpenFS(fsys)
	if err != nil {
		return nil, err
	}
	return r.Verify(verifier, now)
}

func TestUnpackedAsZipped(t *testing.T) {
	same := func(u unpacked) unpacked { return u }
	with := func(names ...string) func(unpacked) unpacked {
		return func(u unpacked) unpacked {
			for _, name := range names {
				u.put(name, "other")
			}
			return u
		}
	}
	for _, c := range []struct {
		name, want string
		change     func(unpacked) unpacked
	}{
		{"as it came", "complete", same},
		{"litter", "complete", with(".DS_Store", "sub/Thumbs.db", "empty/Desktop.ini", "._a", "__MACOSX/sub/._c", "__MACOSX/.DS_Store", "~$a", ".~lock.b#", "sub/c:Zone.Identifier")},
		{"wrapped", "complete", func(u unpacked) unpacked {
			return with("__MACOSX/x/._a", ".DS_Store")(u.renamed(func(name string) string { return "x/y (1)/" + name }))
		}},
		{"decomposed", "complete", func(u unpacked) unpacked { return u.renamed(norm.NFD.String) }},
		{"link as a file", "complete", func(u unpacked) unpacked { u.put("link", "sub/c"); return u }},
		{"without hidden files", "complete", func(u unpacked) unpacked { u.remove(".mops/"); u.remove("sub/.mops/"); return u }},
		{"changed", ".:tampered sub:tampered sub/c:tampered", with("sub/c")},
		{"added", ".:tampered new:tampered", with("new")},
		{"lock without a file", ".:tampered .~lock.new#:tampered", with(".~lock.new#")},
		{"document as an owner file", ".:tampered ~$a:tampered", func(u unpacked) unpacked { u.put("~$a", strings.Repeat("x", 999)); return u }},
		{"removed", ".:tampered b:missing", func(u unpacked) unpacked { delete(u, "b"); return u }},
		{"link to elsewhere", ".:tampered link:tampered", func(u unpacked) unpacked { u["link"] = packedFile{"a", fs.ModeSymlink}; return u }},
		{"link for a file", ".:tampered a:tampered", func(u unpacked) unpacked { u["a"] = packedFile{"b", fs.ModeSymlink}; return u }},
	} {
		t.Run(c.name, func(t *testing.T) {
			u := c.change(unpack(write(sample())))
			got, zipped := must(verifyFS(u.folder())), must(verify(u.zip()))
			if states(got) != c.want || len(got) != len(zipped) {
				t.Fatalf("got %q in %d items, want %q in %d", states(got), len(got), c.want, len(zipped))
			}
			for i, it := range got {
				if it.Path != zipped[i].Path || it.Result != zipped[i].Result {
					t.Errorf("unpacked %+v\nzipped %+v", it, zipped[i])
				}
				if it.State == evidence.Protected && strings.ContainsAny(it.Path, "._~:") && it.Path != "." {
					t.Errorf("%q is called proved", it.Path)
				}
			}
		})
	}
}

func TestUnpackedOnDisk(t *testing.T) {
	dir := t.TempDir()
	do(os.CopyFS(dir, unpack(write(sample())).folder()))
	items := must(verifyFS(os.DirFS(dir)))
	if states(items) != "complete" {
		t.Fatal(states(items))
	}
	do(os.WriteFile(filepath.Join(dir, items[1].Path), []byte("changed since"), 0o600))
	r := must(items[1].Content())
	defer func() { do(r.Close()) }()
	if _, err := io.ReadAll(r); !errors.Is(err, evidence.ErrChanged) {
		t.Errorf("reading a document that changed after its verdict: %v", err)
	}
}

func TestUnpackedRefusals(t *testing.T) {
	for want, file := range map[string]struct {
		name string
		mode fs.FileMode
	}{"neither a file": {"sub/pipe", fs.ModeNamedPipe}, "duplicate": {norm.NFD.String("Müller é"), 0}} {
		fsys := unpack(write(sample())).folder()
		fsys[file.name] = &fstest.MapFile{Mode: file.mode}
		_, err := verifyFS(fsys)
		wantError(t, err, want)
	}
	if _, err := bundle.OpenFS(fstest.MapFS{"a": {}}); !errors.Is(err, bundle.ErrFormat) {
		t.Errorf("a plain folder: %v", err)
	}
}

func TestDetect(t *testing.T) {
	var container bytes.Buffer
	must(must(bundle.NewContainer(partial(signed("", "a")))).WriteTo(&container))
	files := func(namesAndTexts ...string) unpacked {
		u := unpacked{}
		for i := 0; i < len(namesAndTexts); i += 2 {
			u.put(namesAndTexts[i], namesAndTexts[i+1])
		}
		return u
	}
	for _, c := range []struct {
		name string
		u    unpacked
		want bundle.Format
	}{
		{"whole", unpack(write(sample())), bundle.FormatBundle},
		{"signed", unpack(write(signed("", "a"))), bundle.FormatBundle},
		{"signatures alone", files("a", "", ".mops/a.p7s", ""), bundle.FormatBundle},
		{"bundle of a container's files", files(".mops/README.txt", "", "mimetype", bundle.ContainerType, "META-INF/timestamp.tst", ""), bundle.FormatBundle},
		{"container", unpack(container.Bytes()), bundle.FormatContainer},
		{"container without a type", files("a", "", "META-INF/timestamp.tst", ""), bundle.FormatContainer},
		{"signed office document", files("mimetype", "application/vnd.oasis.opendocument.text", "META-INF/documentsignatures.xml", ""), bundle.FormatUnknown},
		{"Java archive", files("A.class", "", "META-INF/MANIFEST.MF", ""), bundle.FormatUnknown},
		{"store", files("a", "", ".mops/journal", ""), bundle.FormatUnknown},
		{"bundle among other things", files("a", "", "x/folder.mops.er.xml", ""), bundle.FormatUnknown},
	} {
		for _, u := range []unpacked{c.u, c.u.renamed(func(name string) string { return "around/" + name })} {
			b := u.zip()
			if zipped, folder := bundle.Detect(bytes.NewReader(b), int64(len(b))), bundle.DetectFS(u.folder()); zipped != c.want || folder != c.want {
				t.Errorf("%s: zipped %q and unpacked %q, want %q", c.name, zipped, folder, c.want)
			}
		}
	}
	if got := states(must(verifyFS(unpack(container.Bytes()).folder()))); got != ".:protected" {
		t.Errorf("an unpacked container: %s", got)
	}
	if _, err := bundle.OpenAny(strings.NewReader("text"), 4); !errors.Is(err, bundle.ErrFormat) {
		t.Errorf("a text file: %v", err)
	}
}
