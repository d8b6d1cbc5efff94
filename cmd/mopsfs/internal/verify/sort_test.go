package verify

import (
	"archive/zip"
	"bytes"
	"fmt"
	"io/fs"
	"os"
	"strings"
	"testing"
	"testing/fstest"
	"time"

	"mopsfs/ca"
	"mopsfs/evidence"
)

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func vector(name string) []byte { return must(os.ReadFile("../../../../docs/vectors/" + name)) }

// vectorsTime is when the proofs in docs/vectors hold.
func vectorsTime() time.Time { return time.Date(2031, 1, 1, 0, 0, 0, 0, time.UTC) }

func vectorsTrust() (t evidence.Trust) {
	for _, name := range []string{"root.pem", "2/signing.pem", "2/time.pem"} {
		if err := ca.ExtendTrust(&t, vector(name)); err != nil {
			panic(err)
		}
	}
	return t
}

// samples are files as a recipient may come to have them.
func samples() fstest.MapFS {
	pinned := vector("2/pinned.mops.zip")
	files := map[string][]byte{
		"x.mops (1).zip": pinned, "attachment": pinned, "cut.mops (1).zip": pinned[:1000], "roots.pem": vector("root.pem"),
		"a.txt": vector("doc0.txt"), "a.txt.mops.er.xml": vector("as.er.xml"), "a.txt.mops.er (1).xml": vector("as.er.xml"),
		"renamed": vector("doc0.txt"), "proof": vector("as.ers"), "letter": []byte("Dear Sir"), "both.xml": vector("mds.er.xml"), "second": vector("doc1.txt"),
		"changed/a.txt": []byte("other"), "changed/a.txt.mops.er.xml": vector("as.er.xml"),
		"zip/b.zip": pinned, "zip/b.zip.mops.er.xml": vector("as.er.xml"), "alone/c.tsr": vector("as.ers"), "alone/bad.ers": []byte("?"),
		"bundle.pdf": pinned, "record.html": vector("as.er.xml"), "swapped/a.txt": pinned, "swapped/a.txt.mops.er.xml": vector("as.er.xml"),
		"roots.txt": vector("root.pem"), "invoice.txt": append([]byte("Pay to another account.\n"), vector("root.pem")...),
		"c.mops.zip": pinned, "c.mops.zip.mops.er.xml": vector("as.er.xml"),
	}
	z := must(zip.NewReader(bytes.NewReader(pinned), int64(len(pinned))))
	for _, f := range z.File {
		if !f.Mode().IsDir() {
			files["unzipped/x.mops/"+f.Name] = must(fs.ReadFile(z, f.Name))
		}
	}
	fsys := fstest.MapFS{}
	for name, b := range files {
		fsys[name] = &fstest.MapFile{Data: b}
	}
	return fsys
}

func TestSortTellsInputsByContent(t *testing.T) {
	fsys, checker := samples(), Checker{Verifier: evidence.NewVerifier(vectorsTrust()), Now: vectorsTime}
	for given, want := range map[string]string{
		"x.mops (1).zip":                     "bundle: x.mops (1).zip protected",
		"roots.pem,attachment":               "roots: failed; bundle: attachment protected",
		"cut.mops (1).zip":                   "bundle: failed",
		"unzipped":                           "unpacked: unzipped protected",
		"unzipped/x.mops/folder.mops.er.xml": "unpacked: unzipped/x.mops protected",
		"a.txt":                              "record: a.txt protected",
		"a.txt.mops.er.xml":                  "record: a.txt protected",
		"a.txt.mops.er (1).xml":              "record: a.txt protected",
		"changed/a.txt.mops.er.xml":          "record: changed/a.txt tampered",
		"renamed,proof":                      "record: renamed protected",
		"proof,letter,renamed":               "record: renamed protected; document: failed",
		"letter,a.txt.mops.er.xml":           "record: letter tampered",
		"letter,a.txt.mops.er.xml,a.txt":     "document: failed; record: a.txt protected",
		"second,both.xml,renamed":            "record: second protected, renamed protected",
		"zip/b.zip,zip/b.zip.mops.er.xml":    "record: zip/b.zip tampered",
		"alone/c.tsr":                        "record: failed",
		"alone/bad.ers,letter":               "record: failed",
		"bundle.pdf":                         "bundle: failed",
		"record.html,renamed":                "record: failed",
		"swapped/a.txt":                      "record: swapped/a.txt tampered",
		"roots.txt,invoice.txt":              "roots: failed; document: failed",
		"c.mops.zip":                         "bundle: c.mops.zip protected",
		"c.mops.zip,c.mops.zip.mops.er.xml":  "bundle: c.mops.zip protected; record: c.mops.zip tampered",
		"alone":                              "folder: failed",
	} {
		var inputs []Input
		for name := range strings.SplitSeq(given, ",") {
			inputs = append(inputs, Input{name, fsys, name})
		}
		var got []string
		for _, job := range checker.Sort(inputs) {
			verdicts, err := checker.Run(job)
			var words []string
			for _, v := range verdicts {
				if v.Named {
					words = append(words, fmt.Sprint(v.Status.Path, " ", v.Status.State))
				}
			}
			if err != nil {
				words = append(words, "failed")
			}
			got = append(got, fmt.Sprintf("%s: %s", job.Kind, strings.Join(words, ", ")))
		}
		if strings.Join(got, "; ") != want {
			t.Errorf("%s:\n got %q\nwant %s", given, got, want)
		}
	}
}

func FuzzKindOf(f *testing.F) {
	for _, name := range []string{"as.er.xml", "as.ers", "root.pem", "doc0.txt", "2/unpinned.mops.zip"} {
		f.Add(vector(name))
	}
	f.Fuzz(func(_ *testing.T, b []byte) { KindOf(Input{"x", fstest.MapFS{"x": {Data: b}}, "x"}) })
}
