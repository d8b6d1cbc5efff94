//go:build js

// The verifier as it runs in a browser's worker. It gives page/worker.js one
// function, check.
package main

import (
	"context"
	"encoding/json"
	"fmt"
	"io"
	"syscall/js"
	"time"

	"mopsfs/ca"
	"mopsfs/cmd/mopsfs/internal/verify"
	"mopsfs/evidence"
	"mopsfs/evidence/bundle"
	"mopsfs/info"
)

// A request is a [verify.Request] as JSON.
type request struct {
	Files, Roots, TimeRoots []file
	Confirmed               verify.Confirmed
	Report                  bool
	Policy                  string
	Authorities             []evidence.PinnedRoot
}

// A file is one that the worker reads for us, by its number.
type file struct {
	Name   string
	Number int
	Size   int64
}

// A reply has an answer or an error.
type reply struct {
	Answer verify.Answer `json:"answer,omitzero"`
	Error  string        `json:"error,omitempty"`
}

func main() {
	js.Global().Set("check", js.FuncOf(func(_ js.Value, args []js.Value) any {
		answer, err := check(args[0].String(), &source{read: args[1]})
		r := reply{Answer: answer}
		if err != nil {
			r = reply{Error: err.Error()}
		}
		b, _ := json.Marshal(r) // it has nothing that JSON cannot hold
		return string(b)
	}))
	select {}
}

func check(text string, s *source) (answer verify.Answer, err error) {
	var r request
	if err := json.Unmarshal([]byte(text), &r); err != nil {
		return answer, err
	}
	trust, err := r.trust(s)
	if err != nil {
		return answer, err
	}
	var files []verify.File
	for _, f := range r.Files {
		files = append(files, verify.File{Name: f.Name, Size: f.Size, Open: func() (bundle.Source, error) { return openFile{s, f}, nil }})
	}
	inputs, err := verify.InputsOf(files)
	if err != nil {
		return answer, err
	}
	checker := verify.Checker{Now: time.Now, ReadSignatures: readAlone}
	return checker.Check(verify.Request{Inputs: inputs, Trust: trust, Confirmed: r.Confirmed, Report: r.Report, Signatures: readSignatures})
}

// readSignatures needs no process of its own: the page outlives its worker, and can end it.
func readSignatures(document verify.OpenFile, detached []verify.OpenFile, known [][]byte) (*evidence.SignedDocument, error) {
	var data []evidence.FolderEntry
	for _, f := range detached {
		open := func() (io.ReadCloser, error) { return io.NopCloser(io.NewSectionReader(f.Data, 0, f.Size)), nil }
		data = append(data, evidence.FolderEntry{Name: f.Name, Kind: evidence.KindFile, Content: open})
	}
	return evidence.ReadSignedDocument(document.Data, document.Size, data, known)
}

func readAlone(_ context.Context, file io.ReaderAt, size int64) (*evidence.SignedDocument, error) {
	return evidence.ReadSignedDocument(file, size, nil, nil)
}

const maxRootsFile = 64 << 20

func (r request) trust(s *source) (evidence.Trust, error) {
	t := evidence.Trust{Policy: info.Default(), Pinned: r.Authorities}
	if r.Policy == "lenstra" {
		t.Policy = info.Lenstra()
	}
	for use, files := range map[ca.Use][]file{ca.ForSigning: r.Roots, ca.ForTime: r.TimeRoots} {
		for _, f := range files {
			if f.Size > maxRootsFile {
				return t, fmt.Errorf("%s is too large for a file of roots", f.Name)
			}
			b := make([]byte, f.Size)
			if _, err := (openFile{s, f}).ReadAt(b, 0); err != nil {
				return t, err
			}
			if err := ca.ExtendTrustFor(use, &t, b); err != nil {
				return t, fmt.Errorf("%s: %w", f.Name, err)
			}
		}
	}
	return t, nil
}
