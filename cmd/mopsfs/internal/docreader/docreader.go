// Package docreader reads a document's signatures in a child process, under caps
// on time and memory. A document is untrusted input, and a Go program can neither
// stop a parser that loops nor recover from one that overflows its stack.
//
// The child is this same program. It opens no file: it asks for bytes on its
// standard output, and gets them on its standard input.
package docreader

import (
	"context"
	"encoding/gob"
	"errors"
	"fmt"
	"io"
	"os"
	"os/exec"
	"runtime"
	"time"

	"mopsfs/evidence"
)

// MaxSize caps the size of a document. Detached data may have any.
const MaxSize = 4 << 30

// Argument, as the program's only one, asks it to call [Serve].
const Argument = "--read-document"

// ErrLimit is wrapped by the error for a document that is too much to read.
var ErrLimit = errors.New("the document exceeds the cap")

// A File is bytes to read.
type File struct {
	Name string
	Data io.ReaderAt
	Size int64
}

// limits are what a child may take.
type limits struct {
	Time   time.Duration
	Memory uint64
}

func limitsFor(size int64) limits {
	return limits{30*time.Second + time.Duration(size/(8<<20))*time.Second, 1 << 30}
}

// A job is the first thing that the child is sent.
type job struct {
	Names  []string // the document's, then those of the detached files
	Sizes  []int64
	Known  [][]byte
	Limits limits
}

// A message from the child asks for bytes of a file, unless Done is set.
type message struct {
	File, Length int
	Offset       int64

	Done        bool
	Document    []byte
	Err         string
	NotSignable bool
}

// Read is [evidence.ReadSignedDocument] in a child process.
func Read(ctx context.Context, document File, detached []File, known [][]byte) (*evidence.SignedDocument, error) {
	if document.Size > MaxSize {
		return nil, fmt.Errorf("%w of %d GiB", ErrLimit, MaxSize>>30)
	}
	size := document.Size
	for _, file := range detached {
		size += file.Size
	}
	return read(ctx, append([]File{document}, detached...), known, limitsFor(size))
}

func read(ctx context.Context, files []File, known [][]byte, caps limits) (*evidence.SignedDocument, error) {
	tooLong := fmt.Errorf("%w of %v for reading it", ErrLimit, caps.Time)
	ctx, cancel := context.WithTimeoutCause(ctx, caps.Time, tooLong)
	defer cancel()
	child, in, out, err := start(ctx)
	if err != nil {
		return nil, fmt.Errorf("starting the process that reads documents: %w", err)
	}
	last, readErr := converse(gob.NewEncoder(in), gob.NewDecoder(out), files, job{Known: known, Limits: caps})
	if last.Done || readErr != nil {
		cancel()
	}
	_ = in.Close() // the child has ended, or ends at that
	waitErr := child.Wait()
	switch {
	case readErr != nil:
		return nil, readErr
	case last.NotSignable:
		return nil, evidence.ErrNotSignable
	case last.Err != "":
		return nil, errors.New(last.Err)
	case last.Done:
		found := new(evidence.SignedDocument)
		return found, found.UnmarshalBinary(last.Document)
	case ctx.Err() != nil:
		return nil, context.Cause(ctx)
	case child.ProcessState.ExitCode() == exitTime:
		return nil, tooLong
	case child.ProcessState.ExitCode() == exitMemory:
		return nil, fmt.Errorf("%w of %d MiB of memory for reading it", ErrLimit, caps.Memory>>20)
	}
	return nil, fmt.Errorf("the process that read the document failed (%s)", fmt.Sprint(waitErr))
}

func start(ctx context.Context) (child *exec.Cmd, in io.WriteCloser, out io.Reader, err error) {
	program := "/proc/self/exe" // the same version, even after an upgrade
	if runtime.GOOS != "linux" {
		if program, err = os.Executable(); err != nil {
			return nil, nil, nil, err
		}
	}
	child = exec.CommandContext(ctx, program, Argument)
	child.Args[0], child.Env = os.Args[0], []string{"GODEBUG=" + os.Getenv("GODEBUG")}
	if in, err = child.StdinPipe(); err != nil {
		return nil, nil, nil, err
	}
	if out, err = child.StdoutPipe(); err != nil {
		return nil, nil, nil, err
	}
	return child, in, out, child.Start()
}

// converse serves the child until its last message, which is empty if the child
// has gone. The error is one from reading a file.
func converse(to *gob.Encoder, from *gob.Decoder, files []File, j job) (message, error) {
	for _, file := range files {
		j.Names, j.Sizes = append(j.Names, file.Name), append(j.Sizes, file.Size)
	}
	buffer := make([]byte, blockSize)
	for alive := to.Encode(j) == nil; alive; {
		var m message
		if from.Decode(&m) != nil {
			break
		}
		if m.Done {
			return m, nil
		}
		if m.File < 0 || m.File >= len(files) || m.Length < 0 || m.Length > len(buffer) {
			return message{}, errors.New("the process that reads the document asked for bytes that there are not")
		}
		n, err := files[m.File].Data.ReadAt(buffer[:m.Length], m.Offset)
		if n < m.Length && errors.Is(err, io.EOF) {
			err = fmt.Errorf("%s became shorter while it was read", files[m.File].Name)
		}
		if n < m.Length {
			return message{}, err
		}
		alive = to.Encode(buffer[:n]) == nil
	}
	return message{}, nil
}
