package docreader

import (
	"encoding/gob"
	"errors"
	"io"
	"os"
	"runtime/debug"
	"runtime/metrics"
	"slices"
	"time"

	"mopsfs/evidence"
)

// The child's exit codes. Go's runtime has 2, for a crash.
const (
	exitAlone  = 10
	exitTime   = 11
	exitMemory = 12
)

const (
	blockSize  = 256 << 10
	keptBlocks = 32
)

// Serve is the child's whole life. It returns the exit code.
func Serve(in io.Reader, out io.Writer) int { return serve(in, out, readAndJudge) }

// readAndJudge also judges the signatures, without any root, and drops the verdict. The
// parent judges under no cap, and a document can make that slow with large keys and
// decoy certificates. Such a one ends here.
func readAndJudge(file io.ReaderAt, size int64, detached []evidence.FolderEntry, known [][]byte) (*evidence.SignedDocument, error) {
	found, err := evidence.ReadSignedDocument(file, size, detached, known)
	if err == nil {
		evidence.NewVerifier(evidence.Trust{}).Signatures(found, evidence.VerificationData{}, time.Time{}, time.Now())
	}
	return found, err
}

type parser func(io.ReaderAt, int64, []evidence.FolderEntry, [][]byte) (*evidence.SignedDocument, error)

func serve(in io.Reader, out io.Writer, parse parser) int {
	p := &parent{to: gob.NewEncoder(out), from: gob.NewDecoder(in)}
	var j job
	if p.from.Decode(&j) != nil || len(j.Sizes) == 0 || len(j.Names) != len(j.Sizes) {
		return exitAlone
	}
	debug.SetMaxStack(64 << 20)
	debug.SetMemoryLimit(int64(j.Limits.Memory / 4 * 3))
	go enforce(j.Limits)

	var detached []evidence.FolderEntry
	for i := 1; i < len(j.Sizes); i++ {
		detached = append(detached, evidence.FolderEntry{Name: j.Names[i], Content: func() (io.ReadCloser, error) {
			return io.NopCloser(io.NewSectionReader(remoteFile{p, i, j.Sizes[i]}, 0, j.Sizes[i])), nil
		}})
	}
	last := message{Done: true}
	found, err := parse(remoteFile{p, 0, j.Sizes[0]}, j.Sizes[0], detached, j.Known)
	if err == nil {
		last.Document, err = found.MarshalBinary()
	}
	if err != nil {
		last.Err, last.NotSignable = err.Error(), errors.Is(err, evidence.ErrNotSignable)
	}
	if p.to.Encode(last) != nil {
		return exitAlone
	}
	return 0
}

// enforce ends the process when it is past its limits, also if the parent has died.
func enforce(l limits) {
	began := time.Now()
	memory := []metrics.Sample{{Name: "/memory/classes/total:bytes"}, {Name: "/memory/classes/heap/released:bytes"}}
	for range time.Tick(10 * time.Millisecond) {
		metrics.Read(memory)
		if memory[0].Value.Uint64()-memory[1].Value.Uint64() > l.Memory {
			os.Exit(exitMemory)
		}
		if time.Since(began) > l.Time {
			os.Exit(exitTime)
		}
	}
}

// A parent is where the child gets its bytes.
type parent struct {
	to     *gob.Encoder
	from   *gob.Decoder
	recent []block // the most recent last
}

type block struct {
	file   int
	offset int64
	data   []byte
}

func (p *parent) block(file int, offset, size int64) ([]byte, error) {
	b := block{file: file, offset: offset}
	i := slices.IndexFunc(p.recent, func(kept block) bool { return kept.file == file && kept.offset == offset })
	if i >= 0 {
		b = p.recent[i]
		p.recent = append(slices.Delete(p.recent, i, i+1), b)
		return b.data, nil
	}
	if len(p.recent) == keptBlocks {
		b.data = p.recent[0].data
		p.recent = slices.Delete(p.recent, 0, 1)
	}
	if err := p.to.Encode(message{File: file, Offset: offset, Length: int(min(blockSize, size-offset))}); err != nil {
		return nil, err
	}
	if err := p.from.Decode(&b.data); err != nil {
		return nil, err
	}
	p.recent = append(p.recent, b)
	return b.data, nil
}

type remoteFile struct {
	parent *parent
	index  int
	size   int64
}

func (f remoteFile) ReadAt(p []byte, offset int64) (n int, err error) {
	for n < len(p) {
		at := offset + int64(n)
		if at < 0 || at >= f.size {
			return n, io.EOF
		}
		data, err := f.parent.block(f.index, at-at%blockSize, f.size)
		if err != nil {
			return n, err
		}
		n += copy(p[n:], data[at%blockSize:])
	}
	return n, nil
}
