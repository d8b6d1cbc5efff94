package main

import (
	"bytes"
	"compress/gzip"
	"encoding/binary"
	"fmt"
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
)

// compilerFlags turn inlining off, which makes the page a tenth smaller, except
// where hashes and signatures spend their time.
var compilerFlags = []string{
	"-gcflags=all=-l",
	"-gcflags=runtime=", "-gcflags=internal/...=", "-gcflags=math/...=", "-gcflags=encoding/binary=",
	"-gcflags=crypto/internal/...=", "-gcflags=filippo.io/nistec/...=",
}

// goTool runs go for WebAssembly, with none of the settings that would change what it builds.
func goTool(args ...string) (string, error) {
	cmd := exec.Command("go", args...)
	cmd.Env = append(os.Environ(), "GOOS=js", "GOARCH=wasm", "CGO_ENABLED=0", "GOFLAGS=-trimpath -buildvcs=false",
		"GOWASM=", "GOEXPERIMENT=", "GOFIPS140=off", "GOWORK=off")
	cmd.Stderr = os.Stderr
	out, err := cmd.Output()
	if err != nil {
		return "", fmt.Errorf("go %s: %w", args[0], err)
	}
	return strings.TrimSpace(string(out)), nil
}

// addProgram compiles the verifier, and adds the script that runs it.
func (p *parts) addProgram(scratch string) error {
	path := filepath.Join(scratch, "verifier.wasm")
	if _, err := goTool(slices.Concat([]string{"build", "-o", path, "-ldflags=-s -w -buildid="}, compilerFlags, []string{program})...); err != nil {
		return err
	}
	wasm, err := os.ReadFile(path)
	if err != nil {
		return err
	}
	p.Program = base85(compress(wasm))
	root, err := goTool("env", "GOROOT")
	if err != nil {
		return err
	}
	p.Worker, err = readText(filepath.Join(root, "lib", "wasm", "wasm_exec.js"), pageDir+"worker.js")
	return err
}

// compress returns gzip whose length is a multiple of four. Browsers refuse anything
// after its end, so the padding is a comment in its header.
func compress(b []byte) []byte {
	var out bytes.Buffer
	w, _ := gzip.NewWriterLevel(&out, gzip.BestCompression) // the level is valid
	w.Comment = "."
	_, _ = w.Write(b) // a buffer takes all
	_ = w.Close()
	const commentAt = 10
	return slices.Insert(out.Bytes(), commentAt, bytes.Repeat([]byte("."), -out.Len()&3)...)
}

// base85 writes each four bytes as five digits, from "%" to "z" except "<", which
// could end the element. Base 64 would make the page 300 kB larger.
func base85(b []byte) string {
	const wordsPerLine = 40
	var text []byte
	for i := 0; i < len(b); i += 4 {
		var digits [5]byte
		word := binary.BigEndian.Uint32(b[i:])
		for j := range slices.Backward(digits[:]) {
			digits[j], word = '%'+byte(word%85), word/85
			if digits[j] >= '<' {
				digits[j]++
			}
		}
		text = append(text, digits[:]...)
		if (i/4+1)%wordsPerLine == 0 {
			text = append(text, '\n')
		}
	}
	return string(text)
}
