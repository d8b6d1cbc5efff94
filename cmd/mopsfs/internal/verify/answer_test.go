package verify

import (
	"bytes"
	"encoding/pem"
	"fmt"
	"io"
	"slices"
	"strings"
	"testing"

	"mopsfs/ca"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info"
)

type bytesSource struct {
	io.ReaderAt
	io.Closer
}

func given(name string, b []byte) File {
	return File{name, int64(len(b)), func() (bundle.Source, error) { return bytesSource{bytes.NewReader(b), io.NopCloser(nil)}, nil }}
}

func check(r Request, files ...File) Answer {
	r.Inputs = must(InputsOf(files))
	if r.Trust.Policy == nil {
		r.Trust.Policy = info.Default()
	}
	return must(Checker{Now: vectorsTime}.Check(r))
}

func TestRootsThatComeAlongCountOnlyOnceConfirmed(t *testing.T) {
	signing, time := vector("2/signing.pem"), vector("2/time.pem")
	files := []File{given("x.zip", vector("2/pinned.mops.zip")), given("roots.pem", slices.Concat(vector("root.pem"), signing, time))}
	first := check(Request{}, files...)
	if first.Statuses[0].State != evidence.Untrusted || len(first.Offers) != 1 || len(first.Offers[0].Roots) != 2 || first.Notes != nil {
		t.Fatalf("unasked, it is %s, with the offers %+v and the notes %q", first.Statuses[0].State, first.Offers, first.Notes)
	}
	var offered Confirmed
	for _, root := range first.Offers[0].Roots {
		if root.Signs {
			offered.Signing = append(offered.Signing, root.ID)
		} else {
			offered.Timestamps = append(offered.Timestamps, root.ID)
		}
	}
	a := check(Request{Confirmed: offered}, files...)
	if top := a.Statuses[0]; top.State != evidence.Protected || !top.IndependentSince.IsZero() || a.Offers != nil {
		t.Errorf("confirmed, it is %s, independent since %v, with the offers %+v", top.State, top.IndependentSince, a.Offers)
	}
	for what, confirmed := range map[string]Confirmed{
		"the signer's root alone": {Signing: offered.Signing},
		"both for timestamps":     {Timestamps: slices.Concat(offered.Signing, offered.Timestamps)},
		"the starts of the IDs":   {Signing: []string{offered.Signing[0][:8]}, Timestamps: offered.Timestamps},
	} {
		if state := check(Request{Confirmed: confirmed}, files...).Statuses[0].State; state != evidence.Untrusted {
			t.Errorf("with %s, it is %s", what, state)
		}
	}

	roots, _, _ := ca.ReadTrust(signing)
	forged := bytes.Clone(roots[0].Raw)
	forged[len(forged)-1] ^= 1
	files[1] = given("roots.pem", append(pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: forged}), time...))
	if state := check(Request{Confirmed: offered}, files...).Statuses[0].State; state != evidence.Untrusted {
		t.Errorf("with the confirmed key in a certificate that it did not sign, it is %s", state)
	}
}

func TestAFolderStandsForWhatItHolds(t *testing.T) {
	files := []File{given("mail/.DS_Store", nil)}
	for name, f := range samples() {
		if strings.HasPrefix(name, "unzipped/") || strings.HasPrefix(name, "changed/") || name == "roots.pem" || name == "letter" {
			files = append(files, given("mail/"+name, f.Data))
		}
	}
	a := check(Request{Trust: vectorsTrust(), Report: true}, files...)
	want := "map[mail/changed/a.txt:document mail/changed/a.txt.mops.er.xml:record mail/letter:document mail/roots.pem:roots mail/unzipped:unpacked]"
	if got := fmt.Sprint(a.Kinds); got != want {
		t.Errorf("the kinds are %s", got)
	}
	if a.Statuses[0].State != evidence.Tampered || a.Statuses[1].State != evidence.Protected || len(a.Notes) != 1 || !strings.Contains(a.Report, a.Notes[0]) {
		t.Errorf("the states are %s and %s, and the notes %q", a.Statuses[0].State, a.Statuses[1].State, a.Notes)
	}
}

func TestNamesThatNoBrowserGives(t *testing.T) {
	for _, names := range [][]string{{"../a"}, {"/a"}, {""}, {"a", "a"}, {"a", "a/b"}, {"a/b", "a"}, {strings.Repeat("a/", maxDepth) + "a"}} {
		var files []File
		for _, name := range names {
			files = append(files, given(name, nil))
		}
		if _, err := InputsOf(files); err == nil {
			t.Errorf("%.50q were taken", names)
		}
	}
}
