package docreader

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"math/rand/v2"
	"os"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"mopsfs/evidence"
)

func TestMain(m *testing.M) {
	if len(os.Args) == 2 && os.Args[1] == Argument {
		os.Exit(serve(os.Stdin, os.Stdout, misbehave))
	}
	os.Exit(m.Run())
}

func descend(depth int) int {
	if depth < 0 {
		return 0
	}
	return descend(depth+1) + 1
}

// misbehave is a parser that does what the document says.
func misbehave(file io.ReaderAt, size int64, detached []evidence.FolderEntry, known [][]byte) (*evidence.SignedDocument, error) {
	order, _ := io.ReadAll(io.NewSectionReader(file, 0, size))
	switch string(order) {
	case "loop":
		for i := 0; ; i++ {
			_ = i
		}
	case "recurse":
		return nil, fmt.Errorf("%d", descend(0))
	case "swell":
		for kept := [][]byte{}; len(kept) < 1024; {
			kept = append(kept, bytes.Repeat([]byte{1}, 1<<20))
		}
	case "hash":
		r, _ := detached[0].Content()
		b, _ := io.ReadAll(iotest.HalfReader(r))
		return nil, fmt.Errorf("%s %x", detached[0].Name, sha256.Sum256(b))
	}
	return evidence.ReadSignedDocument(file, size, detached, known)
}

func file(name string, b []byte) File { return File{name, bytes.NewReader(b), int64(len(b))} }

func TestLimits(t *testing.T) {
	for _, c := range []struct {
		order string
		time  time.Duration
		want  string
	}{
		{"loop", 300 * time.Millisecond, "cap of 300ms"},
		{"swell", time.Minute, "cap of 64 MiB of memory"},
		{"recurse", time.Minute, "process that read the document failed"},
	} {
		caps := limits{c.time, 1 << 30}
		if c.order == "swell" {
			caps.Memory = 64 << 20
		}
		_, err := read(t.Context(), []File{file("document", []byte(c.order))}, nil, caps)
		if err == nil || !strings.Contains(err.Error(), c.want) || errors.Is(err, ErrLimit) != strings.HasPrefix(c.want, "cap") {
			t.Errorf("%s: got %v, want %q", c.order, err, c.want)
		}
	}
	if _, err := Read(t.Context(), File{Size: MaxSize + 1}, nil, nil); !errors.Is(err, ErrLimit) {
		t.Errorf("a document past the size: got %v", err)
	}
}

func TestBytesAndErrorsCross(t *testing.T) {
	data := make([]byte, (keptBlocks+2)*blockSize+17)
	_, _ = rand.NewChaCha8([32]byte{}).Read(data)
	_, err := Read(t.Context(), file("document", []byte("hash")), []File{file("data", data)}, nil)
	if want := fmt.Sprintf("data %x", sha256.Sum256(data)); err == nil || err.Error() != want {
		t.Errorf("got %v, want %s", err, want)
	}
	if _, err := Read(t.Context(), file("document", []byte("plain text")), nil, nil); !errors.Is(err, evidence.ErrNotSignable) {
		t.Errorf("plain text: got %v", err)
	}
	_, err = Read(t.Context(), File{"short", strings.NewReader("abc"), 4}, nil, nil)
	if err == nil || !strings.Contains(err.Error(), "became shorter") {
		t.Errorf("a file that shrank: got %v", err)
	}
}
